"""The facts about a quantity that the ready-made models share. Each number becomes a named parameter."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from sharpbound.errors import ModelError
from sharpbound.model.expression import Condition
from sharpbound.model.functions import E, Var
from sharpbound.model.symbols import Parameter, RandomVariable

Given = Callable[[RandomVariable], Condition | Iterable[Condition]] | None
Moments = Mapping[int, Any] | None


class Facts:
    """The mean, and upper limits on other moments."""

    def __init__(self, mean: Any, variance: Any, moments: Moments, central_moments: Moments, given: Given) -> None:
        if mean is None and (variance is not None or central_moments):
            raise ModelError("a variance or a central moment needs the mean; `moments` takes moments about zero")
        if given is not None and not callable(given):
            raise ModelError("given must be a function from the random variable to its conditions")
        self.given = given
        self.mean = None if mean is None else Parameter("mean", mean)
        self.variance = None if variance is None else nonnegative("variance", variance)
        self.raw = (
            {k: nonnegative(f"moment_{k}", moments[k]) for k in _orders("moments", moments, 1)} if moments else {}
        )
        self.central = {}
        for k in _orders("central_moments", central_moments, 2) if central_moments else ():
            self.central[k] = nonnegative(f"central_moment_{k}", dict(central_moments or {})[k])

    @property
    def parameters(self) -> list[Parameter]:
        return [p for p in (self.mean, self.variance, *self.raw.values(), *self.central.values()) if p is not None]

    def about(self, w: RandomVariable) -> list[Condition]:
        conditions = [] if self.mean is None else [E[w] == self.mean]
        conditions += [] if self.variance is None else [Var[w] <= self.variance]
        conditions += [E[(w - self.mean) ** k] <= limit for k, limit in self.central.items()]
        conditions += [E[w**k if k > 1 else w] <= limit for k, limit in self.raw.items()]
        more = [] if self.given is None else self.given(w)
        return conditions + ([more] if isinstance(more, Condition) else list(more))


def _orders(name: str, moments: Any, step: int) -> list[int]:
    if not isinstance(moments, Mapping) or not all(isinstance(k, int | np.integer) and k > 0 for k in moments):
        raise ModelError(f"{name} must be a dictionary from orders to upper limits, such as {{4: 81.0}}")
    if any(k % step for k in moments):
        raise ModelError(f"{name} takes even orders only; other conditions go in `given`")
    return sorted(moments)


def nonnegative(name: str, value: Any) -> Parameter:
    parameter = Parameter(name, value)
    if np.any(parameter.value < 0):
        raise ModelError(f"{name} cannot be negative")
    return parameter


def common_size(parameters: Iterable[Parameter], each: str) -> int | None:
    """The length that the vectors among the parameters share; None if all are single numbers."""
    vectors = [parameter for parameter in parameters if parameter.shape]
    for parameter in vectors:
        if len(parameter.shape) > 1:
            raise ModelError(f"{parameter.name} must be a number, or a vector with one for each {each}")
        if parameter.shape != vectors[0].shape:
            raise ModelError(
                f"{parameter.name} has {parameter.shape[0]} entries and {vectors[0].name} has "
                f"{vectors[0].shape[0]}; give one for each {each}"
            )
    return vectors[0].shape[0] if vectors else None
