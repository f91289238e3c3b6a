"""What a report adds to an answer from a table: plots, worst distributions and inputs."""

from dataclasses import replace
from typing import Any

import numpy as np

from sharpbound.applications.bounds import Bounds
from sharpbound.applications.newsvendor.backtest import RULES
from sharpbound.applications.newsvendor.plan import Plan, Product
from sharpbound.applications.options.prices import PriceBounds
from sharpbound.applications.portfolio.weights import Portfolio
from sharpbound.errors import shorten
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.result import Result
from sharpbound.presentation.axes import BLUE, DARK, GREY, ORANGE, label, legend_below, new_axes
from sharpbound.presentation.report import Section, model_section
from sharpbound.presentation.table_answers import rule_name, tested_orders, title_of
from sharpbound.presentation.text import number

_BARS, _DETAILED, _ROWS = 25, 6, 200


def _bars(names: list[str], series: dict[str, list[float]], title: str) -> Any:
    """One group of horizontal bars for each name."""
    ax, height = new_axes(), 0.8 / len(series)
    ax.figure.set_figheight(1.6 + 0.18 * len(names) * (len(series) + 0.5))
    for k, ((name, values), colour) in enumerate(zip(series.items(), (BLUE, ORANGE, GREY))):
        ax.barh(np.arange(len(names)) - 0.4 + (k + 0.5) * height, values, height, color=colour, label=name)
    ax.set_yticks(range(len(names)), [label(name, 28) for name in names])
    ax.invert_yaxis()
    ax.set_title(title, loc="left", fontsize="medium")
    legend_below(ax)
    return ax.figure


def _atoms(heading: str, result: Result, figure: Any = None, words: str = "") -> list[Section]:
    """A worst distribution of one variable."""
    if (law := result.distribution) is None:
        return []
    [(name, points)] = law.points.items()
    heaviest = np.sort(np.argsort(-law.weights)[:12])
    rows = [[number(points[k]), number(law.weights[k])] for k in heaviest]
    more = f"The table has the likeliest 12 of its {len(points)} outcomes." * (len(points) > 12)
    figures = [figure or result.plot(new_axes()).figure]
    return [Section(heading, list(filter(None, (words, more))), [[name, "probability"], *rows], figures)]


def orders(plan: Plan) -> list[Section]:
    inputs = [
        ["product", "observations", "empty cells", "cost", "price", "salvage"],
        *map(_inputs, plan.products[:_ROWS]),
    ]
    if not plan._solved:
        return [Section("Inputs", table=inputs)]
    solved = [(position, plan.products[k]) for position, k in plan._solved.items()]
    ranked = sorted((pair for pair in solved if pair[1].order >= 0), key=lambda pair: -pair[1].worst_case_profit)
    shown = [product for _, product in ranked[:_BARS]]
    amounts = {"order": [p.order for p in shown], "mean demand": [p.mean for p in shown]}
    figures = [_bars(list(map(title_of, shown)), amounts, "Units a period")]
    if tested := tested_orders(shown):
        profits = {rule_name(rule): [own[rule]["profit"] for own in tested.values()] for rule in RULES}
        figures.append(_bars(list(tested), profits, "Realised profit a period in the backtest"))
    words = [f"The {_BARS} orders with the most profit."] * (len(ranked) > _BARS)
    sections = [Section("Plots", words, figures=figures)]
    varied = [pair for pair in ranked if pair[1].standard_deviation > 0 and plan.confidence_method != "band"]
    for position, product in varied[:_DETAILED]:
        worst = plan._problem(position, fixed=True).solve()
        words = [f"Against this demand, the order of {number(product.order, 6)} earns its worst-case profit."]
        sections += _atoms(f"Worst demand for {title_of(product, 60)}", worst, words=words[0])
    model = replace(model_section(plan.problem._model), heading="Model")
    return [*sections, Section("Inputs", table=inputs), model]


def _inputs(p: Product) -> list[str]:
    return [
        title_of(p),
        f"{p.observations:,}",
        f"{p.empty_cells:,}",
        *map(number, (p.cost, p.price, p.salvage)),
    ]


def bounds(found: Bounds) -> list[Section]:
    ax = new_axes()
    ax.hist(
        found._sample.points["x"], bins=40, weights=found.observations * found._sample.weights, color=BLUE, log=True
    )
    ax.set(xlabel=label(found.column), ylabel="observations")
    return [
        *(
            section
            for each in found.quantities[:_DETAILED]
            for end, result in (("greatest", each.greatest), ("least", each.least))
            for section in _atoms(f"The distribution with the {end} {shorten(each.of, 60)}", result)
        ),
        Section("The sample", figures=[ax.figure]),
        model_section(found.problem._model),
    ]


def prices(found: PriceBounds) -> list[Section]:
    sections = [Section("Payoffs at expiry", figures=[_hedge_plot(found)])]
    for end, result in (("greatest", found.greatest), ("least", found.least)):
        if result.distribution is not None:
            points, ax = result.distribution.points["s"], new_axes()
            likely = result.distribution.weights > 1e-4
            ax.vlines(points[likely], 0, result.distribution.weights[likely], color=ORANGE)
            ax.set(xlabel="price s at expiry", ylabel="probability", ylim=(0, None))
            ax.figure.set_figheight(2.8)
            words = "It values every quoted option between its bid and its ask."
            sections += _atoms(f"The distribution with the {end} price", result, ax.figure, words)
    return [*sections, model_section(found.problem._model)]


def _hedge_plot(found: PriceBounds) -> Any:
    """The claim between its hedges, over the strikes that they use."""
    named = {f"hedge for the {end} price": hedge for end, hedge in found.hedges.items()} | {
        "arbitrage": found.arbitrage
    }
    hedges = {name: hedge for name, hedge in named.items() if hedge is not None}
    strikes = np.array([position["strike"] for hedge in hedges.values() for position in hedge.positions])
    strikes = strikes if len(strikes) else np.concatenate([quotes.strike for quotes in found._quotes])
    margin = 0.4 * np.ptp(strikes) or 0.1 * strikes[0] or 1
    s = np.union1d(np.linspace(max(strikes.min() - margin, 0), strikes.max() + margin, 801), strikes)
    s = s[s <= found.problem._model.range_of(found.problem._model.randoms[0])[1]]
    ax = new_axes()
    if found.arbitrage is None:
        claim = np.broadcast_to(Evaluator({}, {"s": s})(found._payoff).astype(float), s.shape)
        ax.plot(s, claim, color=DARK, linewidth=2.2, label=label(found.payoff, 40))
    for (name, hedge), colour in zip(hedges.items(), (BLUE, ORANGE)):
        ax.plot(s, hedge.payoff(s), color=colour, linestyle="--", label=name)
    ax.set(xlabel="price s at expiry", ylabel="payoff")
    legend_below(ax)
    return ax.figure


def weights(found: Portfolio) -> list[Section]:
    names, returns, law = list(found.weights), found._returns, found.result.distribution
    rows = [[shorten(name, 40), number(own.mean(), 4), number(own.std(), 4)] for name, own in zip(names, returns.T)]
    inputs = Section("Inputs", ["The returns a period."], [["asset", "mean", "std. dev."], *rows])
    sections = [inputs, replace(model_section(found.problem._model), heading="Model")]
    if not found.result.decisions:
        return sections
    share = np.array(list(found.weights.values()))
    largest = np.argsort(-share, kind="stable")[:_BARS]
    bars = _bars([names[k] for k in largest], {"weight": share[largest].tolist()}, "Weights")
    ax = new_axes()
    ax.hist(-100 * returns @ share, bins=60, color=GREY, label="past losses")
    ax.axvline(100 * found.sample_cvar, color=BLUE, label="CVaR in the sample")
    ax.axvline(100 * found.worst_case_cvar, color=ORANGE, label="worst-case CVaR")
    ax.set(xlabel="loss of the portfolio in one period, %", ylabel="periods")
    legend_below(ax)
    plots = Section("Plots", figures=[bars, ax.figure])
    if law is None or (outcomes := found.worst_returns) is None:
        return [plots, *sections]
    losses = -outcomes @ share
    atoms = [
        [number(value, 4) for value in (law.weights[k], losses[k], *outcomes[k, largest[:6]])]
        for k in np.argsort(-losses)[:20]
    ]
    header = ["probability", "portfolio's loss", *(shorten(names[k], 20) for k in largest[:6])]
    worst = Section("Worst distribution", ["The returns of the largest holdings in each outcome."], [header, *atoms])
    return [plots, worst, *sections]
