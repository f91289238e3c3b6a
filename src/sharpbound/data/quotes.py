"""Bids and asks for calls and puts of one expiry, from a table."""

from dataclasses import dataclass

import numpy as np

from sharpbound.data.table import Table, counted, listed

KINDS = ("call", "put")


@dataclass(frozen=True)
class Quotes:
    """The options of one kind. A missing bid is 0, and a missing ask is infinite."""

    kind: str
    strike: np.ndarray
    bid: np.ndarray
    ask: np.ndarray

    def where(self, rows: np.ndarray) -> "Quotes":
        return Quotes(self.kind, self.strike[rows], self.bid[rows], self.ask[rows])


def read_quotes(table: Table, notes: list[str]) -> list[Quotes]:
    """Columns `call_bid`, `call_ask`, `put_bid` and `put_ask`; or `bid` and `ask` with a `type`; or single prices."""
    column = table._find("strike", "strike price", "k")
    column = table._index("strike") if column is None else column
    strike = table._numbers(column)
    if not (strike >= 0).all():
        raise table._error(f"{table._place(column, int(np.argmin(strike >= 0)))}: the strike is empty or negative")
    expiry = table._find("expiry", "expiration", "expiration date", "expiry date", "maturity")
    if expiry is not None and len(dates := table._labels(expiry)[0]) > 1:
        raise table._error(f"the quotes must share one expiry, but column {table.names[expiry]!r} has {listed(dates)}")
    sides = {kind: _sides(table, kind) for kind in KINDS}
    rows = dict.fromkeys(KINDS, np.ones(len(table), dtype=bool))
    if not any(sides.values()):
        sides, rows = dict.fromkeys(KINDS, _sides(table, "")), _rows_by_type(table, notes)
    found = [_quotes(table, kind, strike, pair, rows[kind], notes) for kind, pair in sides.items() if pair]
    if not (found := [quotes for quotes in found if len(quotes.strike)]):
        raise table._error(
            "there are no quotes. Name the columns call_bid, call_ask, put_bid and put_ask; or bid, ask and type. "
            f"The columns are {listed(table.names)}."
        )
    return found


def _sides(table: Table, kind: str) -> tuple[int, int] | None:
    """The columns of the bids and the asks; one column of prices is both."""
    bid = table._find(f"{kind} bid", f"bid {kind}", f"bid {kind[:1]}")
    ask = table._find(f"{kind} ask", f"ask {kind}", f"ask {kind[:1]}", f"{kind} offer")
    if bid is not None or ask is not None:
        return (
            table._index(f"{kind}_bid".lstrip("_")) if bid is None else bid,
            table._index(f"{kind}_ask".lstrip("_")) if ask is None else ask,
        )
    price = table._find(f"{kind} price", kind or "mid", f"{kind}s")
    return None if price is None else (price, price)


def _rows_by_type(table: Table, notes: list[str]) -> dict[str, np.ndarray]:
    column = table._find("type", "option type", "kind", "right", "call/put", "put/call", "cp flag")
    if column is None:
        notes.append("The table has no column `type`, so every quote was taken to be for a call.")
        return {kind: np.full(len(table), kind == "call") for kind in KINDS}
    labels, codes = table._labels(column)
    rows = {kind: np.array([text.lower() in (kind, kind[0], kind + "s") for text in labels])[codes] for kind in KINDS}
    if not (known := rows["call"] | rows["put"]).all():
        row = int(np.argmin(known))
        raise table._error(f"{table._place(column, row)}: {labels[codes[row]][:40]!r} is neither call nor put")
    return rows


def _quotes(
    table: Table, kind: str, strike: np.ndarray, columns: tuple[int, int], rows: np.ndarray, notes: list[str]
) -> Quotes:
    bid, ask = map(table._numbers, columns)
    for column, wrong, why in (
        (columns[0], bid < 0, "a price cannot be negative"),
        (columns[1], ask < 0, "a price cannot be negative"),
        (columns[1], ask < bid, "the ask is below the bid; leave the cell empty if there is no ask"),
    ):
        if (wrong & rows).any():
            raise table._error(f"{table._place(column, int(np.argmax(wrong & rows)))}: {why}")
    if empty := sum(int(np.isnan(side[rows]).sum()) for side in dict(zip(columns, (bid, ask))).values()):
        notes.append(f"Left out {counted(empty, 'empty cell')} among the {kind}s: no trade is possible on that side.")
    quotes = Quotes(kind, strike, np.nan_to_num(bid), np.where(np.isnan(ask), np.inf, ask))
    return quotes.where(rows & ((quotes.bid > 0) | np.isfinite(quotes.ask)))
