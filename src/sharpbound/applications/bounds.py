"""The least and the greatest value of a quantity, given the moments of one column of data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sharpbound.applications.findings import Findings, expression_of
from sharpbound.data import conditions
from sharpbound.data.reading import as_table
from sharpbound.data.table import Table, listed
from sharpbound.errors import ModelError
from sharpbound.model.distribution import Distribution
from sharpbound.model.expression import LAW, Condition, Node
from sharpbound.model.functions import E, P
from sharpbound.model.result import Result
from sharpbound.model.symbols import RESERVED, RandomVariable
from sharpbound.solving.problem import Problem


@dataclass(frozen=True, eq=False)
class Bounds(Findings):
    """`least` and `greatest` are whole results. `sample` is the quantity's value on the data itself."""

    column: str
    of: str
    least: Result
    greatest: Result
    sample: float
    moments: int
    observations: int
    empty_cells: int
    problem: Problem
    _values: np.ndarray = field(repr=False)

    def _content(self) -> dict[str, Any]:
        keys = ("column", "of", "sample", "moments", "observations", "empty_cells")
        ends = {"least": self.least.to_dict(), "greatest": self.greatest.to_dict()}
        return {key: getattr(self, key) for key in keys} | ends


def bounds(
    data: Any,
    of: Any,
    *,
    column: str | None = None,
    moments: int = 2,
    lower: float | None = None,
    upper: float | None = None,
    confidence: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Bounds:
    """The range of a quantity over every distribution with the moments of a sample.

    Parameters
    ----------
    data
        A path, a table, a pandas frame or series, a dictionary of columns, or an array.
    of
        The quantity, as text in the variable `x`, such as "P[x >= 50]"; or as a function of the variable.
    column
        The column's name, if the data has several.
    moments
        The distribution has the sample's moments up to this order.
    lower, upper
        The range of the values, if it is known.
    confidence, seed
        Widen the moments to this confidence level, by a bootstrap with this seed.
    time_limit
        Seconds for each of the two bounds.

    Examples
    --------
    >>> found = bounds([1, 2, 3, 4, 5], "P[x >= 5]")
    >>> round(found.greatest.value, 4), found.sample
    (0.3333, 0.2)
    """
    table = as_table(data)
    notes = list(table.notes)
    index = _only_column(table) if column is None else table._index(column)
    name, cells = table.names[index], table._numbers(index)
    notes += table._empty_note(index, cells)
    values = cells[~np.isnan(cells)]
    if not len(values):
        raise table._error(f"every cell of {name!r} is empty")
    x = RandomVariable("x", lower, upper)
    ends = [float(end.data.array) for end in (x.lower, x.upper)]
    if (outside := (cells < ends[0]) | (cells > ends[1])).any():
        row = int(np.argmax(outside))
        raise table._error(
            f"{table._place(index, row)}: {cells[row]:g} is outside the range [{ends[0]:g}, {ends[1]:g}]"
        )
    if lower is None and values.min() >= 0:
        notes.append("Negative values were allowed. If there can be none, --lower 0 may narrow the bounds.")
    objective = _as_quantity(expression_of(x, of, "of", {name, name.lower()} - RESERVED))
    problem = Problem(
        maximize=objective, given=conditions.moments(x, values, moments, confidence=confidence, seed=seed)
    )
    points, counts = np.unique(values, return_counts=True)
    own = Distribution({"x": points}, counts / len(values))
    sample = own.expectation(objective)
    if confidence is None and 2 * len(points) - np.isin(points, ends).sum() <= moments:
        # A polynomial of that degree is 0 on these points and positive elsewhere, and its mean is 0.
        notes.append("The sample has so few distinct values that no other distribution has its moments.")
        least = greatest = Result(
            "optimal", sample, sample, sample, True, "sample", distribution=own, _model=problem._model
        )
    else:
        least, greatest = problem.range(time_limit=time_limit)
    sizes = int(moments), len(values), len(cells) - len(values)
    return Bounds(confidence, seed, notes, name, repr(objective), least, greatest, sample, *sizes, problem, values)


def _only_column(table: Table) -> int:
    columns = table._data_columns(None, [])
    if len(columns) > 1:
        raise ModelError(f"choose one of the columns {listed([table.names[k] for k in columns])} with --column")
    return columns[0]


def _as_quantity(node: Node) -> Any:
    """An event stands for its probability, and a function of the outcome for its mean."""
    if not isinstance(node, Node) or node.uses & LAW:
        return node
    return P[node] if isinstance(node, Condition) else E[node]
