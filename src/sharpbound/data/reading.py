"""Tables from files, frames and arrays."""

import itertools
import os
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sharpbound.data import layout
from sharpbound.data.cells import TEXT, cell_text
from sharpbound.data.dates import ORDERS
from sharpbound.data.sources import open_rows
from sharpbound.data.table import Table, counted
from sharpbound.errors import ModelError, located, shorten
from sharpbound.files import PathLike

_CHUNK_CELLS = 50_000
_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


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
    """Read a CSV, TSV or Excel file as people save them. Each option is found from the file unless it is given.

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
    with located(source):
        if decimal not in _MARKS:
            raise ModelError(f"the decimal mark must be `point` or `comma`, not {shorten(repr(decimal), 20)}")
        if dates not in (None, *ORDERS):
            raise ModelError(f"dates must be `dmy` or `mdy`, not {shorten(repr(dates), 20)}")
        if header_row is not None and (type(header_row) is not int or header_row < 0):
            raise ModelError("the header row must be a whole number, counting from 1, or 0 for none")
        rows = open_rows(path, sheet, delimiter, encoding)
        notes = rows.notes
        names, first, body = _split(rows.cells, header_row, notes)
        grid, numbers = _grid(body, first, len(names), ragged=rows.delimiter is None or not any(names))
        end = layout.find_end(grid, numbers, notes)
    names += [""] * (grid.shape[1] - len(names))
    kept = [k for k, name in enumerate(names) if name or (grid[:end, k] != "").any()]
    columns, marks = [grid[:end, k] for k in kept], (_MARKS[decimal], rows.delimiter)
    return Table(source, [names[k] for k in kept], columns, numbers[:end], notes, marks, dates)


def tidy(name: Any) -> str:
    """A name with single spaces, and its accents in one spelling."""
    return unicodedata.normalize("NFC", " ".join(str(name).replace("\u200b", "").split()))


def _split(
    cells: Iterator[list[str]], header_row: int | None, notes: list[str]
) -> tuple[list[str], int, Iterator[list[str]]]:
    """The names, the number of the first row under them, and the rows from there on."""
    head: list[list[str]] = []
    filled: list[tuple[int, list[str]]] = []
    for row in cells:
        head.append([cell.strip() for cell in row])
        filled += [(len(head), head[-1])] if any(head[-1]) else []
        if len(filled) >= layout.SAMPLE_ROWS and len(head) > (header_row or 0):
            break
    if not filled:
        raise ModelError("the file is empty")
    if header_row is None:
        index = layout.find_header(filled)
        header_row = 0 if index is None else filled[index][0]
        if index is None:
            notes.append("No header was found, so the columns are named by their positions; see --header-row.")
        elif index:
            notes.append(f"Took row {header_row} as the header and left out {counted(index, 'row')} above it.")
    if header_row > len(head) or (header_row and not any(head[header_row - 1])):
        raise ModelError(f"row {header_row} is empty, so it cannot be the header")
    names = [tidy(name) for name in head[header_row - 1]] if header_row else [""] * len(filled[0][1])
    start = header_row
    if 0 < start < len(head) - 1 and layout.is_units(head[start]):
        start += 1
        notes.append(f"Left out row {start}, which holds units.")
    return names, start + 1, itertools.chain(head[start:], cells)


def _grid(rows: Iterator[list[str]], first: int, width: int, ragged: bool) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the rows that are not blank, and their row numbers. Only one chunk is ever held as lists."""
    blocks, numbers = [], []
    while chunk := list(itertools.islice(rows, _CHUNK_CELLS // width + 1)):
        if set(map(len, chunk)) != {width}:
            for number, row in enumerate(chunk, first):
                if "".join(row[width:]).strip():
                    hint = "Add a header row" if ragged else "Put quotes around a cell that holds the delimiter"
                    raise ModelError(
                        f"row {number} has {len(row)} cells, but the table has {counted(width, 'column')}. "
                        f"{hint}, or set --header-row or --delimiter."
                    )
            chunk = [(row + [""] * (width - len(row)))[:width] for row in chunk]
        block = np.array(list(map(str.strip, itertools.chain.from_iterable(chunk))), dtype=TEXT).reshape(-1, width)
        filled = (block != "").any(axis=1)
        if width == 1:  # in a single column, a blank row between others is an empty cell
            filled[:] = True
        blocks.append(block if filled.all() else block[filled])
        numbers.append(first + np.flatnonzero(filled))
        first += len(chunk)
    grid = np.concatenate(blocks) if blocks else np.empty((0, width), dtype=TEXT)
    used = np.flatnonzero(grid[:, 0] != "") if width == 1 else range(len(grid))
    if not len(used):
        raise ModelError("the table has no rows of data")
    return grid[used[0] : used[-1] + 1], np.concatenate(numbers)[used[0] : used[-1] + 1]


def as_table(data: Any) -> Table:
    """A table from a path, a pandas frame or series, a dictionary of columns, or an array of rows."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if hasattr(data, "to_frame") and getattr(data, "ndim", 0) == 1:
        data = data.to_frame(name="x" if data.name is None else data.name)
    if hasattr(data, "columns") and hasattr(data, "index"):
        pairs = [*_index_columns(data.index), *data.items()]
    elif isinstance(data, Mapping):
        pairs = list(data.items())
    else:
        try:
            array = np.asarray(data)
        except ValueError:
            raise ModelError("the rows of the data differ in length") from None
        if array.ndim not in (1, 2):
            raise ModelError("the data must be a path, a frame, a dictionary of columns, or a 1-D or 2-D array")
        pairs = [(f"column {k + 1}", column) for k, column in enumerate(np.atleast_2d(array.T))]
    columns = [_column(name, values) for name, values in pairs]
    if not columns or not len(columns[0]):
        raise ModelError("the data has no rows")
    if len({len(column) for column in columns}) > 1:
        raise ModelError("the columns of the data differ in length; fill the shorter ones with NaN")
    table = Table("the data", [tidy(name) for name, _ in pairs], columns, np.arange(len(columns[0])), marks=(None, ""))
    if not isinstance(data, Mapping) and not hasattr(data, "columns"):
        table._roles = ["data"] * len(columns)
    return table


def _index_columns(index: Any) -> list[tuple[Any, Any]]:
    """The levels of a frame's index that say more than a row's position."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    kept = [level for level in levels if level.dtype.kind not in "iuf" or (len(levels) > 1 and level.name)]
    return [(level.name or ("date" if level.dtype.kind == "M" else "index"), level) for level in kept]


def _column(name: Any, values: Any) -> np.ndarray:
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    if array.ndim != 1:
        raise ModelError(f"column {shorten(str(name), 40)!r} must be a list of values")
    if array.dtype.kind in "fiub":
        return array.astype(float)
    if array.dtype.kind == "M":
        return np.datetime_as_string(array, "s").astype(TEXT)
    return np.array([cell_text(value).strip() for value in array.tolist()], dtype=TEXT)
