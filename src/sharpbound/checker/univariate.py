"""Functions of one variable, cut into polynomial pieces. Whether one is nonnegative is decided, not searched for."""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from sharpbound.checker.budget import height, polynomial_steps, spend
from sharpbound.checker.polynomials import DEGREE, Monomial, Poly, Rejected, total
from sharpbound.checker.roots import Root, between, real_roots, sign_at
from sharpbound.checker.symbols import Fact, Symbols
from sharpbound.errors import LimitError

_CONSTANTS = {value: fmpq_poly([value]) for value in (-1, 0, 1)}


class Pieces(NamedTuple):
    """`parts[2k + 1]` is the formula at `cuts[k]`; `parts[2k]` is that on the open interval before it."""

    cuts: list[Root]
    parts: list[fmpq_poly]

    def cells(self) -> Iterator[tuple[Root | None, Root | None, fmpq_poly]]:
        """The ends and the formula of each part. A point has one root for both ends."""
        ends = [None, *self.cuts, None]
        return ((ends[(k + 1) // 2], ends[k // 2 + 1], part) for k, part in enumerate(self.parts))

    def mapped(self, function: Callable[[fmpq_poly], fmpq_poly]) -> Pieces:
        return Pieces(self.cuts, [_paid(function, part) for part in self.parts])

    def signs(self) -> Pieces:
        """The function that is -1, 0 or 1 as this one is negative, zero or positive."""
        cuts, signs = [], []
        for left, right, part in self.cells():
            if left is not None and left is right:
                cuts.append(left)
                signs.append(left.sign_of(part))
                continue
            for root in real_roots(part):
                if (left is None or left < root) and (right is None or root < right):
                    cuts.append(root)
                    signs += [sign_at(part, between(left, root)), 0]
                    left = root
            signs.append(sign_at(part, between(left, right)))
        return Pieces(cuts, [_CONSTANTS[value] for value in signs])

    def step(self) -> Pieces:
        signs = self.signs()
        return Pieces(signs.cuts, [_CONSTANTS[int(part[0] >= 0)] for part in signs.parts])

    def merged(self) -> Pieces:
        """Without the cuts at which the formula does not change."""
        cuts, parts = [], self.parts[:1]
        for cut, at, after in zip(self.cuts, self.parts[1::2], self.parts[2::2]):
            if not parts[-1] == at == after:
                cuts.append(cut)
                parts += [at, after]
        return Pieces(cuts, parts)


def _paid(operation: Callable[..., fmpq_poly], *parts: fmpq_poly) -> fmpq_poly:
    """The result of an operation that costs no more than a product."""
    degree = bits = 0
    for part in parts:
        degree += len(part)
        bits += height(part)
    spend(1 + polynomial_steps(degree, bits))
    return operation(*parts)


def combined(operation: Callable[..., fmpq_poly], functions: Sequence[Pieces]) -> Pieces:
    """An associative operation, applied on the common refinement."""
    if len(functions) == 1:
        return functions[0]
    f, g = combined(operation, functions[: len(functions) // 2]), combined(operation, functions[len(functions) // 2 :])
    cuts, parts, i, j = [], [_paid(operation, f.parts[0], g.parts[0])], 0, 0
    while i < len(f.cuts) or j < len(g.cuts):
        order = 1 if i == len(f.cuts) else -1 if j == len(g.cuts) else f.cuts[i].compare(g.cuts[j])
        ours, theirs = int(order <= 0), int(order >= 0)
        cuts.append(f.cuts[i] if ours else g.cuts[j])
        parts.append(_paid(operation, f.parts[2 * i + ours], g.parts[2 * j + theirs]))
        i, j = i + ours, j + theirs
        parts.append(_paid(operation, f.parts[2 * i], g.parts[2 * j]))
    return Pieces(cuts, parts)


def _times(left: fmpq_poly, right: fmpq_poly) -> fmpq_poly:
    if left.degree() + right.degree() > DEGREE:
        raise LimitError(f"a product is past the limit of degree {DEGREE}")
    return left * right


def _greatest(functions: Sequence[Pieces]) -> Pieces:
    """By halves, and max(a, b) = a + (b - a) step(b - a)."""
    if len(functions) == 1:
        return functions[0]
    first, second = _greatest(functions[: len(functions) // 2]), _greatest(functions[len(functions) // 2 :])
    rise = combined(operator.sub, [second, first])
    return combined(operator.add, [first, combined(_times, [rise, rise.step()])]).merged()


class Line:
    """The values of one variable that `facts`, which are about it alone, allow."""

    def __init__(self, symbols: Symbols, variable: int, facts: Iterable[Fact]) -> None:
        self.symbols, self.variable = symbols, variable
        self._known: dict[int, Pieces] = {}
        tests = [Poly.of(1)]
        for fact in facts:
            tests += [fact.matrix[0][0], -fact.matrix[0][0]] if fact.zero else _minors(fact.matrix)
        self.allowed = combined(_times, [self.pieces(test).step() for test in tests])

    def pieces(self, poly: Poly) -> Pieces:
        """Terms that differ only in the power of the variable share one factor."""
        spend(2 * poly.steps)
        factors: dict[Monomial, fmpq_poly] = {(): fmpq_poly([])}
        for monomial, value in poly.terms.items():
            others = tuple(number for number in monomial if number != self.variable)
            term = fmpq_poly([value]).left_shift(len(monomial) - len(others))
            factors[others] = _paid(operator.add, factors[others], term) if others in factors else term
        terms = [combined(_times, [Pieces([], [factor]), *map(self._symbol, m)]) for m, factor in factors.items()]
        return combined(operator.add, terms)

    def _symbol(self, number: int) -> Pieces:
        if number not in self._known:
            symbol = self.symbols[number]
            if symbol.kind not in ("max", "step"):
                raise Rejected("a function that is not a piecewise polynomial of one variable needs a proof")
            args = list(map(self.pieces, symbol.args))
            self._known[number] = _greatest(args) if symbol.kind == "max" else args[0].step()
        return self._known[number]

    def is_nonnegative(self, poly: Poly) -> bool:
        return all(part[0] >= 0 for part in combined(_times, [self.pieces(poly), self.allowed]).signs().parts)


def _minors(matrix: Sequence[Sequence[Poly]]) -> list[Poly]:
    """The sums of the principal minors of each order, all nonnegative exactly where the matrix is semidefinite.

    They are the coefficients of det(tI + M + M'), by the recurrence of Faddeev and LeVerrier.
    """
    indices = range(len(matrix))
    square = power = [[matrix[i][j] + matrix[j][i] for j in indices] for i in indices]
    sums: list[Poly] = []
    for order in range(1, len(matrix) + 1):
        if sums:
            rest = [[sums[-1] * int(i == j) - power[i][j] for j in indices] for i in indices]
            power = [[total(square[i][k] * rest[k][j] for k in indices) for j in indices] for i in indices]
        sums.append(total(power[i][i] for i in indices) * fmpq(1, order))
    return sums


def lines(symbols: Symbols, support: Iterable[Fact]) -> Callable[[int], Line]:
    """The line of each variable. Leaving out the facts that involve other variables only widens it."""
    own = defaultdict(list)
    for fact in support:
        own[symbols.variables(*(entry for row in fact.matrix for entry in row))].append(fact)
    return functools.cache(lambda number: Line(symbols, number, own[frozenset([number])] + own[frozenset()]))
