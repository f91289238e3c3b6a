"""Exact changes of origin and unit, so that the numerical search does not depend on the user's."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import flint
import numpy as np

from sharpbound.squares.exact import Poly, Rational, log2, rational, solve, terms

_DEPENDENT = 1e-9  # a singular value of whole-number exponents that is only rounding


class Frame(NamedTuple):
    """x = centre + scale * u"""

    centre: Sequence[Rational]
    scale: Sequence[Rational]

    def inward(self, polynomial: Poly) -> Poly:
        """A polynomial in x as one in u."""
        return polynomial.compose(*self.outward(polynomial.context().gens()))

    def outward(self, point: Sequence[Rational]) -> list[Rational]:
        return [centre + scale * u for centre, scale, u in zip(self.centre, self.scale, point)]

    def inverse(self) -> "Frame":
        return Frame([-c / s for c, s in zip(self.centre, self.scale)], [1 / s for s in self.scale])


def frames(polynomial: Poly, movable: int) -> list[Frame]:
    """At the user's origin, which may keep the polynomial sparse, and at its own centre; the sparser one first."""
    found = {frame.centre: frame for frame in (centred_frame(polynomial, movable), _at_origin(polynomial))}
    return sorted(found.values(), key=lambda frame: len(frame.inward(polynomial)))


def centred_frame(polynomial: Poly, movable: int) -> Frame:
    """Only the first `movable` variables are shifted."""
    first = _at_origin(polynomial)
    centre = tuple(first.outward(_centre(first.inward(polynomial), movable)))
    return Frame(centre, _scales(Frame(centre, [rational(1)] * len(centre)).inward(polynomial)))


def plainest(frame: Frame, polynomial: Poly) -> Frame:
    """The frame with the units in which the coefficients are simplest, so that zeros may be simple fractions too.

    A unit s multiplies each coefficient by a power of s. So for each factor of the coefficients, the number of times
    that it divides them is fitted by a linear function of the exponents.
    """
    listed = terms(frame.inward(polynomial))
    (first, size), *others = listed.items()
    steps, ratios = [np.subtract(m, first).tolist() for m, _ in others], [value / size for _, value in others]
    reduced, rank = flint.fmpq_mat(steps).rref()
    free = [next(k for k, entry in enumerate(row) if entry) for row in reduced.tolist()[:rank]]  # a form has one less
    design = np.column_stack([np.array(list(listed))[:, free], np.ones(len(listed))])
    scale = list(frame.scale)
    for factor in _coprime_factors(abs(int(part)) for ratio in ratios for part in (ratio.p, ratio.q)):
        counts = [0, *(_multiplicity(factor, int(ratio.p)) - _multiplicity(factor, int(ratio.q)) for ratio in ratios)]
        for k, slope in zip(free, np.linalg.lstsq(design, counts)[0].tolist()):
            scale[k] /= rational(factor) ** round(slope)
    plain = Frame(frame.centre, scale)
    return plain if _height(plain.inward(polynomial)) < _height(frame.inward(polynomial)) else frame


def _height(polynomial: Poly) -> int:
    """The bits that the ratios of the coefficients take."""
    return sum((value / polynomial.leading_coefficient()).height_bits() for value in polynomial.coeffs())


def _coprime_factors(numbers: Iterable[int]) -> set[int]:
    """Coprime numbers, none a power, whose powers multiply to each of the given ones. This needs no factorisation."""
    found: set[int] = set()
    pending = set(numbers) - {1}
    while pending:
        number = pending.pop()
        if (other := next((other for other in found if math.gcd(number, other) > 1), None)) is not None:
            found.remove(other)
            common = math.gcd(number, other)
            pending |= {common, number // common, other // common} - {1}
        elif (whole := flint.fmpz(number)).is_perfect_power():
            pending.add(next(int(whole.root(k)) for k in itertools.count(2) if whole.root(k) ** k == whole))
        else:
            found.add(number)
    return found


def _multiplicity(factor: int, number: int) -> int:
    return next(k for k in itertools.count() if number % factor ** (k + 1))


def _at_origin(polynomial: Poly) -> Frame:
    return Frame((rational(0),) * polynomial.context().nvars(), _scales(polynomial))


def _scales(polynomial: Poly) -> list[Rational]:
    """Powers of two that make the sum of the terms' sizes least, beside their geometric mean."""
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    listed = terms(polynomial)
    exponents, logs = np.array(list(listed), dtype=float), np.log(2) * np.array([*map(log2, listed.values())])
    exponents -= exponents.mean(axis=0)

    def total(shift: np.ndarray) -> tuple[float, np.ndarray]:
        return logsumexp(logs + exponents @ shift), softmax(logs + exponents @ shift) @ exponents

    start = -np.linalg.lstsq(exponents, logs - logs.mean(), rcond=_DEPENDENT)[0]
    return [rational(2) ** round(shift / np.log(2)) for shift in minimize(total, start, jac=True).x.tolist()]


def _centre(polynomial: Poly, movable: int) -> list[Rational]:
    """The shift that cancels most of the second-highest degree; in directions that leaves open, of the next."""
    context = polynomial.context()
    count, ones = context.nvars(), [rational(1)] * context.nvars()
    centre = [rational(0)] * count
    directions = [[rational(int(i == k)) for i in range(count)] for k in range(movable)]
    for degree in range(int(polynomial.total_degree()) - 1, 0, -1):
        if not directions:
            break
        shifted = Frame(centre, ones).inward(polynomial)
        slopes = [sum(a * shifted.derivative(k) for k, a in enumerate(direction) if a) for direction in directions]
        columns = [{m: a for m, a in terms(part).items() if sum(m) == degree} for part in (*slopes, -shifted)]
        normal = [[sum(a * v.get(m, 0) for m, a in u.items()) for v in columns] for u in columns[:-1]]
        steps, kernel = solve(normal)
        assert steps is not None, "normal equations always have a solution"
        move, *directions = (
            [sum(a * direction[k] for a, direction in zip(mix, directions)) for k in range(count)]
            for mix in (steps, *kernel)
        )
        centre = [a + b for a, b in zip(centre, move)]
    return centre
