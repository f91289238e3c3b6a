"""The band that holds the distribution function of a quantity under every distribution that fits.

At each of some places t, two bounds give safe limits on P[quantity <= t]. A distribution function never falls,
so between two places it keeps above the lower limit on its left and below the upper limit on its right. The
band is drawn as those steps, and so holds everywhere, not only where it was computed.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sharpbound.errors import ModelError, located
from sharpbound.model.expression import DECISION, LAW, RANDOM, Expr, as_expression, describe, quoted, walk
from sharpbound.model.functions import E, P
from sharpbound.model.parser import Parser
from sharpbound.model.result import Result
from sharpbound.model.specification import Model, rewritten
from sharpbound.model.symbols import Symbol
from sharpbound.presentation.axes import BLUE, GREY, drawing_on, label
from sharpbound.scaling.preparation import prepare
from sharpbound.solving.driver import solve
from sharpbound.solving.thresholds import Question, Row
from sharpbound.task.options import Options

_TAIL = 0.03  # the picture ends where at most this much mass can lie beyond
_DOUBLINGS = 6
_GROWTH = 3  # new places in a batch, for each known one
_SENSES = ("minimize", "maximize")
_TOLERANCE = 1e-4  # of each probability: under a pixel


class Band(NamedTuple):
    """lower <= P[quantity <= place] <= upper, at rising places."""

    places: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def plot_band(model: Model, of: Any = None, ax: Any = None, **options: Any) -> Any:
    """`of` is an expression or its text; the options are those of `Problem.solve`."""
    model = model.with_parameters(options.pop("parameters", None))
    settings = Options(**{"tol": _TOLERANCE, **options})
    quantity = band_quantity(model, of)
    with drawing_on(ax) as ax:
        found, name = band(model, quantity, settings), label(repr(quantity), 45)
        places = np.repeat(found.places, 2)[1:-1]
        lower, upper = np.repeat(found.lower[:-1], 2), np.repeat(found.upper[1:], 2)
        colour = f"C{len(ax.collections)}" if ax.collections else BLUE
        ax.fill_between(places, lower, upper, color=colour, alpha=0.2, linewidth=0, gid="band")
        for side, heights in (("lower", lower), ("upper", upper)):
            ax.plot(places, heights, color=colour, linewidth=1.3, gid=side)
        ax.set(xlabel="t", ylabel=f"P[{name} ≤ t]", ylim=(-0.02, 1.02))
        ax.set_title("Every distribution function that fits lies in this band", loc="left", fontsize="medium")
        ax.grid(True, color=GREY, alpha=0.2)
    return ax


def band_quantity(model: Model, of: Any) -> Expr:
    """What the band is of. By default the only random variable, or else the objective's one payoff or loss."""
    if of is None:
        inner = [node.args[0] for node in walk([model.objective]) if node.op in ("E", "CVaR", "VaR")]
        for options in (model.randoms, inner):
            if len(options) == 1 and not options[0].shape:
                return as_expression(options[0])
        first = model.randoms[0]
        raise ModelError(f"say what the band is of, such as {quoted(first[0] if first.shape else first)}")
    with located("the band's quantity"):
        node = as_expression(Parser(dict(model.symbols)).read(of) if isinstance(of, str) else of)
        for symbol in walk([node]):
            if isinstance(symbol, Symbol) and symbol.name not in model.symbols:
                raise ModelError(f"{symbol.name} is not part of the model")
        if node.shape:
            raise ModelError(f"{quoted(node)} is {describe(node.shape)}, not a single number")
        if node.uses & LAW or not node.uses & RANDOM:
            raise ModelError(f"{quoted(node)} must be a function of one outcome, with no E[...] or P[...]")
        return node


def band(model: Model, quantity: Expr, options: Options, count: int | None = None) -> Band:
    """Limits at about `count` places, closest where they change fastest. Decisions take their best values."""
    chosen: Any = {decision.name: np.zeros(decision.shape) for decision in model.decisions}
    if quantity.uses & DECISION:
        chosen = _with_distribution(solve(model, options)).decisions
    plain = model.with_decisions(chosen)
    quantity = rewritten(quantity, lambda node: plain.symbols[node.name] if isinstance(node, Symbol) else None)
    tracer = _Tracer(plain, quantity, replace(options, method="auto"))
    tracer.span()
    count = count or (140 if sum(math.prod(variable.shape) for variable in model.randoms) == 1 else 50)
    while len(tracer.limits) < count and options.seconds_left() > 0:
        wanted = min(count - len(tracer.limits), _GROWTH * len(tracer.limits) if tracer.is_batched else 1)
        if not (places := [place for place in _splits(tracer.band(), wanted) if place not in tracer.limits]):
            break
        tracer.prefetch(places)
        for place in places:
            tracer.at(place)
    return tracer.band()


def _splits(known: Band, count: int) -> list[float]:
    """New places that leave the least area for the steps to add. An interval in n parts keeps 1/n of its own."""
    slack = np.diff(known.places) * (np.diff(known.lower) + np.diff(known.upper))
    if not slack.any():
        return []
    parts = np.ones(len(slack), dtype=int)
    for _ in range(count):
        parts[np.argmax(slack / (parts * (parts + 1)))] += 1
    intervals = zip(known.places.tolist(), known.places[1:].tolist(), parts.tolist())
    return [left + (right - left) * k / n for left, right, n in intervals for k in range(1, n)]


def _with_distribution(result: Result) -> Result:
    if result.distribution is None:
        raise ModelError(f"there is no band to draw: the model is {result.status}. {result.message}")
    return result


class _Tracer:
    def __init__(self, model: Model, quantity: Expr, options: Options) -> None:
        self.model, self.quantity, self.options = model, quantity, options
        self.limits: dict[float, tuple[float, float]] = {}
        self._questions = {sense: Question(model, sense, self._chance, options) for sense in _SENSES}
        self._fetched: dict[str, dict[float, Row]] = {}
        self.is_batched = False  # whether the last batch closed most of its places

    def _chance(self, place: Any) -> Expr:
        return P[self.quantity <= place]

    def prefetch(self, places: list[float]) -> None:
        """Ask a batch for places that may be wanted next. After one that is of little use, no other is tried."""
        if self.is_batched or not self._fetched:
            self._fetched = {sense: question.closed(places) for sense, question in self._questions.items()}
            self.is_batched = sum(map(len, self._fetched.values())) > len(places)

    def at(self, place: float) -> tuple[float, float]:
        lower, upper = (self._bound(sense, place) for sense in _SENSES)
        self.limits[place] = float(np.fmax(lower, 0)), float(np.fmin(upper, 1))
        return self.limits[place]

    def _bound(self, sense: str, place: float) -> float:
        """NaN if there is none, which leaves the limit that always holds."""
        if (row := self._fetched[sense].get(place)) is not None:
            return row.upper if sense == "maximize" else row.lower
        result = solve(self.model.with_objective(sense, self._chance(place)), self.options)
        return result.value if result.status in ("optimal", "bracketed") else math.nan

    def span(self) -> None:
        """Walk out from one distribution's median until the tails are thin, or cannot be made so."""
        unhurried = replace(self.options, time_limit=None)
        law = _with_distribution(solve(self.model.with_objective("minimize", E[0 * self.quantity]), unhurried))
        assert law.distribution is not None
        centre = law.distribution.expectation(Expr("VaR", (self.quantity, as_expression(0.5)), ()))
        step = prepare(self.model.with_objective("minimize", E[self.quantity]), pin=False).size / 2
        reaches = {side: [float(centre + side * step * 2**k) for k in range(_DOUBLINGS)] for side in (-1, 1)}
        self.prefetch([centre, *reaches[-1], *reaches[1]])
        self.at(centre)
        for direction, reach in reaches.items():
            for place in reach:
                lower, upper = self.at(place)
                if (upper if direction < 0 else 1 - lower) <= _TAIL:
                    break

    def band(self) -> Band:
        places = sorted(self.limits)
        lower, upper = np.array([self.limits[place] for place in places]).T
        return Band(np.array(places), np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1])
