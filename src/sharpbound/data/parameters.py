"""A model's parameter from a table: `days = { table = "demand.csv", column = "bread" }`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sharpbound.data.reading import read_table
from sharpbound.errors import ModelError, suggestion

_TEXTS = ("table", "column", "statistic", "empty", "sheet", "delimiter", "decimal", "encoding")
_KEYS = (*_TEXTS, "columns", "header_row")
_STATISTICS = {
    "mean": lambda rows: rows.mean(axis=0),
    "variance": lambda rows: rows.var(axis=0),
    "covariance": lambda rows: np.atleast_2d(np.cov(rows.T, bias=True)) if rows.ndim > 1 else rows.var(),
    "min": lambda rows: rows.min(axis=0),
    "max": lambda rows: rows.max(axis=0),
}


def table_parameter(folder: Path, entry: Mapping[str, Any]) -> np.ndarray:
    """One column as a vector, several as a matrix with a row for each row of the table, or a statistic of them."""
    _check(entry)
    options = {key: entry[key] for key in ("sheet", "header_row", "delimiter", "decimal", "encoding") if key in entry}
    table = read_table(folder.absolute() / entry["table"].replace("\\", "/"), **options)
    columns = [table._index(name) for name in entry.get("columns") or [entry["column"]]]
    rows = np.column_stack([table._numbers(column) for column in columns])
    empty = np.isnan(rows)
    if empty.any() and entry.get("empty") != "skip":
        row, position = np.argwhere(empty)[0]
        raise table._error(
            f"{table._place(columns[position], row)} is empty ({empty.sum():,} in all). "
            'Add empty = "skip" to leave out the rows with an empty cell.'
        )
    rows = rows[~empty.any(axis=1)]
    if not len(rows):
        raise table._error("every row has an empty cell")
    rows = rows if "columns" in entry else rows[:, 0]
    return _STATISTICS[entry["statistic"]](rows) if "statistic" in entry else rows


def _check(entry: Mapping[str, Any]) -> None:
    for key, value in entry.items():
        if key not in _KEYS:
            raise ModelError(f"unknown key {key[:60]!r}.{suggestion(key, _KEYS)}")
        if key in _TEXTS and not isinstance(value, str):
            raise ModelError(f"{key} must be text in quotes")
    if "table" not in entry or ("column" in entry) == ("columns" in entry):
        raise ModelError('write { table = "FILE", column = "NAME" } or { table = "FILE", columns = ["A", "B"] }')
    names = entry.get("columns", [""])
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise ModelError('columns must be a list of names, such as ["A", "B"]')
    if entry.get("statistic", "mean") not in _STATISTICS:
        raise ModelError(f"statistic must be one of {', '.join(_STATISTICS)}")
    if entry.get("empty", "skip") not in ("skip", "refuse"):
        raise ModelError('empty must be "skip" or "refuse"')
