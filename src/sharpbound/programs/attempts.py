"""Solving one conic program, and checking what comes back."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.conic import duality, jordan, reduction, solvers
from sharpbound.conic.polishing import polished
from sharpbound.conic.program import Program, Solution
from sharpbound.evidence.reached import evaluator, witness
from sharpbound.programs.extraction import candidates
from sharpbound.programs.plans import Plan
from sharpbound.programs.restoration import restore
from sharpbound.programs.search import weigh
from sharpbound.programs.spreading import level_points, spread
from sharpbound.task.options import Options
from sharpbound.task.separation import Block, blocks
from sharpbound.task.task import Bracket, Law, Target, Task, Witness

_SOLVER_GAP = 1e-6  # relative, and absolute: a checked bound further below the solver's value has lost its certificate
_SOLVER_FLOOR = 1e-8  # below this a solver's value or moment is noise
_INWARD = 1e-9  # by which multipliers are kept inside their cones, as a last resort
_OVERFLOW = 1e100


class Attempt:
    """One run of the solver on a plan's program. `task` is the true one, which the plan may have relaxed."""

    def __init__(self, task: Task, plan: Plan, options: Options, high_accuracy: bool = False) -> None:
        self.task, self.plan, self.options = task, plan, options
        self.formulation = plan.formulate()
        self.program = self.formulation.program
        self.solution = solvers.solve(self.program, options.solver, high_accuracy)

    @functools.cached_property
    def blocks(self) -> list[Block]:
        return [block for block, _ in self.plan.layout] if self.plan.task is self.task else blocks(self.task)

    @functools.cached_property
    def solutions(self) -> list[Solution]:
        return list(refinements(self.program, self.solution))

    def multipliers(self, z: np.ndarray) -> np.ndarray:
        values = self.formulation.multipliers(z)
        return values if self.plan.relaxation is None else self.plan.relaxation.multipliers(values)

    def candidate_laws(self, solution: Solution) -> Iterator[Law]:
        laws = candidates(self.blocks, self.formulation.shares(solution.x), self.plan.is_convex)
        for law in laws:
            yield law if self.plan.relaxation is None else spread(self.task, law)
            if self.plan.relaxation is not None and not self.task.is_univariate and not self.task.samples:
                yield from self._spread_by_weights(law, self.multipliers(solution.z))

    def _spread_by_weights(self, law: Law, multipliers: np.ndarray) -> Iterator[Law]:
        rows = {region: dict(block.rows) for block, own in zip(self.blocks, law) for region in own.regions}
        true = {region: replace(region, rows=own) for region, own in rows.items()}
        if all(form.is_polynomial for own in rows.values() for form in own.values()):
            marginals = [replace(own, regions=tuple(map(true.__getitem__, own.regions))) for own in law]
            pools = [level_points(self.task, *parts, multipliers) for parts in zip(self.blocks, marginals)]
            if found := weigh(self.task, self.blocks, pools)[0]:
                yield found

    def infeasibility(self) -> Bracket | None:
        """The verdict, if the solver's claim that nothing is feasible stands up."""
        if self.solution.status == "solved":
            return None
        proof = duality.proves_infeasible(self.program, self.solution.z)
        return None if proof is None else Bracket(verdict="infeasible", multipliers=self.multipliers(proof))

    def has_falling_ray(self) -> bool:
        return self.solution.status == "unbounded" and duality.proves_unbounded(self.program, self.solution.x)

    def bracket(self, target: Target) -> Bracket:
        """What stands up of the solver's answer; when the time runs out, what has been checked by then."""
        best = Bracket()
        with contextlib.suppress(clock.TimeUp):
            for solution in self.solutions:
                if (z := duality.repaired(self.program, solution.z)) is not None:
                    best = best.best_with(self._safe(duality.lower_bound(self.program, z, solution.x), z))
                for law in self.candidate_laws(solution):
                    if target.met(best):
                        break
                    best = best.best_with(Bracket(witness=self.checked(law), hint=best.hint or law))
                if target.met(best):
                    break
            best = best if target.met(best) else self._reduced_bound(best)
        if (
            self.plan.certify
            and self.solutions
            and not best.safe >= self.value - _SOLVER_GAP * abs(self.value) - _SOLVER_FLOOR
        ):
            z = jordan.spectral(self.program, self.solutions[0].z, lambda values: np.maximum(values, 0))
            best = replace(best, certificate=self._safe(float(-self.program.b @ z), z).certificate)  # with its residual
        return best

    def checked(self, law: Law) -> Witness | None:
        """The law, restored, checked and charged for what rounding may have gained it."""
        found = checked(self.task, self.blocks, law)
        return found and replace(found, surcharge=max(found.surcharge, self._surcharge))

    @functools.cached_property
    def _surcharge(self) -> float:
        """Multipliers blow up where a curved support has no interior. There a point that passes to rounding
        may lie the square root of that outside."""
        curved = any(c.relation == "psd" or c.forms[0].degree > 1 for c in self.task.support)
        return (
            tolerances.NO_INTERIOR
            if curved and np.abs(self.solution.z).max() > tolerances.BLOWN_UP * max(1.0, abs(self.value))
            else 0.0
        )

    def _reduced_bound(self, known: Bracket) -> Bracket:
        """The safe end from the program without the rows that can have no multiplier.

        If there is still none, the multipliers are kept a little inside their cones, where repair has room.
        """
        if self.solution.status == "infeasible":
            return known
        idle = reduction.idle_rows(self.program)
        program = reduction.without(self.program, idle)
        inside = jordan.spectral(program, 0 * program.b, np.ones_like)
        for margin in (0.0, _INWARD) if idle.any() else (_INWARD,):
            if margin and (known.safe > -math.inf or not self.solutions):
                break
            shifted = replace(program, c=program.c + margin * (program.A.T @ inside))
            for solution in refinements(shifted, solvers.solve(shifted, self.options.solver)):
                if (found := duality.repaired(program, solution.z + margin * inside)) is not None:
                    z = np.zeros(len(idle))
                    z[~idle] = found
                    known = known.best_with(self._safe(duality.lower_bound(program, found, solution.x), z))
        return known

    def _safe(self, value: float, z: np.ndarray) -> Bracket:
        proof = self.plan.certify and functools.partial(self.plan.certify, self.formulation, z, value)
        return Bracket(value, self.multipliers(z), certificate=proof)

    def without_escapes(self) -> "Attempt | None":
        """Where regions without mass carry moments, that may only be a tie: the same plan without them."""
        if not self.plan.is_convex or not self.solutions:
            return None
        shares = self.formulation.shares(self.solutions[0].x)
        if not any(not s.has_mass and np.abs(s.first).max() > _SOLVER_FLOOR for own in shares for s in own):
            return None
        layout = [(b, [s.region for s in own if s.has_mass]) for (b, _), own in zip(self.plan.layout, shares)]
        return Attempt(self.task, replace(self.plan, layout=layout), self.options)

    @property
    def value(self) -> float:
        """The solver's own claim, for steering only."""
        return float(self.program.c @ self.solutions[0].x) if self.solutions else math.inf


def refinements(program: Program, solution: Solution, polish_first: bool = True) -> Iterator[Solution]:
    """The polished solution and the solver's own; nothing if the solver claims there is none."""
    largest = max(np.abs(part).max(initial=0) for part in (solution.x, solution.z))
    if solution.status in ("infeasible", "unbounded") or largest > _OVERFLOW:
        return
    if not polish_first:
        yield solution
    better = solution
    with contextlib.suppress(clock.TimeUp), clock.limit(clock.seconds_left() / 3):
        better = polished(program, solution)
    if better is not solution:
        yield better
    if polish_first:
        yield solution


def checked(task: Task, parts: Sequence[Block], law: Law) -> Witness | None:
    """The law, restored and checked."""
    law = restore(task, parts, law)
    found = witness(task, parts, law)
    return found and replace(found, attained=not _has_limit_atoms(task, law))


def _has_limit_atoms(task: Task, law: Law) -> bool:
    """Whether an atom stands for mass that escapes, or for a point on an open boundary."""
    for marginal in law:
        low, high = np.array([task.ranges[variable] for variable in marginal.variables]).T
        far = ((marginal.points > tolerances.ESCAPED) & np.isinf(high)) | (
            (marginal.points < -tolerances.ESCAPED) & np.isinf(low)
        )
        for atom in np.flatnonzero(far.any(axis=1) & (marginal.weights < tolerances.FAINT)).tolist():
            region = marginal.regions[atom]
            forms = [region.objective, *(c.forms[0] for c in (*region.constraints, *region.edges))]
            kink = max([abs(form.constant) / form.magnitude for form in forms if form.terms], default=0)
            if np.abs(marginal.points[atom]).max() > 100 * kink:
                return True
        at = evaluator(marginal)
        for atom, region in enumerate(marginal.regions):
            for constraint in (*region.constraints, *region.edges):
                if constraint.relation == ">" and at.value(constraint.forms[0])[atom] < tolerances.FAINT:
                    return True
    return False
