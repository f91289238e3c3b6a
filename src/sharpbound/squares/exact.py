"""Rational polynomials and matrices, on python-flint."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import flint

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form

Poly = Any  # flint.fmpq_mpoly
Rational = Any  # flint.fmpq
Exponents = tuple[int, ...]


def rational(value: Any) -> Rational:
    """A float is taken at its binary value."""
    return value if isinstance(value, flint.fmpq) else flint.fmpq(*Fraction(value).as_integer_ratio())


def fraction(value: Rational) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def log2(value: Rational) -> float:
    return math.log2(abs(int(value.p))) - math.log2(int(value.q))


def ring(count: int) -> Any:
    return flint.fmpq_mpoly_ctx.get(("x", max(count, 1)), "lex")


def from_form(form: Form, context: Any) -> Poly:
    """A polynomial form, multiplied out."""
    count = context.nvars()
    expanded = ((dict(monomial), value) for monomial, value in polynomials.expand(form).items())
    return context.from_dict({tuple(m.get(k, 0) for k in range(count)): rational(value) for m, value in expanded})


def terms(polynomial: Poly) -> dict[Exponents, Rational]:
    return {tuple(map(int, exponents)): value for exponents, value in polynomial.terms()}


def used(polynomial: Poly) -> list[int]:
    return [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]


def split_square(polynomial: Poly) -> tuple[Poly, Poly]:
    """The root and the rest, where polynomial = root^2 * rest and the rest has no square factor."""
    root = polynomial.context().constant(1)
    for factor, multiplicity in polynomial.factor_squarefree()[1]:
        root *= factor ** (multiplicity // 2)
    return root, polynomial / root**2


def times(left: Exponents, right: Exponents) -> Exponents:
    return tuple(a + b for a, b in zip(left, right))


def solve(rows: Sequence[Sequence[Rational]]) -> tuple[list[Rational] | None, list[list[Rational]]]:
    """For the rows [A | b]: a solution of A x = b or None, and a basis of the kernel of A."""
    reduced, rank = flint.fmpq_mat([list(row) for row in rows]).rref()
    width = len(rows[0]) - 1
    pivots = {next(k for k, entry in enumerate(row) if entry): row for row in reduced.tolist()[:rank]}
    kernel = [
        [-pivots[k][free] if k in pivots else rational(int(k == free)) for k in range(width)]
        for free in range(width)
        if free not in pivots
    ]
    return None if width in pivots else [pivots[k][-1] if k in pivots else rational(0) for k in range(width)], kernel


def factorise(matrix: Sequence[Sequence[Rational]]) -> list[tuple[Rational, list[Rational]]] | None:
    """Positive weights d and vectors v with matrix = sum of d v v', or None if it is not positive semidefinite."""
    rest, parts, side = flint.fmpq_mat([list(row) for row in matrix]), [], len(matrix)
    for _ in range(side):
        pivot = max(range(side), key=lambda k: rest[k, k])
        if (weight := rest[pivot, pivot]) <= 0:
            break
        vector = [rest[pivot, k] / weight for k in range(side)]
        rest -= flint.fmpq_mat(side, 1, vector) * flint.fmpq_mat(1, side, vector) * weight
        parts.append((weight, vector))
    return None if any(rest.entries()) else parts
