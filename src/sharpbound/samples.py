"""From data to conditions on a distribution, and from a table to a decision."""

from sharpbound.applications.bounds import bounds
from sharpbound.applications.newsvendor.plan import newsvendor
from sharpbound.applications.options.prices import options
from sharpbound.applications.portfolio.weights import portfolio
from sharpbound.data.conditions import band, covariance, mean_absolute_deviation, moments, wasserstein
from sharpbound.data.reading import read_table

__all__ = [
    "band",
    "bounds",
    "covariance",
    "mean_absolute_deviation",
    "moments",
    "newsvendor",
    "options",
    "portfolio",
    "read_table",
    "wasserstein",
]
