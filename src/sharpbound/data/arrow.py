"""Columns held by pyarrow, which reads large text files and Parquet and takes the columns of frames.

This module is imported only when one of those is met. It reads buffers directly, since pyarrow's own conversions
import pandas.
"""

import functools
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sharpbound.data.cells import TEXT, cell_text, to_numbers
from sharpbound.data.columns import CLOCK, Cells, Coded, NumberCells, TextCells, merged

_EXACT_INTEGERS = 2**53
_DAY_THEN_CLOCK = re.compile(r"[\d./-]{10}[ T]?|")
_POINT, _COMMA = b".,"
_CELL_BYTES = 32


def _buffer(array: Any, dtype: Any) -> np.ndarray:
    """The values of an array of fixed width, or the offsets of an array of strings."""
    return np.frombuffer(array.buffers()[1], dtype, offset=array.offset * np.dtype(dtype).itemsize)


def _flags(array: Any) -> np.ndarray:
    return _buffer(array.cast(pa.uint8()), np.uint8)[: len(array)].astype(bool)


def _floats(array: Any) -> np.ndarray:
    values = _buffer(array.cast(pa.float64(), safe=False), float)[: len(array)]
    return np.where(_flags(array.is_valid()), values, np.nan) if array.null_count else values


def _indices(rows: np.ndarray) -> Any:
    return pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(np.ascontiguousarray(rows, np.int64))])


def _coded(array: Any) -> Coded:
    encoded = array.dictionary_encode(null_encoding="encode")
    labels = [(label or "").strip() for label in encoded.dictionary.to_pylist()]
    return merged(labels, _buffer(encoded.indices, np.int32)[: len(array)].astype(np.intp))


class ArrowCells(Cells):
    """Strings, which may be null and may have spaces around them."""

    def __init__(self, array: Any) -> None:
        self._array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array

    def __len__(self) -> int:
        return len(self._array)

    def texts(self, rows: np.ndarray) -> list[str]:
        return [(text or "").strip() for text in self._array.take(_indices(rows)).to_pylist()]

    def take(self, rows: np.ndarray) -> Cells:
        return ArrowCells(self._array.take(_indices(rows)))

    def _bytes(self) -> np.ndarray:
        data = self._array.buffers()[2]
        return np.frombuffer(data or b"", np.uint8)[: _buffer(self._array, np.int32)[len(self)]]

    def filled(self) -> np.ndarray:
        if not len(self):
            return np.zeros(0, dtype=bool)
        ends, data = _buffer(self._array, np.int32)[: len(self) + 1], self._bytes()
        filled = ends[1:] > ends[:-1]
        if len(data) and (filled & (data.take(ends[:-1], mode="clip") <= ord(" "))).any():
            filled = _floats(pc.binary_length(pc.utf8_trim_whitespace(self._array))) > 0
        return filled & _flags(self._array.is_valid()) if self._array.null_count else filled

    def marked(self, most: int) -> np.ndarray:
        data = self._bytes()
        places = np.flatnonzero((data[: _CELL_BYTES * most] | 2) == _POINT)  # the two marks differ in that bit
        places = (places if len(places) >= most else np.flatnonzero((data | 2) == _POINT))[:most]
        rows = np.searchsorted(_buffer(self._array, np.int32)[: len(self) + 1], places, side="right") - 1
        return np.unique(rows[rows >= 0])

    @functools.cached_property
    def coded(self) -> Coded:
        return _coded(self._array)

    def _days(self) -> Coded:
        some = self.sample()
        if not any(":" in text for text in some):
            return super()._days()
        if all(_DAY_THEN_CLOCK.fullmatch(text[:11]) for text in some):
            labels, codes = _coded(pc.utf8_slice_codeunits(self._array, 0, 11))
            if all(map(_DAY_THEN_CLOCK.fullmatch, labels)):
                return merged([label[:10] for label in labels], codes)
        if not self._array.null_count and all(re.match(r"[\d./-]+ \d\d?:", text) for text in some):
            parts = pc.ascii_split_whitespace(self._array, max_splits=1)
            labels, codes = _coded(parts.values.take(parts.offsets[:-1]))
            if all(re.fullmatch(r"[\d./-]+", label) for label in labels):
                return labels, codes
        return _coded(pc.replace_substring_regex(self._array, CLOCK, ""))

    def _convert(self, decimal: str) -> np.ndarray:
        data, array = self._bytes(), self._array
        if not (data == (_COMMA if decimal == "." else _POINT)).any() and data.max(initial=0) <= ord("9"):
            if decimal == ",":
                swapped = pa.py_buffer(data + (data == _COMMA) * np.uint8(_POINT - _COMMA))
                array = pa.Array.from_buffers(array.type, len(array), [*array.buffers()[:2], swapped], -1, array.offset)
            try:
                return _floats(pc.ascii_trim_whitespace(array) if data.min(initial=255) <= ord(" ") else array)
            except pa.ArrowInvalid:
                pass
        labels, codes = self.coded
        return to_numbers(np.array(labels, dtype=TEXT), decimal)[codes]


def cells_of(array: Any) -> Cells:
    """A column of any Arrow type. A moment keeps the clock time of its own zone."""
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    kind, types = array.type, pa.types
    if not len(array):
        return TextCells([])
    if types.is_floating(kind) or types.is_decimal(kind) or types.is_boolean(kind) or types.is_integer(kind):
        values = _floats(array)
        if not (types.is_integer(kind) and (np.abs(values) >= _EXACT_INTEGERS).any()):
            return NumberCells(values)
    if types.is_timestamp(kind):
        array = (pc.local_timestamp(array) if kind.tz else array).cast(pa.timestamp("us"), safe=False)
    try:
        if not (types.is_duration(kind) or isinstance(kind, pa.BaseExtensionType)):
            return ArrowCells(array.cast(pa.string()))
    except pa.ArrowException:
        pass
    return TextCells([cell_text(value) for value in array.to_pylist()])


def read_delimited(data: memoryview, delimiter: str, width: int, quoted: bool) -> list[Any] | None:
    """The columns of UTF-8 text as strings, with a row for every record, blank ones too.

    None if a record is too long or the text is malformed, which the slower reader then explains.
    """
    import csv

    from pyarrow import csv as arrow_csv

    names = [str(k) for k in range(width)]
    convert = arrow_csv.ConvertOptions(
        check_utf8=False, column_types=dict.fromkeys(names, pa.string()), strings_can_be_null=True, null_values=[""]
    )
    odd: dict[int, list[str]] = {}

    def keep(row: Any) -> str:
        odd[row.number - 1] = cells = next(csv.reader([row.text], delimiter=delimiter), [])
        return "error" if "".join(cells[width:]).strip() else "skip"

    for handler in (None, keep):  # rows are numbered only without threads
        options = arrow_csv.ReadOptions(column_names=names, use_threads=handler is None, block_size=1 << 22)
        parse = arrow_csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False, invalid_row_handler=handler
        )
        try:
            columns = arrow_csv.read_csv(pa.BufferReader(pa.py_buffer(data)), options, parse, convert).columns
        except pa.ArrowException:
            continue
        if odd:
            regular = np.delete(np.arange(len(columns[0]) + len(odd)), list(odd))
            order = _indices(np.concatenate([regular, list(odd)]).argsort(kind="stable"))
            extra = [
                pa.array([(row + [""] * width)[k] or None for row in odd.values()], pa.string()) for k in range(width)
            ]
            columns = [pa.chunked_array([*old.chunks, new]).take(order) for old, new in zip(columns, extra)]
        return columns
    return None


def multiline_cells(columns: list[Any]) -> list[str]:
    return [cell for column in columns for cell in column.filter(pc.match_substring(column, "\n")).to_pylist()]


def read_columnar(data: bytes) -> Any:
    """A Parquet or Feather file as an Arrow table."""
    from pyarrow import ipc, parquet

    source = pa.BufferReader(data)
    return parquet.ParquetFile(source).read() if data.startswith(b"PAR1") else ipc.open_file(source).read_all()
