"""When each row of a table was: from a column of dates, from year, month and day, or from numbered periods."""

import re
from dataclasses import dataclass

import numpy as np

from sharpbound.data import dates
from sharpbound.data.cells import MISSING
from sharpbound.data.columns import Coded, by_appearance, paired
from sharpbound.data.layout import SUMMARY
from sharpbound.data.questions import Reading, Unsettled
from sharpbound.data.table import Table
from sharpbound.data.vocabulary import CALENDAR, is_named, meaning, words_of
from sharpbound.errors import shorten

# Of several dates in a row, these are that of the sale, and those come later or are about something else.
_OF_THE_SALE = re.compile(
    r"order|invoice|created|sale|sold|transaction|purchase|bestell|pedido|commande|venta|venda|trade"
)
_OF_OTHER_THINGS = re.compile(
    r"ship|deliver|due|paid|fulfil|cancel|updat|modif|birth|expir|liefer|entrega|envio|livrai"
)
_ONLY_A_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)? ?([ap]m)?", re.IGNORECASE)
_MOST_UNDATED = 0.2  # of the rows
_LEAST_COMPACT = 4  # rows, for numbers such as 202403 to be dates under any name


@dataclass(frozen=True)
class Timeline:
    """Row k was at `times[codes[k]]`: days since 1970 if `dated`, or else any number that sorts as time does.

    A row without a time has NaN. `question` and `in_order` are those of `dates.Dates`.
    """

    times: np.ndarray
    codes: np.ndarray
    dated: bool
    columns: tuple[int, ...] = ()
    labels: list[str] | None = None  # of times that are not dates
    question: Unsettled | None = None
    in_order: bool = True

    @property
    def of_rows(self) -> np.ndarray:
        return self.times[self.codes]

    def has_repeats(self) -> bool:
        """Whether two rows have one time."""
        return bool((np.bincount(self.codes, minlength=len(self.times))[~np.isnan(self.times)] > 1).any())

    def require(self, calendar: bool) -> None:
        """Ask about day and month if the order of the rows depends on it, or with `calendar` if the days do."""
        if self.question is not None and (calendar or not self.in_order):
            raise self.question


def is_clock(table: Table, column: int) -> bool:
    return all(map(_ONLY_A_CLOCK.fullmatch, table._columns[column].sample()))


def date_columns(table: Table) -> list[int]:
    """The columns of whole dates, as text or as numbers such as 20240311."""
    found = []
    for column, cells in enumerate(() if table._bare else table._columns):
        if cells.kind == "number" and len(table.names) > 1:
            name = table.names[column]
            if column == 0 or (len(table.names) < 200 and is_named(name, "date", *CALENDAR)):
                values = table._roughly(column)
                some = values[:: len(values) // 1000 + 1]
                if is_named(name, "date") and dates.numbered_dates(some) is not None:
                    found.append(column)
                elif len(table) >= _LEAST_COMPACT and meaning(name).kind not in ("record", "code", "product"):
                    found += [column] * (dates.compact_dates(some) is not None)
        found += [column] * (cells.kind == "date")
    return found


def choose_date(table: Table, columns: list[int]) -> tuple[int, Unsettled | None]:
    """The likeliest of several columns of dates, and a question if another is as likely and has other days."""

    def rank(column: int) -> tuple[bool, bool, bool, bool]:
        name, cells = " ".join(words_of(table.names[column])), table._columns[column]
        plain = is_named(name, "date") and " " not in name
        other = _OF_OTHER_THINGS.search(name) or meaning(name).kind in ("year", "month", "week")
        constant = len(set(cells.sample())) == 1
        return (
            constant,
            bool(other),
            bool(cells.filled().mean() < 1 - _MOST_UNDATED),
            not (plain or _OF_THE_SALE.search(name)),
        )

    if len(columns) == 1:
        return columns[0], None
    best, *rest = sorted(columns, key=rank)
    own = table._columns[best].days
    rivals = [k for k in rest if rank(k) == rank(best) and not _same(table._columns[k].days, own)]
    if not rivals:
        return best, None
    ways = [Reading(f"Dates from {table.names[k]!r}", {"date_column": table.names[k]}) for k in (best, *rivals)]
    return best, Unsettled(f"Each of {table._listed([best, *rivals])} may be the date.", ways)


def _same(first: Coded, second: Coded) -> bool:
    """Whether two columns have the same days, though perhaps not in one spelling."""
    if not np.array_equal(first[1], second[1]):
        return False
    one, other = (dates.read_dates(labels, None).days for labels, _ in (first, second))
    return first[0] == second[0] or np.isnan(one + other).all() or np.array_equal(one, other, equal_nan=True)


def of_column(table: Table, column: int, clock: bool = False) -> Timeline:
    """With `clock`, the time of day counts. A column that holds no dates numbers or names its periods."""
    cells = table._columns[column]
    labels, codes = cells.coded if clock else cells.days
    if cells.kind == "number":
        values = np.full(len(labels), np.nan)
        values[codes] = table._roughly(column, whole=True)
        if (days := dates.numbered_dates(values)) is None:
            return Timeline(values, codes, False, (column,), labels)
        found = dates.Dates(days)
    elif cells.kind == "date":
        found = dates.read_dates(labels, table._date_order)
    else:
        return _in_order_of_appearance(table, [column])
    for label in np.flatnonzero(np.isnan(found.days)).tolist():
        if _is_mistyped(labels[label]):
            row, hint = int(np.argmax(codes == label)), " with day and month in the order of the others (see --dates)"
            why = hint if dates.is_date(labels[label]) and not labels[label][:4].isdigit() else ""
            raise table._error(f"{table._place(column, row)}: {shorten(cells.text(row), 40)!r} is not a date{why}")
    question = found.question and Unsettled(
        f"column {table.names[column]!r}: {found.question.reason}", found.question.readings
    )
    return Timeline(found.days, codes, True, (column,), None, question, found.in_order)


def _is_mistyped(label: str) -> bool:
    """Whether a cell that is no date was meant to be one, as "Subtotal", "Total 2024" and "16:00" were not."""
    numbers = len(re.findall(r"\d+", label))
    return (numbers > 1 or label[:1].isdigit()) and not _ONLY_A_CLOCK.fullmatch(label) and not SUMMARY.search(label)


def of_calendar_parts(table: Table) -> Timeline | None:
    """From columns such as `year` and `week`. Names of weekdays, which come round again, give none."""
    parts: dict[str, int] = {}
    for column, name in enumerate(table.names if len(table.names) > 1 and not table._bare else ()):
        numbered = table._kind(column) == "number" or any(map(str.isdigit, "".join(table._columns[column].sample())))
        if is_named(name, "date", *CALENDAR) and not is_clock(table, column):
            kind = (
                "period" if words_of(name) in (["period"], ["periode"], ["periodo"], ["time"]) else meaning(name).kind
            )
            if kind != "calendar" and (numbered or kind == "month"):
                parts.setdefault(kind, column)
    if "year" in parts and "month" in parts and ("day" in parts or "week" not in parts):
        year, month = table._roughly(parts["year"], whole=True), _month_numbers(table, parts["month"])
        day = table._roughly(parts["day"], whole=True) if "day" in parts else np.ones(len(table))
        if not np.isnan(days := dates.from_parts(year, month, day)).any():
            times, codes = np.unique(days, return_inverse=True)
            return Timeline(
                times, codes, True, tuple(parts[kind] for kind in ("year", "month", "day") if kind in parts)
            )
    if "date" in parts and table._kind(parts["date"]) == "number":
        return of_column(table, parts["date"])
    return _in_order_of_appearance(table, list(parts.values())) if parts else None


def _month_numbers(table: Table, column: int) -> np.ndarray:
    if table._kind(column) == "number":
        return table._roughly(column, whole=True)
    labels, codes = table._labels(column)
    return np.array([dates.month_number(label) for label in labels], dtype=float)[codes]


def _in_order_of_appearance(table: Table, columns: list[int]) -> Timeline:
    """Rows share a period if they agree in all of these columns."""
    codes, known = np.zeros(len(table), dtype=np.intp), np.ones(len(table), dtype=bool)
    for column in columns:
        labels, own = table._columns[column].days
        codes, known = paired(codes, own), known & np.array([label.lower() not in MISSING for label in labels])[own]
    first, codes = by_appearance(codes)
    labels = [" ".join(parts) for parts in zip(*(table._columns[column].texts(first) for column in columns))]
    return Timeline(np.where(known[first], np.arange(len(first)), np.nan), codes, False, tuple(columns), labels)


def of_rows(count: int) -> Timeline:
    return Timeline(np.arange(count, dtype=float), np.arange(count), False)


def undated_note(table: Table, timeline: Timeline, undated: np.ndarray) -> list[str]:
    """A sentence about the rows that are left out for want of a time. Too many of them are an error."""
    if not len(rows := np.flatnonzero(undated)):
        return []
    column = timeline.columns[0]
    place, text = table._place(column, rows[0]), shorten(table._columns[column].text(rows[0]), 40)
    others = sum(not SUMMARY.search(label) for label in table._columns[column].texts(rows))
    if others > max(_MOST_UNDATED * len(table), 1) or len(rows) == len(table):
        raise table._error(f"{place}: {text!r} is not a date ({len(rows):,} such cells in all); see --date-column")
    rows_have = "1 row that has" if len(rows) == 1 else f"{len(rows):,} rows that have"
    return [f"Left out {rows_have} no date, first {place}{f' ({text!r})' * bool(text)}."]
