"""Dates as people write them. Only their order in time is ever needed."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from sharpbound.errors import ModelError

ORDERS = ("dmy", "mdy")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = (
    r"(?:,?[T ]\s*(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?\s*(?:Z|UTC|[-+][\d:]+)?)?"
)
_NAMED = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_FORMS = [
    re.compile(r"(?:[a-z]{3,9},? )??" + form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})[-/](?P<m>\d\d)",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}",
        rf"(?P<d>\d\d?)\.?[- ]{_NAMED},?[- ]{_YEAR}",
        rf"{_NAMED} (?P<d>\d\d?),? {_YEAR}",
        rf"{_NAMED}[- ]{_YEAR}",
    )
]


def _moment(text: str, order: str) -> float | None:
    """Days since the year 1, by the clock as written."""
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    day, month, year = parts.get("d") or "1", parts.get("m") or "", int(parts["y"])
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if order == "dmy" else -1]
    year += 0 if year >= 100 else 2000 if year < 69 else 1900
    hour = int(parts["h"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    try:
        date = datetime.date(year, int(month) if month.isdigit() else _MONTHS.index(month.lower()) + 1, int(day))
    except ValueError:
        return None
    return date.toordinal() + (3600 * hour + 60 * int(parts["min"] or 0) + float(parts["s"] or 0)) / 86400


def is_date(text: str) -> bool:
    return any(_moment(text, order) is not None for order in ORDERS)


def times(texts: Sequence[str], order: str | None) -> np.ndarray:
    """Numbers that sort as the distinct dates `texts` do, with NaN for what is no date.

    Where 01/02/2024 can be read in two ways that sort differently, the one that keeps the dates in order is taken.
    """
    readings = []
    for choice in [order] if order else ORDERS:
        readings.append(np.array([_moment(text, choice) for text in texts], dtype=float))
        if re.match(r"\d{4}", texts[0]) and not np.isnan(readings[0]).any():
            break
    fewest = min(np.isnan(reading).sum() for reading in readings)
    readings = [reading for reading in readings if np.isnan(reading).sum() == fewest]
    if fewest or len(readings) == 1 or (readings[0].argsort() == readings[1].argsort()).all():
        return readings[0]
    for reading in readings:
        if abs(np.sign(np.diff(reading)).sum()) == len(reading) - 1:
            return reading
    example = texts[int(np.argmax(readings[0] != readings[1]))]
    raise ModelError(f"{example!r} may have the day or the month first. Say which with --dates dmy or --dates mdy.")
