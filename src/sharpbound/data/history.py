"""Each product's past demand, from a table with one column a product or one row a sale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound.data.reading import tidy
from sharpbound.data.table import Table, counted, key, listed
from sharpbound.errors import ModelError

PRODUCT_NAMES = ("product", "product name", "product id", "item", "item id", "sku", "article", "ingredient", "name")
_QUANTITY_NAMES = ("quantity", "qty", "demand", "units", "units sold", "sold", "sales", "count", "amount", "value")
_NOTES = 10


@dataclass(frozen=True)
class Series:
    """One product's demand without its empty cells; or, in `fault`, why it cannot be used."""

    name: str
    values: np.ndarray
    times: np.ndarray  # each value's period, counted from 0
    empty: int = 0
    fault: str = ""


def demand_history(table: Table, chosen: Sequence[str] | None, in_time: bool, notes: list[str]) -> list[Series]:
    """The products of a table. Periods follow the dates only if `in_time`, as dates need not be readable otherwise."""
    product = _product_column(table)
    if product is not None:
        return _long_form(table, product, chosen, in_time, notes)
    times = table._times(notes) if in_time else None
    rows = np.arange(len(table))
    periods = rows if times is None else np.unique(times, return_inverse=True)[1]
    history, empties = [], []
    for column in table._data_columns(chosen, notes):
        name, values = table.names[column], table._converted(column)
        try:
            table._find(name)  # refuses a name that two columns have
            _check_demand(table, column, values, rows)
        except ModelError as error:
            history.append(_faulty(name, error))
            continue
        empties += table._empty_note(column, values)
        history.append(_series(name, values, periods))
    notes += empties[:_NOTES]
    if len(empties) > _NOTES:
        notes.append(
            f"In all, {sum(s.empty for s in history):,} empty cells of {len(empties):,} products were left out."
        )
    return history


def _faulty(name: str, reason: object, empty: int = 0) -> Series:
    return Series(name, np.empty(0), np.empty(0, dtype=int), empty, str(reason))


def _series(name: str, values: np.ndarray, periods: np.ndarray) -> Series:
    known = ~np.isnan(values)
    if known.all():
        return Series(name, values, periods)
    if not known.any():
        return _faulty(name, f"every cell of {name!r} is empty", len(values))
    return Series(name, values[known], periods[known], int((~known).sum()))


def _check_demand(table: Table, column: int, values: np.ndarray, rows: np.ndarray) -> None:
    if np.isinf(values).any():
        raise table._not_numbers(column, rows[np.isinf(values)])
    for wrong, why in ((values < 0, "cannot be negative"), (values > 1e30, "is too large")):
        if wrong.any():
            at = int(np.argmax(wrong))
            raise table._error(f"{table._place(column, rows[at])}: the demand {values[at]:g} {why}")


def _product_column(table: Table) -> int | None:
    """The column that names the products, if the table is in long form."""
    named = table._find(*PRODUCT_NAMES)
    others = [column for column, role in enumerate(table._roles) if role == "data" and column != named]
    if named is not None and others and (table._roles[named] == "text" or table._find(*_QUANTITY_NAMES) is not None):
        return named
    texts = [column for column, role in enumerate(table._roles) if role == "text"]
    time = table._time_column()
    if len(texts) == 1 and len(others) == 1 and time is not None and len(table._labels(time)[0]) < len(table):
        return texts[0]
    return None


def _quantity_column(table: Table, product: int, chosen: Sequence[str] | None) -> int:
    columns = table._data_columns(chosen, [])
    columns = [column for column in columns if column != product]
    named = None if chosen else table._find(*_QUANTITY_NAMES)
    if named is None and len(columns) != 1:
        raise table._error(
            f"column {table.names[product]!r} names the products, so one other column must hold the quantities. "
            f"Choose one of {listed([table.names[column] for column in columns])} with --column. "
            "A table with one row a product must be transposed."
        )
    return columns[0] if named is None else named


def _long_form(
    table: Table, product: int, chosen: Sequence[str] | None, in_time: bool, notes: list[str]
) -> list[Series]:
    quantity, time = _quantity_column(table, product, chosen), table._time_column()
    labels, codes = table._labels(product)
    spellings: dict[str, str] = {}
    position = {label: spellings.setdefault(tidy(label).casefold(), tidy(label)) for label in labels}
    names = {name: index for index, name in enumerate(spellings.values())}
    codes = np.array([names[position[label]] for label in labels])[codes]
    if "" in names:
        raise table._error(f"{table._place(product, int(np.argmax(codes == names[''])))} names no product")
    notes.append(f"Read in long form: products from {table.names[product]!r}, demand from {table.names[quantity]!r}.")

    values = table._converted(quantity)
    notes += table._empty_note(quantity, values)
    periods = _periods(table, time, in_time, notes)
    order = np.argsort(codes, kind="stable")
    history, merged, absent = [], 0, 0
    span = 0 if periods is None else int(periods.max()) + 1
    for name, rows in zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1])):
        own = values[rows]
        try:
            _check_demand(table, quantity, own, rows)
        except ModelError as error:
            history.append(_faulty(name, error))
            continue
        if periods is None:
            history.append(_series(name, own, rows))
            continue
        when, slots = np.unique(periods[rows], return_inverse=True)
        merged, absent = merged + len(rows) - len(when), absent + span - len(when)
        history.append(_series(name, np.bincount(slots, own), when))
    if merged:
        notes.append(f"Added {counted(merged, 'row')} to an earlier one with the same date and product.")
    if absent:
        notes.append(f"Left out, not read as zero: {counted(absent, 'pair')} of a date and a product with no row.")
    return history


def _periods(table: Table, time: int | None, in_time: bool, notes: list[str]) -> np.ndarray | None:
    """Each row's period. Rows share one if they agree in their date, or in every column such as `year` and `week`."""
    times = table._times(notes) if in_time else None
    if times is not None:
        return np.unique(times, return_inverse=True)[1]
    if time is None:
        return None
    dated = table._kind(time) == "date" or key(table.names[time]) == "date"
    if not dated and table._kind(time) != "number":  # days of the week, say, which come round again
        return None
    columns = [time] if dated else [column for column, role in enumerate(table._roles) if role == "time"]
    periods = np.zeros(len(table), dtype=np.intp)
    for column in columns:
        labels, codes = table._labels(column)
        if "" in labels:
            raise table._error(f"{table._place(column, int(np.argmax(codes == labels.index(''))))} is empty")
        _, first, slots = np.unique(periods * len(labels) + codes, return_index=True, return_inverse=True)
        periods = first.argsort().argsort()[slots]
    return periods
