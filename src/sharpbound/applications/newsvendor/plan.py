"""From a table of past demand to the orders with the best worst-case profit."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from sharpbound.applications import ready_made
from sharpbound.applications.findings import Findings, check_share
from sharpbound.applications.newsvendor.backtest import Backtest
from sharpbound.applications.newsvendor.backtest import backtest as run_backtest
from sharpbound.applications.newsvendor.demands import Demands
from sharpbound.applications.newsvendor.moments import Method
from sharpbound.applications.newsvendor.orders import Rules, Terms, best_orders
from sharpbound.applications.newsvendor.patterns import weekday_note
from sharpbound.applications.newsvendor.slots import Slots, sample_of, shares_of, slots_of
from sharpbound.data.confidence import check_confidence, least_rows
from sharpbound.data.reading import as_table
from sharpbound.data.sales.costs import fault_in, unit_values
from sharpbound.data.sales.history import History, Series, demand_history
from sharpbound.data.sales.survey import Choices
from sharpbound.data.table import listed
from sharpbound.errors import ModelError
from sharpbound.model.result import plain
from sharpbound.progress import report
from sharpbound.solving.problem import Problem

FEW_SALES = 5  # periods with a sale
_DIGITS = 14  # of a whole order, so that three packs of 0.1 are 0.3


@dataclass(frozen=True)
class Product:
    """One order, and what it is sure of in a period. One that failed has a `message`.

    `worst_case_stockout` is the chance that demand exceeds the order, and `worst_case_waste` the expected units left
    over. Each figure has its own worst distribution. `observations` is the number of periods that it rests on.
    """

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
    group: str | None = None
    period: str | None = None
    forecast: float | None = None
    pack: float | None = None
    packs: int | None = None
    worst_case_stockout: float = math.nan
    worst_case_waste: float = math.nan
    worst_case_fill_rate: float = math.nan
    periods_with_sales: int = 0
    few_sales: bool = False


@dataclass(frozen=True, eq=False)
class Plan(Findings):
    """The orders. `worst_case_profit` and `spending` are totals over the products that have one, per period.

    Where orders take turns, as those for weekdays do, each counts with its share of the periods.
    """

    products: list[Product]
    worst_case_profit: float
    spending: float
    budget: float | None
    moments: int
    backtest: Backtest | None
    period: str
    service_level: float | None
    fill_rate: float | None
    _demands: Demands = field(repr=False)
    _terms: Terms = field(repr=False)
    _solved: dict[int, int] = field(repr=False)  # the place among the products of each order that was found

    @property
    def problem(self) -> Problem:
        """The model of all the orders that were found, in their order and in the user's units.

        With packs, a level of service or several budgets, it is the worst case of the orders as they stand.
        """
        if not self._solved:
            raise ModelError("there is no model, as no order was found")
        rows = np.array(list(self._solved))
        ruled = self._terms.pack is not None or self.service_level is not None or self.fill_rate is not None
        fixed = ruled or (self.budget is not None and bool(self._terms.pool.any()))
        return self._problem(int(rows[0]) if len(rows) == 1 else rows, fixed)

    def _problem(self, rows: np.ndarray | int, fixed: bool) -> Problem:
        terms, known = self._terms, self._demands.model(rows)
        salvage = np.minimum(terms.salvage, terms.price)[rows] if terms.salvage.any() else None
        orders = np.array([self.products[self._solved[row]].order for row in np.atleast_1d(rows).tolist()])
        known |= {"order": orders.reshape(np.shape(rows))} if fixed else {"budget": self.budget}
        return ready_made.newsvendor(terms.cost[rows], terms.price[rows], salvage=salvage, **known)

    def _content(self) -> dict[str, Any]:
        keys = ("worst_case_profit", "spending", "budget", "moments", "period", "service_level", "fill_rate")
        content = {key: getattr(self, key) for key in keys} | {"backtest": self.backtest and asdict(self.backtest)}
        return {"products": [], **content}

    def to_dict(self) -> dict[str, Any]:
        """The plain data that the command prints with `--json`."""
        products = [{key: None if value != value else value for key, value in vars(p).items()} for p in self.products]
        for product in products:  # the rest is plain already, and walking it all would take longer than solving
            product |= {key: plain(product[key]) for key in ("backtest", "cost", "price", "salvage", "pack")}
        return super().to_dict() | {"products": products}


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
    confidence_method: str = "bootstrap",
    seed: int = 0,
    pack: Any = None,
    service_level: float | None = None,
    fill_rate: float | None = None,
    by: str | None = None,
    forecast_column: str | None = None,
    layout: str | None = None,
    date_column: str | None = None,
    product_column: str | None = None,
    quantity_column: str | None = None,
    count_rows: bool = False,
    period: str | None = None,
    absent: str | None = None,
    where: Any = None,
    budget: float | None = None,
    backtest: float | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Plan:
    """The order for each product that has the greatest worst-case expected profit.

    Parameters
    ----------
    history
        Past sales, with one column a product, one row a sale or one row a product: a path, a table, a data frame,
        a dictionary of columns or an array.
    cost, price, salvage
        Of a unit: one number, a list with one a product, or a dictionary by product.
    costs
        A table with the columns product, cost, price and perhaps salvage. It overrides those three.
    columns
        The columns that hold demand. By default they are told by their names and values.
    moments
        2 uses the mean and the variance, which is Scarf's rule. 4 adds the fourth central moment.
    confidence, confidence_method, seed
        Allow for each product's sampling error at this level: by a "bootstrap" of its moments with this seed, or by
        a "band" around its distribution function, whose level holds for every distribution.
    pack
        Orders are whole multiples of this: one number, a list or a dictionary. A column pack of `costs` overrides it.
    service_level, fill_rate
        Whatever the distribution, demand is met in full with this chance, or this share of it is met.
    by
        One order for each "weekday", "month" or value of this column.
    forecast_column
        Demand is this forecast plus an error like the past ones. Rows with a forecast and no quantity are the
        periods to order for.
    layout, date_column, product_column, quantity_column, count_rows
        "wide", "long" or "rows", and the roles of the columns. With `count_rows` each row is one unit.
    period
        What an order covers: a "day", "week" or "month".
    absent
        What a period without a row for a product means: "zero", "missing" or "since-first".
    where
        Only these rows: a dictionary from a column to its value or values, or a list of "COLUMN=VALUE".
    budget
        The most that the orders of one period may cost together.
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
    check_confidence(confidence, seed, confidence_method)
    rules, method = (
        Rules(service_level, fill_rate, budget),
        Method(moments, confidence, confidence_method, seed, executor),
    )
    _check(method, rules, backtest)
    roles = date_column, product_column, quantity_column, count_rows
    choices = Choices(layout, *roles, period, absent, where, by, forecast_column, columns)
    table = as_table(history)
    read = list(table.notes)
    past = demand_history(table, choices, backtest is not None, read)
    notes = list(read)
    given = {"cost": cost, "price": price, "salvage": salvage} | ({} if pack is None else {"pack": pack})
    values = _values(past.series, given, costs, notes)
    faults = [_fault(series, row, method) for series, row in zip(past.series, values.tolist())]
    if not (sound := [k for k, fault in enumerate(faults) if not fault]):
        raise ModelError(Counter(faults).most_common(1)[0][0])
    usable = [past.series[k] for k in sound]
    if forecast_column is not None and not any(series.future for series in usable):
        raise table._error(
            f"no row has a forecast in {forecast_column!r} and no quantity; add those of the periods to order for"
        )
    slots = slots_of(
        usable, None if forecast_column is None else [s.future for s in usable], values[sound], past.in_turn
    )
    meter = _Meter(progress, len(slots.source) * (1 + (backtest is not None)))
    method = replace(method, moments=int(moments), progress=progress and meter.advance)

    tested: Sequence[dict | None] = [None] * len(usable)
    summary = None
    if backtest is not None:
        summary, tested = run_backtest(usable, values[sound], past.in_turn, backtest, method, rules)
        if untested := list(dict.fromkeys(series.name for series, own in zip(usable, tested) if own is None)):
            notes.append(f"Left out of the backtest, with too few periods on one side or no order: {listed(untested)}.")
    demands = method.demands([sample_of(series) for series in usable], slots.source, slots.shift)
    orders = best_orders(demands, slots.terms, rules)
    report("Finding the worst case of each order")
    figures = _figures(demands, slots.terms, rules, orders)
    meter.advance(meter.total)
    report("Listing the orders")
    own_tests = dict(zip(sound, tested))
    listing, solved = _listing(past, values, faults, own_tests, np.array(sound)[slots.source], slots, figures)
    notes += _remarks(listing, method, rules, by is None, past)

    shares = shares_of([series.times for series in usable], usable, past.in_turn)[slots.source]
    shares = shares if forecast_column is None else np.full(len(shares), 1 / len(set(slots.period.tolist())))
    amounts = figures["worst_case_profit"], slots.terms.cost * figures["order"]
    profit, spending = (float(np.nansum(shares * amount)) for amount in amounts)
    spending = budget if budget is not None and budget < spending and math.isclose(budget, spending) else spending
    return Plan(
        *(confidence, seed, notes, listing, profit, spending, budget, int(moments), summary),
        *(past.periods.unit, service_level, fill_rate, demands, slots.terms, solved),
        reading=past.reading + read,
        confidence_method=confidence and confidence_method,
    )


class _Meter:
    """Reports progress up to a total that is known in advance."""

    def __init__(self, progress: Callable[[int, int], object] | None, total: int) -> None:
        self._progress, self.total, self._left = progress, total, total

    def advance(self, count: int) -> None:
        count = min(count, self._left)
        self._left -= count
        if self._progress is not None and count:
            self._progress(count, self.total)


def _check(method: Method, rules: Rules, backtest: Any) -> None:
    if method.moments not in (2, 4):
        raise ModelError(f"moments must be 2 or 4, not {method.moments!r}")
    if rules.budget is not None and not (isinstance(rules.budget, Real) and 0 <= float(rules.budget) < math.inf):
        raise ModelError(f"the budget must be a number of at least 0, not {rules.budget!r}")
    check_share("the backtest's fraction", backtest, 0.25)
    check_share("the service level", rules.service_level, 0.9)
    check_share("the fill rate", rules.fill_rate, 0.95)
    if method.confidence_method == "band" and rules.fill_rate is not None:
        raise ModelError(
            "a band leaves room for a rare demand of any size, so no order is sure of a fill rate. "
            "Use --service-level, or --confidence-method bootstrap."
        )
    if method.confidence_method == "band" and method.moments != 2:
        raise ModelError("a band takes the place of the moments; leave out --moments")


def _values(history: Sequence[Series], given: dict[str, Any], costs: Any, notes: list[str]) -> np.ndarray:
    """A row of cost, price, salvage and perhaps pack for each series."""
    places: dict[str, int] = {}
    rows = [places.setdefault(series.name, len(places)) for series in history]
    if history[0].group is None:  # two columns may have one name
        return unit_values([series.name for series in history], given, costs, notes)
    return unit_values(list(places), given, costs, notes)[rows]


def _fault(series: Series, values: list[float], method: Method) -> str:
    least = least_rows(method.confidence, method.confidence_method)
    if not series.fault and len(series.values) < least:
        return f"a confidence level needs at least {least} observations, not {len(series.values)}"
    return series.fault or fault_in(*values)


def _figures(demands: Demands, terms: Terms, rules: Rules, order: np.ndarray) -> dict[str, np.ndarray]:
    """The safe ends for the orders, by the names of `Product`."""
    rows, (sales, stockout, fill) = np.flatnonzero(~np.isnan(order)), np.full((3, len(order)), np.nan)
    if terms.pack is not None:
        order = np.array([float(f"{amount:.{_DIGITS}g}") for amount in order.tolist()])
    sales[rows] = demands.sales(order[rows], rows)
    doubts = dict(demands.doubts)
    stockout[rows], most = demands.stockout(order[rows], rows), demands.greatest_mean(rows)
    fill[rows] = np.maximum(np.where(most > 0, sales[rows] / np.where(most > 0, most, 1), 1), rules.fill_rate or 0)
    status = np.where(np.isnan(sales), "failed", "optimal").astype(object)
    messages = np.full(len(order), "", dtype=object)
    for row, (state, message) in doubts.items():
        status[row], messages[row] = state if np.isnan(sales[row]) else "bracketed", message
    return {
        "order": np.where(np.isnan(sales), np.nan, order),
        "worst_case_profit": terms.profit(sales, order, np.arange(len(order))),
        "worst_case_stockout": stockout,
        "worst_case_waste": order - sales,
        "worst_case_fill_rate": fill,
        "mean": demands.mean,
        "standard_deviation": demands.spread,
        "status": status,
        "message": messages,
    }


def _listing(
    past: History,
    values: np.ndarray,
    faults: list[str],
    tested: dict[int, dict | None],
    sources: np.ndarray,
    slots: Slots,
    figures: dict[str, np.ndarray],
) -> tuple[list[Product], dict[int, int]]:
    """Every series with its orders or its fault, and the place in that list of each order that was found."""
    found = [dict(zip(figures, row)) for row in zip(*(array.tolist() for array in figures.values()))]
    ends = np.searchsorted(sources, np.arange(len(past.series) + 1)).tolist()
    listing: list[Product] = []
    solved = {}
    for k, (series, row) in enumerate(zip(past.series, values.tolist())):
        with_sales = int(np.count_nonzero(series.values))
        known: dict[str, Any] = dict(zip(("cost", "price", "salvage", "pack"), row))
        known |= {
            "name": series.name,
            "group": series.group,
            "observations": len(series.values),
            "empty_cells": series.empty,
        }
        known |= {"periods_with_sales": with_sales, "few_sales": with_sales < FEW_SALES, "backtest": tested.get(k)}
        listing += [Product(**known, message=faults[k])] * bool(faults[k])
        for slot in range(ends[k], ends[k + 1]):
            own = found[slot]
            if series.forecasts is not None:
                own |= {"period": past.periods.label(slots.period[slot]), "forecast": float(slots.shift[slot])}
            if not math.isnan(own["order"]):
                solved[slot] = len(listing)
                own |= {"packs": round(own["order"] / known["pack"])} if "pack" in known else {}
            listing.append(Product(**known, **own))
    return listing, solved


def _remarks(listing: list[Product], method: Method, rules: Rules, ungrouped: bool, past: History) -> list[str]:
    served = rules.service_level is not None or rules.fill_rate is not None
    bootstrap = method.confidence is not None and method.confidence_method == "bootstrap"
    tests: dict[str, Callable[[Product], bool]] = {
        "Nothing is ordered where the price is not above the cost": lambda p: p.price <= p.cost and p.order == 0,
        "Nothing is ordered where demand is too irregular for a sure profit (see --period)": lambda p: (
            p.order == 0 and p.mean > 0 and p.price > p.cost and rules.budget is None and p.pack is None
        ),
        "No sampling error can be seen in a constant demand": lambda p: bootstrap and p.standard_deviation == 0,
        "No demand is expected where the forecast and its mean error add up to 0 or less": lambda p: (
            p.forecast is not None and p.mean == 0
        ),
        "The service that was asked for can cost more than it earns": lambda p: served and p.worst_case_profit < 0,
    }
    names = {text: list(dict.fromkeys(p.name for p in listing if applies(p))) for text, applies in tests.items()}
    remarks = [f"{text}: {listed(own)}." for text, own in names.items() if own]
    shown = {product.name for product in listing}
    if idle := [name for name in dict.fromkeys(series.name for series in past.series) if name not in shown]:
        remarks.append(f"No order for products without a row that has a forecast and no quantity: {listed(idle)}.")
    return remarks + (weekday_note(past) if ungrouped else [])
