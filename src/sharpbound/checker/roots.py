"""Real algebraic numbers: exact order, and the exact sign of a polynomial at one."""

from __future__ import annotations

from flint import fmpq, fmpq_poly, fmpz_poly

from sharpbound.checker.budget import factoring_steps, height, number_steps, polynomial_steps, spend, value_steps


def sign(value: fmpq) -> int:
    return (value > 0) - (value < 0)


def sign_at(poly: fmpq_poly, point: fmpq) -> int:
    degree = max(poly.degree(), 0)
    spend(value_steps(degree, height(poly) + (degree + 1) * point.height_bits()))
    return sign(poly(point))


class Root:
    """The `index`-th real root of a monic irreducible polynomial, and its only one in [low, high]."""

    __slots__ = ("high", "index", "low", "poly")

    def __init__(self, poly: fmpq_poly, index: int, low: fmpq, high: fmpq) -> None:
        self.poly, self.index, self.low, self.high = poly, index, low, high

    def refine(self) -> None:
        """Halve the interval. An irrational root is simple, and is no midpoint."""
        middle = _middle(self.low, self.high)
        if sign_at(self.poly, middle) == sign_at(self.poly, self.low):
            self.low = middle
        else:
            self.high = middle

    def compare(self, other: Root) -> int:
        """-1, 0 or 1. Unequal roots are left with disjoint intervals."""
        spend(2 + number_steps(self.low.height_bits() + other.low.height_bits()))
        if self.index == other.index and self.poly == other.poly:
            return 0
        while self.low <= other.high and other.low <= self.high:
            self.refine()
            other.refine()
        return sign(self.low - other.low)

    def __lt__(self, other: Root) -> bool:
        return self.compare(other) < 0

    def sign_of(self, poly: fmpq_poly) -> int:
        if self.low == self.high:
            return sign_at(poly, self.low)
        growth = max(poly.degree() - self.poly.degree() + 1, 1) * height(self.poly)
        spend(2 * polynomial_steps(max(poly.degree(), 0), height(poly) + growth))
        rest = poly % self.poly  # the same value here; a remainder other than 0 cannot vanish here
        while rest.degree() > 0 and _variations(rest, self.low, self.high):
            self.refine()
        return sign_at(rest, _middle(self.low, self.high))


def _middle(low: fmpq, high: fmpq) -> fmpq:
    spend(2 + number_steps(low.height_bits() + high.height_bits()))
    return (low + high) / 2


def _variations(poly: fmpq_poly, low: fmpq, high: fmpq) -> int:
    """Descartes' bound on the number of roots in (low, high). It is exact when it is 0 or 1."""
    degree, ends = poly.degree(), max(low.height_bits(), high.height_bits())
    spend(8 + degree + polynomial_steps(degree, height(poly) + degree * (ends + 1)) * (2 + degree // 64))
    unit = poly(fmpq_poly([low, high - low])).numer()
    signs = [value > 0 for value in fmpz_poly(unit.coeffs()[::-1])(fmpz_poly([1, 1])).coeffs() if value]
    return sum(a != b for a, b in zip(signs, signs[1:]))


def _rational(monic: fmpq_poly) -> Root:
    return Root(monic, 0, -monic[0], -monic[0])


def real_roots(poly: fmpq_poly) -> list[Root]:
    """The distinct real roots in rising order; none for a constant."""
    if poly.degree() < 1:
        return []
    if poly.degree() == 1:
        spend(4 + polynomial_steps(1, 2 * height(poly)))
        return [_rational(poly / poly[1])]
    spend(factoring_steps(poly.degree(), height(poly)))
    roots = []
    for factor, _ in poly.factor()[1]:
        monic = factor / factor[factor.degree()]
        if monic.degree() == 1:
            roots.append(_rational(monic))
            continue
        degree = monic.degree()  # every root is less than twice the largest |coefficient of x^(degree - k)|^(1 / k)
        bits = [
            (monic[degree - k].p.bit_length() - monic[degree - k].q.bit_length()) // k for k in range(1, degree + 1)
        ]
        reach = fmpq(2) ** (max(bits) + 2)
        turn = -monic[1] / 2  # parts the roots of a parabola at once, however close they are
        if degree == 2 and sign_at(monic, turn) > 0:
            continue
        pending, index = [(turn, reach), (-reach, turn)] if degree == 2 else [(-reach, reach)], 0
        while pending:
            low, high = pending.pop()
            count = _variations(monic, low, high)
            if count == 1:
                roots.append(Root(monic, index, low, high))
                index += 1
            elif count > 1:
                middle = _middle(low, high)
                pending += [(middle, high), (low, middle)]
    return sorted(roots)


def between(left: Root | None, right: Root | None) -> fmpq:
    """A rational number strictly between two roots. None is an infinite end."""
    if left is None:
        return fmpq(0) if right is None else right.low - 1
    if right is None:
        return left.high + 1
    left.compare(right)
    return _middle(left.high, right.low)
