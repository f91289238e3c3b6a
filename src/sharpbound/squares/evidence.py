"""The answer of the sum-of-squares tools, and the passage between users' expressions and exact polynomials."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound.model.evaluation import constant_value
from sharpbound.model.expression import Expr, Node, as_expression, entrywise, walk
from sharpbound.model.numbers import Numbers
from sharpbound.model.symbols import Variable

_LARGEST = 1e300  # a value beyond this may overflow once it is rounded to a float


@dataclass(frozen=True, eq=False)
class Evidence:
    """True or false, with what shows it. Where neither was shown, asking for its truth raises `ValueError`.

    Attributes
    ----------
    holds
        True, False, or None if neither was shown.
    message
        What was shown, in words.
    exact
        Whether exact arithmetic decided it.
    squares
        Expressions whose squares add up to the polynomial, with coefficients rounded to floats.
    point
        By name, values of the variables at which the function is negative.
    moments, basis, variables
        A linear functional, as a fraction for each tuple of exponents of `variables`. It is negative on the
        polynomial, and positive on the square of every combination of the monomials in `basis`.
    multipliers
        From `is_nonnegative`: the certificate of `method="sos"`.
    lower
        From `is_nonnegative`: a safe lower bound on the function.
    denominator
        From `is_nonnegative`: a sum of squares, if `squares` add up to the polynomial times this.
    """

    holds: bool | None
    message: str
    exact: bool = False
    squares: tuple[Expr, ...] | None = field(default=None, repr=False)
    point: Mapping[str, Any] | None = field(default=None, repr=False)
    moments: Mapping[tuple[int, ...], Fraction] | None = field(default=None, repr=False)
    basis: tuple[tuple[int, ...], ...] | None = field(default=None, repr=False)
    variables: tuple[str, ...] = field(default=(), repr=False)
    multipliers: Mapping[str, Any] | None = field(default=None, repr=False)
    lower: float | None = field(default=None, repr=False)
    denominator: Expr | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        if self.holds is None:
            raise ValueError(f"{self.message} Test `holds is None` to allow for this.")
        return self.holds


def entries_of(variables: Iterable[Variable]) -> list[Expr]:
    return [entry for variable in variables for entry in (variable if variable.shape else [variable])]


def written(coefficients: Mapping[tuple[int, ...], Any], entries: Sequence[Expr]) -> Expr:
    """A polynomial in the entries, from its coefficients by exponents."""
    parts: list[Expr] = []
    for exponents, value in sorted(coefficients.items(), key=lambda item: (sum(item[0]), item[0]), reverse=True):
        factors = [entry if count == 1 else entry**count for entry, count in zip(entries, exponents) if count]
        size = abs(value) if parts else value
        part, *others = factors if factors and size == 1 else [as_expression(size), *factors]
        for other in others:
            part = part * other
        parts.append(-part if parts and value < 0 else part)
    return entrywise("add", *parts) if len(parts) > 1 else parts[0] if parts else as_expression(0)


def named_point(
    variables: Iterable[Variable], values: Sequence[Fraction], is_evidence: Callable[[list[Fraction]], bool]
) -> dict[str, Any]:
    """A point by name: in the shortest floats that are still evidence, or else in the fractions themselves."""
    for digits in (0, 1, 3, 7, 11, 16) if all(abs(value) < _LARGEST for value in values) else ():
        floats = [float(f"{float(value):.{digits}e}") for value in values]
        if is_evidence([Fraction(repr(value)) for value in floats]) and is_evidence([*map(Fraction, floats)]):
            return by_name(variables, floats)
    return by_name(variables, values)


def by_name(variables: Iterable[Variable], values: Iterable[Any]) -> dict[str, Any]:
    rest = iter(values)
    return {
        v.name: np.array([next(rest) for _ in range(math.prod(v.shape))]) if v.shape else next(rest) for v in variables
    }


def has_rounded_roots(roots: Iterable[Node]) -> bool:
    """Whether some sqrt(...) is no short decimal, so that exact arithmetic works on a neighbour of the function."""
    for node in walk(roots):
        if node.op == "sqrt":
            root, square = (Numbers(constant_value(part, {})).exact() for part in (node, node.args[0]))
            if np.any(root * root != square):
                return True
    return False
