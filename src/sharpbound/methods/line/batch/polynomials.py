"""One polynomial for each row, with a bound on the rounding in each coefficient."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound.tolerances import EPSILON

_WHOLE = 1e15  # up to which a whole float is its own decimal
_UNDERFLOW = 5e-324


class Unsupported(Exception):
    """The model is of a kind that is solved row by row."""


@dataclass(frozen=True)
class Polynomial:
    """A polynomial in the random variable that is affine in the decisions.

    Both arrays go by degree, part and row. Part 0 is free of the decisions, and part k is the factor of the k-th.
    The last axis has length 1 where all rows agree. The exact coefficients lie within `error` of `value`.
    """

    value: np.ndarray
    error: np.ndarray

    @classmethod
    def number(cls, value: Any, error: Any = 0.0) -> Polynomial:
        values = np.asarray(value, dtype=float).reshape(1, 1, -1)
        return cls(values, np.zeros(values.shape) + error)

    @classmethod
    def decimal(cls, value: Any, spelled: bool = True) -> Polynomial:
        """The decimals that floats stand for. Only whole numbers are sure to be exact."""
        exact = (value == np.round(value)) & (np.abs(value) < _WHOLE) & spelled
        return cls.number(value, np.where(exact | np.isinf(value), 0, EPSILON * np.abs(value) + _UNDERFLOW))

    @property
    def degree(self) -> int:
        return len(self.value) - 1

    @property
    def has_decisions(self) -> bool:
        return self.value.shape[1] > 1

    def coefficient(self, degree: int) -> Polynomial:
        return Polynomial(self.value[degree : degree + 1], self.error[degree : degree + 1])

    def padded(self, shape: tuple[int, ...]) -> Polynomial:
        if self.value.shape == shape:
            return self
        both = np.zeros((2, *shape))
        both[0, : len(self.value), : self.value.shape[1]] = self.value
        both[1, : len(self.value), : self.value.shape[1]] = self.error
        return Polynomial(*both)

    def __neg__(self) -> Polynomial:
        return Polynomial(-self.value, self.error)

    def __add__(self, other: Polynomial) -> Polynomial:
        shape = tuple(map(max, self.value.shape, other.value.shape))
        left, right = self.padded(shape), other.padded(shape)
        total = left.value + right.value
        share = total - left.value
        lost = (left.value - (total - share)) + (right.value - share)  # exactly what the sum's rounding lost
        return Polynomial(total, left.error + right.error + np.abs(lost))._trimmed()

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial) -> Polynomial:
        if self.has_decisions and other.has_decisions:
            raise Unsupported
        if other.degree > self.degree:
            return other * self
        total = None
        for degree, (value, error) in enumerate(zip(other.value, other.error)):
            product = self.value * value
            exact = (self.value == self.value.astype(np.float32)) & (value == value.astype(np.float32))
            lost = np.where(exact | (self.value == 0) | (value == 0), 0, EPSILON * np.abs(product) + _UNDERFLOW)
            errors = np.abs(self.value) * error + self.error * (np.abs(value) + error) + lost
            lower = np.zeros((degree, *product.shape[1:]))
            term = Polynomial(np.concatenate([lower, product]), np.concatenate([lower, errors]))
            total = term if total is None else total + term
        assert total is not None
        return total._trimmed()

    def reciprocal(self) -> Polynomial:
        """Of a number. It is NaN in the rows where that may be 0."""
        inverse = np.where(np.abs(self.value) > 2 * self.error, 1 / self.value, np.nan)
        rounding = EPSILON * (np.abs(np.frexp(self.value)[0]) != 0.5)
        return Polynomial(inverse, np.abs(inverse) * (2 * self.error * np.abs(inverse) + rounding))

    def sqrt(self) -> Polynomial:
        """Of a number. It is NaN in the rows where that may be negative."""
        root = np.sqrt(np.where(self.value >= 2 * self.error, self.value, np.nan))
        return Polynomial(root, EPSILON * root + np.where(self.error > 0, self.error / root, 0))

    def _trimmed(self) -> Polynomial:
        length = len(self.value)
        while length > 1 and not (self.value[length - 1].any() or self.error[length - 1].any()):
            length -= 1
        return Polynomial(self.value[:length], self.error[:length])


ZERO, ONE = Polynomial.number(0.0), Polynomial.number(1.0)
