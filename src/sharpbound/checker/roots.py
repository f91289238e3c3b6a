"""Real algebraic numbers: exact order, and the exact sign of a polynomial at one."""

from __future__ import annotations

from flint import fmpq, fmpq_poly


def sign(value: fmpq) -> int:
    return (value > 0) - (value < 0)


class Root:
    """The `index`-th real root of a monic irreducible polynomial, and its only one in [low, high]."""

    __slots__ = ("high", "index", "low", "poly")

    def __init__(self, poly: fmpq_poly, index: int, low: fmpq, high: fmpq) -> None:
        self.poly, self.index, self.low, self.high = poly, index, low, high

    def refine(self) -> None:
        """Halve the interval. An irrational root is simple, and is no midpoint."""
        middle = (self.low + self.high) / 2
        if sign(self.poly(middle)) == sign(self.poly(self.low)):
            self.low = middle
        else:
            self.high = middle

    def compare(self, other: Root) -> int:
        """-1, 0 or 1. Unequal roots are left with disjoint intervals."""
        if self.index == other.index and self.poly == other.poly:
            return 0
        while self.low <= other.high and other.low <= self.high:
            self.refine()
            other.refine()
        return sign(self.low - other.low)

    def __lt__(self, other: Root) -> bool:
        return self.compare(other) < 0

    def sign_of(self, poly: fmpq_poly) -> int:
        rest = poly % self.poly  # the same value here; a remainder other than 0 cannot vanish here
        while rest.degree() > 0 and _variations(rest, self.low, self.high):
            self.refine()
        return sign(rest((self.low + self.high) / 2))


def _variations(poly: fmpq_poly, low: fmpq, high: fmpq) -> int:
    """Descartes' bound on the number of roots in (low, high). It is exact when it is 0 or 1."""
    unit = poly(fmpq_poly([low, high - low]))
    signs = [value > 0 for value in fmpq_poly(unit.coeffs()[::-1])(fmpq_poly([1, 1])).coeffs() if value]
    return sum(a != b for a, b in zip(signs, signs[1:]))


def real_roots(poly: fmpq_poly) -> list[Root]:
    """The distinct real roots in rising order; none for a constant."""
    roots = []
    for factor, _ in poly.factor()[1] if poly.degree() > 0 else ():
        monic = factor / factor[factor.degree()]
        if monic.degree() == 1:
            roots.append(Root(monic, 0, -monic[0], -monic[0]))
            continue
        degree = monic.degree()  # every root is less than twice the largest |coefficient of x^(degree - k)|^(1 / k)
        bits = [
            (monic[degree - k].p.bit_length() - monic[degree - k].q.bit_length()) // k for k in range(1, degree + 1)
        ]
        reach = fmpq(2) ** (max(bits) + 2)
        pending, index = [(-reach, reach)], 0
        while pending:
            low, high = pending.pop()
            count = _variations(monic, low, high)
            if count == 1:
                roots.append(Root(monic, index, low, high))
                index += 1
            elif count > 1:
                pending += [((low + high) / 2, high), (low, (low + high) / 2)]
    return sorted(roots)


def between(left: Root | None, right: Root | None) -> fmpq:
    """A rational number strictly between two roots. None is an infinite end."""
    if left is None:
        return fmpq(0) if right is None else right.low - 1
    if right is None:
        return left.high + 1
    left.compare(right)
    return (left.high + right.low) / 2
