"""The one door to every conic solver."""

from sharpbound import clock
from sharpbound.conic import clarabel_adapter
from sharpbound.conic.program import Program, Solution

_SHARE = 0.7  # of the time that is left
_SETUP = 2e-7  # seconds for each entry of a dense block, during which Clarabel can be neither stopped nor left behind
_HIGH_ACCURACY = 1e-12
_ACCURACY = 1e-10


def check_solver(name: str) -> None:
    """Raise a `ModelError` unless the solver can be used."""
    if name.lower() != "clarabel":
        from sharpbound.conic import cvxpy_adapter

        cvxpy_adapter.check_installed(name)


def solve(program: Program, name: str = "clarabel", high_accuracy: bool = False) -> Solution:
    """Under a time limit the solver stops early, so that what it has by then can still be checked."""
    seconds = _SHARE * clock.seconds_left()
    if _SETUP * sum(cone.copies * cone.width**2 for cone in program.cones if cone.kind == "psd") > max(seconds, 0.3):
        raise clock.TimeUp
    if name.lower() == "clarabel":
        return clock.bounded(
            lambda: clarabel_adapter.solve(
                program, _HIGH_ACCURACY if high_accuracy else _ACCURACY, seconds, high_accuracy
            )
        )
    from sharpbound.conic import cvxpy_adapter

    return clock.bounded(lambda: cvxpy_adapter.solve(program, name, seconds))
