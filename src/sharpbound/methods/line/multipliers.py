"""Both ends of the bracket for one variable, from its table of polynomials.

For any multipliers of the right signs, the least value of the Lagrangian over the support is a safe bound.
On each cell it is found at an end or at a root of the derivative.
"""

import math
from typing import NamedTuple

import numpy as np

from sharpbound.algebra.piecewise import differentiate, horner, near_roots
from sharpbound.evidence.reached import ROWS, floors
from sharpbound.task.intervals import Table
from sharpbound.task.task import Marginal, Task, Witness

ROUNDING = 1e-15  # of a coefficient of the Lagrangian, relative to the terms that make it up


class Atoms(NamedTuple):
    cells: np.ndarray
    points: np.ndarray
    weights: np.ndarray


def lagrangian(table: Table, multipliers: np.ndarray, objective: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Its coefficients on each cell, and the sizes of their terms. What is only rounding is set to 0."""
    factors = np.concatenate([[objective], multipliers])
    coefficients, sizes = factors @ table.coefficients, np.abs(factors) @ np.abs(table.coefficients)
    return np.where(np.abs(coefficients) <= 4 * ROUNDING * sizes, 0, coefficients), sizes


def turning_points(coefficients: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells and places at which a piecewise polynomial can be least: finite ends and stationary points."""
    cells, points = np.repeat(np.arange(len(ends)), 2).tolist(), ends.ravel().tolist()
    slopes = differentiate(coefficients)
    for cell in np.flatnonzero(slopes[:, 1:].any(axis=1)).tolist():
        roots = [root for root in near_roots(slopes[cell]) if points[2 * cell] < root < points[2 * cell + 1]]
        cells += [cell] * len(roots)
        points += roots
    if points[:2] == [-math.inf, math.inf]:
        points[0] = 0.0
    finite = np.isfinite(points)
    return np.array(cells)[finite], np.array(points)[finite]


def _falling_tail(table: Table, coefficients: np.ndarray) -> tuple[int, int] | None:
    """A cell and a degree whose term takes the Lagrangian down without limit."""
    for cell, side in ((0, 0), (-1, 1)):
        if math.isinf(table.ends[cell, side]) and (present := np.flatnonzero(coefficients[cell, 1:])).size:
            top = int(present[-1]) + 1
            if coefficients[cell, top] * (1 if side else (-1) ** top) < 0:
                return cell, top
    return None


def safe_bound(task: Task, table: Table, multipliers: np.ndarray, objective: float = 1.0) -> tuple[float, np.ndarray]:
    """A bound on the least value, and the multipliers that give it.

    A far point can hold very little mass, yet the rounding of its large terms would set the whole bound.
    There a tiny change of the multipliers lifts the Lagrangian clear, and costs next to nothing elsewhere.
    """
    best = -math.inf, multipliers
    for turn in range(8):
        if (bounded := _with_bounded_tails(task, table, multipliers, objective)) is None:
            break
        multipliers, coefficients, sizes = bounded
        cells, points = turning_points(coefficients, table.ends)
        with np.errstate(all="ignore"):
            rounding = (
                4 * ROUNDING * (horner(sizes[cells] * (coefficients[cells] != 0), np.abs(points)) + sizes[cells, 0])
            )
            values = horner(coefficients[cells], points)
            values = np.where(
                values == math.inf, values, np.nan_to_num(values - rounding, nan=-math.inf, neginf=-math.inf)
            )
        lowest = int(values.argmin())
        best = max(best, (float(values[lowest]), multipliers), key=lambda pair: pair[0])
        if abs(points[lowest]) < 10 or not math.isfinite(values[lowest]):
            break
        negligible = (np.abs(multipliers) < 1e-14 * max(np.abs(multipliers).max(initial=0), objective)) & (
            multipliers != 0
        )
        if turn == 0 and negligible.any():
            multipliers = multipliers * ~negligible
            continue
        rows = table.values(cells[[lowest]], points[[lowest]])[0, 1:]
        rows *= task.equalities | (multipliers > 0) | (rows > 0)
        near = values[np.abs(points) < abs(points[lowest]) / 3]
        if not near.size or not 1e2 < (length := float(np.abs(rows).max(initial=0))) < math.inf:
            break
        lift = near.min() - values[lowest] + rounding[lowest]
        multipliers = multipliers + rows / length * (lift / length / ((rows / length) ** 2).sum())
    return best


def _with_bounded_tails(
    task: Task, table: Table, multipliers: np.ndarray, objective: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Multipliers and their `lagrangian`. Where a tail falls, they move as little as makes that term vanish."""
    multipliers = np.where(task.equalities, multipliers, np.maximum(multipliers, 0))
    cancelled: list[np.ndarray] = []
    for _ in range(2 * table.coefficients.shape[2] + 8):
        coefficients, sizes = lagrangian(table, multipliers, objective)
        if not np.isfinite(coefficients).all():
            break
        if (tail := _falling_tail(table, coefficients)) is None:
            return multipliers, coefficients, sizes
        cancelled.append(table.coefficients[tail[0], :, tail[1]])
        multipliers = _cancelling(task, np.array(cancelled), multipliers, objective)
    return None


def _cancelling(task: Task, terms: np.ndarray, multipliers: np.ndarray, objective: float) -> np.ndarray:
    movable = np.ones(len(multipliers), dtype=bool)
    terms = terms / np.abs(terms).max(axis=1, keepdims=True)
    for _ in range(4):
        residual = terms[:, 0] * objective + terms[:, 1:] @ multipliers
        moved = multipliers - np.linalg.lstsq(terms[:, 1:] * movable, residual, rcond=None)[0] * movable
        moved[np.abs(moved) <= 1e-12 * np.abs(multipliers)] = 0
        negative = (moved < 0) & ~task.equalities
        multipliers, movable = np.where(negative, 0, moved), movable & ~negative & (moved != 0)
        if not negative.any():
            break
    return multipliers


def witness(task: Task, table: Table, atoms: Atoms, attained: bool = True) -> Witness | None:
    """The distribution with its value, if it fits the task."""
    cells, points, weights = atoms
    ends, is_open = table.ends[cells], table.open[cells]
    inside = (ends[:, 0] <= points) & (points <= ends[:, 1]) & ~(is_open & (ends == points[:, None])).any(axis=1)
    if not (inside.all() and (weights >= 0).all() and abs(weights.sum() - 1) <= 1e-9):
        return None
    weights = weights / weights.sum()
    with np.errstate(all="ignore"):
        totals = weights @ table.values(cells, points)
        sizes = weights @ horner(np.abs(table.coefficients[cells, 1:]), np.abs(points)[:, None])
    violations = np.where(task.equalities, np.abs(totals[1:]), np.maximum(totals[1:], 0))
    if not (np.isfinite(totals).all() and (violations <= ROWS / 5 * (sizes + floors(task))).all()):
        return None
    order = np.argsort(points)
    law = Marginal(tuple(task.ranges), _off_the_jumps(task, table, atoms)[order, None], weights[order])
    return Witness((law,), float(totals[0]), violations + 1e-16 * sizes, attained)


def _off_the_jumps(task: Task, table: Table, atoms: Atoms) -> np.ndarray:
    """Atoms at a jump, moved just far enough into their cells that rounding cannot take them out."""
    ends, jumps = table.ends[atoms.cells], table.jumps[atoms.cells]
    if not jumps.any():
        return atoms.points
    margin = 2e-14 * (1 + np.abs(atoms.points)) + 2 * task.grain.get(next(iter(task.ranges)), 0)
    margin = np.minimum(margin, (ends[:, 1] - ends[:, 0]) / 2)
    return np.clip(atoms.points, ends[:, 0] + margin * jumps[:, 0], ends[:, 1] - margin * jumps[:, 1])


def tails_must_fall(task: Task, table: Table) -> bool:
    """Whether no multipliers at all keep the Lagrangian bounded below.

    Each tail's leading coefficient must be nonnegative. If a mixture of them is negative whatever the multipliers,
    that cannot be. If one is never positive, they are 0, and the same holds for the next ones down.
    """
    tails = []
    for cell, side in ((0, 0), (-1, 1)):
        if math.isinf(table.ends[cell, side]):
            terms = [row * (1 if side else (-1) ** k) for k, row in enumerate(table.coefficients[cell].T) if k]
            tails.append([term / np.abs(term).max() for term in terms if term.any()])
    vanishing: list[np.ndarray] = []
    while tails := [tail for tail in tails if tail]:
        if (found := _never_positive(task, np.array([*(tail[-1] for tail in tails), *vanishing]), len(tails))) is None:
            break
        shares, is_negative = found
        if is_negative:
            return True
        vanishing += [tail.pop() for tail, share in zip(tails, shares) if share > 0]
    return False


def _never_positive(task: Task, terms: np.ndarray, leading: int) -> tuple[np.ndarray, bool] | None:
    """Shares of the leading terms that, with any multiples of the others, no multipliers make positive.

    A linear program proposes them, and they are checked here. With them comes whether the mixture is negative.
    """
    from scipy.optimize import linprog

    is_leading, rows, equal = np.arange(len(terms)) < leading, terms[:, 1:].T, task.equalities
    below, level = np.vstack([rows[~equal], terms[:, 0], -terms[:, 0]]), np.vstack([rows[equal], is_leading])
    limits, totals = np.eye(len(below))[-1], np.eye(len(level))[-1]
    costs = terms[:, 0] / (np.abs(terms[:, 0]).max() or 1)
    bounds = [(0 if first else None, None) for first in is_leading]
    shares = linprog(costs, below, limits, level, totals, bounds, options={"presolve": False}).x
    if shares is None:
        return None
    shares = np.where(is_leading, np.maximum(shares, 0), shares) * (np.abs(shares) > 4 * ROUNDING)
    mixture, rounding = shares @ terms, 4 * ROUNDING * (np.abs(shares) @ np.abs(terms))
    holds = np.where(np.r_[False, equal], np.abs(mixture), mixture) <= rounding
    return (shares, bool(mixture[0] < -1e3 * rounding[0])) if holds.all() and shares[:leading].any() else None
