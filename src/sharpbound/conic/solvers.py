"""The one door to every conic solver."""

import math

from sharpbound.conic import clarabel_adapter
from sharpbound.conic.program import Program, Solution


def check_solver(name: str) -> None:
    """Raise a `ModelError` unless the solver can be used."""
    if name.lower() != "clarabel":
        from sharpbound.conic import cvxpy_adapter

        cvxpy_adapter.check_installed(name)


def solve(program: Program, name: str = "clarabel", seconds: float = math.inf, careful: bool = False) -> Solution:
    if name.lower() == "clarabel":
        return clarabel_adapter.solve(program, 1e-12 if careful else 1e-10, seconds, careful)
    from sharpbound.conic import cvxpy_adapter

    return cvxpy_adapter.solve(program, name, seconds)
