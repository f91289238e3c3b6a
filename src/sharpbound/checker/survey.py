"""A reading of the whole model, apart from any proof, that refuses each operation that has no value.

Decisions stay symbols. A square root is rounded, as the solver rounds it, so every constant is rational. Nothing
that is read here enters a proof.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flint import fmpq

from sharpbound import limits
from sharpbound.checker.budget import spend
from sharpbound.checker.polynomials import Poly, Rejected
from sharpbound.checker.reading import Reader
from sharpbound.checker.symbols import Symbols
from sharpbound.errors import LimitError, ModelError
from sharpbound.model.expression import Node, quoted

ROUNDING = fmpq(1, 10**12)  # relative; what numbers that were computed in floats may miss an equality by
_LARGEST = int(sys.float_info.max)
_PRODUCTS = ("mul", "div", "outer", "pow")
_RAISING_DEGREE = (*_PRODUCTS, "matmul", "Var", "Cov", "huber", "offer_price")


class RoundedSymbols(Symbols):
    """Symbols among which none is irrational, and maxima that are multiples of each other are one."""

    def __init__(self) -> None:
        super().__init__()
        self._degrees: list[int] = []

    def sqrt(self, arg: Poly) -> Poly:
        return self.enclosure(super().sqrt(arg))[0]

    def maximum(self, args: Iterable[Poly]) -> Poly:
        listed = list(args)
        if not (size := magnitude(*listed)):
            return Poly.of(max(arg.constant for arg in listed))
        return super().maximum(arg * (1 / size) for arg in listed) * size

    def _is_of_the_law(self, number: int) -> bool:
        """A decision can move into a mean."""
        return any(self[variable].kind != "variable" for variable in self.variables(Poly.symbol(number)))

    def degree(self, poly: Poly) -> int:
        """In the variables, where a symbol has the highest degree of its arguments."""
        for symbol in self[len(self._degrees) :]:
            self._degrees.append(max(map(self._degree, symbol.args), default=1))
        return self._degree(poly)

    def _degree(self, poly: Poly) -> int:
        spend(poly.steps)
        return max((sum(self._degrees[number] for number in monomial) for monomial in poly.terms), default=0)

    def rebuilt(self, poly: Poly, values: Mapping[int, Poly]) -> Poly:
        """The polynomial with constants in place of some variables and means, also inside other symbols."""
        known: dict[int, Poly] = {}

        def inside(part: Poly) -> Poly:
            return part if values.keys().isdisjoint(self.variables(part)) else part.substituted(value_of)

        def value_of(number: int) -> Poly:
            symbol = self[number]
            if number in symbol.variables:
                return values.get(number) or Poly.symbol(number)
            if number not in known:
                args = list(map(inside, symbol.args))
                if symbol.kind == "linear":
                    known[number] = args[0]
                else:
                    known[number] = self.maximum(args) if symbol.kind == "max" else self.step(args[0])
            return known[number]

        return inside(poly) if values else poly


def magnitude(*polys: Poly) -> fmpq:
    """The size of the largest coefficient, but for the constants."""
    spend(sum(poly.steps for poly in polys))
    return max((abs(value) for poly in polys for monomial, value in poly.terms.items() if monomial), default=fmpq(0))


def overflows(poly: Poly) -> bool:
    """Only an affine function counts: the solver scales a variable before it multiplies out a power."""
    return poly.degree <= 1 and poly.bits >= _LARGEST.bit_length() and max(map(abs, poly.terms.values())) > _LARGEST


class Survey(Reader):
    """`measures` holds the number of the symbol of each CVaR and VaR. While it is None, none may stand."""

    symbols: RoundedSymbols

    def __init__(self) -> None:
        super().__init__(RoundedSymbols())
        self.measures: list[tuple[Node, int]] | None = None

    def known_mean(self, function: Poly) -> Poly | None:
        """The expectation, if the equalities fix it."""
        rest = self._reduced(function)
        return None if magnitude(rest) > ROUNDING * magnitude(function) else Poly.of(rest.constant)

    def _centred(self, function: Poly) -> Poly:
        if (mean := self.known_mean(function)) is None:
            raise Rejected("the mean must be fixed by an equality in `given`")
        return function - mean

    def _entries(self, node: Node) -> list[Any]:
        if node.op == "wasserstein":
            raise ModelError("wasserstein(...) is a condition: write wasserstein(w, rows) <= radius in `given`")
        for arg in node.args:
            self(arg)
        if node.op in ("CVaR", "VaR"):
            return [self._measure(node)]
        if node.op == "pow" and not node.args[0].is_constant:
            self._check_exponents(node)
        try:
            entries = super()._entries(node)
        except Rejected as cause:
            raise ModelError(f"{quoted(node)}: {cause}") from None
        if any(map(overflows, entries if node.is_constant and node.op in _PRODUCTS else self._operands(node))):
            raise ModelError(f"{quoted(node)} is too large for floating point")
        if not node.is_constant and node.op in _RAISING_DEGREE:
            self.check_degree(node, max(map(self.symbols.degree, entries)))
        return entries

    def _operands(self, node: Node) -> list[Poly]:
        """Those that the solver takes to floats as they stand."""
        sides = node.args if node.op == "E" else node.args[0].args if node.op == "P" else ()
        return [entry for side in sides for entry in self.entries(side)]

    def _measure(self, node: Node) -> Poly:
        if self.measures is None:
            raise ModelError(f"{node.op} is an objective, and cannot stand in a condition")
        self.measures.append((node, len(self.symbols)))
        return self.symbols.define(node.op, name=str(len(self.symbols)))

    def _check_exponents(self, node: Node) -> None:
        """Before the power is multiplied out."""
        for base, exponent in zip(*(self.entries(arg, node.shape) for arg in node.args)):
            if base.degree or not node.args[0].shape:
                if exponent.constant < 0:
                    raise ModelError(f"{quoted(node)}: only constants can have a negative power")
                self.check_degree(node, exponent.constant * max(self.symbols.degree(base), 1))

    def _piecewise_linear(self, v: Poly, xs: Sequence[Poly], ys: Sequence[Poly]) -> Poly:
        """A convex or concave one as the greatest or least of its lines, which shows that it is so."""
        slopes = self._slopes(xs, ys)
        bends = [(after - before).constant for before, after in zip(slopes, slopes[1:])]
        if min(bends, default=0) < 0 < max(bends, default=0):
            return super()._piecewise_linear(v, xs, ys)
        lines = [(v - x) * slope + y for x, y, slope in zip(xs, ys, slopes)]
        return self.symbols.minimum(lines) if min(bends, default=0) < 0 else self.symbols.maximum(lines)

    @staticmethod
    def check_degree(node: Node, degree: int | fmpq) -> None:
        if degree > limits.DEGREE:
            raise LimitError(f"{quoted(node)} is past the limit of degree {limits.DEGREE}")
