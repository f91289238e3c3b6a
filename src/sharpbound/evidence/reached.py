"""The reached end: checking a distribution against a task, and taking its value."""

import math
from collections.abc import Sequence

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import Form, holds
from sharpbound.algebra.numeric import AtPoints
from sharpbound.conic.program import matrices_of
from sharpbound.evidence.drift import drift_charge
from sharpbound.task.separation import Block
from sharpbound.task.task import Constraint, Law, Marginal, Task, Witness


def evaluator(marginal: Marginal) -> AtPoints:
    return AtPoints(dict(zip(marginal.variables, marginal.points.T)), len(marginal.weights))


def row_totals(task: Task, blocks: Sequence[Block], law: Law, at: Sequence[AtPoints]) -> tuple[np.ndarray, np.ndarray]:
    """The expectation of each row, and the size of its terms."""
    totals = np.array([row.form.constant for row in task.rows], dtype=float)
    sizes = np.abs(totals) + task.floors
    for block, marginal, points in zip(blocks, law, at):
        for index, form in block.rows.items():
            totals[index] += marginal.weights @ points.value(form)
            sizes[index] += marginal.weights @ points.size(form)
    return totals, sizes


def row_violations(task: Task, totals: np.ndarray) -> np.ndarray:
    violations = np.where(task.equalities, np.abs(totals), np.maximum(totals, 0))
    for matrix in task.matrices:
        violations[matrix] = max(0, -np.linalg.eigvalsh(matrices_of(totals[matrix]))[0, 0])
    return violations


def satisfies(constraint: Constraint, at: AtPoints, tolerance: float = tolerances.SUPPORT) -> np.ndarray:
    """Which of the points meet a support constraint."""
    if constraint.forms[0].signs is not None and tolerance <= tolerances.SUPPORT:
        return holds(constraint.relation, at.compared(constraint.forms[0]))
    values = np.array([at.value(form) for form in constraint.forms]).T
    slack = tolerance * (np.max([at.size(form) for form in constraint.forms], axis=0) + 1)
    if constraint.relation == "psd":
        return np.linalg.eigvalsh(matrices_of(values))[:, 0] >= -slack
    if constraint.relation in (">", "event") and tolerance <= tolerances.SUPPORT:
        return at.compared(constraint.forms[0]) > 0
    return (-np.abs(values[:, 0]) if constraint.relation == "==" else values[:, 0]) >= -slack


def witness(task: Task, blocks: Sequence[Block], law: Law, attained: bool = True) -> Witness | None:
    """The distribution with its value, if it fits the task. A task with decisions gives the value 0."""
    at = [evaluator(marginal) for marginal in law]
    with np.errstate(all="ignore"):
        if not all(_fits(task, *parts) for parts in zip(blocks, law, at)):
            return None
        totals, sizes = row_totals(task, blocks, law, at)
        if not np.isfinite(totals).all():
            return None
        objectives = [Form() if task.choices else block.objective for block in blocks]
        value = sum(float(m.weights @ points.value(form)) for form, m, points in zip(objectives, law, at))
    violations = row_violations(task, totals)
    for matrix in task.matrices:
        sizes[matrix] = sizes[matrix].max()
    if not (violations <= tolerances.ROWS * sizes).all() or not math.isfinite(value):
        return None
    charge = sum(drift_charge(task, *parts) for parts in zip(blocks, law, at))
    return (
        Witness(law, value, violations + tolerances.EPSILON * sizes, attained, charge)
        if math.isfinite(charge)
        else None
    )


def _fits(task: Task, block: Block, marginal: Marginal, at: AtPoints) -> bool:
    low, high = np.array([task.ranges[variable] for variable in block.variables]).T
    points, weights = marginal.points, marginal.weights
    if not (np.isfinite(points).all() and (low <= points).all() and (points <= high).all() and (weights >= 0).all()):
        return False
    if block.samples is None:
        masses = np.array([weights.sum()])
    else:
        owners = [region.sample for region in marginal.regions] if marginal.owners is None else marginal.owners
        rows = block.samples.rows
        if not np.array_equal(points[:, [block.variables.index(v) for v in block.samples.variables]], rows[owners]):
            return False
        masses = np.bincount(owners, weights, len(rows)) * len(rows)
    return bool(np.abs(masses - 1).max() <= tolerances.ROWS) and all(satisfies(c, at).all() for c in block.support)
