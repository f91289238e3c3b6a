"""Bounds from a band around a sample's distribution function.

The band's two edges are distributions themselves: the sample with its top share moved to the lower end of the range,
and the reverse. VaR, CVaR and the mean only rise when outcomes do, so their bounds are their values on the edges.
Any other quantity goes to the solver.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound.data.conditions import band_at, spread_over
from sharpbound.model.distribution import Distribution
from sharpbound.model.expression import Condition
from sharpbound.model.result import Result
from sharpbound.model.symbols import RandomVariable
from sharpbound.solving.problem import Problem

_RISING = re.compile(r"(?P<measure>C?VaR)\(x, (?P<level>[\d.]+)\)|E\[x\]")
_SUM_ERROR = 1e-13  # of the mean size of the outcomes


@dataclass(frozen=True)
class SampleBand:
    """The sample's sorted, distinct `points` have these `counts`. `ends` are those of the range of `x`."""

    x: RandomVariable
    points: np.ndarray
    counts: np.ndarray
    width: float
    ends: Sequence[float]

    def conditions_for(self, objective: Any) -> list[Condition]:
        """The band at some quantiles. It holds everywhere at once, so any choice of places is safe.

        The values next to each number in the quantity, read as a value and as a level, make it exact for a chance.
        """
        numbers = np.array([float(text) for text in re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?", repr(objective))])
        levels, shares = numbers[(numbers > 0) & (numbers < 1)], self.counts.cumsum() / self.counts.sum()
        near = np.searchsorted(shares, np.append(levels - self.width, levels + self.width))
        near = np.append(near, np.searchsorted(self.points, np.append(numbers, -numbers)))
        near = (near[:, None] + np.arange(-1, 2)).clip(0, len(self.points) - 1)
        return band_at(self.x, self.points, self.counts, self.width, np.append(near, spread_over(self.counts)))

    def range_of(self, problem: Problem) -> tuple[Result, Result] | None:
        """The least and the greatest value over the whole band, if the edges give them."""
        if not (match := _RISING.fullmatch(repr(problem._model.objective))):
            return None
        level, is_quantile = float(match["level"] or 0), match["measure"] == "VaR"
        reaches_top = not is_quantile or level + self.width > 1
        return self._on_edge(problem, -1, level <= self.width), self._on_edge(problem, 1, reaches_top)

    def _on_edge(self, problem: Problem, side: int, sees_the_end: bool) -> Result:
        """`side` is -1 for the least value. `sees_the_end` if the quantity depends on where the moved share lies."""
        objective, end = problem._model.objective, self.ends[side > 0]
        model = (problem if side > 0 else Problem(minimize=objective, given=list(problem._model.given)))._model
        if math.isinf(end) and sees_the_end:
            option = "--upper" if side > 0 else "--lower"
            message = (
                f"No finite bound exists: the band lets a share {min(self.width, 1):.3g} lie anywhere. Give {option}."
            )
            return Result("unbounded", end, end, end, method="band", message=message, _model=model)
        points, shares = self.points[::side], self.counts[::side].cumsum() / self.counts.sum()
        weights = np.diff(np.concatenate([[0], np.maximum(shares - self.width, 0), [1]]))
        points = np.append(points, end if math.isfinite(end) else points[-1])
        law = Distribution({"x": points[weights > 0]}, weights[weights > 0])
        value = law.expectation(objective)
        safe = value + side * _SUM_ERROR * max(abs(value), float(weights @ np.abs(points)))
        return Result("optimal", safe, min(value, safe), max(value, safe), True, "band", distribution=law, _model=model)
