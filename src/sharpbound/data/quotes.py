"""Bids and asks for calls and puts of one expiry, from a table."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sharpbound.data import dates
from sharpbound.data.assets import numbers_of
from sharpbound.data.cells import cell_text
from sharpbound.data.columns import TextCells, all_distinct, paired
from sharpbound.data.contracts import Contracts, contracts_in
from sharpbound.data.filters import as_options, filtered
from sharpbound.data.questions import Reading, check_choice
from sharpbound.data.table import Table, counted, listed
from sharpbound.data.vocabulary import words_of
from sharpbound.errors import shorten

KINDS = ("call", "put")
_KIND_WORDS = {
    "call": "call",
    "calls": "call",
    "c": "call",
    "ce": "call",
    "put": "put",
    "puts": "put",
    "p": "put",
    "pe": "put",
}
_SIDE_WORDS = {"bid": "bid", "geld": "bid", "ask": "ask", "offer": "ask", "brief": "ask"}
_FILLER = {"price", "best", "px", "eod", "kurs", "option"}
_SINGLE_PRICES = ("", "mid", "mark", "premium", "settle", "settlement", "last", "last sale", "ltp", "close")
_STRIKES = ("strike", "strike price", "k", "exercise price", "exercise", "strikes", "basispreis", "ausubungspreis")
_EXPIRY = re.compile(r"(expiry|expiration|expire|expires|exp|maturity|verfall|verfallstag|exdate)( date| dt)?")
_TERM = re.compile(r"(days?|dte|months?|years?|t|tau|ttm|term|tenor|time|date|quote date)( to \w+)?")
_TYPES = ("type", "option type", "kind", "right", "call/put", "put/call", "cp flag", "option typ", "cp", "side")
_EXPIRIES_OFFERED = 3


@dataclass(frozen=True)
class Quotes:
    """The options of one kind. A missing bid is 0, and a missing ask is infinite."""

    kind: str
    strike: np.ndarray
    bid: np.ndarray
    ask: np.ndarray

    def where(self, rows: np.ndarray) -> "Quotes":
        return Quotes(self.kind, self.strike[rows], self.bid[rows], self.ask[rows])


class _Pair(NamedTuple):
    """The columns of bids and asks; one column of prices is both. `kind` is "" if their names do not tell."""

    kind: str
    bid: int
    ask: int


def read_quotes(
    table: Table, expiry: Any, kind: str | None, where: Any, notes: list[str]
) -> tuple[list[Quotes], list[str]]:
    """The quotes, and how they were read."""
    check_choice("the type", kind, KINDS)
    whole, table = len(table), filtered(_with_roots(table), where, notes)
    table, expires = _of_one_expiry(table, expiry, where, notes)
    symbols, pairs = contracts_in(table), _pairs(table)
    strike, source = _strikes(table, symbols)
    found, used = [], []
    for position, pair in enumerate(pairs):
        kinds = _kinds(table, pair, position, pairs, symbols, strike, kind, notes)
        for own in KINDS if kind is None else [kind]:
            if (kinds == own).any():
                _refuse_mixed(table, strike, kinds == own, where)
                found.append(_quotes(table, own, strike, pair, kinds == own, notes))
                used.append(f"{own}s from {table._listed(dict.fromkeys(pair[1:]))}")
    if not (found := sorted((quotes for quotes in found if len(quotes.strike)), key=lambda quotes: quotes.kind)):
        raise table._error(
            f"there are no quotes{f' for {kind}s' * bool(kind and pairs)}. Name the columns call_bid, call_ask, "
            f"put_bid and put_ask; or bid, ask and type. The columns are {listed(table.names)}."
        )
    strikes = np.concatenate([quotes.strike for quotes in found])
    return found, [
        f"{table._source}: {counted(whole, 'row')}; strikes from {source}, {', '.join(used)}.",
        f"{' and '.join(counted(len(quotes.strike), quotes.kind) for quotes in found)}, with strikes from "
        f"{strikes.min():g} to {strikes.max():g}{f', that expire on {expires}' * bool(expires)}.",
    ]


def _plain(name: str) -> str:
    return " ".join(words_of(name))


def _with_roots(table: Table) -> Table:
    """With a column `root` from the symbols, for `--where`: SPX and SPXW settle at different hours of one day."""
    symbols = contracts_in(table)
    if not symbols or table._find("root") is not None or len(set(symbols[0].root) - {""}) < 2:
        return table
    names = ["" if k in table._unnamed else name for k, name in enumerate(table.names)]
    cells = [*table._columns, TextCells(symbols[0].root.tolist())]
    more = Table(table._source, [*names, "root"], cells, table._rows, table.notes, table._delimiter)
    more._decimal, more._date_order = table._decimal, table._date_order
    return more


def _of_one_expiry(table: Table, expiry: Any, where: Any, notes: list[str]) -> tuple[Table, str]:
    columns = [k for k, name in enumerate(table.names) if _EXPIRY.fullmatch(_plain(name))]
    symbols, wanted = contracts_in(table), None if expiry is None else cell_text(expiry).strip()
    if symbols and not np.isnan(symbols[0].expiry).any():
        days, codes = np.unique(symbols[0].expiry, return_inverse=True)
        labels = [dates.written(day) for day in days]
    elif columns:
        labels, codes = table._columns[columns[0]].days
        found = dates.read_dates(labels, table._date_order)
        if table._kind(columns[0]) == "number":
            found = dates.Dates(np.full(len(labels), np.nan))
        days = found.days if found.question is None else np.full(len(labels), np.nan)
        labels = [label if np.isnan(day) else dates.written(day) for label, day in zip(labels, days)]
    else:
        notes += [f"The table names no expiry, so all of its quotes were taken to expire on {wanted}."] * bool(wanted)
        return table, ""
    choices = sorted(set(labels))
    if wanted is None and len(choices) == 1:
        return table, choices[0]
    matching = np.array([label in _spellings(wanted, table._date_order) for label in labels])
    if columns and wanted is not None:
        written, own = table._columns[columns[0]].days
        rows = np.flatnonzero(np.array([label == wanted for label in written])[own])
        matching = np.isin(np.arange(len(labels)), codes[rows]) if len(rows) else matching
    if len({labels[k] for k in np.flatnonzero(matching)}) != 1:
        problem = (
            "the quotes must share one expiry"
            if wanted is None
            else f"no quotes, or several, fit the expiry {shorten(wanted, 30)!r}"
        )
        ways = [
            Reading(f"Those of {label}", _first_root(table, np.array(labels)[codes] == label, label, where))
            for label in choices[:_EXPIRIES_OFFERED]
        ]
        shown = ", ".join(choices[:60]) + " ..." * (len(choices) > 60)
        raise table._question(f"{problem}. Choose one of {len(choices)} with --expiry: {shown}.", ways)
    notes += [f"Left out {counted(int((~matching[codes]).sum()), 'row')} of other expiries."] * (not matching.all())
    return table._take(np.flatnonzero(matching[codes])), labels[int(np.argmax(matching))]


def _first_root(table: Table, rows: np.ndarray, expiry: str, where: Any) -> dict[str, Any]:
    """The options for an expiry, with the first root if it has several."""
    column = table._find("root")
    roots = [] if column is None else list(dict.fromkeys(table._columns[column].texts(np.flatnonzero(rows))))
    return {"expiry": expiry} | (as_options(table, where, {"root": roots[0]}) if len(roots) > 1 else {})


def _spellings(wanted: str | None, order: str | None) -> set[str]:
    """The text itself, and the days that it may mean."""
    if wanted is None:
        return set()
    text = f"{wanted[:4]}-{wanted[4:6]}-{wanted[6:]}" if wanted.isdigit() and len(wanted) == 8 else wanted
    days = [dates.read_dates([text], own).days[0] for own in ([order] if order else dates.ORDERS)]
    written = [dates.written(day) for day in days if not np.isnan(day)]
    return {wanted, *written, *(day.replace("-", "") for day in written)}


def _strikes(table: Table, symbols: list[Contracts]) -> tuple[np.ndarray, str]:
    column = next((k for name in _STRIKES for k, own in enumerate(table.names) if _plain(own) == name), None)
    if column is None and symbols:
        column, strike = symbols[0].column, symbols[0].strike
    else:
        column = table._index("strike") if column is None else column
        strike = table._numbers(column)
        for other in (
            k for k, own in enumerate(table.names) if k > column and _plain(own) == _plain(table.names[column])
        ):
            if not np.array_equal(table._numbers(other), strike):
                raise table._error(
                    f"columns {column + 1} and {other + 1} hold different strikes; give one row a strike"
                )
    if not (strike >= 0).all():
        raise table._error(f"{table._place(column, int(np.argmin(strike >= 0)))}: the strike is empty or negative")
    return strike, repr(table.names[column])


def _pairs(table: Table) -> list[_Pair]:
    """Bids and asks, in order from the left; or failing those, the likeliest single prices."""
    sides: dict[tuple[str, str], list[int]] = {}
    for column, name in enumerate(table.names):
        words = [word for word in words_of(name) if not word.isdigit()]  # pandas calls a second Bid "Bid.1"
        kind = next((_KIND_WORDS[word] for word in words if word in _KIND_WORDS), "")
        rest = " ".join(
            _SIDE_WORDS.get(word, word) for word in words if word not in _KIND_WORDS and word not in _FILLER
        )
        if words and (table._kind(column) != "text" or rest in ("bid", "ask")) and words != ["option"]:
            sides.setdefault((kind, rest), []).append(column)
    pairs: list[_Pair] = []
    for kind in (*KINDS, ""):
        bids, asks = sides.get((kind, "bid"), []), sides.get((kind, "ask"), [])
        if len(bids) != len(asks):
            lacking = f"{kind}_{'ask' if len(asks) < len(bids) else 'bid'}".lstrip("_")
            raise table._error(f"there is no column {lacking!r} beside {table._listed(bids + asks)}")
        if not bids and (kind or not pairs):
            bids = asks = next((sides[kind, word] for word in _SINGLE_PRICES if (kind, word) in sides), [])
        if kind or not pairs:
            pairs += [_Pair(kind, bid, ask) for bid, ask in zip(bids, asks)]
    if len(pairs) > 2 or (len(pairs) == 2 and pairs[0].kind == pairs[1].kind != ""):
        raise table._error(f"there are too many columns of prices: {table._listed(pair.bid for pair in pairs)}")
    return pairs


def _kinds(
    table: Table,
    pair: _Pair,
    position: int,
    pairs: list[_Pair],
    symbols: list[Contracts],
    strike: np.ndarray,
    given: str | None,
    notes: list[str],
) -> np.ndarray:
    """Each row's kind: from the columns' names, the symbols, a column of types, the option, or the prices."""
    if pair.kind:
        return np.full(len(table), pair.kind)
    if len(symbols) >= len(pairs):
        own = symbols[position]
        if (unknown := (own.kind == "") & table._columns[own.column].filled()).any():
            row = int(np.argmax(unknown))
            raise table._error(
                f"{table._place(own.column, row)}: {shorten(table._columns[own.column].text(row), 40)!r} "
                "is no contract's symbol"
            )
        return own.kind
    if len(pairs) == 1 and (column := _type_column(table)) is not None:
        labels, codes = table._labels(column)
        kinds = np.array([_KIND_WORDS.get(label.lower(), "") for label in labels])[codes]
        if (kinds == "").any():
            row = int(np.argmax(kinds == ""))
            raise table._error(f"{table._place(column, row)}: {labels[codes[row]][:40]!r} is neither call nor put")
        return kinds
    if len(pairs) == 1 and given is not None:
        return np.full(len(table), given)
    slopes = [_slope(table, own, strike) for own in pairs]
    if len(pairs) == 2:
        if slopes[0] * slopes[1] >= 0:
            raise table._error(
                "it is not clear which side holds the calls; name the columns call_bid, put_bid and so on"
            )
        return np.full(len(table), KINDS[slopes[position] > 0])
    if slopes[0] > 0:
        ways = [Reading(f"They are {kind}s", {"type": kind}) for kind in KINDS[::-1]]
        raise table._question("nothing says whether these are calls or puts, and prices rise with the strike.", ways)
    notes.append("The table has no column `type`, so every quote was taken to be for a call; see --type.")
    return np.full(len(table), "call")


def _type_column(table: Table) -> int | None:
    texts = table._of_kind("text")
    fitting = [k for k in texts if all(text.lower() in _KIND_WORDS for text in table._columns[k].sample())]
    return fitting[0] if fitting else table._find(*_TYPES)


def _slope(table: Table, pair: _Pair, strike: np.ndarray) -> int:
    """-1 if the prices mostly fall as the strike rises, as those of calls do; 1 if they rise; else 0."""
    prices = np.fmax(numbers_of(table, pair.bid), numbers_of(table, pair.ask))[np.argsort(strike, kind="stable")]
    return int(np.sign(np.sign(np.diff(prices[prices > 0])).sum()))


def _refuse_mixed(table: Table, strike: np.ndarray, rows: np.ndarray, where: Any) -> None:
    """Ask if the quotes are of several days or underlyings, which cannot be traded against each other."""
    strikes = np.unique(strike[rows], return_inverse=True)[1]
    for column in table._of_kind("text", "date", "number"):
        name = table.names[column]
        if table._kind(column) == "number" and not _TERM.fullmatch(_plain(name)):
            continue
        telling = _plain(name) in ("root", "underlying", "underlying symbol", "ticker", "symbol", "quote date", "date")
        labels, codes = table._labels(column)
        codes = codes[rows]
        separates = not all_distinct(strikes) and all_distinct(paired(strikes, codes))
        if 1 < len(set(codes.tolist())) <= len(codes) / 2 and (
            telling or (separates and table._kind(column) != "text")
        ):
            own = [labels[k] for k in dict.fromkeys(codes.tolist())]
            ways = [
                Reading(f"Only {label!r}", as_options(table, where, {name: label})) for label in own[:_EXPIRIES_OFFERED]
            ]
            raise table._question(
                f"the quotes must be for one underlying, day and expiry, but {name!r} has {listed(own)}.", ways
            )


def _quotes(table: Table, kind: str, strike: np.ndarray, pair: _Pair, rows: np.ndarray, notes: list[str]) -> Quotes:
    bid, ask = numbers_of(table, pair.bid), numbers_of(table, pair.ask)
    if pair.bid != pair.ask or "last" in _plain(table.names[pair.ask]):
        ask = np.where(ask == 0, np.nan, ask)  # exchanges write 0 where nothing is offered
    for column, wrong, why in (
        (pair.bid, bid < 0, "a price cannot be negative"),
        (pair.ask, ask < 0, "a price cannot be negative"),
        (pair.ask, ask < bid, "the ask is below the bid; leave the cell empty if there is no ask"),
    ):
        if (wrong & rows).any():
            raise table._error(f"{table._place(column, int(np.argmax(wrong & rows)))}: {why}")
    if empty := sum(int(np.isnan(side[rows]).sum()) for side in dict(zip(pair[1:], (bid, ask))).values()):
        notes.append(
            f"Left out {counted(empty, 'empty cell')} among the {kind}s (an ask of 0 counts as one): "
            "no trade is possible on that side."
        )
    quotes = Quotes(kind, strike, np.nan_to_num(bid), np.where(np.isnan(ask), np.inf, ask))
    return quotes.where(rows & ((quotes.bid > 0) | np.isfinite(quotes.ask)))
