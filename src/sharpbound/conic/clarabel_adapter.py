"""Clarabel, called directly."""

import math
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from sharpbound.conic.program import Program, Solution

_STATUSES = {
    "Solved": "solved",
    "AlmostSolved": "solved",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}
_LEAST_SECONDS = 1e-6
_LIGHT_REGULARISATION = 1e-11


def solve(
    program: Program, accuracy: float = 1e-10, seconds: float = math.inf, high_accuracy: bool = False
) -> Solution:
    """Solve the program. `high_accuracy` takes shorter steps with less regularisation, for a second try."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    settings.time_limit = max(seconds, _LEAST_SECONDS)
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.max_threads = 1
    if high_accuracy:
        settings.max_step_fraction = 0.9
        settings.static_regularization_constant = _LIGHT_REGULARISATION
        settings.equilibrate_enable = False
    height, width = program.A.shape
    cones, pairs = _cones(program)
    if any(cone.kind == "psd" and cone.side > 2 for cone in program.cones):
        # Clarabel would import these from Rust, where a Ctrl-C becomes a panic that it never recovers from.
        import scipy.linalg.cython_blas
        import scipy.linalg.cython_lapack  # noqa: F401
    A = _turned_matrix(program.A, pairs) if len(pairs) else program.A
    try:
        quadratic = sparse.csc_array((width, width))
        solver = clarabel.DefaultSolver(quadratic, program.c, A, _turned(program.b, pairs), cones, settings)
        answer = solver.solve()
    except BaseException as error:  # a Rust panic is not an Exception
        if type(error).__name__ not in ("PanicException", "Exception", "ValueError"):
            raise
        return Solution("unknown", np.zeros(width), np.zeros(height), np.zeros(height))
    x, s, z = (np.nan_to_num(np.array(part), posinf=0, neginf=0) for part in (answer.x, answer.s, answer.z))
    status = _STATUSES.get(str(answer.status), "unknown")
    return Solution(status, x, _turned(s, pairs), _turned(z, pairs))


def _cones(program: Program) -> tuple[list[Any], np.ndarray]:
    """Clarabel's cones, and the first row of each 2 by 2 block: those go as cheaper second-order cones."""
    cones, pairs = [], np.zeros(0, dtype=int)
    for cone, rows in program.blocks():
        if cone.kind in ("zero", "nonnegative"):
            cones.append((clarabel.ZeroConeT if cone.kind == "zero" else clarabel.NonnegativeConeT)(cone.copies))
        elif cone.kind == "soc" or cone.side == 2:
            cones += [clarabel.SecondOrderConeT(cone.width)] * cone.copies
            if cone.kind == "psd":
                pairs = np.r_[pairs, np.arange(rows.start, rows.stop, 3)]
        else:
            cones += [clarabel.PSDTriangleConeT(cone.side)] * cone.copies
    return cones, pairs


def _turned(vector: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """(a, b, c) to ((a + c) / sqrt 2, b, (a - c) / sqrt 2) in each block: a reflection, so its own inverse."""
    turned = vector.copy()
    first, last = vector[pairs], vector[pairs + 2]
    turned[pairs], turned[pairs + 2] = (first + last) * math.sqrt(0.5), (first - last) * math.sqrt(0.5)
    return turned


def _turned_matrix(A: Any, pairs: np.ndarray) -> Any:
    shift = np.zeros(A.shape[0], dtype=int)
    shift[pairs], shift[pairs + 2] = 2, -2
    step = shift[A.indices]
    columns = np.repeat(np.arange(A.shape[1]), np.diff(A.indptr))
    moved = step != 0
    own = np.where(moved, np.sign(step) * math.sqrt(0.5), 1.0) * A.data
    values = np.concatenate([own, A.data[moved] * math.sqrt(0.5)])
    places = columns * A.shape[0] + A.indices
    places, which = np.unique(np.concatenate([places, (places + step)[moved]]), return_inverse=True)
    starts = np.searchsorted(places, np.arange(A.shape[1] + 1) * A.shape[0])
    return sparse.csc_array((np.bincount(which, values), places % A.shape[0], starts), shape=A.shape)
