"""Whether demand depends on the weekday, which one order for all days cannot follow."""

import math

import numpy as np

from sharpbound.applications.newsvendor.slots import sample_of
from sharpbound.data import dates
from sharpbound.data.sales.history import History
from sharpbound.errors import shorten

_EXAMINED = 50  # products, the best sellers
_FALSE_ALARMS = 0.001
_LEAST_SHARE = 0.05  # of the variance


def weekday_note(history: History) -> list[str]:
    """A sentence, if an analysis of variance finds a pattern that is both sure and large enough to matter."""
    periods = history.periods
    if periods.unit != "day" or periods.starts is None or not history.calendar_known:
        return []
    weekdays, found = dates.weekday_of(periods.starts), []
    examined = sorted(history.series, key=lambda series: -series.values.sum())[:_EXAMINED]
    for series in examined:
        values, days = sample_of(series), weekdays[series.times]
        counts = np.bincount(days, minlength=7)
        groups = int(np.count_nonzero(counts))
        if groups < 2 or len(values) < 2 * groups or not np.ptp(values):
            continue
        means = np.bincount(days, values, 7) / np.where(counts > 0, counts, np.nan)
        share = 1 - (values - means[days]).var() / values.var()
        ratio = share / (groups - 1) / (max(1 - share, np.finfo(float).eps) / (len(values) - groups))
        if share >= _LEAST_SHARE and _chance_of(ratio, groups - 1, len(values) - groups) < _FALSE_ALARMS / len(
            examined
        ):
            found.append((share, series, means))
    if not found:
        return []
    share, series, means = max(found, key=lambda entry: entry[0])
    what = "demand" if series.forecasts is None else "the forecast's error"
    low, high = (f"{means[day]:.4g} on a {dates.WEEKDAYS[day]}" for day in (np.nanargmin(means), np.nanargmax(means)))
    return [
        f"The weekday matters for {len(found)} of the {len(examined)} products examined. For "
        f"{shorten(series.name, 40)!r} it explains {share:.0%} of the variance: {what} averages {low} and {high}. "
        "--by weekday gives an order for each."
    ]


def _chance_of(ratio: float, between: int, within: int) -> float:
    """The upper tail of Fisher's F by Paulson's approximation, which spares importing SciPy for one number."""
    root, first, second = ratio ** (1 / 3), 2 / (9 * between), 2 / (9 * within)
    score = ((1 - second) * root - (1 - first)) / math.sqrt(first + second * root**2)
    return math.erfc(score / math.sqrt(2)) / 2
