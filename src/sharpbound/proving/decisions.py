"""A rational decision, next to the returned one, that meets `subject_to` exactly."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from sharpbound.checker.claim import restrictions
from sharpbound.checker.polynomials import Poly, is_semidefinite
from sharpbound.checker.reading import Reader
from sharpbound.checker.symbols import Fact, Symbols
from sharpbound.model.specification import Model
from sharpbound.proving.certificate import NotProved
from sharpbound.proving.numbers import approximate, exact, simple

_SIMPLE = 1e-13  # relative; a simple fraction this near is what the solver meant
_LENGTHS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-9, 1e-8)  # relative; from rounding to the solver's own error
_DIVISIONS = 10**6  # of a decision's scale, for a difference quotient in fractions
_BINDS = 1e-7  # an inequality with less room, beside its slope, may be broken by the solver's error


def allowed_decisions(model: Model, returned: Mapping[str, Any]) -> dict[str, list[fmpq]]:
    if not model.decisions:
        return {}
    rules = _Rules(model)
    floats = np.concatenate([np.ravel(returned[decision.name]) for decision in model.decisions])
    for point in rules.candidates(floats):
        if rules.hold(point):
            values = iter(point)
            return {name: [next(values) for _ in entries] for name, entries in rules.reader.values.items()}
    raise NotProved("no rational decision next to the returned one meets `subject_to` exactly")


class _Rules:
    """The ranges and `subject_to`, as functions of a vector that holds every decision."""

    def __init__(self, model: Model) -> None:
        self.symbols = Symbols()
        self.reader = Reader(self.symbols)
        for decision in model.decisions:
            self.reader.declare(decision)
        self.facts = list(restrictions(self.reader, model.decisions, "subject_to", model.subject_to).values())

    def _value(self, poly: Poly, point: Sequence[fmpq]) -> fmpq:
        """Exact where the polynomial's coefficients are rational, and otherwise a little too low."""

        def symbol(number: int) -> Poly:
            if number < len(point):
                return Poly.of(point[number])
            args = [Poly.of(self._value(arg, point)) for arg in self.symbols[number].args]
            return self.symbols.step(args[0]) if self.symbols[number].kind == "step" else self.symbols.maximum(args)

        return self.symbols.enclosure(poly)[0].substituted(symbol).constant

    def _matrix(self, fact: Fact, point: Sequence[fmpq]) -> list[list[fmpq]]:
        return [[self._value(entry, point) for entry in row] for row in fact.matrix]

    def hold(self, point: Sequence[fmpq]) -> bool:
        matrices = ((self._matrix(fact, point), fact.zero) for fact in self.facts)
        return all(not matrix[0][0] if zero else is_semidefinite(matrix) for matrix, zero in matrices)

    def candidates(self, floats: np.ndarray) -> Iterator[list[fmpq]]:
        """The decision itself; simple fractions; then ever longer steps away from the inequalities that bind."""
        start = [exact(value) for value in floats]
        yield start
        yield [simple(value, _SIMPLE * abs(value)) for value in floats.tolist()]
        scales = np.where(floats, np.abs(floats), np.median(np.abs(floats[floats != 0])) if floats.any() else 1.0)
        inward = self._inward(start, scales)
        for length in _LENGTHS:
            yield self._on_equalities([exact(value) for value in floats + length * scales * inward])

    def _inward(self, start: list[fmpq], scales: np.ndarray) -> np.ndarray:
        """A direction, in units of `scales`, that keeps the equalities and loosens the inequalities that bind."""
        from scipy.optimize import linprog

        binding: list[np.ndarray] = []
        equalities: list[np.ndarray] = []
        for fact in self.facts:
            matrix = np.array([[approximate(x) for x in row] for row in self._matrix(fact, start)])
            slopes = np.zeros((len(start), *matrix.shape))
            for (i, j), _ in np.ndenumerate(matrix):
                entry, here = fact.matrix[i][j], self._value(fact.matrix[i][j], start)
                for k in self.symbols.variables(entry):
                    moved = [*start[:k], start[k] + exact(scales[k]) / _DIVISIONS, *start[k + 1 :]]
                    slopes[k, i, j] = approximate(self._value(entry, moved) - here) * _DIVISIONS
            for value, vector in zip(*(part.T for part in np.linalg.eigh((matrix + matrix.T) / 2))):
                slope = slopes @ vector @ vector
                if (size := np.abs(slope).max()) and (fact.zero or value < _BINDS * size):
                    (equalities if fact.zero else binding).append(slope / size)
        count, rows = len(start), len(binding)
        if not rows:
            return np.zeros(count)
        found = linprog(  # as many of the binding inequalities as can be gain room of 1
            np.r_[np.zeros(count), -np.ones(rows)],
            np.c_[-np.array(binding), np.eye(rows)],
            np.zeros(rows),
            np.c_[np.reshape(equalities, (-1, count)), np.zeros((len(equalities), rows))],
            np.zeros(len(equalities)),
            [(-10 * count, 10 * count)] * count + [(0, 1)] * rows,
        )
        return found.x[:count] if found.success else np.zeros(count)

    def _on_equalities(self, point: list[fmpq]) -> list[fmpq]:
        """Meet the linear equalities exactly, by changing the entries that weigh most in them."""
        polys = [fact.matrix[0][0] for fact in self.facts if fact.zero]
        if polys:
            order = sorted(range(len(point)), key=lambda k: -max(abs(point[k] * p.terms.get((k,), 0)) for p in polys))
            rows = [[*(poly.terms.get((k,), 0) for k in order), self._value(poly, point)] for poly in polys]
            for row in fmpq_mat(rows).rref()[0].tolist():
                if (pivot := next((k for k, value in zip(order, row) if value), None)) is not None:
                    point[pivot] -= row[-1]
        return point
