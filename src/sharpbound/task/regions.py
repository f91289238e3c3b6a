"""Splitting a block into regions, each of which gets its own share of the distribution.

The objective is first written as the least of pieces. Where that is not enough, the support is cut into
cells on which a maximum or an indicator is a simpler function. How simple depends on the goal:

| Goal | In each region | Cells |
|---|---|---|
| "class" | everything is convex | none |
| "convex" | everything is convex | as needed |
| "sos" | convex, and a maximum of polynomials | for Huber functions and powers of maxima |
| "polynomial" | everything is a polynomial | as needed |
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sharpbound import clock, limits, tolerances
from sharpbound.algebra.forms import Form, Substitution, Term, holds, subterms
from sharpbound.algebra.numeric import AtPoints
from sharpbound.conic import clarabel_adapter, duality
from sharpbound.conic.program import ONE, Builder, check_memory
from sharpbound.errors import LimitError, ModelError
from sharpbound.task.convexity import composes, is_matrix_concave, summands
from sharpbound.task.decisions import affine_parts
from sharpbound.task.pieces import Piece, cases, clauses, pieces
from sharpbound.task.separation import Block
from sharpbound.task.task import Constraint, Task, source_of

CELLS = 5000
_FAR_END = 1e6  # left out of the test for an empty cell, which only relaxes it


class OutsideClass(ModelError):
    """The task cannot be brought to the form that a method needs."""


@dataclass(frozen=True, eq=False)
class Region:
    """A set, and what the objective and the rows are on it."""

    objective: Form
    rows: Mapping[int, Form]
    box: Mapping[int, tuple[float, float]]
    constraints: tuple[Constraint, ...] = ()  # beyond the box
    edges: tuple[Constraint, ...] = ()  # sides of the box at which a function jumps
    slopes: Mapping[int, Form] = field(default_factory=dict)  # the objective gains decision * slopes[decision]
    sample: int = 0  # the observation that this mass is coupled with


@dataclass(frozen=True)
class Share:
    """The moments that a solver gave to one region. Those above the first are of (u - centre) / width."""

    region: Region
    mass: float
    first: np.ndarray
    moments: Mapping[tuple[tuple[int, int], ...], float] = field(default_factory=dict)
    frame: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # centre and width of each free variable

    @property
    def has_mass(self) -> bool:
        """Whether the mass is more than a solver's noise."""
        return self.mass > tolerances.FAINT


def regions(task: Task, block: Block, goal: str, limit: int = limits.PIECES) -> list[Region]:
    """The block's regions. Raises `OutsideClass` if the goal cannot be met."""
    splitter = _Splitter(task, goal, limit)
    whole = restricted(Region(block.objective, block.rows, {v: task.ranges[v] for v in block.variables}), block.support)
    found: list[Region] = []
    for cell in splitter.cells(whole) if whole else ():
        options = pieces(cell.objective, limit)
        copies = len(options) * block.strata
        check_memory(2000.0 * copies * (len(block.variables) + len(cell.rows)))
        for objective, where in options:
            if where and goal in ("class", "sos"):
                raise OutsideClass(f"{source_of(cell.objective)} is not piecewise SOS-convex")
            base, slopes = affine_parts(objective, task.choices)
            if piece := restricted(replace(cell, objective=base, slopes=slopes), where):
                found += splitter.cells(piece, only_objective=not where)
        if len(found) > limit:
            raise LimitError(f"the model has more linked pieces than the limit of {limit:,}")
    if block.samples is None:
        return found
    pins = [{v: (x, x) for v, x in zip(block.samples.variables, row)} for row in block.samples.rows.tolist()]
    pinned = (replace(region, box={**region.box, **pin}, sample=k) for k, pin in enumerate(pins) for region in found)
    if all(constraint.variables.isdisjoint(block.samples.variables) for constraint in block.support):
        return list(pinned)
    return [kept for region in pinned if (kept := restricted(replace(region, constraints=()), region.constraints))]


class _Splitter:
    def __init__(self, task: Task, goal: str, limit: int) -> None:
        self.task, self.goal, self.limit = task, goal, limit
        self.count = 0

    def cells(self, region: Region, only_objective: bool | None = None) -> list[Region]:
        """Cut until the goal is met: for the conditions at first, and then for a piece of the objective."""
        done, pending = [], [region]
        while pending:
            current = pending.pop()
            term = next(self._obstacles(current, only_objective), None)
            only_objective = only_objective and False
            if term is None:
                done.append(current)
                continue
            for value, where in self._cases(term, current):
                if part := restricted(_substituted(current, term, value), where):
                    pending.append(part)
                    self.count += 1
            if self.count > CELLS:
                raise LimitError(f"the model cuts the support into more cells than the limit of {CELLS:,}")
        return done

    def _cases(self, term: Term, region: Region) -> list[Piece]:
        if any(c.relation == "event" and term in c.forms[0].terms for c in region.constraints):
            return [(Form(None, 1), where) for where in clauses(term.data, term.args, True, CELLS)]
        return cases(term, CELLS)

    def _obstacles(self, region: Region, only_objective: bool | None) -> Iterator[Term]:
        if only_objective is not None:
            yield from self._obstacle(region.objective, convex=True)
            for slope in region.slopes.values():
                yield from self._obstacle(slope, convex=False)
        if only_objective:
            return
        for constraint in region.constraints:
            for form in constraint.forms:
                if form.nonlinear:
                    yield from self._obstacle(-form, convex=constraint.relation in (">=", ">"))
        for index, form in region.rows.items():
            if form.nonlinear and (self.task.rows[index].kind != "psd" or not form.is_polynomial):
                yield from self._obstacle(form, convex=self.task.rows[index].kind == "<=")
        for matrix in self.task.matrices if self.goal != "polynomial" else ():
            if not is_matrix_concave([region.rows.get(index, Form()) for index in matrix]):
                raise OutsideClass(f"the matrix of given[{self.task.rows[matrix[0]].matrix}] is not concave")

    def _obstacle(self, form: Form, convex: bool) -> Iterator[Term]:
        """The innermost term to cut along, if the form is not convex (or affine) as the goal needs."""
        if self.goal == "polynomial":
            blamed = [term for term in form.nonlinear if not term.is_polynomial]
        elif not convex or summands(form) is None:
            blamed = [term for term in form.nonlinear if not (convex and form.terms[term] > 0 and composes(term))]
            if not blamed:
                return
            cuttable = self.goal == "convex" and not all(term.is_polynomial for term in blamed)
            if not cuttable:
                culprit = Form(dict.fromkeys(blamed, 1))
                need = "SOS-convex in the direction that the bound needs" if convex else "affine, as it must be here"
                raise OutsideClass(f"{source_of(culprit)} is not {need}")
        elif self.goal == "sos":
            blamed = [term for term in subterms([form]) if not term.is_polynomial and term.kind != "max"]
        else:
            return
        inner = subterms([Form(dict.fromkeys(blamed, 1))])
        yield from (term for term in inner if term.kind in ("max", "huber", "indicator"))
        if self.goal != "polynomial" and blamed:
            raise OutsideClass(f"{source_of(blamed[0])} is not a piecewise polynomial")


def _substituted(region: Region, term: Term, value: Form) -> Region | None:
    substitute = Substitution({term: value})
    rows = {index: substitute(form) for index, form in region.rows.items()}
    slopes = {decision: substitute(form) for decision, form in region.slopes.items()}
    bare = replace(region, objective=substitute(region.objective), rows=rows, slopes=slopes, constraints=())
    return restricted(bare, tuple(c._replace(forms=tuple(map(substitute, c.forms))) for c in region.constraints), False)


def restricted(region: Region | None, more: tuple[Constraint, ...], test: bool = True) -> Region | None:
    """The region within further constraints, or None if that is certainly empty."""
    if region is None or not more:
        return region
    clock.check()
    box, constraints, edges = dict(region.box), list(region.constraints), list(region.edges)
    pending = list(more)[::-1]
    while pending:
        constraint = _at_pins(pending.pop(), box)
        form, relation = constraint.forms[0], constraint.relation
        if relation != "psd" and not form.terms:
            level = form.constant if abs(form.constant) > tolerances.TIE else 0
            if not holds(">" if relation == "event" else relation, level):
                return None
        elif relation in (">=", ">", "==") and form.is_affine and len(form.terms) == 1:
            ((variable, slope),) = form.terms.items()
            (low, high), end = box[variable], -form.constant / slope
            low, high = max(low, end) if slope > 0 or relation == "==" else low, high
            high = min(high, end) if slope < 0 or relation == "==" else high
            if low > high + tolerances.TIE * (abs(end) + (form.exact is None)):
                return None
            box[variable] = (low, high) if low <= high else (min(max(end, box[variable][0]), box[variable][1]),) * 2
            edges += [constraint] if constraint.jumps or relation == ">" else []
            if low >= high:
                pending += [c for c in constraints if variable in c.variables][::-1]
                constraints = [c for c in constraints if variable not in c.variables]
        elif constraint not in constraints:
            constraints.append(constraint)
    affine = [c for c in (*constraints, *edges) if c.relation in (">=", ">", "==") and c.forms[0].is_affine]
    if test and _is_empty(box, affine):
        return None
    found = replace(region, box=box, constraints=tuple(constraints), edges=tuple(edges))
    for form in (c.forms[0] for c in affine if c.forms[0].exact is not None and len(c.forms[0].terms) > 1):
        top, rounding = _top(form, box)
        is_free = any(box[v][0] < box[v][1] for v in form.terms)
        if is_free and top <= rounding < math.inf:  # it only touches a corner of the box
            corner = (Constraint("==", (Form({v: 1.0}, -box[v][a > 0]),)) for v, a in form.terms.items())
            return restricted(found, tuple(corner), test)
    return found


def _top(form: Form, box: Mapping[int, tuple[float, float]]) -> tuple[float, float]:
    """The greatest value of an affine form on the box, and its rounding."""
    tops = [a * box[v][a > 0] for v, a in form.terms.items()]
    return form.constant + sum(tops), tolerances.TIE * (abs(form.constant) + sum(map(abs, tops)))


def _at_pins(constraint: Constraint, box: Mapping[int, tuple[float, float]]) -> Constraint:
    """The constraint with pinned variables put in, where that decides it or leaves it affine.

    A program would otherwise scale up what is left of it, rounding and all. That rounding is made to relax it.
    """
    form = constraint.forms[0]
    pins = {v: box[v][0] for v in form.variables if box[v][0] == box[v][1]}
    if not pins or constraint.relation == "psd":
        return constraint
    at = AtPoints({v: np.array([pins.get(v, 0.0)]) for v in form.variables}, 1)
    level = float(at.compared(form)[0])
    if len(pins) == len(form.variables):
        return constraint._replace(
            forms=(Form(None, float(np.sign(level)) if form.exact or form.is_affine else level),)
        )
    if not form.is_affine:
        return constraint
    rest, rounding = form.only(lambda key: key not in pins, level), tolerances.TIE * float(at.size(form)[0])
    if len(rest.terms) == 1:
        ((variable, slope),) = rest.terms.items()
        for end in box[variable]:
            if abs(slope * end + level) <= rounding:
                return constraint._replace(forms=(Form({variable: math.copysign(1, slope)}, -end * np.sign(slope)),))
    if rounding > tolerances.AMPLIFIED * max(rest.magnitude, abs(level)):
        return constraint if constraint.relation == "==" else constraint._replace(forms=(rest + rounding,))
    return constraint._replace(forms=(rest,))


def _is_empty(box: Mapping[int, tuple[float, float]], affine: list[Constraint]) -> bool:
    """Whether affine constraints certainly leave nothing of the box. A tie is exact, as `Boundaries` arranges."""
    forms = {constraint.forms[0] for constraint in affine}
    for constraint in affine:
        form = constraint.forms[0]
        top, rounding = _top(form, box)
        if top < -rounding or (constraint.relation == ">" and (top <= rounding < math.inf or -form in forms)):
            return True
    if sum(len(form.terms) > 1 for form in forms) < 2:
        return False
    builder = Builder()
    column = {variable: builder.variables() for variable in box}
    for variable, (low, high) in box.items():
        for sign, end in ((1, low), (-1, high)):
            if abs(end) < _FAR_END:
                builder.add("nonnegative", [{column[variable]: sign, ONE: -sign * end}])
    for constraint in affine:
        line = {column[v]: a for v, a in constraint.forms[0].terms.items()} | {ONE: constraint.forms[0].constant}
        builder.add("zero" if constraint.relation == "==" else "nonnegative", [line])
    program = builder.finish()
    solution = clarabel_adapter.solve(program)
    return solution.status == "infeasible" and duality.proves_infeasible(program, solution.z) is not None
