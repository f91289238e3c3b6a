"""The linear program over a pool of outcomes. Rows may be broken at a price, so that it always has multipliers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sharpbound import clock
from sharpbound.conic import solvers
from sharpbound.conic.program import ONE, Builder
from sharpbound.conic.simplex import Simplex
from sharpbound.evidence.finite import Values
from sharpbound.programs.attempts import refinements
from sharpbound.programs.conditions import add_violations, require_rows, row_multipliers

_DENSE = 40  # rows and groups, up to which our own simplex method is used first
_FEASIBLE = 1e-14  # the violation that our own simplex method counts as none,
_NEARLY_FEASIBLE = 1e-9  # and that the other solvers do
_PENALTY = 1e5  # for the other solvers, times the largest cost
_WEIGHTLESS = 1e-11  # for an interior-point method
_ACCURACY = 1e-10


class Restricted(NamedTuple):
    columns: np.ndarray  # that carry weight, in rising order
    weights: np.ndarray  # in proportion within each group
    multipliers: np.ndarray
    is_feasible: bool


class Master:
    def __init__(self, values: Values) -> None:
        self.values, self.task, self.pool = values, values.task, np.zeros(0, dtype=int)

    def add(self, columns: np.ndarray) -> None:
        self.pool = np.r_[self.pool, columns]

    def solve(self, objective: float) -> Restricted:
        """With `objective` 0, only the violation of the rows is minimised."""
        raise NotImplementedError

    def _restricted(self, weights: np.ndarray, multipliers: np.ndarray, is_feasible: bool) -> Restricted:
        used = np.flatnonzero(weights > 0)
        used = used[np.argsort(self.pool[used])]
        return Restricted(self.pool[used], weights[used], multipliers, is_feasible)

    def _penalty(self, objective: float) -> float:
        return _PENALTY * max(1.0, np.abs(self.values.table[0, self.pool]).max()) if objective else 1.0


def masters(values: Values) -> Iterator[Master]:
    if values.task.matrices:
        yield _Conic(values)
        return
    if len(values.table) + len(values.shares) <= _DENSE:
        yield _Dense(values)
    yield _Highs(values)


class _Dense(Master):
    """All groups share one unit of mass equally, which further rows require. Tiny weights stay accurate."""

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        self.simplex = Simplex(np.r_[self.task.equalities, np.ones(len(values.shares) - 1, dtype=bool)])

    def add(self, columns: np.ndarray) -> None:
        values, count = self.values, len(self.values.shares)
        groups = values.groups[columns]
        table = values.table[:, columns] * (count * values.shares[groups]) + np.r_[0, values.constants][:, None]
        self.simplex.extend(np.vstack([table, count * (np.arange(1, count)[:, None] == groups) - 1.0]))
        if not len(self.pool):
            self.simplex.start_at(int(self.simplex.lengths.argmin()))
        super().add(columns)

    def solve(self, objective: float) -> Restricted:
        simplex = self.simplex
        if objective:
            simplex.optimise_within(2 * simplex.violation + _FEASIBLE / 10, simplex.first_penalty)
        else:
            simplex.optimise(0.0, 1.0)
        chosen, masses = simplex.weights
        weights = np.bincount(chosen, masses, len(self.pool))
        return self._restricted(weights, simplex.multipliers[: len(self.task.rows)], simplex.violation <= _FEASIBLE)


class _Highs(Master):
    def solve(self, objective: float) -> Restricted:
        from scipy.optimize import linprog

        values, equal, height = self.values, self.task.equalities, len(self.task.rows)
        table, count = values.table[:, self.pool], len(self.pool)
        lengths = np.sqrt(np.abs(table[1:]).max(axis=0, initial=1))
        masses = sparse.csc_array((1 / lengths, (values.groups[self.pool], np.arange(count))))
        unit = sparse.eye_array(height)
        matrix = sparse.block_array([[sparse.csc_array(table[1:] / lengths), unit, -unit], [masses, None, None]])
        costs = np.r_[objective * table[0] / lengths, self._penalty(objective) * np.r_[equal, np.ones(height)]]
        options = {
            "primal_feasibility_tolerance": _ACCURACY,
            "dual_feasibility_tolerance": _ACCURACY,
            "presolve": False,
        }
        totals = np.r_[-values.constants, values.shares]
        found = clock.bounded(lambda: linprog(costs, A_eq=matrix, b_eq=totals, method="highs-ds", options=options))
        if found.x is None:
            raise np.linalg.LinAlgError
        violation = found.x[count:] @ (costs[count:] > 0)
        multipliers = -found.eqlin.marginals[:height]
        return self._restricted(found.x[:count] / lengths, multipliers, violation <= _NEARLY_FEASIBLE)


class _Conic(Master):
    def solve(self, objective: float) -> Restricted:
        values, task, count, builder = self.values, self.task, len(self.pool), Builder()
        builder.variables(count)
        builder.cost.update(enumerate((objective * values.table[0, self.pool]).tolist()))
        totals: list[Any] = [
            {ONE: constant, **dict(enumerate(row))}
            for constant, row in zip(values.constants.tolist(), values.table[1:, self.pool].tolist())
        ]
        masses = [{ONE: -share} for share in values.shares.tolist()]
        for column, group in enumerate(values.groups[self.pool].tolist()):
            masses[group][column] = 1.0
        builder.add("zero", masses)
        if not objective:
            add_violations(builder, task, totals, 1.0)
        builder.add("nonnegative", [{column: 1.0} for column in range(builder.width)])
        handles, program = require_rows(builder, task, totals, task.matrices), builder.finish()
        if not (solutions := list(refinements(program, solvers.solve(program)))):
            raise np.linalg.LinAlgError
        x, multipliers = solutions[0].x, row_multipliers(builder, task, handles, solutions[0].z)
        return self._restricted(x[:count] * (x[:count] > _WEIGHTLESS), multipliers, x[count:].sum() <= _NEARLY_FEASIBLE)
