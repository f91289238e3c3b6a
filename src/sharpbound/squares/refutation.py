"""Evidence that a polynomial is no sum of squares: a point where it is negative, or moments that separate it."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import flint
import numpy as np

from sharpbound.squares.exact import (
    Exponents,
    Poly,
    Rational,
    factorise,
    log2,
    rational,
    solve,
    terms,
    times,
    used,
)
from sharpbound.squares.frames import Frame
from sharpbound.squares.gram_space import GramSpace

_FULL_BASIS = 130
_DESCENT = 1e-10  # where a descent stops: near enough to a zero to round onto it
_NEAR_ZERO = 1e-9  # a value this small beside the terms is worth an exact evaluation


class Functional(NamedTuple):
    """A value for each monomial: positive definite on the products of the basis, and negative on the polynomial."""

    basis: list[Exponents]
    moments: dict[Exponents, Rational]


def low_points(polynomial: Poly) -> Iterator[list[Rational]]:
    """Points where a polynomial of size about 1 seems to be negative or near 0, each with ever more digits."""
    from scipy.optimize import minimize

    listed, among = terms(polynomial), used(polynomial)
    size = rational(2) ** round(max(map(log2, listed.values())))
    exponents = np.array(list(listed))[:, among]
    coefficients = np.array([float(value / size) for value in listed.values()])

    def relative(point: np.ndarray) -> float:
        parts = coefficients * np.prod(point**exponents, axis=1)
        return float(np.nan_to_num(parts.sum() / np.linalg.norm(parts), nan=1.0))

    random = np.random.default_rng(0)
    starts = random.normal(size=(400, len(among)))
    starts *= 10 ** (random.normal(size=starts.shape) * np.linspace(0, 2, len(starts))[:, None] ** 3)
    with np.errstate(all="ignore"):
        values = np.array([relative(start) for start in starts])
    for k in [*np.argsort(values)[:4], *np.argsort(values[:100])[:4]]:
        with np.errstate(all="ignore"):
            best = starts[k] if values[k] < 0 else minimize(relative, starts[k], jac="3-point", tol=_DESCENT).x
            promising = relative(best) < _NEAR_ZERO
        for digits in (0, 1, 3, 6, 16) if promising else ():
            found = dict(zip(among, (flint.fmpq(*_decimal(entry, digits)) for entry in best.tolist())))
            yield [found.get(k, rational(1)) for k in range(polynomial.context().nvars())]


def _decimal(value: float, digits: int) -> tuple[int, int]:
    return Decimal(f"{value:.{digits}e}").as_integer_ratio()


def quadratic_low_points(polynomial: Poly) -> Iterator[list[Rational]]:
    """For a quadratic that is somewhere negative, points that include such a one. Each square is completed in turn."""
    context, rest, solved = polynomial.context(), polynomial, []
    count = context.nvars()
    while convex := [k for k in used(rest) if rest.derivative(k).derivative(k).leading_coefficient() > 0]:
        slope = rest.derivative(k := convex[0])
        least = context.gen(k) - slope / slope.derivative(k).leading_coefficient()
        rest = rest.compose(*(least if i == k else x for i, x in enumerate(context.gens())))
        solved.append((k, least))
    leading = [k for k, exponent in enumerate(max(terms(rest), key=lambda m: (sum(m), max(m)))) if exponent]
    for doublings in range(13):
        for sign in (1, -1):
            point = [rational(int(k in leading) * 2 ** (2**doublings - 1)) for k in range(count)]
            for k in leading[:1]:
                point[k] *= sign
            for k, least in reversed(solved):
                point[k] = least(*point)
            yield point


def separating(space: GramSpace, frame: Frame) -> Functional | None:
    """Moments in the user's variables, checked exactly. `space` is that of the polynomial in the frame."""
    if (moments := _definite_moments(space)) is None:
        return None
    basis = list(space.basis)
    if len(basis) + len(space.dropped) <= _FULL_BASIS:
        for monomial in reversed(space.dropped):  # its square is still free, and is made large enough
            column = [moments.setdefault(times(monomial, other), rational(0)) for other in basis]
            rows = [[*(moments[times(a, b)] for b in basis), entry] for a, entry in zip(basis, column)]
            weights = solve(rows)[0] if any(column) else None
            moments[times(monomial, monomial)] = rational(int(sum(a * b for a, b in zip(column, weights or ()))) + 2)
            basis.append(monomial)
    elif any(frame.centre):
        return None
    in_frame = space.context.from_dict(dict.fromkeys(space.coefficients, 1))
    lower = terms(Frame([abs(c) for c in frame.centre], frame.scale).inward(in_frame))  # what a shift can bring in
    images = {m: terms(frame.inward(space.context.from_dict({m: 1}))) for m in sorted({*moments, *lower})}
    outward = {m: rational(sum(a * moments.get(u, 0) for u, a in image.items())) for m, image in images.items()}
    return Functional(sorted(basis, key=lambda m: (sum(m), m)), outward)


def _definite_moments(space: GramSpace) -> dict[Exponents, Rational] | None:
    """The solver's moments, mixed with a normal distribution's so that rounding leaves them definite."""
    normal = {m: math.prod(0 if e % 2 else math.prod(range(1, e, 2)) for e in m) for m in space.places}

    def value(moments: dict[Exponents, Rational]) -> Rational:
        return rational(sum(a * moments.get(m, 0) for m, a in space.coefficients.items()))

    if space.stray:
        stray = max(space.stray, key=lambda m: abs(space.coefficients[m]))
        return {m: rational(a) for m, a in normal.items()} | {
            stray: -(abs(value(normal)) + 1) / space.coefficients[stray]
        }
    solved = dict(zip(space.places, map(rational, space.searched[1].tolist())))
    if value(solved) >= 0:
        return None
    share = -value(solved) / (2 * abs(value(normal)) + 1)
    for digits in (3, 6, 10, 16):
        moments = {m: ((solved[m] + share * normal[m]) * 10**digits).round() for m in solved}
        moments = {m: rational(int(a)) for m, a in moments.items()}
        parts = factorise([[moments[times(a, b)] for b in space.basis] for a in space.basis])
        if value(moments) < 0 and parts is not None and len(parts) == len(space.basis):
            return moments
    return None
