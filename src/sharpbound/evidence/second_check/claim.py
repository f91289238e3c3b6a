"""What a method claims, in the user's own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sharpbound.model.evaluation import Readings
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Variable


@dataclass(frozen=True)
class Claim:
    """At every outcome, sign * objective + sum of multipliers * (left - right) >= bound.

    An infinite `bound` claims that nothing fits: the sum alone is then positive everywhere. `multipliers` has an
    array for each entry of `given`: by link of the chain and then in its shape, or in the shape of a psd matrix.
    """

    model: Model
    fixed: Mapping[str, Any]  # the parameters and the decisions
    bound: float
    multipliers: Sequence[np.ndarray]
    levels: Mapping[int, np.ndarray] = field(default_factory=dict)  # by node: a fixed mean, or a CVaR's threshold
    typical: float = 0.0  # the size of the objective
    is_confined: bool = (
        False  # whether it holds only on a part of the support, to which the conditions confine all mass
    )
    # The rest only steers the search. Its arrays have one entry for each number of `variables`.
    variables: Sequence[Variable] = ()
    centres: Any = None
    scales: Any = None
    atoms: Mapping[str, np.ndarray] | None = None
    readings: Readings = field(default_factory=dict)
    has_near_misses: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.model.upward else 1
