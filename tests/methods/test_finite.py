"""Finite supports, against a linear program over all outcomes that is written out here."""

import itertools

import numpy as np
import pytest
from helpers import PLANE, assert_optimal, model
from scipy.optimize import linprog

import sharpbound as sb

BITS = "b = { size = 3, lower = 0, upper = 1 }"


@pytest.mark.parametrize(
    "support",
    [
        "all(b[i] == 0 or b[i] == 1 for i in range(3))",
        "b * (1 - b) == 0",
        "b^2 == b",
        "b * (1 - b) <= 0",
        "b^2 * (1 - b)^2 == 0",
        "abs(2 * b - 1) >= 1",
        "min(b, 1 - b) == 0",
        "b <= 0 or b >= 1",
        "not (0 < b < 1)",
        "sum(b * (1 - b)) == 0",
    ],
)
def test_zero_or_one_however_it_is_written(support):
    result = model("maximize P[sum(b) >= 2]", ["E[b] == [0.1, 0.2, 0.3]"], BITS, support=[support]).solve()
    assert_optimal(result, 0.3)
    assert result.method == "finite" and set(result.distribution.points["b"].ravel()) == {0, 1}


@pytest.mark.parametrize(
    "known", [["E[b^2] == [0.1, 0.2, 0.3]"], ["E[b * (1 - b)] == 0"], ["P[b == 0 or b == 1] == 1"]]
)
def test_conditions_that_leave_only_zero_or_one(known):
    assert_optimal(model("maximize P[sum(b) >= 2]", ["E[b] == [0.1, 0.2, 0.3]", *known], BITS).solve(), 0.3)


def test_outcomes_listed_jointly_and_a_variable_that_follows_from_them():
    support = ["(x == 0 and y == 0) or (x == 0.1 and y == 0.2) or (x == 0.3 and y == 0.7)", "z == x + y"]
    result = model("maximize P[z == 0.3]", ["E[z] == 0.65"], PLANE + "; z = [-inf, inf]", support=support).solve()
    assert_optimal(result, 0.5)
    assert result.method == "finite" and result.distribution.points["z"].tolist() == [0.3, 1]


def test_irrational_outcomes():
    result = model("maximize E[x * y]", ["E[x] == 1"], PLANE, support=["x^2 == 2", "y^2 == 3"]).solve()
    assert_optimal(result, 6**0.5, error=1e-13)


def pairwise(count):
    chances, b = np.linspace(0.05, 0.3, count).round(3), sb.RandomVariable("b", 0, 1, size=count)
    pairs = list(itertools.combinations(range(count), 2))
    known = [sb.E[b] == chances, *(sb.E[b[i] * b[j]] == round(chances[i] * chances[j], 6) for i, j in pairs)]
    outcomes = np.array(list(itertools.product([0, 1], repeat=count)))
    rows = [np.ones(len(outcomes)), *outcomes.T, *(outcomes[:, i] * outcomes[:, j] for i, j in pairs)]
    return b, known, outcomes, (rows, [1, *chances, *(chances[i] * chances[j] for i, j in pairs)])


@pytest.mark.parametrize("count", [5, 10])
def test_pairwise_independent_defaults(count, monkeypatch):
    monkeypatch.setattr("sharpbound.methods.finite.generation._WHOLE", 100)
    b, known, outcomes, (rows, levels) = pairwise(count)
    true = -linprog(-1.0 * (outcomes.sum(axis=1) >= 4), A_eq=rows, b_eq=levels).fun
    assert_optimal(sb.Problem(maximize=sb.P[b.sum() >= 4], given=known, support=[b * b == b]).solve(), true, 1e-9)


def test_a_matrix_condition():
    b = sb.RandomVariable("b", 0, 1, size=2)
    known = [sb.E[b] == 0.5, sb.psd(np.eye(2) * 0.35 - sb.Cov[b])]  # the covariance is at most 0.1
    assert_optimal(sb.Problem(maximize=sb.P[b.sum() >= 2], given=known, support=[b * b == b]).solve(), 0.35, 1e-9)


def test_rare_events_keep_their_digits():
    known = ["E[b] == [1e-9, 2e-9, 3e-9]", "E[b[0] * b[1]] == 2e-13"]
    assert_optimal(model("maximize P[sum(b) >= 3]", known, BITS, support=["b^2 == b"]).solve(), 2e-13)


def test_few_outcomes_among_many_variables():
    b = sb.RandomVariable("b", 0, 1, size=40)
    problem = sb.Problem(minimize=sb.P[b.sum() >= 1], given=[sb.E[b] == 0.01], support=[b * b == b, b.sum() <= 2])
    assert_optimal(problem.solve(), 0.2)


@pytest.mark.parametrize("whole", [3000, 5])
def test_a_decision_against_listed_outcomes(whole, monkeypatch):
    """The worst CVaR of a sum with known marginals is the sum of theirs."""
    monkeypatch.setattr("sharpbound.methods.finite._WHOLE_PLAN", whole)
    b, share = sb.RandomVariable("b", 0, 1, size=4), sb.Decision("share", 0, 0.5, size=4)
    known = {"given": [sb.E[b] == [0.02, 0.04, 0.06, 0.08]], "support": [b * b == b], "subject_to": [share.sum() == 1]}
    result = sb.Problem(minimax=sb.CVaR(share @ b, 0.9), **known).solve()
    assert_optimal(result, 0.3, 1e-12)
    assert result.method == "finite"


def test_a_ball_around_a_sample_on_listed_values():
    known, support = ["wasserstein(w, [0, 1, 1, 3]) <= 0.25"], ["w == 0 or w == 1 or w == 3"]
    assert_optimal(model("maximize P[w >= 2]", known, support=support).solve(), 0.375)


@pytest.mark.parametrize("order", [1, 2])
def test_a_radius_of_zero_is_the_sample(order):
    rows = np.random.default_rng(0).normal(100, 30, (60, 2))
    w, other = sb.RandomVariable("w", size=2), sb.RandomVariable("other", 0, 1)
    known = [sb.wasserstein(w, rows, order=order) <= 0, sb.E[other] == 0]
    for result in sb.Problem(maximize=sb.P[w[0] + other >= rows[7, 0]], given=known).range():
        assert_optimal(result, (rows[:, 0] >= rows[7, 0]).mean(), 1e-12)
        assert np.isnan(result.shadow_prices[0])
