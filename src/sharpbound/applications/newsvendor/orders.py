"""The best orders for many products, from their samples.

A product's demand is non-negative, has the sample's mean, and has even central moments of at most the sample's.
With a confidence level those limits are raised, and the mean need only be above its lower limit: an upper limit
would never bind, as the worst case pushes demand down.

In standard deviations from its own mean, every product is the same model with other parameters. So all are
solved as one sweep, and only a budget that binds needs them in one problem.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbound.applications import ready_made
from sharpbound.data.confidence import mean_limits
from sharpbound.model.expression import Condition
from sharpbound.model.functions import E, minimum
from sharpbound.model.symbols import Decision, Parameter, RandomVariable
from sharpbound.solving.problem import Problem

_BOOTSTRAP_CELLS = 2_000_000


@dataclass(frozen=True)
class Method:
    """What is taken from the samples, and how the rows are solved."""

    moments: int
    confidence: float | None
    seed: int
    budget: float | None
    executor: Executor | None = None
    progress: Callable[[int], object] | None = None

    @property
    def orders(self) -> range:
        return range(2, self.moments + 1, 2)


@dataclass(frozen=True)
class Assortment:
    """Arrays with one entry a product. `limits[k]` bounds the k-th moment of (demand - mean) / spread."""

    cost: np.ndarray
    price: np.ndarray
    salvage: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    limits: dict[int, np.ndarray]  # the first moment's is a lower limit, and is absent if the mean is known

    def take(self, rows: np.ndarray | int) -> "Assortment":
        arrays = (self.cost, self.price, self.salvage, self.mean, self.spread)
        cost, price, salvage, mean, spread = (array[rows] for array in arrays)
        return Assortment(cost, price, salvage, mean, spread, {k: limit[rows] for k, limit in self.limits.items()})

    def problem(self, budget: float | None = None, order: np.ndarray | None = None) -> Problem:
        """The model in the user's units."""
        salvage = np.minimum(self.salvage, self.price) if self.salvage.any() else None
        terms: dict[str, Any] = {"cost": self.cost, "price": self.price, "salvage": salvage}
        terms |= {"budget": budget, "order": order}
        limits = {k: limit * self.spread**k for k, limit in self.limits.items()}
        if 1 not in limits:
            return ready_made.newsvendor(**terms, mean=self.mean, variance=limits.pop(2), central_moments=limits)
        centre, least = Parameter("sample_mean", self.mean), Parameter("least_mean", self.mean + limits.pop(1))

        def widened(demand: RandomVariable) -> list[Condition]:
            about = [E[(demand - centre) ** k] <= Parameter(f"limit_{k}", limit) for k, limit in limits.items()]
            return [E[demand] >= least, *about]

        return ready_made.newsvendor(**terms, given=widened)


@dataclass(frozen=True)
class Orders:
    order: np.ndarray
    profit: np.ndarray
    status: np.ndarray
    messages: dict[int, str]


def assortment(samples: Sequence[np.ndarray], values: np.ndarray, method: Method) -> Assortment:
    """`values` has one row of cost, price and salvage for each sample."""
    mean, spread = np.zeros((2, len(samples)))
    widened = method.confidence is not None
    limits = {k: np.zeros(len(samples)) for k in [1] * widened + list(method.orders)}
    lengths = np.array([len(sample) for sample in samples])
    for length in np.unique(lengths).tolist():
        alike = np.flatnonzero(lengths == length)
        for rows in np.array_split(alike, min(len(alike), len(alike) * length // _BOOTSTRAP_CELLS + 1)):
            block = np.array([samples[row] for row in rows])
            mean[rows] = np.where(np.ptp(block, axis=1) > 0, block.mean(axis=1), block[:, 0])
            gaps = block - mean[rows, None]
            spread[rows] = np.sqrt((gaps * gaps).mean(axis=1))
            gaps /= np.where(spread[rows] > 0, spread[rows], 1)[:, None]
            squares = gaps * gaps
            for k in limits:
                power = gaps if k == 1 else squares ** (k // 2)
                if method.confidence is None:
                    limits[k][rows] = 1 if k == 2 else power.mean(axis=1)
                else:
                    ends = mean_limits(power.T, (1 - method.confidence) / len(limits), method.seed)
                    limits[k][rows] = ends[k > 1]
    return Assortment(values[:, 0], values[:, 1], values[:, 2], mean, spread, limits)


def best_orders(products: Assortment, method: Method) -> Orders:
    free = _each(products, method)
    if method.budget is None or np.nansum(products.cost * free.order) <= method.budget:
        return free
    rows = np.flatnonzero(free.order > 0)  # a budget only ever lowers an order
    order = np.where(np.isnan(free.order), np.nan, 0.0)
    joint = products.take(rows).problem(method.budget).solve() if method.budget > 0 else None
    if joint is not None:
        order[rows] = joint.decisions.get("order", np.nan)
        order[order < 1e-9 * free.order] = 0
        order *= min(1.0, method.budget * (1 - 1e-15) / max(np.nansum(products.cost * order), 1e-300))
    shared = _each(products, replace(method, progress=None), order)
    if joint is not None and joint.status != "optimal":
        shared.status[rows[shared.status[rows] == "optimal"]] = joint.status
        shared.messages.update(dict.fromkeys(rows.tolist(), f"sharing the budget: {joint.message}"))
    return Orders(shared.order, shared.profit, shared.status, free.messages | shared.messages)


def _each(products: Assortment, method: Method, fixed: np.ndarray | None = None) -> Orders:
    """Each product's best order on its own, or the worst case of the orders `fixed`."""
    gain, loss = products.price - products.cost, products.cost - products.salvage
    order = np.where(gain > 0, products.mean, 0.0) if fixed is None else fixed.copy()
    sold = np.minimum(order, products.mean)  # right as it stands where the demand is constant or nothing is ordered
    profit = gain * sold - loss * (order - sold) + 0.0
    status = np.where(np.isnan(order), "failed", "optimal").astype("U10")
    rows = np.flatnonzero((products.spread > 0) & (order > 0))
    if method.progress is not None:
        method.progress(len(order) - len(rows))
    if not len(rows):
        return Orders(order, profit, status, {})
    some, margin = products.take(rows), (gain + loss)[rows]
    columns = {"floor": -some.mean / some.spread, "ratio": loss[rows] / margin}
    columns |= {f"limit_{k}": limit for k, limit in some.limits.items() if k != 2 or 1 in some.limits}
    columns |= {} if fixed is None else {"order": (order[rows] - some.mean) / some.spread}
    sweep = _standard_problem(columns).sweep(columns, executor=method.executor, progress=method.progress)
    if fixed is None:
        above = sweep.decisions["order"] - columns["floor"]
        order[rows] = np.where(above < 1e-9 * -columns["floor"], 0, above * some.spread)
    profit[rows] = gain[rows] * some.mean + margin * some.spread * sweep.value
    if fixed is None:
        order[profit < 0] = 0  # ordering nothing is sure to lose nothing
    profit[order == 0] = 0
    status[rows] = sweep.status
    return Orders(
        order, profit, status, {int(rows[k]): sweep[k].message for k in np.flatnonzero(sweep.status != "optimal")}
    )


def _standard_problem(columns: dict[str, np.ndarray]) -> Problem:
    """The profit less that of a sure demand, per unit of margin and of spread."""
    known = {name: Parameter(name, column[0]) for name, column in columns.items()}
    demand = RandomVariable("demand", known["floor"])
    order = known["order"] if "order" in known else Decision("order", known["floor"])
    given = [E[demand] >= known["limit_1"]] if "limit_1" in known else [E[demand] == 0, E[demand**2] <= 1]
    powers = {int(name[6:]): limit for name, limit in known.items() if name.startswith("limit_")}
    given += [E[demand**k] <= limit for k, limit in powers.items() if k > 1]
    value = E[minimum(order, demand)] - known["ratio"] * order
    return Problem(minimize=value, given=given) if "order" in known else Problem(maximin=value, given=given)
