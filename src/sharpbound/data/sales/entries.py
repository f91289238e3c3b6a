"""The cells of a table of sales as one list of entries, whatever its layout."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbound.data import dates, timeline
from sharpbound.data.layout import SUMMARY
from sharpbound.data.names import filled_down, names_in
from sharpbound.data.roles import period_stem
from sharpbound.data.sales.columns import Columns
from sharpbound.data.table import Table, counted
from sharpbound.data.timeline import Timeline
from sharpbound.data.vocabulary import words_of


@dataclass(frozen=True)
class Entries:
    """An entry is a row; or, with one row a product, a cell. Each array of `values` has a quantity for each entry.

    A wide table has an array for each of the `names` and no `products`. The others have a single array, and
    `products` has each entry's position among the names, or -1 for an entry that names none.
    """

    table: Table
    found: Columns
    time: Timeline
    names: list[str]
    products: np.ndarray | None
    values: list[np.ndarray]

    def spread(self, of_rows: np.ndarray) -> np.ndarray:
        """An array with a value for each row, as one with a value for each entry."""
        return np.tile(of_rows, len(self.found.values)) if self.found.layout == "rows" else of_rows

    def cell(self, array: int, entry: int) -> tuple[int, int]:
        """The column and the row of a quantity."""
        column, row = divmod(entry, len(self.table))
        return self.found.values[array + column], row


def entries_of(table: Table, found: Columns, notes: list[str]) -> Entries:
    values = [table._converted(column) for column in found.values] or [np.ones(len(table))]
    time = _time_of_cells(table, found.values) if found.layout == "rows" else _time_of_rows(table, found.time, notes)
    if found.layout == "wide":
        return Entries(table, found, time, [table.names[column] for column in found.values], None, values)
    if found.product is None:
        names, codes = [table.names[found.values[0]] if found.values else "rows"], np.zeros(len(table), dtype=np.intp)
    else:
        names, codes = labels_of(table, found.product, notes)
        codes = _without_unnamed(table, found.product, names, codes, notes)
    if found.layout == "rows":
        return Entries(table, found, time, names, np.tile(codes, len(values)), [np.concatenate(values)])
    return Entries(table, found, time, names, codes, values)


def labels_of(table: Table, column: int, notes: list[str]) -> tuple[list[str], np.ndarray]:
    names, codes = names_in(table, column, notes)
    if "" in names and (rows := filled_down(codes, codes == names.index(""))) is not None:
        notes.append(f"A blank cell of {table.names[column]!r} was read as the cell above it.")
        codes = codes[rows]
    return names, codes


def _without_unnamed(table: Table, column: int, names: list[str], codes: np.ndarray, notes: list[str]) -> np.ndarray:
    for position, name in enumerate(names):
        if (not name or (SUMMARY.fullmatch(name) and len(names) > 1)) and (
            rows := np.flatnonzero(codes == position)
        ).size:
            what = f"called {name!r}" if name else "without a product"
            notes.append(f"Left out {counted(len(rows), 'row')} {what}, first {table._place(column, rows[0])}.")
            codes = np.where(codes == position, -1, codes)
    return codes


def _time_of_rows(table: Table, time: Timeline | None, notes: list[str]) -> Timeline:
    if time is None:
        return timeline.of_rows(len(table))
    if len(time.columns) == 1 and np.isnan(time.times).any():
        blank = ~table._columns[time.columns[0]].filled()
        if (rows := filled_down(table._labels(time.columns[0])[1], blank)) is not None:
            notes.append(f"A blank cell of {table.names[time.columns[0]]!r} was read as the cell above it.")
            return replace(time, codes=time.codes[rows])
    return time


def _time_of_cells(table: Table, columns: list[int]) -> Timeline:
    """The periods are the names of the columns."""
    names, codes = [table.names[column] for column in columns], np.repeat(np.arange(len(columns)), len(table))
    found = dates.read_dates(names, table._date_order)
    if all(map(str.isdecimal, names)) and (days := dates.numbered_dates(np.array(names, dtype=float))) is not None:
        found = dates.Dates(days)
    if np.isnan(found.days).any():
        found = dates.Dates(dates.from_parts(*np.array(list(map(_first_of_month, names))).T))
    if np.isnan(found.days).any():
        return Timeline(np.arange(len(names), dtype=float), codes, False, labels=names)
    return Timeline(found.days, codes, True, question=found.question, in_order=found.in_order)


def _first_of_month(name: str) -> tuple[float, float, float]:
    """The year, the month and 1, from a month's name that stood under its year; NaN from any other."""
    words = words_of(name)
    years = [float(word) for word in words if word.isdecimal() and len(word) == 4]
    months = [month for word in words if word.isalpha() and (month := dates.month_number(word))]
    return (
        (years[0], months[0], 1) if len(years) == len(months) == 1 and period_stem(name) == "month" else (np.nan,) * 3
    )
