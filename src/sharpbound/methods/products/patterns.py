"""Trees as patterns: a scalar tree whose leaves are slots, with what fills each slot in every copy of it.

The entries of a vector and the terms of a generator come out alike. A pattern is a nested tuple (op, data, *args).
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sharpbound.model.evaluation import ExactEvaluator
from sharpbound.model.expression import LAW, RANDOM, Condition, Expr, Node, as_expression
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Variable

Pattern = tuple[Any, ...]
NUMBER, OUTCOME, CHOICE = ("number", None), ("outcome", None), ("choice", None)  # the slots
_EVENTS = frozenset({"compare", "and", "or", "not"})
_LINEAR = frozenset({"add", "neg", "mul", "div", "E", "P", "Var", "compare", "index", "stack"})
_ENTRYWISE = _EVENTS | _LINEAR | {"max", "min", "abs", "sqrt", "pow", "huber", "truncated_l1", "offer_price"}
_MOST_SLOTS = 200


class Unfit(Exception):
    """The model is not one of separate products, or not one that batches can solve."""


class _Ragged(Unfit):
    """The entries of a vector are trees of their own."""


class Copies(NamedTuple):
    """Each slot holds one value for all copies, or one for each. A variable's value is the number of its entry."""

    pattern: Pattern
    slots: list[Any]
    size: int


def slots_of(pattern: Pattern) -> Iterator[Pattern]:
    if pattern in (NUMBER, OUTCOME, CHOICE):
        yield pattern
    for arg in pattern[2:]:
        yield from slots_of(arg)


def tree_of(pattern: Pattern, leaves: Iterator[Node]) -> Any:
    """The scalar tree with these leaves in its slots."""
    if pattern in (NUMBER, OUTCOME, CHOICE):
        return next(leaves)
    op, data, *args = pattern
    if op == "exact":
        return as_expression(data)
    nodes = tuple(tree_of(arg, leaves) for arg in args)
    return (Condition if op in _EVENTS else Expr)(op, nodes, (len(nodes),) if op == "stack" else (), data)


def numbering(variables: Sequence[Variable]) -> dict[str, int]:
    """The number of each variable's first entry."""
    ends = np.cumsum([0, *(math.prod(variable.shape) for variable in variables)]).tolist()
    return {variable.name: first for variable, first in zip(variables, ends)}


class Reader:
    """`at` is a position in a vector, or an array of them. A single number is the same at every position."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.first = numbering(model.randoms) | numbering(model.decisions)
        self._exact = ExactEvaluator(model.arrays, readings=model.readings)

    def entries(self, nodes: Sequence[Node], op: str, data: Any = None) -> list[tuple[Copies, Any]]:
        """The copies of `op` on these arguments, entry by entry, with their positions."""

        def read(at: Any) -> list[tuple[Copies, Any]]:
            slots: list[Any] = []
            pattern = op, data, *(self._pattern(node, at, slots) for node in nodes)
            return [(Copies(pattern, slots, 1 if type(at) is int else len(at)), at)]

        return _at_every_position(max(node.shape for node in nodes), read)

    def summands(self, node: Node, at: Any = 0) -> list[Copies]:
        """Terms that add up to the node's entries at these positions."""
        op, args, single = node.op, node.args, type(at) is int
        if op == "add":
            return [term for arg in args for term in self.summands(arg, at)]
        if op == "neg":
            return [term._replace(pattern=(op, None, term.pattern)) for term in self.summands(args[0], at)]
        if op == "E":
            terms = self.summands(args[0], at)
            return [t._replace(pattern=(op, None, t.pattern)) if OUTCOME in slots_of(t.pattern) else t for t in terms]
        if op == "sum" and single:
            return _at_every_position(args[0].shape, lambda inner: self.summands(args[0], inner))
        if op == "matmul" and single and not node.shape:
            return self.summands(Expr("mul", args, args[0].shape).sum())
        if op == "stack" and single:
            return self.summands(args[_within(node, at)])
        if op in ("mul", "div") and (args[0].is_constant or args[1].is_constant):
            varying, factor = args if args[1].is_constant else args[::-1]
            own: list[Any] = []
            scale = self._pattern(factor, at, own)
            return [Copies((op, None, t.pattern, scale), t.slots + own, t.size) for t in self.summands(varying, at)]
        slots: list[Any] = []
        return [Copies(self._pattern(node, at, slots), slots, 1 if single else len(at))]

    def _pattern(self, node: Node, at: Any, slots: list[Any]) -> Pattern:
        op, at = node.op, _within(node, at)
        if len(slots) > _MOST_SLOTS:
            raise Unfit
        if isinstance(node, Variable):
            slots.append(self.first[node.name] + at)
            return OUTCOME if node.uses & RANDOM else CHOICE
        if node.is_constant and (array := self._spelled(node)) is not None:
            slots.append(array[at] if node.shape else array.item())
            return NUMBER
        if op == "index" and len(node.args[0].shape) == 1 and node.data:
            chosen = range(node.args[0].shape[0])[node.data[0]]
            inner = chosen if isinstance(chosen, int) else chosen.start + chosen.step * at
            return self._pattern(node.args[0], inner, slots)
        if op == "stack":
            if type(at) is not int:
                raise _Ragged
            return self._pattern(node.args[at], 0, slots)
        if op == "piecewise_linear" and not node.uses & LAW:
            inside = self._pattern(node.args[0], at, slots)
            lists = ([self._pattern(arg, k, slots) for k in range(arg.shape[0])] for arg in node.args[1:])
            return op, node.data, inside, *(("stack", None, *entries) for entries in lists)
        if op == "pow" and node.args[1].op == "const" and not node.args[1].shape and not node.uses & LAW:
            return op, None, self._pattern(node.args[0], at, slots), ("exact", node.args[1].data.entry(0))
        if op in (_LINEAR if node.uses & LAW else _ENTRYWISE) and op != "index":
            return op, node.data, *[self._pattern(arg, at, slots) for arg in node.args]
        if node.is_constant and not node.shape:
            with contextlib.suppress(ArithmeticError, ValueError, TypeError):
                if isinstance(value := self._exact(node).item(), Fraction):
                    return "exact", value
        raise Unfit

    def _spelled(self, node: Node) -> np.ndarray | None:
        """The floats of a number, a parameter or a part of one, if they spell its exact values."""
        if node.op in ("index", "transpose"):
            whole = self._spelled(node.args[0])
            return None if whole is None else whole[node.data] if node.op == "index" else whole.T
        if node.args:
            return None
        numbers = node.data if node.op == "const" else self.model.values[node.name]  # type: ignore[attr-defined]
        return None if numbers.unspelled else numbers.array


def _within(node: Node, at: Any) -> Any:
    if len(node.shape) > 1:
        raise Unfit
    return at if node.shape and node.shape[0] > 1 else 0


def _at_every_position(shape: tuple[int, ...], read: Callable[[Any], list[Any]]) -> list[Any]:
    if len(shape) > 1:
        raise Unfit
    try:
        return read(np.arange(shape[0]) if math.prod(shape) > 1 else 0)
    except _Ragged:
        return [found for at in range(shape[0]) for found in read(at)]
