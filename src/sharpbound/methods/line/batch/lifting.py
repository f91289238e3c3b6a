"""Small changes to the multipliers of many rows that make their safe bounds finite."""

import numpy as np

from sharpbound.algebra.roots import horner
from sharpbound.evidence.line import lagrangian, lowest
from sharpbound.task.table import Table

_LIFTS = (4e-12, 1e-10, 5e-9)  # relative to the largest multiplier,
_LEAST_MULTIPLIER = 1e-2  # or to this
_FAR, _FARTHEST = 100, 1e15


def _least(table: Table, prices: np.ndarray) -> np.ndarray:
    return lowest(table, lagrangian(table, prices)).bound


def safe_bound(table: Table, prices: np.ndarray, conditions: int) -> np.ndarray:
    """A bound on the least value, for the decisions that follow the first `conditions` multipliers.

    Where mass escapes, a tail of the Lagrangian is level, and rounding can make it fall. A little more weight
    on the condition that grows fastest lifts it, at a cost of about that much.
    """
    least, hoped = _least(table, prices), -prices[0]
    largest = np.maximum(np.abs(prices[1 : 1 + conditions]).max(axis=0, initial=0), _LEAST_MULTIPLIER)
    for lift in _LIFTS if conditions else ():
        if (short := least < hoped - 10 * lift * largest).any():
            part, lifted = table[short], prices[:, short]
            lifted[1 : 1 + conditions] += lift * largest[short] * _rising(part, conditions)
            least[short] = np.maximum(least[short], _least(part, lifted))
    return least


def _rising(table: Table, conditions: int) -> np.ndarray:
    """For each condition, 1 or -1 if that multiple of it grows fastest towards all far ends, and otherwise 0."""
    ends = np.clip(table.ends, -_FARTHEST, _FARTHEST)[:, :, None]
    heights = horner(np.moveaxis(table.coefficients[:, 2 : 2 + conditions], 2, 0), ends)
    far = table.present[:, None] & (np.abs(ends) > _FAR)
    up, down = (np.where(far, sign * heights, np.inf).min(axis=(0, 1)) for sign in (1, -1))
    down = np.where(table.limits[0, 1 : 1 + conditions] < 0, down, -np.inf)
    fastest = np.arange(conditions)[:, None] == np.maximum(up, down).argmax(axis=0)
    return fastest * np.where(up >= down, 1, -1)
