"""Rational equations in semidefinite matrices, solved in floating point and then repaired exactly.

The solver is asked to keep every matrix `margin` inside its cone. The equations are then met exactly by changes far
smaller than that. Directions in which no solution has any slack are removed first (facial reduction).
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse

from sharpbound.checker.polynomials import is_semidefinite
from sharpbound.conic import clarabel_adapter
from sharpbound.conic.polishing import polished
from sharpbound.conic.program import Cone, Program
from sharpbound.proving.numbers import approximate, simple

Column = dict[Hashable, fmpq]  # coefficients by equation
Place = tuple[int, int]
GAIN = "gain"  # the key of the objective, which is maximised
_ACCURACY = 1e-13  # asked of the solver: about the best that it reaches
_DIVERGED = 1e100  # an entry this large is no solution, and its square would soon overflow
_FLAT = 1e-7  # an eigenvalue of a central solution below this is 0 but for the solver's error,
_LARGE = 1e-3  # which grows once this share of the largest eigenvalue passes 1
_MATRIX_ROOM = 1e-6  # a cautious guess at how far an entry of a matrix can move
_COARSE, _FINE = 1e-5, 1e-6  # an eigenvector's error, for a guess with a small denominator and with a larger one


@dataclass(eq=False)
class Unknown:
    """A semidefinite matrix, or one free number. `columns[a, b]`, with a <= b, multiplies that entry.

    After a reduction the matrix that was asked for is V G V', where `frame` holds the columns of V.
    """

    side: int
    columns: dict[Place, Column]
    free: bool = False
    frame: list[dict[int, fmpq]] = field(default_factory=list)
    entries: dict[Place, fmpq] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.frame = [{a: fmpq(1)} for a in range(self.side)]

    def places(self) -> Iterator[Place]:
        return ((a, b) for b in range(len(self.frame)) for a in range(b + 1))

    def restrict(self, vectors: list[dict[int, fmpq]]) -> None:
        """Confine the matrix's range to the span of the vectors."""
        columns = {}
        for b, second in enumerate(vectors):
            for a, first in enumerate(vectors[: b + 1]):
                columns[a, b] = _combination(
                    (x * y / (1 if i == j else 2) * (1 if a == b else 2), self.columns[min(i, j), max(i, j)])
                    for i, x in first.items()
                    for j, y in second.items()
                )
        self.columns = columns
        self.frame = [_combination((x, self.frame[i]) for i, x in vector.items()) for vector in vectors]

    def reduced(self) -> list[list[fmpq]]:
        rows = range(len(self.frame))
        return [[self.entries[min(a, b), max(a, b)] for b in rows] for a in rows]

    def matrix(self) -> list[list[fmpq]]:
        if not self.frame:
            return [[fmpq(0)] * self.side] * self.side
        frame = fmpq_mat([[vector.get(row, 0) for vector in self.frame] for row in range(self.side)])
        return (frame * fmpq_mat(self.reduced()) * frame.transpose()).tolist()


def _combination(parts: Iterator[tuple[fmpq, Mapping]]) -> dict:
    result: dict = defaultdict(fmpq)
    for weight, vector in parts:
        for key, value in vector.items():
            result[key] += weight * value
    return {key: value for key, value in result.items() if value}


class System:
    """For each equation, the sum of all entries times their coefficients is `right[equation]`."""

    def __init__(self) -> None:
        self.unknowns: list[Unknown] = []
        self.right: dict[Hashable, fmpq] = {}

    def add(self, side: int, columns: dict[Place, Column], free: bool = False) -> Unknown:
        self.unknowns.append(Unknown(side, columns, free))
        return self.unknowns[-1]

    def _rows(self) -> dict[Hashable, dict[tuple[Unknown, Place], fmpq]]:
        rows: dict[Hashable, dict[tuple[Unknown, Place], fmpq]] = {equation: {} for equation in self.right}
        for unknown in self.unknowns:
            for place, column in unknown.columns.items():
                for equation, value in column.items():
                    rows.setdefault(equation, {})[unknown, place] = value
        return rows

    def drop_forced_zeros(self) -> bool:
        """Diagonal entries of one sign that add up to 0 are all 0. False if some equation cannot be met at all."""
        rows = {equation: row for equation, row in self._rows().items() if equation != GAIN}
        dead: dict[Unknown, set[int]] = defaultdict(set)
        changed = True
        while changed:
            changed = False
            for equation, row in rows.items():
                live = [(u, a, b, x) for (u, (a, b)), x in row.items() if a not in dead[u] and b not in dead[u]]
                if any(u.free or a != b or (x > 0) != (live[0][3] > 0) for u, a, b, x in live):
                    continue
                if right := self.right.get(equation):
                    if not live or (right > 0) != (live[0][3] > 0):
                        return False
                    continue
                for unknown, a, _, _ in live:
                    dead[unknown].add(a)
                    changed = True
        for unknown, gone in dead.items():
            if gone:
                unknown.restrict([{a: fmpq(1)} for a in range(len(unknown.frame)) if a not in gone])
        return True

    def solve(self, margin: float, high_accuracy: bool = False, aim: bool = True) -> bool:
        """Set every entry to a short rational near the solver's. Without `aim`, any solution will do."""
        order = sorted((u for u in self.unknowns if u.frame), key=lambda u: (not u.free, len(u.frame)))
        places = [(unknown, place) for unknown in order for place in unknown.places()]
        numbers = {equation: k for k, equation in enumerate(dict.fromkeys([GAIN, *self.right]))}
        triples = [
            (k, numbers.setdefault(equation, len(numbers)), approximate(value))
            for k, (unknown, place) in enumerate(places)
            for equation, value in unknown.columns[place].items()
        ]
        rows, columns, values = np.array(triples).reshape(-1, 3).T
        if not np.isfinite(values).all():
            return False
        factors = np.array([1.0 if a == b else math.sqrt(0.5) for _, (a, b) in places])
        shift = np.array([margin * (a == b and not unknown.free) for unknown, (a, b) in places])
        indices = rows.astype(int), columns.astype(int)
        table = sparse.csc_array((values * factors[indices[0]], indices), shape=(len(places), len(numbers)))
        right = np.array([approximate(self.right.get(equation, fmpq(0))) for equation in numbers]) - shift @ table
        sides = [0 if unknown.free else len(unknown.frame) for unknown in order]
        kinds = {0: "zero", 1: "nonnegative"}
        cones = tuple(Cone(kinds.get(side, "psd"), max(side, 1), sides.count(side)) for side in sorted(set(sides)))
        gain = table[:, [0]].toarray().ravel() * aim
        program = Program(-right[1:], table[:, 1:], -gain, cones)
        solution = clarabel_adapter.solve(program, accuracy=_ACCURACY, high_accuracy=high_accuracy)
        if high_accuracy and gain.any() and solution.status != "unbounded" and np.abs(solution.z).max() < _DIVERGED:
            solution = polished(program, solution)
        found = solution.z * factors + shift
        if solution.status == "unbounded" or np.abs(found).max(initial=0) > _DIVERGED:
            return False
        unit = 10 ** (4 - math.floor(math.log10(margin))) if margin else 10**15
        for (unknown, place), value in zip(places, found.tolist()):
            unknown.entries[place] = fmpq(round(value * unit), unit)
        return True

    def gain(self) -> fmpq:
        terms = (u.entries[place] * c[GAIN] for u in self.unknowns for place, c in u.columns.items() if GAIN in c)
        return sum(terms, fmpq(0))

    def repair(self) -> bool:
        """Meet the equations exactly, by sparse elimination. Whether every matrix is then semidefinite."""
        rows = {equation: row for equation, row in self._rows().items() if equation != GAIN}
        errors, uses = {}, defaultdict(set)
        for equation, row in rows.items():
            errors[equation] = self.right.get(equation, fmpq(0)) - sum(u.entries[p] * x for (u, p), x in row.items())
            for key in row:
                uses[key].add(equation)
        solved = []
        for equation in sorted(rows, key=lambda equation: min((len(uses[key]) for key in rows[equation]), default=0)):
            row, error = rows.pop(equation), errors[equation]
            if not row:
                if error:
                    return False
                continue
            for key in row:
                uses[key].remove(equation)
            slack = {key: abs(approximate(x)) * _slack(*key) for key, x in row.items()}
            enough = min(max(slack.values()), 30 * abs(approximate(error)))
            largest = max(map(abs, row.values())) / 100
            pivot = min(
                row, key=lambda key: (slack[key] < enough, abs(row[key]) < largest, len(uses[key]), -slack[key])
            )
            for other in list(uses[pivot]):
                target, factor = rows[other], rows[other][pivot] / row[pivot]
                errors[other] -= factor * error
                for key, x in row.items():
                    target[key] = target.get(key, 0) - factor * x
                    uses[key].add(other)
                    if not target[key]:
                        del target[key]
                        uses[key].remove(other)
            solved.append((pivot, row, error))
        changes: dict[tuple[Unknown, Place], fmpq] = {}
        for pivot, row, error in reversed(solved):
            changes[pivot] = (error - sum(x * changes[key] for key, x in row.items() if key in changes)) / row[pivot]
            pivot[0].entries[pivot[1]] += changes[pivot]
        return all(u.free or not u.frame or is_semidefinite(u.reduced()) for u in self.unknowns)

    def drop_flat_directions(self) -> bool:
        """Remove the directions in which even a central solution has no room. Whether there were any."""
        if not self.solve(0.0, aim=False):
            return False
        dropped = False
        for unknown in self.unknowns:
            if unknown.frame and not unknown.free:
                values, vectors = np.linalg.eigh([[approximate(x) for x in row] for row in unknown.reduced()])
                if (flat := values < _FLAT * max(1.0, values[-1] * _LARGE)).any():
                    unknown.restrict(_rational_span(vectors[:, ~flat].T))
                    dropped = True
        return dropped and self.drop_forced_zeros()


def _slack(unknown: Unknown, place: Place) -> float:
    """Roughly how far an entry can move. That of a matrix is only known to be as large as the margin."""
    if unknown.free:
        return 1.0
    return min(approximate(unknown.entries[place]), 1.0) if len(unknown.frame) == 1 else _MATRIX_ROOM


def _rational_span(rows: np.ndarray) -> list[dict[int, fmpq]]:
    """The reduced echelon form of some vectors, with each entry guessed as a simple fraction."""
    rows = rows.copy()
    for k in range(len(rows)):
        pivot = np.abs(rows[k]).argmax()
        rows[k] /= rows[k, pivot]
        rows -= np.outer(np.where(np.arange(len(rows)) == k, 0, rows[:, pivot]), rows[k])
    guesses = [[_guess(value) for value in row] for row in rows.tolist()]
    return [{k: value for k, value in enumerate(row) if value} for row in guesses]


def _guess(value: float) -> fmpq:
    coarse = (fmpq(round(value * q), q) for q in range(1, 65) if abs(value - round(value * q) / q) < _COARSE)
    return next(coarse, simple(value, _FINE))
