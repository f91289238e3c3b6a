"""Polishing the atoms of one variable by Newton's method on the optimality conditions.

At the optimum the Lagrangian is least at every atom, so it is level there and flat at those inside a cell,
and the rows with multipliers hold with equality. Those are as many equations as there are unknowns.
"""

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.piecewise import differentiate, horner
from sharpbound.methods.line.multipliers import lagrangian_of, turning_points
from sharpbound.task.table import Atoms, Table
from sharpbound.task.task import Task

_TIGHT = 1e-13  # a row with less slack is active
_NOISE = 1e-14  # of a weight, a violation or a multiplier
_FLAT = 1e-7  # relative to a coefficient's own terms,
_FLAT_OVERALL = 1e-9  # and to the largest
_BESIDE = 1e-6
_LEAST_SCALE = 1e-4  # of a step's equation, per unit of weight
_LEAST_WEIGHT = 1e-100
_RANK = 1e-15
_SETTLED = 1e-9


def polish(
    task: Task, table: Table, ends: np.ndarray, atoms: Atoms, multipliers: np.ndarray
) -> tuple[Atoms, np.ndarray] | None:
    """Better atoms and multipliers. Atoms keep within `ends`, which are the cells' or a little less."""
    with np.errstate(all="ignore"):
        slack = -(atoms.weights @ table.values(atoms.cells, atoms.points))[1:]
        active = task.equalities | (multipliers > np.maximum(slack, 0)) | (slack < _TIGHT)
        multipliers = multipliers * active
        atoms = _at_contacts(table, ends, atoms, multipliers) if table.column.slides else atoms
        for _ in range(4):
            moved, prices = _newton(table, ends, atoms, multipliers, active)
            if not (np.isfinite(moved.points).all() and np.isfinite(moved.weights).all() and np.isfinite(prices).all()):
                return None
            inside = np.clip(moved.points, *ends[moved.cells].T)
            values = table.values(moved.cells, inside)
            kept = moved.weights * np.maximum(np.abs(values).max(axis=1), 1) > _NOISE
            broken = ~active & ((moved.weights @ values)[1:] > _NOISE)
            released = (prices < -_NOISE) & ~task.equalities
            if kept.all() and (inside == moved.points).all() and not (broken.any() or released.any()):
                return moved, prices
            if not kept.any():
                return None
            points = np.where(inside == moved.points, atoms.points, inside)
            atoms, active = Atoms(atoms.cells[kept], points[kept], atoms.weights[kept]), active & ~released | broken
            multipliers = multipliers * active
    return None


def _at_contacts(table: Table, ends: np.ndarray, atoms: Atoms, multipliers: np.ndarray) -> Atoms:
    """Each atom moved to the nearest place where the Lagrangian is locally least, and those that meet merged."""
    coefficients = lagrangian_of(table, multipliers).coefficients[..., 0].T
    sizes = np.abs(np.concatenate([[1.0], multipliers])) @ np.abs(table.polynomials)
    cells, points = turning_points(table, coefficients, ends)
    slopes = differentiate(coefficients)[cells]
    slope, bend = horner(slopes, points), horner(differentiate(slopes), points)
    at_left, at_right = points == ends[cells, 0], points == ends[cells, 1]
    least = np.where(at_left | at_right, (at_left & (slope >= 0)) | (at_right & (slope <= 0)), bend >= 0)
    flat = (np.abs(coefficients[:, 1:]) <= _FLAT * sizes[:, 1:] + _FLAT_OVERALL * sizes.max()).all(axis=1)
    merged: dict[tuple[int, float], float] = {}
    for cell, point, weight in zip(*(part.tolist() for part in atoms)):
        nearby = (cells == cell) & (least | (at_left | at_right) & (np.abs(points - point) < _BESIDE))
        if nearby.any():
            contact = points[nearby][np.abs(points[nearby] - point).argmin()]
            point = contact if abs(contact - point) <= (_BESIDE if flat[cell] else 0.5) * (1 + abs(point)) else point
        twin = next((key for key in merged if key[1] == point and not table.jumps[cell].any()), (cell, point))
        merged[twin] = merged.get(twin, 0) + weight
    return Atoms(
        np.array([key[0] for key in merged]), np.array([key[1] for key in merged]), np.array([*merged.values()])
    )


def _newton(
    table: Table, ends: np.ndarray, atoms: Atoms, multipliers: np.ndarray, active: np.ndarray
) -> tuple[Atoms, np.ndarray]:
    cells, points, weights = atoms.cells, atoms.points.copy(), atoms.weights.copy()
    free = np.flatnonzero((ends[cells, 0] < points) & (points < ends[cells, 1]) & table.column.slides)
    # The functions are the objective, the active rows and the constant 1, with two derivatives of each.
    chosen = table.polynomials[cells][:, np.concatenate([[True], active])]
    width = chosen.shape[2]
    jets = np.zeros((3, len(cells), chosen.shape[1] + 1, width))
    jets[0, :, :-1], jets[0, :, -1, 0] = chosen, 1
    for order in (1, 2):
        jets[order, :, :, : width - 1] = jets[order - 1, :, :, 1:] * np.arange(1, width)
    factors = np.concatenate([[1.0], multipliers[active], [0.0]])
    count, moving = len(cells), len(cells) + len(free)
    matrix = np.zeros((moving + len(factors) - 1,) * 2)
    diagonal, previous = np.arange(count, moving), np.inf
    for step in range(12):
        values, slopes, bends = (jets @ (points[:, None] ** np.arange(width))[:, :, None])[..., 0]
        if step == 0:
            factors[-1] = -weights @ values @ factors
        totals = weights @ values[:, 1:]
        totals[-1] -= 1
        residual = np.concatenate([values @ factors, weights[free] * (slopes[free] @ factors), totals])
        matrix[:count, moving:], matrix[count:moving, moving:] = values[:, 1:], weights[free, None] * slopes[free, 1:]
        matrix[moving:, :moving] = matrix[:moving, moving:].T
        matrix[free, diagonal] = matrix[diagonal, free] = slopes[free] @ factors
        matrix[diagonal, diagonal] = weights[free] * (bends[free] @ factors)
        if not np.isfinite(matrix).all():
            break
        scales = np.ones(len(matrix))
        scales[:count] = 1 / np.abs(values[:, 1:]).max(axis=1)
        scales[count:moving] = 1 / (np.abs(matrix[count:moving]).max(axis=1) + tolerances.TINY).clip(
            _LEAST_SCALE * weights[free].clip(_LEAST_WEIGHT)
        )
        change = np.linalg.lstsq(matrix * scales * scales[:, None], -residual * scales, rcond=_RANK)[0]
        size, change = np.abs(change).max(), change * scales
        weights += change[:count]
        points[free] += change[count:moving]
        factors[1:] += change[moving:]
        if size < _SETTLED or (step > 2 and size > 0.9 * previous):
            break
        previous = size
    multipliers = np.zeros(len(active))
    multipliers[active] = factors[1:-1]
    return Atoms(cells, points, weights), multipliers
