"""Which programs to try for a task, from the cheapest exact one on."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from sharpbound import limits
from sharpbound.analysis.intervals import interval_regions
from sharpbound.analysis.regions import OutsideClass, Region, regions
from sharpbound.analysis.relaxation import Relaxation, relax
from sharpbound.analysis.separation import Block, blocks
from sharpbound.analysis.task import Task
from sharpbound.conic.program import Builder
from sharpbound.errors import LimitError, ModelError
from sharpbound.formulations.assembly import Formulation, Layout, Writer, compact_writer, formulate
from sharpbound.formulations.hierarchy import Moments, degree_of
from sharpbound.formulations.sos import DenseMoments
from sharpbound.solving.options import Options

_UNIVARIATE_PIECES = 200  # past this, one variable is cheaper as a table of intervals
_HIERARCHY_EFFORT = 2e6  # the sum over the matrices of their squared number of entries
_EXTRA_ORDERS = 4
_FAR = 20


@dataclass(frozen=True)
class Plan:
    method: str
    task: Task  # the one given, or a relaxation of it
    layout: Layout
    writer: Writer = compact_writer
    exact: bool = True
    relaxation: Relaxation | None = None
    order: int = 0
    is_rough: bool = False  # whether parts of the support are left out of the program

    @property
    def is_convex(self) -> bool:
        """Whether one atom for each region is enough."""
        return self.method in ("compact", "cells", "sos")

    def formulate(self, choose: bool = True) -> Formulation:
        return formulate(self.task, self.layout, self.writer, choose)


def plans(task: Task, options: Options) -> Iterator[Plan]:
    """The plans in order. Nothing follows an exact one."""
    if options.method == "sos":
        yield _dense(task)
        return
    if (plan := convex_plan(task)) is not None:
        yield plan
        if plan.exact:
            return
    parts = blocks(task)
    if not all(map(_is_interval, parts)):
        try:
            yield Plan("cells", task, [(block, regions(task, block, "convex")) for block in parts])
            return
        except OutsideClass:
            pass
    yield from _hierarchy(task, parts, options)


def _is_interval(block: Block) -> bool:
    return len(block.variables) == 1 and all(constraint.relation != "psd" for constraint in block.support)


def convex_plan(task: Task) -> Plan | None:
    """The compact program, if the task is in the convex class once its equalities are relaxed."""
    relaxation = relax(task)
    relaxed = task if relaxation is None else relaxation.task
    layout = []
    for block in blocks(relaxed):
        try:
            layout.append(
                (block, regions(relaxed, block, "class", _UNIVARIATE_PIECES if _is_interval(block) else limits.PIECES))
            )
        except OutsideClass:
            return None
        except LimitError:
            if _is_interval(block):
                return None
            raise
    return Plan("compact", relaxed, layout, exact=relaxation is None, relaxation=relaxation)


def _dense(task: Task) -> Plan:
    (block,) = blocks(task, whole=True)
    try:
        if task.samples:
            raise OutsideClass("wasserstein(...) is not a moment condition")
        found = regions(task, block, "sos")
    except OutsideClass as error:
        raise ModelError(f"method 'sos' needs a piecewise SOS-convex model, but {error}. Use method 'auto'.") from None
    degree = 2 * math.ceil(max(map(degree_of, found), default=2) / 2)
    return Plan("sos", task, [(block, found)], lambda builder, region: DenseMoments(builder, region.box, degree))


def _hierarchy(task: Task, parts: list[Block], options: Options) -> Iterator[Plan]:
    layout = [(b, interval_regions(task, b) if _is_interval(b) else regions(task, b, "polynomial")) for b in parts]
    lowest = {
        variable: max(map(degree_of, found), default=1) for block, found in layout for variable in block.variables
    }
    curved = [(block, found) for block, found in layout if not _is_interval(block)]
    alone = {block.variables[0] for block, _ in layout if _is_interval(block)}
    first = max([math.ceil(lowest[block.variables[0]] / 2) for block, _ in curved], default=0)
    if options.max_order is not None and options.max_order < first:
        raise ModelError(f"max_order is {options.max_order}, but the model's own degree needs order {first}")
    for order in itertools.count(first):
        effort = sum(_effort(region, order) for _, found in curved for region in found)
        within = effort <= _HIERARCHY_EFFORT and order <= first + _EXTRA_ORDERS
        if order > first and not (curved and (within if options.max_order is None else order <= options.max_order)):
            return
        degrees = {variable: degree if variable in alone else 2 * order for variable, degree in lowest.items()}
        ends = (abs(end) for block, _ in curved for variable in block.variables for end in task.ranges[variable])
        if order == first and any(_FAR < end < math.inf for end in ends):  # far ends cost accuracy, and seldom bind
            yield Plan("hierarchy", task, layout, _moment_writer(degrees, _FAR), exact=False, is_rough=True)
        yield Plan(
            "hierarchy" if curved else "univariate", task, layout, _moment_writer(degrees), not curved, order=order
        )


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
