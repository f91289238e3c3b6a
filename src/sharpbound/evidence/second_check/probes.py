"""The search for outcomes where a Lagrangian is low.

It starts from the returned atoms and the centre. Each round changes some numbers of the lowest points so far: to an
end of the range, a seeded value, another point's value, or by a small step. Where a comparison changes its sign on
the way, the point on its boundary is tried too. That finds listed values, and over several rounds corners of cells.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sharpbound.evidence.second_check.lagrangian import Lagrangian, Sample
from sharpbound.model.expression import walk

_CHILDREN = 96  # of one round
_FEWEST_CHILDREN = 12
_NUMBERS = 100_000  # of one round's points, or of their pairs of numbers where there is a matrix condition
_CHEAP = 2  # pieces of the objective that cost as much as one such number
_PARENTS = 8
_FAR = 1e3  # how many scales from the centre an infinite end is probed
_DIGITS = 10  # below the scale, to which a boundary is rounded so that it can be the user's own decimal
_SECANT_STEPS = 8
_TO_THE_END = 1e200


class Probes(NamedTuple):
    """Points of the support, and the Lagrangian at each."""

    points: np.ndarray
    values: np.ndarray

    def lowest(self, count: int) -> np.ndarray:
        return self.points[np.unique(self.values, return_index=True)[1][:count]]


@functools.lru_cache(maxsize=64)
def _changes(count: int, width: int, turn: int) -> tuple[np.ndarray, ...]:
    """A child is own * parent + other * (another parent) + fresh * centre + steps * scale."""
    random = np.random.default_rng([width, turn])
    shares = random.choice([0, 0, 2 / width, 1], (count, 1))
    changed = (random.random((count, width)) < shares) | (random.integers(width, size=(count, 1)) == np.arange(width))
    odds = [0.3, 0.1, 0.35, 0.15, 0.1] if turn else [0.55, 0.2, 0.05, 0.15, 0.05]
    kind = random.choice(5, (count, 1), p=odds if width > 1 else [0.3, 0, 0.7, 0, 0] if turn else [0.9, 0.1, 0, 0, 0])
    seeded, end, step, swap = (changed & (kind == k) for k in range(4))
    other = swap + (kind == 4) * random.uniform(-1, 2, (count, 1))  # on a line, which keeps affine equations
    normal, near, far = random.normal(size=(count, width)), *10 ** random.uniform([-3, -2], [0, 3], (count, 1, 2)).T
    radii = np.where(random.random((count, 1)) < 0.6, 2, far.T)
    steps = normal * (seeded * radii + step * near.T) + end * np.sign(normal) * _TO_THE_END
    fresh = 1.0 * (seeded | end)
    return 1 - fresh - other, other, fresh, steps, random.integers(2**20, size=count)


def search(lagrangian: Lagrangian) -> Probes:
    claim, width = lagrangian.claim, len(lagrangian.low)
    scales, centres = claim.scales, np.minimum(np.maximum(claim.centres, lagrangian.low), lagrangian.high)
    low = np.where(lagrangian.low > -np.inf, lagrangian.low, centres - _FAR * scales)
    high = np.where(lagrangian.high < np.inf, lagrangian.high, centres + _FAR * scales)
    widest = max(math.prod(node.shape) for node in walk([claim.model.objective]) if len(node.shape) < 2)
    cost = max([width, widest // _CHEAP, *(factors.size for factors in lagrangian.multipliers)])
    count = max(_FEWEST_CHILDREN, min(_CHILDREN, _NUMBERS // cost))
    every = 1 if lagrangian.transport else 1 + len(lagrangian.atoms) * cost // _NUMBERS
    parents = np.concatenate([lagrangian.atoms[::every], centres[None]])
    crossings, found, turns = parents[:0], [], 2 + (width > 1) + 2 * bool(claim.model.support)
    for turn in range(turns):
        own, other, fresh, steps, picks = _changes(count, width, turn)
        owners = picks % len(parents)
        children = own * parents[owners] + fresh * centres + steps * scales
        if width > 1:
            children += other * parents[(picks >> 10) % len(parents)]
        points = np.concatenate([parents, np.minimum(np.maximum(children, low), high), crossings])
        sample = lagrangian.sample(points)
        found.append(Probes(points, sample.values))
        if turn + 1 < turns:
            crossings = _crossings(lagrangian, points, sample, owners, len(parents), picks)
            parents = points[np.unique(sample.values, return_index=True, equal_nan=False)[1][:_PARENTS]]
    points, values = (np.concatenate(part) for part in zip(*found))
    usable = np.isfinite(values)
    return Probes(points[usable], values[usable])


def _crossings(
    lagrangian: Lagrangian, points: np.ndarray, sample: Sample, owners: np.ndarray, first: int, picks: np.ndarray
) -> np.ndarray:
    """Between each child and its parent, the zero of one of the comparisons that change their sign."""
    if sample.differences is None:
        return points[:0]
    before, after = sample.differences[owners], sample.differences[first : first + len(owners)]
    rows, tests = np.nonzero(before * after < 0)
    if len(rows) > len(owners):
        rows, tests = rows[picks % len(rows)], tests[picks % len(rows)]
    start, way = points[owners[rows]], points[first + rows] - points[owners[rows]]
    before, after = before[rows, tests], after[rows, tests]
    plain = start + (before / (before - after))[:, None] * way
    unit = 10.0 ** np.maximum(_DIGITS - np.floor(np.log10(lagrangian.claim.scales)), 0)
    found = np.where(way == 0, start, np.round(plain * unit) / unit)
    if len(rows) and lagrangian.claim.model.support and lagrangian.has_equations:
        found = np.concatenate([found, _on_equations(lagrangian, start, way, tests - sample.differences.shape[1])])
    return np.minimum(np.maximum(found, lagrangian.low), lagrangian.high)


def _on_equations(lagrangian: Lagrangian, start: np.ndarray, way: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """The same zeros to the last digits, for the support's comparisons. Those are the last, so `tests` count back."""
    differences = lagrangian.support_differences(np.concatenate([start, start + way]))
    if differences is None or not (own := tests >= -differences.shape[1]).any():
        return start[:0]
    rows, tests = np.flatnonzero(own), tests[own]
    old, new = np.zeros(len(rows)), np.ones(len(rows))
    before, after = differences[rows, tests], differences[len(start) + rows, tests]
    for _ in range(_SECANT_STEPS):
        moved = np.where(after == before, new, np.clip(new - after * (new - old) / (after - before), 0, 1))
        points = start[rows] + moved[:, None] * way[rows]
        differences = lagrangian.support_differences(np.concatenate([points, points[:1]]))
        assert differences is not None
        old, new, before, after = new, moved, after, differences[np.arange(len(rows)), tests]
        if np.abs(new - old).max() < np.finfo(float).eps:
            break
    return points
