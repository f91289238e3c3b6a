"""Choosing a centre and a scale for every variable.

The moment conditions speak first and the range last: a range of [0, 1e9] with a mean of 1 is ordinary.
A poor choice can cost accuracy, but never the validity of a bound.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Number
from sharpbound.algebra.magnitudes import crossing, polynomial_reach, power_of_two, ratio
from sharpbound.algebra.numeric import AtPoints
from sharpbound.conic.program import diagonal_of
from sharpbound.scaling.structure import from_samples, from_structure
from sharpbound.task.task import Task

_FAR = 1e6  # times a form's own size


class Unit(NamedTuple):
    """variable = centre + scale * u. A pinned variable can take no other value than its centre."""

    centre: Number
    scale: float
    pinned: bool = False


@dataclass
class _Clues:
    """What the conditions say of one variable alone."""

    low: Number
    high: Number
    least_mean: Number = -math.inf
    greatest_mean: Number = math.inf
    limits: list[tuple[Form, bool]] = field(default_factory=list)  # E[form] <= 0, and whether it is an equality


def choose_units(task: Task, mean_variables: dict[int, Form]) -> dict[int, Unit]:
    clues = {variable: _Clues(*ends) for variable, ends in task.ranges.items()}
    shared: list[Form] = []  # E[form] <= 0 or so, in several variables
    limits = [(row.form, row.kind == "==") for row in task.rows if row.kind != "psd"]
    for rows in task.matrices:
        limits += [(-task.rows[index].form, False) for index in diagonal_of(rows)]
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
    from_samples(task, centres, scales)
    if pinned or len(scales) < len(clues) or task.choices:
        ranges = {v: (clue.low, clue.high) for v, clue in clues.items()} | task.choices
        from_structure(task, ranges, shared, mean_variables, centres, scales)
    return {v: Unit(centres[v], power_of_two(scales[v]), v in pinned) for v in (*clues, *task.choices)}


def _centre(clue: _Clues) -> Number | None:
    low, high = max(clue.low, clue.least_mean), min(clue.high, clue.greatest_mean)
    if low >= high:
        return min(max(low, clue.low), clue.high)
    best, tightest = None, math.inf
    for form, _ in clue.limits:
        if form.is_polynomial and len(values := polynomials.coefficients(polynomials.expand(form))) > 2:
            middle = ratio(-values[-2], (len(values) - 1) * values[-1])
            if (reach := polynomial_reach(_shifted(values, middle))) < tightest and (values[-1] > 0 or best is None):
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
        top = len(values) - 1
        if top > 1 and values[-1] > 0 and centre == (clue.least_mean if values[1] > 0 else clue.greatest_mean):
            values[1], equality = 0, equality and not values[1]  # the limit on the mean lets this term only add
        lone = not any(values[1:-1])
        bounds_spread = top > 0 and (equality or values[-1] > 0) and (top % 2 == 0 or below == 0)
        certain = type(values[-1] * centre) is not float or (len(form.terms) == 1 and form.constant == 0)
        if bounds_spread and lone and values[0] == 0 and certain:
            return 0
        if equality and lone and top:
            known[top] = ratio(-values[0], values[-1])
        (firm if bounds_spread else loose).append(polynomial_reach(values))
    for form in [] if firm else [form for form, _ in clue.limits if not form.is_polynomial][:20]:
        (firm if form.degree and _grows(form, centre) else loose).append(crossing(form, variable, {variable: centre}))
    extent = math.sqrt(below) * math.sqrt(above) if fixed and below and above else float(max(below, above))
    firm, loose = ([size for size in sizes if 0 < size < math.inf] for sizes in (firm, loose))
    if firm:
        return min(*firm, extent)
    if clue.greatest_mean < math.inf and below < math.inf and below > 0:
        return float(min(below, above) if fixed else below)
    if clue.least_mean > -math.inf and above < math.inf and above > 0:
        return float(above) if clue.greatest_mean < math.inf else None
    return min(max(loose), extent) if loose else None


def _grows(form: Form, centre: Number) -> bool:
    """Whether the form is negative at the centre and positive far out on both sides."""
    (variable,) = form.variables
    far = _FAR * (abs(float(centre)) + abs(float(form.constant) / float(form.magnitude)))
    with np.errstate(all="ignore"):
        values = AtPoints({variable: float(centre) + np.array([0, -far, far])}, 3).value(form)
    return bool(values[0] < 0 < values[1:].min())
