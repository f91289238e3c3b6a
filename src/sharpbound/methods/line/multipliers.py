"""Small changes to one row's multipliers that make their safe bound finite, or sharper."""

import math

import numpy as np

from sharpbound.algebra.piecewise import differentiate, near_roots
from sharpbound.evidence.line import Lagrangian, falling_terms, lagrangian, lowest
from sharpbound.task.table import Table

_FAR = 10  # scaled: from here on, a point's rounding is worth lifting away
_NEGLIGIBLE = 1e-14  # of the largest multiplier
_CANCELLED = 1e-12  # what is left of a multiplier that was to be moved to 0


def lagrangian_of(table: Table, multipliers: np.ndarray, objective: float = 1.0) -> Lagrangian:
    return lagrangian(table, np.concatenate([[0.0], multipliers])[:, None], objective)


def turning_points(table: Table, coefficients: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells and places at which a piecewise polynomial can be least: finite ends and stationary points."""
    cells, points = np.repeat(np.arange(len(ends)), 2).tolist(), ends.ravel().tolist()
    slopes = differentiate(coefficients)
    for cell in np.flatnonzero(slopes[:, 1:].any(axis=1)).tolist():
        roots = [root for root in near_roots(slopes[cell]) if points[2 * cell] < root < points[2 * cell + 1]]
        cells += [cell] * len(roots)
        points += roots
    if points[:2] == [-math.inf, math.inf]:
        points[0] = 0.0
    finite = np.isfinite(points)
    owners, places = np.array(cells)[finite], table.column.around(table, np.array(points)[finite, None])[:, 0]
    owners = np.tile(owners, len(places) // len(owners))
    return owners, np.clip(places, *ends[owners].T)


def safe_bound(table: Table, multipliers: np.ndarray, objective: float = 1.0) -> tuple[float, np.ndarray]:
    """A bound on the least value, and the multipliers that give it.

    A far point can hold very little mass, yet the rounding of its large terms would set the whole bound.
    There a tiny change of the multipliers lifts the Lagrangian clear, and costs next to nothing elsewhere.
    """
    best, is_free = (-math.inf, multipliers), table.limits[0, 1:, 0] < 0
    for turn in range(8):
        if (bounded := _with_bounded_tails(table, is_free, multipliers, objective)) is None:
            break
        multipliers, function = bounded
        bound, points, values = (part[..., 0] for part in lowest(table, function))
        best = max(best, (float(bound), multipliers), key=lambda pair: pair[0])
        slot, cell = np.unravel_index(values.argmin(), values.shape)
        if abs(point := points[slot, cell]) < _FAR or not math.isfinite(bound):
            break
        sizes = np.abs(multipliers)
        negligible = (sizes > 0) & (sizes < _NEGLIGIBLE * sizes.max(initial=objective))
        if turn == 0 and negligible.any():
            multipliers = multipliers * ~negligible
            continue
        rows = table.values(np.array([cell]), np.array([point]))[0, 1:]
        rows *= is_free | (multipliers > 0) | (rows > 0)
        near = values[(np.abs(points) < abs(point) / 3)]
        if not near.size or not _FAR**2 < (length := float(np.abs(rows).max(initial=0))) < math.inf:
            break
        lift = near.min() - bound + np.polyval(function.errors[::-1, cell, 0], abs(point))
        multipliers = multipliers + rows / length * (lift / length / ((rows / length) ** 2).sum())
    return best


def _with_bounded_tails(
    table: Table, is_free: np.ndarray, multipliers: np.ndarray, objective: float
) -> tuple[np.ndarray, Lagrangian] | None:
    """Multipliers and their Lagrangian. Where a tail falls, they move as little as makes that term vanish."""
    multipliers = np.where(is_free, multipliers, np.maximum(multipliers, 0))
    cancelled: list[np.ndarray] = []
    for _ in range(2 * table.coefficients.shape[2] + 8):
        function = lagrangian_of(table, multipliers, objective)
        if not np.isfinite(function.coefficients).all():
            break
        if not (falling := falling_terms(table, function)[..., 0].T).any():
            return multipliers, function
        cell, degree = np.argwhere(falling)[0]
        cancelled.append(table.polynomials[cell, :, degree])
        multipliers = _cancelling(is_free, np.array(cancelled), multipliers, objective)
    return None


def _cancelling(is_free: np.ndarray, terms: np.ndarray, multipliers: np.ndarray, objective: float) -> np.ndarray:
    movable = np.ones(len(multipliers), dtype=bool)
    terms = terms / np.abs(terms).max(axis=1, keepdims=True)
    for _ in range(4):
        residual = terms[:, 0] * objective + terms[:, 1:] @ multipliers
        moved = multipliers - np.linalg.lstsq(terms[:, 1:] * movable, residual, rcond=None)[0] * movable
        moved[np.abs(moved) <= _CANCELLED * np.abs(multipliers)] = 0
        negative = (moved < 0) & ~is_free
        multipliers, movable = np.where(negative, 0, moved), movable & ~negative & (moved != 0)
        if not negative.any():
            break
    return multipliers
