"""A support of finitely many outcomes, however it is written: a linear program in their probabilities.

For any multipliers the least value of the Lagrangian over the outcomes is a bound, and here it is simply looked up.
Each outcome's events are decided in fractions. A large program is solved over a few outcomes at a time, to which
those with the least Lagrangian are added.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sharpbound.algebra.forms import ZERO, Form, Substitution
from sharpbound.methods.finite.generation import Generation
from sharpbound.methods.finite.layout import layout_of
from sharpbound.methods.protocol import Job, Method
from sharpbound.programs.attempts import Attempt
from sharpbound.programs.plans import Plan
from sharpbound.task.options import Options
from sharpbound.task.outcomes import Outcomes, list_outcomes, may_be_finite
from sharpbound.task.separation import blocks
from sharpbound.task.task import Task

_WHOLE_PLAN = 3000  # outcomes, up to which a program with decisions has them all
_ROUNDS = 40


def _takes(task: Task, options: Options) -> bool:
    return options.is_automatic and may_be_finite(task)


def _improve(job: Job) -> None:
    if (listed := list_outcomes(job.task, blocks(job.task))) is not None:
        job.method = METHOD.name
        for bracket in Generation(job.task, listed).brackets():
            if job.offer(bracket):
                break
        job.is_exhausted = sum(len(part.points) for part in listed) > _WHOLE_PLAN


def _plans(task: Task, options: Options) -> Iterator[Plan]:
    if (listed := list_outcomes(task, blocks(task))) is None:
        return
    if sum(len(part.points) for part in listed) <= _WHOLE_PLAN:
        yield Plan(METHOD.name, task, layout_of(task, listed, [np.arange(len(part.points)) for part in listed]))
    elif task.choices:
        yield _partial_plan(task, listed, options)


def _partial_plan(task: Task, listed: list[Outcomes], options: Options) -> Plan:
    """The program over the outcomes that are worst for the decisions that it proposes."""
    used = [np.zeros(0, dtype=int) for _ in listed]
    objectives, plan = [ZERO] * len(listed), None
    for _ in range(_ROUNDS):
        fixed = [replace(part, block=replace(part.block, objective=f)) for part, f in zip(listed, objectives)]
        generation = Generation(replace(task, choices={}), fixed)
        worst = next((found for found in generation.brackets() if found.verdict or found.witness), None)
        wider = [np.union1d(old, new) for old, new in zip(used, generation.support)]
        if plan is not None and sum(map(len, wider)) == sum(map(len, used)):
            break
        used, plan = wider, Plan(METHOD.name, task, layout_of(task, listed, wider), exact=False, is_partial=True)
        attempt = Attempt(task, plan, options)
        if worst is None or worst.verdict or not attempt.solutions:
            break
        decision = attempt.formulation.decision(attempt.solutions[0].z)
        fix = Substitution({variable: Form(None, value) for variable, value in decision.items()})
        objectives = [fix(part.block.objective) for part in listed]
    assert plan is not None
    return plan


METHOD: Method = Method("finite", 4, _takes, _improve, _plans)
