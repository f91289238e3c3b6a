"""The second check for many rows of a sweep at once, in one random variable."""

from collections.abc import Mapping, Sequence

import numpy as np

from sharpbound import tolerances
from sharpbound.evidence.second_check.pointwise import QuickPointwise, weighted_sum, with_right_signs
from sharpbound.model.specification import Model

_SEEDED = np.array([-30, -2.3, -0.6, 0.7, 2.1, 30])[:, None]  # in scales about the centre
_INSIDE = 1e-7  # scales to each side of a boundary


def probes_of(centre: np.ndarray, scale: np.ndarray, ends: np.ndarray, breakpoints: np.ndarray) -> np.ndarray:
    """By probe and row: the ends of the range, seeded points, and both sides of each breakpoint."""
    beside = breakpoints + _INSIDE * scale, breakpoints - _INSIDE * scale
    points = np.concatenate([ends, centre + _SEEDED * scale, *beside])
    return np.clip(np.where(np.isfinite(points), points, centre), *ends)


def refuted_rows(
    model: Model,
    own: Mapping[str, np.ndarray],
    multipliers: Sequence[np.ndarray],
    levels: Mapping[int, np.ndarray],
    floors: np.ndarray,
    probes: np.ndarray,
) -> np.ndarray:
    """The rows whose Lagrangian is below its floor at one of their probes.

    `own` holds the swept parameters and the decisions, and `levels` what `Claim` says, with the rows on their first
    axis. `multipliers` have them on their second, after the links.
    """
    factors = [with_right_signs(condition, part) for condition, part in zip(model.given, multipliers)]
    refuted, sign = np.zeros(len(floors), dtype=bool), -1 if model.upward else 1
    for points in probes:
        at = QuickPointwise(model.arrays, {**own, model.randoms[0].name: points}, None, model.readings).at_levels(
            levels
        )
        excess = sign * at.value(model.objective) + weighted_sum(at.value, model.given, factors) - floors
        if (low := excess < 0).any():
            terms = at.sensitivity(model.objective) + weighted_sum(at.sensitivity, model.given, factors, terms=True)
            low &= excess < -tolerances.CHECK_TERMS * terms
            for holds in map(at.value, model.support):
                low &= holds.reshape(len(holds), -1).all(axis=1)
            refuted |= low
    return refuted
