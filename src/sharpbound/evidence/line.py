"""Both ends of the bracket for one variable, for each row of a table, from a proposal that is trusted in nothing.

For any prices within their limits, the least value of the Lagrangian over the columns is a safe bound. On each cell
it is at an end or next to a root of the derivative. The errors of coefficients and breakpoints are charged to it.
"""

from typing import NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.roots import crossings, differentiate, horner
from sharpbound.task.table import OPEN, OUTWARD, Atoms, Table, gather, weighted

_SIDES = np.array([1.0, -1.0])[:, None, None]


class Lagrangian(NamedTuple):
    """By degree, cell and row."""

    coefficients: np.ndarray
    errors: np.ndarray


class Lowest(NamedTuple):
    """A safe bound for each row; and by candidate, cell and row, the columns where it can be, with a bound for each."""

    bound: np.ndarray
    points: np.ndarray
    values: np.ndarray


def lagrangian(table: Table, prices: np.ndarray, objective: float = 1.0) -> Lagrangian:
    """Without the price of the constant 1. A term that is only the rounding of its parts is set to 0."""
    prices = np.minimum(np.maximum(prices, table.limits[0]), table.limits[1])
    prices[0] = 0
    coefficients, sizes = table.lagrangian(prices, objective), np.abs(prices)
    rounding = 4 * tolerances.ROUNDING * weighted(np.abs(table.coefficients), sizes, objective)
    errors = weighted(table.errors, sizes, objective)
    kept = (np.abs(coefficients) > rounding) | (errors > rounding / 2) | ~np.isfinite(rounding)
    kept[0] = True
    return Lagrangian(coefficients * kept, (rounding + errors) * kept)


def falling_terms(table: Table, function: Lagrangian) -> np.ndarray:
    """By degree, cell and row: the leading terms that do not clearly rise towards an infinite end."""
    coefficients, errors = function
    left, right = np.isinf(table.ends) & table.present
    falling, higher = np.zeros(coefficients.shape, dtype=bool), ~(left | right)
    for degree in range(len(coefficients) - 1, 0, -1):
        if higher.all():
            break
        value, error = coefficients[degree], errors[degree]
        leading = ((value != 0) | (error != 0)) & ~higher
        falling[degree] = leading & (right & ~(value > error) | left & ~(value * (-1) ** degree > error))
        higher = higher | leading
    return falling


def lowest(table: Table, function: Lagrangian) -> Lowest:
    """The least value of the Lagrangian less its error, which is one polynomial on each side of 0."""
    coefficients, errors = function
    ends = table.column.within(table, table.ends + OUTWARD * table.end_errors)
    signs = _SIDES ** np.arange(len(errors))[:, None, None, None]
    slopes = differentiate(coefficients[:, None] - errors[:, None] * signs) * (ends[::-1] * _SIDES > 0)
    turns = np.concatenate([crossings(slopes).reshape(-1, *ends.shape[1:]), np.zeros((1, *ends.shape[1:]))])
    points = np.concatenate([ends, turns])
    points = table.column.around(table, np.where(np.isfinite(points), points, 0))
    points = np.minimum(np.maximum(points, ends[0]), ends[1])
    heights = table.column.values(coefficients, points)
    values = np.where(heights == np.inf, np.inf, heights - horner(errors, np.abs(points)))
    values = np.where(table.present & (ends[0] <= ends[1]), np.where(np.isnan(values), -np.inf, values), np.inf)
    least = values.min(axis=(0, 1))
    is_sound = ~falling_terms(table, function).any(axis=(0, 1)) & np.isfinite(least)
    return Lowest(np.where(is_sound, least, -np.inf), points, values)


class Reached(NamedTuple):
    fits: np.ndarray
    value: np.ndarray  # that no decision passes against these atoms
    violations: np.ndarray  # by condition: how far each may be missed, which the caller charges at its price
    terms: np.ndarray  # by condition


def reached(table: Table, atoms: Atoms, prices: np.ndarray) -> Reached:
    """Check atoms, whose weights sum to 1, against the table. Of the prices only the decisions are used."""
    cells, points, weights = atoms
    own = table.on(cells).transpose(2, 1, 0, 3)  # by degree, function, atom and row
    totals = (table.column.values(own, points) * weights).sum(axis=1)
    terms = (horner(np.abs(own), np.abs(points)) * weights).sum(axis=1)
    errors = tolerances.EPSILON * terms
    if table.errors.any():
        errors += (horner(gather(table.errors, cells).transpose(2, 1, 0, 3), np.abs(points)) * weights).sum(axis=1)
    rows, choices = slice(2, 2 + table.conditions), slice(2 + table.conditions, None)
    is_equality = table.limits[0, 1 : 1 + table.conditions] < 0
    violations = np.where(is_equality, np.abs(totals[rows]), np.maximum(totals[rows], 0))
    fits = (violations <= tolerances.LINE_ROWS * (terms[rows] + table.floors)).all(axis=0)
    fits &= np.isfinite(totals).all(axis=0) & _are_inside(table, atoms)
    value = totals[0]
    if len(chosen := prices[1 + table.conditions :]):
        # A decision gains its slope times the way to the end of its range. A slope that is only rounding could be
        # cancelled by moving that much mass between pieces, and is charged like a violation.
        slopes, (low, high) = totals[choices], table.limits[:, 1 + table.conditions :]
        gains = np.nan_to_num(slopes * (np.where(slopes > 0, high, low) - chosen), posinf=np.inf)
        is_level = np.abs(slopes) <= tolerances.ROWS * (terms[choices] + tolerances.FLOOR)
        gains = np.where(is_level, np.minimum(gains, np.abs(slopes) * (1 + np.abs(chosen))), gains)
        noise = errors + 4 * tolerances.ROUNDING * terms
        value = value + noise[0] + (slopes * chosen + gains + noise[choices] * (1 + np.abs(chosen))).sum(axis=0)
        # Only the user's own model can tell whether a point is in a cell that has no width.
        is_thin = table.ends[1] - table.ends[0] <= table.end_errors.sum(axis=0)
        fits &= ~(gather(is_thin, cells) & (weights > 0)).any(axis=0)
    return Reached(fits, value, violations + errors[rows], terms[rows])


def _are_inside(table: Table, atoms: Atoms) -> np.ndarray:
    cells, points, weights = atoms
    inside = (weights >= 0) & (table.column.within(table, np.array([points, points])) == points).all(axis=0)
    for sign, ends, errors, kinds in zip((1, -1), table.ends, table.end_errors, table.kinds):
        distance = sign * (points - gather(ends, cells))
        inside &= np.where(gather(kinds, cells) == OPEN, distance > 0, distance >= -2 * gather(errors, cells))
    return np.asarray(inside.all(axis=0))
