"""Newton's method on the optimality conditions of a conic program.

An interior-point solution is good only to about the square root of its tolerance. From there, a few steps
on  A x + s = b,  A'z + c = 0,  s o z = 0  usually reach the last digits.
"""

import numpy as np
from scipy import sparse

from sharpbound.conic import jordan
from sharpbound.conic.linear import solve_sparse
from sharpbound.conic.program import Program, Solution

_MOST_ENTRIES = 4e5  # of the cones' dense blocks
_DAMPING = 1e-13
_DIVERGED = 1e20
_SETTLED = 3e-15
_SETBACK = 1e3  # times the least error, at which the steps are given up


def polished(program: Program, solution: Solution) -> Solution:
    """A solution with smaller residuals, or the same one."""
    height, width = program.A.shape
    if height + width > 40_000 or sum(cone.width**2 * cone.copies for cone in program.cones) > _MOST_ENTRIES:
        return solution
    free = jordan.free_rows(program)
    best, least = solution, _error(program, solution.x, solution.z, free)
    x, z = solution.x, solution.z
    s = np.where(free, 0, solution.s)
    for _ in range(6):
        times_z, times_s = jordan.multiplication(program, z, 1.0), jordan.multiplication(program, s, 0.0)
        damping = _DAMPING * sparse.eye_array(width), _DAMPING * sparse.eye_array(height)
        system = sparse.block_array([[damping[0], program.A.T], [-times_z @ program.A, times_s + damping[1]]])
        step = solve_sparse(system, -np.r_[program.A.T @ z + program.c, times_z @ (program.b - program.A @ x)])
        if step is None or np.abs(step).max(initial=0) > _DIVERGED:
            break
        x, z = x + step[:width], z + step[width:]
        s = np.where(free, 0, program.b - program.A @ x)
        error = _error(program, x, z, free)
        if error < least:
            best, least = Solution(solution.status, x, s, z), error
        if error < _SETTLED or error > _SETBACK * least:
            break
    return best


def _error(program: Program, x: np.ndarray, z: np.ndarray, free: np.ndarray) -> float:
    s = program.b - program.A @ x
    outside = [jordan.spectral(program, v, lambda values: np.minimum(values, 0)) for v in (s, np.where(free, 0, z))]
    slackness = jordan.multiplication(program, z, 0.0) @ s
    return max(np.abs(part).max(initial=0) for part in (*outside, slackness, program.A.T @ z + program.c))
