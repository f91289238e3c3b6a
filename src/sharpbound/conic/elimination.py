"""Solving a conic program's equations for some of its variables, for formats that have no equations.

Two opposite inequalities would leave an interior-point solver no interior to work in.
"""

import heapq

import numpy as np
from scipy import sparse

from sharpbound.conic import jordan
from sharpbound.conic.program import ONE, Cone, Program, accumulate

_NOISE = 1e-13  # an entry this small beside the terms that made it has cancelled


def without_equations(program: Program) -> tuple[Program, float]:
    """A program with the same optimal value, but for the constant that is returned with it."""
    free, width = jordan.free_rows(program), len(program.c)
    A = sparse.csr_array(program.A)
    solved, conflict = _solved(A[free], program.b[free], np.diff(program.A.indptr))
    kept = [column for column in range(width) if column not in solved]
    place = {column: k for k, column in enumerate([*kept, ONE])}
    lines = {column: {column: 1.0} for column in place}
    for column, line in reversed(solved.items()):
        lines[column] = {}
        for other, value in line.items():
            accumulate(lines[column], lines[other], value)
    entries = [(row, place[column], value) for row in range(width) for column, value in lines[row].items()]
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    change = sparse.csc_array((values, (rows.astype(int), columns.astype(int))), shape=(width, len(place)))
    stacked = sparse.vstack([program.c[None], A[~free]], format="csr")
    product = stacked @ change
    product = sparse.csc_array(product.multiply(abs(product) > _NOISE * (abs(stacked) @ abs(change))))
    shift, cost = product[:, [-1]].toarray().ravel(), product[[0], :-1].toarray().ravel()
    matrix, b = product[1:, :-1], program.b[~free] - shift[1:]
    cones = tuple(cone for cone in program.cones if cone.kind != "zero")
    if conflict:  # 0 >= 1 keeps the program infeasible
        matrix, b = sparse.vstack([matrix, sparse.csc_array((1, len(kept)))]), np.r_[b, -1]
        cones += (Cone("nonnegative", 1, 1),)
    return Program(cost, sparse.csc_array(matrix), b, cones), float(shift[0])


def _solved(A: sparse.csr_array, b: np.ndarray, uses: np.ndarray) -> tuple[dict[int, dict[int, float]], bool]:
    """Each pivot as a linear function of later pivots and free variables, and whether the equations conflict."""
    solved: dict[int, dict[int, float]] = {}
    turn: dict[int, int] = {}
    conflict = False
    for row in np.argsort(np.diff(A.indptr), kind="stable").tolist():
        entries = slice(*A.indptr[row : row + 2])
        line = {ONE: -float(b[row]), **dict(zip(A.indices[entries].tolist(), A.data[entries].tolist()))}
        sizes = {column: abs(value) for column, value in line.items()}
        pending = sorted((turn[column], column) for column in line if column in turn)
        while pending:
            column = heapq.heappop(pending)[1]
            factor = line.pop(column)
            for other, value in solved[column].items():
                if other in turn and other not in line:
                    heapq.heappush(pending, (turn[other], other))
                line[other] = line.get(other, 0.0) + factor * value
                sizes[other] = sizes.get(other, 0.0) + sizes[column] * abs(value)
        line = {column: value for column, value in line.items() if abs(value) > _NOISE * sizes[column]}
        options = {column: abs(value) for column, value in line.items() if column != ONE}
        if not options:
            conflict |= bool(line)
            continue
        large = 0.1 * max(options.values())  # of the large pivots, the least used one fills in least
        pivot = min((column for column, size in options.items() if size >= large), key=uses.__getitem__)
        factor = -line.pop(pivot)
        solved[pivot], turn[pivot] = {column: value / factor for column, value in line.items()}, len(turn)
    return solved, conflict
