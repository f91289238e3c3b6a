"""A model in one variable as one linear program over columns for each row. A single solve has one row.

    minimise E[f]  subject to  E[1] = 1  and  E[g_j] <= 0 or == 0

A loss that is the least of pieces a_k(x) + q b_k(x) has one cell for each piece. The best decision q is then the
multiplier of one more condition, E[b] = 0, and its range is that multiplier's. So decisions and multipliers are
both *prices*, and the Lagrangian f + prices @ (1, g, b) treats them alike.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np

from sharpbound.task import columns

OUTWARD = np.reshape([-1, 1], (2, 1, 1))  # the direction of each side of a cell
# What an end of a cell is. At a jump the next point outside has other values, or is not in the support; an open end
# does not belong to the cell either. Of two ends that meet, the later kind prevails.
KINK, RANGE, JUMP, OPEN = 0.0, 1.0, 2.0, 3.0


class Atoms(NamedTuple):
    """Columns and their weights; for many rows, by slot and row."""

    cells: np.ndarray
    points: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Table:
    """Cells that cover the support, and the polynomial in x that each function is on each. Indexing picks rows.

    The random variable is `centre + scale * x`. The functions are the objective, the constant 1, the conditions and
    the decisions' factors.
    """

    coefficients: np.ndarray  # by cell, function, degree and row
    errors: np.ndarray  # of those, beyond their last rounding
    ends: np.ndarray  # by side, cell and row
    end_errors: np.ndarray
    kinds: np.ndarray
    present: np.ndarray  # by cell and row
    limits: np.ndarray  # by side, price and row; the first price is that of the constant 1
    floors: np.ndarray  # by condition and row: the least size against which a violation counts
    centre: np.ndarray
    scale: np.ndarray
    column: columns.Column = field(default_factory=lambda: columns.COLUMN, kw_only=True)

    def __len__(self) -> int:
        return len(self.centre)

    def __getitem__(self, rows: np.ndarray) -> Self:
        arrays: Any = (pick(getattr(self, part.name), rows) for part in fields(self) if not part.kw_only)
        return type(self)(*arrays, column=self.column)

    @property
    def conditions(self) -> int:
        return len(self.floors)

    def lagrangian(self, prices: np.ndarray, objective: float = 1.0) -> np.ndarray:
        """Its coefficients, by degree, cell and row."""
        return weighted(self.coefficients, prices, objective)

    def on(self, cells: np.ndarray) -> np.ndarray:
        """The coefficients in given cells, by atom, function, degree and row."""
        return gather(self.coefficients, cells)

    # A table of one row has its cells in order, and these plainer views.

    @functools.cached_property
    def intervals(self) -> np.ndarray:
        """By cell and side."""
        return self.ends[..., 0].T

    @functools.cached_property
    def is_open(self) -> np.ndarray:
        return self.kinds[..., 0].T == OPEN

    @functools.cached_property
    def jumps(self) -> np.ndarray:
        return self.kinds[..., 0].T >= JUMP

    @functools.cached_property
    def polynomials(self) -> np.ndarray:
        """The objective and the conditions, by cell, function and degree."""
        return np.concatenate([self.coefficients[:, :1, :, 0], self.coefficients[:, 2:, :, 0]], axis=1)

    @functools.cached_property
    def ulp(self) -> float:
        """The spacing of the user's floats near the centre."""
        return float(np.spacing(abs(self.centre[0])) / self.scale[0])

    @functools.cached_property
    def reach(self) -> float:
        """How far from the centre the last breakpoint lies, and at least 1."""
        inner = np.abs(self.intervals.ravel()[1:-1])
        return float(max(1.0, inner.max(initial=0), np.maximum(self.intervals[:, 0], -self.intervals[:, 1]).min()))

    def values(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The objective and the conditions for each column, one line a column."""
        return self.column.values(self.polynomials[cells].transpose(2, 0, 1), points[:, None])

    def cell_of(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or else the nearest."""
        outside = (self.intervals - points[:, None, None]) * [1, -1]
        return np.maximum(outside + np.finfo(float).tiny * self.is_open, 0).max(axis=2).argmin(axis=1)


def pick(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows that a mask selects, in an array whose last axis is still the fast one."""
    return array if rows.all() else array.compress(rows, axis=-1)


def weighted(functions: np.ndarray, prices: np.ndarray, objective: float = 1.0) -> np.ndarray:
    return (objective * functions[:, 0] + np.einsum("cfdn,fn->cdn", functions[:, 1:], prices)).swapaxes(0, 1)


def gather(by_cell: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """For an array by cell, ... and row, the entries of the cell that each atom of each row is in."""
    if by_cell.shape[-1] == 1:
        return by_cell[cells[:, 0]]
    size = by_cell[0].size
    places = np.arange(size).reshape(by_cell.shape[1:])
    return by_cell.take(places + size * cells.reshape(len(cells), *(1,) * (by_cell.ndim - 2), -1))
