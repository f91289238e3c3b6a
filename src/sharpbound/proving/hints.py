"""What the numerical solution suggests to the search for a proof: thresholds, multipliers, atoms and units."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from flint import fmpq

from sharpbound.model.expression import Node, as_expression, walk
from sharpbound.model.functions import E
from sharpbound.model.result import Result
from sharpbound.model.specification import Model, rewritten
from sharpbound.proving.numbers import exact
from sharpbound.scaling.preparation import Prepared, prepare
from sharpbound.solving import driver, risk
from sharpbound.task.options import Options

Units = dict[int, tuple[fmpq, fmpq]]
_NO_SPREAD = 1e-6  # of the solver's scale; atoms this close are one point, and suggest no scale


class Hints:
    """Variables are numbered as the checker numbers them: the random ones, and then the auxiliary ones."""

    def __init__(self, model: Model, result: Result) -> None:
        self.result, self.prices, self.obstacle = result, result.shadow_prices, ""
        self.model = model.with_decisions(result.decisions) if result.decisions else model
        self.at_zero = result.lower <= 0 <= result.upper and (
            math.isfinite(result.upper - result.lower) or not result.value
        )
        self.thresholds: list[fmpq] = []
        count = sum(node.op == "CVaR" for node in walk([model.objective]))
        if count and result.status != "infeasible":
            self._find_thresholds(count)

    def _find_thresholds(self, count: int) -> None:
        """Each threshold is a decision of an equivalent model."""
        reduced = risk.reduced(self.model)
        self.thresholds = [fmpq(0)] * count
        if not isinstance(reduced, Model):
            self.obstacle = "the least value of a CVaR is proved only where the mean of the loss attains it"
        elif (solved := driver.solve(reduced, Options())).decisions:
            self.thresholds = [exact(solved.decisions[decision.name]) for decision in reduced.decisions]
            self.prices = solved.shadow_prices

    @functools.cached_property
    def _prepared(self) -> Prepared:
        def expectation(node: Node) -> Node | None:  # of the same size as a measure of risk, and with no threshold
            return E[abs(as_expression(node.args[0]))] if node.op in ("CVaR", "VaR") else None

        return prepare(self.model.with_objective(self.model.sense, rewritten(self.model.objective, expectation)), False)

    @functools.cached_property
    def size(self) -> float:
        """What the tolerance is relative to."""
        return self._prepared.typical if self.at_zero else abs(self.result.value)

    @functools.cached_property
    def _points(self) -> np.ndarray:
        law = self.result.distribution
        if law is None:
            return np.zeros((0, 0))
        return np.hstack([law.points[variable.name].reshape(len(law.weights), -1) for variable in self.model.randoms])

    @property
    def atoms(self) -> dict[int, list[fmpq]]:
        return {k: [exact(value) for value in np.unique(column)] for k, column in enumerate(self._points.T)}

    def units(self) -> Iterator[Units]:
        """The solver's own units; then, if they differ much, those of the worst distribution."""
        numbering, own = self._prepared.lowered.numbering, self._prepared.scaled.units
        variables = [*self.model.randoms, *self.model.auxiliaries]
        listed = [own[numbering[v.name] + k] for v in variables for k in range(math.prod(v.shape))]
        units = {k: (exact(float(unit.centre)), exact(unit.scale)) for k, unit in enumerate(listed)}
        yield units
        if (law := self.result.distribution) is not None:
            means = law.weights @ self._points
            spreads = np.sqrt(law.weights @ (self._points - means) ** 2)
            fitted = {}
            for k, (unit, mean, spread) in enumerate(zip(listed, means, spreads)):
                scale = spread if spread > _NO_SPREAD * unit.scale else unit.scale / 8
                if abs(mean - float(unit.centre)) > 4 * unit.scale or not 0.2 < scale / unit.scale < 5:
                    fitted[k] = exact(mean), exact(scale)
            if fitted:
                yield units | fitted
