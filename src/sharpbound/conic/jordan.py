"""The algebra that all our cones share: a vector lies in its cone exactly when it is a square, v o v.

For the zero cone, whose multipliers are free, each function takes what it should use there.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sharpbound import tolerances
from sharpbound.conic.program import Program, from_matrices, to_matrices, triangle


def spectral(program: Program, vector: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a function to the eigenvalues of each block. Rows of the zero cone stay as they are."""
    result = vector.copy()
    for cone, rows in program.blocks():
        if cone.kind == "nonnegative":
            result[rows] = function(vector[rows])
        elif cone.kind == "soc":
            block = vector[rows].reshape(cone.copies, -1)
            length = np.linalg.norm(block[:, 1:], axis=1, keepdims=True)
            high, low = function(block[:, :1] + length), function(block[:, :1] - length)
            direction = block[:, 1:] / np.maximum(length, tolerances.TINY)
            result[rows] = np.hstack([(high + low) / 2, (high - low) / 2 * direction]).ravel()
        elif cone.kind == "psd":
            spectrum, vectors = np.linalg.eigh(to_matrices(vector[rows], cone.side))
            result[rows] = from_matrices((vectors * function(spectrum)[:, None, :]) @ vectors.swapaxes(1, 2))
    return result


def free_rows(program: Program) -> np.ndarray:
    return np.repeat([c.kind == "zero" for c in program.cones], [c.width * c.copies for c in program.cones]).astype(
        bool
    )


def multiplication(program: Program, vector: np.ndarray, free: float) -> Any:
    """The sparse matrix of u -> vector o u, with `free` on the diagonal for the zero cone."""
    rows_at, columns_at, values = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [np.zeros(0)]
    for cone, rows in program.blocks():
        row, column, source, factor = _pattern(cone.kind, cone.side)
        starts = np.arange(rows.start, rows.stop, cone.width)[:, None]
        rows_at.append((starts + row).ravel())
        columns_at.append((starts + column).ravel())
        values.append(np.full(cone.copies, free) if cone.kind == "zero" else (vector[starts + source] * factor).ravel())
    places = np.concatenate(rows_at), np.concatenate(columns_at)
    return sparse.csr_array((np.concatenate(values), places), shape=(len(vector), len(vector)))


@functools.cache
def _pattern(kind: str, side: int) -> tuple[np.ndarray, ...]:
    """Entry (row, column) of the multiplication matrix gains factor * vector[source]."""
    if kind != "psd":
        tail, head = np.arange(1, side), np.zeros(side - 1, dtype=int)
        row, column, source = np.r_[0, head, tail, tail], np.r_[0, tail, head, tail], np.r_[0, tail, tail, head]
        return row, column, source, np.ones(len(row))
    first, second, factors = triangle(side)
    place = np.empty((side, side), dtype=int)
    place[first, second] = place[second, first] = np.arange(len(first))
    row = np.tile(np.repeat(np.arange(len(first)), side), 2)
    left, right = place[first].ravel(), place[second].ravel()
    column, source = np.r_[left, right], np.r_[right, left]
    return row, column, source, factors[row] / (2 * factors[column] * factors[source])


def magnitudes(program: Program, vector: np.ndarray) -> np.ndarray:
    """For each entry of a vector in the cone, the size against which its rounding counts."""
    result = np.abs(vector)
    for cone, rows in program.blocks():
        if cone.kind == "soc":
            result[rows] = np.repeat(result[rows][:: cone.width], cone.width)
        elif cone.kind == "psd":
            roots = np.sqrt(np.diagonal(to_matrices(result[rows], cone.side), axis1=1, axis2=2))
            result[rows] = from_matrices(roots[:, :, None] * roots[:, None, :])
    return result


def dependants(program: Program, zeroed: np.ndarray) -> np.ndarray:
    """The entries that must be 0 if the marked ones are. Marks off a diagonal are dropped."""
    result = zeroed.copy()
    for cone, rows in program.blocks():
        if cone.kind == "soc":
            result[rows] = np.repeat(zeroed[rows][:: cone.width], cone.width)
        elif cone.kind == "psd":
            first, second, _ = triangle(cone.side)
            diagonal = zeroed[rows].reshape(cone.copies, -1)[:, first == second]
            result[rows] = (diagonal[:, first] | diagonal[:, second]).ravel()
    return result
