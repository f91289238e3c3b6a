"""The rows of a file, as text: decoding, delimiters and workbooks. Nothing here knows what a header is."""

import csv
import io
import itertools
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sharpbound.data.cells import cell_text, number_in
from sharpbound.errors import ModelError, shorten, suggestion
from sharpbound.files import PathLike, unicode_encoding

_DELIMITERS = "\t;|,"
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949", "cp950"]
_WESTERN_SIGNS = "\xa0€£¥°²µ§©®™·×–—‘’“”„«»…½¼"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Rows:
    """Every row of a file in order, blank ones included, so that they count as a spreadsheet counts them."""

    cells: Iterator[list[str]]
    delimiter: str | None  # "" for a single column; None for a workbook
    notes: list[str]


def open_rows(path: PathLike, sheet: str | None, delimiter: str | None, encoding: str | None) -> Rows:
    """The rows of a text table or a workbook, told apart by content. "-" is standard input."""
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
    if data.startswith(_WORKBOOK_MARKS):
        return _workbook_rows(data, sheet)
    if sheet is not None:
        raise ModelError("this is a text table, which has no sheets")
    notes: list[str] = []
    lines = io.TextIOWrapper(io.BytesIO(data), _encoding(data, encoding, notes))
    head = [line.lstrip("\ufeff") for line in itertools.islice(lines, 60)]
    if any("\0" in line for line in head):
        raise ModelError("this is not a text table or a workbook; save it as CSV or xlsx")
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)):
        head[0], delimiter = "\n", delimiter or declared[1]
    delimiter = _guess_delimiter(head) if delimiter is None else _named_delimiter(delimiter)
    reader = csv.reader(itertools.chain(head, lines), delimiter=delimiter or "\x1f", skipinitialspace=True)
    return Rows(_checked(reader), delimiter, notes)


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


def _encoding(data: bytes, chosen: str | None, notes: list[str]) -> str:
    encoding = chosen or unicode_encoding(data)
    try:
        data.decode(encoding)
        return encoding
    except LookupError:
        raise ModelError(f"unknown encoding {shorten(encoding, 30)!r}; try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
    guess = _code_page(data) if chosen is None and encoding == "utf-8" else None
    if guess is None:
        raise ModelError(f"line {line} is not {encoding} text. Name the encoding with --encoding, or save as UTF-8.")
    notes.append(f"The file is not UTF-8 and was read as {guess}. If names look wrong, set --encoding.")
    return _encoding(data, guess, notes)


def _code_page(data: bytes) -> str | None:
    """Western European if the words read well that way, as detectors are unsure of a few short names."""
    words = (word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data[: 1 << 22]) if not word.isascii())
    sample = b" ".join(list(dict.fromkeys(words))[:2000])
    if any(word.decode("utf-8", "ignore").encode() == word for word in sample.split() if len(word) > 4):
        return None  # UTF-8 with a stray byte, which no code page reads rightly
    western = sample.decode("cp1252", "replace")
    if all(c.isalpha() or c in _WESTERN_SIGNS + " " for c in western) and not re.search(r"[^\0-\x7f]{4}", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return None if best is None else best.encoding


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


def _workbook_rows(data: bytes, wanted: str | None) -> Rows:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            every = [sheet.name for sheet in sheets]
            names = [name for name in every if name.strip().casefold() == wanted.strip().casefold()]
            if not names:
                hint = suggestion(wanted, every) or f" The sheets are {shorten(', '.join(every))}."
                raise ModelError(f"there is no sheet {shorten(wanted, 40)!r}.{hint}")
        filled = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.start is not None]
        if not filled:
            return Rows(iter(()), None, [])
        chosen = max(filled, key=lambda sheet: sheet.height > 2)  # the first that is more than a cover
        cells = ([cell_text(cell) for cell in row] for row in chosen.iter_rows())
    except (ModelError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic, which is no Exception
        raise ModelError(f"the workbook cannot be read: {shorten(str(error))}") from None
    notes = [f"Read sheet {chosen.name!r}, one of {len(filled)}. Choose another with --sheet."] * (len(filled) > 1)
    return Rows(cells, None, notes)
