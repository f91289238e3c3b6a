"""Numbers as the user gave them: floats to compute with, and the exact decimals that they stand for."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError, shorten

_SPELLED = 10**15  # every whole number of a smaller size is a float that prints as itself


class Numbers:
    """An immutable number, vector or matrix.

    A float stands for the shortest decimal that prints it, so 0.1 is one tenth. Entries that no float
    spells (long decimals, large integers, fractions) are kept beside the floats.
    """

    __slots__ = ("array", "unspelled")

    def __init__(self, value: Any, *, infinite: bool = False) -> None:
        self.unspelled: dict[int, Fraction] = {}
        if isinstance(value, Numbers):
            self.array: np.ndarray = value.array
            self.unspelled = value.unspelled
            return
        if type(value) is float or (type(value) is int and abs(value) < _SPELLED):
            self.array = np.array(float(value))
            if math.isfinite(value):
                return
        else:
            self.array = self._convert(value)
        if self.array.ndim > 2 or self.array.size == 0:
            raise ModelError(f"expected a number, a vector or a matrix, not shape {self.array.shape}")
        bad = np.isnan(self.array) if infinite else ~np.isfinite(self.array)
        if bad.any():
            where = np.argwhere(bad)[0].tolist()
            kind = "NaN" if np.isnan(self.array[tuple(where)]) else "infinite"
            raise ModelError(f"{f'entry {where}' if where else 'the value'} is {kind}; it must be a number")
        self.array.flags.writeable = False

    def _convert(self, value: Any) -> np.ndarray:
        try:
            raw = np.array(value, dtype=object) if isinstance(value, list | tuple) else np.asarray(value)
        except ValueError:
            raise ModelError("the rows differ in length") from None
        if raw.size > limits.ENTRIES:
            raise LimitError(f"{raw.size:,} entries are past the limit of {limits.ENTRIES:,}")
        if raw.ndim > 2:
            raise ModelError(f"expected a number, a vector or a matrix, not shape {raw.shape}")
        if raw.dtype.kind in "fiu":
            floats = raw.astype(float)  # before the size is taken: that of the least integer of a type overflows
            if raw.dtype.kind == "f" or (np.abs(floats) < _SPELLED).all():
                return floats
        entries = [self._entry(index, entry) for index, entry in enumerate(raw.ravel().tolist())]
        return np.array(entries, dtype=float).reshape(raw.shape)

    def _entry(self, index: int, entry: Any) -> float:
        if isinstance(entry, np.generic) or (isinstance(entry, np.ndarray) and entry.ndim == 0):
            entry = entry.item()
        if isinstance(entry, float):
            return entry
        if isinstance(entry, list | tuple | np.ndarray):
            raise ModelError("the rows differ in length")
        if isinstance(entry, bool) or not isinstance(entry, int | Fraction | Decimal):
            raise ModelError(f"{shorten(repr(entry), 40)} is not a number")
        if isinstance(entry, Decimal):
            if not entry.is_finite():
                return math.nan if entry.is_nan() else float(entry)
            if len(entry.as_tuple().digits) > limits.DIGITS or (entry and abs(entry.adjusted()) > 307):
                raise LimitError(f"the number {shorten(str(entry), 30)} is too long, large or small")
        try:
            rounded = float(entry)
        except OverflowError:
            raise LimitError("a number is too large for floating point") from None
        if Decimal(repr(rounded)) != entry:
            self.unspelled[index] = Fraction(entry)
        return rounded

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def entries(self) -> list[Any]:
        """The entries in row order as fractions; an infinite one stays a float."""
        return [
            self.unspelled[index] if index in self.unspelled else _decimal(entry)
            for index, entry in enumerate(self.array.ravel().tolist())
        ]

    def entry(self, index: int) -> Fraction | float:
        """One of `entries`."""
        return self.unspelled[index] if index in self.unspelled else _decimal(self.array.item(index))

    def exact(self) -> np.ndarray:
        """`entries`, in this shape."""
        return np.array(self.entries(), dtype=object).reshape(self.shape)

    def text(self) -> str:
        """A spelling that reads back as the same exact value."""
        words = [
            _spell(self.unspelled[index]) if index in self.unspelled else repr(entry).removesuffix(".0")
            for index, entry in enumerate(self.array.ravel().tolist())
        ]
        for length in reversed(self.shape):
            words = [f"[{', '.join(words[k : k + length])}]" for k in range(0, len(words), length)]
        return words[0]


def _decimal(entry: float) -> Fraction | float:
    if entry.is_integer() and abs(entry) < _SPELLED:
        return Fraction(int(entry))
    return Fraction(Decimal(repr(entry))) if math.isfinite(entry) else entry


def _spell(value: Fraction) -> str:
    twos = (value.denominator & -value.denominator).bit_length() - 1
    places = max(twos, round(math.log(value.denominator >> twos, 5)))
    if places < 2 * limits.DIGITS and 10**places % value.denominator == 0:
        digits = value.numerator * 10**places // value.denominator
        return f"{digits}e-{places}" if places else str(digits)
    return f"({value.numerator}/{value.denominator})"
