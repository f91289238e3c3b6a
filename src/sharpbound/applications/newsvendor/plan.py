"""From a table of past demand to the orders with the best worst-case profit."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from sharpbound.applications.findings import Findings
from sharpbound.applications.newsvendor import backtest as newsvendor_backtest
from sharpbound.applications.newsvendor.backtest import Backtest
from sharpbound.applications.newsvendor.orders import Assortment, Method, assortment, best_orders
from sharpbound.data.confidence import LEAST_ROWS, check_confidence
from sharpbound.data.costs import fault_in, unit_values
from sharpbound.data.history import Series, demand_history
from sharpbound.data.reading import as_table
from sharpbound.data.table import listed
from sharpbound.errors import ModelError
from sharpbound.solving.problem import Problem


@dataclass(frozen=True)
class Product:
    """One product's order, and the expected profit per period that it is sure of. A failed one has a `message`."""

    name: str
    order: float = math.nan
    worst_case_profit: float = math.nan
    status: str = "failed"
    message: str = ""
    observations: int = 0
    empty_cells: int = 0
    mean: float = math.nan
    standard_deviation: float = math.nan
    cost: float = math.nan
    price: float = math.nan
    salvage: float = math.nan
    backtest: dict[str, dict[str, float]] | None = None


@dataclass(frozen=True, eq=False)
class Plan(Findings):
    """The orders. `worst_case_profit` and `spending` are totals over the products that have one."""

    products: list[Product]
    worst_case_profit: float
    spending: float
    budget: float | None
    moments: int
    backtest: Backtest | None
    _assortment: Assortment = field(repr=False)
    _solved: list[int] = field(repr=False)  # the products that are in it

    @property
    def problem(self) -> Problem:
        """The model of all the products that did not fail, in their order and in the user's units."""
        return self._assortment.take(0 if len(self._solved) == 1 else np.arange(len(self._solved))).problem(self.budget)

    def _content(self) -> dict[str, Any]:
        content = {key: getattr(self, key) for key in ("worst_case_profit", "spending", "budget", "moments")}
        content["backtest"] = self.backtest and asdict(self.backtest)
        return {"products": [vars(product) for product in self.products], **content}


def newsvendor(
    history: Any,
    cost: Any = None,
    price: Any = None,
    salvage: Any = 0,
    *,
    costs: Any = None,
    columns: Sequence[str] | None = None,
    moments: int = 2,
    confidence: float | None = None,
    seed: int = 0,
    budget: float | None = None,
    backtest: float | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Plan:
    """The order for each product that has the greatest worst-case expected profit.

    Parameters
    ----------
    history
        Past demand, with one column a product or in long form (date, product, quantity): a path, a table,
        a pandas frame, a dictionary of columns or an array.
    cost, price, salvage
        Of a unit: one number, a list with one a product, or a dictionary by product.
    costs
        A table with the columns product, cost, price and perhaps salvage. It overrides those three.
    columns
        The columns that hold demand. By default, all but dates, row numbers and text.
    moments
        2 uses the mean and the variance, which is Scarf's rule. 4 adds the fourth central moment.
    confidence, seed
        Widen each product's moments to this confidence level, by a bootstrap with this seed.
    budget
        The most that the orders may cost together.
    backtest
        Also fit without this last fraction of the periods, and report the profit realised on them.
    executor
        Solves the products in parallel.
    progress
        Called with the number of problems just finished, and the number in all.

    Examples
    --------
    >>> plan = newsvendor({"bread": [80, 120, 95, 105], "cake": [7, 7, 7, 7]}, cost=1, price=5)
    >>> [(product.name, round(product.order, 2)) for product in plan.products]
    [('bread', 110.93), ('cake', 7.0)]
    """
    _check(moments, budget, backtest)
    check_confidence(confidence, seed)
    table = as_table(history)
    notes = list(table.notes)
    every = demand_history(table, columns, backtest is not None, notes)
    values = unit_values([s.name for s in every], {"cost": cost, "price": price, "salvage": salvage}, costs, notes)
    faults = [_fault(series, row, confidence) for series, row in zip(every, values.tolist())]
    solved = [k for k, fault in enumerate(faults) if not fault]
    if not solved:
        raise ModelError(Counter(faults).most_common(1)[0][0])
    total = len(solved) * (1 + (backtest is not None))
    advance = None if progress is None else lambda count: progress(count, total)
    method = Method(int(moments), confidence, seed, budget, executor, advance)
    usable = [every[k] for k in solved]
    tested: Sequence[dict | None] = [None] * len(solved)
    summary = None
    if backtest is not None:
        summary, tested = newsvendor_backtest.backtest(usable, values[solved], backtest, method)
        if untested := [series.name for series, own in zip(usable, tested) if own is None]:
            notes.append(f"Left out of the backtest, with too few periods on one side: {listed(untested)}.")
    products = assortment([series.values for series in usable], values[solved], method)
    found = best_orders(products, method)
    notes += _remarks([series.name for series in usable], products, confidence)

    entries: list[dict[str, Any]] = [
        {"name": s.name, "message": fault, "observations": len(s.values), "empty_cells": s.empty}
        | dict(zip(("cost", "price", "salvage"), row))
        for s, fault, row in zip(every, faults, values.tolist())
    ]
    arrays = {"order": found.order, "worst_case_profit": found.profit, "status": found.status}
    arrays |= {"mean": products.mean, "standard_deviation": products.spread}
    for position, (k, *row) in enumerate(zip(solved, *(array.tolist() for array in arrays.values()))):
        entries[k] |= dict(zip(arrays, row), message=found.messages.get(position, ""), backtest=tested[position])
    totals = float(np.nansum(found.profit)), float(np.nansum(products.cost * found.order))
    listing = [Product(**entry) for entry in entries]
    return Plan(confidence, seed, notes, listing, *totals, budget, int(moments), summary, products, solved)


def _check(moments: Any, budget: Any, backtest: Any) -> None:
    if moments not in (2, 4):
        raise ModelError(f"moments must be 2 or 4, not {moments!r}")
    if budget is not None and not (isinstance(budget, Real) and 0 <= float(budget) < math.inf):
        raise ModelError(f"the budget must be a number of at least 0, not {budget!r}")
    if backtest is not None and not (isinstance(backtest, Real) and 0 < float(backtest) < 1):
        raise ModelError(f"the backtest's fraction must be between 0 and 1, such as 0.25, not {backtest!r}")


def _fault(series: Series, values: list[float], confidence: float | None) -> str:
    if not series.fault and confidence is not None and len(series.values) < LEAST_ROWS:
        return f"a confidence level needs at least {LEAST_ROWS} observations, not {len(series.values)}"
    return series.fault or fault_in(*values)


def _remarks(names: list[str], products: Assortment, confidence: float | None) -> list[str]:
    remarks = {
        "Nothing is ordered where the price is not above the cost": products.price <= products.cost,
        "No sampling error can be seen in a constant demand": (products.spread == 0) & (confidence is not None),
    }
    return [
        f"{text}: {listed([names[k] for k in np.flatnonzero(rows)])}." for text, rows in remarks.items() if rows.any()
    ]
