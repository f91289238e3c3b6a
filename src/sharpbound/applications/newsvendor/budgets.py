"""Sharing a budget among orders whose profits are concave."""

import math
import time
from collections.abc import Callable

import numpy as np

ROUNDING = 1e-13  # three packs at 0.1 fit a budget of 0.3
_HALVINGS, _GAP = 60, 1e-11  # the most steps, and the profit that may be lost, as a share of the budget
_SECONDS = 20  # for the whole orders of one budget
_WANTED_GAP, _OPTIMAL_GAP = 1e-9, 1e-6
_SOLVER_SLACK = 2e-6  # HiGHS lets a limit be passed by half of this
_NEAR = np.arange(-2, 4)

Sweep = Callable[[np.ndarray, np.ndarray], np.ndarray]


def rounded_up(amount: float) -> float:
    """To six digits."""
    step = 10.0 ** (math.floor(math.log10(amount)) - 5)
    return math.ceil(amount / step * (1 - ROUNDING)) * step


def share(
    wanted: Sweep, cost: np.ndarray, floor: np.ndarray, pools: np.ndarray, budget: float, highest: float
) -> np.ndarray:
    """The best orders that spend at most the budget in each pool.

    `wanted(factors, positions)` gives the best orders if costs were that many times as high. At the factor `highest`
    they are the `floor`. The factor is bisected, and the orders at its two ends are mixed to spend the budget. Profit
    is concave, so that loses at most the width of the factor times the difference in spending.
    """
    count = pools.max() + 1
    low, high = np.ones(count), np.full(count, max(highest, 1.0))
    over, under = np.fmax(wanted(low[pools], np.arange(len(cost))), floor), floor.copy()

    def spent(orders: np.ndarray) -> np.ndarray:
        return np.bincount(pools, cost * orders, count)

    for _ in range(_HALVINGS):
        open_ = (
            ((high - low) * (spent(over) - spent(under)) > _GAP * budget)
            & (spent(under) < budget)
            & (spent(over) > budget)
        )
        if not open_.any():
            break
        middle, tried = np.sqrt(low * high), under.copy()
        some = np.flatnonzero(open_[pools] & (over > under))
        tried[some] = np.fmin(np.fmax(wanted(middle[pools[some]], some), under[some]), over[some])
        dear, cheap = open_ & (spent(tried) > budget), open_ & (spent(tried) <= budget)
        low, high = np.where(dear, middle, low), np.where(cheap, middle, high)
        over, under = np.where(dear[pools], tried, over), np.where(cheap[pools], tried, under)
    left, room = budget * (1 - ROUNDING) - spent(under), spent(over) - spent(under)
    return under + (over - under) * np.clip(left / np.where(room > 0, room, 1), 0, 1)[pools]


def knapsack(
    profit: Sweep, cost: np.ndarray, least: np.ndarray, most: np.ndarray, start: np.ndarray, budget: float
) -> tuple[np.ndarray, str]:
    """The whole counts with the greatest total `profit(counts, positions)`, and a message if that is not proved.

    The line through the profits of two neighbouring counts lies above the profit of every other count. HiGHS
    maximises under the lines found so far, and the lines around its answer are added until it has them all.
    """
    base = np.clip(np.floor(start), least, most)
    best = base if cost @ base <= budget * (1 + ROUNDING) else least
    known: dict[tuple[int, float], float] = {}

    def learn(counts: np.ndarray) -> bool:
        """Evaluate the counts near these, and say whether these themselves were new."""
        new = any((k, count) not in known for k, count in enumerate(counts.tolist()))
        near = np.clip(counts[:, None] + _NEAR, least[:, None], most[:, None])
        if pairs := sorted({(k, count) for k, own in enumerate(near.tolist()) for count in own} - known.keys()):
            positions, points = map(np.array, zip(*pairs))
            known.update(zip(pairs, profit(points, positions).tolist()))
        return new

    def total(counts: np.ndarray) -> float:
        return sum(known[pair] for pair in enumerate(counts.tolist()))

    for counts in (base, least, most):
        learn(counts)
    ceiling, scale = total(most), sum(abs(known[pair]) for pair in enumerate(most.tolist()))
    near = np.clip(base[:, None] + _NEAR, least[:, None], most[:, None])
    profits = np.array([[known[k, count] for count in own] for k, own in enumerate(near.tolist())])
    if (narrowed := _narrowed(near, profits, cost, least, most, budget, _WANTED_GAP * scale)) is not None:
        base, least, most = narrowed
        best = base
    deadline, limit = time.monotonic() + _SECONDS, budget * (1 + ROUNDING)
    while (seconds := deadline - time.monotonic()) > 0 and not np.isnan(list(known.values())).any():
        counts, bound = _master(known, cost, least, most, base, limit, seconds)
        ceiling = min(ceiling, bound) if limit >= budget else ceiling
        if counts is None:
            break
        new = learn(counts)
        if cost @ counts > budget * (1 + ROUNDING):
            limit -= _SOLVER_SLACK * cost.max()
            continue
        best = counts if total(counts) > total(best) else best
        if not new:
            break
    if (gap := ceiling - total(best)) <= _OPTIMAL_GAP * scale:
        return best, ""
    return best, f"sharing the budget: other whole orders may earn up to {gap:.3g} more in all"


def _narrowed(
    near: np.ndarray,
    profits: np.ndarray,
    cost: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    budget: float,
    slack: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Good counts, and narrower limits on the best ones, from the profits of the consecutive counts `near`.

    Packs are added by their gain per cost. At the rate of the first that does not fit, no counts can earn more than
    each one's best at that price of money. A count that alone falls short of its best by more than the greedy counts
    do in all is not optimal, and by concavity neither is any beyond it. None if some best may lie outside `near`.
    """
    counts, left, rate = near[:, 0].copy(), budget * (1 + ROUNDING) - cost @ near[:, 0], None
    gains = np.where(np.diff(near) > 0, np.diff(profits) / cost[:, None], -np.inf)
    if left < 0 or np.isnan(profits).any():
        return None
    for k, step in zip(*np.unravel_index(np.argsort(-gains, axis=None, kind="stable"), gains.shape)):
        if gains[k, step] > 0 and counts[k] == near[k, step]:
            if cost[k] <= left:
                counts[k], left = counts[k] + 1, left - cost[k]
            elif rate is None:
                rate = gains[k, step]
    net = profits - (rate or 0) * cost[:, None] * near
    losses = net.max(axis=1, keepdims=True) - net
    peak = near[np.arange(len(near)), net.argmax(axis=1)][:, None]
    beyond = ((near[:, :1] > least[:, None]) & (peak == near[:, :1])) | (
        (near[:, -1:] < most[:, None]) & (peak == near[:, -1:])
    )
    if beyond.any() or cost @ counts > budget * (1 + ROUNDING):
        return None
    gap = losses[np.arange(len(near)), (near == counts[:, None]).argmax(axis=1)].sum() + (rate or 0) * left
    out = losses > gap + slack
    low, high = (
        np.where(out & (near < peak), near + 1, least[:, None]),
        np.where(out & (near > peak), near - 1, most[:, None]),
    )
    return counts, low.max(axis=1), high.min(axis=1)


def _master(
    known: dict[tuple[int, float], float],
    cost: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    base: np.ndarray,
    budget: float,
    seconds: float,
) -> tuple[np.ndarray | None, float]:
    """The best counts under the lines, and a bound on their profit. The variables are the changes from `base`."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    at_base, free = np.array([known[pair] for pair in enumerate(base.tolist())]), np.flatnonzero(least < most)
    lines = [
        (k, n, value, known[k, n + 1] - value)
        for (k, n), value in known.items()
        if (k, n + 1) in known and least[k] <= n < most[k]
    ]
    if not lines:
        return base, float(at_base.sum())
    product, point, value, slope = map(np.array, zip(*lines))
    size, unit, position = len(free), float(cost.max()), np.searchsorted(free, product)
    rows = np.tile(np.arange(len(lines)), 2), np.concatenate([position, size + position])
    under_lines = coo_array((np.append(-slope / unit, np.ones(len(lines))), rows), (len(lines), 2 * size + 1))
    heights = (value + slope * (base[product] - point) - at_base[product]) / unit
    spending = np.concatenate([cost[free] / unit, np.zeros(size + 1)])
    lower, upper = (
        np.concatenate([(end - base)[free], np.full(size, far), [1]]) for end, far in ((least, -np.inf), (most, np.inf))
    )
    found = milp(
        -np.concatenate([np.zeros(size), np.ones(size), [at_base.sum() / unit]]),  # the last variable is 1
        integrality=np.arange(2 * size + 1) < size,
        bounds=Bounds(lower, upper),
        constraints=[
            LinearConstraint(under_lines, ub=heights),
            LinearConstraint(spending, ub=(budget - cost @ base) / unit),
        ],
        options={"time_limit": seconds, "mip_rel_gap": _WANTED_GAP, "presolve": False},
    )
    if found.x is None:
        return None, math.inf
    counts = base.copy()
    counts[free] += np.rint(found.x[:size])
    return counts, -found.mip_dual_bound * unit
