"""The exchange method for all rows in step: a simplex method whose columns are points of the support.

It needs no starting point and finds which atoms and conditions matter, but gains only a digit every few
pivots. Newton's method takes over from there.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from sharpbound.algebra.roots import differentiate, real_roots
from sharpbound.methods.line.batch.tabulation import SweptTable
from sharpbound.task.table import JUMP, KINK, OPEN, OUTWARD, Table, gather, pick

NEAR, FAR = 32.0, 1e12  # how far out an atom may stand for infinity, in multiples of the last cell's distance
_PENALTY = 1e6  # the limit of a price that has none
_GRID = np.array([-3, -2, -1.3, -0.8, -0.4, 0, 0.4, 0.8, 1.3, 2, 3, 5])
_WELL_INSIDE = 1e-4  # how far atoms keep from an open end at first,
_JUST_INSIDE = 1e-10  # and later
_LEAST_PIVOT = 1e-11
_AMOUNT_NOISE = 1e-15
_COST_NOISE = 1e-14


class Domain(NamedTuple):
    """Where atoms may be put: the ends of the cells, by side, cell and row, and the cells that have any room."""

    ends: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(cls, table: Table, near: bool) -> Domain:
        """With `near`, atoms keep well clear of infinity and of open ends, so that a bound they reach is attained."""
        reach = np.maximum(table.ends[0], -table.ends[1]).max(axis=0)  # of the cell that lies farthest out
        cap = np.maximum(reach, 1) * (NEAR if near else FAR)
        ends = np.clip(table.ends, -cap, cap)
        width = ends[1] - ends[0]
        inset = np.minimum((_WELL_INSIDE if near else _JUST_INSIDE) * (1 + np.abs(ends)), width / 4) * (
            table.kinds == OPEN
        )
        ulp = 2 * np.spacing(np.abs(table.centre / table.scale + ends)) * (table.kinds >= JUMP)
        moved = ends - OUTWARD * (inset + table.end_errors + ulp)
        thin = moved[0] > moved[1]
        usable = table.present & ~(thin & np.isin(table.kinds, (KINK, OPEN)).any(axis=0))
        inner = table.column.within(table, np.where(thin, ends.mean(axis=0), moved))
        return cls(inner, usable & (inner[0] <= inner[1]))

    def only(self, rows: np.ndarray) -> Domain:
        return Domain(pick(self.ends, rows), pick(self.usable, rows))


def lengths(points: np.ndarray, degree: int) -> np.ndarray:
    """About how large the functions are at these points. Columns are divided by it."""
    square = 1 + points * points
    total = np.sqrt(square) if degree % 2 else square
    for _ in range((degree - 1) // 2):
        total = total * square
    return total


def turning_points(lagrangian: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Where it can be least in each cell. An end stands in for a stationary point that the cell does not hold."""
    return np.concatenate([ends, _within(real_roots(differentiate(lagrangian)), ends)])


def _within(roots: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.fmin(np.fmax(roots, ends[0]), ends[1])


class Exchange:
    """A basis for each row. A column is an atom, or with cell -1 the slack that holds a price at a limit."""

    def __init__(self, table: SweptTable) -> None:
        self.table, self.domain, self.wide = table, Domain.of(table, near=True), Domain.of(table, near=False)
        count, height = len(table), table.limits.shape[1]
        far = (np.abs(table.ends) > NEAR).any(axis=(0, 2))
        degrees = np.flatnonzero(table.coefficients[far if far.any() else ~far].any(axis=(0, 1, 3)))
        self.degree = max(int(degrees[-1]), 1)  # of the functions far out
        penalty = _PENALTY * (1 + np.ptp(table.coefficients[:, 0, 0], axis=0))
        middle = np.clip(0, *table.limits)
        self.limits = np.clip(table.limits, middle - penalty, middle + penalty)
        starts = self._columns_near(np.full((1, *table.present.shape), 0.1))[0]
        cell = np.where(self.domain.usable, np.abs(starts), np.inf).argmin(axis=0)
        self.cells, self.points = np.full((height, count), -1), np.zeros((height, count))
        self.cells[0], self.points[0] = cell, gather(starts, cell[None])[0]
        first = self._column(cell, self.points[0])
        self.columns = np.zeros((height, height + 1, count))  # each has its cost first
        self.columns[0] = first
        for price in range(1, height):
            self.columns[price] = self._slack(np.full(count, price), first[1 + price] > 0)
        self.settled = np.zeros(count, dtype=bool)  # whether no point improves the basis
        self.inverse = np.zeros((height, height, count))
        self._refactor()

    @property
    def prices(self) -> np.ndarray:
        return -np.einsum("kn,kfn->fn", self.columns[:, 0], self.inverse)

    @property
    def amounts(self) -> np.ndarray:
        return self.inverse[:, 0]

    def only(self, rows: np.ndarray) -> Exchange:
        other = copy.copy(self)
        other.table, other.domain, other.wide = self.table[rows], self.domain.only(rows), self.wide.only(rows)
        for name in ("limits", "cells", "points", "columns", "inverse", "settled"):
            setattr(other, name, pick(getattr(self, name), rows))
        return other

    def widen(self, rows: np.ndarray) -> None:
        """Let the atoms of these rows go far out, and close to open ends."""
        self.domain = self.domain._replace(ends=np.where(rows, self.wide.ends, self.domain.ends))

    def on_grid(self, pivots: int) -> None:
        """Pivot among a few fixed points, which leads to a feasible basis sooner than the Lagrangian's minima."""
        points = np.concatenate([self.domain.ends, self._columns_near(_GRID[:, None, None])])
        factors = self.domain.usable / lengths(points, self.degree + 1)
        for _ in range(pivots):
            prices = self.prices
            self._pivot(prices, points, self.table.column.values(self.table.lagrangian(prices), points) * factors)

    def advance(self, pivots: int) -> None:
        factors = np.trim_zeros(np.arange(self.table.coefficients.shape[2]) - self.degree, "b")
        for _ in range(pivots):
            prices = self.prices
            lagrangian = self.table.lagrangian(prices)
            # Far out a column's length grows like x^degree, so the least reduced cost is that of L / x^degree.
            outer = real_roots(lagrangian[: len(factors)] * factors[:, None, None])
            turns = self._columns_near(np.concatenate([real_roots(differentiate(lagrangian)), outer]))
            points = np.concatenate([self.domain.ends, turns])
            costs = self.table.column.values(lagrangian, points) * self.domain.usable / lengths(points, self.degree)
            self._pivot(prices, points, costs)
            if self.settled.all():
                break
        self._refactor()

    def _column(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        own = self.table.on(cells[None])[0].swapaxes(0, 1)
        return self.table.column.values(own, points) / lengths(points, self.degree)

    def _columns_near(self, places: np.ndarray) -> np.ndarray:
        return _within(self.table.column.around(self.table, places), self.domain.ends)

    def _slack(self, price: np.ndarray, upper: np.ndarray) -> np.ndarray:
        rows, sign = np.arange(len(price)), np.where(upper, 1.0, -1.0)
        column = np.zeros((len(self.cells) + 1, len(price)))
        column[0], column[1 + price, rows] = sign * self.limits[upper.astype(int), price, rows], -sign
        return column

    def _pivot(self, prices: np.ndarray, points: np.ndarray, costs: np.ndarray) -> None:
        """Bring in the point or slack of least reduced cost."""
        count, cell_count = len(self.table), points.shape[1]
        rows = np.arange(count)
        excess = np.minimum(prices - self.limits[0], self.limits[1] - prices)[1:]
        costs = np.concatenate([costs.reshape(-1, count), excess])
        best = costs.argmin(axis=0)
        slack = best - len(points) * cell_count + 1
        cells = np.where(slack > 0, -1, best % cell_count)
        chosen = np.where(slack > 0, 0, points.reshape(-1, count)[np.where(slack > 0, 0, best), rows])
        column = self._column(np.maximum(cells, 0), chosen)
        if (slack > 0).any():
            price = np.maximum(slack, 0)
            column = np.where(slack > 0, self._slack(price, prices[price, rows] > self.limits[1, price, rows]), column)
        direction = np.einsum("kfn,fn->kn", self.inverse, column[1:])
        falling = direction > _LEAST_PIVOT * np.abs(direction).max(axis=0)
        leaving = np.where(falling, (np.maximum(self.amounts, 0) + _AMOUNT_NOISE) / direction, np.inf).argmin(axis=0)
        noise = _COST_NOISE * (1 + np.abs(prices).max(axis=0))
        self.settled = ~((costs[best, rows] < -noise) & falling.any(axis=0))
        moving = ~self.settled
        line = np.where(moving, gather(self.inverse, leaving[None])[0] / direction[leaving, rows], 0)
        direction[leaving, rows] -= 1
        self.inverse -= direction[:, None] * line
        replaced = (np.arange(len(self.cells))[:, None] == leaving) & moving
        np.copyto(self.cells, cells, where=replaced)
        np.copyto(self.points, chosen, where=replaced)
        np.copyto(self.columns, column, where=replaced[:, None])

    def _refactor(self) -> None:
        matrices = self.columns[:, 1:].transpose(2, 1, 0)
        self.inverse = np.ascontiguousarray(solve_each(matrices, np.eye(len(self.cells))).transpose(1, 2, 0))


def solve_each(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """`numpy.linalg.solve` for a stack, with NaN where a matrix is singular."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
        return np.where(regular, np.linalg.solve(np.where(regular, matrices, np.eye(matrices.shape[1])), sides), np.nan)
