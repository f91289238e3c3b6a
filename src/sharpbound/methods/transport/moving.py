"""Prices of transport, and ways to move the observations that spend the radius at those prices."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.evidence.transport import Moves
from sharpbound.task.task import Law, Marginal, Task

_TIED = 1e-9  # relative: slopes or values this close count as equal
_ESCAPING = 1e-10  # the share of an observation that goes far out, where none is on the steepest piece
_SETTLED = 1e-10  # relative, of the price
UNDERSPENT = 1 - 2e-14  # so that rounding stays within the radius


class Coupling(NamedTuple):
    """For each atom: its observation, its share of that, and its move in the ball's units."""

    owners: np.ndarray
    shares: np.ndarray
    moves: np.ndarray
    is_attained: bool = True


def law_of(task: Task, coupling: Coupling) -> Law:
    (samples,), (owners, shares, moves, _) = task.samples, coupling
    assert (ball := samples.ball) is not None
    low, high = np.array([task.ranges[variable] for variable in ball.variables]).T
    points = np.hstack([np.clip(ball.centres[owners] + moves / ball.weights, low, high), samples.rows[owners]])
    variables = np.array([*ball.variables, *samples.variables])
    order = np.argsort(variables)
    return (Marginal(tuple(variables[order].tolist()), points[:, order], shares / len(samples.rows), owners=owners),)


def couplings(moves: Moves) -> Iterator[tuple[float, Coupling | None]]:
    """First as if there were no box, and then within it."""
    if moves.ball.order == 1:
        yield float(moves.steepness.max()) * (1 + 2 * tolerances.TIE), _along_the_steepest(moves)
    else:
        directions = np.array([_downhill(slopes, moves.ball.norm) for slopes in moves.slopes])

        def free(price: float) -> np.ndarray:
            best = (moves.values - moves.free_gains(price)).argmin(axis=1)
            return (directions * moves.steepness[:, None] / (2 * price))[best]

        yield _priced(moves, free, float(moves.steepness.max()) / (2 * moves.ball.radius))
    if moves.is_separable:
        highest = float(moves.steepness.max()) / (2 * moves.ball.radius if moves.ball.order == 2 else 1)
        yield _priced(moves, lambda price: _in_the_box(moves, price), highest)


def _downhill(slopes: np.ndarray, norm: float) -> np.ndarray:
    """A move of length 1 that lowers the piece most."""
    sizes = np.abs(slopes)
    way = 1.0 * (sizes >= (1 - _TIED) * sizes.max()) if norm == 1 else sizes if norm == 2 else np.sign(sizes)
    return -np.sign(slopes) * way / (np.linalg.norm(way, norm) or 1)


def _along_the_steepest(moves: Moves) -> Coupling | None:
    """At order 1 the whole radius goes to observations on a steepest piece. Without any, a sliver goes far out."""
    count, ball = len(moves.values), moves.ball
    budget, owners = count * ball.radius * UNDERSPENT, np.arange(count)
    shortfalls = moves.values - moves.values.min(axis=1, keepdims=True)
    ways, reaches, escape = np.zeros(ball.centres.shape), np.zeros(count), None
    for piece in np.flatnonzero(moves.steepness >= (1 - _TIED) * moves.steepness.max()).tolist():
        way = _downhill(moves.slopes[piece], ball.norm)
        reach = (moves.reach(piece)[:, way != 0] / np.abs(way[way != 0])).min(axis=1)
        better = (shortfalls[:, piece] <= _TIED * ball.radius * moves.steepness[piece]) & (reach > reaches)
        ways[better], reaches[better] = way, np.minimum(reach[better], budget)
        escape = (int(shortfalls[:, piece].argmin()), way) if math.isinf(reach[0]) else escape
    if reaches.sum() >= budget:
        return Coupling(owners, np.ones(count), ways * (reaches * budget / reaches.sum())[:, None])
    if escape is None:
        return None
    shares = np.append(1 - _ESCAPING * (owners == escape[0]), _ESCAPING)
    return Coupling(np.append(owners, escape[0]), shares, np.vstack([0 * ways, escape[1] * budget / _ESCAPING]), False)


def _in_the_box(moves: Moves, price: float) -> np.ndarray:
    best, least = np.zeros(moves.ball.centres.shape), np.full(len(moves.values), math.inf)
    for piece, slopes in enumerate(moves.slopes):
        lengths, gains = moves.in_the_box(price, piece)
        better = moves.values[:, piece] - gains < least
        best[better], least[better] = -np.sign(slopes) * lengths[better], (moves.values[:, piece] - gains)[better]
    return best


def _priced(moves: Moves, best_at: Callable[[float], np.ndarray], high: float) -> tuple[float, Coupling | None]:
    """Bisect for the price at which the cost of the best moves passes the radius, and mix those of its two sides."""
    ball, low = moves.ball, high * _SETTLED
    budget, owners = ball.radius**ball.order * UNDERSPENT, np.arange(len(ball.centres))

    def cost(steps: np.ndarray) -> float:
        return float((np.linalg.norm(steps, ball.norm, axis=1) ** ball.order).mean())

    near, far = best_at(high := high * (1 + _SETTLED)), best_at(low)
    if cost(far) <= budget:
        return 0.0, Coupling(owners, np.ones(len(owners)), far)
    while high - low > _SETTLED * high:
        clock.check()
        steps = best_at(middle := math.sqrt(low * high))
        low, far, high, near = (low, far, middle, steps) if cost(steps) <= budget else (middle, steps, high, near)
    if not np.isfinite(far).all():
        return high, None
    jumps = np.abs(far - near).max(axis=1) > math.sqrt(_SETTLED) * ball.radius
    far = np.where(jumps[:, None], far, near)
    share = min(max((budget - cost(near)) / (cost(far) - cost(near)), 0), 1) if jumps.any() else 0.0
    shares = np.concatenate([1 - share * jumps, np.full(jumps.sum(), share)])
    return high, Coupling(np.concatenate([owners, owners[jumps]]), shares, np.vstack([near, far[jumps]]))
