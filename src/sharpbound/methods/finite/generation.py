"""Column generation: the best weights on a pool of outcomes, to which those with the least Lagrangian are added."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.evidence.finite import Values
from sharpbound.methods.finite.masters import Master, Restricted, masters
from sharpbound.programs.attempts import checked
from sharpbound.task.outcomes import Outcomes
from sharpbound.task.task import Bracket, Marginal, Task, Witness

_WHOLE = 2_000_000  # entries, up to which the pool holds every outcome from the start
_FIRST_POOL = 10  # seeded outcomes for each row
_ENTERING = 3  # outcomes for each row, in one round
_ROUNDS = 400
_GAIN = 1e-13  # relative: a smaller reduced cost is rounding
_STRETCHES = (1 + 1e-10, 1 - 1e-10)


class Generation:
    def __init__(self, task: Task, listed: Sequence[Outcomes]) -> None:
        self.task, self.listed = task, listed
        self.blocks = [part.block for part in listed]
        self.values = Values(task, listed)
        self.used = np.zeros(0, dtype=int)

    @property
    def support(self) -> list[np.ndarray]:
        """For each block, the outcomes that the last weights are on."""
        starts = self.values.starts
        return [self.used[(a <= self.used) & (self.used < b)] - a for a, b in zip(starts, starts[1:])]

    def brackets(self) -> Iterator[Bracket]:
        """One for each solver of the restricted program, the most accurate first."""
        if self.values.has_an_empty_group:
            yield Bracket(verdict="infeasible")
            return
        for master in masters(self.values):
            try:
                yield from self._with(master)
            except np.linalg.LinAlgError:
                continue

    def _with(self, master: Master) -> Iterator[Bracket]:
        values = self.values
        height, width = values.table.shape
        seeded = np.random.default_rng(0).integers(width, size=_FIRST_POOL * height)
        master.add(np.arange(width) if height * width <= _WHOLE else np.union1d(values.firsts, seeded))
        for objective in (0.0, 1.0):  # first look for any distribution at all
            for _ in range(_ROUNDS):
                clock.check()
                found = master.solve(objective)
                self.used = found.columns
                if not objective and found.is_feasible:
                    break
                safe, multipliers, lagrangian = values.safe_bound(found.multipliers, objective)
                if not objective and safe > tolerances.CONFLICT:
                    yield Bracket(verdict="infeasible", multipliers=multipliers)
                    return
                if objective and clock.seconds_left() < np.inf:
                    yield Bracket(safe, multipliers, self._witness(found))
                if not len(entering := self._entering(master.pool, lagrangian)):
                    break
                master.add(entering)
        yield Bracket(safe, multipliers, self._witness(found))
        for stretch in _STRETCHES:  # lifts the Lagrangian clear of its rounding where the objective is large
            yield Bracket(*values.safe_bound(multipliers * stretch, 1.0)[:2])

    def _entering(self, pool: np.ndarray, lagrangian: np.ndarray) -> np.ndarray:
        groups, level = self.values.groups, np.full(len(self.values.shares), np.inf)
        np.minimum.at(level, groups[pool], lagrangian[pool])
        gains = level[groups] - lagrangian
        better = np.flatnonzero(gains > _GAIN * np.abs(level).max())
        count = _ENTERING * len(self.values.table) + len(level)
        return better if len(better) <= count else better[np.argpartition(-gains[better], count)[:count]]

    def _witness(self, found: Restricted) -> Witness | None:
        values, law = self.values, []
        groups = values.groups[found.columns]
        masses = np.bincount(groups, found.weights, len(values.shares))
        if not (masses > 0).all():
            return None
        weights = found.weights * (values.shares / masses)[groups]
        for part, first, last in zip(self.listed, values.starts, values.starts[1:]):
            own = (first <= found.columns) & (found.columns < last)
            chosen = found.columns[own] - first
            law.append(Marginal(part.block.variables, part.points[chosen], weights[own], part.regions(chosen)))
        if (witness := checked(self.task, self.blocks, tuple(law))) is None:
            return None
        restored = np.concatenate([marginal.weights for marginal in witness.law])
        return replace(witness, value=float(values.table[0, found.columns] @ restored))
