"""The least of convex pieces, under convex conditions, on a convex support.

Split the distribution into one share for each piece. By Jensen's inequality each share does best as a single atom
at its mean, so the program in masses and first moments is exact. An equality of a convex function is first relaxed
to its upper limit: the bound then still holds, and is sharp if a distribution that reaches it meets the equality.
"""

from collections.abc import Iterator

from sharpbound import limits
from sharpbound.errors import LimitError
from sharpbound.methods.following import by_plans
from sharpbound.methods.protocol import Method
from sharpbound.programs.plans import Plan
from sharpbound.task.options import Options
from sharpbound.task.regions import OutsideClass, regions
from sharpbound.task.relaxation import relax
from sharpbound.task.separation import blocks
from sharpbound.task.task import Task

_INTERVAL_PIECES = 200  # past this, one variable is cheaper as a table of intervals


def _plans(task: Task, options: Options) -> Iterator[Plan]:
    relaxation = relax(task)
    relaxed = task if relaxation is None else relaxation.task
    layout = []
    for block in blocks(relaxed):
        try:
            layout.append(
                (block, regions(relaxed, block, "class", _INTERVAL_PIECES if block.is_interval else limits.PIECES))
            )
        except OutsideClass:
            return
        except LimitError:
            if block.is_interval:
                return
            raise
    yield Plan(METHOD.name, relaxed, layout, exact=relaxation is None, relaxation=relaxation)


METHOD: Method = Method("compact", 1, lambda task, options: True, by_plans(_plans), _plans, is_quick=True)
