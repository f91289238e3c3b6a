"""Piecewise polynomials whose coefficients and breakpoints differ from row to row.

A function is one list of cells for all rows; a cell may be empty in some of them. Cells that only rounding
could call empty are kept, so a bound over all cells holds for the exact function. A row in which rounding could
change anything else is marked as ambiguous, and is left to the ordinary solver.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sharpbound.algebra.roots import differentiate, horner, real_roots
from sharpbound.methods.line.batch.polynomials import ONE, ZERO, Polynomial, Unsupported
from sharpbound.model.operations import RELATIONS
from sharpbound.task.table import JUMP, KINK, OPEN, RANGE
from sharpbound.tolerances import EPSILON

MOST_CELLS = 48
MOST_DEGREE = 10
_CLEAR = 1e3  # a number has a clear sign if it is this many times its error


class Interval(NamedTuple):
    """Each array holds the left and the right end. `reach` is minus the left one, and the right one."""

    reach: np.ndarray
    error: np.ndarray
    kind: np.ndarray

    @property
    def present(self) -> np.ndarray:
        """The rows in which it may hold a point."""
        return self.reach.sum(axis=0) >= -self.error.sum(axis=0)

    def meet(self, other: Interval) -> Interval:
        if self is LINE or other is LINE or self is other:
            return other if self is LINE else self
        tied = np.abs(self.reach - other.reach) <= self.error + other.error
        own = np.where(tied, self.kind >= other.kind, self.reach < other.reach)
        reach, error, kind = (np.where(own, mine, theirs) for mine, theirs in zip(self, other))
        return Interval(reach, np.where(tied, self.error + other.error, error), kind)


LINE = Interval(np.full((2, 1), np.inf), np.zeros((2, 1)), np.full((2, 1), RANGE))
Cell = tuple[Interval, Polynomial]


class Function(NamedTuple):
    """Where cells overlap, it is the greatest of them if `bend` is 1, and the least if that is -1.

    So `bend` says whether it is convex or concave in the decisions. With 0 it is affine in them.
    """

    cells: Sequence[Cell]
    bend: int = 0

    @classmethod
    def of(cls, polynomial: Polynomial) -> Function:
        return cls([(LINE, polynomial)])

    @property
    def number(self) -> Polynomial:
        """The value of a function that is constant."""
        if len(self.cells) != 1 or self.cells[0][1].value.shape[:2] != (1, 1):
            raise Unsupported
        return self.cells[0][1]

    @property
    def has_decisions(self) -> bool:
        return any(polynomial.has_decisions for _, polynomial in self.cells)

    def __neg__(self) -> Function:
        return Function([(where, -polynomial) for where, polynomial in self.cells], -self.bend)


def overlay(functions: Sequence[Function]) -> list[tuple[Interval, tuple[Polynomial, ...]]]:
    """The intervals on which each of the functions is one polynomial, and those polynomials."""
    found: list[tuple[Interval, tuple[Polynomial, ...]]] = [(LINE, ())]
    for function in functions:
        met = ((a.meet(b), a, b, (*known, new)) for a, known in found for b, new in function.cells)
        found = [(both, parts) for both, a, b, parts in met if both is a or both is b or both.present.any()]
        if not 0 < len(found) <= MOST_CELLS:
            raise Unsupported
    return found


def add(*terms: Function) -> Function:
    bends = {term.bend for term in terms} - {0}
    if len(bends) > 1:
        raise Unsupported
    return Function([(where, sum(parts[1:], parts[0])) for where, parts in overlay(terms)], sum(bends))


class Algebra:
    """The operations that can cast doubt on a row."""

    def __init__(self, count: int) -> None:
        self.ambiguous = np.zeros(count, dtype=bool)

    def require_positive(self, number: Polynomial, or_zero: bool = False) -> None:
        value, error = number.value[0, 0], number.error[0, 0]
        self.ambiguous |= ~(value >= error if or_zero else value > error)

    def multiply(self, left: Function, right: Function) -> Function:
        left, right = (right, left) if right.bend else (left, right)
        bend = left.bend
        if bend:  # rows whose factor has the rarer sign are not convex the same way
            rising = 2 * (right.number.value >= 0).sum() >= right.number.value.size
            self.require_positive(right.number if rising else -right.number, or_zero=True)
            bend = bend if rising else -bend
        cells = [(where, a * b) for where, (a, b) in overlay([left, right])]
        if max(polynomial.degree for _, polynomial in cells) > MOST_DEGREE:
            raise Unsupported
        return Function(cells, bend)

    def power(self, base: Function, exponent: int) -> Function:
        if exponent <= 1:
            return base if exponent else Function.of(ONE)
        if base.has_decisions or exponent * max(polynomial.degree for _, polynomial in base.cells) > MOST_DEGREE:
            raise Unsupported
        return Function([(where, _power(polynomial, exponent)) for where, polynomial in base.cells])

    def greatest(self, *functions: Function) -> Function:
        plain = [function for function in functions if not function.has_decisions]
        pieces = [function for function in functions if function.has_decisions]
        pieces += [functools.reduce(self._greater, plain)] if plain else []
        if len(pieces) == 1:
            return pieces[0]
        if any(piece.bend < 0 for piece in pieces):
            raise Unsupported
        return Function([cell for piece in pieces for cell in piece.cells], 1)

    def least(self, *functions: Function) -> Function:
        return -self.greatest(*(-function for function in functions))

    def _greater(self, left: Function, right: Function) -> Function:
        cells = []
        for where, (a, b) in overlay([left, right]):
            if a.degree == b.degree == 0:
                cells.append((where, Polynomial(np.maximum(a.value, b.value), np.maximum(a.error, b.error))))
            else:
                cells += [(part, a if sign >= 0 else b) for part, sign in self._signs(where, a - b, lambda _: KINK)]
        return Function(cells)

    def where(self, test: Function, above: Function, below: Function) -> Function:
        """`above` where the test is positive and `below` where it is negative. They must agree where it is 0."""
        if test.has_decisions:
            raise Unsupported
        found = overlay([test, above, below])
        signed = ((*part, a, b) for where, (t, a, b) in found for part in self._signs(where, t, lambda _: KINK))
        return Function([(part, a if sign >= 0 else b) for part, sign, a, b in signed])

    def indicator(self, relation: str, difference: Function) -> Function:
        """1 where the difference stands in this relation to 0, and 0 elsewhere."""
        if difference.has_decisions:
            raise Unsupported

        def holds(sign: int) -> bool:
            return bool(RELATIONS[relation](sign, 0))

        cells = []
        for where, polynomial in difference.cells:
            where = where._replace(kind=np.where(where.kind == KINK, JUMP, where.kind))
            parts = self._signs(where, polynomial, lambda sign: JUMP if holds(sign) == holds(0) else OPEN)
            cells += [(part, ONE if holds(sign) else ZERO) for part, sign in parts]
        return Function(cells)

    def _signs(
        self, where: Interval, polynomial: Polynomial, kind: Callable[[int], float]
    ) -> Iterator[tuple[Interval, int]]:
        """The parts of an interval with each sign. `kind` says what a root is to a part with that sign."""
        value, error = polynomial.value[:, 0], polynomial.error[:, 0]
        if polynomial.degree > 2:
            raise Unsupported
        clear = (np.abs(value[-1]) > _CLEAR * error[-1]) | ((error[-1] == 0) & (polynomial.degree == 0))
        error = error + 4 * EPSILON * np.abs(value)
        if polynomial.degree == 2:
            vertex = -value[1] / (2 * value[2])
            clear &= np.abs(horner(value, vertex)) > _CLEAR * horner(error, np.abs(vertex))
        self.ambiguous |= where.present & ~(clear & np.isfinite(value + error).all(axis=0))
        roots = np.sort(real_roots(value), axis=0)
        errors = np.nan_to_num(2 * horner(error, np.abs(roots)) / np.abs(horner(differentiate(value), roots)))
        far, none = np.full((1, value.shape[1]), np.inf), np.zeros((1, value.shape[1]))
        edges = np.concatenate([-far, np.where(np.isnan(roots), np.inf, roots), far])
        errors = np.concatenate([none, errors, none])
        parts = []
        for k in range(len(roots) + 1):
            signs = np.sign(value[-1]) * (-1) ** (len(roots) - k)
            for sign in (-1, 0, 1):
                if (signs == sign).any():
                    reach = np.where(signs == sign, [-edges[k], edges[k + 1]], -np.inf)
                    parts.append(
                        (Interval(reach, errors[k : k + 2], np.where(reach < np.inf, kind(sign), RANGE)), sign)
                    )
        if kind(-1) == kind(1) == OPEN:  # the roots belong to neither side
            for root, own in zip(edges[1:-1], errors[1:-1]):
                parts.append((Interval(np.array([-root, root]), np.array([own, own]), np.full((2, 1), JUMP)), 0))
        return ((both, sign) for part, sign in parts if (both := where.meet(part)).present.any())


def _power(base: Polynomial, exponent: int) -> Polynomial:
    if exponent == 1:
        return base
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half
