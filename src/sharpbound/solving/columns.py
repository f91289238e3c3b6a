"""The parameter values of a sweep, one row a problem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError, located, shorten
from sharpbound.model.expression import Node, describe
from sharpbound.model.numbers import Numbers
from sharpbound.model.specification import Model


@dataclass(frozen=True)
class Columns:
    """Floats with one leading axis for the rows, and beside them the entries that no float spells.

    A column whose entries differ in shape is an array of arrays.
    """

    arrays: dict[str, np.ndarray]
    exact: dict[str, dict[int, Numbers]]

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def row(self, index: int) -> dict[str, Any]:
        return {name: self.exact[name].get(index, array[index]) for name, array in self.arrays.items()}


def read_columns(model: Model, given: Any) -> Columns:
    """Check a mapping, or a data frame, from parameters to their values."""
    if not hasattr(given, "items") or not (pairs := list(given.items())):
        raise ModelError("a sweep needs a dictionary from parameter names to their values, such as {'order': [1, 2]}")
    columns = Columns({}, {})
    for key, values in pairs:
        name = model.parameter_name(key)
        with located(f"the sweep of {name}"):
            if name in columns.arrays:
                raise ModelError("the parameter is given twice")
            array, columns.exact[name] = _column(values)
            wanted = model.values[name].shape
            if len(array) and array.dtype != object and array.shape[1:] != wanted and model.reread is None:
                raise ModelError(f"expected {describe(wanted)} in each row, not {describe(array.shape[1:])}")
        array.flags.writeable = False
        columns.arrays[name] = array
    if len({len(array) for array in columns.arrays.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(array)}" for name, array in columns.arrays.items())
        raise ModelError(f"the columns of a sweep must have one length, but {shorten(lengths, 200)}")
    return columns


def _column(values: Any) -> tuple[np.ndarray, dict[int, Numbers]]:
    if hasattr(values, "__array__"):
        values = np.ma.filled(values.astype(float), math.nan) if np.ma.is_masked(values) else np.asarray(values)
    single = isinstance(values, np.ndarray) and not values.ndim
    if single or isinstance(values, str | bytes | Mapping | set | Node) or not isinstance(values, Iterable):
        raise ModelError("expected a list or an array with one value a row; a fixed value goes in `parameters`")
    if isinstance(values, Sized) and len(values) > limits.ENTRIES:
        raise LimitError(f"{len(values):,} rows are past the limit of {limits.ENTRIES:,}")
    if isinstance(values, np.ndarray) and values.ndim <= 3:
        kind = values.dtype.kind
        if kind == "f" or (kind in "iu" and (np.abs(values) < 10**15).all()):
            return values.astype(float), {}
    entries: list[Any] = []
    exact = {}
    for index, value in enumerate(values):
        if not isinstance(value, float):
            with located(f"row {index}"):
                value = _entry(value)
            if isinstance(value, Numbers):
                exact[index], value = value, value.array
        entries.append(value)
    return stacked(entries), exact


def _entry(value: Any) -> Any:
    """Floats, or `Numbers` where floats would lose digits. A missing number is left for its own row to refuse."""
    try:
        numbers = Numbers(value)
    except ModelError as error:
        try:
            floats = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise error from None
        if np.isfinite(floats).all():
            raise
        return floats
    return numbers if numbers.unspelled else numbers.array


def stacked(entries: list[Any]) -> np.ndarray:
    """One array of floats, or an array of arrays if the entries differ in shape."""
    try:
        return np.array(entries, dtype=float)
    except ValueError:
        ragged = np.empty(len(entries), dtype=object)
        for index, entry in enumerate(entries):
            ragged[index] = entry
        return ragged
