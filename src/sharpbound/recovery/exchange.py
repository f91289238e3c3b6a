"""The exchange method for one variable: a simplex method whose columns are points of the support.

A basis holds as many atoms as there are conditions. Its multipliers give a Lagrangian, and the point where
that is least enters next. Every test is relative to the terms of its own column, so a weight of 1e-20 far
out in a tail is as accurate as any other; no general linear programming solver offers that.
"""

import math

import numpy as np

from sharpbound.analysis.intervals import Table
from sharpbound.analysis.task import Task
from sharpbound.evidence.univariate import Atoms, lagrangian, turning_points

_SMALL = 40  # rows, up to which the basis is inverted afresh at every pivot


def usable_ends(task: Task, table: Table, cap: float, inset: float) -> np.ndarray:
    """The cells' ends, no farther out than `cap`, and moved inwards by about `inset` where they are open."""
    ends = table.ends.copy()
    ends[0, 0], ends[-1, 1] = max(ends[0, 0], min(-cap, ends[0, 1])), min(ends[-1, 1], max(cap, ends[-1, 0]))
    margin = inset * (1 + np.abs(ends)) + 4 * task.grain.get(next(iter(task.ranges)), 0)
    return ends + table.open * np.minimum(margin, (ends[:, 1:] - ends[:, :1]) / 4) * [1, -1]


class Exchange:
    """Minimises objective * E[f] + penalty * (violation of the rows) over a growing pool of points."""

    def __init__(self, task: Task, table: Table, ends: np.ndarray) -> None:
        self.table, self.ends = table, ends
        height = len(task.rows) + 1
        unit = np.eye(height)[:, 1:]
        self.columns = np.hstack([unit, -unit])  # a surplus and a shortfall for each row come first
        self.elastic = np.concatenate([task.equalities, np.ones(height - 1, dtype=bool)])
        self.costs, self.lengths = np.zeros(0), np.zeros(0)
        self.cells, self.points = np.zeros(0, dtype=int), np.zeros(0)
        self.widen(ends)
        start = len(self.elastic) + int(np.abs(self.points).argmin())
        self.basis = np.concatenate([[start], np.arange(height - 1) + (self.columns[1:, start] > 0) * (height - 1)])
        self.amounts, self.prices = np.zeros(height), np.zeros(height)

    def widen(self, ends: np.ndarray) -> None:
        """Use these ends from now on, with a grid of points between them."""
        self.ends, curved = ends, np.flatnonzero(self.table.coefficients[:, :, 2:].any(axis=(1, 2)))
        cells, points = [np.repeat(np.arange(len(ends)), 2)], [ends.ravel()]
        density = 2 * self.table.coefficients.shape[2]
        far = 4.0 * 1.5 ** np.arange(1, math.log(max(np.abs(ends).max(), 8) / 4, 1.5))
        grid = np.concatenate([np.linspace(-4, 4, 8 * density + 1), far, -far])
        nodes = (1 + np.cos(np.linspace(0, np.pi, density if len(curved) < 20 else 4)[1:-1])) / 2
        for cell in curved.tolist():
            low, high = ends[cell]
            points.append(np.concatenate([grid[(low < grid) & (grid < high)], low + (high - low) * nodes]))
            cells.append(np.full(len(points[-1]), cell))
        self.add(np.concatenate(cells), np.concatenate(points))

    def add(self, cells: np.ndarray, points: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            values = self.table.values(cells, points).T
        usable = (np.abs(values) < 1e290).all(axis=0)
        costs, values = values[0, usable], values[:, usable]
        values[0] = 1
        lengths = np.abs(values).max(axis=0)
        self.columns = np.hstack([self.columns, values / lengths])
        self.costs, self.lengths = np.r_[self.costs, costs / lengths], np.r_[self.lengths, lengths]
        self.cells, self.points = np.r_[self.cells, cells[usable]], np.r_[self.points, points[usable]]

    def refine(self, objective: float) -> None:
        """Add the points where the Lagrangian is locally least, and those between neighbouring atoms."""
        cells, points = turning_points(lagrangian(self.table, self.multipliers, objective)[0], self.ends)
        inner = (self.ends[cells, 0] < points) & (points < self.ends[cells, 1])
        owners, places, weights = self.atoms
        pairs = np.flatnonzero(owners[1:] == owners[:-1])
        between = places[pairs] + np.diff(places)[pairs] * weights[pairs + 1] / (weights[pairs] + weights[pairs + 1])
        self.add(np.r_[cells[inner], owners[pairs]], np.r_[points[inner], between])

    @property
    def multipliers(self) -> np.ndarray:
        return -self.prices[1:]

    @property
    def violation(self) -> float:
        slack = self.basis < len(self.elastic)
        return float(np.maximum(self.amounts[slack], 0) @ self.elastic[self.basis[slack]])

    @property
    def atoms(self) -> Atoms:
        real = (self.basis >= len(self.elastic)) & (self.amounts > 1e-17)
        chosen = self.basis[real] - len(self.elastic)
        order = np.argsort(self.points[chosen])
        return Atoms(
            self.cells[chosen][order], self.points[chosen][order], (self.amounts[real] / self.lengths[chosen])[order]
        )

    def optimise(self, objective: float, penalty: float) -> int:
        """Pivot until no point of the pool improves the basis. Returns the number of pivots."""
        costs, columns = np.r_[penalty * self.elastic, objective * self.costs], self.columns
        sizes, height = np.abs(columns), len(self.basis)
        seen: set[bytes] = set()
        rejected = np.zeros(len(costs), dtype=bool)
        inverse, sound = self._refactor(costs, checked=False), self.basis.copy()
        patience = 0 if height <= _SMALL else 25  # updates of the inverse before it is computed afresh
        for count in range(200 + 30 * height):
            noise = 4e-16 * (np.abs(costs) + np.abs(self.prices) @ sizes)
            gains = self.prices @ columns - costs - noise * (1 + 40 * patience)
            gains[self.basis] = gains[rejected] = 0
            entering = int(gains.argmax())
            if gains[entering] <= 0 and not patience:
                break
            if gains[entering] > 0:
                direction = self._direction(inverse, columns[:, entering])
                leaving = self._leaving(direction)
                previous, self.basis[leaving] = self.basis[leaving], entering
                if direction[leaving] <= 0 or (key := np.sort(self.basis).tobytes()) in seen:
                    self.basis[leaving], rejected[entering] = previous, True  # rounding would lead in a circle
                    continue
                seen.add(key)
                if patience and count % patience and direction[leaving] > 1e-6 * np.abs(direction).max():
                    row = inverse[leaving] / direction[leaving]
                    inverse -= direction[:, None] * row
                    inverse[leaving] = row
                    self.amounts, self.prices = inverse[:, 0].copy(), costs[self.basis] @ inverse
                    continue
            else:
                patience = 0
            try:
                inverse, sound = self._refactor(costs), self.basis.copy()
            except np.linalg.LinAlgError:
                self.basis, rejected[entering], patience = sound.copy(), not patience, 0
                inverse = self._refactor(costs, checked=False)
        return len(seen)

    def _direction(self, inverse: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The column in terms of the basis, refined once. What is left of a cancellation counts as 0."""
        matrix, direction = self.columns[:, self.basis], inverse @ column
        direction += inverse @ (column - matrix @ direction)
        return direction * (np.abs(direction) > 2e-15 * (np.abs(inverse) @ (np.abs(matrix) @ np.abs(direction))))

    def _leaving(self, direction: np.ndarray) -> int:
        """Of the basic columns that run out first, to rounding, the one with the largest pivot."""
        falling = np.flatnonzero(direction > 1e-13 * np.abs(direction).max())
        if not falling.size:
            return int(direction.argmin())
        amounts = np.maximum(self.amounts[falling], 0)
        first = falling[amounts / direction[falling] <= ((amounts + 2e-16) / direction[falling]).min()]
        return int(first[direction[first].argmax()])

    def _refactor(self, costs: np.ndarray, checked: bool = True) -> np.ndarray:
        matrix, own = self.columns[:, self.basis], costs[self.basis]
        inverse = np.linalg.inv(matrix)
        if not np.abs(inverse).max() < 1e100:
            raise np.linalg.LinAlgError
        amounts, prices = inverse[:, 0], own @ inverse
        missing = -(matrix @ amounts)
        missing[0] += 1
        amounts = amounts + inverse @ missing
        if checked and amounts.min() < 10 * min(self.amounts.min(), -1e-8):  # the pivot was rounding
            raise np.linalg.LinAlgError
        self.amounts, self.prices = amounts, prices + (own - prices @ matrix) @ inverse
        return inverse
