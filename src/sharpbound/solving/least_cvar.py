"""A CVaR that the worst case lowers: the least over t of the least t + E[max(loss - t, 0)] / (1 - level)."""

import heapq
import math
from typing import Any

import numpy as np

from sharpbound import tolerances
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import Expr, as_expression
from sharpbound.model.functions import E, P, maximum
from sharpbound.model.specification import Model
from sharpbound.solving.risk import Risk
from sharpbound.solving.thresholds import PRICE_STEP, STEPS, Search, Solver
from sharpbound.task.options import Options


class LeastCVaR(Search):
    def __init__(self, model: Model, risk: Risk, options: Options, solve: Solver) -> None:
        super().__init__(model, risk, options, solve)
        self.at_the_mean: list[Any] = []  # the least mean's shadow prices
        self.values: dict[float, float] = {}  # of the bound, by threshold

    def search(self) -> None:
        """Branch and bound on t, which lies between the least mean and any CVaR that is reached, or not far below."""
        if self.any_distribution().distribution is None:
            return
        mean = self.solve("minimize", E[self.loss])
        self.safe = floor = mean.lower if mean.status in ("optimal", "bracketed") else -math.inf
        self.at_the_mean = list(mean.shadow_prices)
        if self.best is None or not self.is_open:
            return
        if floor == -math.inf:
            for t in (self.other, self.other - 10 * self.spread):
                self.solve("minimize", self._excess(t))
            return
        ends = self.other - (self.other - floor) / self.risk.level, self.other
        values = {t: self.solve("minimize", self._excess(t)).lower for t in ends}
        pending = [(floor, *ends)]
        for _ in range(STEPS // 2):
            least, a, b = heapq.heappop(pending)
            self.safe, self.values = max(floor, min(least, self.other)), values
            if not self.is_open:
                break
            bound, t = self._between(a, b, values)
            if self.other - bound <= self.width(bound, self.other):
                heapq.heappush(pending, (bound, a, b))
                continue
            values[t] = self.solve("minimize", self._excess(t)).lower
            for part in ((a, t), (t, b)):
                heapq.heappush(pending, (max(least, bound, self._by_slopes(*part, values)), *part))
        self.values = values if self.other - floor > self.width(floor, self.other) else {}

    def _by_slopes(self, a: float, b: float, values: dict[float, float]) -> float:
        """A bound between two thresholds: the function of t rises by at most 1, and falls by at most level / tail."""
        tail = 1 - self.risk.level
        fall = self.risk.level / tail
        meet = min(max((values[a] - values[b] + b + fall * a) * tail, a), b)
        return max(values[a] - fall * (meet - a), values[b] - (b - meet))

    def _between(self, a: float, b: float, values: dict[float, float]) -> tuple[float, float]:
        """Another bound, and where to split. Leaving out losses below b makes the function linear in t, and no larger.

        That is exact unless an atom lies between the thresholds, so the interval is split at such an atom.
        """
        tail = 1 - as_expression(self.risk.measure.args[1])
        result = self.solve("minimize", a + (E[maximum(self.loss - b, 0)] + (b - a) * P[self.loss >= b]) / tail)
        law, inner = result.distribution, (b - a) / 8
        losses = Evaluator(self.model.arrays, law.points)(self.loss) if law else np.zeros(0)
        losses = losses[(a + inner < losses) & (losses < b - inner)]
        split = float(losses[np.abs(losses - (a + b) / 2).argmin()]) if len(losses) else (a + b) / 2
        return min(result.lower, values[b]), split

    def prices(self) -> list[Any] | None:
        """At a kink in t, the two sides' multipliers are mixed so that their slopes in t cancel."""
        if not self.values:
            return self.at_the_mean
        t, step, sides = min(self.values, key=self.values.__getitem__), PRICE_STEP * self.spread, []
        for side in (-1, 1):
            near, far = (self.ask("minimize", self._excess(t + side * k * step)) for k in (1, 2))
            if near.status != "optimal" or far.status != "optimal":
                return None
            sides.append((far.value - near.value, [2 * a - b for a, b in zip(near.shadow_prices, far.shadow_prices)]))
        (rise_left, left), (rise_right, right) = sides
        if min(rise_left, rise_right) < -tolerances.BEATEN * self.spread or not rise_left + rise_right > 0:
            return None
        return [(rise_right * a + rise_left * b) / (rise_left + rise_right) for a, b in zip(left, right)]

    def _excess(self, t: float) -> Expr:
        return t + E[maximum(self.loss - t, 0)] / (1 - as_expression(self.risk.measure.args[1]))
