"""A distribution with finitely many atoms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sharpbound.errors import ModelError
from sharpbound.model.evaluation import Evaluator, Readings
from sharpbound.model.expression import LAW, Node, as_expression
from sharpbound.model.parser import Parser
from sharpbound.model.symbols import Parameter, RandomVariable


@dataclass(frozen=True, eq=False)
class Distribution:
    """Atoms and their probabilities.

    Attributes
    ----------
    points
        For each random variable, `points[name][k]` is its number or vector at the k-th atom.
    weights
        The probability of each atom.

    Examples
    --------
    >>> Distribution({"w": np.array([0.0, 10.0])}, np.array([0.9, 0.1])).expectation("max(w - 4, 0)")
    0.6000000000000001
    """

    points: Mapping[str, np.ndarray]
    weights: np.ndarray
    _constants: Mapping[str, Any] = field(default_factory=dict, repr=False)  # parameters and decisions
    _readings: Readings = field(default_factory=dict, repr=False)  # floats that stand for a fraction such as 1/3

    def expectation(self, expression: Any) -> Any:
        """The mean of an expression or the probability of an event, given as an object or as text.

        An expression that already holds `E`, `P`, `Var` and the like is evaluated as it stands.
        """
        if isinstance(expression, str):
            names: dict[str, Node] = {name: Parameter(name, value) for name, value in self._constants.items()}
            for name, values in self.points.items():
                names[name] = RandomVariable(name, size=values.shape[1] if values.ndim > 1 else None)
            expression = Parser(names).read(expression)
        node = expression if isinstance(expression, Node) else as_expression(expression)
        values = Evaluator(self._constants, self.points, self.weights, self._readings)(node).astype(float)
        if node.uses & LAW and len(values) > 1:
            raise ModelError("the expression uses a random variable both inside and outside an expectation")
        mean = values[0] if len(values) == 1 else np.tensordot(self.weights, values, 1)
        return mean if node.shape else float(mean)

    def sample(self, size: int, seed: Any = None) -> dict[str, np.ndarray]:
        """`size` independent draws of every variable. `seed` is anything that NumPy's `default_rng` takes."""
        if not isinstance(size, int | np.integer) or size < 0:
            raise ModelError(f"size must be a whole number of at least 0, not {size!r}")
        drawn = np.random.default_rng(seed).choice(len(self.weights), size, p=self.weights / self.weights.sum())
        return {name: values[drawn] for name, values in self.points.items()}
