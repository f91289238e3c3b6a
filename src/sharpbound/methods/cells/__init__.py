"""Functions that are convex on each of a few convex cells: polyhedral events, basket options.

The support is cut along maxima and the boundaries of events. The closed cells cover it, and on each the compact
program's argument applies, so one atom for each cell is exact.
"""

from collections.abc import Iterator

from sharpbound.methods.following import by_plans
from sharpbound.methods.protocol import Method
from sharpbound.programs.plans import Plan
from sharpbound.task.intervals import with_intervals
from sharpbound.task.options import Options
from sharpbound.task.regions import OutsideClass, regions
from sharpbound.task.relaxation import relax
from sharpbound.task.separation import blocks
from sharpbound.task.task import Task

_RELAXED_FROM = 4  # variables; with fewer, the hierarchy is as quick and needs no relaxation


def _takes(task: Task, options: Options) -> bool:
    return not all(block.is_interval for block in blocks(task))


def _plans(task: Task, options: Options) -> Iterator[Plan]:
    """Equalities of convex polynomials are relaxed to limits, as in the compact program."""
    relaxation = relax(task, only_polynomials=True)
    if relaxation is not None and len(task.ranges) < _RELAXED_FROM:
        return
    relaxed = task if relaxation is None else relaxation.task
    try:
        cut = (block if options.max_order else with_intervals(block, task.ranges) for block in blocks(relaxed))
        layout = [(block, regions(relaxed, block, "convex")) for block in cut]
    except OutsideClass:
        return
    straight = all(form.is_affine for _, found in layout for r in found for c in r.constraints for form in c.forms)
    yield Plan(METHOD.name, relaxed, layout, exact=not relaxation, relaxation=relaxation, has_exact_rays=straight)


METHOD: Method = Method("cells", 5, _takes, by_plans(_plans), _plans)
