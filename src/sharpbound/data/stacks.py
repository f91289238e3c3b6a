"""Several tables in one file: a header that comes again, or another table under the first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbound.data.cells import decimal_evidence, kind_of
from sharpbound.data.columns import Cells
from sharpbound.data.layout import SAMPLE_COLUMNS, row_of

_TITLE_ROWS = 5
_MOST_HEADERS = 5000


class Stack(NamedTuple):
    """`rows` are the positions of the first table's rows. `others` has the row number and title of each other one.

    `alike` has the positions of each other one's rows, if they all have the first one's header.
    """

    rows: np.ndarray | range
    repeated: int
    others: list[tuple[int, str]]
    alike: Sequence[np.ndarray] = ()


class _Header(NamedTuple):
    start: int  # with its title
    row: int
    title: str
    same: bool
    after_gap: bool


def first_table(names: Sequence[str], columns: Sequence[Cells], numbers: np.ndarray, titles: set[str]) -> Stack:
    """The first table, with the parts that only continue it. `titles` are the first cells of the rows above it.

    A part continues it if it has the same header, and either follows at once, has the same title, or has new dates.
    """
    headers = _headers(list(names[:SAMPLE_COLUMNS]), columns, numbers) if len(columns) > 1 and any(names) else []
    if not headers:
        return Stack(range(len(numbers)), 0, [])
    ends = [header.start for header in headers] + [len(numbers)]
    parts, others = [np.arange(ends[0])], list[tuple[int, str]]()
    rest = []
    for header, end in zip(headers, ends[1:]):
        part = np.arange(header.row + 1, end)
        unmarked = header.title in titles if header.title else not header.after_gap
        if header.same and not others and (unmarked or _has_new_dates(columns, parts[0], part, bool(header.title))):
            parts.append(part)
        elif len(part):
            others.append((int(numbers[header.row]), header.title))
            rest.append(part)
    return Stack(np.concatenate(parts), len(parts) - 1, others, rest if all(own.same for own in headers) else ())


def _headers(names: list[str], columns: Sequence[Cells], numbers: np.ndarray) -> list[_Header]:
    typed = [k for k, cells in enumerate(columns[:SAMPLE_COLUMNS]) if cells.kind in ("number", "date")]
    found: list[_Header] = []
    for row in _candidates(names, columns, typed, numbers)[:_MOST_HEADERS].tolist():
        cells = row_of(columns, row)
        same = [cell.casefold().lstrip("\ufeff") for cell in cells] == [name.casefold() for name in names]
        if not same and (sum(map(bool, cells)) < 2 or any(kind_of(cells[k]) in ("number", "date") for k in typed)):
            continue
        start, title, earliest = row, "", max(row - _TITLE_ROWS, found[-1].row + 1 if found else 1)
        while start > earliest and len(above := list(filter(None, row_of(columns, start - 1)))) == 1:
            if kind_of(above[0]) == "number":
                break
            start, title = start - 1, above[0]
        after_gap = start > 0 and numbers[row] - numbers[start - 1] > row - start + 1
        if same or ((after_gap or title) and 0 < row < len(numbers) - 1):
            found.append(_Header(start, row, title, same, bool(after_gap)))
    return found


def _candidates(names: list[str], columns: Sequence[Cells], typed: list[int], numbers: np.ndarray) -> np.ndarray:
    """The rows with a word where a number or a date should be."""
    for k in sorted(typed, key=lambda k: (not names[k], columns[k].kind != "date")):
        cells = columns[k]
        if cells.kind == "number":
            return np.flatnonzero(np.isinf(cells.numbers(decimal_evidence(cells.sample()) or ".")))
        labels, codes = cells.days
        words = [label.lstrip("\ufeff")[:1].isalpha() and kind_of(label) == "text" for label in labels]
        rows = np.flatnonzero(np.array(words)[codes]) if any(words) else np.empty(0, dtype=int)
        if "" not in labels:
            return rows
        fresh = np.union1d(rows, np.flatnonzero(np.diff(numbers) > 1)) + 1  # a header may leave its first cell blank
        return np.union1d(rows, np.intersect1d(fresh, np.flatnonzero(codes == labels.index(""))))
    return np.empty(0, dtype=int)


def _has_new_dates(columns: Sequence[Cells], earlier: np.ndarray, later: np.ndarray, titled: bool) -> bool:
    """Whether none of the later rows' dates came before. Without a title, dates may repeat if they did so already."""
    dates = next((cells for cells in columns[:SAMPLE_COLUMNS] if cells.kind == "date"), None)
    if dates is None:
        return not titled
    codes = dates.coded[1]
    return not np.isin(codes[later], codes[earlier]).any() or (not titled and len(set(codes[earlier])) < len(earlier))
