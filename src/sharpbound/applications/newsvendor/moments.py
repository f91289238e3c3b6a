"""Demand of which only moments are known.

A product's demand is non-negative, has the sample's mean, and has even central moments of at most the sample's.
With a confidence level those limits are raised, and the mean need only be above its lower limit: an upper limit
would never bind on the profit, as its worst case pushes demand down.

In standard deviations from its own mean, every product is the same model with other parameters. So each question is
one sweep over the products.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound.applications.newsvendor.demands import Band, Demands, least_root
from sharpbound.data.confidence import band_width, mean_limits
from sharpbound.model.expression import Condition
from sharpbound.model.functions import E, P, minimum
from sharpbound.model.symbols import Decision, Parameter, RandomVariable
from sharpbound.progress import silenced
from sharpbound.solving.problem import Problem

_BOOTSTRAP_CELLS = 2_000_000
_BATCH = 8  # a sweep of fewer rows is solved row by row, which takes longer than repeating some
_WORTH_SHARING = 5000  # rows of a later sweep, for the executor
_NEGLIGIBLE = 1e-9  # of the mean for an order, and of the order for its gain


@dataclass(frozen=True)
class Method:
    """What is taken from the samples, and how the rows are solved."""

    moments: int
    confidence: float | None
    confidence_method: str
    seed: int
    executor: Executor | None = None
    progress: Callable[[int], object] | None = None

    def demands(self, samples: Sequence[np.ndarray], source: np.ndarray, shift: np.ndarray) -> Demands:
        """Product k is like `samples[source[k]] + shift[k]`."""
        if self.confidence is not None and self.confidence_method == "band":
            return Band(samples, source, shift, np.array([band_width(len(own), self.confidence) for own in samples]))
        mean, spread, limits = summaries(samples, self)
        mean = np.maximum(mean[source] + shift, 0)
        return Moments(mean, np.where(mean > 0, spread[source], 0), {k: v[source] for k, v in limits.items()}, self)


def summaries(samples: Sequence[np.ndarray], method: Method) -> tuple[np.ndarray, np.ndarray, dict[int, np.ndarray]]:
    """The mean and the standard deviation of each sample, and the limits on its standardised moments."""
    mean, spread = np.zeros((2, len(samples)))
    widened = method.confidence is not None
    limits = {k: np.zeros(len(samples)) for k in [1] * widened + list(range(2, method.moments + 1, 2))}
    lengths = np.array([len(sample) for sample in samples])
    for length in np.unique(lengths).tolist():
        alike = np.flatnonzero(lengths == length)
        for rows in np.array_split(alike, min(len(alike), len(alike) * length // _BOOTSTRAP_CELLS + 1)):
            block = np.array([samples[row] for row in rows])
            mean[rows] = np.where(np.ptp(block, axis=1) > 0, block.mean(axis=1), block[:, 0])
            gaps = block - mean[rows, None]
            spread[rows] = np.sqrt((gaps * gaps).mean(axis=1))
            gaps /= np.where(spread[rows] > 0, spread[rows], 1)[:, None]
            squares = gaps * gaps
            for k in limits:
                power = gaps if k == 1 else squares ** (k // 2)
                if method.confidence is None:
                    limits[k][rows] = 1 if k == 2 else power.mean(axis=1)
                else:
                    ends = mean_limits(power.T, (1 - method.confidence) / len(limits), method.seed)
                    limits[k][rows] = ends[k > 1]
    return mean, spread, limits


class Moments(Demands):
    """`limits[k]` bounds the k-th moment of (demand - mean) / spread.

    The first moment's is a lower limit, and is absent if the mean is known.
    """

    def __init__(self, mean: np.ndarray, spread: np.ndarray, limits: dict[int, np.ndarray], method: Method) -> None:
        super().__init__(mean, spread)
        self._limits, self._method, self._fresh = limits, method, True

    def best(self, ratio: np.ndarray, rows: np.ndarray) -> np.ndarray:
        order, varied = self.mean[rows].copy(), self.spread[rows] > 0
        if len(some := rows[varied]):
            sweep = self._sweep("best", some, {"ratio": ratio[varied]})
            mean, spread = self.mean[some], self.spread[some]
            gain = (1 - ratio[varied]) * mean + spread * sweep.value[: len(some)]  # of nothing, it is 0
            found = mean + spread * sweep.decisions["order"][: len(some)]
            order[varied] = np.where((gain <= _NEGLIGIBLE * found) | (found < _NEGLIGIBLE * mean), 0, found)
        return order

    def sales(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.maximum(self.fill_margin(0, order, rows), 0)

    def fill_margin(self, rate: float, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        margin = np.minimum(order, self.mean[rows]) - rate * self.greatest_mean(rows)
        varied = (self.spread[rows] > 0) & (order > 0)  # else the line above is right, or safe
        if len(some := rows[varied]):
            sweep = self._sweep(
                "sales", some, {"order": self._score(order[varied], some), "rate": np.full(len(some), float(rate))}
            )
            margin[varied] = (1 - rate) * self.mean[some] + self.spread[some] * sweep.value[: len(some)]
        return margin

    def stockout(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        varied = self.spread[rows] > 0
        chance = np.where(varied | (order < self.mean[rows]), 1.0, 0.0)  # demand may lie at the mean, or just above
        varied &= order > self.mean[rows]
        if len(some := rows[varied]):
            sweep = self._sweep("stockout", some, {"order": self._score(order[varied], some)})
            chance[varied] = np.fmin(sweep.value[: len(some)], 1)
        return chance

    def for_service(self, level: float, rows: np.ndarray) -> np.ndarray:
        mean, spread = self.mean[rows], self.spread[rows]
        enough = mean + 2 * spread * np.sqrt(self._limits[2][rows] / (1 - level))  # by Chebyshev's inequality

        def margin(order: np.ndarray, some: np.ndarray) -> np.ndarray:
            chance = self.stockout(order, rows[some])
            return (1 - level - chance) / np.maximum(chance, (1 - level) / 10)  # nearly linear in the order

        return least_root(margin, mean, enough)

    def _filling(self, rate: float, rows: np.ndarray) -> np.ndarray:
        mean, spread = self.mean[rows], self.spread[rows]
        least = mean + spread * self._limits[1][rows] if 1 in self._limits else mean
        above = spread**2 * self._limits[2][rows] / (2 * (1 - rate) * np.where(least > 0, least, 1))
        return np.where((least > 0) | (spread == 0), mean + above, np.inf)

    def greatest_mean(self, rows: np.ndarray) -> np.ndarray:
        return self.mean[rows] + (1 in self._limits) * self.spread[rows] * np.sqrt(self._limits[2][rows])

    def _score(self, order: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return (order - self.mean[rows]) / self.spread[rows]

    def _sweep(self, question: str, rows: np.ndarray, columns: dict[str, np.ndarray]) -> Any:
        """The answers in standard deviations from the mean. Rows beyond those of the products are repeats."""
        columns |= {"floor": -self.mean[rows] / self.spread[rows]}
        columns |= {f"limit_{k}": limit[rows] for k, limit in self._limits.items() if k != 2 or 1 in self._limits}
        columns = {name: np.resize(column, max(len(rows), _BATCH)) for name, column in columns.items()}
        first, self._fresh = self._fresh and question == "best", self._fresh and question != "best"
        executor = self._method.executor if first or len(rows) >= _WORTH_SHARING else None
        progress = self._method.progress if first and len(rows) >= _BATCH else None
        sweep = silenced(_standard_problem(question, columns).sweep)(columns, executor=executor, progress=progress)
        for k in np.flatnonzero(sweep.status[: len(rows)] != "optimal").tolist():
            self.doubts[int(rows[k])] = str(sweep.status[k]), sweep[k].message
        return sweep

    def model(self, rows: np.ndarray | int) -> dict[str, Any]:
        mean, spread = self.mean[rows], self.spread[rows]
        limits = {k: limit[rows] * spread**k for k, limit in self._limits.items()}
        if 1 not in limits:
            return {"mean": mean, "variance": limits.pop(2), "central_moments": limits}
        centre, least = Parameter("sample_mean", mean), Parameter("least_mean", mean + limits.pop(1))

        def widened(demand: RandomVariable) -> list[Condition]:
            about = [E[(demand - centre) ** k] <= Parameter(f"limit_{k}", limit) for k, limit in limits.items()]
            return [E[demand] >= least, *about]

        return {"given": widened}


def _standard_problem(question: str, columns: dict[str, np.ndarray]) -> Problem:
    known = {name: Parameter(name, column[0]) for name, column in columns.items()}
    demand = RandomVariable("demand", known["floor"])
    given = [E[demand] >= known["limit_1"]] if "limit_1" in known else [E[demand] == 0, E[demand**2] <= 1]
    powers = {int(name[6:]): limit for name, limit in known.items() if name.startswith("limit_")}
    given += [E[demand**k] <= limit for k, limit in powers.items() if k > 1]
    if question == "stockout":
        return Problem(maximize=P[demand > known["order"]], given=given)
    if question == "sales":
        return Problem(minimize=E[minimum(known["order"], demand) - known["rate"] * demand], given=given)
    order = Decision("order", known["floor"])
    return Problem(maximin=E[minimum(order, demand)] - known["ratio"] * order, given=given)
