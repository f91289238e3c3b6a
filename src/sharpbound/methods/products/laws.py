"""The products' separate laws, and the joint atoms that are made of them on demand."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sharpbound.task.joining import common_weights, greedy_picks


class SeparateLaws(Mapping[str, np.ndarray]):
    """The `points` of a distribution. Its own `points` and `masses` are by point and product.

    Each part holds products, and their points and masses by product. A later part prevails.
    """

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], parts: Sequence[tuple[np.ndarray, ...]]) -> None:
        self._shapes = shapes
        merged = [(products, *_merged(points, masses)) for products, points, masses in parts]
        shape = max(len(points) for _, points, _ in merged), sum(map(math.prod, shapes.values()))
        self.points, self.masses = np.zeros((2, *shape))
        for products, points, masses in merged:
            self.points[:, products], self.masses[:, products] = points[0], 0
            self.points[: len(points), products], self.masses[: len(points), products] = points, masses
        self.weights = common_weights(len(self.masses), self.masses[self.masses > 0].min())

    def named(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return by_name(self._shapes, rows)

    def atoms(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The joint atoms and their weights, this many at a time."""
        picks = greedy_picks(self.masses)
        for first in range(0, len(self.weights), count):
            weights = self.weights[first : first + count]
            yield np.array([np.take_along_axis(self.points, next(picks)[None], 0)[0] for _ in weights]), weights

    @functools.cached_property
    def _joint(self) -> dict[str, np.ndarray]:
        return self.named(next(self.atoms(len(self.weights)))[0])

    def __getitem__(self, name: str) -> np.ndarray:
        return self._joint[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._shapes)

    def __len__(self) -> int:
        return len(self._shapes)

    def __repr__(self) -> str:
        return repr(self._joint)


def by_name(shapes: Mapping[str, tuple[int, ...]], rows: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of each variable."""
    found, first = {}, 0
    for name, shape in shapes.items():
        found[name] = rows[:, first : first + shape[0]] if shape else rows[:, first]
        first += math.prod(shape)
    return found


def _merged(points: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From arrays by product to arrays by point, without repeated points, and padded with the heaviest."""
    masses = masses.copy()
    for k in range(points.shape[1]):
        for later in range(k + 1, points.shape[1]):
            moved = np.where(points[:, k] == points[:, later], masses[:, later], 0)
            masses[:, k] += moved
            masses[:, later] -= moved
    order = np.argsort(-masses, axis=1)[:, : (masses > 0).sum(axis=1).max()]
    points, masses = (np.take_along_axis(array, order, 1).T for array in (points, masses))
    return np.where(masses > 0, points, points[0]), masses
