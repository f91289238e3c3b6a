"""Sharing a budget among orders of any size whose profits are concave."""

import math
from collections.abc import Callable

import numpy as np

from sharpbound import progress

ROUNDING = 1e-13  # three packs at 0.1 fit a budget of 0.3
_STEPS, _GAP = 120, 1e-11  # the most steps, and the profit that may be lost, as a share of the budget
_SETTLED = 1e-9  # an order is interpolated, and not solved again, if that can lose at most this share of its cost
_SLOW = 0.5  # a step that leaves more than this share of that loss is followed by a bisection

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
    they are the `floor`. Secant steps enclose the factor, and the orders at its two ends are mixed to spend the budget.
    Profit is concave, so that loses at most the way up to where the tangents at those ends could meet.
    """
    count = pools.max() + 1
    low, high = np.ones(count), np.full(count, max(highest, 1.0))
    over, under = np.fmax(wanted(low[pools], np.arange(len(cost))), floor), floor.copy()

    def spent(orders: np.ndarray) -> np.ndarray:
        return np.bincount(pools, cost * orders, count)

    before, last = np.array([high, spent(under) - budget]), np.array([low, spent(over) - budget])  # factor and excess
    loss = np.full(count, np.inf)
    for step in range(_STEPS):
        above, below = spent(over) - budget, budget - spent(under)
        open_ = (above > 0) & (below > 0)
        earlier, loss = loss, open_ * (high - low) * above * below / np.where(open_, above + below, 1)
        if not (open_ := loss > _GAP * budget).any():
            break
        progress.report(f"Sharing the budget, round {step + 1}: at most {loss.sum():.2g} of profit is left to gain")
        with np.errstate(all="ignore"):
            secant = last[0] - last[1] * (last[0] - before[0]) / (last[1] - before[1])
        is_quick = (low < secant) & (secant < high) & (loss <= _SLOW * earlier)
        middle = np.where(is_quick, secant, np.sqrt(low * high))
        tried = under + (over - under) * ((high - middle) / np.where(open_, high - low, 1) * open_)[pools]
        some = np.flatnonzero(open_[pools] & ((high - low)[pools] * (over - under) > _SETTLED * over))
        tried[some] = np.fmin(np.fmax(wanted(middle[pools[some]], some), under[some]), over[some])
        before, last = last, np.array([middle, spent(tried) - budget])
        dear, cheap = open_ & (spent(tried) > budget), open_ & (spent(tried) <= budget)
        low, high = np.where(dear, middle, low), np.where(cheap, middle, high)
        over, under = np.where(dear[pools], tried, over), np.where(cheap[pools], tried, under)
    left, room = budget * (1 - ROUNDING) - spent(under), spent(over) - spent(under)
    return under + (over - under) * np.clip(left / np.where(room > 0, room, 1), 0, 1)[pools]
