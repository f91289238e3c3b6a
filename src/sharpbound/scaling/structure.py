"""Centres and scales for variables that no condition of their own describes.

They come from observations, from the kinks and bowls of the functions, and from the other variables.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Number, Substitution, subterms
from sharpbound.algebra.magnitudes import crossing, ratio
from sharpbound.algebra.numeric import AtPoints
from sharpbound.task.task import Task


def from_samples(task: Task, centres: dict[int, Number], scales: dict[int, float]) -> None:
    for samples in task.samples:
        (transport,) = [row.form for row in task.rows if samples.variables[0] in row.form.variables]
        offsets, radius = affine_parts([transport]), abs(float(transport.constant)) ** (1 / transport.degree)
        for anchor, column in zip(samples.variables, samples.rows.T):
            centres[anchor] = float(np.median(column))
            scales[anchor] = max(float(column.std()), radius) or abs(centres[anchor]) or 1.0
        for offset in offsets:
            if len(offset.terms) == 2 and len(anchors := offset.variables.intersection(samples.variables)) == 1:
                (anchor,), (variable,) = anchors, offset.variables - anchors
                slope = -float(offset.terms[anchor] / offset.terms[variable])
                if scales.get(variable) != 0 and scales.get(variable, math.inf) > scales[anchor] * abs(slope):
                    scales[variable] = scales[anchor] * abs(slope)
                    centres[variable] = centres[anchor] * slope - float(offset.constant / offset.terms[variable])


def _parts(sources: Iterable[Form]) -> list[Form]:
    """Forms near whose zeros something happens: a kink, a jump, or the bottom of a power."""
    parts: list[Form] = []
    for term in subterms(sources):
        args = term.args[:200]
        parts += [a - b for a, b in zip(args, args[1:])] if term.kind == "max" else args
    return [part for part in parts if part.terms]


def affine_parts(sources: Iterable[Form]) -> list[Form]:
    return [part for part in _parts(sources) if part.is_affine]


def _match(
    variable: int, part: Form, ends: tuple[Number, Number], centres: dict[int, Number], scales: dict[int, float]
) -> None:
    """Give a variable that stands linearly in a form the location and spread of the rest of that form."""
    random = np.random.default_rng(0)
    columns = {v: float(centres[v]) + scales.get(v, 0) * random.uniform(-1, 1, 32) for v in sorted(part.variables)}
    rest = AtPoints(columns, 32).value(part.only(lambda key: key != variable, part.constant))
    roots = -rest / float(part.terms[variable])
    if np.isfinite(roots).all() and roots.std():
        centres[variable] = min(max(float(np.median(roots)), ends[0]), ends[1])
        scales[variable] = float(roots.std())


def from_structure(
    task: Task,
    ranges: dict[int, tuple[Number, Number]],
    shared: list[Form],
    mean_variables: dict[int, Form],
    centres: dict[int, Number],
    scales: dict[int, float],
) -> None:
    """Fill in what is missing from kinks, from conditions in several variables, and from the ranges."""
    constraints = [form for constraint in (*task.support, *task.subject_to) for form in constraint.forms]
    everything = [task.objective, *(row.form for row in task.rows), *constraints]
    parts = affine_parts(everything)
    parts += [row.form for row in task.rows if row.kind == "==" and row.form.is_affine and len(row.form.terms) > 1]
    touching: dict[int, list[Form]] = defaultdict(list)
    for part in parts:
        for variable in part.terms:
            touching[variable].append(part)
    _fill_centres(ranges, touching, shared, centres, task)
    joint: dict[int, list[Form]] = defaultdict(list)
    for form in shared:
        if len(form.variables) <= 300 and not form.is_affine:
            for variable in form.variables:
                joint[variable].append(form)
    for variable, (low, high) in ranges.items():
        if variable not in scales and variable not in mean_variables and variable not in task.choices:
            reach = min((crossing(form, variable, centres) for form in joint[variable]), default=math.inf)
            if reach < math.inf:
                scales[variable] = min(reach, float(high - low))
    for variable, form in mean_variables.items():
        plain = form.only(lambda key: type(key) is int and scales.get(key))
        if plain.terms:
            scales[variable] = max(abs(float(value)) * scales[key] for key, value in plain.terms.items())
    linear = [form for form in (*constraints, *shared) if form.is_affine]
    for form in linear:
        for variable in form.terms:
            touching[variable].append(form)
    values: dict[int, float] = {}
    curved = {key: part for part in _parts(everything) if part.nonlinear for key in part.terms}
    for variable in sorted(ranges, key=lambda v: v in task.choices):
        if not scales.get(variable) and not touching[variable] and variable in curved:
            _match(variable, curved[variable], ranges[variable], centres, scales)
        if not scales.get(variable):
            scales[variable] = _scale_from_parts(
                variable, ranges[variable], touching[variable], centres, scales, values
            )
        if not scales[variable]:
            scales[variable] = _last_resort(variable, ranges[variable], task.objective, centres)


def _fill_centres(
    ranges: dict[int, tuple[Number, Number]],
    touching: dict[int, list[Form]],
    shared: list[Form],
    centres: dict[int, Number],
    task: Task,
) -> None:
    bowls = {id(part) for part in _bowls(shared)}
    unknown = [variable for variable in ranges if variable not in centres]
    _centre_on_bowls(ranges, _bowls(shared) or _bowls([task.objective]), centres)
    lacking = Counter(id(part) for v in unknown if v not in centres for part in _distinct(touching[v]))
    for first_pass in (True, False):
        for variable in unknown:
            if variable not in centres:
                ready = [part for part in touching[variable] if lacking[id(part)] == 1]
                ready = [part for part in ready if id(part) in bowls] or ready
                roots = sorted(_root(part, variable, centres) for part in ready[:200])
                low, high = ranges[variable]
                if roots or not first_pass:
                    narrow = high - low < math.inf and low * high > 0 and not roots and variable not in task.choices
                    guess = ratio(low + high, 2) if narrow else roots[len(roots) // 2] if roots else 0
                    centres[variable] = min(max(guess, low), high)
                    lacking.subtract(map(id, _distinct(touching[variable])))


def _distinct(parts: list[Form]) -> Iterable[Form]:
    return {id(part): part for part in parts}.values()


def _centre_on_bowls(ranges: dict[int, tuple[Number, Number]], bowls: list[Form], centres: dict[int, Number]) -> None:
    """Where the bases of powers mix variables that have no centre yet, go to where all are nearest to 0."""
    bases = [base for base in bowls if base.is_affine and base.variables - centres.keys()]
    among = sorted({variable for base in bases for variable in base.terms} - centres.keys())
    if not 1 < len(among) <= min(len(bases), 300) or all(len(base.terms) == 1 for base in bases):
        return
    matrix = np.array([[float(base.terms.get(variable, 0)) for variable in among] for base in bases])
    rest = [float(base.constant + sum(a * centres.get(v, 0) for v, a in base.terms.items())) for base in bases]
    lengths = np.abs(matrix).max(axis=0)
    for variable, value in zip(among, (-np.linalg.lstsq(matrix / lengths, rest, rcond=None)[0] / lengths).tolist()):
        centres[variable] = min(max(Fraction(f"{value:.13g}"), ranges[variable][0]), ranges[variable][1])


def _bowls(shared: list[Form]) -> list[Form]:
    return [term.args[0] for form in shared for term in form.nonlinear if term.kind == "power"]


def _root(part: Form, variable: int, centres: dict[int, Number]) -> Number:
    rest = part.constant + sum(value * centres[key] for key, value in part.terms.items() if key != variable)
    return ratio(-rest, part.terms[variable])


def _scale_from_parts(
    variable: int,
    ends: tuple[Number, Number],
    parts: list[Form],
    centres: dict[int, Number],
    scales: dict[int, float],
    values: dict[int, float],
) -> float:
    """The typical move that matters to the affine forms which hold the variable; or 0."""
    sizes: list[float] = []
    for part in sorted(parts[:200], key=lambda part: len(part.terms)):
        if sizes and len(part.terms) > 20:
            break
        if id(part) not in values:
            offset = abs(float(part.constant + sum(value * centres[key] for key, value in part.terms.items())))
            values[id(part)] = max(offset, *(abs(float(a)) * scales.get(key, 0) for key, a in part.terms.items()))
        if values[id(part)]:
            sizes.append(values[id(part)] / abs(float(part.terms[variable])))
    return min(sorted(sizes)[len(sizes) // 2], float(ends[1] - ends[0]) or math.inf) if sizes else 0.0


def _basin(objective: Form, variable: int, centres: dict[int, Number]) -> float:
    """Along one axis, the distance beyond which a rising leading term outweighs all others; or 0."""
    along = Substitution({v: Form({v: 1} if v == variable else None, centres[v]) for v in objective.variables})(
        objective
    )
    values = polynomials.coefficients(polynomials.expand(along)) if along.is_polynomial else [0]
    top = len(values) - 1
    if top % 2 or values[top] <= 0:
        return 0.0
    return max([float(abs(values[k] / values[top])) ** (1 / (top - k)) / 2 for k in range(1, top)], default=0.0)


def _last_resort(variable: int, ends: tuple[Number, Number], objective: Form, centres: dict[int, Number]) -> float:
    nearest = [float(abs(end - centres[variable])) for end in ends if abs(end - centres[variable]) < math.inf]
    if objective.degree > 1 and variable in objective.variables and len(objective.variables) <= 50:
        nearest.append(_basin(objective, variable, centres) or crossing(objective, variable, centres))
    return min(
        [size for size in nearest if 0 < size < math.inf],
        default=1.0 if objective.degree > 1 else abs(float(centres[variable])) or 1.0,
    )
