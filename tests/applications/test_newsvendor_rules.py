"""Packs, levels of service, groups, forecasts and bands, against closed forms and exhaustive search."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import sharpbound as sb
from sharpbound.samples import newsvendor

DAYS = pd.date_range("2024-01-01", periods=140, name="date")
BUSY = np.where(DAYS.day_of_week >= 5, 2, 1)[:, None]
DEMAND = pd.DataFrame(np.random.default_rng(0).poisson(BUSY * [4, 11, 30]), DAYS, list("abc"))
COST, PRICE = np.array([1.3, 2, 0.7]), np.array([6, 5, 2])


def least_sales(order, mean, spread):
    second, gap = mean**2 + spread**2, order - mean
    return np.where(order < second / (2 * mean), order * mean**2 / second, mean - (np.hypot(spread, gap) - gap) / 2)


def greatest_stockout(order, mean, spread):
    """Markov's bound or Cantelli's."""
    above = np.maximum(order, mean)
    return np.minimum(mean / above, spread**2 / (spread**2 + (above - mean) ** 2))


def searched(means, spreads, pack, service_level=None, fill_rate=None, budget=None):
    """The greatest profit of all whole orders, or -inf."""
    options = []
    for mean, spread, cost, price in zip(means, spreads, COST, PRICE):
        order = pack * np.arange(400 // pack)
        sales = least_sales(order, mean, spread)
        fits = (greatest_stockout(order, mean, spread) <= 1 - (service_level or 0)) & (sales >= (fill_rate or 0) * mean)
        options.append(np.column_stack([cost * order, price * sales - cost * order])[fits][: 70 // pack + 3])
    spent, profit = np.array(list(itertools.product(*options))).sum(axis=1).T
    return profit[spent <= (np.inf if budget is None else budget + 1e-9)].max(initial=-np.inf)


@given(
    st.sampled_from([2, 3, 6, 12]),
    st.sampled_from([None, 0.3, 0.85]),
    st.sampled_from([None, 0.6, 0.96]),
    st.none() | st.integers(0, 140),
)
def test_whole_orders_are_the_best_whole_ones(pack, service_level, fill_rate, budget):
    rules = {"pack": pack, "service_level": service_level, "fill_rate": fill_rate, "budget": budget}
    plan, best = newsvendor(DEMAND, COST, PRICE, **rules), searched(DEMAND.mean(), DEMAND.std(ddof=0), **rules)
    assert {product.status for product in plan.products} == {"optimal" if best > -np.inf else "infeasible"}
    if best > -np.inf:
        assert plan.worst_case_profit == pytest.approx(best, rel=1e-7, abs=1e-9) and plan.spending <= (budget or np.inf)
        for p in plan.products:
            known = p.order, p.mean, p.standard_deviation
            assert p.order == p.packs * pack
            assert -1e-12 <= p.worst_case_stockout - greatest_stockout(*known) <= 1e-6
            assert -1e-12 <= p.worst_case_waste - (p.order - least_sales(*known)) <= 1e-6 * p.mean


def test_rounding_is_not_enough():
    """Scarf's order is 25.9, which is nearer to 0 packs of 60 than to 1."""
    history = [0, 10, 20, 20, 50]
    assert newsvendor(history, 1, 4).products[0].order < 30
    assert newsvendor(history, 1, 4, pack=60).products[0].order == 60


@pytest.mark.parametrize("level", [0.1, 0.8, 0.999])
def test_the_least_orders_for_a_service_level_and_a_fill_rate(level):
    mean, spread = DEMAND.mean().to_numpy(), DEMAND.std(ddof=0).to_numpy()
    served, filled = (newsvendor(DEMAND, 1, 1, **{rule: level}).products for rule in ("service_level", "fill_rate"))
    expected = np.minimum(mean / (1 - level), mean + spread * np.sqrt(level / (1 - level)))
    assert [p.order for p in served] == pytest.approx(expected, rel=1e-6)
    assert max(p.worst_case_stockout for p in served) <= 1 - level + 1e-12
    assert least_sales(np.array([p.order for p in filled]), mean, spread) == pytest.approx(level * mean, rel=1e-6)


def test_a_whole_order_may_meet_the_level_exactly():
    assert newsvendor([8, 12], 1, 1, pack=1, service_level=0.8).products[0].order == 14


def test_a_service_level_with_four_moments_against_a_grid():
    [product] = newsvendor(DEMAND.c, 1, 2, moments=4, service_level=0.97).products
    grid = np.append(np.linspace(0, 200, 4001), product.order)
    z, own = ((points - product.mean) / product.standard_deviation for points in (grid, DEMAND.c))
    worst = optimize.linprog(-1.0 * (grid >= product.order), [z**2, z**4], [1, np.mean(own**4)], [z**0, z], [1, 0])
    assert -worst.fun == pytest.approx(0.03, rel=1e-4)


def test_a_service_level_within_a_budget():
    mean, spread = DEMAND.mean().to_numpy(), DEMAND.std(ddof=0).to_numpy()
    floor = np.minimum(mean / 0.9, mean + spread / 3)
    best = optimize.minimize(
        lambda order: COST @ order - PRICE @ least_sales(order, mean, spread),
        floor,
        bounds=[(low, None) for low in floor],
        constraints={"type": "ineq", "fun": lambda order: COST @ floor + 0.3 - COST @ order},
        tol=1e-13,
    )
    plan = newsvendor(DEMAND, COST, PRICE, service_level=0.1, budget=COST @ floor + 0.3)
    assert plan.worst_case_profit == pytest.approx(-best.fun, rel=1e-7)
    assert sb.loads(plan.problem.to_toml()).solve().value == pytest.approx(plan.worst_case_profit, rel=2e-6)
    message = newsvendor(DEMAND, COST, PRICE, service_level=0.1, budget=5).products[0].message
    assert float(message.split()[6].rstrip(",")) == pytest.approx(COST @ floor, rel=1e-5)


def test_each_weekday_has_its_own_orders_and_budget():
    plan, parts = newsvendor(DEMAND, COST, PRICE, by="weekday", pack=3, budget=60), DEMAND.groupby(DAYS.day_name())
    best = {day: searched(own.mean(), own.std(ddof=0), 3, budget=60) for day, own in parts}
    found = pd.DataFrame(plan.to_dict()["products"]).groupby("group").worst_case_profit.sum()
    assert found.to_dict() == pytest.approx(best) and plan.worst_case_profit == pytest.approx(found.mean())


def test_stores_share_one_budget():
    long = DEMAND.stack().rename_axis(["date", "store"]).rename("quantity").reset_index().assign(product="bun")
    plan, apart = newsvendor(long, 1, 4, by="store", budget=40), newsvendor(DEMAND, 1, 4, budget=40)
    assert [(p.group, p.order) for p in plan.products] == [(p.name, p.order) for p in apart.products]


def test_a_weekday_pattern_is_pointed_out():
    flat = pd.DataFrame(np.random.default_rng(1).poisson(20, (140, 30)), DAYS)
    plans = newsvendor(DEMAND, 1, 4), newsvendor(DEMAND, 1, 4, by="weekday"), newsvendor(flat, 1, 4)
    assert ["--by weekday" in " ".join(plan.notes) for plan in plans] == [True, False, False]


def test_the_rivals_in_a_backtest_get_the_same_groups():
    plan, earlier, later = newsvendor(DEMAND, 1, 4, by="weekday", backtest=0.25), DEMAND[:105], DEMAND[105:]
    orders = (
        earlier.groupby(earlier.index.day_of_week).quantile(0.75, interpolation="higher").loc[later.index.day_of_week]
    )
    profit = 4 * np.minimum(orders.to_numpy(), later.to_numpy()) - orders.to_numpy()
    assert plan.backtest.profit["sample_quantile"] == pytest.approx(profit.sum(axis=1).mean())
    assert plan.backtest.service_level["sample_quantile"] == pytest.approx(
        (orders.to_numpy() >= later.to_numpy()).mean()
    )
    lost = [p for p in plan.products if p.backtest["robust"]["profit"] < p.backtest["sample_quantile"]["profit"]]
    assert {(own["name"], own["group"]) for own in plan.backtest.losses["sample_quantile"]} == {
        (p.name, p.group) for p in lost
    }


def test_orders_from_forecasts():
    forecasts = pd.DataFrame(BUSY * [5, 10, 30], DAYS, list("abc"))
    table = pd.concat({"sold": DEMAND[:-3].stack(), "plan": forecasts.stack()}, axis=1).rename_axis(["date", "item"])
    plan = newsvendor(
        table.sort_index(), COST, PRICE, forecast_column="plan", pack=2, budget=70, fill_rate=0.5, backtest=0.05
    )
    errors, found = (DEMAND - forecasts)[:-3], pd.DataFrame(plan.to_dict()["products"]).groupby("period")
    means = {str(day.date()): own + errors.mean() for day, own in forecasts[-3:].iterrows()}
    best = {day: searched(mean, errors.std(ddof=0), 2, fill_rate=0.5, budget=70) for day, mean in means.items()}
    assert found.worst_case_profit.sum().to_dict() == pytest.approx(best) and plan.backtest.tested_periods == 7
    with pytest.raises(sb.ModelError, match="periods to order for"):
        newsvendor(table.dropna(), 1, 4, forecast_column="plan")


def test_a_band_against_its_model():
    plan = newsvendor(DEMAND.b, 1, 9, 0.2, confidence=0.9, confidence_method="band")
    [product], solved = plan.products, sb.loads(plan.problem.to_toml()).solve()
    assert (product.order, product.worst_case_profit) == pytest.approx(
        (solved.decisions["order"], solved.value), rel=1e-5
    )
    assert product.worst_case_stockout == pytest.approx((DEMAND.b > product.order).mean() + np.sqrt(np.log(20) / 280))
    assert "every distribution and sample size" in plan.sampling_error
    sure = [
        newsvendor(DEMAND.b, 1, 9, confidence=0.9, confidence_method="band", service_level=level)
        for level in (0.85, 0.95)
    ]
    assert [own.products[0].status for own in sure] == ["optimal", "infeasible"]


def test_a_fill_rate_holds_for_the_widened_moments():
    plan = newsvendor(DEMAND.b, 1, 1.1, confidence=0.9, fill_rate=0.9)
    model, order = plan.problem._model, plan.products[0].order
    [demand] = model.randoms
    margin = sb.Problem(minimize=sb.E[sb.minimum(demand, order) - 0.9 * demand], given=list(model.given)).solve()
    assert margin.value == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pack": 0}, "positive"),
        ({"service_level": 95}, "such as 0.9"),
        ({"fill_rate": 1}, "between 0 and 1"),
        ({"by": "shop"}, "no column 'shop'"),
        ({"by": "weekday", "period": "week"}, "periods of a day"),
        ({"period": "year"}, "`day`, `week` or `month`"),
        ({"confidence_method": "band"}, "--confidence"),
        ({"confidence": 0.9, "confidence_method": "band", "fill_rate": 0.9}, "--service-level"),
    ],
)
def test_bad_rules(options, message):
    with pytest.raises(sb.ModelError, match=message):
        newsvendor(DEMAND, 1, 4, **options)


@given(st.integers(0, 10**6), st.floats(0.05, 0.95))
def test_whole_orders_of_many_products_against_a_table_over_the_budget(seed, share):
    rng = np.random.default_rng(seed)
    demand, cost, pack = (
        1 + rng.gamma(rng.uniform(0.5, 9, 25), 4, (30, 25)),
        rng.integers(1, 9, 25),
        rng.choice([1, 4], 25),
    )
    price, budget = cost * rng.choice([2, 3.5], 25), int(share * cost @ demand.mean(axis=0))
    best = np.zeros(budget + 1)
    for values, c, p, step in zip(demand.T, cost, price, pack):
        before = best.copy()
        for order in range(step, min(budget // c, 100) + 1, step):
            profit = p * least_sales(order, values.mean(), values.std()) - c * order
            best[c * order :] = np.maximum(best[c * order :], before[: -c * order] + profit)
    plan = newsvendor(demand, cost, price, pack=pack, budget=budget)
    assert plan.worst_case_profit == pytest.approx(best[-1], rel=1e-8) and plan.spending <= budget
