"""How the robust weights, equal weights and those of least variance did in periods that they did not see."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbound.applications.portfolio.models import Aims, model_of
from sharpbound.errors import ModelError, located
from sharpbound.model.distribution import Distribution
from sharpbound.model.functions import CVaR
from sharpbound.model.symbols import RandomVariable

RULES = ("robust", "equal_weights", "least_variance")


@dataclass(frozen=True)
class Comparison:
    """Each dictionary is by rule. The weights were restored after every period, at no cost.

    `worst_case_cvar` is what the robust weights promised from the fitted periods.
    """

    fitted_periods: int
    tested_periods: int
    worst_case_cvar: float
    cvar: dict[str, float]
    mean_return: dict[str, float]
    standard_deviation: dict[str, float]
    worst_loss: dict[str, float]
    weights: dict[str, dict[str, float]]


def sample_cvar(returns: np.ndarray, level: float) -> float:
    own = Distribution({"loss": -returns}, np.full(len(returns), 1 / len(returns)))
    return own.expectation(CVaR(RandomVariable("loss"), level))


def compare(names: list[str], rows: np.ndarray, aims: Aims, fraction: float, time_limit: float | None) -> Comparison:
    """Least variance has the same limits on the weights and on the mean return."""
    tested = round(fraction * len(rows))
    if not 1 <= tested <= len(rows) - 2:
        raise ModelError(f"a backtest on {fraction:g} of {len(rows)} periods leaves too few to fit on or to test on")
    earlier, later = rows[:-tested], rows[-tested:]
    with located(f"the backtest, fitted on {len(earlier):,} periods"):
        robust = model_of(earlier, aims).solve(time_limit=time_limit)
        calm = model_of(earlier, replace(aims, radius=None, confidence=None), centred=True).solve(time_limit=time_limit)
        for result in (robust, calm):
            if not result.decisions:
                raise ModelError(f"no weights were found. {result.message}")
    weights = np.array([robust.decisions["share"], np.full(len(names), 1 / len(names)), calm.decisions["share"]])
    returns = weights @ later.T
    figures = (
        [sample_cvar(own, aims.level) for own in returns],
        returns.mean(axis=1),
        returns.std(axis=1),
        -returns.min(axis=1),
    )
    cvar, mean, spread, worst = (dict(zip(RULES, map(float, values))) for values in figures)
    by_name = {rule: dict(zip(names, own)) for rule, own in zip(RULES, weights.tolist())}
    return Comparison(len(earlier), tested, robust.value, cvar, mean, spread, worst, by_name)
