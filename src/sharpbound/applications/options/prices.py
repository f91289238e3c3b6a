"""Arbitrage-free bounds on the price of a payoff, from the bids and asks of calls and puts.

Prices free of arbitrage are discounted means under a distribution of the price `s` at expiry that values every
quoted option between its bid and its ask. The shadow prices of those conditions are the hedge.
"""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from sharpbound.applications.findings import expression_of
from sharpbound.applications.options.hedges import Hedge, arbitrage, hedge, payoffs
from sharpbound.data.quotes import Quotes, read_quotes
from sharpbound.data.reading import as_table
from sharpbound.errors import ModelError
from sharpbound.model.expression import LAW, Condition, Expr, Node, as_expression, quoted
from sharpbound.model.functions import E, P, between
from sharpbound.model.result import FORMAT, Result, plain
from sharpbound.model.symbols import Parameter, RandomVariable
from sharpbound.solving.problem import Problem


@dataclass(frozen=True, eq=False)
class PriceBounds:
    """`least` and `greatest` are whole results, and `hedges` holds the portfolio that enforces each, if it is finite.

    If the quotes themselves allow an arbitrage, both are infeasible and `arbitrage` is such a trade.
    """

    payoff: str
    least: Result
    greatest: Result
    hedges: dict[str, Hedge | None]
    arbitrage: Hedge | None
    discount: float
    notes: list[str]
    problem: Problem
    _payoff: Node = field(repr=False)
    _quotes: list[Quotes] = field(repr=False)
    reading: list[str] = field(kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """The plain data that the command prints with `--json`."""
        content = {"format": FORMAT, "reading": self.reading, "payoff": self.payoff}
        for end, result in (("least", self.least), ("greatest", self.greatest)):
            content[end] = result.to_dict() | {"hedge": (own := self.hedges[end]) and vars(own)}
        content["arbitrage"] = self.arbitrage and vars(self.arbitrage)
        return plain(content | {"discount": self.discount, "notes": self.notes})


def options(
    quotes: Any,
    payoff: Any,
    *,
    discount: float = 1,
    forward: float | None = None,
    upper: float | None = None,
    widen: float = 0,
    expiry: Any = None,
    type: str | None = None,
    where: Any = None,
    time_limit: float | None = None,
) -> PriceBounds:
    """The least and the greatest price of a European payoff that leave no arbitrage against the quotes.

    Parameters
    ----------
    quotes
        A path, a table, a data frame or a dictionary of columns, such as strike, call_bid, call_ask, put_bid, put_ask.
    payoff
        Text in the price `s` at expiry, such as "max(s - 105, 0)", or a function of that variable.
        An event, such as "s >= 105", pays 1 if it happens.
    discount
        What 1 paid at expiry is worth today.
    forward
        The forward price, if the underlying can be traded at it.
    upper
        The greatest possible price at expiry.
    widen
        A cost for each option traded, taken off every bid and added to every ask.
    expiry
        The date whose quotes to use, if the table has several.
    type
        "call" or "put": the type of the quotes if the table does not tell, and otherwise the only type to use.
    where
        Only these rows: a dictionary from a column to its value or values, or a list of "COLUMN=VALUE".
    time_limit
        Seconds for each of the two bounds.

    Examples
    --------
    >>> calls = {"strike": [95, 100, 110, 115, 120], "call": [12.875, 8.375, 1.875, 0.625, 0.25]}
    >>> found = options(calls, "max(s - 105, 0)")
    >>> round(found.least.value, 4), round(found.greatest.value, 4)
    (3.875, 5.125)
    """
    for name, value in (("discount", discount), ("forward", forward), ("upper", upper), ("widen", widen or None)):
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise ModelError(f"{name} must be a positive number, not {value!r}")
    table = as_table(quotes)
    notes = list(table.notes)
    listed, reading = read_quotes(table, expiry, type, where, notes)
    reading += notes
    traded = [Quotes(q.kind, q.strike, _shifted(q.bid, -widen), _shifted(q.ask, widen)) for q in listed]
    traded = [q.where(rows) for q in traded for rows in (np.isfinite(q.ask), np.isinf(q.ask)) if rows.any()]
    if forward is not None:
        traded.append(Quotes("forward", np.array([forward], dtype=float), np.zeros(1), np.zeros(1)))
    notes.append(_assumptions(discount, upper, widen))
    s, factor = RandomVariable("s", 0, upper), Parameter("discount", discount)
    claim = _claim(s, payoff)
    mean: Expr = P[claim] if isinstance(claim, Condition) else E[claim]
    problem = Problem(maximize=factor * mean, given=[_condition(s, factor, q) for q in traded])
    trade = arbitrage(traded, discount, upper)
    if trade is None:
        least, greatest = problem.range(time_limit=time_limit)
    else:
        message = _arbitrage_message(trade, listed, discount, widen)
        least = greatest = Result("infeasible", message=message, _model=problem._model)
    ends = {"least": (least, -1), "greatest": (greatest, 1)}
    hedges = {end: hedge(s, mean, traded, discount, *pair, time_limit) for end, pair in ends.items()}
    for end, (result, _) in ends.items():
        if math.isfinite(result.value) and hedges[end] is None:
            notes.append(f"No hedge for the {end} price passed the check against the payoff.")
    return PriceBounds(
        repr(claim), least, greatest, hedges, trade, discount, notes, problem, claim, traded, reading=reading
    )


def _shifted(prices: np.ndarray, amount: float) -> np.ndarray:
    return np.maximum([float(f"{price + amount:.15g}") for price in prices], 0) if amount else prices


def _claim(s: RandomVariable, payoff: Any) -> Node:
    node = expression_of(s, payoff, "payoff", ("S", "x"))
    node = node if isinstance(node, Node) else as_expression(node)
    node = node.args[0] if node.op in ("E", "P") else node
    if node.uses & LAW or node.shape:
        raise ModelError(f"the payoff must be one number for each price s, such as max(s - 105, 0), not {quoted(node)}")
    return node


def _condition(s: RandomVariable, discount: Parameter, quotes: Quotes) -> Condition:
    if quotes.kind == "forward":
        return discount * E[s - Parameter("forward", quotes.strike[0])] == 0
    stem = quotes.kind if np.isfinite(quotes.ask).all() else f"unoffered_{quotes.kind}"
    price = discount * E[payoffs(quotes.kind, s, Parameter(f"{stem}_strike", quotes.strike))]
    bid = Parameter(f"{stem}_bid", quotes.bid)
    return between(bid, price, Parameter(f"{stem}_ask", quotes.ask)) if stem == quotes.kind else price >= bid


def _assumptions(discount: float, upper: float | None, widen: float) -> str:
    interest = "no interest until expiry (see --discount)" if discount == 1 else f"a discount factor of {discount:g}"
    cost = f", at a further cost of {widen:g} each" if widen else ""
    cap = "of at least 0" if upper is None else f"between 0 and {upper:g}"
    return (
        f"Assumed: European options of one expiry; {interest}; any amount can be bought at the ask and sold at "
        f"the bid{cost}; a price at expiry {cap}. Quotes are not a sample, so there is no sampling error."
    )


def _arbitrage_message(trade: Hedge, quotes: list[Quotes], discount: float, widen: float) -> str:
    traded = sum(abs(position["quantity"]) for position in trade.positions if position["type"] != "forward")
    needed = widen - trade.cost / traded if traded else math.nan
    step = 10 ** (math.floor(math.log10(needed)) - 2) if traded else 0
    ways = [f"--widen {(math.floor(needed / step) + 1) * step:.3g} removes every arbitrage"] if traded else []
    if (implied := _parity_discount(quotes)) is not None and abs(implied - discount) > 1e-4:
        ways.insert(0, f"put-call parity suggests --discount {implied:.5g}")
    advice = f" To go on, mend the quotes, or: {'; '.join(ways)}." if ways else ""
    return f"The quotes allow an arbitrage, which gains {-trade.cost:.6g} today and can never lose.{advice}"


def _parity_discount(quotes: list[Quotes]) -> float | None:
    """A call less a put is worth discount * (forward - strike), so the discount is minus its slope."""
    if len(quotes) < 2:
        return None
    calls, puts = (q.where(np.isfinite(q.ask)) for q in quotes)
    strikes, in_calls, in_puts = np.intersect1d(calls.strike, puts.strike, return_indices=True)
    if len(strikes) < 2:
        return None
    slope = np.polyfit(strikes, (calls.bid + calls.ask)[in_calls] / 2 - (puts.bid + puts.ask)[in_puts] / 2, 1)[0]
    return float(-slope) if slope < 0 else None
