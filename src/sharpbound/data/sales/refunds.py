"""Refunds and cancelled orders that have a positive quantity, and are known by a mark in another column.

A refund is a row of its own, and takes its quantity off. An order that was cancelled or refunded is the sale's own
row, and counts as nothing.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sharpbound.data.filters import Filters
from sharpbound.data.sales.entries import Entries
from sharpbound.data.sales.marks import REFUND, UNDONE, plain, states
from sharpbound.data.table import HEAD, Table, counted
from sharpbound.data.vocabulary import fold, is_spelled_out, meaning
from sharpbound.errors import shorten

_DOUBTFUL = re.compile(r"\b(cancel|refund(?!able)|void|return(?!ing|able))|storn|retour|annul|devol|возврат|返品|退货")
_DENIED = re.compile(r"\b(no|not|non|never)\b")
_FARES = {"single", "one way", "oneway"}  # beside these, a return is a ticket
_YES, _NO = {"1", "true", "t", "yes", "y", "x", "ja", "oui", "si", "sim"}, {"", "0", "false", "f", "no", "n"}
_NO |= {"nein", "non", "nao"}
_PREFIXES = ("CN", "CRN", "CM", "C", "GS", "NC", "AV", "RET")
_CREDIT_NOTE, _INITIALS = rf"^({'|'.join(_PREFIXES)})[-_/ #]?[0-9]", "".join({prefix[0] for prefix in _PREFIXES})
_INVOICES = {"INV", "IN", "SI", "SINV", "RE", "RG", "F", "FA", "FAC", "FT", "FV", "NF"}
_DOCUMENT = re.compile(r"invoice|receipt|doc|bill|voucher|transaction|beleg|rechnung|fa[ck]?t+ur|piece|nota")
_TAKINGS = re.compile(r"total|amount|sales|price|revenue|betrag|umsatz|preis|montant|prix|importe|valor|сумма|金[額额]")
_NOT_TAKINGS = re.compile(r"discount|profit|margin|refund|return|adjust|change|diff|growth|balance|rabatt|gewinn")
_MOST_PRICES = 3  # of one product, on average
_AT_A_KNOWN_PRICE = 0.8  # the share of the negative amounts, for a column with an unknown name to hold the takings


class _Mark(NamedTuple):
    """`factor` is what a unit in these rows counts as: -1, 0, or 1 if the mark only earns a warning."""

    rows: np.ndarray
    factor: int
    text: str


def netted(entries: Entries, columns: Sequence[int], kept: np.ndarray, filters: Filters, notes: list[str]) -> Entries:
    """The entries of a long table, with each quantity as the marks in these columns say that it counts."""
    values = entries.values[0]
    sales, signed = kept & (values > 0) & (values < np.inf), values < 0
    marks = [mark for column in columns for mark in _marks(entries, column, column in filters, bool(signed.any()))]
    factors = np.ones(len(values), dtype=np.int8)
    for mark in sorted(marks, key=lambda mark: mark.factor):
        rows = mark.rows & (sales if mark.factor else sales | (kept & np.isnan(values))) & (factors == 1)
        if not rows.any() or (mark.rows & signed).any():  # the quantities of such rows have their own signs
            continue
        count = counted(int(rows.sum()), "row")
        if mark.factor == 1 or (mark.factor < 0 and 2 * rows.sum() > sales.sum()):
            notes.append(
                f"Warning: {count} with {mark.text} counted in full. "
                "A refund needs a negative quantity, and --where keeps only some rows."
            )
            continue
        factors[rows] = mark.factor
        notes.append(f"Read {count} with {mark.text} as {'refunded' if mark.factor else 'no sale'}.")
    if (factors == 1).all():
        return entries
    return replace(entries, values=[np.where(factors == 0, 0, values) * factors])


def _marks(entries: Entries, column: int, chosen: bool, signed: bool) -> Iterator[_Mark]:
    """Orders that `--where` has `chosen` by their state count. In a `signed` table, refunds are negative already."""
    table = entries.table
    name, kind = table.names[column], table._kind(column)
    found = [*_by_name(table, column), *(_by_state(table, column) if kind == "text" else ())]
    yield from (mark for mark in found if mark.factor < 0 or not chosen)
    if signed:
        return
    if _DOCUMENT.search(fold(name)) and meaning(name).kind in ("", "record", "code"):
        cells = table._columns[column]
        if cells.may_hold(_INITIALS) and 0 < 2 * (rows := cells.matching(_CREDIT_NOTE)).sum() < len(rows):
            first = shorten(cells.text(np.argmax(rows)), 30)
            series = {re.sub(r"[\W\d_]", "", text) for text in cells.sample() if not re.match(_CREDIT_NOTE, text)}
            if len(series) == 1:  # among A1, B1 and C1, the letter is a till's or a branch's
                sure = series == {""} or (series <= _INVOICES and first[1].isalpha())
                yield _Mark(rows, -1 if sure else 1, f"a credit note's number such as {first!r} in {name!r}")
    elif kind == "number" and (negative := _negative_takings(entries, column)) is not None:
        yield _Mark(negative, -1, f"a negative amount in {name!r}")


def _by_state(table: Table, column: int) -> Iterator[_Mark]:
    labels = states(table, column)
    words = list(map(plain, labels))
    if _FARES & set(words):
        return
    for position, own in enumerate(words):
        factor = -1 if REFUND.fullmatch(own) else 0 if UNDONE.fullmatch(own) else 1
        if factor < 1 or (_DOUBTFUL.search(own) and not _DENIED.search(own)):
            text = f"{shorten(labels[position], 30)!r} in {table.names[column]!r}"
            yield _Mark(table._labels(column)[1] == position, factor, text)


def _by_name(table: Table, column: int) -> Iterator[_Mark]:
    """A column such as `is_refund`, `voided`, `cancelled at` or `units returned`."""
    name, kind = table.names[column], table._kind(column)
    words = plain(name)
    own_row = words.startswith("is ") and REFUND.fullmatch(words[3:])
    named = own_row or REFUND.fullmatch(words) or UNDONE.fullmatch(words)
    if named and (flags := {fold(label) for label in states(table, column)}) and flags <= _YES | _NO:
        labels, codes = table._labels(column)
        yield _Mark(np.array([fold(label) in _YES for label in labels])[codes], -1 if own_row else 0, f"{name!r} set")
    elif kind == "date" and UNDONE.fullmatch(words):
        labels, codes = table._columns[column].days
        yield _Mark(np.array([any(map(str.isdigit, label)) for label in labels])[codes], 0, f"a date in {name!r}")
    elif kind == "number" and _DOUBTFUL.search(words):  # units that customers brought back, or that were never sold
        yield _Mark(np.abs(table._roughly(column, whole=True)) > 0, 1, f"a number in {name!r}")


def _negative_takings(entries: Entries, column: int) -> np.ndarray | None:
    """The rows with a negative amount, if the column holds what was paid: by its name, or else by its values."""
    table, name = entries.table, fold(entries.table.names[column])
    if _NOT_TAKINGS.search(name) or meaning(name).kind not in ("", "money", "sales", "total", "value"):
        return None
    if not table._columns[column].may_hold("-(\N{MINUS SIGN}"):
        return None
    amounts = table._roughly(column, whole=True)
    if not (negative := amounts < 0).any() or 2 * np.count_nonzero(amounts > 0) < len(amounts):
        return None
    if _TAKINGS.search(name) and is_spelled_out(table.names[column]):
        return negative
    assert entries.products is not None
    paid, repaid = np.flatnonzero(amounts > 0)[:HEAD], np.flatnonzero(negative)[:HEAD]
    for units in (entries.values[0], 1):  # the amount of a row, or the price of a unit
        with np.errstate(all="ignore"):
            prices = np.abs(amounts / units).round(2)
        known = set(zip(entries.products[paid].tolist(), prices[paid].tolist()))
        found = [pair in known for pair in zip(entries.products[repaid].tolist(), prices[repaid].tolist())]
        steady = 2 * len(known) <= len(paid) and len(known) <= _MOST_PRICES * len(set(entries.products[paid].tolist()))
        if steady and np.mean(found) >= _AT_A_KNOWN_PRICE:
            return negative
    return None
