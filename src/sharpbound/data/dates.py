"""Dates as people write them, as days since 1970 by the clock as written."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbound.data.questions import Reading, Unsettled
from sharpbound.data.vocabulary import fold

ORDERS = ("dmy", "mdy")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTH_NAMES = (
    "January januar janvier enero janeiro gennaio januari jänner styczeń stycznia ocak январь января",
    "February februar février febrero fevereiro febbraio februari luty lutego şubat февраль февраля",
    "March märz mrz mars marzo março maart mrt marts maret marzec marca mart март марта",
    "April avril abril aprile kwiecień kwietnia nisan апрель апреля",
    "May mai mayo maio maggio mei maj maja mayıs май мая",
    "June juni juin junio junho giugno czerwiec czerwca haziran июнь июня",
    "July juli juillet julio julho luglio lipiec lipca temmuz июль июля",
    "August août agosto augustus augusti agustus sierpień sierpnia ağustos август августа",
    "September septembre septiembre setembro settembre wrzesień września eylül сентябрь сентября",
    "October oktober octobre octubre outubro ottobre październik października ekim октябрь октября",
    "November novembre noviembre novembro listopada kasım ноябрь ноября",
    "December dezember décembre diciembre dezembro dicembre desember grudzień grudnia aralık декабрь декабря",
)
MONTHS = tuple(names.split()[0] for names in _MONTH_NAMES)
_CLOCK = (
    r"(?:,?(?:t|\s+(?:at |- )?)(?P<h>\d\d?)[:.h](?P<min>\d\d)(?:[:.](?P<s>\d\d(?:\.\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?\s*(?:z|[a-z]{2,4})? ?(?:[-+][\d:]+)?)?"
)
_NAMED, _YEAR, _DAY = r"(?P<m>[^\W\d_]{3,12})\.?", r"(?P<y>\d{4}|\d\d)", r"(?P<d>\d\d?)(?:st|nd|rd|th|er|\.)?"
_FORMS = (  # only the last two can do with a single number
    r"(?P<y>\d{4})[-/.] ?(?P<m>\d\d?)[-/.] ?(?P<d>\d\d?)\.?",
    rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}\.?",
    r"(?P<y>\d{4})[-/m](?P<m>\d\d)",
    r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
    r"(?P<y>\d{4}) ?[年년] ?(?P<m>\d\d?) ?[月월](?: ?(?P<d>\d\d?) ?[日일])?",
    r"(?P<y>\d{4})[- ]?w(?P<week>\d\d?)",
    r"(?P<y>\d{4})[- ]?q(?P<quarter>[1-4])",
    rf"{_DAY}[- /]?(?:de )?{_NAMED},?[- /]?(?:de )?{_YEAR}(?: г\.?)?",
    rf"{_NAMED}[- ]{_DAY},?[- ]{_YEAR}",
    rf"(?P<y>\d{{4}})[- ]{_NAMED}(?:[- ](?P<d>\d\d?))?",
    rf"{_NAMED}[- /]{_YEAR}",
)
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)+")
_DIGITS = re.compile(r"\d+")
_SECONDS = 86400
_SERIALS, _SERIAL_OF_1970 = (20_000, 80_000), 25569  # a spreadsheet's numbers for the days from 1954 to 2119
_UNIX_SECONDS = (10**8, 5 * 10**9)
_YEARS = (1800, 2200)
_NO_DATE = (0.0,) * 5


class Dates(NamedTuple):
    """`days` is NaN for what is no date. With a `question`, day and month may be the other way round.

    `in_order` says that the dates sort rightly all the same.
    """

    days: np.ndarray
    question: Unsettled | None = None
    in_order: bool = True


@functools.cache
def _pattern(form: str) -> re.Pattern[str]:
    weekday = r"(?:[^\W\d_]{2,12}\.?,? )??"
    return re.compile(rf"{weekday}{form}(?: ?\([^\W\d_]{{1,9}}\))?{_CLOCK}")


@functools.lru_cache(256)
def month_number(word: str) -> int:
    """From 1 to 12 for the name of a month or its first letters, and otherwise 0."""
    word = fold(word).rstrip(".")
    months = [k for k, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {fold(names)}"]
    return months[0] if len(months) == 1 and len(word) >= 3 and " " not in word else 0


def _has_a_month(text: str) -> bool:
    return any(map(month_number, re.findall(r"[^\W\d_]+", text)))


def _parts(text: str) -> tuple[float, ...]:
    """Year, month, day, the days to add, and whether month and day may change places. Zeros for what is no date."""
    text = fold(text) if len(text) < 60 else ""
    numbers = len(_DIGITS.findall(text))
    for form in _FORMS if numbers > 1 else _FORMS[-2:] if numbers and _has_a_month(text) else ():
        if not (match := _pattern(form).fullmatch(text)):
            continue
        found = match.groupdict()
        year, month = int(found["y"]), found.get("m") or found.get("second") or "1"
        year += 0 if year >= 100 else 2000 if year < 69 else 1900
        hour = int(found["h"] or 0)
        hour = hour % 12 + 12 * (found["half"] == "p") if found["half"] else hour
        later = (3600 * hour + 60 * int(found["min"] or 0) + float(found["s"] or 0)) / _SECONDS
        if "quarter" in found:
            month = str(3 * int(found["quarter"]) - 2)
        if "week" in found:  # the first week is that of 4 January
            later += (
                3
                - weekday_of(from_parts(*(np.array([part]) for part in (year, 1, 4))))[0]
                + 7 * (int(found["week"]) - 1)
            )
        if number := int(month) if month.isdigit() else month_number(month):
            return year, number, int(found.get("d") or found.get("first") or 1), later, "first" in found
    return _NO_DATE


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (start.astype("datetime64[D]").astype(float) for start in (months, months + 1))
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (first + day <= following), first + day - 1, np.nan)


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The days with these numbers, and NaN where they make no date."""
    whole = np.all([(part == np.floor(part)) & (abs(part) <= _YEARS[1]) for part in (year, month, day)], axis=0)
    return _days(*(np.where(whole & (year >= _YEARS[0]), part, 0) for part in (year, month, day)))


def is_date(text: str) -> bool:
    _, month, day, _, either = _parts(text)
    return 1 <= min(month, day) <= max(month, day) <= 31 and (min(month, day) if either else month) <= 12


def read_dates(texts: Sequence[str], order: str | None) -> Dates:
    """The days of distinct cells. Where 01/02/2024 has two readings, one that keeps the rows in order is taken."""
    if _ISO.fullmatch("\n".join(texts) + "\n"):
        try:
            return Dates(np.array(texts, dtype="datetime64[us]").astype(float) / (10**6 * _SECONDS))
        except ValueError:
            pass
    parts: np.ndarray = np.array([_parts(text) for text in texts], dtype=float).reshape(-1, len(_NO_DATE))
    year, month, day, later, either = parts.T
    swapped = np.where(either > 0, [day, month], [month, day])
    readings = {"dmy": _days(year, month, day) + later, "mdy": _days(year, swapped[0], swapped[1]) + later}
    failures = {name: np.isnan(days).sum() for name, days in readings.items()}
    if order or failures["dmy"] != failures["mdy"]:
        return Dates(readings[order or min(ORDERS, key=failures.__getitem__)])
    known = ~np.isnan(readings["dmy"] + readings["mdy"])
    first, second = (days[known] for days in readings.values())
    if (first == second).all():
        return Dates(readings["dmy"])
    steady = [abs(np.sign(np.diff(days)).sum()) == len(days) - 1 for days in (first, second)]
    if steady[0] != steady[1]:
        return Dates(readings[ORDERS[int(steady[1])]])
    example = texts[np.flatnonzero(known)[np.argmax(first != second)]]
    ways = [Reading("The day is first", {"dates": "dmy"}), Reading("The month is first", {"dates": "mdy"})]
    closer = int(np.ptp(second) < np.ptp(first))
    question = Unsettled(
        f"{example!r} may have the day or the month first; say which with --dates.", ways[:: -1 if closer else 1]
    )
    return Dates(readings[ORDERS[closer]], question, bool((first.argsort() == second.argsort()).all()))


def compact_dates(values: np.ndarray) -> np.ndarray | None:
    """The days of numbers such as 20240311 or 202403, if all are such."""
    for digits in (values, 100 * values + 1):
        days = from_parts(digits // 10_000, digits // 100 % 100, digits % 100)
        if (np.isnan(days) == np.isnan(values)).all() and not np.isnan(days).all():
            return days
    return None


def numbered_dates(values: np.ndarray) -> np.ndarray | None:
    """The days of numbers that are known to be times: 20240311, a spreadsheet's 45362, or Unix time."""
    known = values[~np.isnan(values)]
    if (days := compact_dates(values)) is not None or not len(known):
        return days
    if _SERIALS[0] <= known.min() <= known.max() <= _SERIALS[1]:
        return values - _SERIAL_OF_1970
    for ticks in (1, 10**3, 10**6, 10**9):
        if _UNIX_SECONDS[0] <= known.min() / ticks <= known.max() / ticks <= _UNIX_SECONDS[1]:
            return values / ticks / _SECONDS
    return None


def _as(days: np.ndarray, unit: str) -> np.ndarray:
    return np.floor(np.nan_to_num(days)).astype(np.int64).astype("datetime64[D]").astype(f"datetime64[{unit}]")


def weekday_of(days: np.ndarray) -> np.ndarray:
    """0 for a Monday."""
    return (_as(days, "D").astype(np.int64) + 3) % 7


def month_of(days: np.ndarray) -> np.ndarray:
    """0 for January."""
    return _as(days, "M").astype(np.int64) % 12


def start_of(days: np.ndarray, period: str) -> np.ndarray:
    """The first day of the "day", "week", "month" or "year" of each. Weeks start on Monday."""
    if period in ("day", "week"):
        return np.floor(days) - (weekday_of(days) if period == "week" else 0)
    return _as(days, period[0].upper()).astype("datetime64[D]").astype(float) + 0 * days


def calendar_parts(days: np.ndarray) -> list[np.ndarray]:
    """The year, and then every other number that a calendar gives each day, in the usual ways of counting."""
    weekday, month = weekday_of(days), month_of(days)
    thursday = start_of(days, "week") + 3
    in_month, in_year = (np.floor(days) - start_of(days, period) + 1 for period in ("month", "year"))
    week = (thursday - start_of(thursday, "year")) // 7 + 1
    weekdays = [weekday, weekday + 1, (weekday + 1) % 7, (weekday + 1) % 7 + 1, weekday >= 5]
    return [_as(days, "Y").astype(np.int64) + 1970, month + 1, month // 3 + 1, week, in_month, in_year, *weekdays]


def written(day: float) -> str:
    return str(_as(np.array(day), "D"))
