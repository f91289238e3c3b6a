"""A result's objective and its bounding function, as functions of one outcome.

Put all mass on one outcome, and every expectation becomes the function inside it. The objective then becomes
the payoff, and the shadow prices give

    bound(w) = value + sum of shadow_price * (the condition's function at w - its right-hand side),

which lies on the safe side of the payoff on the whole support, and touches it at the atoms.
"""

import math
from typing import Any

import numpy as np

from sharpbound.model.distribution import Distribution
from sharpbound.model.evaluation import Evaluator, constant_value
from sharpbound.model.expression import LAW, Expr, Node, as_expression, walk
from sharpbound.model.functions import outer
from sharpbound.model.result import Result
from sharpbound.model.specification import Model, rewritten

_MEANS = ("E", "P", "Var", "Cov")
_LINEAR = ("add", "neg", "sum", "stack", "index", "transpose", "mul", "div", "matmul")
_STEP = 1e-5  # of a difference quotient, for a condition that is not linear in its expectations


def coordinates(law: Distribution) -> tuple[list[str], np.ndarray]:
    """The name of every entry of every random variable, and the atoms as rows over them."""
    names = [
        name if values.ndim == 1 else f"{name}[{k}]"
        for name, values in law.points.items()
        for k in range(math.prod(values.shape[1:]))
    ]
    return names, np.hstack([values.reshape(len(law.weights), -1) for values in law.points.values()])


def risk_measure(model: Model) -> Node | None:
    return next((node for node in walk([model.objective]) if node.op in ("CVaR", "VaR")), None)


def _is_linear(node: Node) -> bool:
    """Whether the node is a linear combination of expectations."""
    if node.op in _MEANS or not node.uses & LAW:
        return True
    varying = [arg for arg in node.args if arg.uses & LAW]
    product = node.op in ("mul", "matmul") and len(varying) > 1
    return node.op in _LINEAR and not product and all(map(_is_linear, varying))


class Payoff:
    """Evaluates a result's functions at rows of `coordinates`. For a measure of risk, the payoff is its loss."""

    def __init__(self, result: Result, model: Model, law: Distribution) -> None:
        self.result, self.model, self.law = result, model, law
        self.fixed = {**model.arrays, **result.decisions}
        self._under_law = Evaluator(self.fixed, law.points, law.weights)
        self.measure = risk_measure(model)
        self.node = self.measure.args[0] if self.measure is not None else self._pointwise(model.objective)

    @property
    def name(self) -> str:
        if self.measure is not None:
            return "loss"
        return "1 where the event holds" if self.model.objective.op == "P" else "payoff"

    @property
    def level(self) -> tuple[str, float]:
        """The name and the value of the measure of risk."""
        assert self.measure is not None
        value = self.result.value if self.measure is self.model.objective else self._under_law(self.measure)[0]
        return f"{self.measure.op} at {float(constant_value(self.measure.args[1], self.fixed)):g}", float(value)

    def evaluator(self, rows: np.ndarray) -> Evaluator:
        outcomes, start = {}, 0
        for name, values in self.law.points.items():
            size = math.prod(values.shape[1:])
            outcomes[name] = rows[:, start : start + size].reshape(len(rows), *values.shape[1:])
            start += size
        return Evaluator(self.fixed, outcomes)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.evaluator(rows)(self.node), len(rows)).astype(float)

    def branches(self, rows: np.ndarray) -> np.ndarray:
        """For each row, which branch every piecewise function of the payoff takes."""
        at = self.evaluator(rows)
        taken: list[np.ndarray] = [np.zeros(1)]
        for node in walk([self.node]):
            if node.op in ("max", "min"):
                taken += [at(as_expression(arg) == node) for arg in node.args[1:]]
            elif node.op in ("greatest", "least"):
                taken.append(at(as_expression(node.args[0]) == node))
            elif node.op == "abs":
                taken.append(at(node.args[0]) > 0)
            elif node.op == "compare":
                taken.append(at(node))
        flat = [values.reshape(len(values), -1) for values in taken]
        return np.hstack([np.broadcast_to(values, (len(rows), values.shape[1])) for values in flat])

    def inside(self, rows: np.ndarray) -> np.ndarray:
        """Which rows meet the support's conditions. Equalities are left out, and auxiliaries are not allowed."""
        at, kept = self.evaluator(rows), np.ones(len(rows), dtype=bool)
        for condition in self.model.support:
            if condition.op == "psd":
                side = condition.args[0].shape[0] if condition.args[0].shape else 1
                kept &= np.linalg.eigvalsh(at(condition.args[0]).reshape(-1, side, side))[:, 0] >= 0
            elif not is_equality(condition):
                holds = at(condition)
                kept &= holds.reshape(len(holds), -1).all(axis=1)
        return kept

    def bound(self, rows: np.ndarray) -> np.ndarray | None:
        """The bounding function; for a CVaR, that of max(loss, threshold). None where the prices give none."""
        model = self.model
        transport = any(node.op == "wasserstein" for node in walk(model.given))
        if transport or len(self.result.shadow_prices) != len(model.given):
            return None
        if self.measure is None:
            return self._priced(rows)
        if self.measure is not model.objective or self.measure.op != "CVaR":
            return None
        threshold = self.threshold()
        return threshold + (1 - constant_value(self.measure.args[1], self.fixed)) * (self._priced(rows) - threshold)

    def threshold(self) -> float:
        """For a CVaR, the prices bound t + max(loss - t, 0) / (1 - level), which is t at the atom of least loss."""
        return float(self._priced(coordinates(self.law)[1]).min())

    def _priced(self, rows: np.ndarray) -> np.ndarray:
        at, total = self.evaluator(rows), np.full(len(rows), self.result.value)
        for condition, listed in zip(self.model.given, self.result.shadow_prices):
            price, sides = np.asarray(listed, dtype=float), condition.args
            if condition.op == "psd":
                excess = -self._tangent(sides[0], at)
            elif len(sides) == 2:
                excess = self._tangent(as_expression(sides[0]) - sides[1], at)
            else:  # a chain is priced at the end that binds, which the price's sign tells
                low, high = (sides[0], sides[-1]) if condition.data[0] == "<=" else (sides[-1], sides[0])
                zero = np.zeros(condition.shape)
                above, below = (self._tangent(as_expression(sides[1]) - end + zero, at) for end in (high, low))
                excess = np.where((price > 0) == self.model.upward, above, below)
            with np.errstate(all="ignore"):
                total += np.where(price == 0, 0, price * excess).reshape(len(excess), -1).sum(axis=1)
        return total

    def _tangent(self, node: Node, at: Evaluator) -> np.ndarray:
        """A function of expectations at single outcomes, made linear about the distribution if it is not."""
        if _is_linear(node):
            return at(self._pointwise(node))
        ahead, behind = (at(self._pointwise(node, step)) for step in (_STEP, -_STEP))
        return self._under_law(node) + (ahead - behind) / (2 * _STEP)

    def _pointwise(self, root: Node, share: float = 1.0) -> Node:
        """The tree once a share of the distribution's mass has moved to one outcome."""

        def moved(node: Node) -> Node | None:
            if node.op not in _MEANS:
                return None
            inner: Any = node.args[0]
            if node.op == "P":
                inner = Expr("mul", (inner, as_expression(1.0)), inner.shape)
            elif node.op != "E":
                centred = inner - self._under_law(Expr("E", (inner,), inner.shape))[0]
                inner = outer(centred, centred) if node.op == "Cov" and node.shape else centred**2
            return inner if share == 1 else share * inner + (1 - share) * self._under_law(node)[0]

        return rewritten(root, moved)

    def observations(self) -> np.ndarray | None:
        """The rows of a Wasserstein condition, if it is on the model's one random variable."""
        for node in walk(self.model.given):
            if node.op == "wasserstein" and node.args[0].op == "symbol" and len(self.law.points) == 1:
                rows = constant_value(node.args[1], self.fixed)
                return rows.reshape(len(rows), -1)
        return None

    def ranges(self) -> np.ndarray:
        """The two ends of each coordinate's range, as rows."""
        ends = {variable.name: self.model.range_of(variable) for variable in self.model.randoms}
        return np.vstack([np.column_stack([end.ravel() for end in ends[name]]) for name in self.law.points])


def is_equality(condition: Node) -> bool:
    return condition.op == "compare" and "==" in condition.data
