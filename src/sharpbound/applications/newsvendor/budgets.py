"""Sharing a budget among orders of any size whose profits are concave."""

import math
from collections.abc import Callable

import numpy as np

ROUNDING = 1e-13  # three packs at 0.1 fit a budget of 0.3
_HALVINGS, _GAP = 60, 1e-11  # the most steps, and the profit that may be lost, as a share of the budget

Sweep = Callable[[np.ndarray, np.ndarray], np.ndarray]


def rounded_up(amount: float) -> float:
    """To six digits."""
    step = 10.0 ** (math.floor(math.log10(amount)) - 5)
    return math.ceil(amount / step * (1 - ROUNDING)) * step


def share(
    wanted: Sweep, cost: np.ndarray, floor: np.ndarray, pools: np.ndarray, budget: float, highest: float
) -> np.ndarray:
    """The best orders that spend at most the budget in each pool.

    `wanted(factors, positions)` gives the best orders if costs were that many times as high. At the factor `highest`
    they are the `floor`. The factor is bisected, and the orders at its two ends are mixed to spend the budget. Profit
    is concave, so that loses at most the width of the factor times the difference in spending.
    """
    count = pools.max() + 1
    low, high = np.ones(count), np.full(count, max(highest, 1.0))
    over, under = np.fmax(wanted(low[pools], np.arange(len(cost))), floor), floor.copy()

    def spent(orders: np.ndarray) -> np.ndarray:
        return np.bincount(pools, cost * orders, count)

    for _ in range(_HALVINGS):
        open_ = (
            ((high - low) * (spent(over) - spent(under)) > _GAP * budget)
            & (spent(under) < budget)
            & (spent(over) > budget)
        )
        if not open_.any():
            break
        middle, tried = np.sqrt(low * high), under.copy()
        some = np.flatnonzero(open_[pools] & (over > under))
        tried[some] = np.fmin(np.fmax(wanted(middle[pools[some]], some), under[some]), over[some])
        dear, cheap = open_ & (spent(tried) > budget), open_ & (spent(tried) <= budget)
        low, high = np.where(dear, middle, low), np.where(cheap, middle, high)
        over, under = np.where(dear[pools], tried, over), np.where(cheap[pools], tried, under)
    left, room = budget * (1 - ROUNDING) - spent(under), spent(over) - spent(under)
    return under + (over - under) * np.clip(left / np.where(room > 0, room, 1), 0, 1)[pools]
