"""What each operation of the language does to arrays, of floats or of fractions.

Each array has one leading axis for the outcomes, of length 1 where it does not depend on them.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from sharpbound.errors import ModelError
from sharpbound.model.expression import Node, quoted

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


def aligned(node: Node, args: list[np.ndarray]) -> list[np.ndarray]:
    """The arguments with as many axes as the node's value has."""
    rank = len(node.shape) + 1
    return [a if a.ndim == rank else a.reshape(len(a), *(1,) * (rank - a.ndim), *a.shape[1:]) for a in args]


def apply(node: Node, args: list[np.ndarray]) -> np.ndarray:
    """The node's value, from those of its arguments."""
    op, first = node.op, args[0]
    if op in _ENTRYWISE:
        return _ENTRYWISE[op](*aligned(node, args))
    if op in _REDUCTIONS:
        return _REDUCTIONS[op].reduce(first.reshape(len(first), -1), axis=1)
    if op == "norm":
        return np.linalg.norm(first.reshape(len(first), -1).astype(float), axis=1)
    if op == "compare":
        sides = aligned(node, args)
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
