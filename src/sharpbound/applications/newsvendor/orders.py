"""The best orders under a service level, a fill rate, packs and a budget, for any belief about demand.

A product's least expected profit is concave in its order, and each level of service is a least order. So the best
order is the unconstrained one raised to that floor, and the best whole one is a pack next to it.
"""

from dataclasses import dataclass

import numpy as np

from sharpbound import progress
from sharpbound.applications.newsvendor import budgets
from sharpbound.applications.newsvendor.demands import Demands
from sharpbound.applications.newsvendor.knapsack import knapsack

_ROUNDING = 1e-9  # what a safe end may add: a whole order that misses a level by less is taken to meet it
_NEAR_WHOLE = 1e-6


@dataclass(frozen=True)
class Rules:
    service_level: float | None = None
    fill_rate: float | None = None
    budget: float | None = None


@dataclass(frozen=True)
class Terms:
    """Arrays with an entry for each order. Orders with the same `pool` share a budget."""

    cost: np.ndarray
    price: np.ndarray
    salvage: np.ndarray
    pack: np.ndarray | None
    pool: np.ndarray

    def profit(self, sales: np.ndarray, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A unit left over is counted at no more than the price, so that lower sales are never better."""
        salvage = np.minimum(self.salvage[rows], self.price[rows])
        return (self.price[rows] - self.cost[rows]) * sales - (self.cost[rows] - salvage) * (order - sales) + 0.0


class _Chooser:
    def __init__(self, demands: Demands, terms: Terms, rules: Rules) -> None:
        self.demands, self.terms, self.rules = demands, terms, rules
        self.floor = self._floor(np.arange(len(terms.cost)))

    def _floor(self, rows: np.ndarray) -> np.ndarray:
        """The least order that gives the service; infinite if none does."""
        demands, level, rate, pack = self.demands, self.rules.service_level, self.rules.fill_rate, self.terms.pack
        if level is not None or rate is not None:
            progress.report("Finding the least orders that give the service")
        floor = np.zeros(len(rows)) if level is None else demands.for_service(level, rows)
        floor = floor if rate is None else np.maximum(floor, demands.for_fill(rate, rows))
        if pack is not None:
            count = np.ceil(floor / pack)
            near = np.flatnonzero((count > 0) & np.isfinite(count) & ((count - 1) * pack >= floor * (1 - _NEAR_WHOLE)))
            fewer, meets = (count[near] - 1) * pack[near], np.ones(len(near), dtype=bool)
            if level is not None and len(near):
                meets &= demands.stockout(fewer, near) <= 1 - level + _ROUNDING
            if rate is not None and len(near):
                meets &= demands.fill_margin(rate, fewer, near) >= -_ROUNDING * demands.mean[near]
            count[near[meets]] -= 1
            floor = count * pack
        demands.doubts.clear()  # the floor rests on safe ends, however wide their brackets were
        return floor

    def wanted(self, factor: np.ndarray | float, rows: np.ndarray) -> np.ndarray:
        """The best orders, not in packs, if each unit cost this factor as much."""
        terms = self.terms
        cost, order = factor * terms.cost[rows], np.zeros(len(rows))
        if len(some := rows[gains := terms.price[rows] > cost]):
            order[gains] = self.demands.best(
                (cost[gains] - terms.salvage[some]) / (terms.price - terms.salvage)[some], some
            )
        return np.maximum(order, self.floor[rows])

    def profit(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.terms.profit(self.demands.sales(order, rows), order, rows)

    def whole(self, order: np.ndarray, rows: np.ndarray, pack: np.ndarray) -> np.ndarray:
        """The better of the two whole orders around each, and the smaller if they tie."""
        fewer = np.maximum(np.floor(order / pack), np.rint(self.floor[rows] / pack)) * pack
        low, high = np.split(self.profit(np.concatenate([fewer, fewer + pack]), np.tile(rows, 2)), 2)
        return np.where(high > low + _ROUNDING * self.terms.price[rows] * (fewer + pack), fewer + pack, fewer)


def best_orders(demands: Demands, terms: Terms, rules: Rules) -> np.ndarray:
    """NaN where there is none; `demands.doubts` then says why."""
    chooser, order = _Chooser(demands, terms, rules), np.full(len(terms.cost), np.nan)
    for row in np.flatnonzero(np.isinf(chooser.floor)).tolist():
        demands.doubts[row] = "infeasible", "no order is sure of that service at this confidence; it needs more periods"
    rows = np.flatnonzero(np.isfinite(chooser.floor))
    order[rows] = chooser.wanted(1.0, rows)
    rows = rows[~np.isnan(order[rows])]
    if terms.pack is not None:
        order[rows] = chooser.whole(order[rows], rows, terms.pack[rows])
    if rules.budget is not None:
        _within_budget(chooser, order, rows, rules.budget)
    return order


def _within_budget(chooser: _Chooser, order: np.ndarray, rows: np.ndarray, budget: float) -> None:
    """Lower the orders of each pool that costs too much."""
    terms, doubts = chooser.terms, chooser.demands.doubts
    rows = rows[terms.cost[rows] > 0]
    pools, limit = terms.pool[rows], budget * (1 + budgets.ROUNDING)
    needed, spent = (np.bincount(pools, terms.cost[rows] * amounts[rows])[pools] for amounts in (chooser.floor, order))
    for row, amount in zip(rows[needed > limit].tolist(), needed[needed > limit].tolist()):
        order[row] = np.nan
        doubts[row] = (
            "infeasible",
            f"that service needs a budget of {budgets.rounded_up(amount):.12g}, not {budget:.12g}",
        )
    rows = rows[(needed <= limit) & (spent > (budget if terms.pack is None else limit))]
    if not len(rows):
        return
    pools = np.unique(terms.pool[rows], return_inverse=True)[1]
    cost, highest = terms.cost[rows], float((terms.price[rows] / terms.cost[rows]).max())
    shared = budgets.share(
        lambda factor, some: chooser.wanted(factor, rows[some]), cost, chooser.floor[rows], pools, budget, highest
    )
    if terms.pack is None:
        order[rows] = shared
        return
    for pool in range(pools.max() + 1):
        progress.report("Sharing the budget among whole packs")
        own, pack = rows[pools == pool], terms.pack[rows[pools == pool]]

        def profit(count: np.ndarray, some: np.ndarray, own: np.ndarray = own, pack: np.ndarray = pack) -> np.ndarray:
            return chooser.profit(count * pack[some], own[some])

        ends = np.rint(chooser.floor[own] / pack), np.rint(order[own] / pack)
        count, message = knapsack(profit, terms.cost[own] * pack, *ends, shared[pools == pool] / pack, budget)
        order[own] = count * pack
        doubts |= dict.fromkeys(own.tolist() if message else (), ("bracketed", message))
