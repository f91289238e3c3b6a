"""Sharing a budget among whole orders whose profits are concave.

Each further pack of a product gains less than the one before, so the packs are the items of a 0-1 knapsack. Take them
by their gain per cost, and let `rate` be that of the first that does not fit. No orders can earn more than those packs
plus `rate` times the money left, and each pack that is decided otherwise lowers that ceiling by its `loss`. So only
packs with a small loss need a search, and only counts near the answer need their profit.
"""

import time
from typing import NamedTuple

import numpy as np

from sharpbound.applications.newsvendor.budgets import ROUNDING, Sweep

_SECONDS, _MOST_STATES = 20, 3 * 10**7
_WANTED_GAP, _OPTIMAL_GAP = 1e-9, 1e-6  # of the profits without a budget
_FIRST_REACH = 2  # packs on each side of the start
_SPENDING_DIGITS = 13


class _Packs(NamedTuple):
    """The packs between the counts `low` and `high` of each product, the greatest gain per cost first."""

    product: np.ndarray
    gain: np.ndarray
    cost: np.ndarray
    taken: np.ndarray
    rate: float
    left: float

    @property
    def loss(self) -> np.ndarray:
        return np.abs(self.gain - self.rate * self.cost)


def knapsack(
    profit: Sweep, cost: np.ndarray, least: np.ndarray, most: np.ndarray, start: np.ndarray, budget: float
) -> tuple[np.ndarray, str]:
    """The whole counts with the greatest total `profit(counts, positions)`, and a message if that is not proved.

    The counts `least` fit the budget, and `start` is the best answer that need not be whole.
    """
    count, deadline, limit = len(cost), time.monotonic() + _SECONDS, budget * (1 + ROUNDING)
    scale = float(np.nansum(np.abs(profit(most, np.arange(count)))))
    slack, centre = _WANTED_GAP * scale, np.clip(np.floor(start), least, most)
    centre = centre if cost @ centre <= limit else least
    down, up = np.full((2, count), _FIRST_REACH)
    while True:
        low, high = np.maximum(centre - down, least), np.minimum(centre + up, most)
        packs = _packs(profit, cost, low, high, limit - cost @ low)
        if np.isnan(packs.gain).any():
            return centre, "sharing the budget: the profit of some whole orders could not be established"
        # To pass the end of its window, a product must have changed all of its packs on that side.
        above, below = (np.bincount(packs.product, packs.loss * side, count) for side in (~packs.taken, packs.taken))
        taken = np.bincount(packs.product, packs.taken, count)
        raise_it, lower_it = (high < most) & (low + taken == high), (low > least) & (taken == 0)
        if not (raise_it.any() or lower_it.any()):
            chosen, gap, unsearched = _search(packs, slack, deadline)
            raise_it, lower_it = (high < most) & (above < gap - slack), (low > least) & (below < gap - slack)
            if not (raise_it.any() or lower_it.any()) or unsearched or time.monotonic() > deadline:
                doubt = gap if unsearched or raise_it.any() or lower_it.any() else 0
                message = f"sharing the budget: other whole orders may earn up to {doubt:.3g} more in all"
                return low + np.bincount(packs.product, chosen, count), message * bool(doubt > _OPTIMAL_GAP * scale)
        up, down = np.where(raise_it, 2 * up, up), np.where(lower_it, 2 * down, down)


def _packs(profit: Sweep, cost: np.ndarray, low: np.ndarray, high: np.ndarray, money: float) -> _Packs:
    sizes = (high - low).astype(int) + 1
    product = np.repeat(np.arange(len(cost)), sizes)
    counts = low[product] + np.arange(len(product)) - (np.cumsum(sizes) - sizes)[product]
    within = np.diff(product) == 0
    gain, product = np.diff(profit(counts, product))[within], product[1:][within]
    order = np.argsort(-gain / cost[product], kind="stable")
    gain, product = gain[order], product[order]
    taken = (np.cumsum(cost[product]) <= money) & (gain > 0)
    rate = max(float((gain / cost[product])[~taken].max(initial=0)), 0)
    return _Packs(product, gain, cost[product], taken, rate, money - cost[product] @ taken)


def _search(packs: _Packs, slack: float, deadline: float) -> tuple[np.ndarray, float, bool]:
    """The best packs, how far they are below the ceiling, and whether the search was cut short.

    A state is a set of changes, with what it spends and gains. Packs are changed in order of their loss, and a state
    is kept while no other spends less and gains more, and one more change could make it the best.
    """
    loss, sign = packs.loss, np.where(packs.taken, -1, 1)
    order, ceiling = np.argsort(loss, kind="stable"), packs.rate * packs.left
    spent, gained, unit = np.zeros(1), np.zeros(1), packs.cost.max(initial=0)
    origins: list[np.ndarray] = []  # for each step and state: twice its earlier place, plus 1 if it changed the pack
    best, best_step, best_origin, stored, unsearched = 0.0, -1, 0, 0, False
    for step, k in enumerate(order.tolist()):
        alive = np.flatnonzero(gained + packs.rate * (packs.left - spent) - loss[k] > best + slack)
        stored += 2 * len(alive)
        if not len(alive) or (unsearched := stored > _MOST_STATES or time.monotonic() > deadline):
            break
        spent = np.append(spent[alive], spent[alive] + sign[k] * packs.cost[k])
        gained = np.append(gained[alive], gained[alive] + sign[k] * packs.gain[k])
        origin = np.append(2 * alive, 2 * alive + 1).astype(np.int32)
        fitting = np.where(spent <= packs.left, gained, -np.inf)
        if fitting.max() > best:
            best, best_step, best_origin = float(fitting.max()), step, int(origin[fitting.argmax()])
        ranked = np.lexsort((-gained, (spent / unit).round(_SPENDING_DIGITS)))
        kept = ranked[np.append(True, gained[ranked][1:] > np.maximum.accumulate(gained[ranked])[:-1])]
        spent, gained = spent[kept], gained[kept]
        origins.append(origin[kept])
    chosen = packs.taken.copy()
    for step in range(best_step, -1, -1):
        place, changed = divmod(best_origin, 2)
        chosen[order[step]] ^= bool(changed)
        best_origin = int(origins[step - 1][place]) if step else 0
    return chosen, ceiling - best, unsearched
