"""Turning a solver's approximate multipliers into a bound that holds.

If z lies in the cone and A'z + c = 0, then every feasible x has c'x >= -b'z. A solver meets the equation
only roughly, and its error would be multiplied by moments that may be unbounded. So z is written as a
square, which keeps it in the cone, and Gauss-Newton steps drive each column's residual down to the
rounding of that column's own terms. Multipliers that cannot be repaired prove nothing.
"""

import math

import numpy as np
from scipy import sparse

from sharpbound.conic import jordan
from sharpbound.conic.linear import least_norm
from sharpbound.conic.program import Cone, Program

ROUNDING = 2e-14  # the residual allowed in a column, relative to its terms


def repaired(program: Program, z: np.ndarray) -> np.ndarray | None:
    """Multipliers near z that are in the cone and meet the dual equations to rounding, or None."""
    transposed, free = sparse.csr_array(program.A.T), jordan.free_rows(program)
    sizes = abs(transposed)
    root = jordan.spectral(program, z, lambda values: np.sqrt(np.maximum(values, 0)))
    zeroed = np.zeros(len(z), dtype=bool)
    history: list[float] = []
    for step in range(40):
        root[zeroed] = 0
        times_root = jordan.multiplication(program, root, free=0.5)
        z = np.where(free, root, times_root @ root)
        residual = transposed @ z + program.c
        terms = sizes @ jordan.magnitudes(program, z) + np.abs(program.c)
        failing = ~(np.abs(residual) <= ROUNDING * terms)
        if not failing.any():
            return z
        # Terms that are small and refuse to cancel belong to multipliers that have to be exactly 0.
        stuck = failing & (program.c == 0) & (terms <= (1e-3 if step >= 3 else 1e-13))
        stuck &= (np.abs(residual) >= 0.1 * terms) | (terms <= 1e-12)
        newly = jordan.dependants(program, zeroed | (sizes.T @ stuck.astype(float) > 0))
        if (newly != zeroed).any():
            zeroed = newly
            history.clear()
            continue
        history.append(float(np.abs(residual[failing]).max()))
        if not math.isfinite(history[-1]) or (len(history) > 7 and history[-1] > 0.3 * min(history[:-4])):
            break
        jacobian = transposed @ (2 * times_root) @ sparse.diags_array((~zeroed).astype(float))
        root = root - least_norm(jacobian, residual)
    return None


def lower_bound(program: Program, z: np.ndarray, x: np.ndarray) -> float:
    """The bound that repaired multipliers give, less their rounding at a point of the size of x."""
    sizes = jordan.magnitudes(program, z)
    residual = np.abs(program.A.T @ z + program.c) + 1e-15 * (abs(program.A).T @ sizes + np.abs(program.c))
    return float(-program.b @ z - 1e-15 * (np.abs(program.b) @ sizes) - residual @ np.abs(x))


def proves_infeasible(program: Program, z: np.ndarray) -> np.ndarray | None:
    """Multipliers near z that show that no x is feasible, or None."""
    if not program.b @ z < 0:
        return None
    costless = Program(0 * program.c, program.A, program.b, program.cones)
    fixed = repaired(costless, z / np.abs(z).max())
    return fixed if fixed is not None and lower_bound(costless, fixed, np.full(len(program.c), 100.0)) > 0 else None


def proves_unbounded(program: Program, x: np.ndarray) -> bool:
    """Whether a direction near x keeps every feasible point feasible and lowers the cost."""
    conic = np.flatnonzero(~jordan.free_rows(program))
    slacks = sparse.eye_array(len(program.b), format="csr")[conic]
    dual = Program(
        np.zeros(len(program.b)),
        sparse.vstack([program.A.T, slacks], format="csc"),
        np.r_[program.c, np.zeros(len(conic))],
        (Cone("zero", 1, len(x)), *(cone for cone in program.cones if cone.kind != "zero")),
    )
    return proves_infeasible(dual, np.r_[x, -(program.A @ x)[conic]]) is not None
