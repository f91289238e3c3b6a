"""Polynomials in a few variables on a box, where the moment hierarchy has left a gap.

On a box, a polynomial lies between its least and its greatest Bernstein coefficient, and those close in on it as the
box is halved. So the least coefficient of the Lagrangian, over boxes that cover the support, is a bound. The
multipliers are the best so far.
"""

import math

import numpy as np

from sharpbound.algebra.forms import combine
from sharpbound.evidence.bernstein import Cover
from sharpbound.methods.protocol import Job, Method
from sharpbound.programs.attempts import checked
from sharpbound.task.options import Options
from sharpbound.task.regions import Region, regions
from sharpbound.task.separation import Block, blocks
from sharpbound.task.task import Bracket, Marginal, Task

_VARIABLES, _REGIONS = 5, 32
_COEFFICIENTS = 3000  # of one box
_WORK = 3e7  # coefficients over all boxes
_ROUNDS, _ROUNDS_BETWEEN_CHECKS = 300, 10


def _takes(task: Task, options: Options) -> bool:
    is_boxed = all(math.isfinite(high - low) for low, high in task.ranges.values())
    return options.is_automatic and is_boxed and not task.samples and len(task.ranges) <= _VARIABLES


def _improve(job: Job) -> None:
    task, (block,) = job.task, blocks(job.task, whole=True)
    multipliers = np.zeros(len(task.rows)) if job.best.multipliers is None or task.matrices else job.best.multipliers
    multipliers = np.where(task.inequalities, np.maximum(multipliers, 0), multipliers)
    found = regions(task, block, "polynomial")
    constant = [factor * row.form.constant for factor, row in zip(multipliers.tolist(), task.rows)]
    lagrangians = [combine([(1, r.objective), *((float(multipliers[k]), f) for k, f in r.rows.items())]) for r in found]
    if not 0 < len(found) <= _REGIONS or not all(form.is_polynomial for form in lagrangians):
        return
    covers = [Cover(form, constant, region) for form, region in zip(lagrangians, found)]
    if max(cover.size for cover in covers) > _COEFFICIENTS:
        return
    for turn in range(1, _ROUNDS + 1):
        lowest = min(range(len(covers)), key=lambda k: covers[k].least)
        for cover in covers:
            cover.refine(job.best.reached - job.target.width(job.best) / 2 if job.best.witness else math.inf)
        is_spent = sum(cover.work for cover in covers) > _WORK
        if (turn % _ROUNDS_BETWEEN_CHECKS == 0 or is_spent) and math.isfinite(covers[lowest].least):
            if not task.rows:
                _try_an_atom(job, block, found[lowest], covers[lowest].best_centre)
            safe = min(cover.least for cover in covers)
            job.method = METHOD.name if safe > job.best.safe else job.method
            if job.offer(Bracket(safe, multipliers)) or is_spent:
                return


def _try_an_atom(job: Job, block: Block, region: Region, point: np.ndarray) -> None:
    law = (Marginal(block.variables, point[None], np.ones(1), (region,)),)
    job.offer(Bracket(witness=checked(job.task, [block], law)))


METHOD: Method = Method("subdivision", 7, _takes, _improve)
