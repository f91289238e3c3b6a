"""The linear algebra of the Newton steps."""

from typing import Any

import numpy as np
from scipy import sparse


def least_norm(matrix: Any, target: np.ndarray) -> np.ndarray:
    """The shortest step with matrix @ step = target, or the nearest to that. Each equation counts equally."""
    height, width = matrix.shape
    lengths = np.sqrt((matrix * matrix).sum(axis=1))
    if not np.isfinite(lengths).all() or not np.isfinite(target).all():
        return np.zeros(width)
    weights = np.divide(1, lengths, out=np.zeros(height), where=lengths > 1e-150)
    if height * width * min(height, width) <= 4e6:
        return np.linalg.lstsq(matrix.toarray() * weights[:, None], target * weights, rcond=1e-9)[0]
    scaled = sparse.diags_array(weights) @ matrix
    if height <= 2500 and matrix.nnz > 30 * height:  # large semidefinite blocks, which fill a sparse factor
        normal = (scaled @ scaled.T).toarray() + 1e-15 * height * np.eye(height)
        return scaled.T @ np.linalg.solve(normal, target * weights)
    system = sparse.block_array([[sparse.eye_array(width), scaled.T], [scaled, -1e-14 * sparse.eye_array(height)]])
    solution = solve_sparse(system, np.r_[np.zeros(width), target * weights], symmetric=True)
    return np.zeros(width) if solution is None else solution[:width]


def solve_sparse(matrix: Any, target: np.ndarray, symmetric: bool = False) -> np.ndarray | None:
    """The solution of a square system, refined once; None if it is singular."""
    from scipy.sparse.linalg import splu

    square = sparse.csc_array(matrix)
    try:
        factors = splu(square, diag_pivot_thresh=1e-6 if symmetric else 0.01, options={"SymmetricMode": symmetric})
    except RuntimeError:
        return None
    with np.errstate(all="ignore"):
        solution = factors.solve(target)
        solution += factors.solve(target - square @ solution)
    return solution if np.isfinite(solution).all() else None
