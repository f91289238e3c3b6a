"""Solving one model for many values of its parameters.

Rows of a model in one variable are first tried in batches. Those that are left are solved one by one, and share
the analysis that the swept parameters do not touch. The batches do not depend on the executor, and neither a batch
nor a row is changed by any other, so every executor gives the same results.
"""

from __future__ import annotations

import functools
import math
import operator
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sharpbound import reuse
from sharpbound.conic.solvers import check_solver
from sharpbound.errors import ModelError, shorten
from sharpbound.methods.protocol import Batching
from sharpbound.methods.rows import Answers
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.solving.columns import Columns, read_columns, stacked
from sharpbound.solving.executors import run_all
from sharpbound.solving.ladder import METHODS
from sharpbound.task.options import Options

_REFUSED = "The row's values are not valid: "
_FEWEST, _MOST = 8, 2500  # rows of a batch
_PIECES, _LONGEST_PIECE = 64, 16  # of the other rows, for an executor: how many to aim at, and their most rows


class Batch(NamedTuple):
    rows: np.ndarray
    answers: Answers


class Sweep:
    """The results of `Problem.sweep`, one row a problem. `sweep[i]` is the whole `Result` of a row.

    Attributes
    ----------
    columns
        The values of each swept parameter.
    status, value, lower, upper
        Arrays of the results' attributes of those names.
    decisions
        For each decision, an array of its chosen values, with NaN in a row that has none.

    Examples
    --------
    >>> import sharpbound as sb
    >>> w, limit = sb.RandomVariable("w", lower=0), sb.Parameter("limit", 2)
    >>> curve = sb.Problem(maximize=sb.P[w >= limit], given=sb.E[w] == 1).sweep({"limit": [2, 4, 5]})
    >>> curve.value.round(6).tolist()
    [0.5, 0.25, 0.2]
    >>> curve[1].distribution.points["w"].round(6).tolist()
    [0.0, 4.0]
    """

    def __init__(self, model: Model, columns: Columns, batches: list[Batch], results: dict[int, Result]) -> None:
        self._model, self._columns, self._batches, self._results = model, columns, batches, results
        count = len(columns)
        self.columns: dict[str, np.ndarray] = dict(columns.arrays)
        self.status = np.full(count, "optimal", dtype="U10")
        self.value, self.lower, self.upper = np.full((3, count), math.nan)
        self.decisions: dict[str, np.ndarray] = {}
        for name in ("status", "value", "lower", "upper"):
            getattr(self, name)[list(results)] = [getattr(result, name) for result in results.values()]
        for decision in model.decisions:
            chosen = [result.decisions.get(decision.name) for result in results.values()]
            shape = next((np.shape(value) for value in chosen if value is not None), decision.shape)
            values = stacked([np.full(shape, math.nan) if value is None else value for value in chosen])
            self.decisions[decision.name] = np.full(
                (count, *(values.shape[1:] if chosen else shape)), math.nan, dtype=values.dtype
            )
            if chosen:
                self.decisions[decision.name][list(results)] = values
        for rows, answers in batches:
            closed = rows[answers.closed]
            self.lower[closed], self.upper[closed] = answers.lower[answers.closed], answers.upper[answers.closed]
            self.value[closed] = (self.upper if model.upward else self.lower)[closed]
            for name, values in answers.decisions.items():
                self.decisions[name][closed] = values[answers.closed]

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: int | np.integer) -> Result:
        if not -len(self) <= (row := operator.index(index)) < len(self):
            raise IndexError(f"the sweep has {len(self)} rows, and so no row {row}")
        row %= len(self)
        try:
            model = self._model.with_parameters(self._columns.row(row))
        except ModelError:
            return self._results[row]
        if row in self._results:
            return replace(self._results[row], _model=model)
        rows, answers = next(batch for batch in self._batches if batch.rows[0] <= row <= batch.rows[-1])
        return answers.result(int(rows.searchsorted(row)), model)

    def __iter__(self) -> Iterator[Result]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        counts = (f"{count} {status}" for status, count in zip(*np.unique(self.status, return_counts=True)))
        return f"<Sweep over {shorten(', '.join(self.columns))}: {', '.join(counts) or 'no rows'}>"

    def _flat(self) -> dict[str, np.ndarray]:
        """Every column of the table, with one for each entry of a vector."""
        own = {"value": self.value, "lower": self.lower, "upper": self.upper, "status": self.status}
        flat = {}
        for kind, arrays in (("parameters", self.columns), ("decisions", self.decisions)):
            for name, array in arrays.items():
                for place in np.ndindex(array.shape[1:]):
                    label = f"{name}{list(place)}" if place else f"{kind}.{name}" if name in own else name
                    flat[label] = array[(slice(None), *place)]
        return flat | own

    def _messages(self) -> dict[int, str]:
        """The message of each row that has one."""
        return {row: self._results[row].message for row in sorted(self._results) if self._results[row].message}

    def to_frame(self) -> Any:
        """A pandas frame of the swept parameters, the decisions, `value`, `lower`, `upper` and `status`."""
        try:
            import pandas
        except ImportError:
            raise ModelError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._flat())

    def plot(self, ax: Any = None) -> Any:
        """Draw the value against the swept parameter on Matplotlib axes, and return them."""
        from sharpbound.presentation.plots import plot_sweep

        return plot_sweep(self, ax)


def sweep(
    model: Model,
    columns: Mapping[Any, Any],
    *,
    executor: Executor | None = None,
    progress: Callable[[int], object] | None = None,
    parameters: Mapping[Any, Any] | None = None,
    method: str = "auto",
    solver: str = "clarabel",
    tol: float = 1e-6,
    time_limit: float | None = None,
    max_order: int | None = None,
) -> Sweep:
    """Solve the model once for each row of `columns`.

    `progress` is called with the number of rows just finished, and `time_limit` holds for each row. A row whose
    values are not valid is `failed`; if that is so of every row, the first one's error is raised.
    """
    options = Options(method, solver, tol, time_limit, max_order)
    check_solver(solver)
    if executor is not None and not isinstance(executor, Executor):
        raise ModelError("executor must be a concurrent.futures.Executor; for a Dask client, use client.get_executor()")
    if progress is not None and not callable(progress):
        raise ModelError("progress must be a function, which is called with the number of rows just finished")
    model = model.with_parameters(parameters)
    table = read_columns(model, columns)
    for name in map(model.parameter_name, parameters or ()):
        if name in table.arrays:
            raise ModelError(f"{name} is both swept and set to one value")
    batches: list[Batch] = []
    results: dict[int, Result] = {}
    left, report = np.ones(len(table), dtype=bool), progress or (lambda count: None)

    def keep_batch(batch: Batch | None) -> None:
        if batch is not None and batch.answers.closed.any():
            batches.append(batch)
            left[batch.rows[batch.answers.closed]] = False
            report(int(batch.answers.closed.sum()))

    def keep_rows(solved: dict[int, Result]) -> None:
        results.update(solved)
        report(len(solved))

    for batching in (method.batch for method in METHODS if options.is_default):  # a choice of the user's is kept
        if batching is not None and batching.takes(model, table.arrays):
            run_all(functools.partial(_solve_batch, batching, model, tol), _batches(table, left), executor, keep_batch)
    rows = np.flatnonzero(left).tolist()
    size = 1 if executor is None else min(max(len(rows) // _PIECES, 1), _LONGEST_PIECE)
    pieces = ({row: table.row(row) for row in rows[k : k + size]} for k in range(0, len(rows), size))
    memory = reuse.Memory() if executor is None else None  # a piece that may run elsewhere has its own
    run_all(functools.partial(_solve_rows, model, options, memory), pieces, executor, keep_rows)
    if 0 < len(results) == len(table) and all(result.message.startswith(_REFUSED) for result in results.values()):
        raise ModelError(results[0].message.removeprefix(_REFUSED))
    return Sweep(model, table, batches, results)


def _batches(table: Columns, left: np.ndarray) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """The rows that may be solved together, with their values."""
    plain = left.copy()
    for name, array in table.arrays.items():
        plain &= np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
        plain[list(table.exact[name])] = False
    if (count := plain.sum()) >= _FEWEST:
        for rows in np.array_split(np.flatnonzero(plain), math.ceil(count / _MOST)):
            yield rows, {name: array[rows] for name, array in table.arrays.items()}


def _solve_batch(
    batching: Batching, model: Model, tol: float, piece: tuple[np.ndarray, dict[str, np.ndarray]]
) -> Batch | None:
    answers = batching.solve(model, piece[1], tol, 1.0)
    return None if answers is None else Batch(piece[0], answers)


def _solve_rows(
    model: Model, options: Options, memory: reuse.Memory | None, rows: dict[int, dict[str, Any]]
) -> dict[int, Result]:
    from sharpbound.solving.driver import solve

    results, memory = {}, memory or reuse.Memory()
    for row, values in rows.items():
        try:
            with memory.row():
                result = solve(model.with_parameters(values), replace(options, started=time.monotonic()))
        except ModelError as error:
            result = Result("failed", message=f"{_REFUSED}{error}")
        results[row] = replace(result, _model=None)
    return results
