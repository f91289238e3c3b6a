"""The periods that sales are added up in."""

from dataclasses import dataclass

import numpy as np

from sharpbound.data import dates
from sharpbound.data.table import counted
from sharpbound.data.timeline import Timeline
from sharpbound.errors import ModelError

_DAYS = {"day": 1, "week": 7, "month": 28, "quarter": 89, "year": 365}  # at least
_LEAST_STEPS = 3  # of equal length, for dates to stand for weeks or months
_MISSED_DAYS = 0.9  # a period at an end is partial if this many of its usual days of trade lie outside the table


@dataclass(frozen=True)
class Periods:
    """`starts` has the first day of each, if they are dated. `unit` is "day", "week" and so on, or "period"."""

    starts: np.ndarray | None
    unit: str
    labels: list[str] | None
    count: int

    def label(self, period: int) -> str:
        if self.starts is not None:
            return dates.written(self.starts[period])
        return str(period + 1) if self.labels is None else self.labels[period]

    def span(self) -> str:
        named = self.starts is not None or self.labels is not None
        return counted(self.count, self.unit) + f" from {self.label(0)} to {self.label(self.count - 1)}" * named


def spacing(days: np.ndarray) -> str:
    """What sorted, distinct days stand for: "day", or a longer unit if they are that far apart."""
    steps = np.diff(days)
    if len(steps) < _LEAST_STEPS:
        return "day"
    for unit, length in reversed(_DAYS.items()):
        if not length <= np.median(steps) <= length + 3 * (length > 7):
            continue
        if length <= steps.min() or (unit in ("week", "month") and np.diff(dates.start_of(days, unit)).all()):
            return unit  # a holiday moves the last day of trade within its week or month
    return "day"


def periods_of(time: Timeline, used: np.ndarray, period: str | None, notes: list[str]) -> tuple[Periods, np.ndarray]:
    """The periods in which the rows `used` lie, and the period of every row; -1 for a row in none."""
    present = (np.bincount(time.codes if used.all() else time.codes[used], minlength=len(time.times)) > 0) & ~np.isnan(
        time.times
    )
    if not present.any():
        raise ModelError("no row has a date")
    if not time.dated:
        if period is not None:
            raise ModelError(f"--period {period} needs dates, and the table has none; see --date-column")
        starts, first = np.unique(time.times[present], return_index=True)
        labels = time.labels and [time.labels[k] for k in np.flatnonzero(present)[first]]
        return Periods(None, "period", labels, len(starts)), _positions(starts, time.times)[time.codes]
    days = np.unique(np.floor(time.times[present]))
    own = "day" if time.question else spacing(days)
    if period is not None and _DAYS[period] < _DAYS[own]:
        raise ModelError(f"the dates are a {own} apart, so the sales of a {period} are not known; leave out --period")
    unit = own if period in (None, own) else str(period)
    if unit == own:
        starts, of_labels = days, np.floor(time.times)
        if unit == "day" and not time.question and (closed := int(days[-1] - days[0]) + 1 - len(days)):
            notes.append(f"Left out {counted(closed, 'day')} in between on which the table has no row at all.")
    else:
        of_labels = dates.start_of(time.times, unit)
        every = np.unique(np.floor(time.times[~np.isnan(time.times)]))
        starts = _whole_periods(np.unique(of_labels[present]), every, unit, notes)
    return Periods(starts, unit, None, len(starts)), _positions(starts, of_labels)[time.codes]


def _positions(starts: np.ndarray, values: np.ndarray) -> np.ndarray:
    found = np.minimum(np.searchsorted(starts, values), len(starts) - 1)
    return np.where(starts[found] == values, found, -1)


def _whole_periods(starts: np.ndarray, days: np.ndarray, unit: str, notes: list[str]) -> np.ndarray:
    """Without a first or last period that the table covers only in part, as its sales would count as low demand."""
    span = np.arange(days[0], days[-1] + 1)
    seen, possible = (np.bincount(dates.weekday_of(some), minlength=7) for some in (days, span))
    trading = np.where(possible > 0, seen / np.maximum(possible, 1), 1)
    partial = []
    for start in dict.fromkeys(starts[[0, -1]].tolist()):
        own = start + np.arange(31)
        outside = own[(dates.start_of(own, unit) == start) & ((own < days[0]) | (own > days[-1]))]
        partial += [start] * bool(trading[dates.weekday_of(outside)].sum() >= _MISSED_DAYS)
    if not partial:
        return starts
    which = f"the {unit}{'s' * (len(partial) > 1)} from {' and '.join(map(dates.written, partial))}"
    if len(partial) == len(starts):
        raise ModelError(f"the table covers no whole {unit}, only a part of {which}; choose a shorter --period")
    notes.append(f"Left out {which}, which the table covers only in part.")
    return starts[~np.isin(starts, partial)]
