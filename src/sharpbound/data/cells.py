"""What the text of a cell means: a number under either decimal mark, a date, or nothing."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from sharpbound.data.dates import is_date

TEXT = np.dtypes.StringDType()  # 16 bytes for a short cell, where a Python string takes 60
ERRORS = frozenset(  # as spreadsheets write them, also in German, French, Spanish and Dutch
    [
        "#n/a",
        "#div/0!",
        "#value!",
        "#ref!",
        "#name?",
        "#num!",
        "#null!",
        "#spill!",
        "#calc!",
        "#error!",
        "#nv",
        "#wert!",
        "#bezug!",
        "#zahl!",
        "#valeur!",
        "#nom?",
        "#nombre!",
        "#n/d",
        "#¡valor!",
        "#¡ref!",
        "#¡div/0!",
        "#n/b",
        "#waarde!",
        "#deel/0!",
    ]
)
MISSING = ERRORS | {"", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "\\n", "error", "unknown"}

_SIGN = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿円元]|USD|EUR|GBP|CHF|JPY|zł|Kč|kr\.?|Rs\.?|Rp)"
CURRENCY = re.compile(rf"^([-+]?){_SIGN} ?| ?{_SIGN}$")
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}([{group} '’])(?:\d\d\1)*\d{{3}}(?:\1\d{{3}})*|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def cell_text(value: Any) -> str:
    """A typed cell of a workbook or frame as text that reads back the same."""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be read as thousands
    if isinstance(value, datetime.date):
        return "" if value != value else value.isoformat()  # pandas' missing date differs from itself
    return "" if value is None else str(value)


def number_in(text: str, decimal: str) -> float | None:
    """The finite number that a cell spells with this decimal mark, or None."""
    if not text.isascii():
        if any(c.isdigit() and not c.isdecimal() for c in text):  # a footnote mark is no digit
            return None
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    divisor = 1
    if not (match := _PATTERNS[decimal].fullmatch(text)):
        if text[:1] + text[-1:] == "()":  # an accountant's minus
            text = "-" + text[1:-1]
        elif text.endswith("-") and text[0].isdigit():  # as tills and ledgers write it
            text = "-" + text[:-1]
        if text.endswith("%"):
            text, divisor = text[:-1].rstrip(), 100
        text = CURRENCY.sub(r"\1", text)
        if not (match := _PATTERNS[decimal].fullmatch(text)):
            return None
    value = float((text.replace(match[1], "") if match[1] else text).replace(",", ".")) / divisor
    return value if math.isfinite(value) else None


def kind_of(text: str) -> str:
    """One of "empty", "number", "date" and "text"."""
    if text.lower() in MISSING:
        return "empty"
    if number_in(text, ".") is not None or number_in(text, ",") is not None:
        return "number"
    return "date" if is_date(text) else "text"


def common_kind(cells: Iterable[str]) -> str:
    """The kind of a column, from some of its cells. A few words among numbers are mistakes, not a column of text."""
    kinds = [kind for kind in map(kind_of, cells) if kind != "empty"]
    if not kinds:
        return "empty"
    if 2 * kinds.count("date") >= len(kinds):
        return "date"
    return "number" if 4 * kinds.count("number") >= len(kinds) else "text"


def decimal_evidence(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for text in cells:
        with_point, with_comma = (number_in(text, mark) is not None for mark in ".,")
        if with_point != with_comma:
            return "." if with_point else ","
    return None


def to_numbers(cells: np.ndarray, decimal: str) -> np.ndarray:
    """The cells as floats: NaN where one is empty, and infinity where one is not a number."""
    plain = cells if decimal == "." else np.strings.replace(np.strings.replace(cells, ".", "_"), ",", ".")
    if not (np.strings.find(plain, "_") >= 0).any():  # Python would read 1_000
        filled = plain != ""
        values = np.full(len(cells), np.nan)
        try:
            with np.errstate(over="ignore"):
                values[filled] = plain[filled].astype(float)
            return values
        except ValueError:
            pass
    texts = cells.tolist()
    known = {text: math.nan if text.lower() in MISSING else number_in(text, decimal) for text in set(texts)}
    return np.array([math.inf if known[text] is None else known[text] for text in texts], dtype=float)
