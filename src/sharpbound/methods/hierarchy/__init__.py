"""Any piecewise polynomial data on a semialgebraic support, by moment relaxations of rising order.

The moments of every distribution that fits are feasible in each relaxation, so its value is on the safe side. The
other end comes from atoms that are extracted or searched for. On intervals the first order is exact.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from sharpbound.conic.program import Builder
from sharpbound.errors import LimitError, ModelError
from sharpbound.methods.following import follow
from sharpbound.methods.protocol import Job, Method
from sharpbound.programs.assembly import Writer
from sharpbound.programs.moments import Moments, degree_of
from sharpbound.programs.plans import Plan
from sharpbound.task.intervals import interval_regions, with_intervals
from sharpbound.task.options import Options
from sharpbound.task.regions import Region, regions
from sharpbound.task.separation import Block, blocks
from sharpbound.task.task import Task

_EFFORT = 2e6  # the sum over the matrices of their squared number of entries
_EXTRA_ORDERS = 4
_FAR = 20  # scaled: an end beyond this costs accuracy, and seldom binds
_ACCURACY = 1e-7  # a gap this small is the solver's, which no higher order mends


def _plans(task: Task, options: Options) -> Iterator[Plan]:
    layout = [(block, _regions(task, block, options)) for block in blocks(task)]
    lowest = {
        variable: max(map(degree_of, found), default=1) for block, found in layout for variable in block.variables
    }
    curved = [(block, found) for block, found in layout if not block.is_interval]
    alone = {block.variables[0] for block, _ in layout if block.is_interval}
    first = max([math.ceil(lowest[block.variables[0]] / 2) for block, _ in curved], default=0)
    if options.max_order is not None and options.max_order < first:
        raise ModelError(f"max_order is {options.max_order}, but the model's own degree needs order {first}")
    is_linear = not curved and all(form.degree <= 1 for _, found in layout for r in found for form in r.rows.values())
    plan = Plan(METHOD.name if curved else "univariate", task, layout, is_convex=False, has_exact_rays=is_linear)
    for order in itertools.count(first):
        effort = sum(_effort(region, order) for _, found in curved for region in found)
        within = effort <= _EFFORT and order <= first + _EXTRA_ORDERS
        if order > first and not (curved and (within if options.max_order is None else order <= options.max_order)):
            return
        degrees = {variable: degree if variable in alone else 2 * order for variable, degree in lowest.items()}
        ends = (abs(end) for block, _ in curved for variable in block.variables for end in task.ranges[variable])
        if order == first and any(_FAR < end < math.inf for end in ends):
            yield replace(plan, writer=_moment_writer(degrees, _FAR), exact=False, drops_far_ends=True)
        yield replace(plan, writer=_moment_writer(degrees), exact=not curved, order=order)


def _regions(task: Task, block: Block, options: Options) -> list[Region]:
    if block.is_interval:
        return interval_regions(task, block)
    return regions(task, block if options.max_order else with_intervals(block, task.ranges), "polynomial")


def _improve(job: Job) -> None:
    last = None
    try:
        for plan in _plans(job.task, job.options):
            claimed, last = follow(job, plan), plan
            lacks_accuracy = min(abs(job.best.reached - claimed) * 10, job.best.gap) < _ACCURACY
            if job.is_closed or plan.exact or (lacks_accuracy and not plan.drops_far_ends):
                return
    except LimitError:
        if last is None:
            raise
    assert last is not None
    note = f"the moment hierarchy stopped at order {last.order}; a larger max_order or finite ranges may close the gap"
    job.best = replace(job.best, note=note)


def _effort(region: Region, order: int) -> float:
    free = [ends for ends in region.box.values() if ends[0] < ends[1]]
    weights = len(region.constraints) + sum(math.isfinite(end) for ends in free for end in ends)
    entries = [math.comb(len(free) + half, half) ** 2 / 2 for half in (order, order - 1)]
    return entries[0] ** 2 + min(weights * (weights + 1) / 2, 140) * entries[1] ** 2


def _moment_writer(degrees: dict[int, int], farthest: float = math.inf) -> Writer:
    def writer(builder: Builder, region: Region) -> Moments:
        box = {
            variable: (-math.inf if low < -farthest < high else low, math.inf if low < farthest < high else high)
            for variable, (low, high) in region.box.items()
        }
        return Moments(builder, box, degrees[next(iter(box))])

    return writer


METHOD: Method = Method("hierarchy", 6, lambda task, options: True, _improve, _plans)
