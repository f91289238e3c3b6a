"""Wasserstein balls, covariances and single affine forms, against closed forms and dual linear programs."""

import math

import numpy as np
import pytest
import structured_models
from helpers import assert_optimal
from hypothesis import given, settings
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound import E, P

METHODS = {"ball": ("transport", "compact"), "covariance": ("covariance",), "projection": ("projection",)}


@pytest.mark.parametrize("kind", structured_models.KINDS)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_seeded_models_reach_their_known_values(kind, seed):
    case = structured_models.KINDS[kind](seed)
    result = sb.loads(case.text).solve()
    assert result.method in METHODS[kind]
    assert_optimal(result, case.true, 1e-9 * case.size)


def returns(days, assets):
    random = np.random.default_rng(1)
    return random.normal(0.001, 0.01, (days, 1)) + random.normal(0, 0.02, (days, assets))


def tail_mean(losses, share):
    return np.sort(losses)[-round(share * len(losses)) :].mean()


@pytest.mark.parametrize(("norm", "dual"), [(1, np.inf), (2, 2), (np.inf, 1)])
def test_a_wasserstein_portfolio_pays_its_dual_norm_and_no_neighbour_does_better(norm, dual):
    rows = returns(1000, 6)
    r, x = sb.RandomVariable("r", -1, size=6), sb.Decision("x", 0, size=6)
    ball = sb.wasserstein(r, rows, norm=norm) <= 0.001
    result = sb.Problem(minimax=sb.CVaR(-x @ r, 0.95), given=ball, subject_to=x.sum() == 1).solve()

    def worst(weights):
        return tail_mean(-rows @ weights, 0.05) + 0.001 / 0.05 * np.linalg.norm(weights, dual)

    assert result.method == "transport"
    assert_optimal(result, worst(result.decisions["x"]), 1e-10)
    others = 0.98 * result.decisions["x"] + 0.02 * np.random.default_rng(0).dirichlet(np.ones(6), 200)
    assert min(map(worst, others)) >= result.lower
    assert result.shadow_prices[0] == pytest.approx(np.linalg.norm(result.decisions["x"], dual) / 0.05, rel=1e-4)


def test_a_wasserstein_ball_stops_at_the_end_of_the_range():
    d = sb.RandomVariable("d", 0, 10)
    result = sb.Problem(maximize=E[sb.maximum(d - 8, 0)], given=sb.wasserstein(d, [1.0, 7.0]) <= 2).solve()
    assert_optimal(result, 1 + 0.5 * 2 / 9)  # 7 goes to 10 for 1.5, and the rest moves a share of 1


@pytest.mark.parametrize("second", ["fixed", "limited"])
def test_the_prices_of_a_mean_and_a_covariance_are_the_slopes(second):
    rows, weights = returns(60, 9), np.arange(1.0, 10)
    mean, sigma, w = rows.mean(axis=0), np.cov(rows.T), sb.RandomVariable("w", size=9)
    known = [E[w] == mean, sb.Cov[w] == sigma if second == "fixed" else sb.psd(sigma - sb.Cov[w])]
    result = sb.Problem(maximize=sb.CVaR(weights @ w, 0.9), given=known).solve()
    spread = math.sqrt(weights @ sigma @ weights)
    assert result.method == "projection"
    assert_optimal(result, weights @ mean + 3 * spread, 1e-14)
    np.testing.assert_allclose(result.shadow_prices[0], weights, rtol=1e-4)
    smaller = sb.RandomVariable("w", size=2)
    two = [E[smaller] == 0, sb.Cov[smaller] == np.eye(2) if second == "fixed" else sb.psd(np.eye(2) - sb.Cov[smaller])]
    sign = np.sign(sb.Problem(maximize=sb.CVaR(smaller.sum(), 0.9), given=two).solve().shadow_prices[1][0, 0])
    np.testing.assert_allclose(result.shadow_prices[1], sign * 1.5 * np.outer(weights, weights) / spread, rtol=1e-4)
    points, masses = result.distribution.points["w"], result.distribution.weights
    np.testing.assert_allclose(masses @ points, mean, atol=1e-11)
    left = np.linalg.eigvalsh(sigma - np.cov(points.T, aweights=masses, ddof=0))
    assert left[0] > -1e-12 and (second == "limited" or left[-1] < 1e-12)


def test_a_range_that_binds_is_not_left_out():
    w = sb.RandomVariable("w", -1, 1, size=8)
    known = [E[w] == 0, sb.psd(0.5 * np.eye(8) - sb.Cov[w])]
    result = sb.Problem(maximize=sb.CVaR(w.sum(), 0.99), given=known).solve()
    assert_optimal(result, 8)  # 19.9 without the ranges


def test_the_delage_ye_set_shifts_the_mean_and_spreads_the_rest():
    rows = returns(200, 40)
    mean, sigma = rows.mean(axis=0), np.cov(rows.T)
    r, x = sb.RandomVariable("r", size=40), sb.Decision("x", 0, size=40)
    inside = (E[r] - mean) @ np.linalg.inv(sigma) @ (E[r] - mean) <= 0.04
    known = [inside, sb.psd(1.5 * sigma - E[sb.outer(r - mean, r - mean)])]
    result = sb.Problem(minimax=sb.CVaR(-x @ r, 0.9), given=known, subject_to=x.sum() == 1).solve()
    weights, multiple = result.decisions["x"], 0.2 + 3 * math.sqrt(1.46)
    spread = math.sqrt(weights @ sigma @ weights)
    assert_optimal(result, multiple * spread - mean @ weights, 1e-12)
    slopes = multiple * sigma @ weights / spread - mean
    assert slopes @ weights - slopes.min() < 1e-5  # no shift of weight helps


def test_events_that_cannot_all_be_avoided_have_the_probability_one():
    w = sb.RandomVariable("w", size=10)
    any_of = P[sb.maximum(*(w[k] for k in range(10))) >= 1]
    result = sb.Problem(maximize=any_of, given=[E[w] == 0, sb.Cov[w] == np.eye(10)]).solve()
    assert result.method == "covariance" and result.upper < 1 + 1e-12
    assert_optimal(result, 1)


def test_nested_maxima_cost_their_real_pieces():
    """With no time allowed for anyone, patient k waits for all the service before it, which is linear."""
    u, waiting, total = sb.RandomVariable("u", 0, size=8), 0, 0
    for k in range(8):
        waiting = sb.maximum(waiting + u[k], 0)
        total = total + waiting
    assert_optimal(sb.Problem(maximize=E[total], given=[E[u] == 1, sb.Var[u] <= 0.09]).solve(), 36)


def market(size):
    rows = returns(4 * size, size)
    return rows.mean(axis=0), np.cov(rows.T), sb.RandomVariable("r", size=size), sb.Decision("x", 0, size=size)


@pytest.mark.parametrize("size", [2, 12])
def test_a_decision_times_a_fixed_mean_is_the_mean_of_the_product(size):
    mean, sigma, r, x = market(size)
    known = {"given": [E[r] == mean, sb.Cov[r] == sigma], "subject_to": x.sum() == 1}
    outside, inside = (sb.Problem(minimax=sb.CVaR(-x @ r, 0.9) - m, **known).solve() for m in (x @ E[r], E[x @ r]))
    assert outside.method == inside.method
    assert_optimal(outside, inside.value, inside.upper - inside.lower)
    np.testing.assert_allclose(outside.shadow_prices[0], -2 * outside.decisions["x"], atol=1e-5)


def test_a_convex_cost_times_a_fixed_mean_passes_the_second_check():
    d, q = sb.RandomVariable("d", 0), sb.Decision("q")
    assert_optimal(sb.Problem(minimax=q**2 * E[d] - 8 * q, given=E[d] == 2).solve(), -8)


def test_means_may_be_stated_one_by_one_in_any_order_and_scale():
    mean, sigma, r, _ = market(10)
    known = [*(2 * mean[k] == 2 * E[r[k]] for k in range(9, 0, -1)), sb.Cov[r] == sigma, E[r[0] - mean[0]] == 0]
    result = sb.Problem(maximize=sb.CVaR(sum((k + 1) * r[k] for k in range(10)), 0.9), given=known).solve()
    weights = np.arange(1, 11)
    assert result.method == "projection"
    assert_optimal(result, weights @ mean + 3 * math.sqrt(weights @ sigma @ weights), 1e-14)
    assert np.abs(result.shadow_prices[:9]) == pytest.approx(weights[:0:-1] / 2, rel=1e-5)
    assert result.shadow_prices[10] == pytest.approx(1, rel=1e-5)


def test_cash_is_the_safest_asset_and_nothing_is_safer_than_no_position():
    mean, sigma, r, x = market(40)
    known = [E[r] == mean, sb.Cov[r] == sigma]
    result = sb.Problem(minimax=sb.CVaR(-x @ r, 0.95), given=known, subject_to=x.sum() <= 1).solve()
    assert_optimal(result, 0)
    sigma = np.pad(sigma[1:, 1:], (1, 0))
    known = [E[r] == np.r_[1e-4, mean[1:]], sb.Cov[r] == sigma]
    result = sb.Problem(minimax=sb.CVaR(-x @ r, 0.95), given=known, subject_to=x.sum() == 1).solve()
    assert result.method == "projection"
    assert_optimal(result, -1e-4)


def test_a_covariance_that_rounding_made_indefinite_is_named():
    rows, r = returns(6, 12), sb.RandomVariable("r", size=12)
    known = [E[r] == 0, sb.Cov[r] == np.cov(rows.T).round(7)]
    result = sb.Problem(maximize=sb.CVaR(r.sum(), 0.9), given=known).solve()
    assert result.status == "infeasible" and "given[1] is not positive semidefinite" in result.message


def test_many_variables_whose_range_binds_keep_the_bound_without_it():
    w = sb.RandomVariable("w", -1, 1, size=100)
    result = sb.Problem(maximize=sb.CVaR(w.sum(), 0.999), given=[E[w] == 0, sb.Cov[w] == np.eye(100) / 4]).solve()
    assert (result.status, result.lower) == ("bracketed", -math.inf)
    assert result.value == pytest.approx(5 * math.sqrt(999))


def test_a_box_may_be_written_as_the_support():
    d, rows = sb.RandomVariable("d"), [1.0, 7.0]
    ball = {"given": sb.wasserstein(d, rows) <= 2, "support": [d >= 0, 2 * d <= 20]}
    result = sb.Problem(maximize=E[sb.maximum(d - 8, 0)], **ball).solve()
    assert result.method == "transport"
    assert_optimal(result, 1 + 0.5 * 2 / 9)
