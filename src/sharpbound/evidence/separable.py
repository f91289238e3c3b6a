"""Both ends of the bracket for a `Separable` task."""

import numpy as np

from sharpbound.algebra.piecewise import differentiate, horner
from sharpbound.analysis.separable import Separable
from sharpbound.analysis.task import Bracket, Marginal, Task, Witness
from sharpbound.evidence.reached import ROWS, floors, row_violations
from sharpbound.evidence.univariate import ROUNDING


def bracket(task: Task, model: Separable, multipliers: np.ndarray, points: np.ndarray, weights: np.ndarray) -> Bracket:
    """`points[k]` should be near where piece k's Lagrangian is least, and has the weight `weights[k]`."""
    multipliers = np.where(model.equalities, multipliers, np.maximum(multipliers, 0)) * (model.numbers >= 0)
    found = _witness(task, model, points[weights > 0], weights[weights > 0] / weights.sum())
    return Bracket(_safe_bound(model, multipliers, points), _by_row(task, model, multipliers), found, "compact")


def _by_row(task: Task, model: Separable, values: np.ndarray) -> np.ndarray:
    result = np.zeros(len(task.rows))
    result[model.numbers[model.numbers >= 0]] = values[model.numbers >= 0]
    return result


def _safe_bound(model: Separable, multipliers: np.ndarray, points: np.ndarray) -> float:
    """Each summand is convex, so it lies above its tangent, and is least before its slope changes sign."""
    penalty = np.einsum("ij,ijd->id", multipliers, model.rows)
    sizes = np.einsum("ij,ijd->id", np.abs(multipliers), np.abs(model.rows))

    def slope(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rounding = 4 * ROUNDING * (np.abs(model.slopes) + horner(differentiate(sizes), np.abs(at)))
        return model.slopes + horner(differentiate(penalty), at), rounding

    tangent, rounding = slope(points)
    loss = np.zeros(points.shape)
    for side, room in ((-1, points - model.low), (1, model.high - points)):
        for step in (1e-2, 1e-7):
            distance = step * (1 + np.abs(points))
            beyond, noise = slope(points + side * distance)
            room = np.where(side * beyond > noise, np.minimum(room, distance), room)
        fall = rounding - side * tangent
        loss = np.maximum(loss, np.where(fall > 0, fall * room, 0))
    terms = np.abs(model.slopes * points) + horner(sizes, np.abs(points))
    least = model.slopes * points + horner(penalty, points) - loss - 4 * ROUNDING * terms
    value = float((model.levels - ROUNDING * np.abs(model.levels) + least.sum(axis=1)).min())
    return -np.inf if np.isnan(value) else value


def _witness(task: Task, model: Separable, points: np.ndarray, weights: np.ndarray) -> Witness | None:
    totals, sizes = (
        _by_row(task, model, np.tensordot(weights, horner(rows, at[:, :, None]), 1))
        for rows, at in ((model.rows, points), (np.abs(model.rows), np.abs(points)))
    )
    violations = row_violations(task, totals)
    inside = len(weights) and (model.low <= points).all() and (points <= model.high).all()
    if not inside or not (violations <= ROWS * (sizes + floors(task))).all():
        return None
    value = float(weights @ (points @ model.slopes.T + model.levels).min(axis=1))
    return Witness((Marginal(model.variables, points, weights),), value, violations)
