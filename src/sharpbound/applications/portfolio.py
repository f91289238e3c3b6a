"""The long-only portfolio with the least worst-case CVaR, given the mean and covariance of past returns.

Write the returns as mean + loadings @ z, where loadings @ loadings.T is the covariance. A portfolio's loss is then
a constant plus a @ z, and can have any distribution with that mean and a variance of at most |a|^2. The one
condition E[|z|^2] <= 1 allows exactly the same losses, as z may lie along a. So it gives the same answer as the
matrix condition, and needs no semidefinite cone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from sharpbound.applications.findings import Findings
from sharpbound.data.conditions import centre_of
from sharpbound.data.confidence import check_confidence, mean_limits, spread_factor
from sharpbound.data.reading import as_table
from sharpbound.data.table import Table, counted
from sharpbound.errors import ModelError
from sharpbound.model.distribution import Distribution
from sharpbound.model.functions import CVaR, E
from sharpbound.model.result import Result
from sharpbound.model.symbols import Decision, Parameter, RandomVariable
from sharpbound.solving.problem import Problem


@dataclass(frozen=True, eq=False)
class Portfolio(Findings):
    """`weights` is by asset. Both CVaRs are losses over one period, as fractions of the portfolio's value."""

    weights: dict[str, float]
    worst_case_cvar: float
    sample_cvar: float
    mean_return: float
    level: float
    observations: int
    result: Result
    problem: Problem
    _returns: np.ndarray = field(repr=False)

    @property
    def worst_returns(self) -> np.ndarray | None:
        """The assets' returns at each atom of `result.distribution`, which is in terms of factors `z`."""
        law, known = self.result.distribution, self.problem._model.arrays
        return None if law is None else known["mean"] + law.points["z"] @ known["loadings"].T

    def _content(self) -> dict[str, Any]:
        keys = ("weights", "worst_case_cvar", "sample_cvar", "mean_return", "level", "observations", "worst_returns")
        return {
            "status": self.result.status,
            **{key: getattr(self, key) for key in keys},
            "result": self.result.to_dict(),
        }


def portfolio(
    prices: Any,
    level: float = 0.95,
    *,
    returns: bool = False,
    columns: Sequence[str] | None = None,
    max_weight: float = 1,
    confidence: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Portfolio:
    """The weights, none negative and summing to 1, whose worst-case CVaR of the loss is least.

    The returns may have any distribution with the sample's mean and at most its covariance.

    Parameters
    ----------
    prices
        One column an asset and one row a period: a path, a table, a pandas frame, a dictionary or an array.
    level
        0.95 looks at the worst 5% of the outcomes.
    returns
        Whether the data already holds returns, such as 0.01 for 1%.
    columns
        The assets. By default, every column but dates, row numbers and text.
    max_weight
        The most that one asset may have.
    confidence, seed
        Widen the mean and the covariance to this confidence level, by a bootstrap with this seed.
    time_limit
        Seconds after which the best weights so far are returned.

    Examples
    --------
    >>> past = {"a": [0.02, -0.02, 0.02, -0.02], "b": [0.01, 0.01, -0.01, -0.01]}
    >>> {name: round(weight, 3) for name, weight in portfolio(past, returns=True).weights.items()}
    {'a': 0.2, 'b': 0.8}
    """
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ModelError(f"the level must be between 0 and 1, such as 0.95, not {level!r}")
    check_confidence(confidence, seed)
    table = as_table(prices)
    notes = list(table.notes)
    assets = table._data_columns(columns, notes)
    names = [table.names[table._index(table.names[column])] for column in assets]  # refuses a repeated name
    if not (isinstance(max_weight, Real) and 1 - 1e-12 <= float(max_weight) * len(assets) < math.inf):
        raise ModelError(
            f"the weights of {counted(len(assets), 'asset')} cannot sum to 1 if none is above {max_weight}"
        )
    rows = _returns(table, assets, returns, notes)
    problem = _problem(rows, level, max_weight, confidence, seed)
    result = problem.solve(time_limit=time_limit)
    weights = result.decisions.get("share", np.full(len(assets), math.nan))
    own = Distribution({"loss": -rows @ weights}, np.full(len(rows), 1 / len(rows)))
    sample = own.expectation(CVaR(RandomVariable("loss"), level)) if result.decisions else math.nan
    figures = result.value, sample, float(rows.mean(axis=0) @ weights), level, len(rows)
    return Portfolio(confidence, seed, notes, dict(zip(names, weights.tolist())), *figures, result, problem, rows)


def _problem(rows: np.ndarray, level: float, max_weight: float, confidence: float | None, seed: int) -> Problem:
    mean = centre_of(rows)
    _, singular, directions = np.linalg.svd((rows - mean) / math.sqrt(len(rows)), full_matrices=False)
    loadings = (directions.T * singular)[:, : max(1, np.count_nonzero(singular > 1e-14 * singular[0]))]
    if confidence is not None:  # no weight is negative, so the worst means are the lowest
        risk = (1 - confidence) / 2
        mean = mean + mean_limits(rows - mean, risk / len(mean), seed)[0]
        loadings = loadings * math.sqrt(spread_factor(rows, risk, seed))
    z = RandomVariable("z", size=loadings.shape[1])
    share = Decision("share", 0, max_weight if max_weight < 1 else None, size=len(mean))
    loss = -share @ (Parameter("mean", mean) + Parameter("loadings", loadings) @ z)
    given = [E[z] == 0, E[(z**2).sum()] <= 1]
    return Problem(minimax=CVaR(loss, Parameter("level", level)), given=given, subject_to=share.sum() == 1)


def _returns(table: Table, assets: list[int], given: bool, notes: list[str]) -> np.ndarray:
    """The simple return of each asset in each period for which all are known."""
    rows = np.column_stack([table._numbers(column) for column in assets])
    for column, values in zip(assets, rows.T):
        notes += table._empty_note(column, values)
        if np.isnan(values).all():
            raise table._error(f"every cell of {table.names[column]!r} is empty; choose the assets with --column")
    if not given:
        if (rows <= 0).any():
            row, position = np.argwhere(rows <= 0)[0]
            raise table._error(
                f"{table._place(assets[position], row)}: {rows[row, position]:g} is not a positive price. "
                "If the table holds returns, add --returns."
            )
        if (times := table._times(notes)) is not None:
            order = np.argsort(times, kind="stable")
            if (repeats := np.flatnonzero(np.diff(times[order]) == 0)).size:
                first, second = table._rows[order[repeats[0] : repeats[0] + 2]]
                raise table._error(
                    f"rows {first} and {second} have one date; give one row a date and one column an asset"
                )
            rows = rows[order]
        rows = rows[1:] / rows[:-1] - 1
    complete = rows[~np.isnan(rows).any(axis=1)]
    if len(complete) < len(rows):
        notes.append(f"Left out {counted(len(rows) - len(complete), 'period')} in which some return is not known.")
    if len(complete) < 2:
        raise table._error(f"a covariance needs at least 2 periods with every return known, not {len(complete)}")
    if len(complete) <= len(assets):
        notes.append("There are too few periods for this many assets: some mix will look free of risk when it is not.")
    return complete
