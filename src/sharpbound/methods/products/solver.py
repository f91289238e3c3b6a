"""From the model to its result: take it apart, price the budgets, and check the whole."""

import contextlib
import math

import numpy as np

from sharpbound import clock, progress, tolerances
from sharpbound.errors import ModelError
from sharpbound.methods.products.budgets import OutOfReach
from sharpbound.methods.products.checks import Checks
from sharpbound.methods.products.laws import SeparateLaws, by_name
from sharpbound.methods.products.patterns import Unfit
from sharpbound.methods.products.pricing import Mixture, Search
from sharpbound.methods.products.structure import Structure, recognise
from sharpbound.methods.products.trials import Market
from sharpbound.methods.protocol import Engine
from sharpbound.model.distribution import Distribution
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.task.options import Options

_NAME = "products"
_SAMPLE, _LEAST_STRIDE = 400, 4  # products from which the prices are first guessed, if they are that few of all
_SAMPLE_GAP = 1e-3
_AIM = 0.5  # of the tolerance
_JUMP = 0.05  # a shadow price that changes by this share between the trials of a mixture is not known,
_DOUBT = 1e-4  # unless one trial has so much of the weight that the mixture is within this share of it


def solve(model: Model, options: Options, engine: Engine) -> Result | None:
    """None leaves the model to the other methods, which also give every error and most verdicts."""
    search = None
    with np.errstate(all="ignore"):
        try:
            with clock.limit(options.seconds_left()), contextlib.suppress(clock.TimeUp):
                structure = recognise(model)
                search = _Rounds(structure, options, engine)
                search.search()
        except (Unfit, ModelError):
            return None
        except OutOfReach:
            message = "No decision meets its ranges and `subject_to`."
            return Result("infeasible", method=_NAME, message=message, _model=model)
        if search is None or search.mixture is None:
            return engine.judged(model, -math.inf, math.inf, 0.0, _NAME, "", options) if options.is_late else None
        result = _checked(model, structure, search, options, engine)
    return result if result and (result.status == "optimal" or options.is_late or not structure.is_small) else None


class _Rounds(Search):
    """The search over all products, started from a sample's, which says how far it has come."""

    def __init__(self, structure: Structure, options: Options, engine: Engine) -> None:
        self.market = Market(structure, options, engine, self._tell)
        super().__init__(self.market.at, structure.budgets.is_equality, _AIM * options.tol)

    def report(self, stage: str) -> None:
        progress.report(stage, *sorted((self.market.sign * self.safe, self.market.sign * self.bound)))

    def _tell(self, done: int) -> None:
        turn = f"Pricing the budget, round {len(self.trials) + 1}" if len(self.floor) else "Solving"
        self.report(f"{turn}: {done:,} of {self.market.structure.products:,} products")

    def search(self) -> None:
        whole = self.market
        if len(self.floor) and (stride := whole.structure.products // _SAMPLE) >= _LEAST_STRIDE:
            self.report("Pricing the budget on a sample")
            sample = Market(whole.structure, whole.options, whole.engine, lambda done: None, stride)
            rough = Search(sample.at, self.is_equality, _SAMPLE_GAP)
            rough.run()
            if rough.mixture:
                return self.run(rough.mixture.mean("prices"), rough.slope / sample.share)
        return self.run()


def _checked(model: Model, structure: Structure, search: _Rounds, options: Options, engine: Engine) -> Result | None:
    assert search.mixture is not None
    search.report("Checking both ends")
    mixture, best, safe = search.mixture, search.best, search.safe
    met = np.array([trial.decisions for trial in mixture.trials])
    chosen = np.clip(mixture.mean("decisions"), met.min(axis=0), met.max(axis=0)) + 0.0
    named = by_name({decision.name: decision.shape for decision in model.decisions}, chosen[None])
    decisions = {name: values[0] if values.ndim > 1 else float(values[0]) for name, values in named.items()}
    best = search.market.with_worst_laws(best, chosen)
    laws = SeparateLaws({variable.name: variable.shape for variable in model.randoms}, best.laws)
    prices, unpriced = mixture.mean("shadow_prices"), np.zeros(structure.products, dtype=bool)
    for group in structure.groups:
        unpriced[group.products] = np.isnan(prices[group.conditions]).any(axis=0)
    checks, allowance = Checks(model, decisions, laws), tolerances.BEATEN * max(abs(safe), best.size)
    reached = checks.reached()
    if not safe - allowance <= reached <= (math.inf if best.odd else best.bound + allowance):
        return None
    if checks.refutation(safe, _by_link(model, prices), unpriced, best.size):
        return None
    fields = {
        "decisions": decisions,
        "distribution": Distribution(laws, laws.weights, checks.fixed, model.readings),
        "attained": best.attained,
        "shadow_prices": _shadow_prices(model, mixture),
    }
    return engine.judged(model, safe, max(best.bound, reached), best.size, _NAME, "", options, **fields)


def _by_link(model: Model, values: np.ndarray) -> list[np.ndarray]:
    shapes = [(len(condition.data), *condition.shape) for condition in model.given]
    parts = np.split(values, np.cumsum([math.prod(shape) for shape in shapes], dtype=int))
    return [part.reshape(shape) for part, shape in zip(parts, shapes)]


def _shadow_prices(model: Model, mixture: Mixture) -> list[np.ndarray | float]:
    """NaN for a product whose decision jumps at about the budgets' prices. A chain is priced at its outer ends."""
    met = np.array([trial.shadow_prices for trial in mixture.trials])
    mean, size = mixture.mean("shadow_prices"), np.abs(met).max(axis=0)
    jumps = (np.ptp(met, axis=0) > _JUMP * size) & (mixture.shares @ np.abs(met - mean) > _DOUBT * size)
    links = _by_link(model, np.where(jumps, np.nan, mean))
    prices = [(part[0] if len(part) == 1 else part[1:].sum(axis=0) - part[0]) + 0.0 for part in links]
    return [price if price.ndim else float(price) for price in prices]
