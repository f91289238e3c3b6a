"""Decisions, by one dualisation that serves every formulation.

With moments y, the task is  max over x of  min over y of  (c + S'x)'y - cost(x).  Swapping the two and
writing the best x for a given y by its conic dual,

    max over x of {(S y - q)'x : h - G x in K}  =  min over u in K of {h'u : G'u + q = S y},

leaves one minimisation. The decisions are the multipliers of the equations G'u + q = S y.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sharpbound.conic.program import ONE, Builder, Handle, Linear, accumulate, triangle
from sharpbound.programs.perspective import Perspective
from sharpbound.task.task import Task


def choice_program(task: Task) -> tuple[Builder, Perspective, float]:
    """The program that minimises the task's cost over its decisions, and the constant that its cost omits."""
    builder = Builder()
    choice = Perspective(builder, task.choices, mass=ONE)
    choice.confine(task.subject_to)
    accumulate(builder.cost, choice.upper(task.cost))
    return builder, choice, builder.cost.pop(ONE, 0.0)


def chosen(choice: Perspective, values: np.ndarray) -> dict[int, float]:
    """The decisions, from the values of the variables of a `choice_program`."""
    extended = np.append(values, 1.0)
    return {v: float(sum(a * extended[column] for column, a in line.items())) for v, line in choice.first.items()}


@dataclass(frozen=True)
class Dualised:
    choice: Perspective
    equations: Handle


def dualise(builder: Builder, task: Task, slopes: Mapping[int, Linear]) -> Dualised:
    """Add the decisions to a moment program whose objective gains decision * slopes[decision]."""
    inner_builder, choice, _ = choice_program(task)
    inner = inner_builder.finish()
    first = builder.variables(len(inner.b))
    for cone, rows in inner.blocks():
        factors = triangle(cone.side)[2].tolist() if cone.kind == "psd" else [1.0] * cone.width
        for start in range(first + rows.start, first + rows.stop, cone.width) if cone.kind != "zero" else ():
            builder.add(cone.kind, [{start + k: 1 / factor} for k, factor in enumerate(factors)])
    accumulate(builder.cost, dict(enumerate(inner.b.tolist(), first)))
    equations = []
    for column, cost in enumerate(inner.c.tolist()):
        entries = slice(*inner.A.indptr[column : column + 2])
        equations.append(
            {ONE: cost, **dict(zip((inner.A.indices[entries] + first).tolist(), inner.A.data[entries].tolist()))}
        )
    for decision, slope in slopes.items():
        ((column, value),) = choice.first[decision].items()
        accumulate(builder.cost if column == ONE else equations[column], slope, value if column == ONE else -1.0)
    return Dualised(choice, builder.add("zero", equations))
