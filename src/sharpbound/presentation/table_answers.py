"""The answers from a table in plain words, for a terminal and for the top of a report."""

import math
import textwrap
from collections.abc import Sequence

from sharpbound.applications.bounds import Bounds
from sharpbound.applications.newsvendor.backtest import RULES, Backtest
from sharpbound.applications.newsvendor.plan import Plan
from sharpbound.applications.options.hedges import Hedge
from sharpbound.applications.options.prices import PriceBounds
from sharpbound.applications.portfolio import Portfolio
from sharpbound.data.table import counted
from sharpbound.errors import printable, shorten
from sharpbound.model.result import Result
from sharpbound.presentation.report import Section
from sharpbound.presentation.text import number, table

_ROWS = 200
_PARAGRAPH = textwrap.TextWrapper(120, "  ", "    ", break_on_hyphens=False, break_long_words=False)


def terminal_text(sections: Sequence[Section]) -> str:
    lines = []
    for section in sections:
        lines.append(printable(section.heading))
        for text in section.paragraphs:
            lines += _PARAGRAPH.wrap(printable(text))
        lines += [*([""] if section.paragraphs else []), *table(section.table), ""] if section.table else [""]
    return "\n".join(lines[:-1])


def _figure(value: float, beside: float = 0) -> str:
    """Six digits, and 0 for what is only rounding error beside another figure."""
    value = 0 if math.isfinite(beside) and abs(value) < 1e-9 * abs(beside) else value
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else number(value + 0.0, 6)


def orders(plan: Plan) -> list[Section]:
    facts = "mean and variance" if plan.moments == 2 else "mean, variance and fourth moment"
    limit = "" if plan.budget is None else f" of a budget of {_figure(plan.budget)}"
    words = (
        f"These orders cost {_figure(plan.spending)}{limit}. Their expected profit is at least "
        f"{_figure(plan.worst_case_profit)} a period, for every demand that fits each product's {facts}."
    )
    rows = [["product", "order", "worst-case profit", "mean demand", "std. dev.", "status"]]
    for p in plan.products[:_ROWS]:
        figures = p.order, p.worst_case_profit, p.mean, p.standard_deviation
        rows.append([shorten(p.name, 40), *map(_figure, figures), p.status])
    notes = [plan.sampling_error, *plan.notes]
    notes += [f"{shorten(p.name, 40)}: {p.status}: {p.message}" for p in plan.products if p.message][:10]
    if len(plan.products) > _ROWS:
        notes.append(f"The first {_ROWS} of {len(plan.products):,} products are shown; --out and --json have them all.")
    tested = [] if plan.backtest is None else [_backtest(plan, plan.backtest)]
    return [Section("Robust orders", [words], rows), *tested, Section("Notes", notes)]


def rule_name(rule: str) -> str:
    return rule.replace("_", " ")


def _backtest(plan: Plan, test: Backtest) -> Section:
    tested = [(product.name, product.backtest) for product in plan.products if product.backtest]
    words = [
        f"Realised profit a period on the last {counted(test.tested_periods, 'period')}, "
        f"with orders fitted on the {test.fitted_periods:,} before them."
    ]
    for rule, error in test.standard_error.items():
        lead = test.profit["robust"] - test.profit[rule]
        wins, losses = (
            sum(
                side * (own["robust"]["profit"] - own[rule]["profit"]) > 1e-9 * abs(own[rule]["profit"])
                for _, own in tested
            )
            for side in (1, -1)
        )
        words.append(
            f"The robust orders earn {number(abs(lead), 3)} {'more' if lead >= 0 else 'less'} than the "
            f"{rule_name(rule)} rule (standard error {number(error, 2)}): more on {counted(wins, 'product')}, "
            f"less on {losses:,}."
        )
    rows = [[shorten(name, 40), *(_figure(own[rule]["profit"]) for rule in RULES)] for name, own in tested[:_ROWS]]
    total = ["all products", *(_figure(test.profit[rule]) for rule in RULES)]
    return Section("Backtest", words, [["product", *map(rule_name, RULES)], *rows, total])


def _ends(least: Result, greatest: Result) -> tuple[str, str, list[str]]:
    """Both values as text, and why either is not optimal."""
    messages = {
        r.message: f"The {end} value is {r.status}. {r.message}"
        for end, r in (("greatest", greatest), ("least", least))
        if r.message
    }
    return _figure(least.value, greatest.value), _figure(greatest.value, least.value), list(messages.values())


def bounds(found: Bounds) -> list[Section]:
    low, high, messages = _ends(found.least, found.greatest)
    facts = "mean" if found.moments == 1 else f"first {found.moments} moments"
    words = (
        f"Over every distribution of x that fits the {facts} of {shorten(found.column, 40)!r} "
        f"({counted(found.observations, 'observation')}), {shorten(found.of)} lies between {low} and {high}."
    )
    known = not (math.isnan(found.least.value) or math.isnan(found.greatest.value))
    rows = [
        ["", "value", "status"],
        ["least", low, found.least.status],
        ["in the sample", _figure(found.sample), ""],
        ["greatest", high, found.greatest.status],
    ]
    notes = Section("Notes", [found.sampling_error, *found.notes])
    return [Section("Bounds from moments", [words] * known + messages, rows), notes]


def prices(found: PriceBounds) -> list[Section]:
    notes = Section("Notes", found.notes)
    if found.arbitrage is not None:
        trade = _trades("The arbitrage", "This portfolio never pays less than 0.", found.arbitrage, found.discount)
        return [Section("Price bounds", [f"infeasible: {found.least.message}"]), trade, notes]
    low, high, messages = _ends(found.least, found.greatest)
    words = f"A price for {shorten(found.payoff)} below {low} or above {high} is an arbitrage against the quotes."
    rows = [["", "price", "status"], ["least", low, found.least.status], ["greatest", high, found.greatest.status]]
    known = not (math.isnan(found.least.value) or math.isnan(found.greatest.value))
    sections = [Section("Price bounds", [words] * known + messages, rows)]
    meanings = {
        "least": "This portfolio never pays more than the claim. If the claim costs less, buy it and sell this.",
        "greatest": "This portfolio never pays less than the claim. If the claim costs more, sell it and buy this.",
    }
    for end, hedge in found.hedges.items():
        sections += [_trades(f"Hedge for the {end} price", meanings[end], hedge, found.discount)] if hedge else []
    return [*sections, notes]


def _trades(heading: str, meaning: str, hedge: Hedge, discount: float) -> Section:
    rows = [["holding", "strike", "quantity", "price", "value today"]]
    for p in hedge.positions:
        rows.append([p["type"], *map(_figure, (p["strike"], p["quantity"], p["price"], p["quantity"] * p["price"]))])
    cash = [_figure(hedge.cash, hedge.cost), _figure(discount), _figure(discount * hedge.cash, hedge.cost)]
    return Section(
        heading, [meaning], [*rows, ["cash at expiry", "", *cash], ["total", "", "", "", _figure(hedge.cost)]]
    )


def weights(found: Portfolio) -> list[Section]:
    result, notes = found.result, Section("Notes", [found.sampling_error, *found.notes])
    state = f"Status: {result.status}. {result.message}".strip()
    if not result.decisions:
        return [Section("Robust portfolio", [state]), notes]
    words = (
        f"With these weights, the mean loss in the worst {100 * (1 - found.level):.6g}% of periods (the CVaR) is at "
        f"most {100 * found.worst_case_cvar:.4f}%, for every distribution that fits the mean and covariance of the "
        f"{found.observations:,} returns. In the sample it was {100 * found.sample_cvar:.4f}%, and the mean return "
        f"was {100 * found.mean_return:.4f}% a period."
    )
    rows = [[shorten(name, 40), f"{weight:.4f}"] for name, weight in found.weights.items()]
    return [Section("Robust portfolio", [words, state], [["asset", "weight"], *rows]), notes]
