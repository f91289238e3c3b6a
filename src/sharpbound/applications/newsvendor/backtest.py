"""What the robust orders and two usual rules would have earned in periods that they did not see.

The rivals get the same groups, forecasts, packs, levels of service and budget, each under its own belief.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sharpbound.applications.newsvendor.demands import Band, Normal
from sharpbound.applications.newsvendor.moments import Method, summaries
from sharpbound.applications.newsvendor.orders import Rules, best_orders
from sharpbound.applications.newsvendor.slots import Slots, sample_of, shares_of, slots_of
from sharpbound.data.confidence import least_rows
from sharpbound.data.sales.history import Series
from sharpbound.errors import ModelError

RULES = ("robust", "sample_quantile", "normal")


@dataclass(frozen=True)
class Backtest:
    """Each rule's realised `profit` per period over all products, and the `service_level` and `fill_rate` it reached.

    `standard_error` is that of the robust rule's lead over each other rule. `losses` names, for each other rule, the
    products and groups on which it earned more, the largest difference first.
    """

    fitted_periods: int
    tested_periods: int
    profit: dict[str, float]
    standard_error: dict[str, float]
    service_level: dict[str, float] = field(default_factory=dict)
    fill_rate: dict[str, float] = field(default_factory=dict)
    losses: dict[str, list[dict]] = field(default_factory=dict)


def backtest(
    history: Sequence[Series], values: np.ndarray, in_turn: bool, fraction: float, method: Method, rules: Rules
) -> tuple[Backtest, list[dict | None]]:
    """The totals, and for each series its order and realised profit by rule; None if it could not be tested."""
    periods = np.unique(np.concatenate([series.times for series in history]))
    tested = round(fraction * len(periods))
    if not 1 <= tested <= len(periods) - 2:
        raise ModelError(f"a backtest on {fraction:g} of {len(periods)} periods leaves too few to fit on or to test on")
    cut, least = periods[-tested], max(2, least_rows(method.confidence, method.confidence_method))
    rows = [k for k, series in enumerate(history) if least <= (series.times < cut).sum() < len(series.values)]
    if not rows:
        raise ModelError(f"no product has {least} periods to fit on and a later one to test on")
    chosen = [history[k] for k in rows]
    later = [series.times >= cut for series in chosen]
    coming = None
    if chosen[0].forecasts is not None:
        coming = [
            dict(zip(s.times[own].tolist(), np.asarray(s.forecasts)[own].tolist())) for s, own in zip(chosen, later)
        ]
    slots = slots_of(chosen, coming, values[rows], in_turn)
    orders, promised = _orders([sample_of(s)[~own] for s, own in zip(chosen, later)], slots, method, rules)
    shares = shares_of([series.times[own] for series, own in zip(chosen, later)], chosen, in_turn)

    each: list[dict | None] = [None] * len(history)
    sums, lead = np.zeros((3, len(RULES))), np.zeros((len(RULES), periods[-1] - cut + 1))
    ends, counts = np.searchsorted(slots.source, np.arange(len(rows) + 1)), np.zeros(2)
    for k, series, own, share, start, end in zip(rows, chosen, later, shares, ends, ends[1:]):
        order, demand, (cost, price, salvage) = orders[:, start:end], series.values[own], values[k, :3]
        if np.isnan(order).any():
            continue
        sold = np.minimum(order, demand)
        profits = (price - salvage) * sold - (cost - salvage) * order
        means = profits.mean(axis=1)
        sums += [share * means, (demand <= order).sum(axis=1), sold.sum(axis=1)]
        counts += len(demand), demand.sum()
        np.add.at(lead.T, series.times[own] - cut, share * (profits - means[:, None]).T / len(demand))
        result = {r: {"order": o, "profit": p} for r, o, p in zip(RULES, order.mean(axis=1).tolist(), means.tolist())}
        result["robust"]["worst_case_profit"] = float(promised[start:end].mean())
        each[k] = result
    errors = np.sqrt(((lead[0] - lead[1:]) ** 2).sum(axis=1) * tested / (tested - 1)) if tested > 1 else [math.nan] * 2
    sums[1:] /= np.where(counts > 0, counts, np.nan)[:, None]
    profit, service, fill = (dict(zip(RULES, row)) for row in sums.tolist())
    summary = Backtest(len(periods) - tested, tested, profit, dict(zip(RULES[1:], map(float, errors))), service, fill)
    return replace(summary, losses={rule: _losses(history, each, rule) for rule in RULES[1:]}), each


def _orders(samples: Sequence[np.ndarray], slots: Slots, method: Method, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """A row of orders for each rule, and the profit that the robust ones promise."""
    mean, spread, _ = summaries(samples, replace(method, moments=2, confidence=None))
    robust = method.demands(samples, slots.source, slots.shift)
    own = Band(samples, slots.source, slots.shift, np.zeros(len(samples)))
    normal = Normal(mean[slots.source] + slots.shift, spread[slots.source])
    orders = np.array([best_orders(demands, slots.terms, rules) for demands in (robust, own, normal)])
    every, order = np.arange(orders.shape[1]), np.nan_to_num(orders[0])
    return orders, slots.terms.profit(robust.sales(order, every), order, every)


def lead_over(result: dict, rule: str) -> float:
    """What the robust order earned a period beyond another rule's; 0 if that is only rounding."""
    ours, theirs = result["robust"]["profit"], result[rule]["profit"]
    return 0.0 if math.isclose(ours, theirs) else ours - theirs


def _losses(history: Sequence[Series], each: Sequence[dict | None], rule: str) -> list[dict]:
    leads = [(lead_over(own, rule), series) for series, own in zip(history, each) if own is not None]
    lost = sorted((pair for pair in leads if pair[0] < 0), key=lambda pair: pair[0])
    return [{"name": series.name, "group": series.group, "loss": -lead} for lead, series in lost]
