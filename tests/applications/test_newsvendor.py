"""Orders from past demand."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import sharpbound as sb
from sharpbound.samples import newsvendor

DEMAND = np.random.default_rng(0).gamma([2, 6, 20], [10, 5, 4], (120, 3)).round()


def scarf_profit(order, values, cost, price, salvage=0):
    mean, second = values.mean(), np.mean(values**2)
    gap = order - mean
    sales = order * mean**2 / second if order < second / (2 * mean) else mean - (np.hypot(values.std(), gap) - gap) / 2
    return (price - salvage) * sales - (cost - salvage) * order


def scarf_order(values, cost, price, salvage=0):
    odds = np.sqrt((price - cost) / (cost - salvage))
    return values.mean() + values.std() / 2 * (odds - 1 / odds) if values.mean() * odds > values.std() else 0


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.integers(-6, 9), st.floats(1.01, 50), st.floats(-1, 0.9))
def test_two_moments_are_scarfs_rule(seed, exponent, price, salvage):
    rng = np.random.default_rng(seed)
    demand = 10.0**exponent * (rng.gamma([0.1, 1, 30, 1], size=(50, 4)) + [0, 0, 0, 1e5])
    for values, product in zip(demand.T, newsvendor(demand, 1, price, salvage).products):
        order = scarf_order(values, 1, price, salvage)
        assert product.status == "optimal"
        assert product.order == pytest.approx(order, abs=1e-5 * values.std())
        profit = scarf_profit(order, values, 1, price, salvage)
        assert product.worst_case_profit == pytest.approx(profit, abs=1e-6 * price * values.std())


def test_four_moments_against_a_grid():
    values = DEMAND[:, 2]
    [product], [scarf] = (newsvendor(values, 1, 20, moments=k).products for k in (4, 2))
    grid = np.linspace(0, 400, 8001)
    z, own = ((points - values.mean()) / values.std() for points in (grid, values))

    def worst(order):
        limits = [z**2, z**4], [1, np.mean(own**4)], [z**0, z], [1, 0]
        return optimize.linprog(20 * np.minimum(order, grid) - order, *limits).fun

    assert product.worst_case_profit == pytest.approx(worst(product.order), rel=1e-6)
    assert product.worst_case_profit > max(worst(product.order - 1), worst(product.order + 1), scarf.worst_case_profit)


def test_odd_products_do_not_stop_the_others():
    history = {"same": [0.1] * 3, "none": [0] * 3, "word": [1, "x", 2], "minus": [1, -2, 3], "gone": [None] * 3}
    history |= {"dear": [1, 2, 3], "free": [1, 2, 3], "fine": [4, None, 6]}
    cost = dict.fromkeys(history, 1) | {"dear": 5, "free": 0}
    found = {product.name: product for product in newsvendor(history, cost, 5, moments=4).products}
    assert [found[name].order for name in ("same", "none", "dear")] == [0.1, 0, 0]
    assert [found[name].worst_case_profit for name in ("same", "none", "dear")] == [0.4, 0, 0]
    assert [name for name, p in found.items() if p.status != "optimal"] == ["word", "minus", "gone", "free"]
    assert "row 1, column 'word'" in found["word"].message and "negative" in found["minus"].message
    assert (found["fine"].observations, found["fine"].empty_cells, found["fine"].mean) == (2, 1, 5)


def test_costs_from_a_second_table():
    costs = {"Item": ["B ", "a"], "Cost": [2, 1], "Price": [9, None]}
    a, b, c = newsvendor(dict(zip("abc", DEMAND.T)), price=4, costs=costs).products
    assert (a.order, b.order) == pytest.approx((scarf_order(DEMAND[:, 0], 1, 4), scarf_order(DEMAND[:, 1], 2, 9)))
    assert (c.status, c.message) == ("failed", "no cost is given")


@pytest.mark.parametrize("budget", [0, 30, 190, 1e6])
def test_budget_against_a_direct_search(budget):
    cost, price = np.array([1, 2, 1.5]), np.array([6, 7, 4])
    best = optimize.minimize(
        lambda orders: -sum(scarf_profit(*each) for each in zip(orders, DEMAND.T, cost, price)),
        np.zeros(3),
        bounds=[(0, None)] * 3,
        constraints={"type": "ineq", "fun": lambda orders: budget - cost @ orders},
        tol=1e-12,
    )
    plan = newsvendor(DEMAND, cost, price, budget=budget)
    assert plan.spending <= budget and {product.status for product in plan.products} == {"optimal"}
    assert plan.worst_case_profit == pytest.approx(-best.fun, rel=1e-6, abs=1e-9)
    assert [product.order for product in plan.products] == pytest.approx(best.x, abs=1e-2)


@pytest.mark.parametrize("options", [{}, {"moments": 4, "confidence": 0.9}, {"budget": 100, "salvage": 0.3}])
def test_the_saved_model_has_the_same_value(options):
    plan = newsvendor(np.column_stack([DEMAND, np.full(120, 7), np.zeros(120)]), 1, 12, **options)
    assert sb.loads(plan.problem.to_toml()).solve().value == pytest.approx(plan.worst_case_profit, rel=2e-6)


def test_confidence_lowers_the_promise_whatever_the_other_products():
    plain, wide = (newsvendor(DEMAND, 1, 4, confidence=level) for level in (None, 0.95))
    assert wide.worst_case_profit < plain.worst_case_profit
    assert "95% confidence" in wide.sampling_error and "not allowed" in plain.sampling_error
    assert newsvendor(DEMAND[:, 1], 1, 4, confidence=0.95).products[0].order == pytest.approx(wide.products[1].order)


def test_backtest_fits_on_the_earlier_rows_only():
    plan = newsvendor(DEMAND, 1, 5, 0.2, backtest=0.25)
    daily = 0
    for values, product in zip(DEMAND.T, plan.products):
        earlier, later, level = values[:90], values[90:], 4 / 4.8
        orders = scarf_order(earlier, 1, 5, 0.2), np.quantile(earlier, level, method="inverted_cdf")
        orders = np.array([*orders, stats.norm.ppf(level, earlier.mean(), earlier.std())])[:, None]
        profits = 5 * np.minimum(orders, later) + 0.2 * np.maximum(orders - later, 0) - orders
        assert [own["profit"] for own in product.backtest.values()] == pytest.approx(profits.mean(axis=1))
        daily += profits
    assert list(plan.backtest.profit.values()) == pytest.approx(daily.mean(axis=1))
    assert plan.backtest.standard_error["normal"] == pytest.approx(stats.sem(daily[0] - daily[2]), rel=1e-4)


def test_every_rule_of_a_backtest_meets_the_budget():
    products = newsvendor(DEMAND, [1, 2, 3], 8, budget=200, backtest=0.3).products
    for rule in ("robust", "sample_quantile", "normal"):
        assert sum(product.cost * product.backtest[rule]["order"] for product in products) == pytest.approx(200)


def test_an_executor_changes_nothing():
    demand, calls = np.random.default_rng(1).poisson(np.arange(60), (30, 60)), []
    with ThreadPoolExecutor(2) as pool:
        plan = newsvendor(demand, 1, 9, moments=4, executor=pool, progress=lambda *call: calls.append(call))
    assert plan.to_dict() == newsvendor(demand, 1, 9, moments=4).to_dict()
    assert sum(count for count, _ in calls) == calls[0][1] == 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": None}, "--cost"),
        ({"cost": float("nan")}, "finite"),
        ({"cost": [1, 2]}, "one entry a product"),
        ({"salvage": 1}, "below the cost"),
        ({"moments": 3}, "2 or 4"),
        ({"budget": -1}, "budget"),
        ({"backtest": 1}, "between 0 and 1"),
        ({"backtest": 0.001}, "too few"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sb.ModelError, match=message):
        newsvendor(DEMAND, **{"cost": 1, "price": 4} | options)
