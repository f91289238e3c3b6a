"""Between floats, rationals and their spelling in a certificate."""

import math
from collections.abc import Sequence
from fractions import Fraction

from flint import fmpq, fmpz

from sharpbound.checker.polynomials import Poly


def exact(value: float) -> fmpq:
    """The shortest decimal that prints a float, which is what the float means in a model."""
    return fmpq(*Fraction(repr(float(value))).as_integer_ratio())


def approximate(value: fmpq) -> float:
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def simple(value: float, tolerance: float) -> fmpq:
    """A fraction with a small denominator if there is one within the tolerance; else the float's own decimal."""
    near = Fraction(value).limit_denominator(10_000)
    return fmpq(*near.as_integer_ratio()) if abs(near - value) <= tolerance else exact(value)


def exponent(value: fmpq) -> int:
    """The binary logarithm of the size, to within one."""
    return int(value.p.bit_length() - value.q.bit_length())


def power_of_two(value: fmpq) -> fmpq:
    """A power of two near the size of a number; 1 for 0."""
    return fmpq(2) ** exponent(value) if value else fmpq(1)


def rounded_down(value: fmpq, step: fmpq) -> fmpq:
    """A decimal at most `step` below the value."""
    unit = fmpq(10) ** math.floor((exponent(step) - 1) * math.log10(2))
    return (value / unit).floor() * unit


def shortened(value: fmpq, digits: int) -> fmpq:
    """The value itself if it is short; else about so many of its digits."""
    return value if value.height_bits() <= 3 * digits else rounded_down(value, abs(value) / 10**digits)


def spelled(value: fmpq) -> str:
    """A decimal where one is exact and not much longer; else a fraction."""
    twos = (int(value.q) & -int(value.q)).bit_length() - 1
    places = max(twos, round(math.log(int(value.q) >> twos, 5)))
    digits = value * fmpz(10) ** places
    if digits.q != 1 or not 0 < places <= 0.45 * value.q.bit_length() + 8:
        return str(value)
    text = str(abs(digits)).rjust(places + 1, "0")
    return f"{'-' if value < 0 else ''}{text[:-places]}.{text[-places:]}"


def spelled_polynomial(poly: Poly) -> dict[str, str]:
    return {" ".join(map(str, monomial)): spelled(value) for monomial, value in poly.terms.items()}


def spelled_matrix(matrix: Sequence[Sequence[fmpq]]) -> list[list[str]]:
    return [[spelled(value) for value in row[i:]] for i, row in enumerate(matrix)]
