"""Polynomials with rational coefficients in numbered symbols, and the test of a semidefinite matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx, fmpz

from sharpbound import limits
from sharpbound.checker.budget import WORD, characteristic_steps, number_steps, spend
from sharpbound.errors import LimitError

Monomial = tuple[int, ...]  # symbols in rising order, each as often as its power
DEGREE = 4 * limits.DEGREE
BITS = 1 << 20  # of one numerator or denominator
_FEW_PAIRS = 200  # of terms: a product of fewer does not repay the passage to FLINT
_SHORT = 4 * WORD  # bits of a number whose arithmetic costs nothing beside Python's own work


class Rejected(Exception):
    """A step of a proof does not hold. The message names the step."""


class Poly:
    """An immutable polynomial. No coefficient in `terms` is zero, and none is longer than `bits`."""

    __slots__ = ("bits", "degree", "terms")

    def __init__(self, terms: dict[Monomial, fmpq]) -> None:
        self.terms: dict[Monomial, fmpq] = {}
        degree = bits = 0
        for monomial, value in terms.items():
            if value:
                self.terms[monomial] = value
                if len(monomial) > degree:
                    degree = len(monomial)
                if (length := value.height_bits()) > bits:
                    bits = length
        self.degree, self.bits = degree, bits
        spend(4 + len(terms) * (1 + degree // 8 + bits // (4 * WORD)))
        if degree > DEGREE or bits > BITS:
            raise LimitError(f"a polynomial is past the limit of degree {DEGREE}, or of numbers of {BITS:,} bits")

    @staticmethod
    def of(value: Poly | fmpq | int) -> Poly:
        return value if isinstance(value, Poly) else Poly({(): fmpq(value)})

    @staticmethod
    def symbol(number: int) -> Poly:
        return Poly({(number,): fmpq(1)})

    @property
    def steps(self) -> int:
        """The price of some arithmetic on each term."""
        return 1 + len(self.terms) * (1 + self.degree // 8 + number_steps(self.bits))

    @property
    def constant(self) -> fmpq:
        return self.terms.get((), fmpq(0))

    @property
    def symbols(self) -> set[int]:
        spend(1 + len(self.terms) * (2 + self.degree) // 16)
        return {symbol for monomial in self.terms for symbol in monomial}

    @property
    def key(self) -> frozenset[tuple[Monomial, str]]:
        """Equal exactly for equal polynomials."""
        spend(2 * self.steps)
        return frozenset((monomial, str(value)) for monomial, value in self.terms.items())

    def __add__(self, other: Poly | fmpq | int) -> Poly:
        return total((self, Poly.of(other)))

    def __neg__(self) -> Poly:
        return Poly({monomial: -value for monomial, value in self.terms.items()})

    def __sub__(self, other: Poly | fmpq | int) -> Poly:
        return self + -other

    def __mul__(self, other: Poly | fmpq | int) -> Poly:
        factor = Poly.of(other)
        pairs = len(self.terms) * len(factor.terms)
        if pairs > _FEW_PAIRS and (dense := _dense_product(self, factor)) is not None:
            return dense
        if pairs > limits.TERMS:
            raise LimitError(f"a product has more than the limit of {limits.TERMS:,} terms")
        spend(1 + pairs * (2 + (self.degree + factor.degree) // 8 + number_steps(self.bits + factor.bits)))
        product: dict[Monomial, fmpq] = {}
        for left, a in self.terms.items():
            for right, b in factor.terms.items():
                monomial, value = tuple(sorted(left + right)), a * b
                product[monomial] = added(product[monomial], value) if monomial in product else value
        return Poly(product)

    def __pow__(self, count: int) -> Poly:
        if count > 1 and not self.degree:
            if count * (self.bits - 1) > BITS:
                raise LimitError(f"a power is past the limit of numbers of {BITS:,} bits")
            spend(number_steps(count * self.bits))
            return Poly.of(self.constant**count)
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


def added(left: fmpq, right: fmpq) -> fmpq:
    """A sum can grow past all its terms, so it pays as it goes."""
    if (bits := left.height_bits() + right.height_bits()) > _SHORT:
        spend(number_steps(bits))
    return left + right


def total(parts: Iterable[Poly]) -> Poly:
    terms: dict[Monomial, fmpq] = {}
    for part in parts:
        spend(1 + len(part.terms) * (1 + part.degree // 16))
        for monomial, value in part.terms.items():
            terms[monomial] = added(terms[monomial], value) if monomial in terms else value
    return Poly(terms)


def _common_bits(values: Iterable[fmpq]) -> int:
    """The bits of the least common denominator, which FLINT's polynomials and matrices work with."""
    common = fmpz(1)
    for value in values:
        spend(1 + number_steps(common.bit_length() + value.q.bit_length()))
        common = common.lcm(value.q)
    return common.bit_length()


def _dense_product(left: Poly, right: Poly) -> Poly | None:
    """The product by FLINT, if so many pairs of terms must fall together that it is the cheaper way."""
    numbers, degree = sorted(left.symbols | right.symbols), left.degree + right.degree
    pairs, monomials = len(left.terms) * len(right.terms), math.comb(len(numbers) + degree, degree)
    passage = (monomials + len(left.terms) + len(right.terms)) * (3 + len(numbers) // 2 + degree // 8)
    if passage > 2 * pairs:
        return None
    bits = sum(poly.bits + _common_bits(poly.terms.values()) for poly in (left, right))
    spend(passage + monomials * number_steps(bits) + pairs * (1 + bits // WORD + number_steps(bits)) // 16)
    ring = fmpq_mpoly_ctx.get(("s", len(numbers)), "lex")
    first, second = (
        ring.from_dict({tuple(map(monomial.count, numbers)): value for monomial, value in poly.terms.items()})
        for poly in (left, right)
    )
    return Poly(
        {
            sum(((number,) * int(power) for number, power in zip(numbers, powers) if power), ()): value
            for powers, value in (first * second).terms()
        }
    )


def is_semidefinite(matrix: Sequence[Sequence[fmpq]]) -> bool:
    """Whether v'Mv >= 0 for every v.

    The eigenvalues of M + M' are real, so none is negative exactly when det(tI + M + M') has no negative coefficient.
    """
    if len(matrix) == 1:
        return matrix[0][0] >= 0
    entries = [entry for row in matrix for entry in row]
    bits = _common_bits(entries) + max(entry.height_bits() - entry.q.bit_length() for entry in entries) + 2
    spend(len(entries) * (1 + number_steps(bits)) + characteristic_steps(len(matrix), bits))
    whole = fmpq_mat([list(row) for row in matrix]).numer_denom()[0]
    return all(value >= 0 for value in (-whole - whole.transpose()).charpoly().coeffs())
