"""Columns held by pyarrow, which reads large text files and Parquet and takes the columns of frames.

This module is imported only when one of those is met. It reads buffers directly, since pyarrow's own conversions
import pandas.
"""

import functools
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sharpbound.data.cells import TEXT, cell_text, to_numbers
from sharpbound.data.columns import CLOCK, Cells, Coded, NumberCells, TextCells, merged

_EXACT_INTEGERS = 2**53
_DAY_THEN_CLOCK = re.compile(r"[\d./-]{10}[ T]?|")
_POINT, _COMMA, _SPACE = b"., "
_FEW_ROWS, _ROWS_A_THREAD = 5000, 100_000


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
    """Of a chunked array of strings or of ASCII bytes. Its last chunk has the whole dictionary."""
    chunks = array.dictionary_encode(null_encoding="encode").chunks
    if not chunks:
        return [], np.empty(0, dtype=np.intp)
    labels = chunks[-1].dictionary.to_pylist()
    labels = [(label.decode(errors="replace") if isinstance(label, bytes) else label or "").strip() for label in labels]
    return merged(labels, np.concatenate([_buffer(c.indices, np.int32)[: len(c)] for c in chunks], dtype=np.intp))


def _content(chunk: Any) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of some strings, and where each starts and the last ends."""
    ends = _buffer(chunk, np.int32)[: len(chunk) + 1]
    return np.frombuffer(chunk.buffers()[2] or b"", np.uint8)[ends[0] : ends[-1]], ends - ends[0] if ends[0] else ends


def _filled(chunk: Any) -> np.ndarray:
    data, ends = _content(chunk)
    if data.min(initial=_SPACE + 1) <= _SPACE and (data.take(ends[:-1], mode="clip") <= _SPACE).any():
        ends = _content(pc.utf8_trim_whitespace(chunk))[1]
    filled = ends[1:] > ends[:-1]
    return filled & _flags(chunk.is_valid()) if chunk.null_count else filled


def _plain_numbers(chunk: Any, decimal: str) -> np.ndarray | None:
    """None unless every cell is empty or has only digits, a sign and this decimal mark."""
    data, _ = _content(chunk)
    if data.max(initial=0) > ord("9") or (data == (_COMMA if decimal == "." else _POINT)).any():
        return None
    if decimal == ",":
        swapped = np.concatenate([np.zeros(_buffer(chunk, np.int32)[0], np.uint8), data])
        swapped += (swapped == _COMMA) * np.uint8(_POINT - _COMMA)
        buffers = [*chunk.buffers()[:2], pa.py_buffer(swapped)]
        chunk = pa.Array.from_buffers(chunk.type, len(chunk), buffers, chunk.null_count, chunk.offset)
    try:
        return _floats(pc.ascii_trim_whitespace(chunk) if data.min(initial=_SPACE + 1) <= _SPACE else chunk)
    except pa.ArrowInvalid:
        return None


class ArrowCells(Cells):
    """Strings, which may be null and may have spaces around them. They stay in the chunks that they were read in."""

    def __init__(self, array: Any) -> None:
        self._chunks = [chunk for chunk in getattr(array, "chunks", [array]) if len(chunk)]
        self._array = pa.chunked_array(self._chunks, pa.string())
        self._starts = np.cumsum([0, *map(len, self._chunks)])

    def __len__(self) -> int:
        return len(self._array)

    def texts(self, rows: np.ndarray) -> list[str]:
        homes, texts = np.searchsorted(self._starts, rows, side="right") - 1, np.empty(len(rows), dtype=object)
        for home in set(homes.tolist()):
            texts[homes == home] = (
                self._chunks[home].take(_indices(rows[homes == home] - self._starts[home])).to_pylist()
            )
        return [(text or "").strip() for text in texts.tolist()]

    def take(self, rows: np.ndarray) -> Cells:
        run = len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
        if len(rows) < _FEW_ROWS and not run:
            return TextCells(self.texts(rows))
        return ArrowCells(self._array.slice(rows[0], len(rows)) if run else self._array.take(_indices(rows)))

    def filled(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=bool), *map(_filled, self._chunks)])

    def marked(self, most: int) -> np.ndarray:
        rows: list[int] = []
        for start, (data, ends) in zip(self._starts, map(_content, self._chunks)):
            places = np.flatnonzero((data | (_POINT ^ _COMMA)) == _POINT)[:most].astype(ends.dtype)
            rows += (start + np.unique(np.searchsorted(ends, places, side="right") - 1)).tolist()
            if len(rows) >= most // 2:
                break
        return np.array(rows[:most], dtype=np.intp)

    def may_hold(self, signs: str) -> bool:
        contents = (_content(chunk)[0].tobytes() for chunk in self._chunks)
        return any(sign.encode() in content for content in contents for sign in signs)

    def matching(self, pattern: str) -> np.ndarray:
        found = pc.match_substring_regex(pc.ascii_ltrim_whitespace(self._array), pattern)
        return np.concatenate([_flags(chunk) & _flags(chunk.is_valid()) for chunk in found.chunks])

    @functools.cached_property
    def coded(self) -> Coded:
        return _coded(self._array)

    def _days(self) -> Coded:
        some = self.sample()
        if not any(":" in text for text in some):
            return super()._days()
        if all(_DAY_THEN_CLOCK.fullmatch(text[:11]) for text in some):
            labels, codes = _coded(pc.binary_slice(self._array.cast(pa.binary()), 0, 11))
            if all(map(_DAY_THEN_CLOCK.fullmatch, labels)):
                return merged([label[:10] for label in labels], codes)
        if not self._array.null_count and all(re.match(r"[\d./-]+ \d\d?:", text) for text in some):
            parts = pc.ascii_split_whitespace(self._array, max_splits=1).chunks
            labels, codes = _coded(pa.chunked_array([own.values.take(own.offsets[:-1]) for own in parts]))
            if all(re.fullmatch(r"[\d./-]+", label) for label in labels):
                return labels, codes
        return _coded(pc.replace_substring_regex(self._array, CLOCK, ""))

    def _convert(self, decimal: str) -> np.ndarray:
        values = np.empty(len(self))

        def fill(position: int) -> None:
            if (own := _plain_numbers(self._chunks[position], decimal)) is None:
                labels, codes = _coded(pa.chunked_array([self._chunks[position]]))
                own = to_numbers(np.array(labels, dtype=TEXT), decimal)[codes]
            values[self._starts[position] : self._starts[position + 1]] = own

        threads = min(pa.cpu_count(), len(self) // _ROWS_A_THREAD)
        with ThreadPoolExecutor(max(threads, 1)) as pool:
            list((pool.map if threads > 1 else map)(fill, range(len(self._chunks))))
        return values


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


def cells_with(columns: list[Any], signs: str) -> list[str]:
    """The distinct cells that hold one of these ASCII signs."""
    found = []
    for chunk in (chunk for column in columns for chunk in column.chunks if len(chunk)):
        data = _content(chunk)[0]
        for sign in signs if data.min(initial=255) <= ord(max(signs)) else ():
            if (data == ord(sign)).any():
                found += chunk.filter(pc.match_substring(chunk, sign)).unique().to_pylist()
    return found


def read_columnar(data: bytes) -> Any:
    """A Parquet or Feather file as an Arrow table."""
    from pyarrow import ipc, parquet

    source = pa.BufferReader(data)
    return parquet.ParquetFile(source).read() if data.startswith(b"PAR1") else ipc.open_file(source).read_all()
