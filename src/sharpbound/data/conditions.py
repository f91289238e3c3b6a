"""Conditions on a distribution, from a sample of it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sharpbound.data.confidence import (
    RADIUS_STATEMENT,
    band_width,
    check_confidence,
    mean_limits,
    sampling_statement,
    spread_factor,
)
from sharpbound.data.reading import as_table
from sharpbound.data.roles import data_columns
from sharpbound.data.table import counted, listed
from sharpbound.errors import ModelError
from sharpbound.model import functions
from sharpbound.model.expression import Condition, Expr, as_expression, describe, quoted
from sharpbound.model.functions import Cov, E, P, between, outer, psd

HIGHEST_ORDER = 16
BAND_POINTS = 40
_MOST_RESAMPLED = 10**7


class Conditions(list[Condition]):
    """A list for `given`. Its `notes` say whether sampling error was allowed for, and what was left out."""

    def __init__(self, conditions: Iterable[Condition], notes: Iterable[str]) -> None:
        super().__init__(conditions)
        self.notes = list(notes)


def _observations(variable: Any, data: Any) -> tuple[Expr, np.ndarray, list[str]]:
    """The complete rows of the data, with one column for each entry of the variable."""
    w, table = as_expression(variable), as_table(data)
    notes, width = list(table.notes), sum(w.shape) or 1
    columns = list(range(width)) if len(table.names) == width else data_columns(table, notes)
    if len(w.shape) > 1 or len(columns) != width:
        names = listed([table.names[column] for column in columns])
        raise ModelError(
            f"{quoted(w)} is {describe(w.shape)}, but the data has {counted(len(columns), 'column')}: {names}"
        )
    rows = np.column_stack([table._numbers(column) for column in columns])
    complete = ~np.isnan(rows).any(axis=1)
    if not complete.any():
        raise ModelError("every row of the data has an empty cell")
    if not complete.all():
        notes.append(f"Left out {counted(int((~complete).sum()), 'row')} with an empty cell.")
    return w, rows[complete], notes


def centre_of(rows: np.ndarray) -> np.ndarray:
    """The mean of each column; exactly its value where a column is constant."""
    return rows[0] + (rows - rows[0]).mean(axis=0) if (rows == rows[0]).all(axis=0).any() else rows.mean(axis=0)


def _about_the_mean(
    w: Expr, rows: np.ndarray, terms: list[Any], confidence: float | None, seed: int, counts: np.ndarray | None = None
) -> list[Condition]:
    """The mean, and the expectation of each function in `terms` of the distance from the sample's mean."""
    check_confidence(confidence, seed)
    if counts is not None and confidence is not None:
        if counts.sum() > _MOST_RESAMPLED:
            raise ModelError(f"{counts.sum():,.0f} observations are too many to resample; use --confidence-method band")
        rows, counts = np.repeat(rows, counts.astype(int), axis=0), None
    centre = centre_of(rows) if counts is None else rows[0] + np.average(rows - rows[0], 0, counts)
    with np.errstate(all="ignore"):
        features = np.hstack([rows - centre, *(term(rows - centre) for term in terms)])
        if not np.isfinite(features.var(axis=0)).all():
            raise ModelError("the values are too large for moments of this order; use larger units")

    def shaped(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *w.shape)

    means = [E[w], *(E[term(w - shaped(centre)[0])] for term in terms)]
    if confidence is None:
        values = np.average(features, 0, counts)
        values[: len(centre)] = centre
        return [mean == value for mean, value in zip(means, shaped(values))]
    lower, upper = mean_limits(features, (1 - confidence) / (2 * features.shape[1]), seed)
    lower = np.where(features.min(axis=0) >= 0, np.maximum(lower, 0), lower)
    for end in (lower, upper):
        end[: len(centre)] += centre
    return [between(low, mean, high) for low, mean, high in zip(shaped(lower), means, shaped(upper))]


def moments(variable: Any, data: Any, order: int = 2, *, confidence: float | None = None, seed: int = 0) -> Conditions:
    """The conditions that a variable has the sample's mean and central moments up to `order` (divisor n).

    Parameters
    ----------
    variable
        A random number or vector. A vector gets the moments of each entry.
    data
        An array with one row an observation, a data frame or series, or a table. Rows with NaN are left out.
    order
        The highest moment.
    confidence
        If given, each moment may lie anywhere between limits that hold together with about this probability.
    seed
        Of the bootstrap that finds those limits.

    Examples
    --------
    >>> import sharpbound as sb
    >>> moments(sb.RandomVariable("w"), [2, 4, 4, 6])
    [E[w] == 4, E[(w - 4)^2] == 2]
    """
    w, rows, notes = _observations(variable, data)
    return Conditions(
        counted_moments(w, rows, None, order, confidence, seed), [*notes, sampling_statement(confidence, seed)]
    )


def counted_moments(
    w: Expr, rows: np.ndarray, counts: np.ndarray | None, order: int, confidence: float | None, seed: int
) -> list[Condition]:
    """As `moments`, for rows that each stand for a number of observations."""
    if not isinstance(order, int | np.integer) or not 1 <= order <= HIGHEST_ORDER:
        raise ModelError(f"the order of the moments must be a whole number from 1 to {HIGHEST_ORDER}, not {order!r}")
    return _about_the_mean(w, rows, [lambda gap, k=k: gap**k for k in range(2, order + 1)], confidence, seed, counts)


def band(variable: Any, data: Any, confidence: float = 0.95) -> Conditions:
    """The conditions that a variable's distribution function is close to the sample's.

    They hold with the probability `confidence` for every distribution and every number of independent observations.
    They are stated at up to 40 of the sample's values, and leave room for rare outcomes of any size, so a bound on a
    mean needs a finite range. `variable` and `data` are as in `moments`; the entries of a vector share the risk.

    Examples
    --------
    >>> import sharpbound as sb
    >>> w = sb.RandomVariable("w")
    >>> round(sb.Problem(maximize=sb.P[w > 2], given=band(w, [1, 2, 2, 3] * 50, 0.95)).solve().value, 3)
    0.346
    """
    check_confidence(confidence, 0, "band")
    w, rows, notes = _observations(variable, data)
    width, conditions = band_width(len(rows), 1 - (1 - confidence) / rows.shape[1]), []
    for k, column in enumerate(rows.T):
        points, counts = np.unique(column, return_counts=True)
        conditions += band_at(w[k] if w.shape else w, points, counts, width, spread_over(counts))
    return Conditions(conditions, [*notes, sampling_statement(confidence, 0, "band")])


def spread_over(counts: np.ndarray) -> np.ndarray:
    """The positions of all the distinct values, or if they are many, of evenly spaced quantiles."""
    if len(counts) <= BAND_POINTS:
        return np.arange(len(counts))
    return np.unique(np.searchsorted(counts.cumsum() / counts.sum(), np.linspace(0, 1, BAND_POINTS))).clip(
        max=len(counts) - 1
    )


def band_at(w: Expr, points: np.ndarray, counts: np.ndarray, width: float, positions: np.ndarray) -> list[Condition]:
    """The band at some of the sample's sorted, distinct `points`, which have these `counts`."""
    shares, conditions = np.append(0, counts.cumsum() / counts.sum()).tolist(), []
    for k in np.unique(positions).tolist():
        point = float(points[k])
        conditions += [P[w < point] <= shares[k] + width] if shares[k] + width < 1 else []
        conditions += [P[w <= point] >= shares[k + 1] - width] if shares[k + 1] > width else []
    return conditions


def mean_absolute_deviation(variable: Any, data: Any, *, confidence: float | None = None, seed: int = 0) -> Conditions:
    """The conditions that a variable has the sample's mean, and its mean distance from that mean.

    The arguments are those of `moments`.

    Examples
    --------
    >>> import sharpbound as sb
    >>> mean_absolute_deviation(sb.RandomVariable("w"), [2, 4, 4, 6])
    [E[w] == 4, E[abs(w - 4)] == 1]
    """
    w, rows, notes = _observations(variable, data)
    return Conditions(_about_the_mean(w, rows, [abs], confidence, seed), [*notes, sampling_statement(confidence, seed)])


def covariance(variable: Any, data: Any, *, confidence: float | None = None, seed: int = 0) -> Conditions:
    """The conditions that a vector has the sample's mean, and at most its covariance in every direction.

    The arguments are those of `moments`. With `confidence`, the mean lies in a box, and the second moments about
    the sample's mean are at most a multiple of the sample's covariance.

    Examples
    --------
    >>> import sharpbound as sb
    >>> covariance(sb.RandomVariable("w", size=2), [[0, 1], [2, 5]])
    [E[w] == [1, 3], psd([[1, 2], [2, 4]] - Cov[w])]
    """
    check_confidence(confidence, seed)
    w, rows, notes = _observations(variable, data)
    if not w.shape:
        raise ModelError(f"{quoted(w)} is a single number; use `moments` for its variance")
    notes.append(sampling_statement(confidence, seed))
    centre = centre_of(rows)
    matrix = (rows - centre).T @ (rows - centre) / len(rows)
    matrix = (matrix + matrix.T) / 2
    if confidence is None:
        return Conditions([E[w] == centre, psd(matrix - Cov[w])], notes)
    risk = (1 - confidence) / 2
    lower, upper = mean_limits(rows - centre, risk / (2 * len(centre)), seed)
    spread = spread_factor(rows, risk, seed) * matrix - E[outer(w - centre, w - centre)]
    return Conditions([between(centre + lower, E[w], centre + upper), psd(spread)], notes)


def wasserstein(variable: Any, data: Any, radius: Any, *, order: int = 1, norm: float = 2) -> Conditions:
    """The condition that the distribution is within a transport distance `radius` of the sample.

    `variable` and `data` are as in `moments`; `order` and `norm` as in `sb.wasserstein`.

    Examples
    --------
    >>> import sharpbound as sb
    >>> w = sb.RandomVariable("w")
    >>> round(sb.Problem(maximize=sb.E[w], given=wasserstein(w, [2, 4, 4, 6], 0.5)).solve().value, 4)
    4.5
    """
    w, rows, notes = _observations(variable, data)
    notes.append(RADIUS_STATEMENT)
    return Conditions([functions.wasserstein(w, rows if w.shape else rows[:, 0], order, norm) <= radius], notes)
