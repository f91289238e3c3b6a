"""One joint distribution from the distributions of blocks that nothing links."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sharpbound import limits, tolerances
from sharpbound.errors import LimitError
from sharpbound.task.task import Marginal

_TINY_WEIGHT = 1e-5
_SAME_CUT = 1e-14  # relative


def join(marginals: Sequence[Marginal]) -> Marginal:
    """Match quantiles. Where a weight is tiny, match from the lightest atoms up, so that it stays accurate.

    That needs an atom for each step of any marginal. Many marginals are joined by `greedy_picks`, which needs fewer.
    """
    if len(marginals) == 1:
        return marginals[0]
    delicate = min(marginal.weights.min() for marginal in marginals) < _TINY_WEIGHT
    orders = [np.argsort(m.weights if delicate else m.points[:, 0], kind="stable") for m in marginals]
    steps = [np.cumsum(m.weights[order])[:-1] for m, order in zip(marginals, orders)]
    cuts = np.unique(np.concatenate([[0.0, 1.0], *steps]).clip(0, 1))
    cuts = cuts[np.r_[np.diff(cuts) > _SAME_CUT * cuts[1:], True]]
    variables = tuple(variable for marginal in marginals for variable in marginal.variables)
    most, least = max(len(m.weights) for m in marginals), min(m.weights[m.weights > 0].min() for m in marginals)
    needed = _atoms_needed(most, least)
    if min(len(cuts), needed) * len(variables) > 30 * limits.ENTRIES:
        raise LimitError(f"the joint distribution is past the limit of {30 * limits.ENTRIES:,} numbers; solve in parts")
    if needed < len(cuts) - 1:
        masses = np.array([np.pad(m.weights, (0, most - len(m.weights))) for m in marginals]).T
        picks = np.array(list(itertools.islice(greedy_picks(masses), needed)))
        points = np.hstack([m.points[own] for m, own in zip(marginals, picks.T)])
        return Marginal(variables, points, common_weights(most, least))
    middles = (cuts[1:] + cuts[:-1]) / 2
    columns = [m.points[order[np.searchsorted(step, middles)]] for m, order, step in zip(marginals, orders, steps)]
    return Marginal(variables, np.hstack(columns), np.diff(cuts))


def _atoms_needed(points: int, least: float) -> int:
    rest = math.log(tolerances.EPSILON) + math.log(least)
    return 1 if points == 1 else math.ceil(rest / math.log1p(-1 / points))


def common_weights(points: int, least: float) -> np.ndarray:
    """Weights of joint atoms that suit any marginals of this many points and with this least weight.

    Each atom takes the share 1 / points of the mass that is left, until that is only rounding to the least weight.
    """
    weights = (1 - 1 / points) ** np.arange(_atoms_needed(points, least))
    return weights / weights.sum()


def greedy_picks(masses: np.ndarray) -> Iterator[np.ndarray]:
    """For each atom of `common_weights`, the point of each marginal with the most mass left, which is always enough.

    `masses` is by point and marginal. What is left is scaled to 1 at each step, so that a tiny weight stays accurate.
    """
    left, numbers = np.array(masses, order="C"), np.arange(len(masses))[:, None]
    while True:
        left /= left.sum(axis=0)
        picks, most = np.zeros(left.shape[1], dtype=np.intp), left[0]
        for k in range(1, len(left)):  # argmax is slow along a short axis
            picks, most = np.maximum(picks, k * (left[k] > most)), np.maximum(most, left[k])
        yield picks
        left -= (numbers == picks) * np.minimum(most, 1 / len(left))


def marginal_of(law: Marginal, variables: tuple[int, ...]) -> Marginal:
    position = {variable: k for k, variable in enumerate(law.variables)}
    return Marginal(variables, law.points[:, [position[variable] for variable in variables]], law.weights)


def mix(marginals: Sequence[Marginal], shares: Sequence[float]) -> Marginal:
    """A mixture of distributions of the same variables, in the same order."""
    points = np.vstack([marginal.points for marginal in marginals])
    weights = np.concatenate([share * m.weights for m, share in zip(marginals, shares)])
    return Marginal(marginals[0].variables, points[weights > 0], weights[weights > 0] / weights.sum())
