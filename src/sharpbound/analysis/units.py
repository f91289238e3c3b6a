"""Choosing a centre and a scale for every variable.

The moment conditions speak first and the range last: a range of [0, 1e9] with a mean of 1 is ordinary.
A poor choice can cost accuracy, but never the validity of a bound.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Number, subterms
from sharpbound.algebra.numeric import AtPoints
from sharpbound.analysis.task import Task


class Unit(NamedTuple):
    """variable = centre + scale * u. A pinned variable can take no other value than its centre."""

    centre: Number
    scale: float
    pinned: bool = False


def ratio(top: Number, bottom: Number) -> Number:
    if bottom == 1 or not top:
        return top
    return Fraction(top, bottom) if type(top) is int and type(bottom) is int else top / bottom


def power_of_two(size: Number) -> float:
    return 2.0 ** min(max(round(math.log2(size)), -1000), 1000) if size else 1.0


@dataclass
class _Clues:
    """What the conditions say of one variable alone."""

    low: Number
    high: Number
    least_mean: Number = -math.inf
    greatest_mean: Number = math.inf
    limits: list[tuple[Form, bool]] = field(default_factory=list)  # E[form] <= 0, and whether it is an equality


def choose_units(task: Task, stand_ins: dict[int, Form]) -> dict[int, Unit]:
    clues = {variable: _Clues(*ends) for variable, ends in task.ranges.items()}
    shared: list[Form] = []  # E[form] <= 0 or so, in several variables
    limits = [(row.form, row.kind == "==") for row in task.rows if row.kind != "psd"]
    for rows in task.matrices:
        limits += [(-task.rows[rows[k * (k + 3) // 2]].form, False) for k in range(math.isqrt(2 * len(rows)))]
    for constraint in task.support:
        if constraint.relation in (">=", ">", "=="):
            limits.append((-constraint.forms[0], False))
    for form, equality in limits:
        if len(form.variables) != 1:
            shared.append(form)
            continue
        (variable,) = form.variables
        clue = clues[variable]
        if form.is_affine:
            slope = form.terms[variable]
            level = ratio(-form.constant, slope)
            clue.greatest_mean = min(clue.greatest_mean, level) if equality or slope > 0 else clue.greatest_mean
            clue.least_mean = max(clue.least_mean, level) if equality or slope < 0 else clue.least_mean
        else:
            clue.limits.append((form, equality))
    centres, scales = {}, {}
    for variable, clue in clues.items():
        if (centre := _centre(clue)) is not None:
            centres[variable] = centre
            if (scale := _scale(variable, clue, centre)) is not None:
                scales[variable] = scale
    pinned = {v for v, scale in scales.items() if scale == 0}
    _from_samples(task, centres, scales)
    if pinned or len(scales) < len(clues) or task.choices:
        ranges = {v: (clue.low, clue.high) for v, clue in clues.items()} | task.choices
        _from_structure(task, ranges, shared, stand_ins, centres, scales)
    return {v: Unit(centres[v], power_of_two(scales[v]), v in pinned) for v in (*clues, *task.choices)}


def _centre(clue: _Clues) -> Number | None:
    low, high = max(clue.low, clue.least_mean), min(clue.high, clue.greatest_mean)
    if low >= high:
        return min(max(low, clue.low), clue.high)
    best, tightest = None, math.inf
    for form, _ in clue.limits:
        if form.is_polynomial and len(values := polynomials.coefficients(polynomials.expand(form))) > 2:
            middle = ratio(-values[-2], (len(values) - 1) * values[-1])
            if (reach := _reach(_shifted(values, middle))) < tightest and (values[-1] > 0 or best is None):
                best, tightest = middle, reach
    if best is not None:
        return min(max(best, low), high)
    if clue.least_mean > -math.inf and clue.greatest_mean < math.inf:
        return ratio(low + high, 2)
    if clue.least_mean > clue.low or clue.greatest_mean < clue.high:
        return low if clue.least_mean > clue.low else high
    return None


def _shifted(values: list[Number], centre: Number) -> list[Number]:
    values = list(values)
    if centre:
        for start in range(len(values) - 1):
            for k in range(len(values) - 2, start - 1, -1):
                values[k] += centre * values[k + 1]
    return values


def _reach(values: list[Number]) -> float:
    """How far from 0 the polynomial's terms grow as large as its constant."""
    sizes = [math.exp((_log(values[0]) - _log(value)) / k) for k, value in enumerate(values) if k and value]
    return min(sizes, default=math.inf)


def _log(value: Number) -> float:
    if type(value) is Fraction and value:
        return math.log(abs(value.numerator)) - math.log(value.denominator)
    return math.log(abs(value)) if value else -math.inf


def _scale(variable: int, clue: _Clues, centre: Number) -> float | None:
    """The spread that the conditions allow; exactly 0 only if they pin the variable."""
    below, above = centre - clue.low, clue.high - centre
    if (below == 0 and centre >= clue.greatest_mean) or (above == 0 and centre <= clue.least_mean) or below == -above:
        return 0
    fixed = clue.least_mean == clue.greatest_mean == centre
    known: dict[int, Number] = {1: 0} if fixed else {}
    firm: list[float] = []
    loose: list[float] = []
    for form, equality in sorted(clue.limits, key=lambda limit: limit[0].degree):
        if not form.is_polynomial:
            continue
        values = _shifted(polynomials.coefficients(polynomials.expand(form)), centre)
        for k in known.keys() & range(len(values) - 1):
            values[0], values[k] = values[0] + values[k] * known[k], 0
        top, lone = len(values) - 1, not any(values[1:-1])
        bounds_spread = top > 0 and (equality or values[-1] > 0) and (top % 2 == 0 or below == 0)
        if bounds_spread and lone and values[0] == 0 and type(values[-1] * centre) is not float:
            return 0
        if bounds_spread and lone and values[0] == 0 and len(form.terms) == 1 and form.constant == 0:
            return 0
        if equality and lone and top:
            known[top] = ratio(-values[0], values[-1])
        (firm if bounds_spread else loose).append(_reach(values))
    for form in [] if firm else [form for form, _ in clue.limits if not form.is_polynomial][:20]:
        (firm if form.degree and _grows(form, centre) else loose).append(_crossing(form, variable, {variable: centre}))
    room = math.sqrt(below) * math.sqrt(above) if fixed and below and above else float(max(below, above))
    firm, loose = ([size for size in sizes if 0 < size < math.inf] for sizes in (firm, loose))
    if firm:
        return min(*firm, room)
    if clue.greatest_mean < math.inf and below < math.inf and below > 0:
        return float(min(below, above) if fixed else below)
    if clue.least_mean > -math.inf and above < math.inf and above > 0:
        return float(above) if clue.greatest_mean < math.inf else None
    return min(max(loose), room) if loose else None


def _grows(form: Form, centre: Number) -> bool:
    """Whether the form is negative at the centre and positive far out on both sides."""
    (variable,) = form.variables
    far = 1e6 * (abs(float(centre)) + abs(float(form.constant) / float(form.magnitude)))
    with np.errstate(all="ignore"):
        values = AtPoints({variable: float(centre) + np.array([0, -far, far])}, 3).value(form)
    return bool(values[0] < 0 < values[1:].min())


_STEPS = 2.0 ** np.arange(-120, 121)


def _crossing(form: Form, variable: int, centres: dict[int, Number]) -> float:
    """How far one variable moves from the centre before the form changes by as much as its value there."""
    columns = {v: np.full(2 * len(_STEPS) + 1, float(centres[v])) for v in form.variables}
    columns[variable] = columns[variable] + np.concatenate([[0], _STEPS, -_STEPS])
    with np.errstate(all="ignore"):
        at = AtPoints(columns, len(columns[variable]))
        values = at.value(form)
        changed = (np.abs(values[1:] - values[0]).reshape(2, -1) >= abs(values[0])).any(axis=0)
    return (
        float(_STEPS[np.argmax(changed)]) if changed.any() and abs(values[0]) > 1e-12 * at.size(form)[0] else math.inf
    )


def _from_samples(task: Task, centres: dict[int, Number], scales: dict[int, float]) -> None:
    for samples in task.samples:
        offsets = _affine_parts(row.form for row in task.rows if samples.variables[0] in row.form.variables)
        radius = max(_reach([row.form.constant, *[0] * (row.form.degree - 1), 1]) for row in task.rows
                     if samples.variables[0] in row.form.variables)  # fmt: skip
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


def _affine_parts(sources: Iterable[Form]) -> list[Form]:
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


def _from_structure(
    task: Task,
    ranges: dict[int, tuple[Number, Number]],
    shared: list[Form],
    stand_ins: dict[int, Form],
    centres: dict[int, Number],
    scales: dict[int, float],
) -> None:
    """Fill in what is missing from kinks, from conditions in several variables, and from the ranges."""
    constraints = [form for constraint in (*task.support, *task.subject_to) for form in constraint.forms]
    everything = [task.objective, *(row.form for row in task.rows), *constraints]
    parts = _affine_parts(everything)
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
        if variable not in scales and variable not in stand_ins and variable not in task.choices:
            reach = min((_crossing(form, variable, centres) for form in joint[variable]), default=math.inf)
            if reach < math.inf:
                scales[variable] = min(reach, float(high - low))
    for variable, form in stand_ins.items():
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
    for first_pass in (True, False):
        for variable in unknown:
            if variable not in centres:
                ready = [p for p in touching[variable] if all(v == variable or v in centres for v in p.terms)]
                ready = [part for part in ready if id(part) in bowls] or ready
                roots = sorted(_root(part, variable, centres) for part in ready[:200])
                low, high = ranges[variable]
                if roots or not first_pass:
                    narrow = high - low < math.inf and low * high > 0 and not roots and variable not in task.choices
                    guess = ratio(low + high, 2) if narrow else roots[len(roots) // 2] if roots else 0
                    centres[variable] = min(max(guess, low), high)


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


def _last_resort(variable: int, ends: tuple[Number, Number], objective: Form, centres: dict[int, Number]) -> float:
    nearest = [float(abs(end - centres[variable])) for end in ends if abs(end - centres[variable]) < math.inf]
    if objective.degree > 1 and variable in objective.variables and len(objective.variables) <= 50:
        nearest.append(_crossing(objective, variable, centres))
    return min(
        [size for size in nearest if 0 < size < math.inf],
        default=1.0 if objective.degree > 1 else abs(float(centres[variable])) or 1.0,
    )
