"""A conic program as plain data: minimise c'x subject to b - A x in K.

Its dual is: maximise -b'z subject to A'z + c = 0 and z in K, free where K is the zero cone.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sharpbound import clock, limits
from sharpbound.errors import LimitError

Linear = Mapping[int, float]  # coefficients by column; the column ONE holds the constant
ONE = -1
_ORDER = {"zero": 0, "nonnegative": 1, "soc": 2, "psd": 3}


class Cone(NamedTuple):
    """`copies` cones of one kind and side, on consecutive rows.

    A "psd" cone holds the upper triangle by columns, with the entries off the diagonal times sqrt(2).
    A "soc" cone holds (t, u) with t >= |u|. "zero" and "nonnegative" have side 1.
    """

    kind: str
    side: int
    copies: int

    @property
    def width(self) -> int:
        return self.side * (self.side + 1) // 2 if self.kind == "psd" else self.side


@dataclass(frozen=True)
class Program:
    c: np.ndarray
    A: Any  # scipy.sparse.csc_array
    b: np.ndarray
    cones: tuple[Cone, ...]
    limits: Any = math.inf  # on |x|, for every x that stands for a real distribution or decision

    def blocks(self) -> Iterator[tuple[Cone, slice]]:
        start = 0
        for cone in self.cones:
            yield cone, slice(start, start := start + cone.width * cone.copies)


@dataclass(frozen=True)
class Solution:
    """What a solver claims. `status` is "solved", "infeasible", "unbounded" or "unknown"; none is evidence."""

    status: str
    x: np.ndarray
    s: np.ndarray
    z: np.ndarray


@functools.cache
def triangle(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column and factor of each stored entry of a symmetric matrix."""
    columns, rows = np.tril_indices(side)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def side_of(entries: Sized) -> int:
    """The side of the symmetric matrix with this upper triangle."""
    return math.isqrt(2 * len(entries))


def places_in(side: int) -> list[tuple[int, int]]:
    """Row and column of each entry of an upper triangle, by columns."""
    return [(i, j) for j in range(side) for i in range(j + 1)]


def diagonal_of(entries: Sequence[Any]) -> list[Any]:
    return [entries[k * (k + 3) // 2] for k in range(side_of(entries))]


def unpacked(entries: Sequence[Any]) -> list[list[Any]]:
    """The rows of the symmetric matrix with this upper triangle."""
    side = side_of(entries)
    return [[entries[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(side)] for i in range(side)]


def to_matrices(packed: np.ndarray, side: int) -> np.ndarray:
    """Stored triangles, one after another, as a stack of symmetric matrices."""
    rows, columns, factors = triangle(side)
    entries = packed.reshape(-1, len(rows)) / factors
    matrices = np.empty((len(entries), side, side))
    matrices[:, rows, columns] = matrices[:, columns, rows] = entries
    return matrices


def matrices_of(entries: np.ndarray) -> np.ndarray:
    """Symmetric matrices from rows that each hold a plain upper triangle."""
    side = math.isqrt(2 * entries.shape[-1])
    return to_matrices(entries * triangle(side)[2], side)


def from_matrices(matrices: np.ndarray) -> np.ndarray:
    rows, columns, factors = triangle(matrices.shape[-1])
    return (matrices[..., rows, columns] * factors).ravel()


class Handle(NamedTuple):
    """Names a constraint while a program is being built."""

    kind: str
    side: int
    start: int
    width: int


class Builder:
    """Collects variables and constraints, and sorts the rows by cone."""

    def __init__(self) -> None:
        self.width = 0
        self._limits: list[float] = []
        self.cost: dict[int, float] = {}
        self._rows: dict[tuple[str, int], list[Linear]] = {}
        self._offsets: dict[tuple[str, int], int] = {}
        self._bytes = 0.0

    def variables(self, count: int = 1, limit: float = math.inf) -> int:
        """Add variables, and return the column of the first. `limit` is how large they ever need to be."""
        self.width += count
        self._limits += [limit] * count
        return self.width - count

    def limit(self, line: Linear) -> float:
        return sum([abs(a) * (1.0 if column == ONE else self._limits[column]) for column, a in line.items() if a])

    def add(self, kind: str, entries: Sequence[Linear]) -> Handle:
        """Require that the entries lie in one cone; a matrix gives its plain upper triangle by columns."""
        side = 1 if kind in ("zero", "nonnegative") else len(entries)
        if kind == "psd":
            side = side_of(entries)
            kind = "psd" if side > 1 else "nonnegative"
        self.reserve(len(entries), dense=kind == "psd")
        rows = self._rows.setdefault((kind, side), [])
        rows.extend(entries)
        return Handle(kind, side, len(rows) - len(entries), len(entries))

    def reserve(self, rows: int, dense: bool) -> None:
        clock.check()
        self._bytes += estimated_bytes(rows, dense)
        check_memory(self._bytes)

    def rows_of(self, handle: Handle) -> slice:
        """Where a constraint stands in the finished program."""
        start = self._offsets[handle.kind, handle.side] + handle.start
        return slice(start, start + handle.width)

    def finish(self) -> Program:
        rows: list[Linear] = []
        cones, factors = [], [np.zeros(0)]
        for kind, side in sorted(self._rows, key=lambda key: (_ORDER[key[0]], key[1])):
            group = self._rows[kind, side]
            self._offsets[kind, side] = len(rows)
            rows += group
            cones.append(Cone(kind, side, len(group) // Cone(kind, side, 1).width))
            factors.append(np.tile(triangle(side)[2], cones[-1].copies) if kind == "psd" else np.ones(len(group)))
        row = np.repeat(np.arange(len(rows)), [len(entry) for entry in rows])
        column = np.array([column for entry in rows for column in entry], dtype=np.int64)
        value = np.array([value for entry in rows for value in entry.values()], dtype=float)
        value *= np.concatenate(factors)[row]
        b, c = np.zeros(len(rows)), np.zeros(self.width)
        b[row[column == ONE]] = value[column == ONE]
        c[list(self.cost)] = list(self.cost.values())
        kept = np.flatnonzero((column != ONE) & (value != 0))
        kept = kept[np.argsort(column[kept], kind="stable")]
        starts = np.searchsorted(column[kept], np.arange(self.width + 1))
        A = sparse.csc_array((-value[kept], row[kept], starts), shape=(len(rows), self.width))
        return Program(c, A, b, tuple(cone for cone in cones if cone.copies), np.array(self._limits))


def accumulate(target: dict[int, float], source: Linear, factor: float = 1.0) -> dict[int, float]:
    """target += factor * source"""
    for column, value in source.items():
        target[column] = target.get(column, 0.0) + factor * value
    return target


def estimated_bytes(rows: float, dense: bool) -> float:
    """The solver keeps several dense matrices whose side is the number of rows of a semidefinite cone."""
    return 1000.0 * rows + (50.0 * rows * rows if dense else 0)


def check_memory(needed: float) -> None:
    if needed > limits.MEMORY_BYTES:
        raise LimitError(
            f"the conic program would need more than the memory limit of {limits.MEMORY_BYTES >> 30} GB; "
            "use fewer linked variables, fewer pieces or a lower degree"
        )
