"""Which columns of a table hold measurements, and which only number, date or add up the rows."""

import itertools
from collections.abc import Sequence

import numpy as np

from sharpbound.data import dates, timeline
from sharpbound.data.columns import TextCells
from sharpbound.data.layout import SUMMARY
from sharpbound.data.table import HEAD, Table, key, listed
from sharpbound.data.vocabulary import CALENDAR, is_named, words_of

_COUNTER_NAMES = {"rownames", "row", "rownumber", "rowid", "index", "id", "no", "nr", "#", "obs", "unnamed:0"}
_LEAST_COUNTED = 10  # rows, for 1, 2, 3, ... to be row numbers under any name
DATA, TIME = "data", "dates"


def is_whole(values: np.ndarray) -> bool:
    return not (np.floor(values) < values).any()


def roles_of(table: Table) -> list[str]:
    """For each column `DATA`, `TIME`, or what else it holds, in the plural."""
    if table._bare:
        return [DATA] * len(table.names)
    dated, several = timeline.date_columns(table), len(table.names) > 1
    roles = []
    for column, name in enumerate(table.names):
        kind = table._kind(column)
        if column in dated or (several and is_named(name, "date", *CALENDAR) and _may_be_time(table, column)):
            roles.append(TIME)
        elif kind == "text":
            roles.append("text")
        else:
            roles.append("row numbers" if several and _counts_rows(table, column) else DATA)
    for column in _calendar_parts(table, dated, [k for k, role in enumerate(roles) if role == DATA]):
        roles[column] = TIME
    totals = [k for k, name in enumerate(table.names) if roles[k] == DATA and SUMMARY.fullmatch(name)]
    beside_parts = roles.count(DATA) - len(totals) > 1
    return ["totals" if beside_parts and column in totals else role for column, role in enumerate(roles)]


def _may_be_time(table: Table, column: int) -> bool:
    """Fractions under a name such as DAY are a ticker's prices; only `time` may be measured in them."""
    return (
        table._kind(column) != "number"
        or key(table.names[column]) in ("time", "date", "year")
        or is_whole(table._roughly(column))
    )


def _counts_rows(table: Table, column: int) -> bool:
    name = key(table.names[column])
    if name in _COUNTER_NAMES or (table._unnamed == {0} and column == 0):
        return is_whole(table._roughly(column))
    if len(table) < _LEAST_COUNTED and (column or name not in ("n", "t", "i", "number")):
        return False
    values = table._roughly(column)
    return bool(values[-1] - values[0] == len(values) - 1 and is_whole(values[:1]) and (np.diff(values) == 1).all())


def _calendar_parts(table: Table, dated: list[int], columns: list[int]) -> list[int]:
    """The columns that repeat the year, the month, the weekday or the like of the dates."""
    if not dated or not columns or table._kind(dated[0]) != "date" or len(table) < 5:
        return []
    texts, found = table._columns[dated[0]].texts(np.arange(min(len(table), HEAD))), dict[int, bool]()
    values = np.array([table._roughly(column) for column in columns])
    if not (whole := ~(np.floor(values) < values).any(axis=1)).any():
        return []
    labels, codes = TextCells(texts).days
    for order in dates.ORDERS[: 1 if texts[0][:4].isdigit() else 2]:
        days = dates.read_dates(labels, order).days[codes]
        if (known := ~np.isnan(days)).mean() < 0.5:
            continue
        for position, part in enumerate(dates.calendar_parts(days[known])):
            equal = whole & (values[:, np.argmax(known)] == part[0])
            equal[equal] = (values[equal][:, known] == part).all(axis=1)
            telling = position == 0 or len(set(part.tolist())) > 2 or (len(set(part.tolist())) > 1 and len(part) >= 28)
            found |= {column: telling or found.get(column, False) for column in itertools.compress(columns, equal)}
    # A constant 3 in March is a month only beside other parts of the date, and a column of zeros is never one.
    return [k for k, telling in found.items() if telling or (any(found.values()) and table._roughly(k).any())]


def left_out(table: Table, roles: Sequence[str], used: Sequence[int] = ()) -> list[str]:
    """A sentence for each role but `DATA`. Columns of dates that are `used` go without saying."""
    names: dict[str, list[str]] = {}
    for column, role in enumerate(roles):
        if role != DATA and column not in used:
            names.setdefault("parts of the date" if role == TIME else role, []).append(table.names[column])
    return [f"Left out as {role}: {listed(own)}." for role, own in names.items()]


def named_columns(table: Table, chosen: Sequence[str] | str) -> list[int]:
    return list(dict.fromkeys(map(table._index, [chosen] if isinstance(chosen, str) else chosen)))


def data_columns(table: Table, notes: list[str]) -> list[int]:
    """All but dates, row numbers, text and totals."""
    roles = roles_of(table)
    if DATA not in roles:
        raise no_numbers(table)
    notes += left_out(table, roles, [column for column, role in enumerate(roles) if role == TIME])
    return [column for column, role in enumerate(roles) if role == DATA]


def no_numbers(table: Table) -> Exception:
    return table._error(
        f"no column holds numbers to use; see --delimiter, --header-row and --column. "
        f"The columns are {listed(table.names)}."
    )


def period_stem(name: str) -> str | None:
    """What is left of "Week 12" without its number; "month" or "day" for the name of one; otherwise None."""
    words = words_of(name)
    rest = [word for word in words if not word.isdigit() and not is_named(word, "year")]
    if (len(words) == 1 and dates.month_number(name)) or (len(rest) == 1 < len(words) and dates.month_number(rest[0])):
        return "month"
    if len(words) == 1 and len(name) >= 3 and any(day.startswith(name.title()) for day in dates.WEEKDAYS):
        return "day"
    return " ".join(word for word in words if not word.isdigit()) if words and words[-1].isdigit() else None


def is_period_stem(stem: str | None) -> bool:
    return stem is not None and (stem in ("w", "d", "m", "t", "q", "cw") or is_named(stem, *CALENDAR))


def period_headers(table: Table) -> tuple[list[int], bool]:
    """The columns whose names are periods, and whether that is sure: dates, months, or W0, W1, W2 and the like."""
    columns = table._of_kind("number", "empty")
    names = {column: table.names[column] for column in columns if column not in table._unnamed}
    digits = {k: float(name) for k, name in names.items() if name.isdecimal() and len(name) in (6, 8)}
    if len(digits) >= 2 and dates.compact_dates(np.array(list(digits.values()))) is not None:
        return list(digits), True
    some = list(names.values())[:: len(names) // 20 + 1]
    if any(map(dates.is_date, some)) and len(dated := [k for k, name in names.items() if dates.is_date(name)]) >= 2:
        return dated, True
    families: dict[str, list[int]] = {}
    for column, name in names.items():
        if (own := period_stem(name)) is not None:
            families.setdefault(own, []).append(column)
    sure = set(filter(is_period_stem, families))
    stem = max(families, key=lambda stem: (len(families[stem]) > 2, stem in sure, len(families[stem])), default=None)
    if stem is None or len(families[stem]) < 2:
        return [], False
    years = stem == "" and all(names[k][:2] in ("19", "20") and len(names[k]) == 4 for k in families[stem])
    return families[stem], stem in sure or years
