"""The methods in the order in which they are tried, from the cheapest exact one on."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sharpbound import clock, progress, tolerances
from sharpbound.algebra.forms import ZERO
from sharpbound.algebra.numeric import extent
from sharpbound.evidence.reached import witness
from sharpbound.methods import (
    cells,
    compact,
    covariance,
    dense,
    finite,
    hierarchy,
    line,
    products,
    projection,
    smooth,
    subdivision,
    transport,
)
from sharpbound.methods.protocol import Guess, Job, Method, Proposal
from sharpbound.methods.rows import Answers
from sharpbound.model.specification import Model
from sharpbound.programs.attempts import Attempt
from sharpbound.programs.plans import Plan
from sharpbound.task.joining import join, marginal_of
from sharpbound.task.options import Options
from sharpbound.task.separation import blocks
from sharpbound.task.task import Bracket, Target, Task, Witness

METHODS = [
    module.METHOD
    for module in (
        products,
        projection,
        finite,
        line,
        dense,
        transport,
        covariance,
        smooth,
        compact,
        cells,
        hierarchy,
        subdivision,
    )
]


def most_general(names: Iterable[str]) -> str:
    """The method that a model is named after, when its parts took several."""
    ranks = {method.name: method.generality for method in METHODS}
    return max(names, key=lambda name: ranks.get(name, 0))


def batch(model: Model, columns: Mapping[str, np.ndarray], tol: float) -> Answers | None:
    """The rows that the first method which takes them all at once can close. No row is solved on its own."""
    takers = (method.batch for method in METHODS if method.batch and method.batch.takes(model, columns))
    return next((batching.solve(model, columns, tol, 1.0) for batching in takers), None)


def _takers(task: Task, options: Options) -> Iterator[Method]:
    return (method for method in METHODS if method.name not in options.excluded and method.takes(task, options))


def plans(task: Task, options: Options, only_quick: bool = False) -> Iterator[Plan]:
    """The programs for a task, in order. Nothing follows an exact one."""
    for method in _takers(task, options):
        for plan in method.plans(task, options) if method.is_quick or not only_quick else ():
            yield plan
            if plan.exact:
                return


def proposals(task: Task, options: Options) -> Iterator[tuple[str, Proposal]]:
    """The decisions that methods find by the task's structure, each with the method's name."""
    for method in _takers(task, options):
        if method.propose and (found := method.propose(task)):
            yield method.name, found


def climb(job: Job) -> Bracket:
    """Give each method that takes the task its turn, until the bracket closes or the time is up."""
    task, options = job.task, job.options
    job.guesses = _guesses(job)
    job.solve = progress.silenced(job.solve)  # the brackets of other tasks say nothing of this one
    for method in _takers(task, options):
        job.stage = f"Method {method.name}"
        progress.report(job.stage, job.best.safe, job.best.reached)
        try:
            with np.errstate(all="ignore"):
                clock.check()
                before = job.best
                method.improve(job)
                job.method = job.method or (method.name if job.best is not before else "")
        except clock.TimeUp:  # a later method may need less
            job.best, job.is_exhausted = (
                replace(job.best, note="the time limit is too short for the next program"),
                False,
            )
        if job.is_closed or job.is_exhausted:
            break
    if not job.is_closed and job.best.witness is None and task.objective.terms:
        with contextlib.suppress(clock.TimeUp):
            job.offer(Bracket(witness=_any_distribution(job)))
    if not job.is_closed and math.isfinite(least := extent(task.objective, task.ranges)[0]):  # no outcome is lower
        plain = Bracket(least - tolerances.TIE * (abs(least) + 1), np.zeros(len(task.rows)))
        job.best = job.best.best_with(plain)
    named = job.method if options.picks_method else options.method
    return replace(job.best, method=named, is_costly=job.is_costly, note="" if job.is_closed else job.best.note)


def _any_distribution(job: Job) -> Witness | None:
    """One that fits, whatever its value."""
    task = job.task
    found = job.solve(replace(task, objective=ZERO), Target(job.options.tol)).witness
    if found is None or task.samples:
        return None
    joint, parts = join(found.law), blocks(task)
    return witness(task, parts, tuple(marginal_of(joint, block.variables) for block in parts))


def _guesses(job: Job) -> Iterator[Guess]:
    """After the start, what the first program suggests, if it is quick or the user asked for it."""
    if job.start:
        yield job.start
    task, options = job.task, job.options
    plan = next(plans(task, options, only_quick=options.is_default), None)
    if plan is None or not all(regions for _, regions in plan.layout):
        return
    attempt = Attempt(task, plan, options)
    job.method = plan.method if plan.exact else job.method
    if plan.certify:
        job.best = replace(job.best, certificate=attempt.bracket(job.target).certificate)
    if attempt.solution.status in ("solved", "unknown"):
        multipliers = attempt.multipliers(attempt.solution.z)
        yield from (Guess(law, multipliers, plan.method) for law in attempt.candidate_laws(attempt.solution))
