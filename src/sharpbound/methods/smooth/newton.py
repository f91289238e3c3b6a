"""Newton's method on the optimality conditions of a `Smooth` task.

For given multipliers, each piece's atom is where its Lagrangian is least. What remains is to find weights
and multipliers such that the rows hold, every piece with weight has the same least value, and every row
with a multiplier is tight. The last two are approached along a path, as in an interior-point method. A step
costs one pass over pieces times variables, and one dense system of the size of the smaller of the two.
"""

from collections.abc import Iterator

import numpy as np

from sharpbound import clock
from sharpbound.methods.smooth.minimisers import curvature, least_points
from sharpbound.task.smooth import Smooth

_STEPS = 150
_LEAST_SLOPE = 1e-3  # of the largest, for a group's first multiplier
_SETTLED = 1e-12
_FINISHED = 1e-17
_DAMPING = 1e-14
_NO_SHRINKAGE = 1e-9
_FAR_OFF = 1e-3  # a mismatch past this calls for shorter steps


def estimates(model: Smooth) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray] | None]:
    """After each step: the multipliers, atoms and weights if they seem to have settled, or else None."""
    bounded, count = ~model.equalities, len(model.levels)
    typical = np.sqrt((model.slopes**2).mean(axis=0))[:, None] + _LEAST_SLOPE * np.abs(model.slopes).max()
    typical = typical.reshape(len(bounded), -1).sum(axis=1, keepdims=True)  # of each group
    prices, points = 0.25 * typical * bounded, np.clip(0 * model.slopes, model.low, model.high)
    weights, slacks = np.full(count, 1 / count), 1.0 * bounded
    level, gaps = 0.0, np.zeros(count)
    for step in range(_STEPS):
        clock.check()
        points = least_points(model, prices, points)
        values = model.rows.values(points).reshape(count, -1)
        least = model.levels + (model.slopes * points).sum(axis=1) + values @ prices.ravel()
        if step == 0:
            level = least.min() - (least.mean() - least.min()) - 0.1 * typical.sum()
            gaps = least - level
        totals = (weights @ values).reshape(prices.shape)
        mismatch = max(np.abs(totals + slacks).max(), np.abs(least - level - gaps).max() / (abs(level) + typical.max()))
        slackness = weights @ gaps + (prices * slacks).sum()
        if not np.isfinite(mismatch + slackness):
            return
        settled = max(mismatch, slackness / (abs(level) + typical.max())) < _SETTLED
        yield (prices, points, weights * (weights > gaps)) if settled else None
        if settled and slackness < _FINISHED:
            return
        aim = slackness / (count + bounded.sum()) * min(0.5, max(0.02, 3 * mismatch))
        pull = np.where(bounded, aim / np.where(bounded, prices, 1), 0)
        stiffness = curvature(model, prices, points, weights)
        stiffness += (slacks / np.where(bounded, prices, 1) + _DAMPING)[:, :, None] * np.eye(prices.shape[1])
        try:
            changes = _step(stiffness, values, gaps / weights, totals + pull, aim / weights - least + level)
        except np.linalg.LinAlgError:
            return
        d_prices, d_weights, d_level = changes
        d_gaps = aim / weights - gaps - gaps / weights * d_weights
        d_slacks = pull - slacks - slacks / np.where(bounded, prices, 1) * d_prices
        shrinkage = [-d_weights / weights, -d_gaps / gaps, -d_slacks[bounded] / slacks[bounded]]
        length = min(1.0, 0.99 / max(_NO_SHRINKAGE, *(part.max() for part in shrinkage)))
        length = min(
            length,
            (0.7 if mismatch > _FAR_OFF else 0.99) / max(_NO_SHRINKAGE, (-d_prices[bounded] / prices[bounded]).max()),
        )
        prices, slacks = prices + length * d_prices, slacks + length * d_slacks
        weights, gaps, level = weights + length * d_weights, gaps + length * d_gaps, level + length * d_level


def _step(
    stiffness: np.ndarray, values: np.ndarray, ratios: np.ndarray, rows: np.ndarray, pieces: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Solve  W dl - G' dp = rows,  G dl - dt + ratios dp = pieces,  sum(dp) = 0.

    If the pieces outnumber the multipliers, those far from carrying weight are eliminated; if not, the multipliers.
    """
    count, width = values.shape
    if count > width + 100:
        light = ratios > min(1, np.sort(ratios)[width + 50])
        columns = np.column_stack([values, -np.ones(count)])
        scaled = columns[light] / ratios[light, None]
        top = columns[light].T @ scaled
        for i, block in enumerate(stiffness):
            own = slice(i * len(block), (i + 1) * len(block))
            top[own, own] += block
        system = np.block([[top, -columns[~light].T], [columns[~light], np.diag(ratios[~light])]])
        solution = np.linalg.solve(system, np.r_[np.r_[rows.ravel(), 0] + pieces[light] @ scaled, pieces[~light]])
        d_weights = (pieces - columns @ solution[: width + 1]) / ratios
        d_weights[~light] = solution[width + 1 :]
        return solution[:width].reshape(rows.shape), d_weights, float(solution[width])
    spread = np.linalg.solve(stiffness, np.column_stack([values.T, rows.ravel()]).reshape(*rows.shape, -1))
    spread = spread.reshape(width, -1)
    coupled = values @ spread
    ones = np.ones((count, 1))
    system = np.block([[coupled[:, :-1] + np.diag(ratios), -ones], [ones.T, np.zeros((1, 1))]])
    solution = np.linalg.solve(system, np.r_[pieces - coupled[:, -1], 0])
    return (spread @ np.r_[solution[:-1], 1]).reshape(rows.shape), solution[:-1], float(solution[-1])
