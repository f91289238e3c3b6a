"""What `--by` and `--where` mean for the periods: those in which a group, or a product, could have had a sale."""

from dataclasses import dataclass

import numpy as np

from sharpbound.data import dates
from sharpbound.data.columns import all_distinct, determines, paired
from sharpbound.data.filters import Filters, kept_rows
from sharpbound.data.sales.entries import Entries, labels_of
from sharpbound.data.sales.periods import Periods
from sharpbound.data.table import Table
from sharpbound.data.vocabulary import is_named, meaning
from sharpbound.errors import ModelError

_CYCLES = {"weekday": (dates.WEEKDAYS, dates.weekday_of), "month": (dates.MONTHS, dates.month_of)}


@dataclass(frozen=True)
class Groups:
    """Groups of periods have `of_periods`. Other groups have `of_entries`, and count in the periods that are `open`."""

    names: list[str | None]
    of_periods: np.ndarray | None = None
    of_entries: np.ndarray | None = None
    open: np.ndarray | None = None
    exclusive: bool = False  # a product is in only one of them in each period, as with a promotion


def is_cycle(table: Table, by: str) -> bool:
    """Whether `by` means the calendar's weekday or month. Without dates, it may be a column of that name."""
    return str(by).lower() in _CYCLES and (table._find(by) is None or bool(table._of_kind("date")))


def _about_products(entries: Entries, column: int) -> bool:
    """Whether a column only sorts the products, as a category does."""
    if entries.products is None or is_named(entries.table.names[column], "store"):
        return False
    return determines(entries.products + 1, entries.spread(entries.table._labels(column)[1]))


def rows_that_open(entries: Entries, filters: Filters) -> np.ndarray:
    """The entries whose periods count. Choosing products or paid orders closes no day; choosing a store does."""
    table = entries.table
    closing = {
        column: rows
        for column, rows in filters.items()
        if not _about_products(entries, column) and "status" not in table.names[column].lower()
    }
    return entries.spread(kept_rows(table, closing))


def _is_exclusive(entries: Entries, column: int, slots: np.ndarray) -> bool:
    """Whether a column describes the one row that a product has in a period, as a promotion does."""
    if entries.found.time is None or entries.products is None or _about_products(entries, column):
        return False
    name = entries.table.names[column]
    if meaning(name).kind == "store" or "status" in name.lower():
        return False
    return all_distinct(paired(entries.products + 1, slots + 1)[slots >= 0])


def hidden_entries(entries: Entries, filters: Filters, slots: np.ndarray, periods: int) -> np.ndarray | None:
    """For each product, the periods whose row a filter took out, and which are not therefore without a sale."""
    hiding = [~rows for column, rows in filters.items() if _is_exclusive(entries, column, slots)]
    if not hiding or entries.products is None:
        return None
    rows = np.logical_or.reduce(hiding) & (slots >= 0) & (entries.products >= 0)
    hidden = np.zeros((len(entries.names), periods), dtype=bool)
    hidden[entries.products[rows], slots[rows]] = True
    return hidden


def groups_of(
    entries: Entries,
    by: str | None,
    column: int | None,
    periods: Periods,
    slots: np.ndarray,
    kept: np.ndarray,
    notes: list[str],
) -> Groups:
    if by is None:
        return Groups([None])
    if column is None:
        names, part = _CYCLES[by.lower()]
        if periods.starts is None:
            raise ModelError(f"--by {by} needs dates, and the table has none; see --date-column")
        if periods.unit not in (("day",) if by.lower() == "weekday" else ("day", "week", "month")):
            raise ModelError(f"--by {by} needs periods of a day, and these are of a {periods.unit}")
        return Groups(list(names), of_periods=part(periods.starts))
    table = entries.table
    labels, codes = labels_of(table, column, notes)
    if question := table._encoding.question(labels):
        raise question
    codes, titles = entries.spread(codes), list[str | None](label or "(empty)" for label in labels)
    if not is_named(table.names[column], "store") and determines(slots[kept], codes[kept]):
        of_periods = np.full(periods.count, -1)
        of_periods[slots[slots >= 0]] = codes[slots >= 0]
        of_periods[slots[kept]] = codes[kept]
        return Groups(titles, of_periods=of_periods)
    open_ = np.full((len(labels), periods.count), _about_products(entries, column))
    open_[codes[kept], slots[kept]] = True
    exclusive = _is_exclusive(entries, column, slots)
    if exclusive:
        notes.append(f"A period without a row for a product belongs to no group of {table.names[column]!r}.")
    return Groups(titles, of_entries=codes, open=open_, exclusive=exclusive)
