"""The linear algebra of the Newton steps."""

from typing import Any

import numpy as np
from scipy import sparse

from sharpbound import clock

_LARGE = 3000  # equations, from which the order of elimination matters
_MOST_WORK = 1e10
_PIVOT, _SYMMETRIC_PIVOT = 0.01, 1e-6
_EMPTY_ROW = 1e-150
_DENSE_WORK = 4e6  # operations, up to which a dense least-squares solve is used
_RANK = 1e-9  # relative: smaller singular values are left out
_NORMAL_DAMPING = 1e-15
_DAMPING = 1e-14


def least_norm(matrix: Any, target: np.ndarray) -> np.ndarray:
    """The shortest step with matrix @ step = target, or the nearest to that. Each equation counts equally."""
    clock.check()
    height, width = matrix.shape
    lengths = np.sqrt((matrix * matrix).sum(axis=1))
    if not np.isfinite(lengths).all() or not np.isfinite(target).all():
        return np.zeros(width)
    weights = np.divide(1, lengths, out=np.zeros(height), where=lengths > _EMPTY_ROW)
    if height * width * min(height, width) <= _DENSE_WORK:
        return np.linalg.lstsq(matrix.toarray() * weights[:, None], target * weights, rcond=_RANK)[0]
    scaled = sparse.diags_array(weights) @ matrix
    if height <= 2500 and matrix.nnz > 30 * height:  # large semidefinite blocks, which fill a sparse factor
        normal = clock.bounded(lambda: (scaled @ scaled.T).toarray()) + _NORMAL_DAMPING * height * np.eye(height)
        return scaled.T @ clock.bounded(lambda: np.linalg.solve(normal, target * weights))
    system = sparse.block_array([[sparse.eye_array(width), scaled.T], [scaled, -_DAMPING * sparse.eye_array(height)]])
    solution = solve_sparse(system, np.r_[np.zeros(width), target * weights], symmetric=True)
    return np.zeros(width) if solution is None else solution[:width]


def solve_sparse(matrix: Any, target: np.ndarray, symmetric: bool = False) -> np.ndarray | None:
    """The solution of a square system with a nearly symmetric pattern, refined; None if it is singular or too dear."""
    from scipy.sparse.linalg import splu

    square, order = sparse.csc_array(matrix), np.arange(len(target))
    settings = {"diag_pivot_thresh": _SYMMETRIC_PIVOT if symmetric else _PIVOT, "options": {"SymmetricMode": symmetric}}
    if is_large := len(target) > _LARGE:
        order, work = clock.bounded(lambda: _minimum_degree(square))
        if work > _MOST_WORK:
            return None
        square = sparse.csc_array(square[order][:, order])
        threshold = _SYMMETRIC_PIVOT if symmetric else 0.0  # more pivoting would undo the order
        settings = {"diag_pivot_thresh": threshold, "permc_spec": "NATURAL", "options": {"SymmetricMode": True}}
    try:
        factors = clock.bounded(lambda: splu(square, **settings))
    except RuntimeError:
        return None
    with np.errstate(all="ignore"):
        solution = factors.solve(target[order])
        for _ in range(3 if is_large else 1):
            solution += factors.solve(target[order] - square @ solution)
    return solution[np.argsort(order)] if np.isfinite(solution).all() else None


def _minimum_degree(matrix: Any) -> tuple[np.ndarray, float]:
    """An order of elimination, and the operations that it takes. SuperLU's own is ruined by a few dense rows."""
    import qdldl

    pattern = sparse.triu((abs(matrix) + abs(matrix.T)).sign()) + matrix.shape[0] * sparse.eye_array(matrix.shape[0])
    factor, _, order = qdldl.Solver(sparse.csc_matrix(pattern), upper=True).factors()
    return order, float((np.diff(factor.indptr).astype(float) ** 2).sum())
