"""Decisions, measures of risk and transport distances."""

import math

import numpy as np
import pytest
from helpers import PLANE, STANDARD, assert_optimal, model
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import sharpbound as sb
from sharpbound import E

FREE = "[decisions]; x = [-inf, inf]"


@given(st.floats(0.05, 0.95), st.floats(0.05, 2), st.integers(-6, 6), st.sampled_from(["<=", "=="]))
def test_scarfs_rule(cost, spread, power, relation):
    mean, odds = 10.0**power, cost / (1 - cost)
    sd = spread * mean
    conditions = [f"E[w] == {mean!r}", f"Var[w] {relation} {sd!r}^2"]
    result = model(
        f"maximin E[min(x, w)] - {cost!r} * x", conditions, "w = [0, inf]", "[decisions]; x = [0, inf]"
    ).solve()
    profit = (1 - cost) * mean - sd * math.sqrt(cost * (1 - cost))
    assert_optimal(result, max(profit, 0), error=1e-12 * mean)
    if abs(profit) > 1e-3 * mean:
        order = (profit > 0) * (mean + sd / 2 * (odds**-0.5 - odds**0.5))
        assert result.decisions["x"] == pytest.approx(order, abs=1e-6 * mean)


def test_the_newsvendor_with_four_exact_moments_against_a_grid():
    conditions = ["E[w] == 30", "Var[w] == 100", "E[(w - 30)^3] == 500", "E[(w - 30)^4] == 40000"]
    result = model("maximin E[5 * min(x, w)] - 2 * x", conditions, "w = [0, 100]", FREE).solve()
    grid = np.linspace(0, 100, 2001)
    powers = np.vander((grid - 30) / 10, 5, increasing=True)
    # The dual on the grid: a quartic below both pieces of the profit, with the order as one more variable.
    rows = np.block([[powers, np.full((2001, 1), -3)], [powers, np.full((2001, 1), 2)]])
    best = linprog([-1, 0, -1, -0.5, -4, 0], rows, np.r_[0 * grid, 5 * grid], bounds=(None, None))
    assert (result.status, result.method) == ("optimal", "univariate")
    assert result.value <= -best.fun + 1e-7 and result.value == pytest.approx(-best.fun, rel=1e-5)
    assert result.decisions["x"] == pytest.approx(best.x[-1], abs=0.05)


@pytest.mark.parametrize(
    ("objective", "conditions", "subject_to", "true", "decision"),
    [
        ("minimax E[(x - w)^2]", ["E[w] == 3", "Var[w] <= 4"], [], 4, 3),
        ("minimax E[abs(w - x)]", STANDARD, [], 1, 0),
        ("minimax x^2 + E[max(w - x, 0)]", STANDARD, ["x^2 <= 0.01"], 0.01 + (1.01**0.5 - 0.1) / 2, 0.1),
        ("minimax x^2 - x + x * P[w >= 1]", STANDARD, [], -1 / 16, 0.25),
        ("maximin E[5 * min(x, w)] - 2 * x", ["E[w] == 30", "Var[w] == 0"], [], 90, 30),
        ("maximin x * E[w] - huber(x, 5)", ["2 <= E[w] <= 3"], [], 2, 2),
    ],
)
def test_closed_forms(objective, conditions, subject_to, true, decision):
    result = model(objective, conditions, tables=FREE, subject_to=subject_to).solve()
    assert_optimal(result, true)
    assert result.decisions["x"] == pytest.approx(decision, abs=1e-5)


@pytest.mark.parametrize(
    "objective",
    ["E[min(w, x)]", "x + P[w >= x]", "E[w] - x^2", "E[max(w - x^2, 0)]", "VaR(w - x, 0.9)", "-CVaR(x*w, 0.9)"],
)
def test_a_use_that_is_not_convex_is_refused(objective):
    with pytest.raises(sb.ModelError, match=r"convex.*sweep"):
        model(f"minimax {objective}", STANDARD, tables=FREE).solve()


def test_the_dense_method_with_decisions_and_an_unused_variable():
    problem = model("maximize CVaR(y, 0.9)", ["E[y] >= 1"], "x = [0, 1]; y = [0, 1e9]")
    assert_optimal(problem.solve(method="sos"), 1e9)


def test_verdicts_with_decisions():
    assert model("minimax x + E[w]", STANDARD, tables=FREE).solve().value == -math.inf
    assert model("minimax x + E[max(w - x, 0)]", ["E[w] == 0"], tables=FREE).solve().value == math.inf
    assert "subject_to" in model("minimax x", STANDARD, tables=FREE, subject_to=["1 <= x <= 0"]).solve().message
    assert "given[0]" in model("minimax x^2", ["E[w^2] <= -1"], tables=FREE).solve().message


@pytest.mark.parametrize("as_matrix", [False, True])
def test_the_delage_ye_set(as_matrix):
    """With the mean free in an ellipsoid, the worst expected loss is the nominal one plus a multiple of the risk."""
    mean, sigma = np.array([0.03, 0.05]), np.array([[0.04, 0.01], [0.01, 0.09]])
    r, share = sb.RandomVariable("r", size=2), sb.Decision("share", 0, size=2)
    shift = E[r] - mean
    ellipsoid = (
        sb.psd(sigma / 4 - sb.outer(shift, shift)) if as_matrix else shift @ np.linalg.inv(sigma) @ shift <= 0.25
    )
    conditions = [ellipsoid, sb.psd(2 * sigma - E[sb.outer(r - mean, r - mean)])]
    result = sb.Problem(minimax=E[-share @ r], given=conditions, subject_to=share.sum() == 1).solve()
    shares = np.linspace([0, 1], [1, 0], 200_001)
    losses = 0.5 * np.sqrt((shares @ sigma * shares).sum(axis=1)) - shares @ mean
    assert_optimal(result, losses.min(), error=1e-11)
    np.testing.assert_allclose(result.decisions["share"], shares[losses.argmin()], atol=1e-5)


def test_many_products_under_one_budget_have_equal_marginal_gains():
    random = np.random.default_rng(0)
    mean, sd = random.uniform(20, 50, 60), random.uniform(2, 6, 60)
    w, order = sb.RandomVariable("w", size=60), sb.Decision("order", size=60)
    conditions, budget = [E[w] == mean, sb.Var[w] <= sd**2], order.sum() <= mean.sum() + sd.sum()
    result = sb.Problem(minimax=E[sb.maximum(w - order, 0).sum()], given=conditions, subject_to=budget).solve()
    assert_optimal(result, sd.sum() * (2**0.5 - 1) / 2, error=1e-10)
    np.testing.assert_allclose(result.decisions["order"], mean + sd, rtol=1e-6)


LINE = "w = [-inf, inf]"


@pytest.mark.parametrize(
    ("objective", "conditions", "random", "true"),
    [
        ("maximize 1 + 2 * CVaR(w, 0.9)", STANDARD, LINE, 7),
        ("minimize E[w] - CVaR(-w, 0.8)", STANDARD, LINE, -2),
        ("minimize CVaR(w, 0.9)", STANDARD, LINE, 0),
        ("minimize CVaR(w, 0.9)", ["E[w] == 40", "Var[w] == 900"], "w = [0, 100]", 62.5),
        ("minimize VaR(w, 0.95)", STANDARD, LINE, -(19**-0.5)),
        ("minimize 1 - VaR(w, 0.9)", STANDARD, LINE, -2),
        ("maximize VaR(w, 0.95)", ["E[w] == 50"], "w = [0, 100]", 100),
        ("maximize VaR(x + y, 0.95)", ["E[[x, y]] == 0", "Cov[[x, y]] == [[1, 0], [0, 1]]"], PLANE, 38**0.5),
        ("maximize E[max(w - 2, 0)]", ["wasserstein(w, [1, 2, 5]) <= 0"], LINE, 1),
        ("minimize E[max(w - 2, 0)]", ["wasserstein(w, [1, 2, 5]) <= 0.5"], LINE, 0.5),
        ("maximize E[w^2]", ["wasserstein(w, [1, 2, 2], order=2) <= 0.5"], LINE, (3**0.5 + 0.5) ** 2),
        ("maximize P[w >= 3]", ["wasserstein(w, [1, 2, 5]) <= 0.5"], LINE, 0.75),
        ("maximize E[abs(w - 3)]", ["wasserstein(w, [1, 5], order=2) <= 9", "E[w] == 3", "Var[w] <= 9"], LINE, 3),
    ],
)
def test_risk_and_transport(objective, conditions, random, true):
    assert_optimal(model(objective, conditions, random).solve(), true)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("norm", "dual"), [("1", 4), ("2", 5), ("inf", 7)])
def test_a_linear_loss_gains_the_radius_times_the_dual_norm(order, norm, dual):
    condition = f"wasserstein([x, y], [[0, 1], [2, -1], [1, 3]], order={order}, norm={norm}) <= 0.5"
    result = model("maximize E[3*x - 4*y]", [condition], PLANE).solve()
    assert_optimal(result, -1 + dual / 2)
    assert result.shadow_prices[0] == pytest.approx(dual, rel=1e-5)


def test_the_shadow_price_of_a_quantile():
    assert model("maximize VaR(w, 0.9)", STANDARD).solve().shadow_prices == pytest.approx([1, 1.5], rel=1e-3)
