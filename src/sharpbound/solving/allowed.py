"""Making a proposed decision one that the model allows."""

import numpy as np

from sharpbound.algebra.forms import ZERO
from sharpbound.programs.attempts import checked
from sharpbound.task.regions import Region, restricted
from sharpbound.task.separation import Block
from sharpbound.task.task import Marginal, Task

_AT_THE_END = 1e-9  # a proposal this near an end of its range is put on it


def allowed(task: Task, proposal: dict[int, float]) -> dict[int, float] | None:
    """A decision, moved into its ranges and onto the right side of `subject_to`."""
    variables = tuple(task.choices)
    low, high = np.array(list(task.choices.values())).T
    point = np.clip([proposal[variable] for variable in variables], low, high)
    point = np.where(point - low < _AT_THE_END, low, np.where(high - point < _AT_THE_END, high, point))
    region = restricted(Region(ZERO, {}, task.choices), task.subject_to, test=False)
    if region is None or not np.isfinite(point).all():
        return None
    if task.subject_to:
        block = Block(variables, ZERO, {}, task.subject_to, None)
        law = (Marginal(variables, point[None], np.ones(1), (region,)),)
        if (found := checked(Task(ZERO, (), task.subject_to, task.choices), [block], law)) is None:
            return None
        point = found.law[0].points[0]
    return dict(zip(variables, point.tolist()))
