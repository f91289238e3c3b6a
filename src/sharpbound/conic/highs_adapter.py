"""HiGHS, for linear programs whose solution should be a vertex."""

import numpy as np
from scipy import sparse

from sharpbound import clock
from sharpbound.conic import jordan
from sharpbound.conic.program import Program, Solution

_ACCURACY = 1e-9


def solve(program: Program) -> Solution:
    from scipy.optimize import linprog

    assert all(cone.kind in ("zero", "nonnegative") for cone in program.cones)
    A, equal, z = sparse.csr_array(program.A), jordan.free_rows(program), np.zeros(len(program.b))
    if not len(program.c) or not (np.isfinite(program.c).all() and np.isfinite(A.data).all()):
        return Solution("unknown", 0 * program.c, z, z)
    options = {"primal_feasibility_tolerance": _ACCURACY, "dual_feasibility_tolerance": _ACCURACY}
    parts = A[~equal], program.b[~equal], A[equal], program.b[equal]
    found = clock.bounded(lambda: linprog(program.c, *parts, bounds=(None, None), method="highs-ds", options=options))
    if found.status != 0:
        return Solution("unknown", 0 * program.c, z, z)
    z[equal], z[~equal] = -found.eqlin.marginals, -found.ineqlin.marginals
    return Solution("solved", found.x, program.b - A @ found.x, z)
