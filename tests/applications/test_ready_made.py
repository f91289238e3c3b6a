"""The ready-made models, against closed forms and the reference cases."""

import numpy as np
import pytest
from helpers import load_case

import sharpbound as sb
from sharpbound import models


@pytest.mark.parametrize(("orders", "order", "cost"), [((1, 2), 1.5811, 0.1**0.5), ((1, 2, 4), 1.3337, 0.1**0.75)])
def test_newsvendor_with_moments_about_zero(orders, order, cost):
    facts = {"cost": 0.1, "penalty": 1, "moments": dict.fromkeys(orders, 1), "upper": 100}
    result = models.newsvendor(**facts).solve()
    assert (result.decisions["order"], result.value) == (pytest.approx(order, abs=1e-4), pytest.approx(cost))
    curve = models.newsvendor(**facts, order=1).sweep({"order": [order - 0.1, order, order + 0.1]})
    assert curve.value.argmin() == 1 and curve.value[1] == pytest.approx(cost)


def test_many_products_under_a_budget():
    case = load_case("decisions/shared_budget")
    known = case._model.arrays
    facts = {"mean": known["mu"], "variance": known["sd"] ** 2, "budget": 409}
    result = models.newsvendor(known["cost"], penalty=known["penalty"], **facts).solve()
    assert result.value == pytest.approx(700.702945862017, rel=1e-6)


def test_a_sixth_moment_alone():
    result = models.newsvendor(0, penalty=1, order=3, moments={6: 64}).solve()
    assert result.value == pytest.approx(0.6 * 64 / 3.6**6)  # all the moment is spent on one atom, at 6/5 of the order


def test_shadow_prices_are_those_of_the_named_facts():
    problem = models.newsvendor(4, 5.5, salvage=1, mean=30, variance=100)
    base, moved = problem.solve(), problem.solve(parameters={"variance": 100.1})
    assert base.value == pytest.approx(1.5 * 30 - 10 * np.sqrt(1.5 * 3))
    assert base.shadow_prices[1] == pytest.approx((moved.value - base.value) / 0.1, rel=1e-2)


@pytest.mark.parametrize("customers", [1, 3, 25])
def test_revenue_against_the_concave_envelope(customers):
    rng = np.random.default_rng(customers)
    alpha, beta, b, c = rng.uniform([0.1, 0, 0.5, -9], [1, 0.1, 4, -4], (customers, 4)).T
    result = models.revenue(alpha, beta, b, c, mean=1.5, upper=4).solve()
    grid = np.linspace(0, 4, 2001)
    short = np.maximum(b - grid[:, None], 0)
    offer = (-c - alpha * short**2 - beta * short**4).max(axis=1)
    low, high = grid <= 1.5, grid > 1.5
    share = (1.5 - grid[low, None]) / (grid[high] - grid[low, None])
    assert result.value == pytest.approx(((1 - share) * offer[low, None] + share * offer[high]).max(), rel=1e-5)


@pytest.mark.parametrize(("strike", "expected"), [(120, (np.hypot(30, 20) - 20) / 2), (40, 100 - 40 / 1.09)])
def test_european_call_is_los_bound(strike, expected):
    least, greatest = models.european_call(strike, discount=0.9, mean=100, variance=900).range()
    assert (least.value, greatest.value) == pytest.approx((0.9 * max(100 - strike, 0), 0.9 * expected), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": 2}, "either `price`"),
        ({"mean": None, "variance": 1}, "needs the mean"),
        ({"central_moments": {3: 1}}, "even orders"),
        ({"moments": [1, 2]}, "dictionary"),
        ({"mean": [1, 2], "variance": [1, 2, 3]}, "one for each product"),
        ({"order": 1, "budget": 1}, "not both"),
        ({"salvage": 2}, "salvage"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(sb.ModelError, match=message):
        models.newsvendor(**{"cost": 1, "price": 3, "mean": 5} | options)
