"""VaR, and a CVaR that the worst case lowers: a search over the threshold, with one solve for each."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sharpbound.analysis.lowering import lower
from sharpbound.model.expression import Expr, as_expression
from sharpbound.model.functions import CVaR, E, P, VaR, maximum
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.solving.answers import failure, judged
from sharpbound.solving.options import Options
from sharpbound.solving.preparation import prepare
from sharpbound.solving.risk import Risk, reduced

Solver = Callable[[Model, Options], Result]
_STEPS = 120


class Search:
    """Brackets one measure of risk. Its ends are kept as those of sign * measure, which is minimised."""

    def __init__(self, model: Model, risk: Risk, options: Options, solve: Solver) -> None:
        self.model, self.risk, self.solver = model, risk, solve
        self.options, self.inner = options, replace(options, tol=min(options.tol, 1e-8))
        self.loss = as_expression(risk.measure.args[0])
        self.upward = model.upward == (risk.factor > 0)
        self.sign = -1 if self.upward else 1
        self.safe, self.other = -math.inf, math.inf
        self.best: Result | None = None
        self.prices: list[Any] = []
        self.margin = min(1.1e-12, 1e-4 * min(risk.level, 1 - risk.level))  # beyond any rounding of the weights
        self.spread = prepare(model.with_objective("minimize", E[maximum(self.loss, self.loss * 2)])).size

    def run(self) -> Result:
        first = self._solve("minimize", E[0 * self.loss])
        if first.distribution is None:
            return replace(first, _model=self.model) if first.status == "infeasible" else self._failed(first.method)
        start = first.distribution.expectation(self.risk.measure)
        verdict = self._quantile(start) if self.risk.measure.op == "VaR" else self._least_cvar()
        if self.risk.measure.op == "VaR" and self.safe > -math.inf and self._open():
            self._quantile(self.sign * self.safe, -1.02 * self.sign * self.margin)  # a law that clears the margin
        if verdict is not None:
            value = math.inf if self.model.upward else -math.inf
            return replace(verdict, value=value, lower=value, upper=value, _model=self.model)
        if self.best is None or self.safe == -math.inf:
            return self._failed(first.method)
        factor, shift = abs(self.risk.factor), self.risk.constant * (-1 if self.model.upward else 1)
        safe, other = (factor * end + shift for end in (self.safe, self.other))
        # A greatest VaR needs strictly more than the tail's probability, unless that probability jumps.
        only_approached = self.upward and self.risk.measure.op == "VaR" and any(map(np.any, self.prices))
        fields = {
            "attained": self.best.attained and not only_approached,
            "shadow_prices": [price * self.risk.factor for price in self.prices],
            "distribution": self.best.distribution,
        }
        note = "the search over thresholds did not close it"
        rounding = 5e-16 * (abs(safe) + abs(shift))
        return judged(
            self.model,
            safe - rounding,
            other + rounding,
            factor * self.spread,
            self.best.method,
            note,
            self.options,
            **fields,
        )

    def _failed(self, method: str) -> Result:
        reach = f"distributions reach {self.sign * self.other:.6g} and no limit was found" if self.best else ""
        return failure(self.model, method, reach, self.options)

    def _solve(self, sense: str, objective: Expr) -> Result:
        """Answer another question about the same distributions, and see what its distribution reaches."""
        result = self.solver(self.model.with_objective(sense, objective), self.inner)
        if result.distribution is not None:
            measure: Any = self.risk.measure
            if measure.op == "VaR":
                measure = VaR(self.loss, self.risk.level + self.sign * self.margin)
            if (value := self.sign * result.distribution.expectation(measure)) < self.other:
                self.other, self.best = value, result
        return result

    def _open(self) -> bool:
        ends = [end + self.sign * self.risk.constant / self.risk.factor for end in (self.safe, self.other)]
        return self.other - self.safe > self._width(*ends) and self.options.seconds_left() > 0

    def _width(self, low: float, high: float) -> float:
        return 0.2 * self.options.tol * (1e-3 * self.spread if low <= 0 <= high else min(abs(low), abs(high)))

    def _quantile(self, start: float, excess: float = 0.0) -> Result | None:
        """VaR <= t exactly when P[loss > t] <= 1 - level. Find where the extreme probability crosses that."""
        tail, step = 1 - self.risk.level + excess, self.spread
        known: dict[bool, tuple[float, float]] = {}  # the last place and log-ratio on each side of the crossing
        place, widths = self.sign * start, [math.inf] * 2
        for _ in range(_STEPS):
            t = self.sign * place
            result = (
                self._solve("maximize", P[self.loss >= t]) if self.upward else self._solve("minimize", P[self.loss > t])
            )
            is_safe = bool(result.value < tail if self.upward else result.value > tail)
            self.safe = max(self.safe, place) if is_safe and not excess else self.safe
            known[is_safe] = place, math.log(max(result.value, 1e-300) / tail) if result.value == result.value else 0.0
            if len(known) == 2:
                (low, below), (high, above) = known[True], known[False]
                high = min(high, self.other) if self.other > low else high
                slope = (above - below) / (known[False][0] - low) * tail * self.sign
                smooth = abs(above - below) < 1e-2 and slope
                self.prices = [-price / slope if smooth else 0 * price for price in result.shadow_prices]
                if not self._open() or high - low < 1e-3 * self._width(low, high):
                    break
                converging = below != above and high - low < widths[-2] / 2
                place = low + below / (below - above) * (known[False][0] - low) if converging else (low + high) / 2
                margin = min(0.45 * self._width(low, high), (high - low) / 2)
                place = min(max(place, low + margin), high - margin)
                widths.append(high - low)
            elif step > 1e13 * self.spread or self.options.seconds_left() < 0:
                return None if excess else self._unbounded_quantile()
            else:
                place, step = (place + step if is_safe else min(place, self.other) - step), step * 3
        return None

    def _unbounded_quantile(self) -> Result | None:
        """In the convex class a tail can be collapsed to its mean, so an affine loss's VaR is as free as its CVaR."""
        loss = self.loss if self.upward else -self.loss
        if not lower(self.model.with_objective("maximize", E[loss])).task.objective.is_affine:
            return None
        level = (self.risk.level if self.upward else 1 - self.risk.level) * (1 - 1e-3)
        probe = reduced(self.model.with_objective("maximize", CVaR(loss, level)))
        assert isinstance(probe, Model)
        result = self.solver(probe, self.options)
        return result if result.status == "unbounded" and result.method == "compact" else None

    def _least_cvar(self) -> Result | None:
        """Branch and bound on t: the function of t rises by at most 1, and falls by at most level / tail."""
        tail, mean = 1 - self.risk.level, self._solve("minimize", E[self.loss])
        values: dict[float, float] = {}
        self.safe = floor = mean.lower if mean.status in ("optimal", "bracketed") else -math.inf
        self.prices = list(mean.shadow_prices)
        if self.best is None:
            return None
        reach = (self.other - floor) / self.risk.level if floor > -math.inf else 10 * self.spread
        pending = [floor if floor > -math.inf else self.other, self.other, self.other - reach]
        for _ in range(_STEPS // 2):
            if not self._open():
                break
            t, before = pending.pop(0), self.other
            result = self._solve("minimize", t + E[maximum(self.loss - t, 0)] / tail)
            values[t] = result.lower
            self.prices = list(result.shadow_prices) if self.other < before else self.prices
            if not pending:
                places, fall = sorted(values), self.risk.level / tail
                meets = [
                    (a, b, min(max((values[a] - values[b] + b + fall * a) * tail, a), b))
                    for a, b in zip(places, places[1:])
                ]
                least, a, b = min((max(values[a] - fall * (m - a), values[b] - (b - m)), a, b) for a, b, m in meets)
                self.safe = max(floor, min(least, self.other)) if floor > -math.inf else floor
                pending.append((a + b) / 2)
        return None
