"""One joint distribution from the distributions of blocks that nothing links."""

from collections.abc import Sequence

import numpy as np

from sharpbound import limits
from sharpbound.errors import LimitError
from sharpbound.task.task import Marginal

_TINY_WEIGHT = 1e-5
_SAME_CUT = 1e-14  # relative


def join(marginals: Sequence[Marginal]) -> Marginal:
    """Match quantiles. Where a weight is tiny, match from the lightest atoms up, so that it stays accurate."""
    if len(marginals) == 1:
        return marginals[0]
    delicate = min(marginal.weights.min() for marginal in marginals) < _TINY_WEIGHT
    orders = [np.argsort(m.weights if delicate else m.points[:, 0], kind="stable") for m in marginals]
    steps = [np.cumsum(m.weights[order])[:-1] for m, order in zip(marginals, orders)]
    cuts = np.unique(np.concatenate([[0.0, 1.0], *steps]).clip(0, 1))
    cuts = cuts[np.r_[np.diff(cuts) > _SAME_CUT * cuts[1:], True]]
    variables = tuple(variable for marginal in marginals for variable in marginal.variables)
    if len(cuts) * len(variables) > 30 * limits.ENTRIES:
        raise LimitError(f"the joint distribution is past the limit of {30 * limits.ENTRIES:,} numbers; solve in parts")
    middles = (cuts[1:] + cuts[:-1]) / 2
    columns = [m.points[order[np.searchsorted(step, middles)]] for m, order, step in zip(marginals, orders, steps)]
    return Marginal(variables, np.hstack(columns), np.diff(cuts))


def marginal_of(law: Marginal, variables: tuple[int, ...]) -> Marginal:
    position = {variable: k for k, variable in enumerate(law.variables)}
    return Marginal(variables, law.points[:, [position[variable] for variable in variables]], law.weights)


def mix(marginals: Sequence[Marginal], shares: Sequence[float]) -> Marginal:
    """A mixture of distributions of the same variables, in the same order."""
    points = np.vstack([marginal.points for marginal in marginals])
    weights = np.concatenate([share * m.weights for m, share in zip(marginals, shares)])
    return Marginal(marginals[0].variables, points[weights > 0], weights[weights > 0] / weights.sum())
