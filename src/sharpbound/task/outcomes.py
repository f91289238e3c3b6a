"""Listing the outcomes of a finite support.

A variable is finite if the support leaves it only single points, or if an equation gives it from finite ones. The
variables of a block are added one at a time, and what already breaks the support is dropped on the way.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound import clock, limits, tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.exact import InFractions
from sharpbound.algebra.forms import ZERO, Event, Form, Term, holds, indicator
from sharpbound.algebra.numeric import AtPoints
from sharpbound.algebra.piecewise import differentiate, horner, near_roots
from sharpbound.conic.program import matrices_of
from sharpbound.task.boundaries import Boundaries
from sharpbound.task.intervals import tabulate
from sharpbound.task.regions import Region
from sharpbound.task.separation import Block, Groups
from sharpbound.task.task import Constraint, Task

_ON_THE_WAY = 4  # times the limit on outcomes, before the last constraints have been applied
_NUMBERS = 10**8  # of one array of outcomes
_ROUGH_ROOT = 1e-5  # how far off a multiple root may have been found


class AtOutcomes(AtPoints):
    """Evaluates forms at outcomes. A comparison that rounding could decide is decided in fractions."""

    def __init__(self, variables: Sequence[int], points: np.ndarray, boundaries: Boundaries) -> None:
        self.columns, self.boundaries = dict(zip(variables, points.T)), boundaries
        super().__init__(self.columns, len(points))

    def compared(self, form: Form) -> np.ndarray:
        values = super().compared(form)
        if form.exact is not None and form.signs is None and len(form.terms) + len(form.nonlinear) > 1:
            reach = sum(np.abs(self.columns[v]) for v in form.variables) ** form.degree + 1 if form.nonlinear else 0
            close = np.flatnonzero(np.abs(values) <= 100 * tolerances.CLOSE_CALL * (self.size(form) + reach))
            if len(close) and (exact := self.in_fractions(form.exact, close)) is not None:
                values[close] = exact.sign(form.exact)
        return values

    def in_fractions(self, form: Form, chosen: np.ndarray) -> InFractions | None:
        """An evaluator for the user's own form at the chosen outcomes; None if one of them is irrational."""
        columns = {}
        for variable in form.variables:
            if variable not in self.columns:
                return None
            distinct, which = np.unique(self.columns[variable][chosen], return_inverse=True)
            if None in (exact := self.boundaries.nearest(variable, distinct, 0)):
                return None
            columns[variable] = np.array(exact, dtype=object)[which]
        return InFractions(columns, len(chosen))


@dataclass(frozen=True)
class Outcomes:
    """Every outcome of one block, one row each, in order of the observation that it is coupled with."""

    block: Block
    points: np.ndarray
    owners: np.ndarray
    boundaries: Boundaries

    def at(self, chosen: Any) -> AtOutcomes:
        return AtOutcomes(self.block.variables, self.points[chosen], self.boundaries)

    def regions(self, chosen: np.ndarray) -> tuple[Region, ...]:
        boxes = ({v: (x, x) for v, x in zip(self.block.variables, point)} for point in self.points[chosen].tolist())
        return tuple(Region(ZERO, {}, box, sample=owner) for box, owner in zip(boxes, self.owners[chosen].tolist()))


def may_be_finite(task: Task) -> bool:
    if not task.support or task.boundaries is None:
        return False
    limited = set().union(*(c.variables for c in task.support), *(samples.variables for samples in task.samples))
    return all(variable in limited or low == high for variable, (low, high) in task.ranges.items())


def list_outcomes(task: Task, blocks: Sequence[Block]) -> list[Outcomes] | None:
    """The outcomes of every block, or None if they are not finitely many, or too many."""
    listers = [_Lister(task, block) for block in blocks]
    if not all(lister.plan() for lister in listers):
        return None
    if not task.samples and all(isinstance(step, Form) or len(step) == 1 for one in listers for _, step in one.steps):
        return None  # a single point is as well a convex set
    found, budget = [], limits.OUTCOMES
    for lister in listers:
        if (listed := lister.run()) is None or (budget := budget - len(listed.points)) < 0:
            return None
        found.append(listed)
    return found


class _Lister:
    def __init__(self, task: Task, block: Block) -> None:
        assert task.boundaries is not None
        self.task, self.block, self.boundaries = task, block, task.boundaries
        self.touching = {v: [c for c in block.support if v in c.variables] for v in block.variables}
        self.known = list(block.samples.variables) if block.samples else []
        self.steps: list[tuple[int, np.ndarray | Form]] = []  # a variable, with its values or its equation

    def plan(self) -> bool:
        """Find an order in which every variable is either listed or given by an equation."""
        known, values = set(self.known), {}
        while waiting := [variable for variable in self.block.variables if variable not in known]:
            step: tuple[int, Any] | None = next(self._equations(waiting, known), None)
            for variable in waiting if step is None else ():
                if variable not in values:
                    values[variable] = self._values(variable)
                if values[variable] is not None:
                    step = variable, values[variable]
                    break
            if step is None:
                return False
            self.steps.append(step)
            known.add(step[0])
        return True

    def _equations(self, waiting: list[int], known: set[int]) -> Iterator[tuple[int, Form]]:
        for variable in waiting:
            for constraint in self.touching[variable]:
                form = constraint.forms[0]
                is_linear = variable in form.terms and all(variable not in term.variables for term in form.nonlinear)
                if constraint.relation == "==" and is_linear and form.variables - known == {variable}:
                    yield variable, form

    def _values(self, variable: int) -> np.ndarray | None:
        """The points that the support leaves one variable, whatever the others are."""
        (low, high), among = self.task.ranges[variable], {variable}
        own = [found for constraint in self.touching[variable] if (found := _projected(constraint, among))]
        for k, constraint in enumerate(own):
            terms = constraint.forms[0].nonlinear if constraint.relation == "event" else []
            if terms and (roots := _roots(terms[0].data, terms[0].args)) is not None:
                points = np.unique(roots)[:, None]
                others = own[:k] + own[k + 1 :] if _is_plain_list(terms[0].data) else own
                return points[
                    self._fits([variable], points, others) & (low <= points[:, 0]) & (points[:, 0] <= high), 0
                ]
        own += [part for c in self.touching[variable] for part in self._summand_limits(c, variable)]
        if not own and low < high:
            return None
        ends = tabulate([ZERO], (low, high), own)[0]
        if (ends[:, 0] < ends[:, 1]).any():
            return None
        return np.array([self._exact_root(variable, point, own) for point in ends[:, 0].tolist()])

    def _summand_limits(self, constraint: Constraint, variable: int) -> Iterator[Constraint]:
        """A sum of polynomials in one variable each limits every summand, as the others can only add so much."""
        form = constraint.forms[0]
        is_sum = form.is_polynomial and form.degree > 1 and all(len(t.variables) == 1 for t in form.nonlinear)
        if constraint.relation in (">=", "==") and is_sum and len(form.variables) > 1:
            for side in (form, -form) if constraint.relation == "==" else (form,):
                parts = Groups(form.variables).split(Form(side.terms), variable)
                tops = [side.constant, *(self._greatest(part, v) for v, part in parts.items() if v != variable)]
                if math.isfinite(total := math.fsum(tops)):
                    yield Constraint(">=", (parts[variable] + total,))

    def _greatest(self, form: Form, variable: int) -> float:
        low, high = self.task.ranges[variable]
        values = np.array(polynomials.coefficients(polynomials.expand(form)), dtype=float)
        points = np.clip([low, high, *near_roots(differentiate(values))], low, high)
        return float(horner(values, points).max()) if math.isfinite(high - low) else math.inf

    def _exact_root(self, variable: int, point: float, own: list[Constraint]) -> float:
        """The float that stands for a rational root; an irrational one stays as it is."""
        (value,) = self.boundaries.nearest(variable, np.array([point]), _ROUGH_ROOT)
        if value is None:
            return point
        placed = self.boundaries.place(variable, value)
        is_same = abs(placed - point) <= tolerances.TIE * (1 + abs(point))
        return placed if is_same or self._fits([variable], np.array([[placed]]), own)[0] else point

    def run(self) -> Outcomes | None:
        samples, known = self.block.samples, list(self.known)
        points = samples.rows if samples else np.zeros((1, 0))
        owners = np.arange(len(points))
        if not all(holds(">" if c.relation == "event" else c.relation, c.forms[0].constant) for c in self._constants()):
            points, owners = points[:0], owners[:0]
        for variable, source in self.steps:
            clock.check()
            if isinstance(source, Form):
                column = self._solved(variable, source, known, points)
            else:
                count = len(points) * len(source)
                if count > _ON_THE_WAY * limits.OUTCOMES or count * len(self.block.variables) > _NUMBERS:
                    return None
                column = np.tile(source, len(points))
                points, owners = np.repeat(points, len(source), axis=0), np.repeat(owners, len(source))
            points, (low, high) = np.column_stack([points, column]), self.task.ranges[variable]
            known.append(variable)
            tests = [c for c in self.touching[variable] if len(c.variables) > 1 or not _was_applied(c, source)]
            kept = self._fits(known, points, tests) & (low <= column) & (column <= high)
            points, owners = (points, owners) if kept.all() else (points[kept], owners[kept])
        order = [known.index(variable) for variable in self.block.variables]
        return Outcomes(self.block, points[:, order], owners, self.boundaries)

    def _constants(self) -> Iterator[Constraint]:
        return (c for c in self.block.support if not c.variables and c.relation != "psd")

    def _solved(self, variable: int, equation: Form, known: list[int], points: np.ndarray) -> np.ndarray:
        at, exact = AtOutcomes(known, points, self.boundaries), equation.exact
        if exact is not None and variable in exact.terms:
            rest = exact.without(variable, exact.constant)
            if (fractions := at.in_fractions(rest, np.arange(len(points)))) is not None:
                sums, slope = fractions.value(rest).tolist(), Fraction(exact.terms[variable])
                placed = {total: self.boundaries.place(variable, -total / slope) for total in sorted(set(sums))}
                return np.array([placed[total] for total in sums])
        values = -at.value(equation.without(variable, equation.constant)) / equation.terms[variable]
        inside = np.clip(values, *self.task.ranges[variable])
        return np.where(np.abs(inside - values) <= tolerances.TIE * (1 + np.abs(values)), inside, values)

    def _fits(self, known: list[int], points: np.ndarray, constraints: Sequence[Constraint]) -> np.ndarray:
        """Which of the points, whose other variables are still to come, may meet the constraints."""
        at, kept = AtOutcomes(known, points, self.boundaries), np.ones(len(points), dtype=bool)
        for constraint in constraints:
            form = constraint.forms[0]
            if constraint.relation == "psd":
                if constraint.variables <= set(known):
                    entries = np.array([at.value(entry) for entry in constraint.forms]).T
                    slack = tolerances.CLOSE_CALL * (np.max([at.size(entry) for entry in constraint.forms], axis=0) + 1)
                    kept &= np.linalg.eigvalsh(matrices_of(entries))[:, 0] >= -slack
            elif (part := _projected(constraint, set(known))) is not None:
                kept &= holds(">" if part.relation == "event" else part.relation, at.compared(part.forms[0]))
            elif form.is_affine:
                for side in (form, -form) if constraint.relation == "==" else (form,):
                    kept &= self._can_reach_zero(side, at)
        return kept

    def _can_reach_zero(self, form: Form, at: AtOutcomes) -> np.ndarray:
        steps, tops = dict(self.steps), []
        for variable in form.variables - at.columns.keys():
            ends = steps[variable] if isinstance(steps[variable], np.ndarray) else self.task.ranges[variable]
            tops.append(np.max(form.terms[variable] * np.asarray(ends), initial=-math.inf))
        part = form.only(at.columns.__contains__, form.constant)
        return ~(at.value(part) + sum(tops) < -tolerances.CLOSE_CALL * (at.size(part) + sum(map(abs, tops))))


def _was_applied(constraint: Constraint, source: np.ndarray | Form) -> bool:
    return isinstance(source, np.ndarray) and constraint.relation != "psd"


def _projected(constraint: Constraint, among: set[int]) -> Constraint | None:
    """What the constraint says of some variables alone, with every comparison of others taken as true."""
    if constraint.relation == "psd" or constraint.variables <= among:
        return None if constraint.relation == "psd" else constraint
    if constraint.relation != "event":
        return None
    term: Term = constraint.forms[0].nonlinear[0]
    args = [*term.args, Form(None, 1)]

    def relaxed(event: Event) -> Event:
        if event[0] in ("and", "or"):
            return (event[0], *map(relaxed, event[1:]))
        return event if args[event[1]].variables <= among else (">", len(term.args))

    form = indicator(relaxed(term.data), args)
    return constraint._replace(forms=(form,)) if form.terms else None


def _roots(event: Event, args: Sequence[Form]) -> list[float] | None:
    """Points among which an event in one variable must fall, if it says so by affine equations."""
    if event[0] not in ("and", "or"):
        form = args[event[1]]
        return [-form.constant / sum(form.terms.values())] if event[0] == "==" and form.is_affine else None
    members = [_roots(member, args) for member in event[1:]]
    if event[0] == "and":
        return next((member for member in members if member is not None), None)
    return None if None in members else [root for member in members for root in member or ()]


def _is_plain_list(event: Event) -> bool:
    return event[0] == "==" or (event[0] == "or" and all(map(_is_plain_list, event[1:])))
