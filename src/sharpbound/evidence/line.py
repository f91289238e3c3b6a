"""Both ends of each row's bracket, from a proposal that is trusted in nothing.

The checks are those of `evidence/univariate.py` and `evidence/verification.py`. The table is made in floating
point, so the error of its coefficients and breakpoints is charged as well.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sharpbound.algebra.roots import crossings
from sharpbound.evidence.reached import FLOOR, ROWS
from sharpbound.evidence.verification import TOLERANCE
from sharpbound.methods.line.batch.polynomials import differentiate, horner
from sharpbound.methods.line.multipliers import ROUNDING
from sharpbound.model.evaluation import Evaluator, Readings
from sharpbound.model.expression import Node
from sharpbound.model.specification import Model
from sharpbound.task.table import Table, gather, weighted

_LIFTS = (4e-12, 1e-10, 5e-9)  # relative to the largest multiplier


def safe_bound(table: Table, prices: np.ndarray, conditions: int) -> np.ndarray:
    """A bound on the least value, for the decisions that follow the first `conditions` multipliers.

    Where mass escapes, a tail of the Lagrangian is level, and rounding can make it fall. A little more weight
    on the condition that grows fastest lifts it, at a cost of about that much.
    """
    least, hoped = _least(table, prices), -prices[0]
    largest = np.maximum(np.abs(prices[1 : 1 + conditions]).max(axis=0, initial=0), 1e-2)
    for lift in _LIFTS if conditions else ():
        if (short := least < hoped - 10 * lift * largest).any():
            part, lifted = table[short], prices[:, short]
            lifted[1 : 1 + conditions] += lift * largest[short] * _rising(part, conditions)
            least[short] = np.maximum(least[short], _least(part, lifted))
    return least


def _rising(table: Table, conditions: int) -> np.ndarray:
    """For each condition, 1 or -1 if that multiple of it grows fastest towards all far ends, and otherwise 0."""
    ends = np.clip(table.ends, -1e15, 1e15)[:, :, None]
    heights = horner(np.moveaxis(table.coefficients[:, 2 : 2 + conditions], 2, 0), ends)
    far = table.present[:, None] & (np.abs(ends) > 100)
    up, down = (np.where(far, sign * heights, np.inf).min(axis=(0, 1)) for sign in (1, -1))
    down = np.where(table.limits[0, 1 : 1 + conditions] < 0, down, -np.inf)
    fastest = np.arange(conditions)[:, None] == np.maximum(up, down).argmax(axis=0)
    return fastest * np.where(up >= down, 1, -1)


def _least(table: Table, prices: np.ndarray) -> np.ndarray:
    """The least value of the Lagrangian less its error, which is one polynomial on each side of 0."""
    prices = np.clip(prices, *table.limits)
    prices[0] = 0
    coefficients, noise = _lagrangian(table, prices)
    low, high = table.ends[0] - table.errors[0], table.ends[1] + table.errors[1]
    candidates = [np.array([low, high, np.zeros(low.shape)])]
    for side in (1.0, -1.0):
        slopes = differentiate(coefficients - noise * side ** np.arange(len(noise))[:, None, None])
        candidates.append(crossings(slopes))
    points = np.concatenate(candidates)
    points = np.clip(np.where(np.isfinite(points), points, 0), low, high)
    values = horner(coefficients, points) - horner(noise, np.abs(points))
    least = np.where(table.present, values.min(axis=0), np.inf).min(axis=0)
    return np.where(_falls(table, coefficients, noise) | ~np.isfinite(least), -np.inf, least)


def _lagrangian(table: Table, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its coefficients and their error. A term that is only the rounding of its parts is set to 0."""
    coefficients, noise = table.lagrangian(prices), weighted(table.noise, np.abs(prices))
    rounding = 4 * ROUNDING * weighted(np.abs(table.coefficients), np.abs(prices))
    vanishes = (np.abs(coefficients) <= rounding) & (noise <= 1.5 * rounding)
    vanishes[0] = False
    return np.where(vanishes, 0, coefficients), np.where(vanishes, 0, noise)


def _falls(table: Table, coefficients: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The rows with a leading term that does not clearly rise towards an infinite end."""
    falling, higher = np.zeros(table.present.shape, dtype=bool), ~table.present
    left, right = np.isinf(table.ends)
    for degree in range(len(coefficients) - 1, 0, -1):
        value, error = coefficients[degree], 2 * noise[degree]
        leading = ((value != 0) | (error != 0)) & ~higher
        falling |= leading & (right & ~(value > error) | left & ~(value * (-1) ** degree > error))
        higher = higher | leading
    return np.asarray(falling.any(axis=0))


class Reached(NamedTuple):
    fits: np.ndarray
    value: np.ndarray  # that no decision passes against these atoms
    charge: np.ndarray  # what the rounding by which they miss the conditions could have gained


def reached(
    table: Table, cells: np.ndarray, points: np.ndarray, weights: np.ndarray, prices: np.ndarray, conditions: int
) -> Reached:
    """Check atoms against the table. The prices after the first `conditions` multipliers are decisions."""
    powers = np.empty((table.coefficients.shape[2], *points.shape))
    powers[0] = weights
    for degree in range(1, len(powers)):
        powers[degree] = powers[degree - 1] * points
    members = 1.0 * (np.arange(len(table.present))[:, None, None] == cells)
    by_cell, spans = (np.einsum("ckn,dkn->cdn", members, part) for part in (powers, np.abs(powers)))
    totals = np.einsum("cfdn,cdn->fn", table.coefficients, by_cell)
    sizes, noise = (np.einsum("cfdn,cdn->fn", part, spans) for part in (np.abs(table.coefficients), table.noise))
    rows, choices = slice(2, 2 + conditions), slice(2 + conditions, None)
    violations = np.where(table.limits[0, 1 : 1 + conditions] < 0, np.abs(totals[rows]), np.maximum(totals[rows], 0))
    fits = (violations <= ROWS * (sizes[rows] + FLOOR)).all(axis=0) & np.isfinite(totals).all(axis=0)
    charge = (np.abs(prices[1 : 1 + conditions]) * (violations + noise[rows])).sum(axis=0)
    # A decision gains its slope times the way to the end of its range. A slope that is only rounding could be
    # cancelled by moving that much mass between pieces, and is charged like a violation.
    slopes, chosen, (low, high) = totals[choices], prices[1 + conditions :], table.limits[:, 1 + conditions :]
    gains = np.nan_to_num(slopes * (np.where(slopes > 0, high, low) - chosen), posinf=np.inf)
    level = np.abs(slopes) <= 1e-13 * (sizes[choices] + FLOOR)
    gains = np.where(level, np.minimum(gains, np.abs(slopes) * (1 + np.abs(chosen))), gains)
    value = totals[0] + noise[0] + (slopes * chosen + gains + noise[choices] * (1 + np.abs(chosen))).sum(axis=0)
    if len(chosen):  # only the user's own model can tell whether a point is in a cell that has no width
        fits &= ~(gather(table.ends[1] - table.ends[0] <= table.errors.sum(axis=0), cells) & (weights > 0)).any(axis=0)
    return Reached(fits, value, charge)


class _Rows(Evaluator):
    """Evaluates trees for many distributions. The outcomes are the first atom of every row, then the second, ..."""

    def __init__(
        self, fixed: Mapping[str, Any], outcomes: Mapping[str, np.ndarray], weights: np.ndarray, readings: Readings
    ) -> None:
        super().__init__(fixed, outcomes, weights.ravel(), readings)
        self.by_atom = weights

    def _mean(self, values: np.ndarray) -> np.ndarray:
        if len(values) == 1:
            return values.astype(float)
        means = np.einsum("kn,kn...->n...", self.by_atom, values.reshape(*self.by_atom.shape, *values.shape[1:]))
        return np.concatenate([means] * len(self.by_atom))

    def _of_the_law(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if node.op != "CVaR":
            return super()._of_the_law(node, args)
        losses, levels = (np.broadcast_to(arg, self.by_atom.size).reshape(self.by_atom.shape) for arg in args)
        order, tail = np.argsort(-losses, axis=0), 1 - levels[0]
        losses, weights = (np.take_along_axis(array, order, 0) for array in (losses, self.by_atom))
        shares = np.clip(tail - (np.cumsum(weights, axis=0) - weights), 0, weights)
        return np.tile((shares * losses).sum(axis=0) / tail, len(losses))


def value_if_feasible(
    model: Model, own: Mapping[str, np.ndarray], points: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The objective in the user's units, NaN where the distribution does not fit, and the size of its terms.

    `own` holds the swept parameters and the decisions, with the rows on their first axis.
    """
    atoms, count = weights.shape
    outcomes = {name: np.concatenate([values] * atoms) for name, values in own.items()}
    evaluate = _Rows(model.arrays, outcomes | {model.randoms[0].name: points.ravel()}, weights, model.readings)

    def by_row(values: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
        first = values[:count]
        return first.reshape(len(first), *(1,) * (len(shape) + 1 - first.ndim), *first.shape[1:])

    fits = np.ones(count, dtype=bool)
    for condition in model.given:
        values, sizes = (
            [by_row(f(side), condition.shape) for side in condition.args] for f in (evaluate, evaluate.size)
        )
        for k, relation in enumerate(condition.data):
            excess = values[k] - values[k + 1]
            excess = np.abs(excess) if relation == "==" else excess if relation == "<=" else -excess
            holds = np.isfinite(excess) & (excess <= TOLERANCE * np.maximum(sizes[k], sizes[k + 1]))
            fits &= holds.reshape(len(holds), -1).all(axis=1)
    for condition in model.support:
        holds = np.broadcast_to(evaluate(condition), (atoms * count, *condition.shape))
        fits &= holds.reshape(atoms, count, -1).all(axis=(0, 2))
    return np.where(fits, by_row(evaluate(model.objective)), np.nan), by_row(evaluate.sensitivity(model.objective))
