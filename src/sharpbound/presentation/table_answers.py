"""The answers from a table in plain words, for a terminal and for the top of a report."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from sharpbound.applications.bounds import Bounds
from sharpbound.applications.newsvendor.backtest import RULES, Backtest, lead_over
from sharpbound.applications.newsvendor.plan import FEW_SALES, Plan, Product
from sharpbound.applications.options.hedges import Hedge
from sharpbound.applications.options.prices import PriceBounds
from sharpbound.applications.portfolio.comparison import Comparison
from sharpbound.applications.portfolio.weights import Portfolio
from sharpbound.data.table import counted
from sharpbound.errors import printable, shorten
from sharpbound.model.result import Result
from sharpbound.presentation.report import Section
from sharpbound.presentation.text import number, table

_ROWS = 200
_ROUNDING = 1e-6  # of the last digit shown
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


def _notes(found: Any, *first: str) -> list[str]:
    """The notes that were not already shown with the reading."""
    shown = set(found.reading)
    return [*first, *(note for note in found.notes if note not in shown)]


def _percent(share: float) -> str:
    """Rounded up, as it is an upper limit."""
    return "-" if math.isnan(share) else f"{math.ceil(1000 * share - _ROUNDING) / 10:.1f}%"


def title_of(product: Product, width: int = 40) -> str:
    """The name, with the group and the period that tell a product's orders apart."""
    return _title(product.name, product.group, product.period, width=width)


def _title(name: str, *more: str | None, width: int = 40) -> str:
    return ", ".join(shorten(part, width) for part in (name, *more) if part is not None)


def _promise(plan: Plan) -> list[str]:
    if not plan._solved:
        return ["No order was found."]
    facts = "mean and variance" if plan.moments == 2 else "mean, variance and fourth moment"
    facts = "band" if plan.confidence_method == "band" else facts
    facts = (
        f"forecast and the {facts} of its past errors"
        if plan.products[next(iter(plan._solved.values()))].period
        else facts
    )
    turns = " on average" * bool(plan._terms.pool.any())
    limit = "" if plan.budget is None else f" of a budget of {_figure(plan.budget)}"
    words = (
        f"These orders cost {_figure(plan.spending)}{limit}{turns}. Their expected profit is at least "
        f"{_figure(plan.worst_case_profit)} a {plan.period}, for every demand that fits each product's {facts}."
    )
    if plan.service_level is not None:
        words += f" Each meets demand in full with a chance of at least {100 * plan.service_level:g}%."
    if plan.fill_rate is not None:
        words += f" Each meets at least {100 * plan.fill_rate:g}% of the expected demand."
    return [
        words,
        "Stock-out is the greatest chance of running out, and waste the most units that are left on average.",
    ]


def orders(plan: Plan) -> list[Section]:
    shown = plan.products[:_ROWS]
    keys = [key for key in ("group", "period") if any(getattr(p, key) is not None for p in shown)]
    packed = any(p.pack not in (None, 1) for p in shown)
    header = ["product", *keys, "order", *["packs"] * packed, "worst-case profit", "stock-out", "waste"]
    rows = [[*header, "mean demand", "std. dev.", "periods", "status"]]
    for p in shown:
        ordered = [_figure(p.order), *["-" if p.packs is None else str(p.packs)] * packed]
        worst = _figure(p.worst_case_profit), _percent(p.worst_case_stockout), _figure(p.worst_case_waste)
        past = _figure(p.mean), _figure(p.standard_deviation), f"{p.observations:,}"
        status = p.status + ", few sales" * (p.few_sales and p.observations > 0)
        rows.append(
            [
                shorten(p.name, 40),
                *(shorten(getattr(p, key) or "", 30) for key in keys),
                *ordered,
                *worst,
                *past,
                status,
            ]
        )
    notes = _notes(plan, plan.sampling_error)
    if few := sum(p.few_sales and p.observations > 0 for p in plan.products):
        notes.append(f"Few sales ({few:,} of {len(plan.products):,}): sold in fewer than {FEW_SALES} periods.")
    notes += [f"{title_of(p)}: {p.status}: {p.message}" for p in plan.products if p.message][:10]
    if len(plan.products) > _ROWS:
        notes.append(f"The first {_ROWS} of {len(plan.products):,} orders are shown; --out and --json have them all.")
    tested = [] if plan.backtest is None else [_backtest(plan, plan.backtest)]
    return [Section("Robust orders", _promise(plan), rows), *tested, Section("Notes", notes)]


def rule_name(rule: str) -> str:
    return rule.replace("_", " ")


def tested_orders(products: Sequence[Product]) -> dict[str, dict]:
    """The backtest of each product and group. The periods to come share theirs."""
    return {_title(p.name, p.group, width=200): p.backtest for p in products if p.backtest}


def _backtest(plan: Plan, test: Backtest) -> Section:
    tested, grouped = tested_orders(plan.products), any(p.group is not None for p in plan.products)
    words = [
        f"Realised profit a {plan.period} on the last {counted(test.tested_periods, plan.period)}, with orders "
        f"fitted on the {test.fitted_periods:,} before them. Every rule had the same groups, forecasts and limits."
    ]
    for rule, error in test.standard_error.items():
        lead, lost = test.profit["robust"] - test.profit[rule], test.losses[rule]
        wins = sum(lead_over(own, rule) > 0 for own in tested.values())
        worst = "; ".join(f"{_title(own['name'], own['group'])} ({number(own['loss'], 3)})" for own in lost[:3])
        words.append(
            f"The robust orders earn {number(abs(lead), 3)} {'more' if lead >= 0 else 'less'} than the "
            f"{rule_name(rule)} rule (standard error {number(error, 2)}): more on "
            f"{counted(wins, 'order' if grouped else 'product')}, less on {len(lost):,}."
            + f" They lose most on {worst}."
            * bool(lost)
        )
    rows = [[shorten(name, 60), *(_figure(own[rule]["profit"]) for rule in RULES)] for name, own in tested.items()][
        :_ROWS
    ]
    rows.append(["all products", *(_figure(test.profit[rule]) for rule in RULES)])
    for title, shares in (("demand met in full", test.service_level), ("share of demand met", test.fill_rate)):
        rows.append([title, *("-" if math.isnan(shares[rule]) else f"{shares[rule]:.1%}" for rule in RULES)])
    return Section("Backtest", words, [["product", *map(rule_name, RULES)], *rows])


def _ends(least: Result, greatest: Result) -> tuple[str, str, list[str]]:
    """Both values as text, and why either is not optimal."""
    messages = {
        r.message: f"The {end} value is {r.status}. {r.message}"
        for end, r in (("greatest", greatest), ("least", least))
        if r.message
    }
    return _figure(least.value, greatest.value), _figure(greatest.value, least.value), list(messages.values())


def bounds(found: Bounds) -> list[Section]:
    band = found.confidence_method == "band"
    facts = "band" if band else "mean" if found.moments == 1 else f"first {found.moments} moments"
    words = (
        f"Over every distribution of x that fits the {facts} of {shorten(found.column, 40)!r} "
        f"({counted(found.observations, 'observation')})"
    )
    heading, notes = (
        f"Bounds from {'a band' if band else 'moments'}",
        Section("Notes", _notes(found, found.sampling_error)),
    )
    if len(found.quantities) > 1:
        rows, remarks = [["quantity", "least", "in the sample", "greatest", "status"]], []
        for each in found.quantities:
            low, high, messages = _ends(each.least, each.greatest)
            status = ", ".join(dict.fromkeys([each.least.status, each.greatest.status]))
            rows.append([shorten(each.of, 60), low, _figure(each.sample), high, status])
            remarks += [f"{shorten(each.of, 60)}: {message}" for message in messages]
        return [Section(heading, [f"{words}:"], rows), Section("Notes", [*notes.paragraphs, *remarks])]
    low, high, messages = _ends(found.least, found.greatest)
    known = not (math.isnan(found.least.value) or math.isnan(found.greatest.value))
    rows = [
        ["", "value", "status"],
        ["least", low, found.least.status],
        ["in the sample", _figure(found.sample), ""],
        ["greatest", high, found.greatest.status],
    ]
    return [
        Section(heading, [f"{words}, {shorten(found.of)} lies between {low} and {high}."] * known + messages, rows),
        notes,
    ]


def prices(found: PriceBounds) -> list[Section]:
    notes = Section("Notes", _notes(found))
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
    result, notes = found.result, Section("Notes", _notes(found, found.sampling_error))
    state = f"Status: {result.status}. {result.message}".strip()
    if not result.decisions:
        return [Section("Robust portfolio", [state]), notes]
    near = (
        "fits the mean and covariance" if found.radius is None else f"is within a Wasserstein distance {found.radius:g}"
    )
    words = (
        f"With these weights, the mean loss in the worst {100 * (1 - found.level):.6g}% of periods (the CVaR) is at "
        f"most {100 * found.worst_case_cvar:.4f}%, for every distribution that {near} of the "
        f"{found.observations:,} returns. In the sample it was {100 * found.sample_cvar:.4f}%, and the mean return "
        f"was {100 * found.mean_return:.4f}% a period."
    )
    rows = [[shorten(name, 40), f"{weight:.4f}"] for name, weight in found.weights.items()]
    tested = [] if found.backtest is None else [_comparison(found.backtest)]
    return [Section("Robust portfolio", [words, state], [["asset", "weight"], *rows]), *tested, notes]


def _comparison(test: Comparison) -> Section:
    figures = {"CVaR": test.cvar, "worst loss": test.worst_loss, "standard deviation": test.standard_deviation}
    figures["mean return"] = test.mean_return
    shown = {name: {rule: f"{100 * value:.4f}%" for rule, value in own.items()} for name, own in figures.items()}
    words = [
        f"On the last {counted(test.tested_periods, 'period')}, with weights fitted on the {test.fitted_periods:,} "
        "before them and restored after every period. "
        f"The robust weights promised a CVaR of at most {100 * test.worst_case_cvar:.4f}%."
    ]
    for rule in list(test.cvar)[1:]:
        lost = [
            name
            for name, own in figures.items()
            if (own["robust"] > own[rule]) != (name == "mean return") and shown[name]["robust"] != shown[name][rule]
        ]
        words.append(f"They lose to {rule_name(rule)} on {', '.join(lost) or 'none of these figures'}.")
    rows = [[name, *own.values()] for name, own in shown.items()]
    return Section("Backtest", words, [["", *map(rule_name, test.cvar)], *rows])
