"""VaR, and a CVaR that the worst case lowers: a search over the threshold, with one solve for each."""

import contextlib
import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.lowering.lowering import lower
from sharpbound.model.evaluation import Evaluator, ExactEvaluator
from sharpbound.model.expression import Expr, as_expression
from sharpbound.model.functions import CVaR, E, P, VaR, maximum
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import prepare
from sharpbound.solving import ties
from sharpbound.solving.answers import failure, judged
from sharpbound.solving.ladder import plans
from sharpbound.solving.risk import Risk, reduced
from sharpbound.task.options import Options

Solver = Callable[[Model, Options], Result]
_STEPS = 120
_PRICE_STEP = 1e-4  # of the threshold, in spreads, for the slopes that turn multipliers into prices
_AGREE = 1e-2  # relative: slopes on the two sides that differ by more belong to a kink
_INNER_TOL = 1e-8
_NARROW = 1e-3  # of the width aimed at: an interval of thresholds that is not worth splitting
_FARTHEST = 1e13  # spreads
_BELOW_THE_LEVEL = 1e-3
_SMALL_TAIL = 1e-4  # the most that the margin may be of the tail


class Search:
    """Brackets one measure of risk. Its ends are kept as those of sign * measure, which is minimised."""

    def __init__(self, model: Model, risk: Risk, options: Options, solve: Solver) -> None:
        self.model, self.risk, self.solver = model, risk, solve
        self.options, self.inner = options, replace(options, tol=min(options.tol, _INNER_TOL))
        self.loss = as_expression(risk.measure.args[0])
        self.upward = model.upward == (risk.factor > 0)
        self.sign = -1 if self.upward else 1
        self.safe, self.other = -math.inf, math.inf
        self.best: Result | None = None
        self.prices: list[Any] = []
        self.values: dict[float, float] = {}  # of a least CVaR's bound, by threshold
        self.obstacle = ""  # why a solve within the search failed
        self.is_smooth = False  # whether the probability passes the level without a jump
        self.margin = min(
            tolerances.LEVEL_MARGIN, _SMALL_TAIL * min(risk.level, 1 - risk.level)
        )  # beyond any rounding of the weights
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
        if self.best is None:
            return self._failed(first.method)
        factor, shift = abs(self.risk.factor), self.risk.constant * (-1 if self.model.upward else 1)
        safe, other = (factor * end + shift for end in (self.safe, self.other))
        best, unknown = self.best, [price * math.nan for price in first.shadow_prices]
        prices = self._prices() if self.safe > -math.inf and self.options.seconds_left() > 0 else None
        # A greatest VaR needs strictly more than the tail's probability, unless that probability jumps.
        fields = {
            "attained": best.attained and not (self.upward and self.is_smooth),
            "shadow_prices": [price * self.risk.factor for price in prices or unknown],
            "distribution": best.distribution,
        }
        note = self.obstacle.rstrip(".") or "the search over thresholds did not close it"
        rounding = tolerances.ROUNDING / 2 * (abs(other) + abs(shift))
        return judged(
            self.model,
            safe - rounding,
            other + rounding,
            factor * self.spread,
            best.method,
            note,
            self.options,
            **fields,
        )

    def _failed(self, method: str) -> Result:
        return failure(self.model, method, self.obstacle.rstrip("."), self.options)

    def _ask(self, sense: str, objective: Expr) -> Result:
        result = self.solver(self.model.with_objective(sense, objective), self.inner)
        self.obstacle = (
            result.message.partition(": ")[2].partition(". ")[0] if result.status == "failed" else self.obstacle
        )
        return result

    def _solve(self, sense: str, objective: Expr) -> Result:
        """Answer another question about the same distributions, and see what its distribution reaches."""
        result = self._ask(sense, objective)
        if (law := result.distribution) is not None:
            measure: Any = self.risk.measure
            if measure.op == "VaR":
                measure = VaR(self.loss, self.risk.level + self.sign * self.margin)
            if (value := self.sign * law.expectation(measure)) < self.other:
                self.other, self.best = value, result
            if measure.op == "VaR" and not self.upward:
                self._try_a_tie(result)
        return result

    def _try_a_tie(self, result: Result) -> None:
        """A distribution that meets the level to rounding counts once weights in fractions meet it exactly."""
        assert result.distribution is not None
        value = result.distribution.expectation(VaR(self.loss, self.risk.level - self.margin))
        if value < self.other - self._width(value, value):
            condition = P[self.loss <= value] >= self.risk.measure.args[1]
            if (law := ties.meeting_exactly(self.model, result.distribution, condition)) is not None:
                self.other, self.best = value, replace(result, distribution=law)

    def _is_beyond(self, t: float, probability: float, tail: float) -> bool:
        """Whether the extreme probability at t shows that no VaR lies on the far side of t."""
        if not -tolerances.EPSILON <= probability - tail <= self.inner.tol or not self.upward:
            return self.sign * (probability - tail) > tolerances.EPSILON
        limit = 1 - ExactEvaluator(self.model.arrays, readings=self.model.readings)(self.risk.measure.args[1])[0]
        with contextlib.suppress(clock.TimeUp), clock.limit(self.options.seconds_left()):
            return ties.is_at_most(self.model, self.loss >= t, limit, self.inner)
        return False

    def _probability(self, t: float) -> tuple[str, Expr]:
        return ("maximize", P[self.loss >= t]) if self.upward else ("minimize", P[self.loss > t])

    def _prices(self) -> list[Any] | None:
        """The measure's shadow prices, from solves on both sides of its threshold. None where it may have no slope."""
        step = _PRICE_STEP * self.spread
        if not self.model.given or self._open():
            return None
        if self.risk.measure.op == "VaR":
            return self._quantile_prices(self.sign * self.safe, step)
        return (
            self.prices if not self.values else self._cvar_prices(min(self.values, key=self.values.__getitem__), step)
        )

    def _quantile_prices(self, t: float, step: float) -> list[Any] | None:
        """The probability must stay at the level, so the threshold moves by its price over its slope."""
        step = max(step, 2 * (self.other - self.safe))
        left, right = (self._ask(*self._probability(t + side * step)) for side in (-1, 1))
        tail = 1 - self.risk.level
        falls = left.value - tail, tail - right.value
        if left.status != "optimal" or right.status != "optimal" or min(falls) <= tolerances.BEATEN * tail:
            return None
        self.is_smooth = abs(falls[0] - falls[1]) <= _AGREE * sum(falls) and sum(falls) < _AGREE * tail
        if self.is_smooth:
            return [(a + b) * step / sum(falls) for a, b in zip(left.shadow_prices, right.shadow_prices)]
        near = min(step / 10, 2 * (self.other - self.safe) + tolerances.SNAP * (abs(t) + self.spread))
        before, after = (self._ask(*self._probability(t + side * near)).value for side in (-1, 1))
        jumps = before - tail > falls[0] / 2 and tail - after > falls[1] / 2
        return [0 * price for price in left.shadow_prices] if jumps else None

    def _cvar_prices(self, t: float, step: float) -> list[Any] | None:
        """At a kink in t, the two sides' multipliers are mixed so that their slopes in t cancel."""
        sides = []
        for side in (-1, 1):
            near, far = (self._ask("minimize", self._excess(t + side * k * step)) for k in (1, 2))
            if near.status != "optimal" or far.status != "optimal":
                return None
            sides.append((far.value - near.value, [2 * a - b for a, b in zip(near.shadow_prices, far.shadow_prices)]))
        (rise_left, left), (rise_right, right) = sides
        if min(rise_left, rise_right) < -tolerances.BEATEN * self.spread or not rise_left + rise_right > 0:
            return None
        return [(rise_right * a + rise_left * b) / (rise_left + rise_right) for a, b in zip(left, right)]

    def _excess(self, t: float) -> Expr:
        return t + E[maximum(self.loss - t, 0)] / (1 - as_expression(self.risk.measure.args[1]))

    def _open(self) -> bool:
        ends = [end + self.sign * self.risk.constant / self.risk.factor for end in (self.safe, self.other)]
        return self.other - self.safe > self._width(*ends) and self.options.seconds_left() > 0

    def _width(self, low: float, high: float) -> float:
        return (
            0.2
            * self.options.tol
            * (tolerances.AROUND_ZERO * self.spread if low <= 0 <= high else min(abs(low), abs(high)))
        )

    def _quantile(self, start: float, excess: float = 0.0) -> Result | None:
        """VaR <= t exactly when P[loss > t] <= 1 - level. Find where the extreme probability crosses that."""
        tail, step = 1 - self.risk.level + excess, self.spread
        known: dict[bool, tuple[float, float]] = {}  # the last place and log-ratio on each side of the crossing
        place, widths = self.sign * start, [math.inf] * 2
        tried: dict[float, float] = {}
        for _ in range(_STEPS):
            t = self.sign * place
            result = self._solve(*self._probability(t))
            is_safe = bool(self.sign * (result.value - tail) > 0 if excess else self._is_beyond(t, result.value, tail))
            self.safe = max(self.safe, place) if is_safe and not excess else self.safe
            known[is_safe] = (
                place,
                math.log(max(result.value, tolerances.TINY) / tail) if result.value == result.value else 0.0,
            )
            if len(known) == 2:
                (low, below), (high, above) = known[True], known[False]
                high = min(high, self.other) if self.other > low else high
                if not self._open() or high - low < _NARROW * self._width(low, high):
                    break
                converging = below != above and high - low < widths[-2] / 2
                place = low + below / (below - above) * (known[False][0] - low) if converging else (low + high) / 2
                if known[False][0] - self.other > self._width(low, high) and self.other not in tried:
                    place = tried[self.other] = high  # an atom that lies beyond its threshold may be the answer
                margin = min(0.45 * self._width(low, high), (high - low) / 2)
                place = min(max(place, low + margin), high - margin)
                widths.append(high - low)
            elif step > _FARTHEST * self.spread or self.options.seconds_left() < 0:
                return None if excess else self._unbounded_quantile()
            else:
                place, step = (place + step if is_safe else min(place, self.other) - step), step * 3
        return None

    def _unbounded_quantile(self) -> Result | None:
        """In the convex class a tail can be collapsed to its mean, so an affine loss's VaR is as free as its CVaR."""
        loss = self.loss if self.upward else -self.loss
        if not lower(self.model.with_objective("maximize", E[loss])).task.objective.is_affine:
            return None
        level = (self.risk.level if self.upward else 1 - self.risk.level) * (1 - _BELOW_THE_LEVEL)
        probe = reduced(self.model.with_objective("maximize", CVaR(loss, level)))
        assert isinstance(probe, Model)
        plan = next(plans(prepare(probe).task, self.options, only_quick=True), None)
        result = self.solver(probe, self.options) if plan and plan.exact else None
        return result if result and result.status == "unbounded" else None

    def _least_cvar(self) -> Result | None:
        """Branch and bound on t, which lies between the least mean and any CVaR that is reached, or not far below."""
        mean = self._solve("minimize", E[self.loss])
        self.safe = floor = mean.lower if mean.status in ("optimal", "bracketed") else -math.inf
        self.prices = list(mean.shadow_prices)
        if self.best is None or not self._open():
            return None
        if floor == -math.inf:
            for t in (self.other, self.other - 10 * self.spread):
                self._solve("minimize", self._excess(t))
            return None
        ends = self.other - (self.other - floor) / self.risk.level, self.other
        values = {t: self._solve("minimize", self._excess(t)).lower for t in ends}
        pending = [(floor, *ends)]
        for _ in range(_STEPS // 2):
            least, a, b = heapq.heappop(pending)
            self.safe, self.values = max(floor, min(least, self.other)), values
            if not self._open():
                break
            bound, t = self._between(a, b, values)
            if self.other - bound <= self._width(bound, self.other):
                heapq.heappush(pending, (bound, a, b))
                continue
            values[t] = self._solve("minimize", self._excess(t)).lower
            for part in ((a, t), (t, b)):
                heapq.heappush(pending, (max(least, bound, self._by_slopes(*part, values)), *part))
        self.values = values if self.other - floor > self._width(floor, self.other) else {}
        return None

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
        result = self._solve("minimize", a + (E[maximum(self.loss - b, 0)] + (b - a) * P[self.loss >= b]) / tail)
        law, inner = result.distribution, (b - a) / 8
        losses = Evaluator(self.model.arrays, law.points)(self.loss) if law else np.zeros(0)
        losses = losses[(a + inner < losses) & (losses < b - inner)]
        split = float(losses[np.abs(losses - (a + b) / 2).argmin()]) if len(losses) else (a + b) / 2
        return min(result.lower, values[b]), split
