"""Functions of one variable, cut into polynomial pieces. Whether one is nonnegative is decided, not searched for."""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_poly

from sharpbound.checker.polynomials import DEGREE, Poly, Rejected, total
from sharpbound.checker.roots import Root, between, real_roots, sign
from sharpbound.checker.symbols import Fact, Symbols
from sharpbound.errors import LimitError


class Pieces(NamedTuple):
    """`parts[2k + 1]` is the formula at `cuts[k]`; `parts[2k]` is that on the open interval before it."""

    cuts: list[Root]
    parts: list[fmpq_poly]

    def cells(self) -> Iterator[tuple[Root | None, Root | None, fmpq_poly]]:
        """The ends and the formula of each part. A point has one root for both ends."""
        ends = [None, *self.cuts, None]
        return ((ends[(k + 1) // 2], ends[k // 2 + 1], part) for k, part in enumerate(self.parts))

    def mapped(self, function: Callable[[fmpq_poly], fmpq_poly]) -> Pieces:
        return Pieces(self.cuts, [function(part) for part in self.parts])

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
                    signs += [sign(part(between(left, root))), 0]
                    left = root
            signs.append(sign(part(between(left, right))))
        return Pieces(cuts, [fmpq_poly([value]) for value in signs])

    def step(self) -> Pieces:
        return self.signs().mapped(lambda part: fmpq_poly([int(part[0] >= 0)]))


def combined(operation: Callable[..., fmpq_poly], functions: Sequence[Pieces]) -> Pieces:
    """An associative operation, applied on the common refinement."""
    if len(functions) == 1:
        return functions[0]
    f, g = combined(operation, functions[: len(functions) // 2]), combined(operation, functions[len(functions) // 2 :])
    cuts, parts, i, j = [], [operation(f.parts[0], g.parts[0])], 0, 0
    while i < len(f.cuts) or j < len(g.cuts):
        order = 1 if i == len(f.cuts) else -1 if j == len(g.cuts) else f.cuts[i].compare(g.cuts[j])
        ours, theirs = int(order <= 0), int(order >= 0)
        cuts.append(f.cuts[i] if ours else g.cuts[j])
        parts.append(operation(f.parts[2 * i + ours], g.parts[2 * j + theirs]))
        i, j = i + ours, j + theirs
        parts.append(operation(f.parts[2 * i], g.parts[2 * j]))
    return Pieces(cuts, parts)


def _times(left: fmpq_poly, right: fmpq_poly) -> fmpq_poly:
    if left.degree() + right.degree() > DEGREE:
        raise LimitError(f"a product is past the limit of degree {DEGREE}")
    return left * right


class Line:
    """The values of one variable that `facts`, which are about it alone, allow."""

    def __init__(self, symbols: Symbols, variable: int, facts: Iterable[Fact]) -> None:
        self.symbols = symbols
        self._known = {variable: Pieces([], [fmpq_poly([0, 1])])}
        tests = [Poly.of(1)]
        for fact in facts:
            tests += [fact.matrix[0][0], -fact.matrix[0][0]] if fact.zero else _minors(fact.matrix)
        self.allowed = combined(_times, [self.pieces(test).step() for test in tests])

    def pieces(self, poly: Poly) -> Pieces:
        terms = [Pieces([], [fmpq_poly([])])]
        for monomial, value in poly.terms.items():
            terms.append(combined(_times, [Pieces([], [fmpq_poly([value])]), *map(self._symbol, monomial)]))
        return combined(operator.add, terms)

    def _symbol(self, number: int) -> Pieces:
        if number not in self._known:
            symbol = self.symbols[number]
            if symbol.kind not in ("max", "step"):
                raise Rejected("a function that is not a piecewise polynomial of one variable needs a proof")
            first, *others = map(self.pieces, symbol.args)
            for other in others:  # max(a, b) = a + (b - a) step(b - a)
                rise = combined(operator.add, [other, first.mapped(operator.neg)])
                first = combined(operator.add, [first, combined(_times, [rise, rise.step()])])
            self._known[number] = first if symbol.kind == "max" else first.step()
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
