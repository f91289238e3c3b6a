"""The safe end on a finite support: the least value of the Lagrangian, outcome by outcome."""

from collections.abc import Sequence

import numpy as np

from sharpbound import tolerances
from sharpbound.conic.program import check_memory, from_matrices, side_of, to_matrices, triangle
from sharpbound.task.outcomes import Outcomes
from sharpbound.task.task import Task

_CHUNK = 2**15  # outcomes that are evaluated at once


class Values:
    """The objective and the rows at every outcome, with the blocks' outcomes one after another.

    Outcomes fall into groups, one for each block and observation, and a group has the mass `shares[group]`.
    """

    def __init__(self, task: Task, listed: Sequence[Outcomes]) -> None:
        self.task, self.constants = task, np.array([row.form.constant for row in task.rows], dtype=float)
        self.starts = np.cumsum([0, *(len(part.points) for part in listed)])
        check_memory(8.0 * self.starts[-1] * (1 + len(task.rows)))
        self.table = np.zeros((1 + len(task.rows), self.starts[-1]))
        self.terms = np.zeros(self.starts[-1])  # of the objective
        for part, first in zip(listed, self.starts):
            objective = part.block.objective
            for start in range(0, len(part.points), _CHUNK):
                at = part.at(slice(start, start + _CHUNK))
                columns = slice(first + start, first + start + at.count)
                self.terms[columns] = at.size(objective)
                for index, form in ((-1, objective), *part.block.rows.items()):
                    self.table[1 + index, columns] = at.value(form)
        strata = [part.block.strata for part in listed]
        self.shares = np.repeat(1 / np.array(strata), strata)
        self.groups = np.concatenate([part.owners + first for part, first in zip(listed, np.cumsum([0, *strata]))])
        self._listed = listed
        self.firsts = np.searchsorted(self.groups, np.arange(len(self.shares)))

    @property
    def has_an_empty_group(self) -> bool:
        return len(np.unique(self.groups)) < len(self.shares)

    def lagrangian(self, multipliers: np.ndarray, objective: float) -> np.ndarray:
        return np.r_[objective, multipliers] @ self.table

    def safe_bound(self, multipliers: np.ndarray, objective: float) -> tuple[float, np.ndarray, np.ndarray]:
        """A bound, the multipliers that give it, and their Lagrangian without its constant."""
        multipliers = self._in_their_cones(multipliers)
        values = self.lagrangian(multipliers, objective)
        least = np.minimum.reduceat(values - self._rounding(multipliers, objective), self.firsts)
        rounding = 4 * tolerances.ROUNDING * (np.abs(multipliers) @ np.abs(self.constants))
        return float(self.shares @ least + multipliers @ self.constants - rounding), multipliers, values

    def _rounding(self, multipliers: np.ndarray, objective: float) -> np.ndarray:
        """A bound on the error of the Lagrangian at each outcome."""
        sizes = objective * self.terms
        for part, first, last in zip(self._listed, self.starts, self.starts[1:]):
            for start in range(first, last, _CHUNK):
                columns = slice(start, min(start + _CHUNK, last))
                sizes[columns] += np.abs(multipliers) @ np.abs(self.table[1:, columns])
            compound = {k: form for k, form in part.block.rows.items() if len(form.terms) > 1 and multipliers[k]}
            at = part.at(slice(None))
            for index, form in compound.items():
                sizes[first:last] += abs(multipliers[index]) * at.size(form)
        return 4 * tolerances.ROUNDING * sizes

    def _in_their_cones(self, multipliers: np.ndarray) -> np.ndarray:
        multipliers = np.where(self.task.inequalities, np.maximum(multipliers, 0), multipliers)
        for rows in self.task.matrices:
            factors = -triangle(side_of(rows))[2]
            spectrum, vectors = np.linalg.eigh(to_matrices(multipliers[rows] / factors, side_of(rows))[0])
            multipliers[rows] = from_matrices(vectors * np.maximum(spectrum, 0) @ vectors.T) * factors
        return multipliers
