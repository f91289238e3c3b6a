"""A model in one variable as one linear program over measures for each row.

    minimise E[f]  subject to  E[1] = 1  and  E[g_j] <= 0 or == 0

A loss that is the least of pieces a_k(x) + q b_k(x) has one cell for each piece. The best decision q is then the
multiplier of one more condition, E[b] = 0, and its range is that multiplier's. So decisions and multipliers are
both *prices*, and the Lagrangian f + prices @ (1, g, b) treats them alike.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

OUTWARD = np.reshape([-1, 1], (2, 1, 1))  # the direction of each side of a cell


@dataclass(frozen=True)
class Table:
    """Functions of x, where the random variable is `centre + scale * x`. Indexing picks rows.

    The functions are the objective, the constant 1, the conditions and the decisions' factors, each divided by
    its entry of `sizes`.
    """

    rows: np.ndarray  # their places in the batch
    coefficients: np.ndarray  # by cell, function, degree and row
    noise: np.ndarray  # their error, and that of using them
    ends: np.ndarray  # by side, cell and row
    errors: np.ndarray  # of the ends
    kinds: np.ndarray
    present: np.ndarray  # by cell and row
    limits: np.ndarray  # by side, price and row; the first price is that of the constant 1
    sizes: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    range: np.ndarray  # in the user's units

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: np.ndarray) -> Table:
        return Table(*(pick(getattr(self, field.name), rows) for field in fields(self)))

    def lagrangian(self, prices: np.ndarray) -> np.ndarray:
        """Its coefficients, by degree, cell and row."""
        return weighted(self.coefficients, prices)

    def on(self, cells: np.ndarray) -> np.ndarray:
        """The coefficients in given cells, by atom, function, degree and row."""
        return gather(self.coefficients, cells)


def pick(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows that a mask selects, in an array whose last axis is still the fast one."""
    return array if rows.all() else array.compress(rows, axis=-1)


def weighted(functions: np.ndarray, prices: np.ndarray) -> np.ndarray:
    return (functions[:, 0] + np.einsum("cfdn,fn->cdn", functions[:, 1:], prices)).swapaxes(0, 1)


def gather(by_cell: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """For an array by cell, ... and row, the entries of the cell that each atom of each row is in."""
    size = by_cell[0].size
    places = np.arange(size).reshape(by_cell.shape[1:])
    return by_cell.take(places + size * cells.reshape(len(cells), *(1,) * (by_cell.ndim - 2), -1))
