"""What is believed about the demand for many products, and what an order then sells at worst.

The robust rule with moments is in `moments`. Here are the beliefs that have closed forms: a band around the sample's
distribution function, the sample itself, which is a band of width 0, and a normal distribution.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sharpbound.data.conditions import band_at
from sharpbound.model.expression import Condition
from sharpbound.model.symbols import RandomVariable

_ROOT_STEPS, _ROOT_WIDTH = 100, 1e-10  # the most steps of a search, and the relative width at which it ends
_RANK_ROUNDING = 1e-9


class Demands:
    """Each method takes an entry for each of the products `rows`, and gives the end that is safe.

    `doubts` has the status and the message of each product for which something was not solved to the end.
    """

    def __init__(self, mean: np.ndarray, spread: np.ndarray) -> None:
        self.mean, self.spread = mean, spread
        self.doubts: dict[int, tuple[str, str]] = {}

    def best(self, ratio: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The order with the greatest sales less `ratio` times the order, for a ratio between 0 and 1."""
        raise NotImplementedError

    def sales(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The least expected sales."""
        raise NotImplementedError

    def stockout(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The greatest probability that demand exceeds the order."""
        raise NotImplementedError

    def for_service(self, level: float, rows: np.ndarray) -> np.ndarray:
        """The least order that meets demand in full with this probability; infinite if there is none."""
        raise NotImplementedError

    def fill_margin(self, rate: float, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The least expected sales less `rate` times the demand."""
        return self.sales(order, rows) - rate * self.mean[rows]

    def for_fill(self, rate: float, rows: np.ndarray) -> np.ndarray:
        """The least order that meets this share of the demand; infinite if there is none."""
        return least_root(
            lambda order, some: self.fill_margin(rate, order, rows[some]), 0 * rows, self._filling(rate, rows)
        )

    def _filling(self, rate: float, rows: np.ndarray) -> np.ndarray:
        """An order that surely has this fill rate, as the shortage is at most variance / (4 (order - mean))."""
        mean = self.mean[rows]
        return np.where(mean > 0, mean + self.spread[rows] ** 2 / (2 * (1 - rate) * np.where(mean > 0, mean, 1)), 0)

    def greatest_mean(self, rows: np.ndarray) -> np.ndarray:
        return self.mean[rows]

    def model(self, rows: np.ndarray | int) -> dict[str, Any]:
        """The arguments of `ready_made.newsvendor` that state this belief."""
        raise NotImplementedError


def least_root(margin: Callable[[np.ndarray, np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Just above the root of each rising `margin(points, positions)`, at a point where it was seen not to be negative.

    Infinite where it is negative at `high`. The method is regula falsi in its Illinois form.
    """
    low, high = low.astype(float), high.astype(float)
    below, above, side = np.zeros((3, len(low)))
    if (open_ := np.flatnonzero(np.isfinite(high))).size:
        below[open_], above[open_] = margin(low[open_], open_), margin(high[open_], open_)
        high[open_] = np.where(below[open_] >= 0, low[open_], np.where(above[open_] >= 0, high[open_], np.inf))
    for _ in range(_ROOT_STEPS):
        if not (k := np.flatnonzero(np.isfinite(high) & (low < high * (1 - _ROOT_WIDTH)))).size:
            break
        step = high[k] * _ROOT_WIDTH / 3
        share = np.nan_to_num(below[k] / np.minimum(below[k] - above[k], -np.finfo(float).tiny), nan=0.5)
        point = np.clip(low[k] + (high[k] - low[k]) * share, low[k] + step, high[k] - step)
        value = margin(point, k)
        holds = value >= 0
        below[k] = np.where(holds, below[k] / np.where(side[k] > 0, 2, 1), value)
        above[k] = np.where(holds, value, above[k] / np.where(side[k] < 0, 2, 1))
        low[k], high[k], side[k] = np.where(holds, low[k], point), np.where(holds, point, high[k]), 2 * holds - 1
    return high


class Band(Demands):
    """Every distribution function within `width` of that of `max(samples[source] + shift, 0)`.

    Sales are least when the top share `width` of the sample moves to 0, and a stock-out is likeliest when the bottom
    share moves beyond the order. So both are read off the sorted sample.
    """

    def __init__(self, samples: Sequence[np.ndarray], source: np.ndarray, shift: np.ndarray, width: np.ndarray) -> None:
        ordered = [np.sort(sample) for sample in samples]
        lengths = np.array([len(sample) for sample in ordered])
        self._values, self._sums = np.concatenate(ordered), np.concatenate([sample.cumsum() for sample in ordered])
        self._start, self._length = (np.cumsum(lengths) - lengths)[source], lengths[source]
        self._shift, self._width = shift, width[source]
        rows = np.arange(len(source))
        self._top = self._quantile(np.ones(len(rows)), rows)
        super().__init__(self._capped_mean(self._top, rows), np.array([sample.std() for sample in ordered])[source])

    def _quantile(self, level: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rank = np.clip(np.ceil(level * self._length[rows] - _RANK_ROUNDING).astype(int), 1, self._length[rows])
        return np.where(level > 0, np.maximum(self._values[self._start[rows] + rank - 1] + self._shift[rows], 0), 0)

    def _count(self, limit: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """How many shifted values are at most the limit."""
        low, high = np.zeros(len(rows), dtype=int), self._length[rows]
        while (open_ := low < high).any():
            middle = (low + high) // 2
            within = self._values.take(self._start[rows] + middle, mode="clip") + self._shift[rows] <= limit
            low, high = np.where(open_ & within, middle + 1, low), np.where(open_ & ~within, middle, high)
        return low

    def _capped_mean(self, cap: np.ndarray, rows: np.ndarray) -> np.ndarray:
        counts = self._count(0 * cap, rows), self._count(cap, rows)
        first, last = (np.where(count > 0, self._sums[self._start[rows] + count - 1], 0) for count in counts)
        between_them = last - first + (counts[1] - counts[0]) * self._shift[rows]
        return (between_them + (self._length[rows] - counts[1]) * cap) / self._length[rows]

    def best(self, ratio: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._quantile(1 - ratio - self._width[rows], rows)

    def sales(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        cap = np.minimum(order, self._quantile(1 - self._width[rows], rows))
        return np.maximum(self._capped_mean(cap, rows) - self._width[rows] * cap, 0)

    def stockout(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.minimum(1 - self._count(order, rows) / self._length[rows] + self._width[rows], 1)

    def for_service(self, level: float, rows: np.ndarray) -> np.ndarray:
        raised = level + self._width[rows]
        return np.where(raised <= 1, self._quantile(raised, rows), np.inf)

    def _filling(self, rate: float, rows: np.ndarray) -> np.ndarray:
        return np.where(self._width[rows] > 0, np.inf, self._top[rows])

    def greatest_mean(self, rows: np.ndarray) -> np.ndarray:
        return np.where(self._width[rows] > 0, np.inf, self.mean[rows])

    def model(self, rows: np.ndarray | int) -> dict[str, Any]:
        def given(demand: RandomVariable) -> list[Condition]:
            conditions = []
            for position, row in enumerate(np.atleast_1d(rows).tolist()):
                own, width = demand[position] if demand.shape else demand, float(self._width[row])
                values = self._values[self._start[row] :][: self._length[row]]
                points, counts = np.unique(np.maximum(values + self._shift[row], 0), return_counts=True)
                conditions += band_at(own, points, counts, width, np.arange(len(points)))
            return conditions

        return {"given": given}


class Normal(Demands):
    """The normal distribution with the sample's mean and variance: a rival in a backtest."""

    def _score(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        gap, spread = order - self.mean[rows], self.spread[rows]
        return np.clip(
            np.where(spread > 0, gap / np.where(spread > 0, spread, 1), np.where(gap >= 0, 40, -40)), -40, 40
        )

    def best(self, ratio: np.ndarray, rows: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return np.maximum(self.mean[rows] - self.spread[rows] * ndtri(ratio), 0)

    def sales(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        above, density = self.stockout(order, rows), np.exp(-(self._score(order, rows) ** 2) / 2) / np.sqrt(2 * np.pi)
        return above * order + (1 - above) * self.mean[rows] - self.spread[rows] * density

    def stockout(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr(-self._score(order, rows))

    def for_service(self, level: float, rows: np.ndarray) -> np.ndarray:
        return self.best(np.full(len(rows), 1 - level), rows)

    def for_fill(self, rate: float, rows: np.ndarray) -> np.ndarray:
        return np.where(self.mean[rows] > 0, np.nan_to_num(super().for_fill(rate, rows), posinf=0), 0)
