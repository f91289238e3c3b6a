"""The functions of the model language. Model files and Python both build their trees here."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sharpbound.errors import ModelError, shorten
from sharpbound.model.expression import (
    AUXILIARY,
    LAW,
    Condition,
    Expr,
    Node,
    as_expression,
    compare,
    connect,
    describe,
    entrywise,
    quoted,
)
from sharpbound.model.numbers import Numbers


def _extreme(op: str, reduction: str, values: tuple[Any, ...]) -> Expr:
    if len(values) == 1 and isinstance(values[0], Iterator):
        values = tuple(values[0])
        if len(values) == 1:
            return as_expression(values[0])
    if not values:
        raise ModelError(f"{op} needs at least one argument")
    return entrywise(op, *values) if len(values) > 1 else Expr(reduction, (as_expression(values[0]),), ())


def maximum(*values: Any) -> Expr:
    """The greatest of several arguments, entry by entry; or of the entries of one vector or generator."""
    return _extreme("max", "greatest", values)


def minimum(*values: Any) -> Expr:
    """The least of several arguments, entry by entry; or of the entries of one vector or generator."""
    return _extreme("min", "least", values)


def total(values: Any) -> Expr:
    """The sum of the entries of a vector, or of the terms of a generator."""
    if not isinstance(values, Iterator):
        return as_expression(values).sum()
    terms = list(values)
    return entrywise("add", *terms) if len(terms) > 1 else as_expression(terms[0] if terms else 0)


def sqrt(value: Any) -> Expr:
    """The square root of a constant."""
    return entrywise("sqrt", _constant(value, "the argument of sqrt"))


def outer(u: Any, v: Any) -> Expr:
    """The matrix of the products u[i] * v[j]."""
    left, right = as_expression(u), as_expression(v)
    if len(left.shape) != 1 or len(right.shape) != 1:
        raise ModelError(f"outer needs two vectors, not {describe(left.shape)} and {describe(right.shape)}")
    return Expr("outer", (left, right), left.shape + right.shape)


def huber(v: Any, eps: Any) -> Expr:
    """v^2 / 2 where |v| <= eps, and eps |v| - eps^2 / 2 beyond. Convex."""
    return entrywise("huber", v, _constant(eps, "eps"))


def truncated_l1(v: Any, eps: Any) -> Expr:
    """min(1, eps |v|)."""
    return entrywise("truncated_l1", v, _constant(eps, "eps"))


def offer_price(v: Any, alpha: Any, beta: Any, b: Any, c: Any) -> Expr:
    """alpha (v - b)^2 + beta (v - b)^4 + c up to v = b, and c beyond.

    With c < 0 this is a cost: a customer pays its negative for the quantity v.
    """
    named = {"alpha": alpha, "beta": beta, "b": b, "c": c}
    return entrywise("offer_price", v, *(_constant(value, name) for name, value in named.items()))


def piecewise_linear(v: Any, xs: Any, ys: Any) -> Expr:
    """The function through the points (xs[k], ys[k]), straight between them and past the ends."""
    knots, heights = _constant(xs, "xs"), _constant(ys, "ys")
    if len(knots.shape) != 1 or knots.shape != heights.shape or knots.shape[0] < 2:
        raise ModelError("piecewise_linear needs two vectors of one length, with at least two breakpoints")
    argument = as_expression(v)
    return Expr("piecewise_linear", (argument, knots, heights), argument.shape)


def _constant(value: Any, role: str) -> Expr:
    node = as_expression(value)
    if not node.is_constant:
        raise ModelError(f"{role} must be constant, and {quoted(node)} is not")
    return node


def between(lower: Any, value: Any, upper: Any) -> Condition:
    """The chain lower <= value <= upper, which Python cannot write directly."""
    return compare((lower, value, upper), ("<=", "<="))


def psd(matrix: Any) -> Condition:
    """The condition that a symmetric matrix is positive semidefinite."""
    node = as_expression(matrix)
    if node.shape and (len(node.shape) != 2 or node.shape[0] != node.shape[1]):
        raise ModelError(f"psd needs a square matrix, and {quoted(node)} is {describe(node.shape)}")
    return Condition("psd", (node,), ())


def _quantify(reduction: str, connective: str, events: Any) -> Condition:
    if not isinstance(events, Iterator | list | tuple):
        return connect(reduction, events)
    parts = [connect(reduction, event) if getattr(event, "shape", ()) else event for event in events]
    if not parts:
        raise ModelError(f"{reduction} needs at least one comparison")
    return connect(connective, *parts) if len(parts) > 1 else connect(reduction, parts[0])


def all_of(events: Any) -> Condition:
    """The event that every entry of a vector comparison, or every comparison of a list, holds."""
    return _quantify("all", "and", events)


def any_of(events: Any) -> Condition:
    """The event that some entry of a vector comparison, or some comparison of a list, holds."""
    return _quantify("any", "or", events)


def _of_one_outcome(word: str, node: Node) -> Node:
    if node.uses & LAW:
        raise ModelError(
            f"{word} cannot hold another expectation, as {quoted(node)} does; write that one's known value"
        )
    if node.uses & AUXILIARY:
        raise ModelError(f"auxiliary variables belong in `support` only, not in {word}")
    return node


class Operator:
    """`E`, `P`, `Var` or `Cov`: written with square brackets, as in `E[w**2]`."""

    def __init__(self, word: str) -> None:
        self._word = word

    def __repr__(self) -> str:
        return self._word

    def __call__(self, *args: Any) -> Expr:
        raise ModelError(f"write {self._word}[...] with square brackets")

    def __getitem__(self, argument: Any) -> Expr:
        word = self._word
        if word != "P":
            node: Node = as_expression(argument)
        elif isinstance(argument, Condition) and argument.op != "psd":
            node = argument
        else:
            raise ModelError(f"P[...] needs an event such as w >= 1, not `{shorten(repr(argument))}`")
        shape = node.shape * 2 if word == "Cov" else node.shape
        return Expr(word, (_of_one_outcome(f"{word}[...]", node),), shape)


E, P, Var, Cov = Operator("E"), Operator("P"), Operator("Var"), Operator("Cov")


def _risk(word: str, loss: Any, level: Any) -> Expr:
    args = (_of_one_outcome(word, as_expression(loss)), _constant(level, "the level"))
    if args[0].shape or args[1].shape:
        raise ModelError(f"{word} needs a single loss and a single level")
    return Expr(word, args, ())


def CVaR(loss: Any, level: Any) -> Expr:
    """The mean of the worst 1 - level of the outcomes of `loss`. An objective."""
    return _risk("CVaR", loss, level)


def VaR(loss: Any, level: Any) -> Expr:
    """The least t with P[loss <= t] >= level. An objective."""
    return _risk("VaR", loss, level)


def wasserstein(w: Any, rows: Any, order: Any = 1, norm: Any = 2) -> Expr:
    """The transport distance from the law of `w` to the empirical law of `rows`. Use it as `... <= radius`.

    `order` is 1 or 2. `norm`, which measures a move, is 1, 2 or infinity.
    """
    variable, samples = _of_one_outcome("wasserstein", as_expression(w)), _constant(rows, "rows")
    width = math.prod(variable.shape)
    if not samples.shape or len(variable.shape) > 1 or math.prod(samples.shape[1:]) != width:
        raise ModelError(
            f"wasserstein needs one row of {width} for each observation of {quoted(variable)}, "
            f"but {quoted(samples)} is {describe(samples.shape)}"
        )
    choices = []
    for name, value, allowed in (("order", order, (1, 2)), ("norm", norm, (1, 2, math.inf))):
        number = Numbers(math.inf if isinstance(value, str) and value == "inf" else value, infinite=True).array
        if number.shape or not np.isin(number, allowed):
            raise ModelError(f"the {name} of wasserstein must be {' or '.join(map(str, allowed))}")
        choices.append(float(number))
    return Expr("wasserstein", (variable, samples), (), (int(choices[0]), choices[1]))
