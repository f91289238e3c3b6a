"""The evidence that a task in one variable is unbounded, once some distribution fits."""

import math

import numpy as np

from sharpbound import tolerances
from sharpbound.task.table import Table
from sharpbound.task.task import Task


def tails_must_fall(task: Task, table: Table) -> bool:
    """Whether no multipliers at all keep the Lagrangian bounded below.

    Each tail's leading coefficient must be nonnegative. If a mixture of them is negative whatever the multipliers,
    that cannot be. If one is never positive, they are 0, and the same holds for the next ones down.
    """
    tails = []
    for cell, side in ((0, 0), (-1, 1)):
        if math.isinf(table.intervals[cell, side]):
            terms = [row * (1 if side else (-1) ** k) for k, row in enumerate(table.polynomials[cell].T) if k]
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
    shares = np.where(is_leading, np.maximum(shares, 0), shares) * (np.abs(shares) > 4 * tolerances.ROUNDING)
    mixture, rounding = shares @ terms, 4 * tolerances.ROUNDING * (np.abs(shares) @ np.abs(terms))
    holds = np.where(np.r_[False, equal], np.abs(mixture), mixture) <= rounding
    return (
        (shares, bool(mixture[0] < -tolerances.CLEARLY * rounding[0]))
        if holds.all() and shares[:leading].any()
        else None
    )
