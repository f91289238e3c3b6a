"""Atoms and decisions in the user's units, and the best rendering of a distribution that passes the last check."""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.magnitudes import short_decimals
from sharpbound.evidence.verification import Valued, valued
from sharpbound.model.distribution import Distribution
from sharpbound.model.evaluation import Evaluator, Readings, decimal
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Variable
from sharpbound.scaling.preparation import Prepared
from sharpbound.task.joining import join
from sharpbound.task.task import Law, Marginal

_BETTER = 1e-10  # relative: by how much a later rendering must win


class Reached(NamedTuple):
    distribution: Distribution
    valued: Valued
    outcomes: dict[str, np.ndarray]  # with the auxiliary variables
    readings: Readings


def _in_user_units(
    prepared: Prepared, variable: Variable, columns: np.ndarray, tidy: bool
) -> tuple[np.ndarray, dict[tuple[int, float], Fraction]]:
    """One row for each atom, and the floats in it that stand for a boundary which they do not spell.

    With `tidy`, an entry that is a short decimal or a boundary but for rounding becomes that.
    """
    task, first = prepared.task, prepared.lowered.numbering[variable.name]
    numbers = range(first, first + columns.shape[1])
    units, scaled = prepared.scaled.units, task.ranges if first in task.ranges else task.choices
    centres, scales, low, high = np.array([(float(units[v].centre), units[v].scale, *scaled[v]) for v in numbers]).T
    values = centres + scales * columns
    if tidy:
        short = short_decimals(values, scales)
        margin = tolerances.SNAP * scales * (1 + np.abs(columns)) + tolerances.ROUNDING * np.abs(values)
        values = np.where(np.abs(short - values) <= margin, short, values)
    lower, upper = (end.ravel() for end in prepared.model.range_of(variable))
    values = np.where((columns <= low) & (low < high), lower, np.where((columns >= high) & (low < high), upper, values))
    values, readings = np.clip(values, lower, upper), {}
    bounded = set(task.boundaries.variables) if task.boundaries and first in task.ranges else set()
    for k, number in enumerate(numbers) if prepared.lowered.has_jumps or task.support else ():
        exact: list[Any] = []
        if units[number].pinned:
            exact = [decimal(units[number].centre)] * len(columns)
        elif task.boundaries and number in bounded:
            own = number, columns[:, k]
            exact = task.boundaries.nearest(*own, tolerances.SNAP) if tidy else task.boundaries.across(*own)
        for atom, value in enumerate(exact):
            if value is not None:
                values[atom, k] = rounded = min(max(float(value), lower[k]), upper[k])
                if rounded != value and decimal(float(rounded)) != value:
                    readings[k, float(rounded)] = Fraction(value)
    return values.reshape(len(columns), *variable.shape), readings


def decisions_in_user_units(prepared: Prepared, decision: dict[int, float]) -> dict[str, Any]:
    found = {}
    for variable in prepared.model.decisions:
        first = prepared.lowered.numbering[variable.name]
        row = np.array([[decision[first + k] for k in range(math.prod(variable.shape))]])
        value = _in_user_units(prepared, variable, row, tidy=False)[0][0]
        found[variable.name] = value if variable.shape else float(value)
    return found


def _renderings(
    model: Model, prepared: Prepared, law: Law, keep_faint: bool
) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray, Any]]:
    joint = join(law)
    if not keep_faint:
        heavy = joint.weights > tolerances.CLOSE_CALL
        joint = Marginal(joint.variables, joint.points[heavy], joint.weights[heavy] / joint.weights[heavy].sum())
    position = {variable: k for k, variable in enumerate(joint.variables)}
    for tidy in (True, False):
        outcomes, readings = {}, dict(model.readings)
        for variable in (*model.randoms, *model.auxiliaries):
            first = prepared.lowered.numbering[variable.name]
            columns = joint.points[:, [position[first + k] for k in range(math.prod(variable.shape))]]
            outcomes[variable.name], unspelled = _in_user_units(prepared, variable, columns, tidy)
            readings |= {variable.name: unspelled} if unspelled else {}
        yield outcomes, joint.weights, readings


def best_law(model: Model, prepared: Prepared, laws: Sequence[Law], decisions: dict[str, Any]) -> Reached | None:
    """The first rendering of the first law that fits, unless a later one is better, or as good in plain floats."""
    best, fixed = None, {**model.arrays, **decisions}
    for keep_faint, law in itertools.product((True, False), laws):
        if best and not keep_faint:  # a weight that is only rounding can break a condition such as P[event] == 0
            break
        for outcomes, weights, readings in _renderings(model, prepared, law, keep_faint):
            value, error, size, overruled = valued(model, Evaluator(fixed, outcomes, weights, readings))
            if math.isnan((found := Valued(value.item(), error.item(), size.item(), overruled)).value):
                continue
            if best is None or _is_better(found, best.valued, prepared.sign):
                points = {variable.name: outcomes[variable.name] for variable in model.randoms}
                best = Reached(Distribution(*_merged(points, weights), fixed, readings), found, outcomes, readings)
            if not prepared.lowered.has_jumps:
                break
    return best


def _is_better(found: Valued, best: Valued, sign: int) -> bool:
    needed = -_BETTER if best.overruled and not found.overruled else _BETTER
    return sign * (best.value - found.value) > needed * best.size


def _merged(points: dict[str, np.ndarray], weights: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Atoms in order of their first entry, with equal ones merged and weightless ones dropped."""
    rows = np.hstack([values.reshape(len(weights), -1) for values in points.values()])
    totals: dict[bytes, list] = {}
    for atom in np.argsort(rows[:, 0], kind="stable").tolist():
        if weights[atom] > 0:
            totals.setdefault(rows[atom].tobytes(), [atom, 0.0])[1] += weights[atom]
    kept = [atom for atom, _ in totals.values()]
    return {name: values[kept] for name, values in points.items()}, np.array([total for _, total in totals.values()])
