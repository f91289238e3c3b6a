"""VaR <= t exactly when P[loss > t] <= 1 - level. The search finds where the extreme probability crosses that.

A threshold t is kept as its place, sign * t, so that the safe end is always the lower one. Where a batch takes the
model, a round asks many places at once. Otherwise, or once a round gains little, it asks one.
"""

import contextlib
import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, power
from sharpbound.algebra.numeric import extent
from sharpbound.lowering.lowering import Lowered, lower
from sharpbound.lowering.means import KnownMeans
from sharpbound.model.evaluation import Evaluator, ExactEvaluator
from sharpbound.model.expression import Expr
from sharpbound.model.functions import CVaR, E, P, VaR
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import prepare
from sharpbound.solving import ties
from sharpbound.solving.crossing import Crossing
from sharpbound.solving.ladder import plans
from sharpbound.solving.risk import Risk, reduced
from sharpbound.solving.thresholds import PRICE_STEP, STEPS, Question, Row, Search, Solver
from sharpbound.task.options import Options

_AGREE = 1e-2  # relative: slopes on the two sides that differ by more belong to a kink
_GAPS = 8  # the least step of the threshold for prices, in widths of the bracket
_NARROW = 1e-3  # of the width aimed at: an interval of thresholds that is not worth splitting
_BELOW_THE_LEVEL = 1e-3
_SMALL_TAIL = 1e-4  # the most that the margin may be of the tail
_PAST_THE_MARGIN = 1.02
_GAIN = 8  # the factor by which a batch must narrow the interval to earn another
_BATCHES, _OUTWARD = 10, 2  # in all, and after a first one whose places are all on one side
_ENOUGH = 0.7  # the share of a batch's rows after which the slow ones are not waited for
_MOST_ROWS = 1000  # that are searched for the loss's moments
_NEAR_ENOUGH = 0.25  # of a step: how far a known threshold may lie from one that the prices need


class Probe(NamedTuple):
    """The extreme probability at one place: its safe end, and what a distribution reaches."""

    value: float
    reached: float
    source: Result | Row


def _unkinked(value: float) -> float:
    """The loss at which max(loss, 2 * loss) has this value."""
    return float(min(value, value / 2))


def _two_moments(kinked: Lowered) -> tuple[float, float] | None:
    """An affine loss's mean and variance, if the conditions fix them when all bind. They serve as a first guess."""
    task, terms = kinked.task, kinked.task.objective.nonlinear
    if len(terms) != 1 or not all(arg.is_affine for arg in terms[0].args) or len(task.rows) > _MOST_ROWS:
        return None
    loss = min(terms[0].args, key=lambda arg: arg.magnitude)
    rows = sorted((row for row in task.rows if row.form.is_polynomial), key=lambda row: row.kind != "==")
    binding = (row._replace(form=_expanded(row.form), kind="==") for row in rows if row.form.degree <= 2)
    known = KnownMeans(binding, kinked.exact)
    if len(loss.terms) ** 2 > 2 * _MOST_ROWS or (mean := known.of(loss)) is None:
        return None
    variance = known.of(_expanded(power(loss - mean[0], 2)))
    with contextlib.suppress(OverflowError):
        return None if variance is None else (float(mean[0]), float(variance[0]))
    return None


def _expanded(form: Form) -> Form:
    return polynomials.to_form(polynomials.expand(form))


class Quantile(Search):
    def __init__(self, model: Model, risk: Risk, options: Options, solve: Solver) -> None:
        super().__init__(model, risk, options, solve)
        self.tail, self.sense = 1 - risk.level, "maximize" if self.upward else "minimize"
        self.margin = min(tolerances.LEVEL_MARGIN, _SMALL_TAIL * min(risk.level, self.tail))
        self.probes: dict[float, Probe] = {}
        self._best_place = math.nan
        self._cleared = VaR(self.loss, risk.level + self.sign * self.margin)  # beyond any rounding of the weights

    def search(self) -> Result | None:
        crossing = self._crossing(self.tail)
        self._in_batches(crossing)
        if self.best is None and (not crossing.knows_moments or self.options.time_limit is not None):
            if (law := self.any_distribution().distribution) is None:
                return None
            crossing.start_from(self._places(self.any_distribution()), law.weights)
        if not self._one_by_one(crossing, 0.0):
            return self._unbounded()
        if self.safe > -math.inf and self.is_open:  # look for a distribution that clears the margin
            excess = -_PAST_THE_MARGIN * self.sign * self.margin
            crossing = self._crossing(self.tail + excess)
            for place, probe in self.probes.items():
                if isinstance(probe.source, Result) or place <= self.safe:
                    crossing.add(place, self._chance(probe.value), self.sign * (probe.value - self.tail - excess) > 0)
            self._one_by_one(crossing, excess)
        if not self.is_open and self.options.seconds_left() > 0:
            self._without_limit_atoms()
        return None

    def _without_limit_atoms(self) -> None:
        """A batch may send mass to infinity where a single solve finds a plain distribution that does as well."""
        probe = self.probes.get(self._best_place)
        if self.best is None or self.best.attained or probe is None or isinstance(probe.source, Result):
            return
        if self.upward and probe.value - self.tail < _AGREE * self.tail:  # without a jump it is not attained anyway
            return
        result = self.ask(self.sense, self._probability(self.sign * self._best_place))
        if result.attained and result.distribution is not None:
            value = self.sign * result.distribution.expectation(self._cleared)
            if value - self.safe <= self.width(self.safe, value):
                self.other, self.best = value, result

    def _crossing(self, tail: float) -> Crossing:
        kinked, task = float(self.prepared.scaled.offset), self.prepared.lowered.task
        crossing = Crossing(self._chance(tail), self.sign * _unkinked(kinked), self.spread, self.width)
        crossing.landmarks.update(self.sign * _unkinked(end) for end in extent(task.objective, task.ranges))
        if (moments := _two_moments(self.prepared.lowered)) is not None:
            crossing.expect(self.sign * moments[0], moments[1])
        return crossing

    def _chance(self, probability: float) -> float:
        """The greatest probability that sign * loss is at most a place, from the extreme probability there."""
        return probability if self.upward else 1 - probability

    def _probability(self, t: Any) -> Expr:
        return P[self.loss >= t] if self.upward else P[self.loss > t]

    def _places(self, result: Result) -> np.ndarray:
        """Of the atoms of its distribution."""
        if (law := result.distribution) is None:
            return np.zeros(0)
        return self.sign * np.broadcast_to(Evaluator(self.model.arrays, law.points)(self.loss), law.weights.shape)

    def _result(self, place: float) -> Result:
        source = self.probes[place].source
        return source if isinstance(source, Result) else source.result(self.model)

    def _read(self, found: Result | Row) -> Probe:
        return Probe(found.upper, found.lower, found) if self.upward else Probe(found.lower, found.upper, found)

    def _probe(self, place: float) -> Result:
        result = self.ask(self.sense, self._probability(self.sign * place))
        self.probes[place] = self._read(result)._replace(value=result.value)
        return result

    def _learn(self, crossing: Crossing, place: float) -> None:
        """See what the distribution at a place reaches. An atom of it away from that place may mark a jump."""
        result = self._result(place)
        self.consider(result)
        self._best_place = place if self.best is result else self._best_place
        crossing.reached = self.other
        crossing.mark(self._places(result), place)

    def _in_batches(self, crossing: Crossing) -> None:
        question = Question(self.model, self.sense, self._probability, self.inner)
        for turn in range(_BATCHES if question.has_batch else 0):
            before = crossing.high - crossing.low
            rows = question.closed([self.sign * place for place in crossing.many(PRICE_STEP * self.spread)], _ENOUGH)
            found = {self.sign * t: self._read(row) for t, row in rows.items()}
            self.probes |= found
            tied = [place for place, probe in found.items() if self._is_tied(probe)]
            for place in found.keys() - tied:
                crossing.add(place, self._chance(found[place].value), self._is_beyond(place))
            self.safe = max(self.safe, crossing.low)
            clear = [p for p, probe in found.items() if self.sign * (self.tail - probe.reached) > self.margin]
            for place in sorted({crossing.low, crossing.unsafe, min(clear, default=math.inf)} & found.keys())[::-1]:
                if self.is_open or self.best is None:
                    self._learn(crossing, place)
            if self.is_open and (tied := [place for place in tied if crossing.low < place < crossing.high]):
                crossing.add(max(tied), self.tail, self._is_beyond(max(tied)))  # if it is safe, so are the others
                self.safe = max(self.safe, crossing.low)
            after = crossing.high - crossing.low
            goes_on = _GAIN * after < before if after < math.inf else bool(found) and turn < _OUTWARD
            if not self.is_open or self._is_narrow(crossing) or not goes_on:
                return

    def _one_by_one(self, crossing: Crossing, excess: float) -> bool:
        """False if the crossing lies beyond every place. With an `excess` over the tail, only the reached end moves."""
        for _ in range(STEPS):
            crossing.reached = self.other
            if not self.is_open or self._is_narrow(crossing):
                break
            if (place := crossing.one()) is None:
                return False
            value = self._probe(place).value
            is_safe = self.sign * (value - self.tail - excess) > 0 if excess else self._is_beyond(place)
            self.safe = max(self.safe, place) if is_safe and not excess else self.safe
            crossing.add(place, self._chance(value), is_safe)
            self._learn(crossing, place)
            if self.best is None and self.any_distribution().distribution is None:
                break
        return True

    def _is_narrow(self, crossing: Crossing) -> bool:
        low, high = crossing.low, crossing.high
        return math.isfinite(high - low) and high - low < _NARROW * self.width(low, high)

    def consider(self, result: Result) -> None:
        """A distribution that meets the level to rounding counts once weights in fractions meet it exactly."""
        self.reach(result, self._cleared)
        if self.upward or result.distribution is None:
            return
        value = result.distribution.expectation(VaR(self.loss, self.risk.level - self.margin))
        if value < self.other - self.width(value, value):
            condition = P[self.loss <= value] >= self.risk.measure.args[1]
            if (law := ties.meeting_exactly(self.model, result.distribution, condition)) is not None:
                self.other, self.best = value, replace(result, distribution=law)

    def _is_tied(self, probe: Probe) -> bool:
        """Whether floats cannot tell if the greatest probability passes the tail."""
        is_close = -tolerances.EPSILON <= probe.value - self.tail <= self.inner.tol
        return self.upward and is_close and not probe.reached > self.tail + self.margin

    def _is_beyond(self, place: float) -> bool:
        """Whether the extreme probability at a place shows that no VaR lies on the far side of it."""
        if not self._is_tied(probe := self.probes[place]):
            return bool(self.sign * (probe.value - self.tail) > tolerances.EPSILON)
        limit = 1 - ExactEvaluator(self.model.arrays, readings=self.model.readings)(self.risk.measure.args[1])[0]
        with contextlib.suppress(clock.TimeUp), clock.limit(self.options.seconds_left()):
            return ties.is_at_most(self.model, self.loss >= self.sign * place, limit, self.inner)
        return False

    def prices(self) -> list[Any] | None:
        """The probability must stay at the level, so the threshold moves by its price over its slope."""
        step = max(PRICE_STEP * self.spread, _GAPS * (self.other - self.safe))
        places = [self._near(self.safe + side * step, _NEAR_ENOUGH * step) for side in (-1, 1)]
        below, above = map(self._result, places)
        falls = self.sign * (below.value - self.tail), self.sign * (self.tail - above.value)
        if below.status != "optimal" or above.status != "optimal" or min(falls) <= tolerances.BEATEN * self.tail:
            return None
        steps = self.safe - places[0], places[1] - self.safe
        middle = self.probes[self.safe].value
        slopes = abs(below.value - middle) / steps[0], abs(middle - above.value) / steps[1]
        if abs(slopes[0] - slopes[1]) <= _AGREE * sum(slopes) and abs(middle - self.tail) < falls[0] / 2:
            self.can_be_attained = not self.upward  # a greatest VaR needs strictly more than the tail's probability
            pairs = zip(below.shadow_prices, above.shadow_prices)
            return [(a * steps[1] + b * steps[0]) / sum(falls) for a, b in pairs]
        near = min(step / 10, 2 * (self.other - self.safe) + tolerances.SNAP * (abs(self.safe) + self.spread))
        for side, end, fall in zip((-1, 1), (self.safe, self.other), falls):
            passes = functools.partial(self._passes, side, fall / 2)
            close = (place for place in self.probes if self.safe - near <= place <= self.other + near)
            if not any(map(passes, close)) and not passes(self._near(end + side * near, 0.0)):
                return None
        return [0 * price for price in below.shadow_prices]  # the probability jumps over the level

    def _passes(self, side: int, amount: float, place: float) -> bool:
        """Whether the probability at a place is this far from the tail, as it is on that side of the crossing."""
        return bool(side * self.sign * (self.tail - self.probes[place].value) > amount)

    def _near(self, place: float, slack: float) -> float:
        """A place that has been asked, within `slack` of this one."""
        nearest = min(self.probes, key=lambda known: abs(known - place))
        if abs(nearest - place) <= slack:
            return nearest
        self._probe(place)
        return place

    def _unbounded(self) -> Result | None:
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
