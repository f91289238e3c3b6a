"""Both ends of the bracket for a `Smooth` task."""

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.piecewise import differentiate, horner
from sharpbound.evidence.reached import row_violations
from sharpbound.task.smooth import CoupledRows, SeparableRows, Smooth
from sharpbound.task.task import Bracket, Marginal, Task, Witness

_NEIGHBOURHOOD = 1e-6  # the half-width of that cube; any size gives a true bound


def bracket(task: Task, model: Smooth, multipliers: np.ndarray, points: np.ndarray, weights: np.ndarray) -> Bracket:
    """`points[k]` should be near where piece k's Lagrangian is least, and has the weight `weights[k]`."""
    multipliers = np.where(model.equalities, multipliers, np.maximum(multipliers, 0)) * (model.numbers >= 0)
    found = _witness(task, model, points[weights > 0], weights[weights > 0] / weights.sum())
    return Bracket(_safe_bound(model, multipliers, points), _by_row(task, model, multipliers), found, "compact")


def _by_row(task: Task, model: Smooth, values: np.ndarray) -> np.ndarray:
    result = np.zeros(len(task.rows))
    result[model.numbers[model.numbers >= 0]] = values[model.numbers >= 0]
    return result


def _safe_bound(model: Smooth, multipliers: np.ndarray, points: np.ndarray) -> float:
    """Each piece's Lagrangian at its atom, less the most that it can fall from there."""
    rows, linear = model.rows, model.slopes * points
    values = model.levels + linear.sum(axis=1) + (rows.values(points) * multipliers).sum(axis=(1, 2))
    terms = np.abs(model.levels) + np.abs(linear).sum(axis=1)
    terms += (rows.values(points, sizes=True) * np.abs(multipliers)).sum(axis=(1, 2))
    if isinstance(rows, SeparableRows):
        falls = _separable_falls(model, rows, multipliers, points)
    else:
        falls = _coupled_falls(model, rows, multipliers, points)
    value = float((values - falls - 4 * tolerances.ROUNDING * terms).min())
    return -np.inf if np.isnan(value) else value


def _along_tangents(tangents: np.ndarray, rounding: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """How far a plane falls within the given extent on each side. A convex function lies above its tangent."""
    falls = [
        np.where(fall > 0, fall * extent, 0)
        for fall, extent in ((rounding + tangents, below), (rounding - tangents, above))
    ]
    return np.maximum(*falls).sum(axis=1)


def _separable_falls(model: Smooth, rows: SeparableRows, multipliers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each summand is least before its slope changes sign."""
    first = np.einsum("ij,ijd->id", multipliers, differentiate(rows.coefficients))
    sizes = np.einsum("ij,ijd->id", np.abs(multipliers), differentiate(np.abs(rows.coefficients)))

    def slope(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return model.slopes + horner(first, at), 4 * tolerances.ROUNDING * (
            np.abs(model.slopes) + horner(sizes, np.abs(at))
        )

    extents = []
    for side, extent in ((-1, points - model.low), (1, model.high - points)):
        for step in (1e-2, 1e-7):
            distance = step * (1 + np.abs(points))
            beyond, noise = slope(points + side * distance)
            extent = np.where(side * beyond > noise, np.minimum(extent, distance), extent)
        extents.append(extent)
    return _along_tangents(*slope(points), *extents)


def _coupled_falls(model: Smooth, rows: CoupledRows, multipliers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Where the curvature near an atom lifts a small cube's faces above the atom, the least lies within it."""
    radius = _NEIGHBOURHOOD * (1 + np.abs(points).max(axis=1, keepdims=True))
    _, gradients, hessians = rows.jets(multipliers, points)
    _, sizes, bends = rows.jets(multipliers, points, sizes=True)
    tangents, rounding = model.slopes + gradients, 4 * tolerances.ROUNDING * (np.abs(model.slopes) + sizes)
    drift = np.linalg.norm(
        rows.jets(multipliers, np.abs(points) + radius, sizes=True)[2] - bends * (1 - tolerances.CLOSE_CALL),
        axis=(1, 2),
    )
    below, above = points - model.low, model.high - points
    near = _along_tangents(tangents, rounding, np.minimum(below, radius), np.minimum(above, radius))
    enclosed = (np.linalg.eigvalsh(hessians)[:, 0] - drift) * radius[:, 0] ** 2 / 2 > near
    return np.where(enclosed, near, _along_tangents(tangents, rounding, below, above))


def _witness(task: Task, model: Smooth, points: np.ndarray, weights: np.ndarray) -> Witness | None:
    totals, sizes = (
        _by_row(task, model, np.tensordot(weights, model.rows.values(points, flag), 1)) for flag in (False, True)
    )
    violations = row_violations(task, totals)
    inside = len(weights) and (model.low <= points).all() and (points <= model.high).all()
    if not inside or not (violations <= tolerances.ROWS * (sizes + task.floors)).all():
        return None
    value = float(weights @ (points @ model.slopes.T + model.levels).min(axis=1))
    return Witness((Marginal(model.variables, points, weights),), value, violations)
