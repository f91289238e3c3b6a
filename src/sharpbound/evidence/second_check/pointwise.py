"""Trees with each expectation replaced by the function of one outcome whose mean it is."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sharpbound import tolerances
from sharpbound.model.evaluation import Evaluator, ExactEvaluator, decimal
from sharpbound.model.expression import LAW, OF_THE_LAW, Node
from sharpbound.model.operations import RELATIONS, aligned

_LINEAR = frozenset({"add", "neg", "sum", "stack", "index", "transpose", "div", "compare", "psd"})


def is_nonlinear(node: Node) -> bool:
    """Whether the node is a nonlinear function of expectations."""
    if not node.uses & LAW or node.op in OF_THE_LAW or node.op in _LINEAR:
        return False
    return node.op not in ("mul", "matmul", "outer") or all(arg.uses & LAW for arg in node.args)


class Pointwise(Evaluator):
    """A variance is a square about its fixed mean, and a CVaR an excess over its threshold.

    A function of fixed means is a constant. A convex function of free ones is taken at the outcome itself, which by
    Jensen's inequality only makes a limit on it stricter.
    """

    levels: Mapping[int, np.ndarray] = {}
    is_linear = True

    def at_levels(self, levels: Mapping[int, np.ndarray]) -> Any:
        self.levels = levels
        return self

    def _level(self, node: Node) -> np.ndarray:
        return self.levels[id(node)].astype(float, copy=False)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return values

    def _of_the_law(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if node.op in ("E", "P"):
            return args[0] * 1
        offsets = args[0] - self._level(node.args[0] if node.op != "CVaR" else node)
        if node.op == "CVaR":
            return self._level(node) + np.maximum(offsets, 0) / (1 - args[1])
        return offsets[:, :, None] * offsets[:, None, :] if node.op == "Cov" and node.shape else offsets * offsets

    def _operation(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        value = super()._operation(node, args)
        if not is_nonlinear(node):
            return value
        self.is_linear = False
        if id(node) not in self.levels:
            return value
        level = self._level(node)
        return np.where(level == level, level, value)

    def _propagated(self, node: Node, errors: list[np.ndarray]) -> np.ndarray:
        if node.op == "CVaR":
            return (errors[0] + np.abs(self._level(node))) / (1 - self.value(node.args[1]))
        if node.op not in ("Var", "Cov"):
            return super()._propagated(node, errors)
        spans = errors[0] + np.abs(level := self._level(node.args[0]))
        offsets = np.abs(self.value(node.args[0]) - level) + tolerances.CHECK_TERMS * spans
        if node.op == "Var" or not node.shape:
            return 2 * offsets * spans
        return offsets[:, :, None] * spans[:, None, :] + spans[:, :, None] * offsets[:, None, :]


class ExactPointwise(Pointwise, ExactEvaluator):
    def _level(self, node: Node) -> np.ndarray:
        return np.frompyfunc(decimal, 1, 1)(self.levels[id(node)])


class QuickPointwise(Pointwise):
    """Takes a comparison that is 0 to rounding for a tie, and keeps the difference of the sides of each."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.differences: list[np.ndarray] = []
        self.decides_exactly = False

    def _compare(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        sides, links = aligned(node, args), []
        for word, left, right in zip(node.data, sides, sides[1:]):
            difference = left - right
            difference[np.abs(difference) <= tolerances.TIE * np.abs(right)] = 0
            self.differences.append(difference.reshape(len(difference), -1))
            links.append(RELATIONS[word](difference, 0))
        return super()._compare(node, args) if self.decides_exactly else functools.reduce(np.logical_and, links)


def weighted_sum(evaluate: Any, given: Sequence[Node], multipliers: Sequence[np.ndarray], terms: bool = False) -> Any:
    """The sum of multipliers * (left - right) at each outcome; with `terms`, the size of what it adds up.

    `evaluate` gives a node's values. Multipliers may have a leading axis for the outcomes, after that of the links.
    """
    total: Any = 0.0
    for condition, factors in zip(given, multipliers):
        if condition.op == "psd":
            parts = [(np.abs(factors) if terms else factors) * evaluate(condition.args[0])]
        else:
            sides = aligned(condition, [evaluate(side) for side in condition.args])
            links = zip(factors, sides, sides[1:])
            parts = [np.abs(f) * (left + right) if terms else f * (left - right) for f, left, right in links]
        for part in parts:
            total = total + (part if part.ndim == 1 else part.reshape(len(part), -1).sum(axis=1))
    return total


def with_right_signs(condition: Node, factors: np.ndarray) -> np.ndarray:
    """Multipliers that make the condition's term nonpositive wherever it holds."""
    if condition.op == "psd":
        matrix = np.atleast_2d(factors + factors.T) / 2
        roots = np.sqrt(np.abs(np.diag(matrix))) + np.finfo(float).tiny ** 0.25
        spectrum, vectors = np.linalg.eigh(matrix / roots / roots[:, None])
        rising = vectors[:, spectrum > tolerances.CHECK_VALUE]
        excess = rising * spectrum[spectrum > tolerances.CHECK_VALUE] @ rising.T
        return (matrix - excess * roots * roots[:, None]).reshape(factors.shape)
    if condition.data == ("==",):
        return factors
    clipped = {"<=": np.maximum, ">=": np.minimum}
    return np.array([clipped[word](f, 0) if word in clipped else f for word, f in zip(condition.data, factors)])
