"""Tables from files."""

import functools
import itertools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sharpbound.data import frames, layout
from sharpbound.data.cells import TEXT
from sharpbound.data.columns import Cells, TextCells
from sharpbound.data.dates import ORDERS
from sharpbound.data.questions import check_choice, placed
from sharpbound.data.sources import COLUMNAR_MARKS, Rows, open_rows, read_bytes
from sharpbound.data.stacks import Stack, first_table
from sharpbound.data.table import Table, counted, tidy
from sharpbound.errors import ModelError, shorten
from sharpbound.files import PathLike

FIRST_TABLE = "Read the first of"
_CHUNK_CELLS = 50_000
_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


class _Top(NamedTuple):
    """The names, the number of rows above the data, the first cell of each title, and the rows of data."""

    names: list[str]
    skipped: int
    titles: set[str]
    body: Iterator[list[str]]


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dates: str | None = None,
) -> Table:
    """Read a CSV, TSV, Excel or Parquet file, also a compressed one. Each option is found unless it is given.

    Parameters
    ----------
    path
        The file, or "-" for standard input.
    sheet
        The name of a workbook's sheet.
    header_row
        The row that holds the names, counting from 1; or 0 if there is none.
    delimiter
        One character, "tab" or "space".
    decimal
        The decimal mark: "point" or "comma".
    encoding
        Such as "cp1250".
    dates
        "dmy" or "mdy", for dates such as 01/02/2024.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text("Sales\\n\\nDate;Bread\\n1.3.2024;1.200,5\\n2.3.2024;980\\n")
    ...     read_table(path)["bread"].tolist()
    [1200.5, 980.0]
    """
    source = "standard input" if os.fspath(path) == "-" else os.fspath(path)
    notes: list[str] = []
    with placed(source):
        if decimal not in _MARKS:
            raise ModelError(f"the decimal mark must be `point` or `comma`, not {shorten(repr(decimal), 20)}")
        check_choice("dates", dates, ORDERS)
        if header_row is not None and (type(header_row) is not int or header_row < 0):
            raise ModelError("the header row must be a whole number, counting from 1, or 0 for none")
        data = read_bytes(path)
        if data.startswith(COLUMNAR_MARKS):
            table = _from_columnar(source, data)
        else:
            table = _from_rows(source, open_rows(data, sheet, delimiter, encoding, notes), header_row, notes)
    table._decimal, table._date_order = _MARKS[decimal], dates
    return table


def as_table(data: Any) -> Table:
    """A table from a path, a data frame or series, a dictionary of columns, or an array of rows."""
    if isinstance(data, Table):
        return data
    return read_table(data) if isinstance(data, str | os.PathLike) else frames.from_memory(data)


def _from_columnar(source: str, data: bytes) -> Table:
    import pyarrow

    from sharpbound.data.arrow import read_columnar

    try:
        return frames.from_arrow(source, read_columnar(data))
    except (pyarrow.ArrowException, OSError) as error:
        raise ModelError(f"the file cannot be read: {shorten(str(error))}") from None


def _from_rows(source: str, rows: Rows, header_row: int | None, notes: list[str]) -> Table:
    top = _split(rows.cells, header_row, notes)
    too_long: dict[int, int] = {}
    columns = rows.in_bulk(top.skipped, len(top.names)) or _row_by_row(top, too_long)
    numbers = np.arange(top.skipped + 1, top.skipped + 1 + len(columns[0]))
    columns, numbers = _only(columns, numbers, _rows_in_use(columns))
    if not len(numbers):
        raise ModelError("the table has no rows of data")
    stack = first_table(top.names, columns, numbers, top.titles)
    whole = columns, numbers
    columns, numbers = _only(columns, numbers, stack.rows)
    if stack.repeated:
        notes.append(f"Left out {counted(stack.repeated, 'repeat')} of the header.")
    if stack.others:
        others = ", ".join(f"{row} ({shorten(title, 40)!r})" if title else str(row) for row, title in stack.others[:6])
        notes.append(
            f"{FIRST_TABLE} {len(stack.others) + 1} tables, to row {numbers[-1]}. "
            f"Choose another with --header-row: {others}{' ...' * (len(stack.others) > 6)}."
        )
    columns, numbers = _only(columns, numbers, range(layout.find_end(columns, numbers, notes)))
    for number in np.intersect1d(numbers, list(too_long))[:1].tolist() if too_long else ():
        ragged = rows.delimiter is None or not any(top.names)
        hint = "Add a header row" if ragged else "Put quotes around a cell that holds the delimiter"
        raise ModelError(
            f"row {int(number)} has {too_long[number]} cells, but the table has {counted(len(top.names), 'column')}. "
            f"{hint}, or set --header-row or --delimiter."
        )
    if question := rows.encoding.question(top.names):
        raise question
    kept = [k for k, name in enumerate(top.names) if name or columns[k].filled().any()]
    table = Table(source, [top.names[k] for k in kept], [columns[k] for k in kept], numbers, notes, rows.delimiter)
    table._encoding = rows.encoding
    if stack.others and header_row is None:
        table._tables = [(top.skipped, min(top.titles, default="")), *stack.others]
        if (
            stack.alike
            and len(top.titles) == 1
            and len({"", *(title for _, title in table._tables)}) > len(table._tables)
        ):
            table._stacked = functools.partial(_titled, [whole[0][k] for k in kept], whole[1], stack, table._tables)
    return table


def _titled(
    columns: list[Cells], numbers: np.ndarray, stack: Stack, tables: list[tuple[int, str]]
) -> tuple[list[str], list[Cells], np.ndarray]:
    """The rows of all the tables: the title that each stands under, their cells and their numbers."""
    parts = [np.asarray(stack.rows), *stack.alike]
    return [title for (_, title), part in zip(tables, parts) for _ in part], *_only(
        columns, numbers, np.concatenate(parts)
    )


def _only(columns: list[Cells], numbers: np.ndarray, rows: np.ndarray | range) -> tuple[list[Cells], np.ndarray]:
    if len(rows) == len(numbers):
        return columns, numbers
    rows = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
    return [cells.take(rows) for cells in columns], numbers[rows]


def _split(cells: Iterator[list[str]], header_row: int | None, notes: list[str]) -> _Top:
    head: list[list[str]] = []
    filled: list[tuple[int, list[str]]] = []
    for row in cells:
        head.append([cell.strip() for cell in row])
        filled += [(len(head), head[-1])] if any(head[-1]) else []
        if len(filled) >= layout.SAMPLE_ROWS and len(head) > (header_row or 0) + 4:
            break
    if not filled:
        raise ModelError("the file is empty")
    found = header_row is None
    if header_row is None:
        index = layout.find_header(filled)
        header_row = 0 if index is None else filled[index][0]
    if not header_row:
        notes += ["No header was found, so the columns are named by their positions; see --header-row."] * found
        return _Top([""] * len(filled[0][1]), 0, set(), itertools.chain(head, cells))
    if header_row > len(head) or not any(head[header_row - 1]):
        raise ModelError(f"row {header_row} is empty, so it cannot be the header")
    names, first, last = layout.header_names(head, header_row - 1)
    titles = [next(filter(None, row)) for row in head[:first] if any(row)]
    if found and (titles or last > first):
        rows = f"rows {first + 1} to {last + 1}" if last > first else f"row {header_row}"
        above = f" and left out {counted(len(titles), 'row')} above it" * bool(titles)
        notes.append(f"Took {rows} as the header{above}.")
    start = last + 1
    if start < len(head) - 1 and layout.is_units(head[start]):
        start += 1
        notes.append(f"Left out row {start}, which holds units.")
    titles = titles[-layout.SAMPLE_ROWS :] if found else []
    return _Top([tidy(name) for name in names], start, set(titles), itertools.chain(head[start:], cells))


def _row_by_row(top: _Top, too_long: dict[int, int]) -> list[Cells]:
    """The columns, cut to the header's width. Only one chunk of rows is ever held as lists."""
    width, first = len(top.names), top.skipped + 1
    blocks: list[np.ndarray] = [np.empty((0, width), dtype=TEXT)]
    while chunk := list(itertools.islice(top.body, _CHUNK_CELLS // width + 1)):
        if set(map(len, chunk)) != {width}:
            long = {number: row for number, row in enumerate(chunk, first) if "".join(row[width:]).strip()}
            too_long |= {number: len(row) for number, row in long.items()}
            chunk = [(row + [""] * (width - len(row)))[:width] for row in chunk]
        blocks.append(
            np.array(list(map(str.strip, itertools.chain.from_iterable(chunk))), dtype=TEXT).reshape(-1, width)
        )
        first += len(chunk)
    return [TextCells(cells) for cells in np.concatenate(blocks).T]


def _rows_in_use(columns: list[Cells]) -> np.ndarray | range:
    """The rows that are not blank. In a single column, a blank row between others is an empty cell."""
    filled = np.zeros(len(columns[0]), dtype=bool)
    for cells in columns:
        filled |= cells.filled()
        if filled.all():
            return range(len(filled))
    rows = np.flatnonzero(filled)
    return range(rows[0], rows[-1] + 1) if len(columns) == 1 and len(rows) else rows
