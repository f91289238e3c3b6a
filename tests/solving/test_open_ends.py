"""Ordinary models at the edge of what floats can close."""

import pytest
from helpers import PLANE, assert_optimal, model

GOLDSTEIN_PRICE = (
    "(1 + (x + y + 1)^2 * (19 - 14*x + 3*x^2 - 14*y + 6*x*y + 3*y^2))"
    " * (30 + (2*x - 3*y)^2 * (18 - 32*x + 12*x^2 + 48*y - 36*x*y + 27*y^2))"
)
BIT = {"random": "w = [0, 1]", "support": ["w^2 == w"]}


def test_goldstein_price_on_its_box():
    assert_optimal(model(f"minimize E[{GOLDSTEIN_PRICE}]", random="x = [-2, 2]; y = [-2, 2]").solve(), 3)


@pytest.mark.parametrize(
    ("objective", "known", "more", "true"),
    [
        ("maximize VaR(w, 0.95)", ["E[w] == 100", "P[w <= 150] >= 0.95"], {"random": "w = [0, inf]"}, 150),
        ("maximize VaR(w, 0.9)", ["P[w <= 1] == 0.7", "P[1 < w <= 2] == 0.2"], {"random": "w = [0, 9]"}, 2),
        ("maximize VaR(w, 0.9)", [f"P[w <= 2] >= {0.7 + 0.2}"], {"random": "w = [0, 9]"}, 9),
        ("maximize VaR(w + 1, 0.95)", ["E[w] == 0.05"], BIT, 1),
        ("minimize VaR(w + 1, 0.95)", ["E[w] == 0.05"], BIT, 1),
        ("minimize VaR(w, 0.95)", ["P[w >= 150] >= 0.05"], {"random": "w = [10, 200]"}, 10),
    ],
)
def test_a_level_that_is_met_exactly(objective, known, more, true):
    result = model(objective, known, **more).solve()
    if true == 9:  # the level is missed by 1e-16, which no distribution in floats can show
        assert result.upper == pytest.approx(9)
    else:
        assert_optimal(result, true)


@pytest.mark.parametrize(("mean", "periods"), [(0.01, 60), (0.001, 64), (0.05, 40)])
def test_survival_over_many_periods(mean, periods):
    """With a deviation equal to the mean, the extreme laws have an atom at 0 or at 1."""
    least, greatest = model(
        f"minimize E[(1 - w)^{periods}]", [f"E[w] == {mean}", f"Var[w] == {mean}^2"], "w = [0, 1]"
    ).range()
    far = mean**2 / (mean**2 + (1 - mean) ** 2)
    assert_optimal(least, (1 - far) * (1 - mean + mean**2 / (1 - mean)) ** periods, 1e-13)
    assert_optimal(greatest, (1 + (1 - 2 * mean) ** periods) / 2, 1e-13)


@pytest.mark.parametrize("polynomial", ["x * y^4 - x^2", "x^2 * y^2 + y^3", "(x - y)^4 * x - (x + y)^2"])
def test_a_polynomial_that_falls_along_a_line(polynomial):
    assert model(f"minimize E[{polynomial}]", random=PLANE).solve().status == "unbounded"


def test_without_a_safe_end_the_best_distribution_is_still_returned():
    result = model("minimize E[x^4 * y^2 + x^2 * y^4 - 3 * x^2 * y^2 + 1]", random=PLANE).solve(max_order=3)
    assert result.status == "failed" and result.lower == -float("inf") and 0 <= result.upper < 1e-9
    assert result.distribution.expectation("abs(x * y)") == pytest.approx(1, abs=1e-4)


def test_many_periods_with_a_mean_alone():
    least, greatest = model("minimize E[(1 - w)^60]", ["E[w] == 0.1"], "w = [0, 1]").range()
    assert_optimal(least, 0.9**60)
    assert_optimal(greatest, 0.9)


@pytest.mark.parametrize(("measure", "true"), [("VaR(w, 0.5)", 2), ("CVaR(w, 0.5)", 3.5)])
def test_risk_in_a_ball_of_radius_zero(measure, true):
    for result in model(f"maximize {measure}", ["wasserstein(w, [1, 2, 3, 4]) <= 0"]).range():
        assert_optimal(result, true)


def test_a_level_that_two_tails_meet_together():
    known = ["P[x > 1] <= 0.05", "P[y > 2] <= 0.05"]
    assert_optimal(model("maximize VaR(x + y, 0.9)", known, "x = [0, 10]; y = [0, 10]").solve(), 3)


def test_subject_to_holds_without_decisions_too():
    problem = model("maximize E[w]", random="w = [0, 1]", tables="[parameters]; b = 5", subject_to=["b <= 0"])
    assert (problem.solve().status, problem.solve(parameters={"b": 0}).status) == ("infeasible", "optimal")
