"""What the searches over a threshold share: one question at many thresholds, and the two ends of a measure of risk."""

import abc
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.methods.rows import Answers
from sharpbound.model.expression import Expr, as_expression
from sharpbound.model.functions import E, maximum
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Parameter
from sharpbound.scaling.preparation import prepare
from sharpbound.solving.answers import failure, judged
from sharpbound.solving.ladder import METHODS
from sharpbound.solving.risk import Risk
from sharpbound.task.options import Options

Solver = Callable[[Model, Options], Result]
STEPS = 120
PRICE_STEP = 1e-4  # of the threshold, in spreads, for the slopes that turn multipliers into prices
_INNER_TOL = 1e-8


class Row(NamedTuple):
    """A threshold that a batch has closed, with the ends of its bracket."""

    lower: float
    upper: float
    answers: Answers
    number: int
    method: str

    def result(self, model: Model) -> Result:
        return replace(self.answers.result(self.number, model), method=self.method)


class Question:
    """An objective that depends on a threshold, to be asked of one set of distributions at many thresholds."""

    def __init__(self, model: Model, sense: str, objective: Callable[[Expr], Expr], options: Options) -> None:
        threshold = Parameter(model.unused_name("_threshold"), 0)
        self._model, self._name = model.with_objective(sense, objective(threshold), threshold), threshold.name
        self._options, column = options, {threshold.name: np.zeros(1)}
        self._methods = [m for m in METHODS if options.is_default and m.batch and m.batch.takes(self._model, column)]

    @property
    def has_batch(self) -> bool:
        return bool(self._methods)

    def closed(self, thresholds: Sequence[float], enough: float = 1.0) -> dict[float, Row]:
        """The thresholds that a batch closes. It may stop at the share `enough`. The others are left to the caller."""
        rows: dict[float, Row] = {}
        for method in self._methods:
            left = [t for t in thresholds if t not in rows and math.isfinite(t)]
            if method.batch is None or not left or self._options.seconds_left() <= 0:
                break
            answers = method.batch.solve(self._model, {self._name: np.array(left)}, self._options.tol, enough)
            if answers is not None:
                lower, upper = answers.lower.tolist(), answers.upper.tolist()
                for k in np.flatnonzero(answers.closed).tolist():
                    rows[left[k]] = Row(lower[k], upper[k], answers, k, method.name)
        return rows


class Search(abc.ABC):
    """Brackets one measure of risk. Its ends are kept as those of sign * measure, which is minimised."""

    def __init__(self, model: Model, risk: Risk, options: Options, solve: Solver) -> None:
        self.model, self.risk, self.solver = model, risk, solve
        self.options, self.inner = options, replace(options, tol=min(options.tol, _INNER_TOL))
        self.loss = as_expression(risk.measure.args[0])
        self.upward = model.upward == (risk.factor > 0)
        self.sign = -1 if self.upward else 1
        self.safe, self.other = -math.inf, math.inf
        self.best: Result | None = None
        self.first: Result | None = None  # any distribution that fits, or why there is none
        self.obstacle = ""  # why a solve within the search failed
        self.can_be_attained = True
        self.prepared = prepare(model.with_objective("minimize", E[maximum(self.loss, self.loss * 2)]))
        self.spread = self.prepared.size

    @abc.abstractmethod
    def search(self) -> Result | None:
        """Move the two ends together. A result is the evidence that the measure is unbounded."""

    @abc.abstractmethod
    def prices(self) -> list[Any] | None:
        """The shadow prices of a measure whose bracket is closed. None where it may have no slope."""

    def run(self) -> Result:
        if (verdict := self.search()) is not None:
            value = math.inf if self.model.upward else -math.inf
            return replace(verdict, value=value, lower=value, upper=value, _model=self.model)
        if (best := self.best) is None:
            first = self.any_distribution()
            if first.status == "infeasible":
                return replace(first, _model=self.model)
            return failure(self.model, first.method, self.obstacle.rstrip("."), self.options)
        factor, shift = abs(self.risk.factor), self.risk.constant * (-1 if self.model.upward else 1)
        safe, other = (factor * end + shift for end in (self.safe, self.other))
        is_priced = self.model.given and self.safe > -math.inf and not self.is_open and self.options.seconds_left() > 0
        prices = self.prices() if is_priced else None
        unknown = [price * math.nan for price in (self.first or best).shadow_prices]
        fields: dict[str, Any] = {
            "attained": best.attained and self.can_be_attained,
            "shadow_prices": [price * self.risk.factor for price in prices or unknown],
            "distribution": best.distribution,
        }
        note = self.obstacle.rstrip(".") or "the search over thresholds did not close it"
        rounding = tolerances.ROUNDING / 2 * (abs(other) + abs(shift))
        safe, other = safe - rounding, other + rounding
        return judged(self.model, safe, other, factor * self.spread, best.method, note, self.options, **fields)

    def any_distribution(self) -> Result:
        self.first = self.first or self.solve("minimize", E[0 * self.loss])
        return self.first

    def ask(self, sense: str, objective: Expr) -> Result:
        """Answer another question about the same distributions."""
        result = self.solver(self.model.with_objective(sense, objective), self.inner)
        if result.status == "failed":
            self.obstacle = result.message.partition(": ")[2].partition(". ")[0]
        return result

    def solve(self, sense: str, objective: Expr) -> Result:
        """Ask, and see what the answer's distribution reaches."""
        result = self.ask(sense, objective)
        self.consider(result)
        return result

    def consider(self, result: Result) -> None:
        self.reach(result, self.risk.measure)

    def reach(self, result: Result, measure: Any) -> None:
        if result.distribution is not None:
            value = self.sign * result.distribution.expectation(measure)
            if value < self.other:
                self.other, self.best = value, result

    @property
    def is_open(self) -> bool:
        gap = self.other - self.safe
        return (gap == math.inf or gap > self.width(self.safe, self.other)) and self.options.seconds_left() > 0

    def width(self, low: float, high: float) -> float:
        """The width to aim at, for ends like these."""
        low, high = (end + self.sign * self.risk.constant / self.risk.factor for end in (low, high))
        size = tolerances.AROUND_ZERO * self.spread if low <= 0 <= high else min(abs(low), abs(high))
        return 0.2 * self.options.tol * size
