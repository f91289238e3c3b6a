"""The least of many affine functions on a box, under convex polynomial conditions, as arrays.

The Lagrangian of every piece is then smooth and convex, and can be minimised for all pieces at once. Rows
come in groups that share no variable: one group for each variable, or a single one for all.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.piecewise import horner
from sharpbound.task.affine import affine_pieces
from sharpbound.task.convexity import is_sos_convex, summands
from sharpbound.task.separation import blocks
from sharpbound.task.task import Task

_WORTHWHILE = 40  # pieces times variables, where the rows are separable
_DENSE = 4  # variables in one summand, from which its moment matrices are too dear
_ROWS_EACH = 8
_ENTRIES = 2e7


@dataclass(frozen=True)
class SeparableRows:
    coefficients: np.ndarray  # by variable, row and degree; a variable with fewer rows is padded with -1

    def values(self, points: np.ndarray, sizes: bool = False) -> np.ndarray:
        """Each row, or the size of its terms, by point, group and row."""
        pick = np.abs if sizes else np.asarray
        return horner(pick(self.coefficients), pick(points)[:, :, None])


@dataclass(frozen=True)
class CoupledRows:
    exponents: np.ndarray  # of each monomial
    derivatives: tuple[np.ndarray, ...]  # the coefficients of the rows, their gradients and their Hessians

    def monomials(self, points: np.ndarray) -> np.ndarray:
        powers = points[:, :, None] ** np.arange(self.exponents.max() + 1)
        return powers[:, np.arange(points.shape[1]), self.exponents].prod(axis=2)

    def values(self, points: np.ndarray, sizes: bool = False) -> np.ndarray:
        pick = np.abs if sizes else np.asarray
        return (self.monomials(pick(points)) @ pick(self.derivatives[0]))[:, None, :]

    def jets(self, multipliers: np.ndarray, points: np.ndarray, sizes: bool = False) -> list[np.ndarray]:
        """The value, gradient and Hessian of multipliers @ rows at each point, or the sizes of their terms."""
        pick = np.abs if sizes else np.asarray
        monomials = self.monomials(pick(points))
        return [np.tensordot(monomials, pick(part) @ pick(multipliers[0]), 1) for part in self.derivatives]


@dataclass(frozen=True)
class Smooth:
    """minimise E[min over k of slopes[k] @ u + levels[k]] subject to E[rows] <= 0 or == 0."""

    variables: tuple[int, ...]
    slopes: np.ndarray
    levels: np.ndarray
    rows: SeparableRows | CoupledRows
    numbers: np.ndarray  # by group and row: the row's place in the task, or -1 for padding
    equalities: np.ndarray
    low: np.ndarray
    high: np.ndarray


def as_smooth(task: Task) -> Smooth | None:
    """The task as arrays, if it has this form and gains from it."""
    objective, variables = task.objective, tuple(task.ranges)
    if task.support or task.samples or task.matrices or not task.rows or len(variables) < 2 or objective.is_polynomial:
        return None
    for row in task.rows:
        if not row.form.is_polynomial or summands(row.form) is None:
            return None
    is_sum = len(objective.nonlinear) > 1 and len(blocks(task)) > 1  # whose parts are cheaper apart
    if is_sum or not (lines := affine_pieces(objective, variables)):
        return None
    if all(len(row.form.variables) == 1 for row in task.rows):
        found = _separable(task) if lines.slopes.size >= _WORTHWHILE else None
    else:
        found = _coupled(task, len(lines.levels))
    if found is None:
        return None
    rows, numbers = found
    affine = np.array([row.form.is_affine for row in task.rows])  # other equalities are relaxed, and checked later
    equalities, (low, high) = (
        (task.equalities & affine)[numbers] & (numbers >= 0),
        np.array(list(task.ranges.values())).T,
    )
    return Smooth(variables, lines.slopes, lines.levels, rows, numbers, equalities, low, high)


def _separable(task: Task) -> tuple[SeparableRows | CoupledRows, np.ndarray] | None:
    own: dict[int, list[tuple[int, list[float]]]] = {variable: [] for variable in task.ranges}
    for number, row in enumerate(task.rows):
        own[next(iter(row.form.variables))].append((number, polynomials.coefficients(polynomials.expand(row.form))))
    if not all(len(rows) <= _ROWS_EACH and any(len(values) > 2 for _, values in rows) for rows in own.values()):
        return None
    depth, width = max(map(len, own.values())), max(len(values) for rows in own.values() for _, values in rows)
    coefficients, numbers = np.zeros((len(own), depth, width)), np.full((len(own), depth), -1)
    coefficients[:, :, 0] = -1
    for i, rows in enumerate(own.values()):
        for j, (number, values) in enumerate(rows):
            coefficients[i, j, : len(values)], numbers[i, j] = values, number
    return SeparableRows(coefficients), numbers


def _coupled(task: Task, pieces: int) -> tuple[SeparableRows | CoupledRows, np.ndarray] | None:
    dense = [part for row in task.rows if (found := summands(row.form)) for part in found.dense]
    variables, size = tuple(task.ranges), len(task.ranges)
    if not any(len(polynomials.variables(part)) >= _DENSE for part in dense) or size > 40:
        return None
    if not all(
        is_sos_convex(polynomials.to_form(part), rounding=tolerances.SMOOTH_GRAM) for part in dense
    ):  # the bound rests on it
        return None
    index: dict[polynomials.Monomial, int] = {}
    entries = []
    for j, row in enumerate(task.rows):
        jets: dict[tuple[int, ...], polynomials.Polynomial] = {(): polynomials.expand(row.form)}
        for place in (*((i,) for i in range(size)), *itertools.product(range(size), repeat=2)):
            jets[place] = polynomials.derivative(jets[place[:-1]], variables[place[-1]])
        for place, part in jets.items():
            entries += [((index.setdefault(m, len(index)), *place, j), value) for m, value in part.items()]
    if len(index) * size * max(size * len(task.rows), pieces) > _ENTRIES:
        return None
    derivatives = tuple(np.zeros((len(index), *(size,) * order, len(task.rows))) for order in range(3))
    for place, value in entries:
        derivatives[len(place) - 2][place] = value
    exponents = np.array([[dict(m).get(variable, 0) for variable in variables] for m in index])
    return CoupledRows(exponents, derivatives), np.arange(len(task.rows))[None]
