"""The exact meaning of a model's expressions: every entry becomes a polynomial in symbols.

An event becomes its indicator. NumPy only arranges the entries; it does no arithmetic on them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import fmpq

from sharpbound import limits
from sharpbound.checker.budget import spend, text_steps
from sharpbound.checker.polynomials import ONE, ZERO, Monomial, Poly, Rejected, total
from sharpbound.checker.symbols import Symbols
from sharpbound.errors import LimitError
from sharpbound.model.expression import Node, quoted
from sharpbound.model.symbols import Parameter, Variable

_NODE_STEPS = 8  # for the arrays of one node


def array(entries: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(entries, dtype=object, count=len(entries)).reshape(shape)


class Reader:
    """`values` holds the entries of each variable. `fixed` holds functions whose expectation is known to be 0."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.values: dict[str, list[Poly]] = {}
        self.fixed: dict[Monomial, tuple[int, Poly]] = {}  # by pivot, each with its turn
        self._known: dict[int, tuple[Node, np.ndarray]] = {}

    def declare(self, variable: Variable) -> None:
        spend(math.prod(variable.shape) * (1 + text_steps(len(variable.name))))
        names = [f"{variable.name}[{k}]" for k in range(variable.shape[0])] if variable.shape else [variable.name]
        self.values[variable.name] = [self.symbols.define("variable", name=name) for name in names]

    def __call__(self, node: Node) -> np.ndarray:
        if id(node) not in self._known:
            spend(_NODE_STEPS + math.prod(node.shape) * (1 if node.args else 3))
            self._known[id(node)] = node, array(self._entries(node), node.shape)
        return self._known[id(node)][1]

    def entries(self, node: Node, shape: tuple[int, ...] | None = None) -> list[Any]:
        """The entries in row order, repeated to fill `shape`. An infinite end of a range is None."""
        spend(1 + math.prod(node.shape if shape is None else shape) // 4)
        values = self(node)
        return (values if shape in (None, node.shape) else np.broadcast_to(values, shape or ())).ravel().tolist()

    def _entries(self, node: Node) -> list[Any]:
        op, args = node.op, node.args
        if isinstance(node, Variable):
            return self.values[node.name]
        if op == "const" or isinstance(node, Parameter):
            exact = node.data.entries()
            return [None if type(x) is float else Poly.of(fmpq(x.numerator, x.denominator)) for x in exact]
        if op == "stack":
            return [entry for arg in args for entry in self.entries(arg)]
        if op == "index":
            picked = self(args[0])[node.data]
            return picked.ravel().tolist() if node.shape else [picked]
        if op == "transpose":
            return self(args[0]).T.ravel().tolist()
        if op == "outer":
            return [a * b for a in self.entries(args[0]) for b in self.entries(args[1])]
        if op == "matmul":
            if math.prod(node.shape) * args[1].shape[0] > limits.TERMS:
                raise LimitError(f"{quoted(node)} is past the limit of {limits.TERMS:,} products")
            rows, columns = np.atleast_2d(self(args[0])), np.atleast_2d(self(args[1]).T)
            return [total(a * b for a, b in zip(row, column)) for row in rows for column in columns]
        if op in ("sum", "greatest", "least", "all", "any"):
            return [_MEANINGS[op](self.symbols, *self.entries(args[0]))]
        if op in ("E", "P"):
            return [self._mean(entry) for entry in self.entries(args[0])]
        if op in ("Var", "Cov"):
            offsets = [self._centred(entry) for entry in self.entries(args[0])]
            if op == "Var":
                return [self._mean(self.symbols.power(offset, 2)) for offset in offsets]
            return [self._mean(a * b) for a in offsets for b in offsets]
        if op in ("CVaR", "VaR"):
            return [self.symbols.define(op, [self.entries(arg)[0] for arg in args])]
        if op == "piecewise_linear":
            return [self._piecewise_linear(v, *map(self.entries, args[1:])) for v in self.entries(args[0])]
        aligned = zip(*(self.entries(arg, node.shape) for arg in args))
        if op == "compare":
            links = (zip(node.data, sides, sides[1:]) for sides in aligned)
            return [self.symbols.minimum(_holds(self.symbols, *link) for link in chain) for chain in links]
        if op not in _MEANINGS:
            raise Rejected(f"{quoted(node)} has no meaning in this place")
        return [_MEANINGS[op](self.symbols, *entries) for entries in aligned]

    def _slopes(self, xs: Sequence[Poly], ys: Sequence[Poly]) -> list[Poly]:
        if any(self.symbols.enclosure(right - left)[0].constant <= 0 for left, right in zip(xs, xs[1:])):
            raise Rejected("the breakpoints of piecewise_linear do not increase")
        return [(ys[k + 1] - ys[k]) * self.symbols.inverse(xs[k + 1] - xs[k]) for k in range(len(xs) - 1)]

    def _piecewise_linear(self, v: Poly, xs: Sequence[Poly], ys: Sequence[Poly]) -> Poly:
        slopes = self._slopes(xs, ys)
        bends = [(slopes[k] - slopes[k - 1]) * self.symbols.maximum([v - xs[k], ZERO]) for k in range(1, len(slopes))]
        return total([ys[0], slopes[0] * (v - xs[0]), *bends])

    def _mean(self, function: Poly) -> Poly:
        return self.symbols.define("mean", [function]) if self.symbols.variables(function) else function

    def fix(self, function: Poly) -> None:
        """Take note that the expectation of `function` is 0."""
        rest = self._reduced(function)
        for monomial, value in rest.terms.items():
            if self.symbols.variables(Poly({monomial: value})):
                self.fixed[monomial] = len(self.fixed), rest * (1 / value)
                return

    def _reduced(self, function: Poly) -> Poly:
        """A function with the same expectation, by Gaussian elimination."""
        spend(function.steps)
        while pivots := [monomial for monomial in function.terms if monomial in self.fixed]:
            pivot = min(pivots, key=lambda monomial: self.fixed[monomial][0])  # no equation holds an earlier pivot
            function = function - self.fixed[pivot][1] * function.terms[pivot]
        return function

    def _centred(self, function: Poly) -> Poly:
        mean = self._reduced(function)
        return function - (self._mean(function) if self.symbols.variables(mean) else mean)


def _holds(symbols: Symbols, relation: str, left: Poly, right: Poly) -> Poly:
    if relation in ("<", ">", "!="):
        return ONE - _holds(symbols, {"<": ">=", ">": "<=", "!=": "=="}[relation], left, right)
    if relation == "==":
        return symbols.minimum([symbols.step(left - right), symbols.step(right - left)])
    return symbols.step(left - right if relation == ">=" else right - left)


def _power(symbols: Symbols, base: Poly, exponent: Poly) -> Poly:
    if exponent.degree or exponent.constant.q != 1 or abs(exponent.constant) > limits.CONSTANT_EXPONENT:
        raise Rejected(f"an exponent is not a whole number of at most {limits.CONSTANT_EXPONENT}")
    count = int(exponent.constant.p)
    if count < 0 and symbols.variables(base):
        raise Rejected("only constants can have a negative power")
    return symbols.power(symbols.inverse(base) if count < 0 else base, abs(count))


def _huber(symbols: Symbols, v: Poly, eps: Poly) -> Poly:
    if symbols.enclosure(eps)[0].constant < 0:
        raise Rejected("the eps of huber is negative")
    return (symbols.power(v, 2) - symbols.maximum([v - eps, -v - eps, ZERO]) ** 2) * fmpq(1, 2)


def _offer_price(symbols: Symbols, v: Poly, alpha: Poly, beta: Poly, b: Poly, c: Poly) -> Poly:
    short = symbols.maximum([b - v, ZERO])
    return alpha * short**2 + beta * short**4 + c


_MEANINGS: dict[str, Callable[..., Poly]] = {
    **dict.fromkeys(("add", "sum"), lambda _, *args: total(args)),
    **dict.fromkeys(("max", "greatest", "or", "any"), lambda symbols, *args: symbols.maximum(args)),
    **dict.fromkeys(("min", "least", "and", "all"), lambda symbols, *args: symbols.minimum(args)),
    "not": lambda _, event: ONE - event,
    "neg": lambda _, v: -v,
    "abs": lambda symbols, v: symbols.maximum([v, -v]),
    "mul": lambda _, a, b: a * b,
    "div": lambda symbols, a, b: a * symbols.inverse(b),
    "pow": _power,
    "sqrt": lambda symbols, v: symbols.sqrt(v),
    "huber": _huber,
    "truncated_l1": lambda symbols, v, eps: symbols.minimum([ONE, eps * symbols.maximum([v, -v])]),
    "offer_price": _offer_price,
}
