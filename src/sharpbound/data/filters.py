"""`--where COLUMN=VALUE`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sharpbound.data import dates
from sharpbound.data.cells import cell_text, number_in
from sharpbound.data.table import Table, listed, tidy
from sharpbound.errors import ModelError, shorten, suggestion

Filters = dict[int, np.ndarray]


def filters_of(table: Table, where: Any, notes: list[str]) -> Filters:
    """For each column of `where`, the rows that have one of its values.

    `where` is a dictionary from a column to a value or a list of values, or is "COLUMN=VALUE", or a list of those.
    """
    wanted: dict[int, list[str]] = {}
    for name, value in _pairs(table, where):
        wanted.setdefault(table._index(name), []).append(tidy(cell_text(value)))
    filters = {column: _matching(table, column, values) for column, values in wanted.items()}
    if filters:
        rule = " and ".join(f"{table.names[k]!r} is {' or '.join(map(repr, values))}" for k, values in wanted.items())
        if not (count := int(kept_rows(table, filters).sum())):
            raise table._error(f"there is no row where {rule}")
        notes.append(f"Kept the {count:,} of {len(table):,} rows where {rule}.")
    return filters


def kept_rows(table: Table, filters: Filters) -> np.ndarray:
    return np.logical_and.reduce([np.ones(len(table), dtype=bool), *filters.values()])


def filtered(table: Table, where: Any, notes: list[str]) -> Table:
    return table._take(np.flatnonzero(kept_rows(table, filters_of(table, where, notes))))


def as_options(table: Table, where: Any, more: Mapping[str, Any]) -> dict[str, Any]:
    """The option that adds a condition. In Python it replaces `where`, so it repeats what that held."""
    return {"where": [f"{name}={cell_text(value)}" for name, value in _pairs(table, where) + _pairs(table, more)]}


def _pairs(table: Table, where: Any) -> list[tuple[str, Any]]:
    if isinstance(where, Mapping):
        many = list | tuple | set
        return [(name, one) for name, value in where.items() for one in (value if isinstance(value, many) else [value])]
    texts = [] if where is None else where if isinstance(where, list | tuple) else [where]
    pairs = []
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise ModelError(f"--where takes COLUMN=VALUE, such as store=North, not {shorten(repr(text), 40)}")
        cuts = [k for k, sign in enumerate(text) if sign == "="]
        cut = next((k for k in cuts if table._find(tidy(text[:k])) is not None), cuts[0])
        pairs.append((text[:cut], text[cut + 1 :]))
    return pairs


def _matching(table: Table, column: int, values: list[str]) -> np.ndarray:
    """Text matches in any letter case, a number in any spelling, and a date at any time of its day."""
    cells = table._columns[column]
    labels, codes = cells.days if cells.kind == "date" else cells.coded
    folded = np.array([tidy(label).casefold() for label in labels], dtype=object)
    found = np.zeros(len(labels), dtype=bool)
    for value in values:
        own = folded == value.casefold()
        if cells.kind == "date" and dates.is_date(value):
            days = dates.read_dates([*labels, value], table._date_order).days
            own |= days[:-1] == np.floor(days[-1])
        elif cells.kind == "number" and not own.any() and (number := number_in(value, ".")) is not None:
            own = np.array([number in (number_in(label, "."), number_in(label, ",")) for label in labels])
        if not own.any():
            raise table._encoding.question(labels) or table._error(
                f"column {table.names[column]!r} has no {shorten(value, 40)!r}."
                f"{suggestion(value, labels[:2000])} It has {listed(labels)}."
            )
        found |= own
    return found[codes]
