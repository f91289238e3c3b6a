"""Tables from data frames, dictionaries of columns and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sharpbound.data.cells import TEXT, cell_text
from sharpbound.data.columns import Cells, NumberCells, TextCells
from sharpbound.data.table import Table, tidy
from sharpbound.data.vocabulary import CALENDAR, is_named
from sharpbound.errors import ModelError, shorten

_PLAIN = (Mapping, np.ndarray, list, tuple, range)


def from_memory(data: Any) -> Table:
    if hasattr(data, "to_frame") and hasattr(data, "index") and getattr(data, "ndim", 0) == 1:
        data = data.to_frame(name="x" if data.name is None else data.name)
    if hasattr(data, "items") and hasattr(data, "columns") and hasattr(data, "index") and not hasattr(data, "dask"):
        return from_columns("the data", [*_index_columns(data.index), *data.items()])
    if isinstance(data, Mapping):
        return from_columns("the data", list(data.items()))
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return from_columns("the data", [(name, [row.get(name) for row in data]) for name in names])
    if not isinstance(data, _PLAIN) and (frame := _as_arrow(data)) is not None:
        return from_arrow("the data", frame)
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise ModelError("the rows of the data differ in length") from None
    if array.dtype.names:
        return from_columns("the data", [(name, array[name]) for name in array.dtype.names])
    if array.ndim not in (1, 2):
        raise ModelError("the data must be a path, a frame, a dictionary of columns, or a 1-D or 2-D array")
    array = array if np.ma.isMaskedArray(array) else np.asarray(array)
    table = from_columns("the data", [(f"column {k + 1}", column) for k, column in enumerate(np.atleast_2d(array.T))])
    table._bare = True
    return table


def _as_arrow(data: Any) -> Any:
    """Any frame or series that Narwhals knows, as an Arrow table; None for anything else."""
    import narwhals

    frame = narwhals.from_native(data, allow_series=True, pass_through=True)
    if isinstance(frame, narwhals.Series):
        frame = frame.alias(frame.name or "x").to_frame()
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        return frame.to_arrow()
    if hasattr(data, "__arrow_c_stream__"):
        import pyarrow

        return pyarrow.table(data)
    return None


def from_arrow(source: str, frame: Any) -> Table:
    """The index that pandas stores after the other columns has no name."""
    names = ["" if name.startswith("__index_level_") else name for name in frame.column_names]
    return from_columns(source, sorted(zip(names, frame.columns), key=lambda pair: bool(pair[0])))


def from_columns(source: str, pairs: list[tuple[Any, Any]]) -> Table:
    columns = [_column(name, values) for name, values in pairs]
    if not columns or not len(columns[0]):
        raise ModelError("the data has no rows")
    if len({len(column) for column in columns}) > 1:
        raise ModelError("the columns of the data differ in length; fill the shorter ones with NaN")
    names = [tidy(" ".join(map(str, name)) if isinstance(name, tuple) else name) for name, _ in pairs]
    return Table(source, names, columns, np.arange(len(columns[0])), delimiter="")


def _index_columns(index: Any) -> list[tuple[Any, Any]]:
    """The levels of a pandas index that say more than a row's position."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    kept = [
        level
        for level in levels
        if level.dtype.kind not in "iuf"
        or (level.name and (len(levels) > 1 or is_named(str(level.name), "date", "product", *CALENDAR)))
    ]
    return [(level.name or ("date" if level.dtype.kind == "M" else "index"), level) for level in kept]


def _column(name: Any, values: Any) -> Cells:
    of_pandas = type(values).__module__.startswith("pandas")
    plain = isinstance(getattr(values, "dtype", None), np.dtype) and values.dtype.kind in "fiub"
    if type(values).__module__.startswith("pyarrow") or (of_pandas and not plain):
        import pyarrow

        from sharpbound.data.arrow import cells_of

        try:
            if not str(getattr(values, "dtype", "")).startswith(("period", "interval")):
                return cells_of(pyarrow.array(values) if of_pandas else values)
        except (pyarrow.ArrowException, OverflowError):  # objects of several types
            pass
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    if array.ndim != 1:
        raise ModelError(f"column {shorten(str(name), 40)!r} must be a list of values")
    if array.dtype.kind in "fiub":
        return NumberCells(array.astype(float))
    if array.dtype.kind == "M":
        return TextCells(np.datetime_as_string(array, "s").astype(TEXT))
    return TextCells([cell_text(value).strip() if value == value else "" for value in map(_known, array.tolist())])


def _known(value: Any) -> Any:
    """None for pandas' missing value, which cannot be compared."""
    return None if type(value).__name__ == "NAType" else value
