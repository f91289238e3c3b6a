"""Sparse polynomials in numbered variables, as dictionaries from monomials to coefficients."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sharpbound import clock, limits
from sharpbound.algebra.forms import Form, Key, Monomial, Number, monomial
from sharpbound.errors import LimitError

Polynomial = dict[Monomial, Number]


def times(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    exponents = dict(left)
    for variable, exponent in right:
        exponents[variable] = exponents.get(variable, 0) + exponent
    return tuple(sorted(exponents.items()))


def pair(i: int, j: int) -> Monomial:
    """The product of two variables, which may be the same."""
    return times(((i, 1),), ((j, 1),))


def degree_of(exponents: Monomial) -> int:
    return sum(exponent for _, exponent in exponents)


def degree(polynomial: Polynomial) -> int:
    return max(map(degree_of, polynomial), default=0)


def variables(polynomial: Polynomial) -> list[int]:
    return sorted({variable for exponents in polynomial for variable, _ in exponents})


def add(parts: Iterable[tuple[Number, Polynomial]]) -> Polynomial:
    """The sum of factor * polynomial."""
    total: Polynomial = {}
    for factor, polynomial in parts:
        clock.check()
        for exponents, value in polynomial.items():
            value = value if factor == 1 else factor * value
            total[exponents] = total[exponents] + value if exponents in total else value
    return {exponents: value for exponents, value in total.items() if value}


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    _check_size(len(left) * len(right) // 2)
    return add((factor, {times(a, b): value for b, value in right.items()}) for a, factor in left.items())


def power(base: Polynomial, exponent: int) -> Polynomial:
    if len(base) == 2 and () in base:  # the binomial theorem, for the commonest case
        (head, factor), shift = next(item for item in base.items() if item[0]), base[()]
        return {
            tuple((v, e * k) for v, e in head if k): math.comb(exponent, k) * factor**k * shift ** (exponent - k)
            for k in range(exponent + 1)
        }
    by_degree = math.comb(len(variables(base)) + degree(base) * exponent, degree(base) * exponent)
    _check_size(min(math.comb(len(base) + exponent - 1, exponent), by_degree))
    result = base
    for _ in range(exponent - 1):
        result = multiply(result, base)
    return result


def _check_size(count: int) -> None:
    if count > limits.TERMS:
        raise LimitError(f"a polynomial, multiplied out, is past the limit of {limits.TERMS:,} terms")


def derivative(polynomial: Polynomial, variable: int) -> Polynomial:
    result: Polynomial = {}
    for exponents, value in polynomial.items():
        if count := dict(exponents).get(variable):
            result[tuple((v, e - (v == variable)) for v, e in exponents if e - (v == variable))] = value * count
    return result


def compose(polynomial: Polynomial, replacements: Mapping[int, Polynomial]) -> Polynomial:
    """The polynomial with some variables replaced by polynomials."""
    parts = []
    for exponents, value in polynomial.items():
        image: Polynomial = {tuple(pair for pair in exponents if pair[0] not in replacements): 1}
        for variable, exponent in exponents:
            if variable in replacements:
                image = multiply(image, power(replacements[variable], exponent) if replacements[variable] else {})
        parts.append((value, image))
    return add(parts)


def expand(form: Form) -> Polynomial:
    """A polynomial form, multiplied out."""
    return add([(form.constant, {(): 1}), *((value, expand_key(key)) for key, value in form.terms.items())])


def expand_key(key: Key) -> Polynomial:
    if type(key) is int:
        return {((key, 1),): 1}
    if key.kind == "monomial":
        return {key.data: 1}
    if key.kind == "power":
        base = expand(key.args[0])
        return power(base, key.data) if base else {}
    assert key.kind == "product", key.kind
    return multiply(expand(key.args[0]), expand(key.args[1]))


def to_form(polynomial: Polynomial, source: Any = None) -> Form:
    terms = {monomial(exponents, source): value for exponents, value in polynomial.items() if exponents}
    return Form(terms, polynomial.get((), 0))


def coefficients(polynomial: Polynomial) -> list[Number]:
    """The coefficients of a polynomial in one variable, from the constant up."""
    result: list[Number] = [0] * (degree(polynomial) + 1)
    for exponents, value in polynomial.items():
        result[degree_of(exponents)] = value
    return result


def basis(among: Sequence[int], highest: int) -> list[Monomial]:
    """All monomials up to a degree, by degree."""
    _check_size(math.comb(len(among) + highest, highest))
    return [
        tuple((variable, len(list(run))) for variable, run in itertools.groupby(choice))
        for count in range(highest + 1)
        for choice in itertools.combinations_with_replacement(among, count)
    ]
