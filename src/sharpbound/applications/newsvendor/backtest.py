"""What the robust orders and two usual rules would have earned on days that they did not see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound.applications.newsvendor.orders import Assortment, Method, assortment, best_orders
from sharpbound.data.confidence import LEAST_ROWS
from sharpbound.data.history import Series
from sharpbound.errors import ModelError

RULES = ("robust", "sample_quantile", "normal")


@dataclass(frozen=True)
class Backtest:
    """`profit` is each rule's realised profit per period, over all products.

    `standard_error` is that of the robust rule's lead over each other rule.
    """

    fitted_periods: int
    tested_periods: int
    profit: dict[str, float]
    standard_error: dict[str, float]


def backtest(
    history: Sequence[Series], values: np.ndarray, fraction: float, method: Method
) -> tuple[Backtest, list[dict | None]]:
    """The totals, and for each product its order and realised profit by rule; None if it has too few periods."""
    periods = np.unique(np.concatenate([series.times for series in history]))
    tested = round(fraction * len(periods))
    if not 1 <= tested <= len(periods) - 2:
        raise ModelError(f"a backtest on {fraction:g} of {len(periods)} periods leaves too few to fit on or to test on")
    cut, least = periods[-tested], 2 if method.confidence is None else LEAST_ROWS
    earlier = [series.values[series.times < cut] for series in history]
    rows = [k for k, series in enumerate(history) if least <= len(earlier[k]) < len(series.values)]
    if not rows:
        raise ModelError(f"no product has {least} periods to fit on and a later one to test on")
    samples = [np.sort(earlier[k]) for k in rows]
    products = assortment(samples, values[rows], method)
    robust = best_orders(products, method)
    orders = [robust.order, *(_within_budget(rule, products, method.budget) for rule in _rivals(samples, products))]
    each: list[dict | None] = [None] * len(history)
    totals, lead = np.zeros(len(RULES)), np.zeros((len(RULES), periods[-1] - cut + 1))
    for position, (k, order) in enumerate(zip(rows, np.column_stack(orders))):
        if np.isnan(order).any():
            continue
        (cost, price, salvage), later = values[k], history[k].times >= cut
        profits = (price - salvage) * np.minimum(order[:, None], history[k].values[later])
        profits -= (cost - salvage) * order[:, None]
        means = profits.mean(axis=1)
        totals += means
        np.add.at(lead.T, history[k].times[later] - cut, (profits - means[:, None]).T / later.sum())
        own = {rule: {"order": o, "profit": p} for rule, o, p in zip(RULES, order.tolist(), means.tolist())}
        own["robust"]["worst_case_profit"] = float(robust.profit[position])
        each[k] = own
    errors = np.sqrt(((lead[0] - lead[1:]) ** 2).sum(axis=1) * tested / (tested - 1)) if tested > 1 else [math.nan] * 2
    summary = dict(zip(RULES, totals.tolist())), dict(zip(RULES[1:], map(float, errors)))
    return Backtest(len(periods) - tested, tested, *summary), each


def _rivals(samples: Sequence[np.ndarray], products: Assortment) -> list[Callable[[np.ndarray], np.ndarray]]:
    """Two quantile functions: each sorted sample's own, and that of the normal law with its mean and variance."""
    from scipy.special import ndtri

    lengths, pooled = np.array([len(sample) for sample in samples]), np.concatenate(samples)
    starts = np.cumsum(lengths) - lengths

    def of_the_sample(level: np.ndarray) -> np.ndarray:
        return pooled[starts + np.clip(np.ceil(level * lengths - 1e-9).astype(int) - 1, 0, lengths - 1)]

    return [of_the_sample, lambda level: np.maximum(products.mean + products.spread * ndtri(level), 0)]


def _within_budget(
    quantile: Callable[[np.ndarray], np.ndarray], products: Assortment, budget: float | None
) -> np.ndarray:
    """The critical quantiles, with every cost raised by one factor until they meet the budget."""

    def orders(factor: float) -> np.ndarray:
        gain = products.price - factor * products.cost
        level = gain / np.where(gain > 0, products.price - products.salvage, 1)
        return np.where(gain > 0, quantile(np.clip(level, 1e-300, 1 - 1e-16)), 0)

    if budget is None or products.cost @ orders(1) <= budget:
        return orders(1)
    paid = products.cost > 0
    low, high = 1.0, 2 * float((products.price[paid] / products.cost[paid]).max())
    for _ in range(60):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if products.cost @ orders(middle) > budget else (low, middle)
    over, under = orders(low), orders(high)
    return under + (over - under) * (budget - products.cost @ under) / (products.cost @ (over - under))
