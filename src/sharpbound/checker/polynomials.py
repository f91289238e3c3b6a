"""Polynomials with rational coefficients in numbered symbols, and the test of a semidefinite matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from flint import fmpq, fmpq_mat

from sharpbound import limits
from sharpbound.errors import LimitError

Monomial = tuple[int, ...]  # symbols in rising order, each as often as its power
DEGREE = 4 * limits.DEGREE
BITS = 1 << 20  # of one numerator or denominator


class Rejected(Exception):
    """A step of a proof does not hold. The message names the step."""


class Poly:
    """An immutable polynomial. No coefficient in `terms` is zero."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, fmpq]) -> None:
        self.terms = {monomial: value for monomial, value in terms.items() if value}

    @staticmethod
    def of(value: Poly | fmpq | int) -> Poly:
        return value if isinstance(value, Poly) else Poly({(): fmpq(value)})

    @staticmethod
    def symbol(number: int) -> Poly:
        return Poly({(number,): fmpq(1)})

    @property
    def constant(self) -> fmpq:
        return self.terms.get((), fmpq(0))

    @property
    def symbols(self) -> set[int]:
        return {symbol for monomial in self.terms for symbol in monomial}

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def key(self) -> frozenset[tuple[Monomial, str]]:
        """Equal exactly for equal polynomials."""
        return frozenset((monomial, str(value)) for monomial, value in self.terms.items())

    def __add__(self, other: Poly | fmpq | int) -> Poly:
        return total((self, Poly.of(other)))

    def __neg__(self) -> Poly:
        return Poly({monomial: -value for monomial, value in self.terms.items()})

    def __sub__(self, other: Poly | fmpq | int) -> Poly:
        return self + -other

    def __mul__(self, other: Poly | fmpq | int) -> Poly:
        factor = Poly.of(other)
        if len(self.terms) * len(factor.terms) > limits.TERMS:
            raise LimitError(f"a product has more than the limit of {limits.TERMS:,} terms")
        product: dict[Monomial, fmpq] = {}
        for left, a in self.terms.items():
            for right, b in factor.terms.items():
                monomial, value = tuple(sorted(left + right)), a * b
                if len(monomial) > DEGREE or value.height_bits() > BITS:
                    raise LimitError(f"a product is past the limit of degree {DEGREE}, or of numbers of {BITS:,} bits")
                product[monomial] = product[monomial] + value if monomial in product else value
        return Poly(product)

    def __pow__(self, count: int) -> Poly:
        power = ONE
        for _ in range(count):
            power = power * self
        return power

    def substituted(self, value_of: Callable[[int], Poly]) -> Poly:
        """The polynomial with every symbol replaced."""
        parts = []
        for monomial, value in self.terms.items():
            part = Poly.of(value)
            for symbol in monomial:
                part = part * value_of(symbol)
            parts.append(part)
        return total(parts)


ZERO, ONE = Poly.of(0), Poly.of(1)


def total(parts: Iterable[Poly]) -> Poly:
    terms: dict[Monomial, fmpq] = {}
    for part in parts:
        for monomial, value in part.terms.items():
            terms[monomial] = terms[monomial] + value if monomial in terms else value
    return Poly(terms)


def is_semidefinite(matrix: Sequence[Sequence[fmpq]]) -> bool:
    """Whether v'Mv >= 0 for every v.

    The eigenvalues of M + M' are real, so none is negative exactly when det(tI + M + M') has no negative coefficient.
    """
    if len(matrix) == 1:
        return matrix[0][0] >= 0
    square = fmpq_mat([list(row) for row in matrix])
    return all(value >= 0 for value in (-square - square.transpose()).charpoly().coeffs())
