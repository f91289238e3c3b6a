"""The results of many rows of a sweep, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sharpbound.model.distribution import Distribution
from sharpbound.model.result import Result
from sharpbound.model.specification import Model


@dataclass(frozen=True)
class Answers:
    """The results of a batch, with the rows on the first axis. Only those that are `closed` mean anything."""

    closed: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    attained: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    decisions: dict[str, np.ndarray]
    shadow_prices: list[np.ndarray]
    sizes: np.ndarray  # of the objective

    @classmethod
    def blank(cls, model: Model, count: int, atoms: int) -> Answers:
        (closed, attained), (lower, upper) = np.zeros((2, count), dtype=bool), np.zeros((2, count))
        points, weights = np.zeros((2, count, atoms))
        decisions = {decision.name: np.zeros((count, *decision.shape)) for decision in model.decisions}
        prices = [np.zeros((count, *condition.shape)) for condition in model.given]
        return cls(closed, lower, upper, attained, points, weights, decisions, prices, np.zeros(count))

    def with_result(self, row: int, result: Result) -> Answers:
        """With a row that was solved on its own, and has a distribution. The arrays are shared where they have room."""
        law = result.distribution
        assert law is not None
        room, (points,) = len(law.weights) - self.weights.shape[1], law.points.values()
        own = self
        if room > 0:
            wider = [np.pad(array, ((0, 0), (0, room))) for array in (self.points, self.weights)]
            own = replace(self, points=wider[0], weights=wider[1])
        own.lower[row], own.upper[row], own.attained[row] = result.lower, result.upper, result.attained
        own.weights[row], own.sizes[row] = 0, abs(result.value)
        own.points[row, : len(points)], own.weights[row, : len(points)] = points, law.weights
        for name, values in own.decisions.items():
            values[row] = result.decisions[name]
        for k, prices in enumerate(own.shadow_prices):
            prices[row] = result.shadow_prices[k] if len(result.shadow_prices) else np.nan
        return own

    def result(self, row: int, model: Model) -> Result:
        """`model` has the row's own values."""

        def own(array: np.ndarray) -> np.ndarray | float:
            return array[row].copy() if array.ndim > 1 else float(array[row])

        used = self.weights[row] > 0
        points, owners = np.unique(self.points[row, used], return_inverse=True)
        decisions = {name: own(values) for name, values in self.decisions.items()}
        weights = np.bincount(owners, self.weights[row, used])
        law = Distribution({model.randoms[0].name: points}, weights, {**model.arrays, **decisions})
        lower, upper = float(self.lower[row]), float(self.upper[row])
        found = (bool(self.attained[row]), "batch", decisions, [own(prices) for prices in self.shadow_prices], law)
        return Result("optimal", upper if model.upward else lower, lower, upper, *found, _model=model)
