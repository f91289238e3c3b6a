"""Moving a nearly feasible distribution until it meets its conditions to rounding.

Each Gauss-Newton step makes the smallest relative change of weights and atoms that mends every condition
found broken so far. Near the optimum such a change costs only the multipliers times the violation.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sharpbound import tolerances
from sharpbound.algebra.forms import Form
from sharpbound.algebra.numeric import AtPoints
from sharpbound.conic.linear import least_norm
from sharpbound.conic.program import matrices_of, triangle
from sharpbound.evidence.reached import evaluator, row_totals
from sharpbound.task.separation import Block
from sharpbound.task.task import Constraint, Law, Marginal, Task

_EXACT = 2e-15
_FAILED = 5e-14
_CLOSED_MARGIN, _OPEN_MARGIN = 2e-13, 1e-10  # how far inside a boundary with a jump an atom is kept
_SLUGGISH = 1e-4  # how readily atoms move beside a kink, against weights
_TIGHT_MATRIX = 1e-12  # an eigenvalue below this is held at 0
_TIGHT_ROW = 1e-14  # and an inequality with less slack


def restore(task: Task, blocks: Sequence[Block], law: Law) -> Law:
    """The least infeasible law met on the way. Atoms keep clear of a closed boundary where there is room."""
    best, error = _restore(task, blocks, law, _CLOSED_MARGIN)
    if error > _FAILED and any(c.jumps for m in law for r in m.regions for c in (*r.constraints, *r.edges)):
        other, less = _restore(task, blocks, law, 0.0)
        best = other if less < error else best
    return best


def _restore(task: Task, blocks: Sequence[Block], law: Law, closed_margin: float) -> tuple[Law, float]:
    parts = [_Part(task, block, marginal, closed_margin) for block, marginal in zip(blocks, law)]
    width = 0
    for part in parts:
        part.start, width = width, width + part.points.size + len(part.weights)
    active: set[Any] = set()
    has_kinks = not all(row.form.is_polynomial for row in task.rows)
    best, least, stalled = law, math.inf, 0
    with np.errstate(all="ignore"):
        for _ in range(60):
            system = _System(active)
            at = [evaluator(part.marginal()) for part in parts]
            misplaced = [part.add_own_conditions(system, points) for part, points in zip(parts, at)]
            if not math.isfinite(system.error) or not _add_rows(system, task, parts, at, skip=any(misplaced)):
                break
            error = system.error + any(misplaced)
            stalled = 0 if error < 0.7 * least else stalled + 1
            if error < least:
                best, least = tuple(part.marginal() for part in parts), error
            if error <= _EXACT or stalled > (3 if least < tolerances.ROWS else 8):
                break
            step = least_norm(system.matrix(width), np.array(system.targets))
            step /= max(1.0, *(part.largest_move(step) / 0.9 for part in parts))
            for part in parts:
                part.move(step)
                if stalled and has_kinks:  # derivatives mislead at a kink, while the weights enter linearly
                    part.agility = _SLUGGISH
    return best, least


class _System:
    """Linearised equations, and the largest relative violation among them."""

    def __init__(self, active: set[Any]) -> None:
        self.active, self.error = active, 0.0
        self.entries: list[tuple[np.ndarray, np.ndarray]] = []
        self.targets: list[float] = []

    def wants(self, key: Any, violation: float, always: bool = False) -> bool:
        self.error = max(self.error, violation) if violation == violation else math.inf
        if violation > _EXACT / 4:
            self.active.add(key)
        return always or key in self.active

    def add(self, lines: Sequence[tuple[np.ndarray, np.ndarray]], target: float) -> None:
        if lines:
            self.entries.append((np.concatenate([c for c, _ in lines]), np.concatenate([v for _, v in lines])))
            self.targets.append(target)

    def add_matrix(self, values: np.ndarray, lines: Sequence[list[tuple[np.ndarray, np.ndarray]]]) -> None:
        """Lift the least eigenvalues of a matrix, with the given entries and their derivatives, to 0."""
        spectrum, vectors = np.linalg.eigh(matrices_of(values)[0])
        first, second, _ = triangle(len(spectrum))
        for j in np.flatnonzero(spectrum <= max(_TIGHT_MATRIX, -30 * spectrum[0])):
            for i in range(j + 1):
                outer = np.outer(vectors[:, i], vectors[:, j])
                factors = (outer + outer.T)[first, second] * np.where(first == second, 0.5, 1)
                combined = [
                    (columns, factor * slopes) for factor, line in zip(factors, lines) for columns, slopes in line
                ]
                self.add(combined, max(-spectrum[j], 0) if i == j else 0)

    def matrix(self, width: int) -> Any:
        rows = np.repeat(np.arange(len(self.entries)), [len(columns) for columns, _ in self.entries])
        columns, values = (np.concatenate([np.zeros(0, dtype=int), *(e[k] for e in self.entries)]) for k in (0, 1))
        return sparse.csr_array((values.astype(float), (rows, columns)), shape=(len(self.entries), width))


class _Part:
    """One marginal while it moves. Its unknowns are the weights, then the atoms row by row."""

    def __init__(self, task: Task, block: Block, marginal: Marginal, closed_margin: float) -> None:
        self.block, self.source, self.start, self.closed_margin = block, marginal, 0, closed_margin
        self.points, self.weights = marginal.points.copy(), marginal.weights.copy()
        has_slivers = not closed_margin and task.boundaries is not None and task.boundaries.has_near_misses
        self.open_margin: float | None = tolerances.CLOSE_CALL if has_slivers else None
        self.position = {variable: k for k, variable in enumerate(block.variables)}
        boxes = np.array([[region.box[variable] for variable in block.variables] for region in marginal.regions])
        self.low, self.high = boxes[..., 0], boxes[..., 1]
        self.owners = np.array([region.sample for region in marginal.regions])
        self.count = block.strata
        frames = (task.units.get(variable, (0.0, 1.0)) for variable in block.variables)
        self.ulp = 4 * max(math.ulp(centre) / scale for centre, scale in frames)
        self.members: dict[Constraint, list[int]] = defaultdict(list)
        for atom, region in enumerate(marginal.regions):
            for constraint in (*region.constraints, *region.edges):
                self.members[constraint].append(atom)
        for constraint in list(self.members):
            if len(constraint.forms[0].terms) == 1 and constraint.forms[0].is_affine and constraint.relation != "psd":
                self._narrow(constraint, self.members.pop(constraint))
        self.points = np.clip(self.points, self.low, self.high)
        self.agility = 1.0  # how readily atoms move, against weights
        self.frozen = (self.points == self.low) | (self.points == self.high)

    def _margin(self, constraint: Constraint) -> float:
        if constraint.relation == ">":
            return self.open_margin or _OPEN_MARGIN + self.ulp
        is_wanted = self.closed_margin and constraint.jumps and constraint.relation == ">="
        return self.closed_margin + self.ulp if is_wanted else 0

    def _narrow(self, edge: Constraint, atoms: list[int]) -> None:
        ((variable, slope),) = edge.forms[0].terms.items()
        k, end = self.position[variable], -edge.forms[0].constant / slope
        inside = np.clip(
            end + math.copysign(self._margin(edge) * (1 + abs(end)), slope), self.low[atoms, k], self.high[atoms, k]
        )
        (self.low if slope > 0 else self.high)[atoms, k] = inside

    def marginal(self) -> Marginal:
        return replace(self.source, points=self.points, weights=self.weights)

    def line(self, at: AtPoints, form: Form, atoms: Any, factors: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        """The derivative of the sum of factors * form over some atoms, by their relative moves."""
        first = self.start + len(self.weights) + atoms * self.points.shape[1]
        lines = []
        for variable, slopes in at.gradient(form).items():
            k = self.position[variable]
            reach = (1 + np.abs(self.points[atoms, k])) * self.agility * ~self.frozen[atoms, k]
            lines.append((first + k, factors * slopes[atoms] * reach))
        return lines

    def row_line(self, at: AtPoints, form: Form) -> list[tuple[np.ndarray, np.ndarray]]:
        atoms = np.arange(len(self.weights))
        return [(self.start + atoms, self.weights * at.value(form)), *self.line(at, form, atoms, self.weights)]

    def add_own_conditions(self, system: _System, at: AtPoints) -> bool:
        """Add the masses and each atom's constraints. True if an atom is on the wrong side of a jump."""
        order = np.argsort(self.owners, kind="stable")
        for atoms in np.split(order, np.flatnonzero(np.diff(self.owners[order])) + 1):
            system.add([(self.start + atoms, self.weights[atoms])], 0.0)
        misplaced = False
        for constraint, members in self.members.items():
            values = np.array([at.value(form) for form in constraint.forms]).T
            sizes = np.max([at.size(form) for form in constraint.forms], axis=0) + 1
            if not np.isfinite(values).all():
                system.error = math.inf
                return False
            if constraint.relation == "psd":
                short = -np.linalg.eigvalsh(matrices_of(values))[:, 0]
            else:
                short = self._margin(constraint) * sizes - values[:, 0]
                outside = [atom for atom in members if values[atom, 0] <= 0] if self._margin(constraint) else []
                self.frozen[outside] = False  # it may have to leave a corner of its box
                misplaced |= bool(outside)
            equality = constraint.relation == "=="
            for atom in members:
                violation = (abs(short[atom]) if equality else short[atom]) / sizes[atom]
                if system.wants((self.start, constraint, atom), violation, equality):
                    lines = [self.line(at, form, np.array([atom]), 1.0) for form in constraint.forms]
                    if constraint.relation == "psd":
                        system.add_matrix(values[atom], lines)
                    else:
                        system.add(lines[0], short[atom] if equality else max(short[atom], 0))
        return misplaced

    def _own(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The relative changes of the weights and of the atoms."""
        middle = self.start + len(self.weights)
        moves = step[middle : middle + self.points.size].reshape(self.points.shape)
        return step[self.start : middle], moves * self.agility * ~self.frozen

    def largest_move(self, step: np.ndarray) -> float:
        return max(np.abs(part).max() for part in self._own(step))

    def move(self, step: np.ndarray) -> None:
        growth, moves = self._own(step)
        weights = self.weights * (1 + growth)
        self.weights = weights / (np.bincount(self.owners, weights)[self.owners] * self.count)
        self.points = np.clip(self.points + moves * (1 + np.abs(self.points)), self.low, self.high)
        self.frozen |= (self.points == self.low) | (self.points == self.high)


def _add_rows(system: _System, task: Task, parts: list[_Part], at: list[AtPoints], skip: bool) -> bool:
    totals, sizes = row_totals(task, [part.block for part in parts], tuple(part.marginal() for part in parts), at)
    if skip or not np.isfinite(totals).all():
        return skip
    holders = defaultdict(list)
    for part, points in zip(parts, at):
        for index in part.block.rows:
            holders[index].append((part, points))

    def line(index: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return [entry for part, points in holders[index] for entry in part.row_line(points, part.block.rows[index])]

    violations = np.where(task.equalities, np.abs(totals), totals * task.inequalities) / sizes
    if max(system.error, violations.max(initial=0)) <= _EXACT and not task.matrices:
        return True
    for index, row in enumerate(task.rows):
        if row.kind != "psd" and system.wants(
            index, violations[index], row.kind == "==" or violations[index] > -_TIGHT_ROW
        ):
            system.add(line(index), -totals[index] if row.kind == "==" else min(-totals[index], 0))
    for matrix in task.matrices:
        short = -np.linalg.eigvalsh(matrices_of(totals[matrix]))[0, 0]
        if system.wants(tuple(matrix), short / sizes[matrix].max(), short > -_TIGHT_MATRIX):
            system.add_matrix(totals[matrix], [line(index) for index in matrix])
    return True
