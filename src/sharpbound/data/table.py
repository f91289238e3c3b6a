"""A table with named columns, whose cells become numbers or dates only when they are asked for."""

import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from sharpbound.data import dates
from sharpbound.data.cells import TEXT, common_kind, decimal_evidence, marked, number_in, to_numbers
from sharpbound.data.layout import SUMMARY
from sharpbound.errors import ModelError, located, shorten, suggestion

_TIME_NAMES = {"date", "datum", "fecha", "timestamp", "datetime", "time", "day", "period", "week", "month", "year"}
_CALENDAR_PARTS = {"time", "day", "period", "week", "month", "year"}  # these may start again, so they give no order
_COUNTER_NAMES = {"rownames", "row", "rownumber", "rowid", "index", "id", "no", "nr", "#", "obs", "unnamed:0"}


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation between words."""
    return re.sub(r"[\s_.-]+", "", name).casefold()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 6:,} more" if len(names) > 6 else ""
    return ", ".join(repr(shorten(name, 40)) for name in names[:6]) + more


class Table:
    """Named columns of cells, as `read_table` returns them.

    Attributes
    ----------
    names
        The names of the columns.
    notes
        What was assumed or left out in reading.

    `table[name]` is a column as floats, with NaN for an empty cell. Names match in any letter case.
    """

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        columns: Sequence[np.ndarray],
        rows: np.ndarray,
        notes: Iterable[str] = (),
        marks: tuple[str | None, str | None] = (None, None),
        date_order: str | None = None,
    ) -> None:
        self.names = [name or f"column {k + 1}" for k, name in enumerate(names)]
        self.notes = list(notes)
        self._source, self._columns, self._rows = source, list(columns), rows
        self._unnamed = {k for k, name in enumerate(names) if not name}
        self._decimal, self._delimiter = marks
        self._date_order = date_order

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Table: {counted(len(self), 'row')} of {listed(self.names)}>"

    def __getitem__(self, name: str) -> np.ndarray:
        return self._numbers(self._index(name))

    def _error(self, message: str) -> ModelError:
        return ModelError(f"{self._source}: {message}")

    def _place(self, column: int, row: int) -> str:
        return f"row {self._rows[row]}, column {shorten(self.names[column], 40)!r}"

    @functools.cached_property
    def _by_key(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            found.setdefault(key(name), []).append(index)
        return found

    def _find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has."""
        for name in names:
            matches = self._by_key.get(key(name), [])
            matches = [index for index in matches if self.names[index] == name] or matches
            if len(matches) > 1:
                raise self._error(f"columns {matches[0] + 1} and {matches[1] + 1} are both named {name!r}")
            if matches:
                return matches[0]
        return None

    def _index(self, name: str) -> int:
        if (index := self._find(name := str(name))) is None:
            hint = suggestion(name, self.names)
            raise self._error(f"there is no column {shorten(name, 40)!r}.{hint} The columns are {listed(self.names)}.")
        return index

    def _kind(self, column: int) -> str:
        """One of "empty", "number", "date" and "text"."""
        cells = self._columns[column]
        if cells.dtype.kind == "f":
            return "number"
        some = cells[:: len(cells) // 12 + 1].tolist()
        if all(cell.replace(".", "", 1).isdecimal() for cell in some):
            return "number"
        filled = np.flatnonzero(cells != "")
        return common_kind(cells[filled[:: len(filled) // 100 + 1]].tolist())

    def _labels(self, column: int) -> tuple[list[str], np.ndarray]:
        """The distinct cells of a column in order of appearance, and each row's position among them."""
        cells = self._columns[column]
        known: dict[str, int] = {}
        codes = np.empty(len(cells), dtype=np.intp)
        for start in range(0, len(cells), 65536):
            part = cells[start : start + 65536]
            texts = (part.astype(TEXT) if part.dtype.kind == "f" else part).tolist()
            codes[start : start + 65536] = [known.setdefault(text, len(known)) for text in texts]
        if cells.dtype.kind == "f":
            return [text.removesuffix(".0").replace("nan", "") for text in known], codes
        return list(known), codes

    def _numbers(self, column: int) -> np.ndarray:
        values = self._converted(column)
        if (bad := np.isinf(values)).any():
            raise self._not_numbers(column, np.flatnonzero(bad))
        return values

    def _converted(self, column: int) -> np.ndarray:
        """A column as floats: NaN where a cell is empty, and infinity where it is not a number."""
        cells = self._columns[column]
        if cells.dtype.kind == "f" or np.strings.isdecimal(cells).all():
            return cells.astype(float)
        return to_numbers(cells, self._decimal or self._decimal_of(column))

    def _not_numbers(self, column: int, rows: np.ndarray) -> ModelError:
        text = shorten(str(self._columns[column][rows[0]]), 40)
        marks = [mark for mark in ".," if number_in(text, mark) is not None]
        why = f" with the decimal mark {'.' if marks == [','] else ','!r} (see --decimal)" if marks else ""
        more = f" ({len(rows):,} such cells in all)" if len(rows) > 1 else ""
        return self._error(f"{self._place(column, rows[0])}: {text!r} is not a number{why}{more}")

    def _decimal_of(self, column: int) -> str:
        """The column's own evidence decides, then that of the other columns, then the delimiter."""
        cells = self._columns[column]
        if found := decimal_evidence(cells[:4].tolist()):
            return found
        rows = np.flatnonzero(marked(cells))
        if found := decimal_evidence(cells[rows]):
            return found
        row = next((int(row) for row in rows if number_in(cells[row], ".") != number_in(cells[row], ",")), None)
        if row is None or self._table_decimal:
            return "." if row is None else str(self._table_decimal)
        if self._delimiter == "," or (self._delimiter == "" and "," not in cells[row]):
            return "."
        raise self._error(
            f"{self._place(column, row)}: {cells[row]!r} may be {number_in(cells[row], '.'):g} or "
            f"{number_in(cells[row], ','):g}. Name the decimal mark with --decimal point or --decimal comma."
        )

    @functools.cached_property
    def _table_decimal(self) -> str | None:
        texts = (cells[:2000] for cells in self._columns if cells.dtype.kind != "f")
        found = {decimal_evidence(cells[marked(cells)].tolist()) for cells in texts} - {None}
        return found.pop() if len(found) == 1 else None

    def _empty_note(self, column: int, values: np.ndarray) -> list[str]:
        """A sentence that counts the empty cells of a column, if it has any."""
        if not (empty := np.isnan(values)).any():
            return []
        rows = np.flatnonzero(empty)
        cell = self._columns[column][rows[0]]
        spelled = f" ({cell!r})" if isinstance(cell, str) and cell else ""
        first = f"{'in' if len(rows) == 1 else 'the first in'} {self._place(column, rows[0])}{spelled}"
        return [f"Left out {counted(len(rows), 'empty cell')}, {first}."]

    @functools.cached_property
    def _roles(self) -> list[str]:
        """For each column: "time", "counter", "text", "total" or "data"."""
        roles = []
        for column, name in enumerate(map(key, self.names)):
            kind = self._kind(column)
            if kind == "date" or (name in _TIME_NAMES and len(self.names) > 1):
                roles.append("time")
            elif kind == "text":
                roles.append("text")
            else:
                roles.append("counter" if len(self.names) > 1 and self._counts_rows(column, name) else "data")
        totals = [k for k, name in enumerate(self.names) if roles[k] == "data" and SUMMARY.fullmatch(name)]
        beside_parts = roles.count("data") - len(totals) > 1
        return ["total" if beside_parts and column in totals else role for column, role in enumerate(roles)]

    def _counts_rows(self, column: int, name: str) -> bool:
        named = name in _COUNTER_NAMES or (self._unnamed == {0} and column == 0)
        if not named and (column or (len(self) < 25 and name not in ("n", "t", "i", "number"))):
            return False
        cells = self._columns[column]
        values = cells if cells.dtype.kind == "f" else to_numbers(cells, ".")
        if named:
            return not (values != np.floor(values))[np.isfinite(values)].any()
        return bool(values[0] in (0, 1) and (values == values[0] + np.arange(len(values))).all())

    def _data_columns(self, chosen: Sequence[str] | None, notes: list[str]) -> list[int]:
        """The chosen columns, or else all but dates, row numbers, text and totals."""
        if chosen:
            return list(dict.fromkeys(map(self._index, [chosen] if isinstance(chosen, str) else chosen)))
        columns = [column for column, role in enumerate(self._roles) if role == "data"]
        if not columns:
            raise self._error(
                f"no column holds numbers; see --delimiter and --header-row. The columns are {listed(self.names)}."
            )
        for role, what in (("counter", "row numbers"), ("text", "text"), ("total", "totals")):
            if names := [name for name, found in zip(self.names, self._roles) if found == role]:
                notes.append(f"Left out as {what}: {listed(names)}.")
        return columns

    def _time_column(self) -> int | None:
        """The column of dates, or failing that one with a name such as `week`."""
        columns = [column for column, role in enumerate(self._roles) if role == "time"]
        return min(
            columns, key=lambda k: (self._kind(k) != "date", key(self.names[k]) in _CALENDAR_PARTS), default=None
        )

    def _times(self, notes: list[str]) -> np.ndarray | None:
        """A number for each row that sorts as its date does; None if the rows have no dates."""
        column = self._time_column()
        if column is not None and self._kind(column) == "date":
            texts, codes = self._labels(column)
            with located(f"{self._source}: column {self.names[column]!r}"):
                values = dates.times(texts, self._date_order)[codes]
        elif column is not None and self._kind(column) == "number" and key(self.names[column]) not in _CALENDAR_PARTS:
            values = self._numbers(column)
        else:
            notes.append("The rows have no dates, and were taken to run from the oldest to the newest.")
            return None
        if np.isnan(values).any():
            row = int(np.argmax(np.isnan(values)))
            text = shorten(str(self._columns[column][row]), 40)
            raise self._error(f"{self._place(column, row)}: {text!r} is not a date")
        return values
