"""Any solver that CVXPY can reach."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from sharpbound.conic import jordan
from sharpbound.conic.cvxopt_steps import kkt_solver
from sharpbound.conic.program import Program, Solution, from_matrices, triangle
from sharpbound.errors import ModelError, suggestion

_ACCURACY = 1e-9  # asked of the solvers, whose defaults are too coarse to close a bracket
_SETTINGS: dict[str, dict[str, Any]] = {
    "SCS": {"eps": _ACCURACY, "max_iters": 50_000},
    "CVXOPT": {"abstol": _ACCURACY, "reltol": _ACCURACY, "feastol": _ACCURACY, "refinement": 2},
}
_REFUSALS = ("cannot solve this problem", "do not support the cones")  # CVXPY's words, which differ between releases
_TIME_LIMITS = {"SCS": "time_limit_secs", "HIGHS": "time_limit", "GUROBI": "TimeLimit"}
_DUAL_RESIDUAL = 1e-2  # beyond this, a program that is called solved may be unbounded
_DESCENT = 1e-3  # the fall in cost along a unit ray that is not the solver's error
_LEAST_SECONDS = 1e-3  # some solvers read a limit of 0 as none


def import_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise ModelError("this needs CVXPY: pip install cvxpy") from None
    return cvxpy


def check_installed(name: str) -> None:
    installed = import_cvxpy().installed_solvers()
    if name.upper() not in installed:
        listed = f" The installed solvers are {', '.join(installed)}."
        raise ModelError(f"unknown solver {name[:40]!r}.{suggestion(name, installed)}{listed}")


def membership(program: Program, vector: Any, dual: bool) -> list[tuple[slice, Any]]:
    """CVXPY constraints that put a vector in the program's cone, or its dual, each with its rows."""
    cvxpy, constraints = import_cvxpy(), []
    for cone, rows in program.blocks():
        if cone.kind == "nonnegative" or (cone.kind == "zero" and not dual):
            constraints.append((rows, vector[rows] >= 0 if cone.kind == "nonnegative" else -vector[rows] == 0))
        elif cone.kind == "soc" or cone.side == 2:
            block = cvxpy.reshape(vector[rows], (cone.copies, cone.width), order="C")
            block = block @ _REFLECTION if cone.kind == "psd" else block
            constraints.append((rows, cvxpy.SOC(block[:, 0], block[:, 1:], axis=1)))
        elif cone.kind == "psd":
            for start in range(rows.start, rows.stop, cone.width):
                own = slice(start, start + cone.width)
                matrix = cvxpy.reshape(_unpacking(cone.side) @ vector[own], (cone.side, cone.side), order="C")
                constraints.append((own, matrix >> 0))
    return constraints


_REFLECTION = np.array([[1, 0, 1], [0, math.sqrt(2), 0], [1, 0, -1]]) / math.sqrt(2)  # 2 by 2 matrices to cones


def _unpacking(side: int) -> Any:
    first, second, factors = triangle(side)
    share = np.where(first == second, 0.5, 1.0) / factors
    places = np.r_[first * side + second, second * side + first], np.tile(np.arange(len(first)), 2)
    return sparse.csr_array((np.tile(share, 2), places), shape=(side * side, len(first)))


def solve(program: Program, name: str, seconds: float = math.inf) -> Solution:
    """CVXPY passes on no certificates, so those come from programs of their own."""
    status, x, z = _run(program, name.upper(), seconds)
    if status == "infeasible":  # the least shift into the cone; its multipliers are the certificate
        inside = np.where(jordan.free_rows(program), 0, jordan.spectral(program, 0 * program.b, np.ones_like))
        shifted = sparse.hstack([program.A, -inside[:, None]], format="csc")
        z = _run(Program(np.r_[0 * x, 1], shifted, program.b, program.cones), name.upper(), seconds)[2]
    elif status == "unbounded" or (status == "solved" and np.abs(program.A.T @ z + program.c).max() > _DUAL_RESIDUAL):
        ray = _run(Program(program.c, program.A, 0 * program.b, program.cones), name.upper(), seconds, radius=1)[1]
        if status == "unbounded" or program.c @ ray < -_DESCENT:  # CVXOPT overlooks a ray that no cone sees
            status, x = "unbounded", ray
    return Solution(status, x, program.b - program.A @ x, z)


def _run(program: Program, name: str, seconds: float, radius: float = math.inf) -> tuple[str, np.ndarray, np.ndarray]:
    cvxpy = import_cvxpy()
    x, z = cvxpy.Variable(len(program.c)), np.zeros(len(program.b))
    members = membership(program, program.b - program.A @ x, dual=False)
    ball = [cvxpy.abs(x) <= radius] if radius < math.inf else []
    problem = cvxpy.Problem(cvxpy.Minimize(program.c @ x), [constraint for _, constraint in members] + ball)
    limit: dict[str, Any] = (
        {_TIME_LIMITS[name]: max(seconds, _LEAST_SECONDS)} if name in _TIME_LIMITS and seconds < math.inf else {}
    )
    if name == "CVXOPT":
        limit = {"kktsolver": kkt_solver(seconds)}
    for settings in (_SETTINGS.get(name, {}), {}):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver=name, **settings, **limit)
            break
        except (cvxpy.SolverError, ArithmeticError, ValueError) as error:
            if any(words in str(error) for words in _REFUSALS):
                raise ModelError(f"the solver {name} lacks the cones that this model needs") from None
    if x.value is None:
        status = str(problem.status).removesuffix("_inaccurate")
        return status if status in ("infeasible", "unbounded") else "unknown", 0 * program.c, z
    kinds = {rows.start: cone.kind for cone, rows in program.blocks()}
    for rows, constraint in members:
        value = constraint.dual_value
        if isinstance(constraint, cvxpy.SOC):
            block = np.column_stack([np.ravel(value[0]), np.reshape(value[1], (np.size(value[0]), -1))])
            value = block @ _REFLECTION if kinds[rows.start] == "psd" else block
        elif isinstance(constraint, cvxpy.constraints.PSD):
            value = from_matrices((value + value.T) / 2)
        z[rows] = np.ravel(value)
    return "solved", np.asarray(x.value), z
