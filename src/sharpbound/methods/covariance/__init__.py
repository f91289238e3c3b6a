"""The least of many affine pieces, under a known mean and a known or limited covariance matrix.

With a positive definite multiplier Q of the second moments, each piece's Lagrangian is a convex quadratic whose least
value is a closed form, also on a half-space. The least of those is a bound, so no piece needs a matrix of its own.
A barrier method finds Q, and with it any decisions that only shift the pieces. Ranges are left out, which can only
lower the bound.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import ZERO, Form, variables_of
from sharpbound.errors import LimitError
from sharpbound.evidence.quadratic import safe_bound
from sharpbound.evidence.reached import witness
from sharpbound.methods.covariance.barrier import Choices, Estimate, Pieces, central_path, choices_of
from sharpbound.methods.protocol import Job, Method, Proposal
from sharpbound.programs.attempts import checked
from sharpbound.programs.covariance import as_covariance
from sharpbound.programs.spreading import spread
from sharpbound.task.affine import AffinePieces, HalfSpaces, affine_pieces, on_half_spaces
from sharpbound.task.options import Options
from sharpbound.task.regions import OutsideClass, Region, regions
from sharpbound.task.relaxation import relax
from sharpbound.task.separation import blocks
from sharpbound.task.task import Bracket, Law, Marginal, Task

_WORTHWHILE = 400  # pieces times the entries of the matrix
_VARIABLES = 60
_FLAT = 1e-10  # relative: the pieces' slopes do not differ in a direction with a smaller singular value
_FLOOR = 1e-11  # relative: the multiplier in such a direction
_NO_WEIGHT = 1e-9


class _Whitened(NamedTuple):
    """The variables are root @ z, where z has the mean 0 and a covariance of at most the identity."""

    task: Task
    variables: list[int]
    root: np.ndarray
    lines: AffinePieces
    halves: HalfSpaces
    regions: Sequence[Region]
    axes: np.ndarray  # of z, along which the pieces differ

    @property
    def pieces(self) -> Pieces:
        slopes, normals = self.lines.slopes - self.lines.slopes[0], self.halves.normals
        halves = HalfSpaces(normals @ self.root @ self.axes, self.halves.offsets)
        return Pieces(slopes @ self.root @ self.axes, self.lines.levels, halves)


def _takes(task: Task, options: Options) -> bool:
    size = len(task.ranges)
    is_plain = options.is_automatic and not task.support and not task.samples and 1 < size <= _VARIABLES
    return is_plain and sum(not row.is_void for row in task.rows) == size * (size + 3) // 2


def _whitened(task: Task) -> _Whitened | None:
    relaxed = task if (relaxation := relax(task)) is None else relaxation.task
    means = {min(row.form.terms) for row in task.rows if row.kind == "==" and _is_a_mean_of_zero(row.form)}
    if len(relaxed.matrices) != 1 or len(means) != len(task.ranges):
        return None
    if (matrix := as_covariance([relaxed.rows[index].form for index in relaxed.matrices[0]])) is None:
        return None
    if (found := _pieces(task, relaxed, matrix.variables)) is None:
        return None
    lines, halves, _ = found
    if len(lines.levels) * matrix.root.size < _WORTHWHILE or lines.coefficients[:, :-1, :-1].any():
        return None
    root = matrix.root / np.array(matrix.factors)[:, None]
    ways = np.vstack([lines.slopes - lines.slopes[0], halves.normals]) @ root
    _, spectrum, axes = np.linalg.svd(ways, full_matrices=False)
    kept = axes[spectrum > _FLAT * spectrum[0]].T
    return _Whitened(task, matrix.variables, root, *found, kept) if spectrum[0] else None


def _pieces(task: Task, relaxed: Task, variables: list[int]) -> tuple[AffinePieces, HalfSpaces, list[Region]] | None:
    if (lines := affine_pieces(task.objective, variables, tuple(task.choices))) is not None:
        everywhere = HalfSpaces(0 * lines.slopes, 0 * lines.levels)
        return lines, everywhere, [Region(ZERO, {}, task.ranges)] * len(lines.levels)
    if task.choices or len(parts := blocks(relaxed)) > 1:
        return None
    try:
        found = regions(relaxed, replace(parts[0], rows={}), "convex")
    except (OutsideClass, LimitError):
        return None
    cut = on_half_spaces(task, found, variables)
    return cut and (*cut, found)


def _is_a_mean_of_zero(form: Form) -> bool:
    return form.is_affine and len(form.terms) == 1 and not form.constant


def _entries(model: _Whitened) -> Iterator[tuple[list[int], bool, float]]:
    """For each row: the places of its variables, whether it is a mean, and its factor."""
    place = {variable: k for k, variable in enumerate(model.variables)}
    for row in model.task.rows:
        ((key, factor),) = row.form.terms.items() or [(model.variables[0], 0.0)]  # a repeated moment is void
        yield [place[variable] for variable in variables_of(key)], type(key) is int, factor


def _multipliers(model: _Whitened, estimate: Estimate) -> np.ndarray:
    inverse, axes = np.linalg.inv(model.root), model.axes
    floor = _FLOOR * np.trace(estimate.matrix) * np.eye(len(axes))
    matrix = inverse.T @ (axes @ estimate.matrix @ axes.T + floor) @ inverse
    vector = inverse.T @ axes @ estimate.vector - model.lines.slopes[0]
    return np.array(
        [
            factor and (vector[own[0]] if is_mean else matrix[own[0], own[-1]] * len(own)) / factor
            for own, is_mean, factor in _entries(model)
        ]
    )


def _bracket(model: _Whitened, multipliers: np.ndarray, law: Law) -> Bracket:
    task, size = model.task, len(model.variables)
    matrix, vector, parts = np.zeros((size, size)), np.zeros(size), blocks(task)
    for (own, is_mean, factor), multiplier in zip(_entries(model), multipliers.tolist()):
        vector[own[0]] += factor * multiplier * is_mean
        matrix[own[0], own[-1]] += factor * multiplier * (not is_mean)
    safe = safe_bound(task, multipliers, model.lines, model.halves, (matrix + matrix.T) / 2, vector)
    as_it_is = None if model.halves.normals.any() else witness(task, parts, law)  # atoms need room beside an event
    return Bracket(safe, multipliers, as_it_is or checked(task, parts, law))


def _law(model: _Whitened, estimate: Estimate) -> Law:
    """For given weights of pieces that count everywhere, the best atoms are their slopes, whitened and reversed."""
    is_free = ~model.halves.normals.any(axis=1)
    weights = estimate.weights * (estimate.weights > _NO_WEIGHT)
    weights[is_free.argmax()] += _NO_WEIGHT * (not weights[is_free].any())  # to carry the covariance that is left
    pieces = np.flatnonzero(weights)
    weights, atoms = weights[pieces] / weights.sum(), estimate.atoms[pieces]
    if not model.halves.normals.any():
        slopes, roots = model.pieces.slopes[pieces], np.sqrt(weights)[:, None]
        left, spectrum, right = np.linalg.svd((slopes - weights @ slopes) * roots, full_matrices=False)
        kept = spectrum > _FLAT * spectrum[0]
        atoms = -(left[:, kept] @ right[kept]) / roots
    points, order = (atoms - weights @ atoms) @ model.axes.T @ model.root.T, np.argsort(model.variables)
    own = tuple(model.regions[piece] for piece in pieces.tolist())
    return spread(model.task, (Marginal(tuple(sorted(model.variables)), points[:, order], weights, own),))


def _improve(job: Job) -> None:
    task = job.task
    if (model := _whitened(task)) is None or len(blocks(task)) > 1:
        return
    job.method = METHOD.name
    if not model.lines.slopes.any():  # no probability is above 1
        job.offer(Bracket(float(model.lines.levels.min()) - tolerances.TIE, np.zeros(len(task.rows))))
    if job.start and job.offer(_bracket(model, job.start.multipliers, job.start.law)):
        return
    for estimate in central_path(model.pieces, Choices.none(len(model.lines.levels))):
        if job.offer(_bracket(model, _multipliers(model, estimate), _law(model, estimate))):
            return


def _propose(task: Task) -> Proposal | None:
    if (model := _whitened(task)) is None or (choices := choices_of(task, model.lines)) is None:
        return None
    if not (found := list(central_path(model.pieces, choices))):
        return None
    decision = dict(zip(task.choices, found[-1].decision.tolist()))
    return Proposal(decision, _law(model, found[-1]), _multipliers(model, found[-1]))


METHOD: Method = Method("covariance", 1, _takes, _improve, propose=_propose)
