"""The safe end where the Lagrangian of every piece is one convex quadratic plus that piece."""

import math

import numpy as np

from sharpbound import tolerances
from sharpbound.task.affine import AffinePieces, HalfSpaces
from sharpbound.task.task import Task


def safe_bound(
    task: Task, multipliers: np.ndarray, lines: AffinePieces, halves: HalfSpaces, matrix: np.ndarray, vector: np.ndarray
) -> float:
    """The rows, times their multipliers, are u' matrix u + vector @ u plus their constants.

    Each piece is taken at the computed minimiser, less what the slope that is left there could still gain. Its
    half-space enters with a multiplier of its own.
    """
    spectrum = np.linalg.eigvalsh(matrix)
    least = spectrum[0] - tolerances.EIGENVALUE * len(matrix) * spectrum[-1]
    if not least > 0:
        return -math.inf
    prices = halves.multipliers(np.linalg.inv(matrix), lines.slopes + vector)
    pulls, fees = prices[:, None] * halves.normals, prices * halves.offsets
    slopes = lines.slopes + vector - pulls
    points = np.linalg.solve(2 * matrix, -slopes.T).T
    values = lines.levels - fees + ((slopes + points @ matrix) * points).sum(axis=1)
    sizes = np.abs(lines.slopes) + np.abs(vector) + np.abs(pulls) + 2 * np.abs(points) @ np.abs(matrix)
    left = np.abs(slopes + 2 * points @ matrix) + tolerances.ROUNDING * sizes
    falls = (left**2).sum(axis=1) / (4 * least)
    rounding = tolerances.TIE * (np.abs(lines.levels) + np.abs(fees) + (sizes * np.abs(points)).sum(axis=1))
    constants = multipliers * [row.form.constant for row in task.rows]
    return float((values - falls - rounding).min() + constants.sum() - tolerances.TIE * np.abs(constants).sum())
