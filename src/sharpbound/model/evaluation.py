"""The value of an expression tree, in the user's own units.

This is the reference meaning of the language, and the judge of every distribution that is returned. `Evaluator`
works in floats, and leaves each comparison that rounding could decide to `ExactEvaluator`, which works in fractions.
Each value has one leading axis for the outcomes, of length 1 where it does not depend on them.
"""

import functools
import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound import tolerances
from sharpbound.errors import ModelError
from sharpbound.model.expression import LAW, OF_THE_LAW, Node, quoted
from sharpbound.model.operations import RELATIONS, aligned, apply
from sharpbound.model.symbols import Parameter, Symbol

# A float stands for its shortest decimal, unless it is listed here: by symbol, then by entry and float.
Readings = Mapping[str, Mapping[tuple[int, float], Fraction]]

_LINEAR = frozenset({"add", "sum", "stack", "index", "transpose"})
_NUDGE = 1e-8  # the step of a difference quotient, relative to the terms of the argument


def decimal(value: Any) -> Any:
    """The number that a finite float stands for. Any other number stays as it is."""
    if not isinstance(value, float) or not math.isfinite(value):
        return value
    return (
        Fraction(int(value)) if value.is_integer() and abs(value) < 10**15 else Fraction(Decimal(float.__repr__(value)))
    )


def square_root(value: Fraction | int) -> Fraction:
    """Exact if the root is rational, and otherwise right to `ROOT_BITS`."""
    extra = 2**tolerances.ROOT_BITS
    return Fraction(math.isqrt(value.numerator * value.denominator * extra**2), value.denominator * extra)


class Evaluator:
    """Evaluates trees for given values of their symbols.

    `fixed` holds parameters and decisions in their own shapes. `outcomes` holds symbols with a leading
    axis. `weights`, one for each outcome, give expectations their meaning.
    """

    def __init__(
        self,
        fixed: Mapping[str, Any],
        outcomes: Mapping[str, np.ndarray] | None = None,
        weights: np.ndarray | None = None,
        readings: Readings | None = None,
    ) -> None:
        self.fixed, self.outcomes, self.weights, self.readings = fixed, outcomes or {}, weights, readings or {}
        self.overruled = False  # whether fractions have decided a comparison against floats
        self._known: dict[int, tuple[Node, np.ndarray]] = {}
        self._terms: dict[int, np.ndarray] = {}

    def __call__(self, node: Node) -> np.ndarray:
        """The node's value, with the leading axis."""
        with np.errstate(all="ignore"):
            return self.value(node)

    def size(self, node: Node) -> np.ndarray:
        """How large the expectations and constants are that make up the node's value."""
        with np.errstate(all="ignore"):
            return self._size(node)

    def sensitivity(self, node: Node) -> np.ndarray:
        """How far the value can move, to first order, per relative error in each number and operation."""
        with np.errstate(all="ignore"):
            return self._sensitivity(node)

    def exact(self, chosen: Any = slice(None)) -> "ExactEvaluator":
        """The same evaluator in fractions; for the chosen outcomes alone, it has no weights."""
        outcomes = {name: values[chosen] if len(values) > 1 else values for name, values in self.outcomes.items()}
        return ExactEvaluator(self.fixed, outcomes, self.weights if isinstance(chosen, slice) else None, self.readings)

    def _size(self, node: Node) -> np.ndarray:
        if node.op == "E":
            return self._mean(np.abs(self.value(node.args[0])))
        if node.op == "Cov" and node.shape:
            spread = np.sqrt(np.diag(self.value(node)[0]))
            return np.outer(spread, spread)[None]
        if node.op == "pow" and node.uses & LAW:
            return apply(node, [self._size(node.args[0]), self.value(node.args[1])])
        if node.op in ("add", "neg", "abs", "mul", "matmul", "sum", "stack", "index", "max", "min"):
            return np.abs(apply(node, [self._size(arg) for arg in node.args]))
        return np.abs(self.value(node))

    def _sensitivity(self, node: Node) -> np.ndarray:
        if not node.args or node.op == "P":
            return np.abs(self.value(node))
        if id(node) not in self._terms:
            self._terms[id(node)] = self._propagated(node, [self._sensitivity(arg) for arg in node.args])
        return self._terms[id(node)]

    def _propagated(self, node: Node, errors: list[np.ndarray]) -> np.ndarray:
        op = node.op
        if op in _LINEAR:
            return apply(node, errors)
        if op in ("neg", "abs", "E"):
            return self._mean(errors[0]) if op == "E" else errors[0]
        if op in ("max", "min"):
            return functools.reduce(np.maximum, aligned(node, errors))
        if op in ("greatest", "least"):
            return errors[0].reshape(len(errors[0]), -1).max(axis=1)
        value, args = self.value(node), [self.value(arg) for arg in node.args]
        if op in ("mul", "matmul", "outer"):
            return apply(node, [np.abs(args[0]), errors[1]]) + apply(node, [errors[0], np.abs(args[1])])
        if op in ("CVaR", "VaR"):
            return self._mean(errors[0]) * errors[1] / (1 - args[1]) + np.abs(value) / (1 - args[1])
        if op in ("Var", "Cov"):
            spread = np.sqrt(self._mean((args[0] - self._mean(args[0])) ** 2)), np.sqrt(self._mean(errors[0] ** 2))
            return 2 * (np.outer(*spread)[None] if op == "Cov" and node.shape else spread[0] * spread[1])
        total = np.abs(value)
        for k in range(1 if op in ("pow", "piecewise_linear") else len(args)):
            moved = ([*args[:k], args[k] + step * errors[k], *args[k + 1 :]] for step in (_NUDGE, -_NUDGE))
            total = total + np.fmax(*(np.abs(apply(node, near) - value) for near in moved)) / _NUDGE
        return total

    def value(self, node: Node) -> np.ndarray:
        """The same as a call, for a caller that has silenced NumPy's warnings itself."""
        if not node.args:
            return self._leaf(node)
        if id(node) not in self._known:
            self._known[id(node)] = node, self._operation(node, [self.value(arg) for arg in node.args])
        return self._known[id(node)][1]

    def _operation(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if node.op in OF_THE_LAW:
            return self._of_the_law(node, args)
        return self._compare(node, args) if node.op == "compare" else apply(node, args)

    def _leaf(self, node: Node) -> np.ndarray:
        if isinstance(node, Symbol):
            if node.name in self.outcomes:
                return self.outcomes[node.name]
            if node.name in self.fixed:
                return np.asarray(self.fixed[node.name], dtype=float)[None]
            if not isinstance(node, Parameter):
                raise ModelError(f"{node.name} has no value here")
        return node.data.array[None]

    def _is_spelled(self, node: Node) -> bool:
        """Whether the node's floats are the shortest decimals of its exact values, and so compare as those do."""
        if node.op in ("index", "neg"):
            return self._is_spelled(node.args[0])
        if isinstance(node, Symbol) and (node.name in self.outcomes or node.name in self.fixed):
            return node.name not in self.readings
        return not node.args and not node.data.unspelled

    def _compare(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        truth = apply(node, args)
        if node.uses & LAW or all(map(self._is_spelled, node.args)):
            return truth
        sides, errors = aligned(node, args), aligned(node, [self._sensitivity(arg) for arg in node.args])
        close = np.zeros(truth.shape, dtype=bool)
        for k in range(len(node.data)):
            margin = tolerances.CLOSE_CALL * (errors[k] + errors[k + 1])
            close |= (np.abs(sides[k] - sides[k + 1]) <= margin) & (margin < np.inf)
        if close.any():
            chosen = np.flatnonzero(close.reshape(len(close), -1).any(axis=1))
            decided = self.exact(chosen)(node)
            self.overruled |= bool((decided != truth[chosen]).any())
            truth[chosen] = decided
        return truth

    def _mean(self, values: np.ndarray) -> np.ndarray:
        assert self.weights is not None
        if len(values) == 1:
            return values * 1.0 if values.dtype != object else values
        return (self.weights @ values.reshape(len(values), -1)).reshape(1, *values.shape[1:])

    def _of_the_law(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if self.weights is None or node.op == "wasserstein":
            raise ModelError(f"{quoted(node)} cannot be evaluated here")
        if node.op in ("E", "P"):
            return self._mean(args[0])
        values = np.broadcast_to(args[0], (len(self.weights), *args[0].shape[1:]))
        if node.op in ("Var", "Cov"):
            centred = values - self._mean(values)
            if node.op == "Var" or not node.shape:
                return self._mean(centred**2)
            centred = centred * (values != values[0]).any(axis=0)  # what does not vary has no covariance at all
            return (centred.T @ (centred * self.weights[:, None]))[None]
        order = np.argsort(-values)
        losses, weights, tail = values[order], self.weights[order], 1 - args[1][0]
        above = np.cumsum(weights) - weights
        if node.op == "VaR":
            return losses[above <= (tail if values.dtype == object else tail * (1 + tolerances.CLOSE_CALL))][-1:]
        return np.array([np.minimum(np.maximum(tail - above, 0), weights) @ losses / tail])


class ExactEvaluator(Evaluator):
    """The same in fractions. Floats are read as the numbers that they stand for, and weights are made to sum to 1."""

    def __init__(
        self,
        fixed: Mapping[str, Any],
        outcomes: Mapping[str, np.ndarray] | None = None,
        weights: np.ndarray | None = None,
        readings: Readings | None = None,
    ) -> None:
        if weights is not None:
            weights = np.array([decimal(weight) for weight in weights.tolist()], dtype=object)
            weights = weights / weights.sum()
        super().__init__(fixed, outcomes, weights, readings)

    def _leaf(self, node: Node) -> np.ndarray:
        if id(node) not in self._known:
            self._known[id(node)] = node, self._read(node)
        return self._known[id(node)][1]

    def _read(self, node: Node) -> np.ndarray:
        floats = super()._leaf(node)
        if not isinstance(node, Symbol) or (node.name not in self.outcomes and node.name not in self.fixed):
            return node.data.exact()[None]
        listed, count = self.readings.get(node.name, {}), math.prod(node.shape)
        entries = [listed.get((k % count, x)) or decimal(x) for k, x in enumerate(floats.ravel().tolist())]
        return np.array(entries, dtype=object).reshape(floats.shape)

    def _operation(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        if node.op == "sqrt":
            return np.frompyfunc(square_root, 1, 1)(args[0])
        return super()._operation(node, [args[0].astype(int).astype(object)] if node.op == "P" else args)

    def _compare(self, node: Node, args: list[np.ndarray]) -> np.ndarray:
        sides, gap = aligned(node, args), np.frompyfunc(_difference, 2, 1)
        links = (RELATIONS[word](gap(left, right), 0) for word, left, right in zip(node.data, sides, sides[1:]))
        return functools.reduce(np.logical_and, links)


def _difference(left: Any, right: Any) -> Any:
    """left - right, or 0 if that is only the error of a square root, which shows in its denominator."""
    difference, noise = left - right, 2**tolerances.ROOT_NOISE_BITS
    is_noise = getattr(difference, "denominator", 1) % noise == 0 and abs(difference) * noise <= abs(left) + 1
    return 0 if is_noise else difference


def constant_value(node: Node, parameters: Mapping[str, Any]) -> Any:
    """The value of a node that holds only numbers and parameters."""
    return node.data.array if node.op == "const" else Evaluator(parameters)(node)[0]
