"""Whether a polynomial is a sum of squares. Floating point only proposes; exact arithmetic decides."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import flint

from sharpbound.squares.exact import Poly, Rational, rational, split_square, terms, used
from sharpbound.squares.faces import squares_on_a_face
from sharpbound.squares.frames import Frame, frames, plainest
from sharpbound.squares.gram_space import GramSpace, Squares
from sharpbound.squares.refutation import Functional, low_points, quadratic_low_points, separating


@dataclass(frozen=True)
class Decided:
    """At most one of `squares`, `point` and `functional` is set."""

    squares: Squares | None = None
    point: list[Rational] | None = None
    functional: Functional | None = None
    exact: bool = True


def decide(polynomial: Poly, movable: int | None = None, refine: bool = True) -> Decided:
    """From `movable` on, the variables are directions, in which the polynomial is a quadratic form."""
    movable = polynomial.context().nvars() if movable is None else movable
    one = polynomial.context().constant(1)
    if polynomial.is_zero():
        return Decided([])
    root, rest = split_square(polynomial)
    if len(used(rest)) <= 1:
        return _one_variable(polynomial, root, rest)
    if rest.total_degree() <= 2:
        space = GramSpace(rest, movable)
        if not space.stray and (squares := space.canonical_squares()) is not None:
            return _times(root, squares)
        if (point := _negative(polynomial, quadratic_low_points(rest))) is not None:
            return Decided(point=point)
    tried = []
    for factor, part in [(root, rest), (one, polynomial)][root == one :]:  # a square times no SOS can be one
        for frame in frames(part, movable):
            space = GramSpace(scaled := frame.inward(part), movable)
            if not space.stray and (squares := space.canonical_squares()) is not None:
                return _times(factor, squares, frame)
            if (point := _negative(polynomial, map(frame.outward, low_points(scaled)))) is not None:
                return Decided(point=point)
            if not space.stray and (squares := space.rounded_squares()) is not None:
                return _times(factor, squares, frame)
            if factor == one and (functional := separating(space, frame)) is not None:
                return Decided(functional=functional)
            tried += [] if space.stray else [(factor, part, frame, space)]
    for factor, part, frame, space in tried:
        plain = plainest(frame, part)
        if squares := squares_on_a_face(space if plain == frame else GramSpace(plain.inward(part), movable)):
            return _times(factor, squares, plain)
    for factor, _, frame, space in tried if refine else ():
        if (squares := space.refined_squares()) is not None:
            return _times(factor, squares, frame, exact=False)
    return Decided(exact=False)


def _times(root: Poly, squares: Squares, frame: Frame | None = None, exact: bool = True) -> Decided:
    """The squares, out of their frame and times root^2."""
    back = frame.inverse().inward if frame else lambda part: part
    return Decided([(weight, root * back(part)) for weight, part in squares], exact=exact)


def _negative(polynomial: Poly, points: Iterable[list[Rational]]) -> list[Rational] | None:
    """The first point where the polynomial is negative. One that hits a zero is moved off it."""
    for point in points:
        for digits in (0, 3, 9, 27, 81):
            step = rational(1) / 10**digits if digits else rational(0)
            moved = [x + step * (abs(x) or 1) / (k + 2) for k, x in enumerate(point)]
            if (value := polynomial(*moved)) < 0:
                return moved
            if value > 0 and not digits:
                break
    return None


def _one_variable(polynomial: Poly, root: Poly, rest: Poly) -> Decided:
    """`rest` has simple zeros. With none real it is c |q|^2, for the q whose zeros are those above the real axis."""
    context, (variable,) = rest.context(), used(rest) or [0]
    count, listed = context.nvars(), {m[variable]: value for m, value in terms(rest).items()}
    line = flint.fmpq_poly([listed.get(k, 0) for k in range(max(listed) + 1)])
    lead = listed[max(listed)]
    with flint.ctx.workprec(2000):
        counted: Any = line.complex_roots()
        zeros = [zero for zero, _ in counted]
        real = sorted(_middle(zero.real) for zero in zeros if zero.imag.is_zero())
        upper = flint.acb_poly.from_roots([zero for zero in zeros if zero.imag > 0]).coeffs()
    if real or lead < 0:
        far = 2 * max(map(abs, real), default=0) + 1
        places = [*((a + b) / 2 for a, b in zip(real, real[1:])), rational(far), rational(-far)]
        points = ([place if k == variable else rational(1) for k in range(count)] for place in places)
        return Decided(point=_negative(polynomial, points))
    x = context.gen(variable)
    parts = [sum(_middle(getattr(a, side)) * x**k for k, a in enumerate(upper)) for side in ("real", "imag")]
    return _times(root, [(lead, part) for part in parts if part != 0])


def _middle(ball: flint.arb) -> Rational:
    """A ball's midpoint, or 0 if it may be 0."""
    mantissa, exponent = ball.mid().man_exp()
    return rational(0) if ball.contains(0) else rational(int(mantissa)) * rational(2) ** int(exponent)
