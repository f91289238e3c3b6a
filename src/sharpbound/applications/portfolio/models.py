"""The portfolio's two models. Both write the returns with factors z under the one condition E[|z|^2] <= 1.

With moments, the returns are mean + loadings @ z, where loadings @ loadings.T is the covariance. A portfolio's loss is
then a constant plus a @ z, and can have any distribution with that mean and a variance of at most |a|^2. The
condition allows exactly the same losses, as z may lie along a. So it gives the same answer as the matrix condition,
and needs no semidefinite cone.

In a Wasserstein ball of order 1, the worst CVaR is the sample's plus radius * |weights| / (1 - level): all transport
goes to the tail, against the weights. That term is the greatest E[-radius * weights @ z] / (1 - level), and the
sample's CVaR is the least threshold plus mean excess over it.
"""

import math
from dataclasses import dataclass

import numpy as np

from sharpbound.data.conditions import centre_of
from sharpbound.data.confidence import mean_limits, spread_factor
from sharpbound.errors import ModelError
from sharpbound.model.functions import CVaR, E
from sharpbound.model.symbols import Decision, Parameter, RandomVariable
from sharpbound.solving.problem import Problem

_RANK = 1e-14  # of the largest singular value


@dataclass(frozen=True)
class Aims:
    level: float
    max_weight: float
    min_return: float | None
    radius: float | None
    confidence: float | None
    seed: int


def model_of(rows: np.ndarray, aims: Aims, centred: bool = False) -> Problem:
    """With `centred` the loss has no mean, so that the least worst-case CVaR is at the least variance."""
    mean = centre_of(rows)
    share = Decision("share", 0, aims.max_weight if aims.max_weight < 1 else None, size=len(mean))
    level, limits = Parameter("level", aims.level), [share.sum() == 1]
    if aims.radius is None:
        mean, loadings = _factors(rows, mean, aims)
        z = RandomVariable("z", size=loadings.shape[1])
        loss = -share @ (Parameter("mean", mean * (not centred)) + Parameter("loadings", loadings) @ z)
        objective, given = CVaR(loss, level), [E[z] == 0, E[(z**2).sum()] <= 1]
    else:
        z, threshold, excess = (
            RandomVariable("z", size=len(mean)),
            Decision("threshold"),
            Decision("excess", 0, size=len(rows)),
        )
        limits.append(excess >= -Parameter("returns", rows) @ share - threshold)
        transport = E[-Parameter("radius", aims.radius) * (share @ z)]
        objective, given = threshold + (excess.sum() / len(rows) + transport) / (1 - level), [E[(z**2).sum()] <= 1]
    if aims.min_return is not None:
        _check_reach(mean, aims.min_return, aims.max_weight)
        limits.append(share @ Parameter("assured_mean", mean) >= Parameter("min_return", aims.min_return))
    return Problem(minimax=objective, given=given, subject_to=limits)


def _factors(rows: np.ndarray, mean: np.ndarray, aims: Aims) -> tuple[np.ndarray, np.ndarray]:
    _, singular, directions = np.linalg.svd((rows - mean) / math.sqrt(len(rows)), full_matrices=False)
    loadings = (directions.T * singular)[:, : max(1, np.count_nonzero(singular > _RANK * singular[0]))]
    if aims.confidence is None:
        return mean, loadings
    risk = (1 - aims.confidence) / 2  # no weight is negative, so the worst means are the lowest
    lowest = mean + mean_limits(rows - mean, risk / len(mean), aims.seed)[0]
    return lowest, loadings * math.sqrt(spread_factor(rows, risk, aims.seed))


def _check_reach(mean: np.ndarray, wanted: float, max_weight: float) -> None:
    greatest = float(np.sort(mean)[::-1] @ np.clip(1 - max_weight * np.arange(len(mean)), 0, max_weight))
    if wanted > greatest:
        raise ModelError(
            f"no weights have a mean return of {wanted:g} a period; the most is {greatest:.6g} ({greatest:.4%}). "
            "--min-return is a fraction for one period of the table, such as 0.0005."
        )
