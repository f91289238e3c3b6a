"""Solving one conic program, and checking what comes back."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sharpbound.analysis.separation import Block, blocks
from sharpbound.analysis.task import Bracket, Law, Target, Task, Witness
from sharpbound.conic import duality, solvers
from sharpbound.conic.polishing import polished
from sharpbound.conic.program import Program, Solution
from sharpbound.evidence.reached import evaluator, witness
from sharpbound.recovery.extraction import candidates
from sharpbound.recovery.restoration import restore
from sharpbound.solving.options import Options
from sharpbound.solving.plans import Plan


class Attempt:
    """One run of the solver on a plan's program. `task` is the true one, which the plan may have relaxed."""

    def __init__(self, task: Task, plan: Plan, options: Options, careful: bool = False) -> None:
        self.task, self.plan = task, plan
        self.formulation = plan.formulate()
        self.program = self.formulation.program
        self.solution = solvers.solve(self.program, options.solver, options.seconds_left(), careful)

    @functools.cached_property
    def blocks(self) -> list[Block]:
        return [block for block, _ in self.plan.layout] if self.plan.task is self.task else blocks(self.task)

    @functools.cached_property
    def solutions(self) -> list[Solution]:
        return refinements(self.program, self.solution)

    def multipliers(self, z: np.ndarray) -> np.ndarray:
        values = self.formulation.multipliers(z)
        return values if self.plan.signs is None else values * self.plan.signs

    def rough_laws(self, solution: Solution) -> Iterator[Law]:
        return candidates(self.blocks, self.formulation.shares(solution.x), self.plan.is_convex)

    def infeasibility(self) -> Bracket | None:
        """The verdict, if the solver's claim that nothing is feasible stands up."""
        if self.solution.status == "solved":
            return None
        proof = duality.proves_infeasible(self.program, self.solution.z)
        return None if proof is None else Bracket(verdict="infeasible", multipliers=self.multipliers(proof))

    def has_falling_ray(self) -> bool:
        return self.solution.status == "unbounded" and duality.proves_unbounded(self.program, self.solution.x)

    def bracket(self, target: Target) -> Bracket:
        best = Bracket(method=self.plan.method)
        for solution in self.solutions:
            if (z := duality.repaired(self.program, solution.z)) is not None:
                safe = duality.lower_bound(self.program, z, solution.x)
                proof = (self.formulation, z, safe) if self.plan.method == "sos" else None
                best = best.best_with(Bracket(safe, self.multipliers(z), certificate=proof))
            for law in self.rough_laws(solution):
                if target.met(best):
                    break
                best = best.best_with(Bracket(witness=checked(self.task, self.blocks, law), hint=best.hint or law))
            if target.met(best):
                break
        return best


def refinements(program: Program, solution: Solution) -> list[Solution]:
    """The polished solution and then the solver's own; nothing if the solver claims there is none."""
    if (
        solution.status in ("infeasible", "unbounded")
        or max(np.abs(part).max(initial=0) for part in (solution.x, solution.z)) > 1e100
    ):
        return []
    better = polished(program, solution)
    return [solution] if better is solution else [better, solution]


def checked(task: Task, parts: Sequence[Block], law: Law) -> Witness | None:
    """The law, restored and checked."""
    law = restore(task, parts, law)
    found = witness(task, parts, law)
    return found and replace(found, attained=not _is_stand_in(task, law))


def _is_stand_in(task: Task, law: Law) -> bool:
    """Whether an atom stands for mass that escapes, or for a point on an open boundary."""
    for marginal in law:
        low, high = np.array([task.ranges[variable] for variable in marginal.variables]).T
        far = ((marginal.points > 1e4) & np.isinf(high)) | ((marginal.points < -1e4) & np.isinf(low))
        if (far.any(axis=1) & (marginal.weights < 1e-7)).any():
            return True
        at = evaluator(marginal)
        for atom, region in enumerate(marginal.regions):
            for constraint in (*region.constraints, *region.edges):
                if constraint.relation == ">" and at.value(constraint.forms[0])[atom] < 1e-7:
                    return True
    return False
