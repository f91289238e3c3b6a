"""Portfolios of quoted options and cash that stay on one side of a payoff.

The quantities come from a solver. The cash never does: it is the greatest shortfall that those quantities leave.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from sharpbound.data.quotes import Quotes
from sharpbound.model.expression import Expr
from sharpbound.model.functions import E, maximum, total
from sharpbound.model.result import Result
from sharpbound.model.symbols import RandomVariable
from sharpbound.solving.problem import Problem


@dataclass(frozen=True)
class Hedge:
    """Options, and `cash` that is paid at expiry. `cost` is the value of it all today.

    Each position has a `type`, a `strike`, a `quantity` that is negative if short, and the `price` that applies.
    """

    positions: list[dict[str, Any]]
    cash: float
    cost: float

    def payoff(self, s: Any) -> Any:
        """What the portfolio pays at expiry, for a price or an array of them."""
        s = np.asarray(s, dtype=float)
        paid = (p["quantity"] * payoffs(p["type"], s, p["strike"], np.maximum) for p in self.positions)
        return sum(paid, self.cash + 0 * s)


def payoffs(kind: str, s: Any, strike: Any, larger: Any = maximum) -> Any:
    return s - strike if kind == "forward" else larger(s - strike if kind == "call" else strike - s, 0)


def hedge(
    s: RandomVariable,
    mean: Expr,
    quotes: list[Quotes],
    discount: float,
    result: Result,
    side: int,
    time_limit: float | None,
) -> Hedge | None:
    """A portfolio that pays at least the claim (`side` 1) or at most (-1) at every price, and costs the bound."""
    if not math.isfinite(result.value) or len(result.shadow_prices) != len(quotes):
        return None
    amounts = [np.atleast_1d(np.asarray(prices, dtype=float)) for prices in result.shadow_prices]
    for spare in (0, 1, 1000):
        positions = _positions(quotes, amounts, side, spare)
        held = [position["quantity"] * payoffs(position["type"], s, position["strike"]) for position in positions]
        shortfall = side * (mean - E[total(iter(held))]) if held else side * mean
        worst = Problem(maximize=shortfall + 0 * E[s]).solve(time_limit=time_limit)
        if math.isfinite(worst.value):
            return _priced(positions, side * worst.value + 0.0, discount)
    return None


def _positions(quotes: list[Quotes], amounts: list[np.ndarray], side: int, spare: int) -> list[dict[str, Any]]:
    """Quantities to 12 digits. `spare` last digits of the highest call make up for their rounding at high prices."""
    largest = max(float(np.abs(amount).max()) for amount in amounts)
    if not 0 < largest < math.inf:
        return []
    unit = Decimal(10) ** (math.floor(math.log10(largest)) - 11)
    steps = {
        (group, row): round(amount / float(unit))
        for group, own in enumerate(amounts)
        for row, amount in enumerate(own.tolist())
        if abs(amount) > 1e-9 * largest and (side * amount < 0 or math.isfinite(quotes[group].ask[row]))
    }
    rising = [place for place in steps if quotes[place[0]].kind != "put"]
    if spare and rising:
        steps[max(rising, key=lambda place: quotes[place[0]].strike[place[1]])] += side * spare * len(rising)
    return [
        {
            "type": quotes[group].kind,
            "strike": float(quotes[group].strike[row]),
            "quantity": float(count * unit),
            "price": float((quotes[group].ask if side * count > 0 else quotes[group].bid)[row]),
        }
        for (group, row), count in steps.items()
    ]


def _priced(positions: list[dict[str, Any]], cash: float, discount: float) -> Hedge:
    return Hedge(positions, cash, math.fsum([discount * cash, *(p["quantity"] * p["price"] for p in positions)]))


def arbitrage(quotes: list[Quotes], discount: float, upper: float | None) -> Hedge | None:
    """The trade that gains the most today per option traded and never pays less than 0; None if none gains.

    Its payoff is straight between the strikes, so a linear program over them finds it and they alone check it.
    """
    from scipy.optimize import linprog

    knots = np.unique(np.concatenate([[0], *(q.strike for q in quotes)]))
    knots = knots if upper is None else np.append(knots[knots < upper], upper)
    scale = knots[-1] or 1.0
    paid = np.hstack([payoffs(q.kind, knots[:, None], q.strike, np.maximum) for q in quotes]) / scale
    kinds = np.concatenate([[q.kind] * len(q.strike) for q in quotes])
    bid, ask = (np.concatenate([getattr(q, side) for q in quotes]) / scale for side in ("bid", "ask"))
    rising, counts = (kinds != "put") * float(upper is None), np.where(kinds == "forward", 1e-6, 1.0)
    rows = np.vstack(
        [np.column_stack([-paid, paid, -np.ones(len(knots))]), [*-rising, *rising, 0], [*counts, *counts, 0]]
    )
    ranges = [(0, None if offered else 0) for offered in np.isfinite(ask)] + [(0, None)] * len(bid) + [(None, None)]
    costs = [*np.where(np.isfinite(ask), ask, 0), *-bid, discount]
    solution = linprog(costs, rows, np.append(np.zeros(len(knots) + 1), 1), bounds=ranges)
    if solution.x is None or solution.fun > -1e-11:
        return None
    net = solution.x[: len(bid)] - solution.x[len(bid) : -1]
    amounts = np.split(net / np.abs(net).max(), np.cumsum([len(q.strike) for q in quotes])[:-1])
    for spare in (0, 1, 1000):
        positions = _positions(quotes, amounts, 1, spare)
        if upper is not None or sum(Decimal(repr(p["quantity"])) for p in positions if p["type"] != "put") >= 0:
            trade = _priced(positions, 0.0 - float(Hedge(positions, 0, 0).payoff(knots).min()), discount)
            return trade if trade.cost < -1e-11 * scale else None
    return None
