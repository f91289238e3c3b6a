"""Moments on the boundary of what is possible, which leave a variable only a few points.

If g >= 0 on the range and the known moments give E[g p^2] = 0 for some polynomial p, every outcome is a
root of g p. That is decided in fractions. Without it, a distribution that misses the moments by less than
rounding could sit on the wrong side of an open event, and change a probability altogether.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from sharpbound.algebra.forms import Number
from sharpbound.algebra.piecewise import near_roots
from sharpbound.task.task import Row

_DENOMINATOR = 10**14  # up to which a root is tried as a fraction


def finite_supports(
    rows: Sequence[Row], ranges: Mapping[int, tuple[Number, Number]]
) -> Iterator[tuple[int, list[Number]]]:
    """Each variable that its moments confine, with its points."""
    moments: dict[int, dict[int, Fraction]] = defaultdict(dict)
    limits: dict[tuple[int, int, bool], Fraction] = {}  # by variable, degree, and whether it is from above
    for form, kind, *_ in rows:
        if kind != "psd" and len(form.terms) == 1 and len(form.variables) == 1:
            ((key, value),), (variable,) = form.terms.items(), form.variables
            if (type(key) is int or key.kind == "monomial") and type(value * form.constant) is not float:
                if kind == "==":
                    moments[variable][form.degree] = -Fraction(form.constant) / value
                else:
                    limits[variable, form.degree, value > 0] = -Fraction(form.constant) / value
    for variable, known in moments.items():
        count = next(degree for degree in range(1, len(known) + 2) if degree not in known)
        values = [Fraction(1), *(known[degree] for degree in range(1, count))]
        ends = [(sign, Fraction(end)) for sign, end in zip((1, -1), ranges[variable]) if math.isfinite(end)]
        for zeros in ([], *([end] for end in ends), *([ends] * (len(ends) == 2))):
            limit = variable, count, math.prod(sign for sign, _ in zeros) > 0  # the side that lowers E[g p^2]
            weighted = values + [limits[limit]] if limit in limits else values
            for sign, end in zeros:
                weighted = [sign * (after - end * before) for before, after in zip(weighted, weighted[1:])]
            if (null := _null_polynomial(weighted)) and len(roots := _roots(null)) == len(null) - 1:
                yield variable, [*(end for _, end in zeros), *roots]
                break


def _null_polynomial(moments: list[Fraction]) -> list[Fraction] | None:
    """The first orthogonal polynomial whose square has integral 0, by the three-term recurrence."""

    def integral(polynomial: list[Fraction], shift: int) -> Fraction:
        return sum((value * moments[k + shift] for k, value in enumerate(polynomial)), Fraction(0))

    before: list[Fraction] = []
    zero, current, previous = Fraction(0), [Fraction(1)], Fraction(1)
    for degree in range((len(moments) + 1) // 2):
        square = integral(current, degree)
        if square <= 0 or 2 * degree + 2 >= len(moments):
            return current if square == 0 else None
        centre = integral(current, degree + 1) / square + (current[-2] if degree else 0)
        terms = zip([zero, *current], [*current, zero], [*before, zero, zero])
        before, current, previous = current, [a - centre * b - square / previous * c for a, b, c in terms], square
    return None


def _roots(polynomial: list[Fraction]) -> list[Number]:
    """The roots of an orthogonal polynomial, which are real and simple: fractions, or floats right to the last bit."""

    def jet(point: Fraction) -> tuple[Fraction, Fraction]:
        height = slope = Fraction(0)
        for value in reversed(polynomial):
            slope, height = slope * point + height, height * point + value
        return height, slope

    roots: list[Number] = []
    for root in near_roots(np.array(polynomial, dtype=float)):
        closer = Fraction(root)
        for _ in range(4):
            height, slope = jet(Fraction(root))
            closer = Fraction(root) - height / slope if slope else closer
            root = float(closer)
        guess = closer.limit_denominator(_DENOMINATOR)
        roots.append(root if jet(guess)[0] else guess)
    return sorted(set(roots))
