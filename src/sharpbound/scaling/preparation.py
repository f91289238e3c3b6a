"""From a model to the scaled task that is solved, with all that is needed to map its answer back."""

import contextlib
import functools
import gc
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sharpbound.algebra.forms import Form
from sharpbound.algebra.magnitudes import power_of_two, ratio
from sharpbound.algebra.numeric import extent
from sharpbound.errors import located
from sharpbound.lowering.lowering import Lowered, lower
from sharpbound.model.specification import Model
from sharpbound.scaling.degeneracy import with_implied_support
from sharpbound.scaling.scaling import Scaled, normalised, scale
from sharpbound.scaling.units import Unit, choose_units
from sharpbound.task.decisions import with_cost
from sharpbound.task.task import Law, Target, Task

_HIGH_DEGREE = 4  # past this, the units of the ranges are worth a try
_NO_SPREAD = 1e-9
_FARTHEST = 1e7  # scaled: atoms beyond this, or wider than the next, are a solver's failure
_WIDEST = 1e30


@dataclass(frozen=True)
class Prepared:
    """The user's objective is sign * (scaled.offset + size * the task's value)."""

    model: Model
    lowered: Lowered
    scaled: Scaled
    task: Task
    size: float
    pin: bool
    typical: float  # the size against which a bracket around zero is judged

    @property
    def sign(self) -> int:
        return -1 if self.model.upward else 1

    @functools.cached_property
    def confined(self) -> frozenset[int]:
        """The variables that the conditions, and not the support, confine to a few points or a subspace."""
        ranges = self.lowered.task.ranges
        pinned = [v for v, unit in self.scaled.units.items() if unit.pinned and ranges[v][0] < ranges[v][1]]
        return frozenset(pinned).union(*(c.variables for c in self.task.support if not c.place))

    @property
    def has_near_misses(self) -> bool:
        return self.task.boundaries is not None and self.task.boundaries.has_near_misses

    def target(self, tol: float) -> Target:
        return Target(tol, self.scaled.offset / self.size, typical=self.typical / self.size)

    def in_units(self, units: dict[int, Unit]) -> "Prepared":
        return _prepared(self.model, self.lowered, units, self.pin)


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """A large model makes forms by the hundred thousand, none in a cycle. Scanning them would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collections()
def prepare(model: Model, pin: bool = True) -> Prepared:
    """With `pin`, a variable that the conditions confine to one point is replaced by it, and one
    that they confine to a few gets those as its support.
    """
    lowered = lower(model)
    units = choose_units(lowered.task, lowered.mean_variables)
    return _prepared(
        model, lowered, units if pin else {v: unit._replace(pinned=False) for v, unit in units.items()}, pin
    )


def _prepared(model: Model, lowered: Lowered, units: dict[int, Unit], pin: bool) -> Prepared:
    scaled = scale(lowered.task, units, lowered.exact, pin)
    with located(model.sense):
        task, size = normalised(with_implied_support(with_cost(scaled.task) if scaled.task.choices else scaled.task))
    if task.objective.constant:
        scaled = replace(scaled, offset=scaled.offset + size * task.objective.constant)
        task = replace(task, objective=task.objective - task.objective.constant)
    return Prepared(model, lowered, scaled, task, size, pin, min(size, _spread(lowered.task.objective, units)))


def _spread(objective: Form, units: dict[int, Unit]) -> float:
    """How much the objective varies near the centre. That is less than its slope says if it is cut off."""
    if all(arg.is_affine for term in objective.nonlinear for arg in term.args):
        return math.inf
    low, high = extent(objective, {v: (u.centre - 4 * u.scale, u.centre + 4 * u.scale) for v, u in units.items()})
    return high - low or math.inf


def units_around(
    prepared: Prepared, law: Law, decision: dict[int, float] | None, widest: bool
) -> dict[int, Unit] | None:
    """Units fitted to where the atoms turned out to lie, or None if those are much like the present ones."""
    units, changed = dict(prepared.scaled.units), False
    found = {variable: (value, 0.0) for variable, value in (decision or {}).items()}
    for marginal in law:
        mean = marginal.weights @ marginal.points
        offsets = np.abs(marginal.points - mean)
        spread = offsets.max(axis=0) if widest else np.sqrt(marginal.weights @ offsets**2)
        found |= dict(zip(marginal.variables, zip(mean.tolist(), spread.tolist())))
    for variable, (mean, spread) in found.items():
        unit = units[variable]
        width = power_of_two(
            spread if spread > _NO_SPREAD else max(abs(mean), 1) if widest else 1 / 32 if abs(mean) < 1 else 1
        )
        width = width if prepared.task.rows else max(width, 1 / 32)  # without conditions, a spread is only noise
        if (
            not unit.pinned
            and abs(mean) + (width if widest else 0) < _FARTHEST
            and width < _WIDEST
            and (abs(mean) > 2 * width or not 0.2 < width < 5)
        ):
            shift = 0.0 if abs(mean) < width / 4 else mean * unit.scale
            centre = unit.centre + (Fraction(shift) if prepared.lowered.exact else shift)
            units[variable], changed = Unit(centre, unit.scale * width), True
    return units if changed else None


def units_of_ranges(prepared: Prepared) -> dict[int, Unit] | None:
    """Units in which each finite range is about [-1, 1], or None if that is not worth a try.

    A high power that is tame on the range then multiplies out without cancelling.
    """
    units = dict(prepared.scaled.units)
    for variable, (low, high) in prepared.lowered.task.ranges.items():
        if not units[variable].pinned and math.isfinite(high - low):
            units[variable] = Unit(ratio(low + high, 2), power_of_two(ratio(high - low, 2)))
    return units if units != prepared.scaled.units and prepared.task.objective.degree > _HIGH_DEGREE else None
