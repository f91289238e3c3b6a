"""The rows of a file, as text: compression, delimiters and quotes. Nothing here knows what a header is."""

import csv
import importlib
import io
import itertools
import os
import re
import sys
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound import limits
from sharpbound.data.cells import number_in
from sharpbound.data.columns import Cells, NumberCells, TextCells
from sharpbound.data.encodings import Encoding, encoding_of
from sharpbound.data.workbooks import workbook_rows
from sharpbound.errors import LimitError, ModelError, shorten
from sharpbound.files import PathLike

COLUMNAR_MARKS = (b"PAR1\x15", b"ARROW1\0")
_DELIMITERS = "\t;|,"
_ZIP_MARK, _ZSTD_MARK = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"
_WORKBOOK_MARKS = (_ZIP_MARK, b"\xd0\xcf\x11\xe0")
_COMPRESSORS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_MOST_BYTES = limits.MEMORY_BYTES // 2
_HEAD_LINES = 60
BULK_ROWS = 20_000  # from about here on, pyarrow repays the time that it takes to import
_BULK_COLUMNS, _MOST_LABELS = 200, 10
_EXACT = 2**53  # whole numbers below it are floats


@dataclass(frozen=True)
class Rows:
    """Every row of a file in order, blank ones included, so that they count as a spreadsheet counts them."""

    cells: Iterator[list[str]]
    delimiter: str | None  # "" for a single column; None for a workbook
    encoding: Encoding = Encoding("utf-8")
    large: bytes | None = None  # the whole text in UTF-8, if it is worth reading in bulk
    wide: str | None = None  # the whole text, if it has few rows of many cells and no quotes

    def in_bulk(self, skipped: int, width: int) -> list[Cells] | None:
        """The columns under the first `skipped` rows. None if they must be read row by row."""
        if self.wide is not None:
            return _whole_numbers(self.wide, str(self.delimiter), skipped, width)
        if self.large is None:
            return None
        from sharpbound.data import arrow

        data, delimiter, start = self.large, self.delimiter or "\x1f", 0
        reader = csv.reader(io.TextIOWrapper(io.BytesIO(data), "utf-8-sig"), delimiter=delimiter)
        list(itertools.islice(reader, skipped))
        for line_end in itertools.islice(re.finditer(rb"\r\n?|\n", data), reader.line_num):
            start = line_end.end()
        quoted = b'"' in data
        columns = arrow.read_delimited(memoryview(data)[start:], delimiter, width, quoted)
        if columns is None or not len(columns[0]):
            return None
        odd = arrow.cells_with(columns, '\n"') if quoted else []
        if any(cell.startswith(" ") and cell.lstrip().startswith('"') for cell in odd):  # pyarrow skips no spaces
            return None
        if _swallows_rows([cell.replace("\r", "") for cell in odd if "\n" in cell], delimiter):
            return None
        return [arrow.ArrowCells(columns.pop(0)) for _ in range(width)]


def _whole_numbers(text: str, delimiter: str, skipped: int, width: int) -> list[Cells] | None:
    """The columns of a text that has only plain whole numbers after a few labels, such as a date; or else None."""
    lines = text.replace("\r\n", "\n").rstrip("\n").split("\n")[skipped:]
    if not lines:
        return None
    first = lines[0].split(delimiter)
    lead = max((k + 1 for k, cell in enumerate(first) if not cell.isdecimal()), default=0)
    rows = [line.split(delimiter, lead) for line in lines]
    if lead > _MOST_LABELS or any(len(row) <= lead for row in rows) or any("\r" in line for line in lines):
        return None
    tails = [row.pop() for row in rows]
    try:
        values = np.loadtxt(tails, np.int64, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(rows), width - lead) or not 0 <= values.min() <= values.max() < _EXACT:
        return None
    digits = values.size + sum(np.count_nonzero(values >= 10**k) for k in range(1, len(str(values.max()))))
    if digits + values.size - len(rows) != sum(map(len, tails)):  # zeros in front, signs or spaces would be lost
        return None
    labels: list[Cells] = [TextCells([cell.strip() for cell in cells]) for cells in zip(*rows)]
    return [*labels, *map(NumberCells, values.T.astype(float, order="C"))]


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, or of standard input for "-", unpacked if it is compressed."""
    try:
        if os.fspath(path) != "-":
            with open(path, "rb") as file:
                data = file.read()
        elif sys.stdin is None or sys.stdin.isatty():
            raise ModelError("nothing is piped in")
        else:
            data = sys.stdin.buffer.read()
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    try:
        if (stream := _unpacking(data)) is None:
            return data
        chunks = []
        while chunk := stream.read(1 << 24):
            chunks.append(chunk)
            if sum(map(len, chunks)) > _MOST_BYTES:
                raise LimitError(f"unpacked, it is larger than the limit of {_MOST_BYTES >> 30} GB")
        return b"".join(chunks)
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # each decompressor has errors of its own
        raise ModelError(f"the compressed file cannot be read: {shorten(str(error))}") from None


def _unpacking(data: bytes) -> Any:
    """A stream of what is packed in the data; None if it is not compressed, or is a workbook."""
    for mark, module in _COMPRESSORS.items():
        if re.match(mark, data):
            return importlib.import_module(module).open(io.BytesIO(data))
    if data.startswith(_ZSTD_MARK):
        import pyarrow

        return pyarrow.CompressedInputStream(pyarrow.BufferReader(data), "zstd")
    if not (data.startswith(_ZIP_MARK) and zipfile.is_zipfile(io.BytesIO(data))):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if {"[Content_Types].xml", "content.xml"} & set(names):
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise LimitError(f"unpacked, the workbook is larger than the limit of {_MOST_BYTES >> 30} GB")
        return None
    if len(names) != 1:
        raise ModelError(f"the archive holds {len(names)} files ({shorten(', '.join(names))}); unpack the one to read")
    return archive.open(names[0])


def open_rows(data: bytes, sheet: str | None, delimiter: str | None, encoding: str | None, notes: list[str]) -> Rows:
    """The rows of a text table or a workbook, told apart by content."""
    if data.startswith(_WORKBOOK_MARKS):
        return Rows(iter(workbook_rows(data, sheet, notes)), None)
    if sheet is not None:
        raise ModelError("this is a text table, which has no sheets")
    found = encoding_of(data, encoding, notes)
    lines = io.TextIOWrapper(io.BytesIO(data), found.name)
    head = [line.lstrip("\ufeff") for line in itertools.islice(lines, _HEAD_LINES)]
    if any("\0" in line for line in head):
        raise ModelError("this is not a text table or a workbook; save it as CSV or xlsx")
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)):
        head[0], delimiter = "\n", delimiter or declared[1]
    delimiter = _guess_delimiter(head) if delimiter is None else _named_delimiter(delimiter)
    reader = csv.reader(itertools.chain(head, lines), delimiter=delimiter or "\x1f", skipinitialspace=True)
    large = None
    if len(head) == _HEAD_LINES and len(data) >= BULK_ROWS * len(head[-1]) and delimiter.isascii() and delimiter != " ":
        large = data if found.name.startswith("utf-8") else data.decode(found.name).encode()
    wide = None
    if large is None and delimiter.strip(" ") and head[-1].count(delimiter) >= _BULK_COLUMNS and b'"' not in data:
        wide = data.decode(found.name)
    return Rows(_checked(reader), delimiter, found, large, wide)


def _checked(reader: Any) -> Iterator[list[str]]:
    """The reader's rows, unless a stray quotation mark has swallowed the lines that follow it."""
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _swallows_rows(row, reader.dialect.delimiter):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error:
        raise ModelError(f"line {line + 1} opens a quotation mark that is not closed, or has a huge cell") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    return any(re.search(rf"\n(.*{re.escape(delimiter)} *)?[-\d.]+({re.escape(delimiter)}.*)?\n", cell) for cell in row)


def _named_delimiter(name: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(name.lower(), name)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ModelError(f"the delimiter must be one character, `tab` or `space`, not {shorten(name, 20)!r}")
    return delimiter


def _guess_delimiter(head: list[str]) -> str:
    """The character that splits the most lines into the same number of cells."""
    lines = [line.strip(" \n") for line in re.sub(r'"[^"]*"', "q", "".join(head)).split("\n") if line.strip()]

    def agreement(delimiter: str) -> int:
        return max(Counter(line.count(delimiter) for line in lines if delimiter in line).values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    if not agreement(best):
        return ""
    if best == "," and "," not in lines[0]:  # one column, whose commas all stand inside numbers
        split = [line for line in lines if "," in line]
        if all(number_in(line, ",") is not None or number_in(line, ".") is not None for line in split):
            return ""
    return best
