"""Closing the bracket for one variable."""

import math
from dataclasses import replace

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.evidence.line import reached
from sharpbound.evidence.tails import tails_must_fall
from sharpbound.methods.line.exchange import Exchange, usable_ends
from sharpbound.methods.line.multipliers import safe_bound
from sharpbound.methods.line.newton import polish
from sharpbound.task.intervals import table_of
from sharpbound.task.table import Atoms, Table
from sharpbound.task.task import Bracket, Marginal, Target, Task, Witness

_INSET = 1e-11  # how far an atom stays from an open end
_MANY_ROWS = 40
_NO_CAP = 1e60
_MET = 1e-14  # a violation that counts as none
_NEARLY_MET = 1e-6  # a violation past this calls for a wider part of the support
_FAR_WITHIN = 1e-4  # of the width aimed at: no further round is worth it
_WELL_INSIDE = 1e-4  # an inset at which an atom no longer stands for an open end


class Univariate:
    def __init__(self, task: Task, target: Target) -> None:
        self.task, self.target = task, target
        self.table: Table = table_of(task)

    def from_guess(self, guess: Marginal, multipliers: np.ndarray) -> Bracket:
        """The bracket that Newton's method reaches from a solver's atoms and multipliers."""
        if not len(self.table.intervals) or not len(guess.weights):
            return Bracket()
        points, ends = guess.points[:, 0], usable_ends(self.table, _NO_CAP, _INSET)
        cells = self.table.cell_of(points)
        bracket = self._polished(ends, Atoms(cells, np.clip(points, *ends[cells].T), guess.weights), multipliers)
        return bracket if bracket.witness is None or bracket.witness.attained else replace(bracket, witness=None)

    def solve(self) -> Bracket:
        if self.task.inequalities.sum() > _MANY_ROWS and (found := self._with_rows_on_demand()) is not None:
            return found
        return self._with_all_rows()

    def _with_rows_on_demand(self) -> Bracket | None:
        """Of a long chain of limits few bind. Solve without them, and add those that the answer breaks."""
        task, used = self.task, self.task.equalities.copy()
        while True:
            found = Univariate(task.with_rows(np.flatnonzero(used).tolist()), self.target)._with_all_rows()
            multipliers = np.zeros(len(used))
            multipliers[used] = 0 if found.multipliers is None else found.multipliers
            if found.witness is None or clock.seconds_left() < 0:
                return None if found.verdict == "unbounded" else replace(found, multipliers=multipliers, witness=None)
            points, weights = found.witness.law[0].points[:, 0], found.witness.law[0].weights
            atoms = Atoms(self.table.cell_of(points), points, weights)
            excess = np.nan_to_num((weights @ self.table.values(atoms.cells, points))[1:]) * ~used
            if excess.max() <= _MET:
                whole = self._witness(atoms, found.witness.attained)
                in_doubt = not whole or (found.verdict and not tails_must_fall(task, self.table))
                return None if in_doubt else replace(found, multipliers=multipliers, witness=whole)
            peaks = (excess >= np.roll(excess, 1)) & (excess >= np.roll(excess, -1)) & (excess > _MET)
            used[np.argsort(-excess * peaks)[: min(peaks.sum(), 8 + used.sum() // 4)]] = True

    def _with_all_rows(self) -> Bracket:
        """The exchange method, on ever wider parts of an unbounded support."""
        task, table = self.task, self.table
        if not len(table.intervals):
            return Bracket(verdict="infeasible")
        farthest = 10.0 ** (250 / max(table.polynomials.shape[2] - 1, 4))
        finite = np.abs(table.intervals[np.isfinite(table.intervals)]).max(initial=0)
        widest = min(np.abs(table.intervals).max(), farthest)
        caps = sorted({min(cap, widest) for cap in (*(table.reach * k for k in (40, 1e3, 1e6, 1e9, 1e12)), finite)})
        caps = [cap for cap in caps if cap >= min(40 * table.reach, widest)]
        exchange, best = Exchange(task, table, usable_ends(table, caps[0], _INSET)), Bracket()
        for cap in caps:
            if cap > caps[0]:
                exchange.widen(usable_ends(table, cap, _INSET))
            try:
                best = self._exchange(exchange, best, last=cap == caps[-1])
            except np.linalg.LinAlgError:
                exchange = Exchange(task, table, exchange.ends)
            if best.safe == -math.inf and best.reached < -tolerances.PLUNGED and tails_must_fall(task, table):
                return Bracket(verdict="unbounded", witness=best.witness)
            if self.target.met(best) or clock.seconds_left() < 0:
                break
        if best.witness and not best.witness.attained:
            best = self._confirmed(best, cap)
        if best.witness and not best.witness.attained and self.target.met(best):
            best = self._prefer_attained(best)
        return best if self.target.met(best) else best.best_with(Bracket(*safe_bound(table, 0.0 * task.equalities)))

    def _confirmed(self, best: Bracket, cap: float) -> Bracket:
        """An atom just inside an open end may fit only to rounding. Then the value is lost farther inside."""
        assert best.witness is not None
        points = best.witness.law[0].points
        if not (np.abs(points - self.table.intervals[self.table.is_open]) < 10 * _INSET * (1 + np.abs(points))).any():
            return best
        for inset in (1e-4, 1e-5, 1e-6):
            plain = self._within(cap, inset, rounds=12)
            if plain and plain.value <= best.witness.value + 0.02:
                return best
        return replace(best, witness=plain)

    def _within(self, cap: float, inset: float, rounds: int) -> Witness | None:
        try:
            exchange = Exchange(self.task, self.table, usable_ends(self.table, cap, inset))
            return self._exchange(exchange, Bracket(), rounds).witness
        except np.linalg.LinAlgError:
            return None

    def _prefer_attained(self, best: Bracket) -> Bracket:
        """Atoms at an open end or far out may be a tie with a distribution that needs neither."""
        plain = self._within(30 * self.table.reach, _WELL_INSIDE, rounds=4)
        if (
            plain
            and plain.reach(best.multipliers)
            <= best.reached + tolerances.AS_GOOD * abs(best.reached + self.target.offset) + tolerances.ROUNDING
        ):
            return replace(best, witness=replace(plain, attained=True))
        return best

    def _exchange(self, exchange: Exchange, best: Bracket, rounds: int = 60, last: bool = True) -> Bracket:
        for turn in range(rounds):  # first look for any distribution at all
            pivots = exchange.optimise(0.0, 1.0)
            if exchange.violation <= _MET or clock.seconds_left() < 0:
                break
            margin, multipliers = safe_bound(self.table, exchange.multipliers, objective=0.0)
            if margin > tolerances.CONFLICT and best.witness is None:
                return Bracket(verdict="infeasible", multipliers=multipliers)
            if not pivots and turn:
                break
            exchange.refine(0.0)
        if exchange.violation > _NEARLY_MET and not last:
            return best
        penalty, idle = exchange.first_penalty, 0
        unavoidable = 2 * exchange.violation + tolerances.ROUNDING
        for turn in range(rounds):
            pivots, penalty = exchange.optimise_within(unavoidable, penalty)
            atoms, multipliers = exchange.atoms, exchange.multipliers
            polished = self._polished(exchange.ends, atoms, multipliers)
            best = polished.best_with(best)
            if self.target.met(polished):
                break
            best = best.best_with(self._checked(exchange.ends, atoms, multipliers))
            idle = 0 if pivots else idle + 1
            needs_width = not last and turn > 0 and polished.witness is not None and self._at_cap(exchange)
            if (
                needs_width
                or idle >= 2
                or best.gap <= _FAR_WITHIN * self.target.width(best)
                or clock.seconds_left() < 0
            ):
                break
            exchange.refine(1.0)
        return best

    def _at_cap(self, exchange: Exchange) -> bool:
        """Whether an atom presses against an end that only stands in for a farther one."""
        outer = exchange.ends[[0, -1], [0, 1]]
        return bool(
            np.isin(exchange.atoms.points, outer[np.abs(outer - self.table.intervals[[0, -1], [0, 1]]) > 1]).any()
        )

    def _polished(self, ends: np.ndarray, atoms: Atoms, multipliers: np.ndarray) -> Bracket:
        better = polish(self.task, self.table, ends, atoms, multipliers) if len(atoms.cells) else None
        return Bracket() if better is None else self._checked(ends, *better)

    def _checked(self, ends: np.ndarray, atoms: Atoms, multipliers: np.ndarray) -> Bracket:
        limit_atoms = (ends != self.table.intervals)[atoms.cells] & (ends[atoms.cells] == atoms.points[:, None])
        escaping = (np.abs(atoms.points) > 500 * self.table.reach) & np.isinf(self.table.intervals[atoms.cells]).any(
            axis=1
        )
        found = self._witness(atoms, attained=not (limit_atoms.any() or escaping.any()))
        # Its own multipliers know best what the distribution gained, even if others give the safe end.
        found = found and replace(found, surcharge=found.reach(multipliers) - found.value)
        return Bracket(*safe_bound(self.table, multipliers), found)

    def _witness(self, atoms: Atoms, attained: bool) -> Witness | None:
        """The distribution with its value, if it fits the task."""
        table, (cells, points, weights) = self.table, atoms
        if not abs(weights.sum() - 1) <= tolerances.MASS:
            return None
        weights = weights / weights.sum()
        found = reached(table, Atoms(cells[:, None], points[:, None], weights[:, None]), np.zeros((0, 1)))
        if not found.fits[0]:
            return None
        order = np.argsort(points)
        law = Marginal(tuple(self.task.ranges), _off_the_jumps(table, atoms)[order, None], weights[order])
        return Witness((law,), float(found.value[0]), found.violations[:, 0], attained)


def _off_the_jumps(table: Table, atoms: Atoms) -> np.ndarray:
    """Atoms at a jump, moved just far enough into their cells that rounding cannot take them out."""
    ends, jumps = table.intervals[atoms.cells], table.jumps[atoms.cells]
    if not jumps.any():
        return atoms.points
    margin = 2 * tolerances.TIE * (1 + np.abs(atoms.points)) + 2 * table.ulp
    margin = np.minimum(margin, (ends[:, 1] - ends[:, 0]) / 2)
    return np.clip(atoms.points, ends[:, 0] + margin * jumps[:, 0], ends[:, 1] - margin * jumps[:, 1])
