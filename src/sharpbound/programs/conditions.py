"""A task's rows as constraints of a conic program, and their multipliers back."""

from collections.abc import Sequence

import numpy as np

from sharpbound.conic.program import Builder, Handle, Linear, accumulate, diagonal_of, triangle
from sharpbound.task.task import Task

RowHandles = list[tuple[list[int], Handle]]


def require_rows(builder: Builder, task: Task, totals: Sequence[Linear], matrices: Sequence[list[int]]) -> RowHandles:
    """Constrain the expectation of each scalar row, and of these matrices."""
    handles = [(matrix, builder.add("psd", [totals[index] for index in matrix])) for matrix in matrices]
    for kind, cone in (("==", "zero"), ("<=", "nonnegative")):
        if indices := [index for index, row in enumerate(task.rows) if row.kind == kind]:
            handles.append((indices, builder.add(cone, [accumulate({}, totals[index], -1.0) for index in indices])))
    return handles


def row_multipliers(builder: Builder, task: Task, handles: RowHandles, z: np.ndarray) -> np.ndarray:
    result = np.zeros(len(task.rows))
    for indices, handle in handles:
        factors = -triangle(handle.side)[2] if handle.kind == "psd" else 1.0
        result[indices] = z[builder.rows_of(handle)] * factors
    return result


def add_violations(builder: Builder, task: Task, totals: Sequence[dict[int, float]], price: float) -> None:
    """Add variables by which each condition may be broken, at a price. The caller keeps them nonnegative."""
    for index, row in enumerate(task.rows):
        for sign in {"==": (1.0, -1.0), "<=": (-1.0,), "psd": ()}[row.kind]:
            builder.cost[column := builder.variables()], totals[index][column] = price, sign
    for matrix in task.matrices:
        builder.cost[column := builder.variables()] = price
        for index in diagonal_of(matrix):
            totals[index][column] = 1.0
