"""How a model is to be solved."""

import math
import time
from dataclasses import dataclass, field
from numbers import Real

from sharpbound.errors import ModelError

METHODS = ("auto", "sos")
_LATE = 0.3


@dataclass(frozen=True)
class Options:
    """The arguments of `Problem.solve`. The clock of `time_limit` starts when they are made."""

    method: str = "auto"
    solver: str = "clarabel"
    tol: float = 1e-6
    time_limit: float | None = None
    max_order: int | None = None
    started: float = field(default_factory=time.monotonic)
    excluded: frozenset[str] = frozenset()  # methods whose answer the second check has refuted

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ModelError(f"method must be 'auto' or 'sos', not {self.method!r}")
        if not isinstance(self.solver, str):
            raise ModelError(f"solver must be a name such as 'clarabel', not {self.solver!r}")
        if not isinstance(self.tol, Real) or not 0 < self.tol < 1:
            raise ModelError(f"tol must be a number between 0 and 1, not {self.tol!r}")
        if self.time_limit is not None and not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            raise ModelError(f"time_limit must be a positive number of seconds, not {self.time_limit!r}")
        if self.max_order is not None and not (isinstance(self.max_order, int) and self.max_order >= 1):
            raise ModelError(f"max_order must be a whole number of at least 1, not {self.max_order!r}")

    @property
    def picks_method(self) -> bool:
        """Whether the choice of a method is left to us. Otherwise the model is solved whole, as it is written."""
        return self.method == METHODS[0]

    @property
    def is_default(self) -> bool:
        """Whether the user asked for no particular method or solver, so that a path without one may be taken."""
        return self.picks_method and self.solver.lower() == "clarabel"

    @property
    def is_automatic(self) -> bool:
        """Whether the user did not ask for an order of the hierarchy either."""
        return self.is_default and self.max_order is None

    @property
    def is_late(self) -> bool:
        """Whether the time limit has cut work short. Solvers stop a little before it."""
        return self.time_limit is not None and self.seconds_left() < _LATE * self.time_limit

    def seconds_left(self) -> float:
        return math.inf if self.time_limit is None else self.started + self.time_limit - time.monotonic()
