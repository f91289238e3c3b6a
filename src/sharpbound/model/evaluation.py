"""The value of an expression tree in floating point, in the user's own units.

This is the reference meaning of the language, and the judge of every distribution that is returned.
Each value has one leading axis for the outcomes, of length 1 where it does not depend on them.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sharpbound.errors import ModelError
from sharpbound.model.expression import LAW, OF_THE_LAW, Node, quoted
from sharpbound.model.symbols import Parameter, Symbol

RELATIONS = {
    "<=": operator.le,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
    "==": operator.eq,
    "!=": operator.ne,
}


def _folded(pairwise: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(pairwise, values)


def _offer_price(v: Any, alpha: Any, beta: Any, b: Any, c: Any) -> Any:
    short = np.maximum(b - v, 0)
    return alpha * short**2 + beta * short**4 + c


_ENTRYWISE: dict[str, Callable[..., Any]] = {
    "add": _folded(np.add),
    "max": _folded(np.maximum),
    "min": _folded(np.minimum),
    "and": _folded(np.logical_and),
    "or": _folded(np.logical_or),
    "not": np.logical_not,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "huber": lambda v, eps: np.where(abs(v) <= eps, v * v / 2, eps * (abs(v) - eps / 2)),
    "truncated_l1": lambda v, eps: np.minimum(1, eps * abs(v)),
    "offer_price": _offer_price,
}
_REDUCTIONS: dict[str, Any] = {"sum": np.add, "greatest": np.maximum, "least": np.minimum}
_REDUCTIONS |= {"all": np.logical_and, "any": np.logical_or}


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
    ) -> None:
        self.fixed, self.outcomes, self.weights = fixed, outcomes or {}, weights
        self._known: dict[int, tuple[Node, np.ndarray]] = {}

    def __call__(self, node: Node) -> np.ndarray:
        """The node's value, with the leading axis."""
        with np.errstate(all="ignore"):
            return self._value(node)

    def size(self, node: Node, deep: bool = False) -> np.ndarray:
        """How large the terms are that make up the node's value; if `deep`, also within expectations."""
        with np.errstate(all="ignore"):
            if node.op == "E":
                return self._mean(self.size(node.args[0], deep) if deep else np.abs(self._value(node.args[0])))
            if node.op == "Cov" and node.shape:
                spread = np.sqrt(np.diag(self._value(node)[0]))
                return np.outer(spread, spread)[None]
            if node.op == "pow":
                base, exponent = _aligned(node, [self.size(node.args[0]), self._value(node.args[1])])
                return base**exponent if node.uses & LAW else np.abs(self._value(node))
            if node.op in ("add", "neg", "abs", "mul", "matmul", "sum", "stack", "index", "max", "min"):
                return np.abs(_apply(node, [self.size(arg, deep) for arg in node.args]))
            return np.abs(self._value(node))

    def _value(self, node: Node) -> np.ndarray:
        if node.op == "const":
            return node.data.array[None]
        if isinstance(node, Symbol):
            return self._symbol(node)
        if id(node) not in self._known:
            args = [self._value(arg) for arg in node.args]
            value = self._of_the_law(node, args) if node.op in OF_THE_LAW else _apply(node, args)
            self._known[id(node)] = node, value
        return self._known[id(node)][1]

    def _symbol(self, node: Symbol) -> np.ndarray:
        if node.name in self.outcomes:
            return self.outcomes[node.name]
        if node.name in self.fixed:
            return np.asarray(self.fixed[node.name], dtype=float)[None]
        if isinstance(node, Parameter):
            return node.data.array[None]
        raise ModelError(f"{node.name} has no value here")

    def _mean(self, values: np.ndarray) -> np.ndarray:
        assert self.weights is not None
        if len(values) == 1:
            return values.astype(float)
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
            return (centred.T @ (centred * self.weights[:, None]))[None]
        order = np.argsort(-values)
        losses, weights, tail = values[order], self.weights[order], 1 - float(args[1][0])
        above = np.cumsum(weights) - weights
        if node.op == "VaR":
            return losses[above <= tail * (1 + 1e-13)][-1:]
        return np.array([np.clip(tail - above, 0, weights) @ losses / tail])


def _aligned(node: Node, args: list[np.ndarray]) -> list[np.ndarray]:
    rank = len(node.shape) + 1
    return [a if a.ndim == rank else a.reshape(len(a), *(1,) * (rank - a.ndim), *a.shape[1:]) for a in args]


def _apply(node: Node, args: list[np.ndarray]) -> np.ndarray:
    op, first = node.op, args[0]
    if op in _ENTRYWISE:
        return _ENTRYWISE[op](*_aligned(node, args))
    if op in _REDUCTIONS:
        return _REDUCTIONS[op].reduce(first.reshape(len(first), -1), axis=1)
    if op == "compare":
        sides = _aligned(node, args)
        links = (RELATIONS[word](a, b) for word, a, b in zip(node.data, sides, sides[1:]))
        return functools.reduce(np.logical_and, links)
    if op == "matmul":
        left = first if first.ndim == 3 else first[:, None, :]
        product = left @ (args[1] if args[1].ndim == 3 else args[1][:, :, None])
        return product.reshape(len(product), *node.shape)
    if op == "outer":
        return first[:, :, None] * args[1][:, None, :]
    if op == "stack":
        return np.stack(np.broadcast_arrays(*args), axis=1)
    if op == "index":
        return first[(slice(None), *node.data)]
    if op == "transpose":
        return first.swapaxes(1, 2)
    if op == "piecewise_linear":
        knots, heights = (a.reshape(len(a), *(1,) * len(node.shape), -1) for a in args[1:])
        slopes = np.diff(heights) / np.diff(knots)
        hinges = np.maximum(first[..., None] - knots[..., 1:-1], 0)
        return heights[..., 0] + slopes[..., 0] * (first - knots[..., 0]) + (np.diff(slopes) * hinges).sum(-1)
    raise ModelError(f"{quoted(node)} has no value")


def constant_value(node: Node, parameters: Mapping[str, Any]) -> Any:
    """The value of a node that holds only numbers and parameters."""
    return node.data.array if node.op == "const" else Evaluator(parameters)(node)[0]
