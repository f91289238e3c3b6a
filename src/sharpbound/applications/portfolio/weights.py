"""The long-only portfolio with the least worst-case CVaR, given past returns."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from sharpbound.applications.findings import Findings, check_share
from sharpbound.applications.portfolio.comparison import Comparison, compare, sample_cvar
from sharpbound.applications.portfolio.models import Aims, model_of
from sharpbound.data.confidence import RADIUS_STATEMENT, check_confidence
from sharpbound.data.filters import filtered
from sharpbound.data.questions import check_choice
from sharpbound.data.reading import as_table
from sharpbound.data.returns import read_returns
from sharpbound.data.sales.survey import LAYOUTS, PERIODS
from sharpbound.data.table import counted
from sharpbound.errors import ModelError
from sharpbound.model.result import Result
from sharpbound.solving.problem import Problem

_ROUNDING = 1e-12  # three weights of at most 1 / 3 can sum to 1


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
    min_return: float | None = None
    radius: float | None = None
    backtest: Comparison | None = None

    @property
    def sampling_error(self) -> str:
        return super().sampling_error if self.radius is None else RADIUS_STATEMENT

    @property
    def worst_returns(self) -> np.ndarray | None:
        """The assets' returns at each atom of `result.distribution`, which has factors `z`; None with a radius."""
        law, known = self.result.distribution, self.problem._model.arrays
        return None if law is None or self.radius is not None else known["mean"] + law.points["z"] @ known["loadings"].T

    def _content(self) -> dict[str, Any]:
        keys = ("weights", "worst_case_cvar", "sample_cvar", "mean_return", "level", "observations", "worst_returns")
        return {
            "status": self.result.status,
            **{key: getattr(self, key) for key in keys},
            "min_return": self.min_return,
            "radius": self.radius,
            "backtest": self.backtest and asdict(self.backtest),
            "result": self.result.to_dict(),
        }


def portfolio(
    prices: Any,
    level: float = 0.95,
    *,
    returns: bool = False,
    percent: bool | None = None,
    columns: Sequence[str] | None = None,
    max_weight: float = 1,
    min_return: float | None = None,
    radius: float | None = None,
    backtest: float | None = None,
    layout: str | None = None,
    date_column: str | None = None,
    product_column: str | None = None,
    quantity_column: str | None = None,
    period: str | None = None,
    where: Any = None,
    confidence: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Portfolio:
    """The weights, none negative and summing to 1, whose worst-case CVaR of the loss is least.

    The returns may have any distribution with the sample's mean and at most its covariance.

    Parameters
    ----------
    prices
        One column an asset, or one row a price: a path, a table, a data frame, a dictionary or an array.
    level
        0.95 looks at the worst 5% of the outcomes.
    returns
        Whether the data already holds returns, such as 0.01 for 1%.
    percent
        True if it holds returns in percent. False says that returns which look too large are fractions all the same.
    columns
        The assets, or a field such as "Close". By default, each asset's adjusted close, close or only column.
    max_weight
        The most that one asset may have.
    min_return
        The least mean return a period, as a fraction: the sample's, or with `confidence` its lower limit.
    radius
        In place of the moments, allow every distribution within this Wasserstein distance (order 1, Euclidean norm)
        of the past returns.
    backtest
        Also fit without this last fraction of the periods, and compare with equal weights and least variance on them.
    layout, date_column, product_column, quantity_column
        "wide", "long" or "rows", and the columns of dates, of assets, and of prices or returns.
    period
        Use the returns of each "day", "week" or "month".
    where
        Only these rows: a dictionary from a column to its value or values, or a list of "COLUMN=VALUE".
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
    aims = Aims(level, max_weight, min_return, radius, confidence, seed)
    _check(aims, backtest)
    check_choice("layout", layout, LAYOUTS)
    check_choice("period", period, PERIODS)
    table = as_table(prices)
    notes = list(table.notes)
    given = {"layout": layout, "date_column": date_column, "product_column": product_column}
    given |= {"quantity_column": quantity_column}
    past = read_returns(
        filtered(table, where, notes), given | {"columns": columns}, returns or bool(percent), percent, period, notes
    )
    names, rows, reading = past.names, past.rows, past.reading + notes
    if not (isinstance(max_weight, Real) and 1 - _ROUNDING <= float(max_weight) * len(names) < math.inf):
        raise ModelError(f"the weights of {counted(len(names), 'asset')} cannot sum to 1 if none is above {max_weight}")
    if len(rows) <= len(names) and radius is None:
        notes.append("There are too few periods for this many assets: some mix will look free of risk when it is not.")
    problem = model_of(rows, aims)
    result = problem.solve(time_limit=time_limit)
    weights = result.decisions.get("share", np.full(len(names), math.nan))
    sample = sample_cvar(rows @ weights, level) if result.decisions else math.nan
    tested = None if backtest is None else compare(names, rows, aims, backtest, time_limit)
    return Portfolio(
        *(confidence, seed, notes, dict(zip(names, weights.tolist())), result.value, sample),
        *(float(rows.mean(axis=0) @ weights), level, len(rows), result, problem, rows, min_return, radius, tested),
        reading=reading,
        confidence_method=confidence and "bootstrap",
    )


def _check(aims: Aims, backtest: Any) -> None:
    check_share("the level", math.nan if aims.level is None else aims.level, 0.95)
    check_share("the backtest's fraction", backtest, 0.25)
    check_confidence(aims.confidence, aims.seed)
    if aims.min_return is not None and not (isinstance(aims.min_return, Real) and math.isfinite(aims.min_return)):
        raise ModelError(f"the least mean return must be a number, such as 0.0005, not {aims.min_return!r}")
    if aims.radius is not None and not (isinstance(aims.radius, Real) and 0 <= float(aims.radius) < math.inf):
        raise ModelError(f"the radius must be a number of at least 0, such as 0.001, not {aims.radius!r}")
    if aims.radius is not None and aims.confidence is not None:
        raise ModelError("a radius takes the place of the moments that --confidence widens; give one of the two")
