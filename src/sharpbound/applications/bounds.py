"""The least and the greatest value of some quantities, given one column of data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sharpbound.applications.bands import SampleBand
from sharpbound.applications.findings import Findings, expression_of
from sharpbound.data import conditions
from sharpbound.data.confidence import band_width, check_confidence
from sharpbound.data.filters import filtered
from sharpbound.data.observations import read_observations
from sharpbound.data.reading import as_table
from sharpbound.errors import ModelError
from sharpbound.model.distribution import Distribution
from sharpbound.model.expression import LAW, Condition, Node
from sharpbound.model.functions import E, P
from sharpbound.model.result import Result
from sharpbound.model.symbols import RESERVED, RandomVariable
from sharpbound.solving.problem import Problem

USUAL = tuple(f"{measure}(x, {level})" for level in (0.9, 0.95, 0.99) for measure in ("VaR", "CVaR"))


@dataclass(frozen=True, eq=False)
class Quantity:
    """`least` and `greatest` are whole results. `sample` is the quantity's value on the data itself."""

    of: str
    least: Result
    greatest: Result
    sample: float
    problem: Problem

    def to_dict(self) -> dict[str, Any]:
        return {
            "of": self.of,
            "sample": self.sample,
            "least": self.least.to_dict(),
            "greatest": self.greatest.to_dict(),
        }


@dataclass(frozen=True, eq=False)
class Bounds(Findings):
    """`quantities` has every `Quantity` that was asked for. The attributes that it shares are those of the first."""

    column: str
    of: str
    least: Result
    greatest: Result
    sample: float
    moments: int
    observations: int
    empty_cells: int
    problem: Problem
    quantities: list[Quantity]
    _sample: Distribution = field(repr=False)

    def _content(self) -> dict[str, Any]:
        each = [quantity.to_dict() for quantity in self.quantities]
        sizes = {key: getattr(self, key) for key in ("column", "moments", "observations", "empty_cells")}
        return sizes | each[0] | {"quantities": each}


def bounds(
    data: Any,
    of: Any = None,
    *,
    column: str | None = None,
    count_column: str | None = None,
    where: Any = None,
    moments: int = 2,
    lower: float | None = None,
    upper: float | None = None,
    confidence: float | None = None,
    confidence_method: str = "bootstrap",
    seed: int = 0,
    time_limit: float | None = None,
) -> Bounds:
    """The range of a quantity over every distribution with the moments of a sample.

    Parameters
    ----------
    data
        A path, a table, a data frame or series, a dictionary of columns, or an array.
    of
        The quantity, as text in the variable `x`, such as "P[x >= 50]", or as a function of the variable; or a list
        of those. By default, VaR and CVaR at the levels 0.9, 0.95 and 0.99.
    column
        The column's name, if the data has several.
    count_column
        A column that says how often each value was seen.
    where
        Only these rows: a dictionary from a column to its value or values, or a list of "COLUMN=VALUE".
    moments
        The distribution has the sample's moments up to this order.
    lower, upper
        The range of the values, if it is known.
    confidence, confidence_method, seed
        Allow for sampling error at this level: by a "bootstrap" of the moments with this seed, or in their place by
        a "band" around the distribution function, whose level holds for every distribution.
    time_limit
        Seconds for each bound.

    Examples
    --------
    >>> found = bounds([1, 2, 3, 4, 5], "P[x >= 5]")
    >>> round(found.greatest.value, 4), found.sample
    (0.3333, 0.2)
    """
    check_confidence(confidence, seed, confidence_method)
    if confidence_method == "band" and moments != 2:
        raise ModelError("a band takes the place of the moments; leave out --moments")
    table = as_table(data)
    notes = list(table.notes)
    table = filtered(table, where, notes)
    seen = read_observations(table, column, count_column, notes)
    name, values, reading = table.names[seen.column], seen.values, seen.reading + notes
    x = RandomVariable("x", lower, upper)
    ends = [float(end.data.array) for end in (x.lower, x.upper)]
    if (outside := (values < ends[0]) | (values > ends[1])).any():
        place, value = table._place(seen.column, seen.rows[np.argmax(outside)]), values[np.argmax(outside)]
        raise table._error(f"{place}: {value:g} is outside the range [{ends[0]:g}, {ends[1]:g}]")
    if lower is None and values.min() >= 0:
        notes.append("Negative values were allowed. If there can be none, --lower 0 may narrow the bounds.")
    texts = USUAL if of is None else of if isinstance(of, list | tuple) else [of]
    if not texts:
        raise ModelError("the list of quantities is empty")
    objectives = [_as_quantity(expression_of(x, text, "of", {name, name.lower()} - RESERVED)) for text in texts]
    points, positions = np.unique(values, return_inverse=True)
    counts = np.bincount(positions, seen.counts)
    own = Distribution({"x": points}, counts / counts.sum())
    if confidence is not None and confidence_method == "band":
        band = SampleBand(x, points, counts, band_width(seen.size, confidence), ends)
        problems = [Problem(maximize=each, given=band.conditions_for(each)) for each in objectives]
        known = [band.range_of(each) for each in problems]
        if upper is None or lower is None:
            notes.append("The band leaves room for rare values of any size, unless --lower and --upper limit them.")
    else:
        given = conditions.counted_moments(x, values[:, None], seen.counts, moments, confidence, seed)
        problems, known = [Problem(maximize=each, given=given) for each in objectives], [None] * len(objectives)
        if confidence is None and 2 * len(points) - np.isin(points, ends).sum() <= moments:
            # A polynomial of that degree is 0 on these points and positive elsewhere, and its mean is 0.
            notes.append("The sample has so few distinct values that no other distribution has its moments.")
            known = [(result, result) for result in (_of_the_sample(problem, own) for problem in problems)]
    found = [
        Quantity(repr(objective), *(pair or problem.range(time_limit=time_limit)), own.expectation(objective), problem)
        for objective, problem, pair in zip(objectives, problems, known)
    ]
    first = found[0]
    return Bounds(
        *(confidence, seed, notes, name, first.of, first.least, first.greatest, first.sample),
        *(int(moments), seen.size, seen.empty, first.problem, found, own),
        reading=reading,
        confidence_method=confidence and confidence_method,
    )


def _of_the_sample(problem: Problem, own: Distribution) -> Result:
    value = own.expectation(problem._model.objective)
    return Result("optimal", value, value, value, True, "sample", distribution=own, _model=problem._model)


def _as_quantity(node: Node) -> Any:
    """An event stands for its probability, and a function of the outcome for its mean."""
    if not isinstance(node, Node) or node.uses & LAW:
        return node
    return P[node] if isinstance(node, Condition) else E[node]
