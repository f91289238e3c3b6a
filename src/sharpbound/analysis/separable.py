"""The least of many affine functions, under convex polynomial conditions on each variable alone.

For such a task the Lagrangian of every piece is a sum of convex functions of one variable, so it can be
kept as arrays and minimised for all pieces at once.
"""

from dataclasses import dataclass

import numpy as np

from sharpbound.algebra import polynomials
from sharpbound.analysis.convexity import summands
from sharpbound.analysis.task import Task

_WORTHWHILE = 40  # pieces times variables
_ROWS_EACH = 8


@dataclass(frozen=True)
class Separable:
    """minimise E[min over k of slopes[k] @ u + levels[k]] subject to E[rows[i, j](u_i)] <= 0 or == 0."""

    variables: tuple[int, ...]
    slopes: np.ndarray
    levels: np.ndarray
    rows: np.ndarray  # by variable, row and degree; a variable with fewer rows is padded with the constant -1
    numbers: np.ndarray  # each row's place in the task, or -1 for padding
    equalities: np.ndarray
    low: np.ndarray
    high: np.ndarray


def as_separable(task: Task) -> Separable | None:
    """The task as arrays, if it has this form and is large enough to gain from it."""
    objective, variables = task.objective, tuple(task.ranges)
    if task.support or task.samples or task.matrices or len(objective.nonlinear) != 1:
        return None
    (term,) = objective.nonlinear
    factor = objective.terms[term]
    if term.kind != "max" or factor > 0 or term.degree > 1 or len(term.args) * len(variables) < _WORTHWHILE:
        return None
    if not all(arg.is_affine for arg in term.args) or (own := _rows_by_variable(task)) is None:
        return None
    depth, width = max(map(len, own.values())), max(len(values) for rows in own.values() for _, values in rows)
    rows, numbers = np.zeros((len(variables), depth, width)), np.full((len(variables), depth), -1)
    rows[:, :, 0] = -1
    for i, variable in enumerate(variables):
        for j, (number, values) in enumerate(own[variable]):
            rows[i, j, : len(values)], numbers[i, j] = values, number
    slopes = np.array([[form.terms.get(v, 0.0) for v in variables] for form in (objective, *term.args)])
    levels = objective.constant + factor * np.array([arg.constant for arg in term.args], dtype=float)
    equalities, (low, high) = task.equalities[numbers] & (numbers >= 0), np.array(list(task.ranges.values())).T
    return Separable(variables, slopes[0] + factor * slopes[1:], levels, rows, numbers, equalities, low, high)


def _rows_by_variable(task: Task) -> dict[int, list[tuple[int, list[float]]]] | None:
    own: dict[int, list[tuple[int, list[float]]]] = {variable: [] for variable in task.ranges}
    for number, row in enumerate(task.rows):
        form = row.form
        if len(form.variables) != 1 or not form.is_polynomial or summands(form) is None:
            return None
        if row.kind == "==" and form.nonlinear:
            return None
        own[next(iter(form.variables))].append((number, polynomials.coefficients(polynomials.expand(form))))
    curved = all(len(rows) <= _ROWS_EACH and any(len(values) > 2 for _, values in rows) for rows in own.values())
    return own if curved else None
