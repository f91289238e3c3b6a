"""Following a conic program to a bracket: what all methods that are one program share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sharpbound.algebra.forms import ZERO
from sharpbound.methods.protocol import Job
from sharpbound.programs.attempts import Attempt
from sharpbound.programs.escapes import escapes_along_a_line
from sharpbound.programs.plans import Plan
from sharpbound.programs.search import search
from sharpbound.task.options import Options
from sharpbound.task.task import Bracket, Target, Task

_TIGHT = 1e-6  # a solver's value this near the reached end says that the program is exact
_PROGRESS = 1e-8  # of the safe end, after which the search for atoms is worth running again
_TIE, _SAME_REACH = 1e-8, 1e-11  # within which a program without escapes, and its distribution, are as good


def by_plans(plans: Callable[[Task, Options], Iterator[Plan]]) -> Callable[[Job], None]:
    """The `improve` of a method that follows its plans in turn."""

    def improve(job: Job) -> None:
        for plan in plans(job.task, job.options):
            follow(job, plan)

    return improve


def follow(job: Job, plan: Plan) -> float:
    """Improve the job's bracket by one plan. Returns the value that the solver claims, for steering only."""
    job.method, job.is_exhausted, job.is_costly = plan.method, plan.exact, plan.is_costly
    if not all(regions for _, regions in plan.layout):
        job.best = Bracket(verdict="infeasible")
        return math.inf
    try:
        return _follow(job, plan)
    except np.linalg.LinAlgError:  # a solver's numbers overflowed, so this plan has nothing to offer
        return math.inf


def _follow(job: Job, plan: Plan) -> float:
    task, target, is_first = job.task, job.target, job.best.witness is None
    for high_accuracy in (False, True):
        attempt = Attempt(task, plan, job.options, high_accuracy)
        if verdict := attempt.infeasibility():
            job.best = job.best if job.best.witness else verdict
            return math.inf
        found, before = attempt.bracket(target), job.best.safe
        if job.offer(found) or _is_unbounded(job, attempt):
            break
        is_tight = not plan.drops_far_ends and abs(job.best.reached - attempt.value) < _TIGHT
        if not plan.exact and found.safe > -math.inf and not is_tight:
            break
    best = job.best
    if best.verdict:
        return -math.inf
    if plan.is_convex and job.is_closed and best.witness and not best.witness.attained:
        job.best = _without_escapes(attempt, target, best)
    has_news = best.witness is None or best.safe > before + _PROGRESS or (best.safe == -math.inf and is_first)
    if has_news and not (plan.is_convex or plan.drops_far_ends or job.is_closed):
        seeds = [law for solution in attempt.solutions for law in attempt.candidate_laws(solution)]
        for law in search(task, plan.layout, seeds, best.multipliers):
            job.best = job.best.best_with(Bracket(witness=attempt.checked(law)))
            if job.is_closed:
                break
    return attempt.value


def _is_unbounded(job: Job, attempt: Attempt) -> bool:
    """The evidence is a distribution that fits, and a way to make its value fall without limit."""
    task, plan = job.task, attempt.plan
    if job.best.safe > -math.inf or not task.objective.terms or plan.relaxation is not None:
        return False
    if plan.is_convex and not attempt.has_falling_ray():
        return False
    found = job.best.witness or job.solve(replace(task, objective=ZERO), Target(job.options.tol)).witness
    if found and ((plan.is_convex and plan.has_exact_rays) or escapes_along_a_line(task, found.law, job.solve)):
        job.best = Bracket(verdict="unbounded", witness=found)
    return bool(job.best.verdict)


def _without_escapes(attempt: Attempt, target: Target, best: Bracket) -> Bracket:
    restricted = attempt.without_escapes()
    if restricted is None or restricted.value > attempt.value + _TIE:
        return best
    plain = replace(best, witness=restricted.bracket(target).witness)
    return plain if target.met(plain) and plain.reached <= best.reached + _SAME_REACH else best
