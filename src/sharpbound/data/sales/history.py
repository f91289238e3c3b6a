"""Each product's demand in each period.

Sales are added up by product, group and period. A period in which the table has rows, but none for a product, is one
without a sale unless `absent` says otherwise. A period with an empty quantity is unknown.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sharpbound.data.filters import filters_of, kept_rows
from sharpbound.data.names import lookalikes
from sharpbound.data.questions import placed
from sharpbound.data.sales.columns import find_columns
from sharpbound.data.sales.entries import Entries, entries_of
from sharpbound.data.sales.groups import Groups, groups_of, hidden_entries, is_cycle, rows_that_open
from sharpbound.data.sales.periods import Periods, periods_of
from sharpbound.data.sales.refunds import netted
from sharpbound.data.sales.survey import Choices
from sharpbound.data.sales.totals import Grid, Line
from sharpbound.data.table import Table, counted, listed
from sharpbound.data.timeline import undated_note
from sharpbound.errors import ModelError


@dataclass(frozen=True)
class Series:
    """One product's demand in the periods of its group in which it is known; or, in `fault`, why it cannot be used.

    With forecasts, `forecasts` has those of the same periods, and `future` those of the periods to order for.
    """

    name: str
    values: np.ndarray
    times: np.ndarray  # each value's period, counted from 0
    empty: int = 0
    fault: str = ""
    group: str | None = None
    forecasts: np.ndarray | None = None
    future: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class History:
    """`in_turn` says that the groups take turns, as weekdays do; stores are all ordered for at once."""

    series: list[Series]
    periods: Periods
    in_turn: bool
    reading: list[str]
    calendar_known: bool


def demand_history(table: Table, choices: Choices, in_time: bool, notes: list[str]) -> History:
    """With `in_time`, the order of the periods matters, so dates must leave no doubt about it."""
    filters = filters_of(table, choices.where, notes)
    cyclic = choices.by is not None and is_cycle(table, choices.by)
    by = None if choices.by is None or cyclic else table._index(choices.by)
    forecast = None if choices.forecast_column is None else table._index(choices.forecast_column)
    found = find_columns(table, choices, {*filters, *(k for k in (by, forecast) if k is not None)}, notes)
    entries = entries_of(table, found, notes)
    time, kept = entries.time, entries.spread(kept_rows(table, filters))
    if np.isnan(time.times).any():
        notes += undated_note(table, time, np.isnan(time.of_rows) & kept)
    with placed(table._source):
        calendar = cyclic or choices.period in ("week", "month") or forecast is not None
        if calendar or in_time or choices.absent == "since-first":
            time.require(calendar)
        periods, slots = periods_of(time, rows_that_open(entries, filters), choices.period, notes)
        kept &= slots >= 0 if entries.products is None else (slots >= 0) & (entries.products >= 0)
        if not kept.any():
            raise ModelError("no row has both a date and a product")
        if found.layout == "long":
            used = (found.product, by, forecast, *found.values, *time.columns)
            entries = netted(entries, [k for k in range(len(table.names)) if k not in used], kept, filters, notes)
        groups = groups_of(entries, choices.by, by, periods, slots, kept, notes)
        grid = Grid(entries, slots, periods.count, kept, groups, choices.absent)
    if in_time and found.time is None and found.layout != "rows":
        notes.append("The rows have no dates, and were taken to run from the oldest to the newest.")
    if forecast is not None and len(entries.values) > 1:
        raise table._error(f"one column of forecasts serves one product, not {listed(entries.names)}; see --column")
    forecasts = None if forecast is None else table._numbers(forecast)
    lines = grid.lines(forecasts, hidden_entries(entries, filters, slots, periods.count))
    series = [own for line in lines for own in _series(line, groups)]
    notes += grid.notes() + lookalikes(list(dict.fromkeys(own.name for own in series)))
    periods = replace(periods, count=grid.shape[1])
    reading = _summary(entries, choices, periods, series, grid.absent)
    return History(series, periods, groups.of_periods is not None or groups.exclusive, reading, time.question is None)


def _series(line: Line, groups: Groups) -> Iterator[Series]:
    """A line as one series, or as one for each group of periods in which it has any."""
    known = ~np.isnan(line.demand if line.forecasts is None else line.demand + line.forecasts)
    coming = (
        np.zeros(len(known), dtype=bool)
        if line.forecasts is None
        else np.isnan(line.demand) & ~np.isnan(line.forecasts)
    )
    parts: dict[int, np.ndarray | bool] = {line.group: True}
    if (of_periods := groups.of_periods) is not None:
        present = of_periods[known | coming] if known.any() else of_periods
        parts = {group: of_periods == group for group in np.unique(present).tolist() if group >= 0}
    for group, within in parts.items():
        times, fault = (known & within).nonzero()[0], line.fault
        if not len(times) and not fault:
            lacking = "an empty cell" if line.forecasts is None else "no forecast or no quantity"
            fault = f"{line.name!r} has {lacking} in every period"
        times = times[:0] if fault else times
        series = Series(line.name, line.demand[times], times, line.empty, fault, groups.names[group])
        if line.forecasts is not None:
            future = np.flatnonzero(coming & within).tolist()
            series = replace(series, forecasts=line.forecasts[times], future=dict(zip(future, line.forecasts[future])))
        yield series


def _summary(entries: Entries, choices: Choices, periods: Periods, series: list[Series], absent: str) -> list[str]:
    table, found, names = entries.table, entries.found, list(dict.fromkeys(own.name for own in series))
    roles = [f"dates from {table._listed(entries.time.columns)}"] * bool(entries.time.columns)
    roles += [] if found.product is None else [f"products from {table.names[found.product]!r}"]
    if found.layout == "long":
        roles.append(
            f"quantities from {table._listed(found.values)}" if found.values else "each row counted as one unit"
        )
    else:
        roles.append(f"{'demand' if found.layout == 'wide' else 'periods'} from {table._listed(found.values)}")
    roles += [] if choices.forecast_column is None else [f"forecasts from {choices.forecast_column!r}"]
    form = {"wide": "one column a product", "long": "one row a sale", "rows": "one row a product"}[found.layout]
    unit = f"a {periods.unit}" if periods.starts is not None else "a column" if found.layout == "rows" else "a row"
    unit = (
        f"a value of {table._listed(entries.time.columns)}" if periods.starts is None and entries.time.columns else unit
    )
    span = periods.span() if entries.time.question is None else counted(periods.count, "date")
    groups = f" in {counted(len({own.group for own in series}), 'group')} by {choices.by}" * (choices.by is not None)
    lines = [
        f"{table._source}: {counted(len(table), 'row')}, {form}; {', '.join(roles)}.",
        f"A period is {unit}: {span}. {counted(len(names), 'product')}{groups}.",
    ]
    if found.layout == "long" and found.time is not None and found.product is not None:
        meanings = {"zero": "no sale", "missing": "unknown demand", "since-first": "no sale, from its first row on"}
        lines[1] += f" No row for a product means {meanings[absent]} (--absent {absent})."
    return lines
