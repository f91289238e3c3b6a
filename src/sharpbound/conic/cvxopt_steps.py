"""Sparse Newton steps for CVXOPT, whose own factorisations are dense and which has no time limit.

At each iteration CVXOPT hands over a scaling W of the cones, and needs (x, y, W z) with

    A'y + G'z = bx,    A x = by,    G x - W'W z = bz.

It stores a symmetric matrix in full, by columns, and only the lower triangle counts.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_REGULARISATION = 1e-11  # equations may be redundant; CVXOPT's own refinement removes the effect
_PIVOT = 1e-3  # prefer pivots on the diagonal, which keep the factors sparse


def kkt_solver(seconds: float) -> Callable[..., Any]:
    """The `kktsolver` option of CVXPY's interface."""
    deadline = time.monotonic() + seconds

    def for_program(c: Any, G: Any, h: Any, dims: dict[str, Any], A: Any, b: Any) -> Callable[..., Any]:
        mirror = _mirror(dims)
        cones, equations = mirror @ _to_scipy(G), sparse.csr_array((0, len(c))) if A is None else _to_scipy(A)
        sizes = len(c), equations.shape[0], cones.shape[0]
        diagonal = sparse.diags_array(np.repeat([_REGULARISATION, -_REGULARISATION, -1], sizes))

        def for_scaling(scaling: dict[str, Any]) -> Callable[..., None]:
            if time.monotonic() > deadline:
                raise ArithmeticError("out of time")
            inverse = _inverse_transpose(scaling)
            below = sparse.vstack([sparse.csr_array((len(c), len(c))), equations, inverse @ cones], format="csr")
            below.resize(diagonal.shape)
            try:
                factors = splu(sparse.csc_array(below + below.T + diagonal), "MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT)
            except RuntimeError as error:
                raise ArithmeticError(error) from None

            def step(*parts: Any) -> None:
                x, y, z = (np.asarray(part)[:, 0] for part in parts)
                x[:], y[:], z[:] = np.split(factors.solve(np.r_[x, y, inverse @ (mirror @ z)]), np.cumsum(sizes[:2]))

            return step

        return for_scaling

    return for_program


def _to_scipy(matrix: Any) -> sparse.csr_array:
    starts, rows, values = (np.array(part).ravel() for part in matrix.CCS)
    return sparse.csr_array(sparse.csc_array((values, rows, starts), shape=matrix.size))


def _mirror(dims: dict[str, Any]) -> sparse.csr_array:
    """Copies each lower triangle over the upper one."""
    sources = [np.arange(start := dims["l"] + sum(dims["q"]))]
    for side in dims["s"]:
        places = np.arange(side * side).reshape(side, side)
        sources.append(start + np.minimum(places, places.T).ravel())
        start += side * side
    return sparse.eye_array(start, format="csr")[np.concatenate(sources)]


def _inverse_transpose(scaling: dict[str, Any]) -> sparse.csr_array:
    blocks = [sparse.diags_array(np.array(scaling["di"]).ravel())] if len(scaling["di"]) else []
    for beta, v in zip(scaling["beta"], scaling["v"]):
        signs = np.r_[1, -np.ones(len(v) - 1)]
        reflected = signs * np.array(v).ravel()
        blocks.append((2 * np.outer(reflected, reflected) - np.diag(signs)) / beta)
    blocks += [np.kron(np.array(root).T, np.array(root).T) for root in scaling["rti"]]
    return sparse.csr_array(sparse.block_diag(blocks or [np.zeros((0, 0))]))
