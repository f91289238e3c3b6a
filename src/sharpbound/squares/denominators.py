"""Nonnegative polynomials that are no sums of squares, as Motzkin's is.

If q p is a sum of squares and q is positive on a dense set, then p is negative nowhere. The q that are tried are the
powers of |u|^2 and 1 + |u|^2, which suffice for every positive definite form (Reznick) and for the classical examples.
"""

import math
from typing import NamedTuple

from sharpbound.squares.exact import Poly, split_square, used
from sharpbound.squares.faces import LARGEST_BASIS, squares_on_a_face
from sharpbound.squares.frames import frames, plainest
from sharpbound.squares.gram_space import GramSpace, Squares

_HIGHEST_POWER = 3
_MONOMIALS = 4 * LARGEST_BASIS  # before those that no square can use are dropped


class Quotient(NamedTuple):
    """A polynomial as the sum of `squares` over `base` to the `power`."""

    squares: Squares
    base: Poly
    power: int


def as_quotient(polynomial: Poly) -> Quotient | None:
    """Exact, or None."""
    root, rest = split_square(polynomial)
    context, among = rest.context(), used(rest)
    count = context.nvars()
    length = sum(context.gen(k) ** 2 for k in among)
    tried = [plainest(frame, rest) for frame in frames(rest, count)] if len(among) > 1 else []
    for power in range(1, _HIGHEST_POWER + 1):
        if math.comb(len(among) + int(rest.total_degree()) // 2 + power, len(among)) > _MONOMIALS:
            break
        for frame in tried:
            scaled, back = frame.inward(rest), frame.inverse().inward
            for base in (length + 1,) if scaled(*[0] * count) else (length, length + 1):
                space = GramSpace(scaled * base**power, count)
                if space.stray or len(space.basis) > LARGEST_BASIS:
                    continue
                if squares := space.rounded_squares() or squares_on_a_face(space):
                    return Quotient([(weight, root * back(part)) for weight, part in squares], back(base), power)
    return None
