"""A table with named columns, whose cells become numbers or dates only when they are asked for."""

import copy
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sharpbound.data.cells import ERRORS, decimal_evidence, number_in
from sharpbound.data.columns import Cells, Coded
from sharpbound.data.encodings import Encoding
from sharpbound.data.questions import Reading, Unsettled
from sharpbound.errors import ModelError, shorten, suggestion

HEAD = 5000  # rows that are enough to judge a column by
LARGEST = 1e30  # of a quantity or a return, so that its powers stay finite
_EVIDENCE_CELLS = 2000


def tidy(name: Any) -> str:
    """A name with single spaces, and its accents in one spelling."""
    return unicodedata.normalize("NFC", " ".join(str(name).replace("\u200b", "").split()))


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
        columns: Sequence[Cells],
        rows: np.ndarray,
        notes: Iterable[str] = (),
        delimiter: str | None = None,
    ) -> None:
        self.names = [name or f"column {k + 1}" for k, name in enumerate(names)]
        self.notes = list(notes)
        self._source, self._columns, self._rows, self._delimiter = source, list(columns), rows, delimiter
        self._unnamed = {k for k, name in enumerate(names) if not name}
        self._decimal: str | None = None
        self._date_order: str | None = None
        self._encoding = Encoding("utf-8")
        self._judged: dict[int, np.ndarray] = {}
        self._bare = False  # an array, whose every column is data
        self._tables: list[tuple[int, str]] = []  # the header row and title of each, if the file has several
        self._stacked: Callable[[], tuple[list[str], list[Cells], np.ndarray]] | None = None  # see `reshaping`

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Table: {counted(len(self), 'row')} of {listed(self.names)}>"

    def __getitem__(self, name: str) -> np.ndarray:
        return self._numbers(self._index(name)).copy()

    def _error(self, message: str) -> ModelError:
        return ModelError(f"{self._source}: {message}")

    def _question(self, reason: str, readings: Sequence[Reading]) -> Unsettled:
        return Unsettled(f"{self._source}: {reason}", readings)

    def _listed(self, columns: Iterable[int]) -> str:
        return listed([self.names[column] for column in columns])

    def _take(self, rows: np.ndarray) -> "Table":
        """The same table with only these rows."""
        if len(rows) == len(self):
            return self
        part = copy.copy(self)
        vars(part).pop("_head", None)
        part._judged, part._stacked = {}, None
        part._columns, part._rows = [cells.take(rows) for cells in self._columns], self._rows[rows]
        return part

    def _with(self, names: Sequence[str], columns: Sequence[Cells], rows: np.ndarray) -> "Table":
        """Other cells from the same source, which are read in the same way."""
        other = Table(self._source, names, columns, rows, self.notes, self._delimiter)
        other._decimal, other._date_order, other._encoding = self._decimal, self._date_order, self._encoding
        return other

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
        if (index := self._find(name := tidy(name))) is None:
            hint = suggestion(name, self.names)
            raise self._error(f"there is no column {shorten(name, 40)!r}.{hint} The columns are {listed(self.names)}.")
        return index

    def _kind(self, column: int) -> str:
        """One of "empty", "number", "date" and "text"."""
        return self._columns[column].kind

    def _of_kind(self, *kinds: str) -> list[int]:
        return [column for column, cells in enumerate(self._columns) if cells.kind in kinds]

    def _labels(self, column: int) -> Coded:
        """The distinct cells of a column in order of appearance, and each row's position among them."""
        return self._columns[column].coded

    def _numbers(self, column: int) -> np.ndarray:
        values = self._converted(column)
        if (bad := np.isinf(values)).any():
            raise self._not_numbers(column, np.flatnonzero(bad))
        return values

    def _converted(self, column: int) -> np.ndarray:
        """A column as floats: NaN where a cell is empty, and infinity where it is not a number."""
        return self._columns[column].numbers(self._decimal or self._decimal_of(column))

    def _roughly(self, column: int, whole: bool = False) -> np.ndarray:
        """Numbers to judge a column by, from its first rows: NaN for all else, and no question about the mark."""
        if not whole and len(self) > HEAD:
            return self._head._roughly(column)
        if column not in self._judged:
            try:
                values = self._converted(column)
            except Unsettled:
                values = self._columns[column].numbers(",")
            self._judged[column] = np.where(bad, np.nan, values) if (bad := np.abs(values) > LARGEST).any() else values
        return self._judged[column]

    @functools.cached_property
    def _head(self) -> "Table":
        return self._take(np.arange(HEAD))

    def _not_numbers(self, column: int, rows: np.ndarray) -> ModelError:
        text = shorten(self._columns[column].text(rows[0]), 40)
        marks = [mark for mark in ".," if number_in(text, mark) is not None]
        why = f" with the decimal mark {'.' if marks == [','] else ','!r} (see --decimal)" if marks else ""
        more = f" ({len(rows):,} such cells in all)" if len(rows) > 1 else ""
        return self._error(f"{self._place(column, rows[0])}: {text!r} is not a number{why}{more}")

    def _decimal_of(self, column: int) -> str:
        """The column's own evidence decides, then that of the other columns, then the delimiter."""
        cells = self._columns[column]
        if not cells.is_text or not len(rows := cells.marked(_EVIDENCE_CELLS)):
            return "."
        if found := decimal_evidence(cells.texts(rows[:4])) or decimal_evidence(texts := cells.texts(rows)):
            return found
        at = next((k for k, text in enumerate(texts) if number_in(text, ".") != number_in(text, ",")), None)
        if at is None or self._table_decimal:
            return "." if at is None else str(self._table_decimal)
        if self._delimiter == "," or (self._delimiter == "" and "," not in texts[at]):
            return "."
        point, comma = (f"{number_in(texts[at], mark):g}" for mark in ".,")
        raise self._question(
            f"{self._place(column, rows[at])}: {texts[at]!r} may be {point} or {comma}; say which with --decimal.",
            [Reading(f"It is {comma}", {"decimal": "comma"}), Reading(f"It is {point}", {"decimal": "point"})],
        )

    @functools.cached_property
    def _table_decimal(self) -> str | None:
        found = {decimal_evidence(cells.texts(cells.marked(_EVIDENCE_CELLS))) for cells in self._columns} - {None}
        return found.pop() if len(found) == 1 else None

    def _empty_note(self, column: int, empty: np.ndarray) -> list[str]:
        """A sentence that counts these cells of a column, if there are any, and the errors among them."""
        if not len(rows := np.flatnonzero(empty)):
            return []
        texts = self._columns[column].texts(rows)
        spelled = f" ({texts[0]!r})" if texts[0] else ""
        first = f"{'in' if len(rows) == 1 else 'the first in'} {self._place(column, rows[0])}{spelled}"
        errors = sum(text.lower() in ERRORS for text in texts)
        among = f" That includes {counted(errors, 'error cell')}." * bool(errors)
        return [f"Left out {counted(len(rows), 'empty cell')}, {first}.{among}"]
