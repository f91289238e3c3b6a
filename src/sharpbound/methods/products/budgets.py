"""Linear conditions that link the decisions of several products, as rows of numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.methods.products.patterns import Unfit, numbering
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import Node
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Decision

_MOST = 8


class OutOfReach(Exception):
    """No decisions within their ranges meet a budget."""


class Budgets(NamedTuple):
    """Each row times [decisions, 1] is at most 0, or is 0. `terms` are the sizes of what its entries add up."""

    rows: np.ndarray
    terms: np.ndarray
    is_equality: np.ndarray


def read_budgets(model: Model, conditions: Sequence[Node]) -> Budgets:
    if any(c.op != "compare" for c in conditions) or sum(len(c.data) * math.prod(c.shape) for c in conditions) > _MOST:
        raise Unfit
    if conditions and not model.decisions:
        raise Unfit
    gradient, rows, equalities = _Gradient(model), [], []
    for condition in conditions:
        for relation, *sides in zip(condition.data, condition.args, condition.args[1:]):
            for unit in np.eye(math.prod(condition.shape)).reshape(-1, *condition.shape):
                rows.append(np.zeros((2, gradient.width)))
                for sign, side in zip((-1, 1) if relation == ">=" else (1, -1), sides):
                    gradient.add(side, np.array([sign * unit, unit]), rows[-1])
                equalities.append(relation == "==")
    both = np.reshape(rows, (len(rows), 2, gradient.width))
    if not np.isfinite(both).all():
        raise Unfit
    budgets = Budgets(both[:, 0], both[:, 1], np.array(equalities, dtype=bool))
    if rows and (excess := _least_excess(model, budgets)) > 0:
        raise OutOfReach if excess > tolerances.TIE * gradient.width else Unfit
    return budgets


def _least_excess(model: Model, budgets: Budgets) -> float:
    """By how much of its terms the ranges alone break a budget, so that no price is high enough."""
    ends = np.hstack([*(np.reshape(model.range_of(d), (2, -1)) for d in model.decisions), np.ones((2, 1))])
    spent = np.where(budgets.rows, budgets.rows * ends[:, None], 0)
    least, most = spent.min(axis=0).sum(axis=1), spent.max(axis=0).sum(axis=1)
    sizes = budgets.terms @ np.abs(np.where(np.isfinite(ends), ends, 0)).max(axis=0)
    excess = np.maximum(least, np.where(budgets.is_equality, -most, 0))
    return float((excess / np.where(excess > 0, sizes, 1)).max())


class _Gradient:
    """Carries weights from a linear tree down to its leaves. Each array holds values, and then their terms."""

    def __init__(self, model: Model) -> None:
        self.first, self.evaluate = numbering(model.decisions), Evaluator(model.arrays)
        self.width = 1 + sum(math.prod(decision.shape) for decision in model.decisions)

    def _constant(self, node: Node) -> np.ndarray:
        return np.concatenate([self.evaluate(node), self.evaluate.sensitivity(node)])

    def add(self, node: Node, weights: np.ndarray, row: np.ndarray) -> None:
        op, args = node.op, node.args
        if len(node.shape) > 1 or weights.ndim > 2:
            raise Unfit
        weights = weights.reshape(2, -1)
        if math.prod(node.shape) == 1:
            weights = weights.sum(axis=1, keepdims=True)
        if node.is_constant:
            row[:, -1] += (weights * self._constant(node).reshape(2, -1)).sum(axis=1)
        elif isinstance(node, Decision):
            row[:, self.first[node.name] :][:, : weights.shape[1]] += weights
        elif op == "index" and isinstance(args[0], Decision) and node.data:
            own = row[:, self.first[args[0].name] :][:, : args[0].shape[0]]
            own[:, node.data[0]] += weights if node.shape else weights[:, 0]
        elif op == "index" and len(args[0].shape) == 1 and node.data:
            spread = np.zeros((2, *args[0].shape))
            spread[:, node.data[0]] = weights if node.shape else weights[:, 0]
            self.add(args[0], spread, row)
        elif op in ("add", "stack"):
            for k, arg in enumerate(args):
                self.add(arg, weights if op == "add" else weights[:, k], row)
        elif op == "neg":
            self.add(args[0], weights * [[-1], [1]], row)
        elif op == "sum":
            self.add(args[0], np.repeat(weights, math.prod(args[0].shape), axis=1), row)
        elif op in ("mul", "div", "matmul") and (args[0].is_constant or args[1].is_constant):
            varying, factor = args if args[1].is_constant else args[::-1]
            self.add(varying, self._through(node, factor, weights), row)
        else:
            raise Unfit

    def _through(self, node: Node, factor: Node, weights: np.ndarray) -> np.ndarray:
        both = self._constant(factor)
        if len(factor.shape) == 2:
            return np.einsum("bk,bkn->bn" if factor is node.args[0] else "bk,bnk->bn", weights, both)
        both = both.reshape(2, -1)
        return weights * (both / both[0] ** 2 if node.op == "div" else both)
