"""The zeros and signs of a piecewise polynomial in one variable, in fractions.

An irrational zero is a fraction that is as near to it as a square root is kept.
"""

import itertools
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.exact import InFractions
from sharpbound.algebra.forms import Form, Number, Substitution, Term, power, subterms

_NEWTON_STEPS = 40


def sign_table(form: Form) -> tuple[list[Number], list[int]]:
    """Where an exact form's sign may change; and its sign before the first place, at it, after it, and so on."""
    places = _breaks(form)
    samples = [point for pair in zip(_between(places), [*places, 0]) for point in pair][:-1]
    return places, _at(form, samples).sign(form).tolist()


def _at(form: Form, points: list[Number]) -> InFractions:
    return InFractions(dict.fromkeys(form.variables, np.array(points, dtype=object)), len(points))


def _between(places: list[Number]) -> list[Number]:
    """A point in each of the intervals that the places leave."""
    middles = (Fraction(a + b, 2) for a, b in itertools.pairwise(places))
    return [places[0] - 1 - abs(places[0]), *middles, places[-1] + 1 + abs(places[-1])] if places else [0]


def _breaks(form: Form) -> list[Number]:
    """The zeros of each polynomial piece, and the places where one piece gives way to another."""
    clock.check()
    kinked = [term for term in subterms([form]) if term.kind in ("max", "huber", "indicator")]
    kinks = _distinct([place for term in kinked for test in _tests(term) if test.terms for place in _breaks(test)])
    found = list(kinks)
    for low, point, high in zip([None, *kinks], _between(kinks), [*kinks, None]):
        piece = form
        while term := next((t for t in subterms([piece]) if not t.is_polynomial), None):
            piece = Substitution({term: _branch(term, point)})(piece)
        zeros = _real_roots(polynomials.coefficients(polynomials.expand(piece)))
        found += [zero for zero in zeros if (low is None or low < zero) and (high is None or zero < high)]
    return _distinct(found)


def _tests(term: Term) -> list[Form]:
    if term.kind == "max":
        return [a - b for a, b in itertools.combinations(term.args, 2)]
    return list(term.args) if term.kind == "indicator" else [term.args[0] - term.data, term.args[0] + term.data]


def _branch(term: Term, point: Number) -> Form:
    """The polynomial that an innermost maximum, Huber function or indicator is near a point."""
    at = _at(Form({term: 1}), [point])
    if term.kind == "indicator":
        return Form(None, at.value(Form({term: 1}))[0])
    if term.kind == "max":
        return max(term.args, key=lambda arg: at.value(arg)[0])
    inner, level, eps = term.args[0], at.value(term.args[0])[0], term.data
    return (
        power(inner, 2) * Fraction(1, 2) if abs(level) <= eps else inner * (eps if level > 0 else -eps) - eps * eps / 2
    )


def _distinct(places: list[Number]) -> list[Number]:
    ordered = sorted(places)
    return ordered[:1] + [b for a, b in itertools.pairwise(ordered) if not is_same(a, b)]


def is_same(first: Number, second: Number) -> bool:
    """Whether two fractions differ by no more than the error of a root."""
    return first == second or abs(first - second) * 2**tolerances.ROOT_NOISE_BITS <= abs(first)


def _real_roots(coefficients: list[Number]) -> list[Number]:
    if len(coefficients) <= 2:
        return [Fraction(-coefficients[0], coefficients[1])] if len(coefficients) == 2 else []
    from flint import fmpq, fmpq_poly

    roots = []
    for factor, _ in fmpq_poly([fmpq(c.numerator, c.denominator) for c in coefficients]).factor()[1]:
        slope = factor.derivative()
        found: Any = factor.complex_roots() if factor.degree() > 1 else []
        for ball in (root.real for root, _ in found if root.imag == 0):
            mantissa, exponent = ball.mid().man_exp()
            root, bits = fmpq(mantissa) * fmpq(2) ** int(exponent), tolerances.ROOT_BITS
            grid = fmpq(2) ** (bits + max(0, -int(exponent) - int(mantissa).bit_length()))
            for _ in range(_NEWTON_STEPS):
                root, previous = ((root - factor(root) / slope(root)) * grid).floor() / grid, root
                if abs(root - previous) * grid <= 1:
                    break
            roots.append(root)
        roots += [-factor[0] / factor[1]] if factor.degree() == 1 else []
    return [Fraction(int(root.p), int(root.q)) for root in roots]
