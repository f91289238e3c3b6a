"""The orders that are to be chosen: one for each series, or with forecasts one for each of its periods to come."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound.applications.newsvendor.orders import Terms
from sharpbound.data.sales.history import Series


@dataclass(frozen=True)
class Slots:
    """Order k is for the series `source[k]`, in `period[k]` if it has a forecast, which is `shift[k]`."""

    source: np.ndarray
    period: np.ndarray
    shift: np.ndarray
    terms: Terms


def sample_of(series: Series) -> np.ndarray:
    """The past demand, or the past errors of its forecasts."""
    return series.values if series.forecasts is None else series.values - series.forecasts


def slots_of(
    history: Sequence[Series], coming: Sequence[Mapping[int, float]] | None, values: np.ndarray, in_turn: bool
) -> Slots:
    """`coming` has each series' forecasts by period, and `values` its cost, price, salvage and perhaps pack.

    A budget holds for what is ordered at one time: in one period, or else in one of the groups that take turns.
    """
    each = [(k, *pair) for k in range(len(history)) for pair in ({-1: 0.0} if coming is None else coming[k]).items()]
    source, period, shift = map(np.array, zip(*each))
    groups: dict[str | None, int] = {}
    turn = np.array([groups.setdefault(series.group if in_turn else None, len(groups)) for series in history])
    pool = turn[source] if coming is None else np.unique(period, return_inverse=True)[1]
    cost, price, salvage, *pack = values[source].T
    return Slots(source, period, shift, Terms(cost, price, salvage, pack[0] if pack else None, pool))


def shares_of(times: Sequence[np.ndarray], history: Sequence[Series], in_turn: bool) -> np.ndarray:
    """For each series, the share of its product's periods `times` that are its own; 1 unless groups take turns."""
    counts = np.array([len(own) for own in times], dtype=float)
    if not in_turn:
        return np.ones(len(history))
    products = np.unique([series.name for series in history], return_inverse=True)[1]
    return counts / np.maximum(np.bincount(products, counts), 1)[products]
