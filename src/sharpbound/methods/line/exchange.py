"""The exchange method for one variable: a simplex method whose columns are points of the support.

A basis holds as many atoms as there are conditions. Its multipliers give a Lagrangian, and the point where
that is least enters next.
"""

import math

import numpy as np

from sharpbound.conic.simplex import Simplex
from sharpbound.methods.line.multipliers import lagrangian_of, turning_points
from sharpbound.task.table import Atoms, Table
from sharpbound.task.task import Task

_OVERFLOW = 1e290


def usable_ends(table: Table, cap: float, inset: float) -> np.ndarray:
    """The cells' ends, no farther out than `cap`, and moved inwards by about `inset` where they are open."""
    ends = table.intervals.copy()
    ends[0, 0], ends[-1, 1] = max(ends[0, 0], min(-cap, ends[0, 1])), min(ends[-1, 1], max(cap, ends[-1, 0]))
    margin = inset * (1 + np.abs(ends)) + 4 * table.ulp
    inner = ends + table.is_open * np.minimum(margin, (ends[:, 1:] - ends[:, :1]) / 4) * [1, -1]
    return table.column.within(table, inner.T[..., None])[..., 0].T


class Exchange(Simplex):
    """The simplex method over a growing pool of points."""

    def __init__(self, task: Task, table: Table, ends: np.ndarray) -> None:
        super().__init__(task.equalities)
        self.table, self.ends = table, ends
        self.cells, self.points = np.zeros(0, dtype=int), np.zeros(0)
        self.widen(ends)
        self.start_at(int(np.abs(self.points).argmin()))

    def widen(self, ends: np.ndarray) -> None:
        """Use these ends from now on, with a grid of points between them."""
        self.ends, curved = ends, np.flatnonzero(self.table.polynomials[:, :, 2:].any(axis=(1, 2)))
        cells, points = [np.repeat(np.arange(len(ends)), 2)], [ends.ravel()]
        density = 2 * self.table.polynomials.shape[2]
        far = 4.0 * 1.5 ** np.arange(1, math.log(max(np.abs(ends).max(), 8) / 4, 1.5))
        grid = np.concatenate([np.linspace(-4, 4, 8 * density + 1), far, -far])
        nodes = (1 + np.cos(np.linspace(0, np.pi, density if len(curved) < 20 else 4)[1:-1])) / 2
        for cell in curved.tolist():
            low, high = ends[cell]
            points.append(np.concatenate([grid[(low < grid) & (grid < high)], low + (high - low) * nodes]))
            cells.append(np.full(len(points[-1]), cell))
        self.add(np.concatenate(cells), np.concatenate(points))

    def add(self, cells: np.ndarray, points: np.ndarray) -> None:
        points = self.table.column.around(self.table, points[:, None])[:, 0]
        cells = np.tile(cells, len(points) // max(len(cells), 1))
        points = np.clip(points, *self.ends[cells].T)
        with np.errstate(all="ignore"):
            values = self.table.values(cells, points).T
        usable = (np.abs(values) < _OVERFLOW).all(axis=0) & (self.ends[cells, 0] <= self.ends[cells, 1])
        self.extend(values[:, usable])
        self.cells, self.points = np.r_[self.cells, cells[usable]], np.r_[self.points, points[usable]]

    def refine(self, objective: float) -> None:
        """Add the points where the Lagrangian is locally least, and those between neighbouring atoms."""
        function = lagrangian_of(self.table, self.multipliers, objective)
        cells, points = turning_points(self.table, function.coefficients[..., 0].T, self.ends)
        inner = (self.ends[cells, 0] < points) & (points < self.ends[cells, 1])
        owners, places, weights = self.atoms
        pairs = np.flatnonzero(owners[1:] == owners[:-1])
        between = places[pairs] + np.diff(places)[pairs] * weights[pairs + 1] / (weights[pairs] + weights[pairs + 1])
        self.add(np.r_[cells[inner], owners[pairs]], np.r_[points[inner], between])

    @property
    def atoms(self) -> Atoms:
        chosen, weights = self.weights
        order = np.argsort(self.points[chosen])
        return Atoms(self.cells[chosen][order], self.points[chosen][order], weights[order])
