"""The named leaves of an expression: variables and parameters."""

import math
from typing import Any, ClassVar

import numpy as np

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError, located, shorten
from sharpbound.model.expression import AUXILIARY, DECISION, PARAMETER, RANDOM, Expr, Shape, describe, quoted
from sharpbound.model.numbers import Numbers

RESERVED = frozenset({"E", "P", "Var", "Cov", "and", "or", "not", "for", "in", "inf"})


class Symbol(Expr):
    """An expression that has a name."""

    __slots__ = ("name",)
    kind: ClassVar[int]
    section: ClassVar[str]  # its table in a model file

    def __init__(self, name: str, shape: Shape) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise ModelError(
                f"{shorten(repr(name), 40)} cannot be a name: use letters, digits and _, and start with a letter"
            )
        if name in RESERVED:
            raise ModelError(f"{name!r} is a word of the model language; choose another name")
        super().__init__("symbol", (), shape)
        self.name = name
        self.uses = self.kind


class Variable(Symbol):
    """A number or vector with a range. The ends are constants, and may use parameters."""

    __slots__ = ("lower", "upper")

    def __init__(self, name: str, lower: Any = None, upper: Any = None, size: int | None = None) -> None:
        with located(f"{self.section}.{shorten(str(name), 40)}"):
            self.lower = _end(-math.inf if lower is None else lower)
            self.upper = _end(math.inf if upper is None else upper)
            if size is None:
                shape = self.lower.shape or self.upper.shape
            elif isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
                raise ModelError(f"size must be a whole number of at least 1, not {shorten(str(size), 30)}")
            else:
                shape = (int(size),)
            if math.prod(shape) > limits.VARIABLES:
                raise LimitError(f"the size is past the limit of {limits.VARIABLES:,} variables")
            for word, end in (("lower", self.lower), ("upper", self.upper)):
                if len(end.shape) > 1 or end.shape not in ((), shape):
                    raise ModelError(f"{word} is {describe(end.shape)}, but the variable is {describe(shape[:1])}")
            super().__init__(name, shape)
            if self.lower.op == self.upper.op == "const":
                check_range(self.lower.data.array, self.upper.data.array)


def check_range(lower: np.ndarray, upper: np.ndarray) -> None:
    empty = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if empty.any():
        index = int(np.argmax(empty))
        low, high = (np.broadcast_to(end, empty.shape).flat[index] for end in (lower, upper))
        raise ModelError(f"the range [{low:g}, {high:g}]{f' of entry {index}' if empty.shape else ''} is empty")


def _end(value: Any) -> Expr:
    if isinstance(value, Expr):
        if not value.is_constant:
            raise ModelError(f"a range needs constant ends; put {quoted(value)} in `support` or `subject_to`")
        return value
    numbers = Numbers(value, infinite=True)
    return Expr("const", (), numbers.shape, numbers)


class RandomVariable(Variable):
    """An uncertain number, or a vector of `size` of them, known to lie in [lower, upper].

    Examples
    --------
    >>> RandomVariable("demand", 0, 100) - 3
    demand - 3
    """

    __slots__ = ()
    kind, section = RANDOM, "random"


class Decision(Variable):
    """A number, or a vector of `size` of them, to choose in [lower, upper] before the outcome is known."""

    __slots__ = ()
    kind, section = DECISION, "decisions"


class Auxiliary(Variable):
    """A variable that only has to exist for `support` to hold."""

    __slots__ = ()
    kind, section = AUXILIARY, "auxiliary"


class Parameter(Symbol):
    """A named number, vector or matrix that `solve` can override and `sweep` can vary."""

    __slots__ = ()
    kind, section = PARAMETER, "parameters"

    def __init__(self, name: str, value: Any) -> None:
        with located(f"parameters.{shorten(str(name), 40)}"):
            numbers = Numbers(value)
            super().__init__(name, numbers.shape)
        self.data = numbers

    @property
    def value(self) -> Any:
        """The value used unless it is overridden."""
        return self.data.array if self.shape else float(self.data.array)
