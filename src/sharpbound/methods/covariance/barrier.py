"""A barrier method for the multipliers of a mean of 0 and a covariance of at most the identity.

    maximise  level - trace(Q) - cost @ x   subject to   level <= b_k + shifts_k @ x - (a_k + q)' Q^-1 (a_k + q) / 4

Each piece adds the logarithm of its slack, and Q its log-determinant, which makes the barrier self-concordant. A step
costs one pass over the pieces and one dense system in the entries of Q. A piece that counts only on a half-space takes
its least value there, which has a closed form too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sharpbound import clock
from sharpbound.conic import jordan, solvers
from sharpbound.conic.program import ONE, Builder, from_matrices, to_matrices, triangle
from sharpbound.programs.decisions import choice_program, chosen
from sharpbound.task.affine import AffinePieces, HalfSpaces
from sharpbound.task.task import Task

_FIRST_GAP, _LAST_GAP = 1e-7, 1e-10  # relative: from which estimates are given, and at which they end
_SHRINK = 0.1
_CENTRED = 0.3  # Newton's decrement
_STEPS = 600
_DIVERGED = 1e9


class Choices(NamedTuple):
    """Decisions are start + basis @ y, where slack + sides @ y > 0."""

    start: np.ndarray
    basis: np.ndarray
    shifts: np.ndarray  # by piece, of y
    offsets: np.ndarray  # by piece, at the start
    cost: np.ndarray
    sides: np.ndarray
    slack: np.ndarray

    @classmethod
    def none(cls, pieces: int) -> "Choices":
        empty, square = np.zeros(0), np.zeros((0, 0))
        return cls(empty, square, np.zeros((pieces, 0)), np.zeros(pieces), empty, square, empty)


def choices_of(task: Task, lines: AffinePieces) -> Choices | None:
    """None unless the decisions have a linear cost, and a polyhedron with an interior."""
    builder, choice, _ = choice_program(task)
    program = builder.finish()
    if any(cone.kind not in ("zero", "nonnegative") for cone in program.cones):
        return None
    A, is_equation, inner = program.A.toarray(), jordan.free_rows(program), Builder()
    depth = inner.variables(len(program.c) + 1) + len(program.c)
    inner.cost[depth] = -1.0
    inner.add("nonnegative", [{ONE: 1.0, depth: -1.0}])
    for row, level, is_fixed in zip(A.tolist(), program.b.tolist(), is_equation):
        line = {column: -value for column, value in enumerate(row)} | {ONE: level}
        inner.add("zero" if is_fixed else "nonnegative", [line if is_fixed else line | {depth: -1.0}])
    start = solvers.solve(inner.finish()).x[:-1]
    if not ((slack := (program.b - A @ start)[~is_equation]) > 0).all():
        return None
    moves = linalg.null_space(A[is_equation]) if is_equation.any() else np.eye(len(start))
    first = np.array(list(chosen(choice, start).values()))
    basis = (
        np.array([list(chosen(choice, start + move).values()) - first for move in moves.T]).reshape(-1, len(first)).T
    )
    factors = lines.coefficients[:, -1, :-1]
    return Choices(first, basis, factors @ basis, factors @ first, program.c @ moves, -A[~is_equation] @ moves, slack)


class Pieces(NamedTuple):
    slopes: np.ndarray
    levels: np.ndarray
    halves: HalfSpaces


class Estimate(NamedTuple):
    matrix: np.ndarray
    vector: np.ndarray
    decision: np.ndarray
    weights: np.ndarray  # of the pieces
    atoms: np.ndarray


class _Point:
    """The unknowns are Q as a stored triangle, q, the level and y. The level is always set to its best value."""

    def __init__(self, values: np.ndarray, pieces: Pieces, choices: Choices, mu: float) -> None:
        side, self.halves = pieces.slopes.shape[1], pieces.halves
        packed, self.vector, _, self.y = np.split(values, np.cumsum([side * (side + 1) // 2, side, 1]))
        self.values, self.matrix = values, to_matrices(packed, side)[0]
        spectrum, axes = np.linalg.eigh(self.matrix)
        self.inverse = axes / spectrum @ axes.T
        self.prices = self.halves.multipliers(self.inverse, pieces.slopes + self.vector)
        slopes = pieces.slopes + self.vector - self.prices[:, None] * self.halves.normals
        self.atoms = -slopes @ self.inverse / 2
        heights = pieces.levels + choices.offsets + choices.shifts @ self.y - self.prices * self.halves.offsets
        heights += (slopes * self.atoms).sum(axis=1) / 2
        self.slacks, self.room = _slacks(heights - heights.min(), mu), choices.slack + choices.sides @ self.y
        level = heights.min() - self.slacks.min()
        self.objective = float(np.trace(self.matrix) - level + choices.cost @ self.y)  # to be minimised
        inside = np.concatenate([spectrum, self.slacks, self.room])
        self.logs = float(np.log(inside).sum()) if inside.min() > 0 else -math.inf


def _slacks(excess: np.ndarray, mu: float) -> np.ndarray:
    """Those at which the weights mu / slack sum to 1. Newton's steps for their harmonic mean never overshoot."""
    slacks = excess + mu
    while (total := (weights := mu / slacks).sum()) > 1 + _FIRST_GAP:
        slacks = slacks + mu * (total - 1) * total / (weights @ weights)
    return slacks


def _kronecker(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix of D -> trace(D left D right) in stored triangles."""
    i, j, factors = triangle(len(left))
    mixed = left[i][:, i] * right[j][:, j] + left[j][:, j] * right[i][:, i]
    mixed += left[i][:, j] * right[j][:, i] + left[j][:, i] * right[i][:, j]
    return mixed * np.outer(factors, factors) / 4


def _newton(point: _Point, choices: Choices, mu: float) -> tuple[np.ndarray, float, np.ndarray]:
    """The step, its decrement, and the weights of the pieces that go with it."""
    atoms, inverse, side = point.atoms, point.inverse, len(point.inverse)
    i, j, factors = triangle(side)
    entries, weights = len(i), mu / point.slacks
    slopes = np.hstack([atoms[:, i] * atoms[:, j] * factors, atoms, -np.ones((len(atoms), 1)), choices.shifts])
    gradient = np.concatenate([from_matrices(np.eye(side) - mu * inverse), np.zeros(side), [-1.0], choices.cost])
    gradient -= weights @ slopes
    scaled = slopes * np.sqrt(weights / point.slacks)[:, None]
    hessian, first = scaled.T @ scaled, weights @ atoms
    hessian[:entries, :entries] += _kronecker(inverse, 2 * (atoms.T * weights) @ atoms + mu * inverse)
    cross = (inverse[i] * first[j, None] + inverse[j] * first[i, None]) * factors[:, None] / 2
    hessian[:entries, entries : entries + side] += cross
    hessian[entries : entries + side, :entries] += cross.T
    hessian[entries : entries + side, entries : entries + side] += weights.sum() * inverse / 2
    if (held := point.prices > 0).any():  # such an atom only slides along its boundary
        ways, at = point.halves.normals[held] @ inverse, atoms[held]
        across = np.hstack([(ways[:, i] * at[:, j] + ways[:, j] * at[:, i]) * factors, ways]) / 2
        stiffness = 2 * weights[held] / (ways * point.halves.normals[held]).sum(axis=1)
        hessian[: entries + side, : entries + side] -= (across.T * stiffness) @ across
    own, walls = slice(entries + side + 1, None), choices.sides / point.room[:, None]
    gradient[own] -= mu * walls.sum(axis=0)
    hessian[own, own] += mu * walls.T @ walls
    sizes = 1 / np.sqrt(np.maximum(np.diag(hessian), mu * _LAST_GAP))
    balanced = hessian * sizes * sizes[:, None] + np.finfo(float).eps * np.eye(len(sizes))
    step = -sizes * np.linalg.solve(balanced, sizes * gradient)
    return step, math.sqrt(max(-gradient @ step, 0) / mu), weights * (1 - slopes @ step / point.slacks)


def central_path(pieces: Pieces, choices: Choices) -> Iterator[Estimate]:
    """Ever more accurate estimates, from near the end of the path."""
    slopes, levels = pieces.slopes, pieces.levels + choices.offsets
    (count, side), jump = slopes.shape, float(np.ptp(levels)) * pieces.halves.normals.any()
    size = float(np.linalg.norm(slopes - slopes.mean(axis=0), axis=1).max()) + jump
    start = [from_matrices(size * np.eye(side) / 2), -slopes.mean(axis=0), [0.0], 0 * choices.cost]
    terms = count + side + len(choices.slack)
    mu = (2 * size + float(np.ptp(levels))) / terms
    point = _Point(np.concatenate(start), pieces, choices, mu)
    for _ in range(_STEPS):
        clock.check()
        try:
            step, decrement, weights = _newton(point, choices, mu)
        except np.linalg.LinAlgError:
            return
        if not np.abs(point.values).max() + decrement < _DIVERGED * (1 + size):
            return
        if decrement < _CENTRED:
            if mu * terms <= _FIRST_GAP * size:
                yield Estimate(
                    point.matrix, point.vector, choices.start + choices.basis @ point.y, weights, point.atoms
                )
            if mu * terms <= _LAST_GAP * size:
                return
            point = _Point(point.values, pieces, choices, mu := mu * _SHRINK)
            continue
        length, before = 1.0, point.objective / mu - point.logs
        while True:
            moved = _Point(point.values + length * step, pieces, choices, mu)
            is_safe = length <= 1 / (1 + decrement) and moved.logs > -math.inf
            if is_safe or moved.objective / mu - moved.logs <= before - length * decrement**2 / 4:
                break
            if (length := length / 2) < _LAST_GAP:
                return
        point = moved
