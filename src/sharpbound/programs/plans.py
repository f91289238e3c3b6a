"""A conic program that a method offers for a task."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sharpbound.programs.assembly import Formulation, Layout, Writer, compact_writer, formulate
from sharpbound.task.relaxation import Relaxation
from sharpbound.task.task import Task


@dataclass(frozen=True)
class Plan:
    method: str  # as the result names it
    task: Task  # the one given, or a relaxation of it
    layout: Layout
    writer: Writer = compact_writer
    exact: bool = True  # whether its value is the task's
    relaxation: Relaxation | None = None
    order: int = 0  # of the moment hierarchy
    is_convex: bool = True  # whether one atom for each region is enough
    drops_far_ends: bool = False  # whether the program leaves out far ends of the ranges
    is_partial: bool = False  # whether it leaves out outcomes, so that it can only propose
    has_exact_rays: bool = True  # whether real distributions can follow each direction in which its value falls
    certify: Callable[..., Any] | None = None  # from a formulation, multipliers, their bound and a `Prepared`

    @property
    def is_costly(self) -> bool:
        return not self.is_convex and not self.exact

    def formulate(self, choose: bool = True) -> Formulation:
        return formulate(self.task, self.layout, self.writer, choose)
