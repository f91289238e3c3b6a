"""Conditions from samples, and the bounds and portfolios built on them."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy import optimize, stats

import sharpbound as sb
from sharpbound import E, P, samples
from sharpbound.data.confidence import mean_limits

DATA = np.random.default_rng(0).gamma(3, 10, 200)
x = sb.RandomVariable("x", 0)


def greatest(objective, given):
    result = sb.Problem(maximize=objective, given=given).solve()
    assert result.status == "optimal"
    return result.value


def test_two_moments_give_cantelli():
    given = samples.moments(x, pd.Series([*DATA, np.nan]))
    assert greatest(P[x >= 90], given) == pytest.approx(1 / (1 + (90 - DATA.mean()) ** 2 / DATA.var()), rel=1e-6)
    assert "1 row with an empty cell" in given.notes[0] and "not allowed for" in given.notes[1]


def test_mean_absolute_deviation():
    deviation = np.abs(DATA - DATA.mean()).mean()
    given = samples.mean_absolute_deviation(x, DATA)
    assert greatest(P[x >= 90], given) == pytest.approx(deviation / 2 / (90 - DATA.mean()), rel=1e-6)


def test_wasserstein_alone_and_with_moments():
    ball, shortage = samples.wasserstein(x, DATA[:30], 2), E[sb.maximum(x - 40, 0)]
    own = np.maximum(DATA[:30] - 40, 0).mean()
    assert greatest(shortage, ball) == pytest.approx(own + 2, rel=1e-6)
    assert own < greatest(shortage, ball + samples.moments(x, DATA[:30], 1)) <= own + 1 + 1e-5


def test_confidence_is_seeded_and_widens_with_the_level():
    values = [greatest(P[x >= 90], samples.moments(x, DATA, 4, confidence=c)) for c in (None, 0.8, 0.99)]
    assert values == sorted(set(values))
    first, again, other = (repr(samples.moments(x, DATA, confidence=0.9, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("rows", [40, 5000])
def test_limits_for_a_normal_mean_are_students(rows):
    sample = 5 + 2 * stats.norm.ppf((np.arange(rows) + 0.5) / rows)
    lower, upper = mean_limits(sample[:, None], 0.05, 0)
    half = stats.t.ppf(0.95, rows - 1) * stats.sem(sample)
    assert (5 - lower[0], upper[0] - 5) == pytest.approx((half, half), rel=0.1)


def test_limits_cover_a_skewed_mean():
    lower, upper = mean_limits(np.random.default_rng(1).exponential(size=(60, 1500)), 0.05, 0)
    assert 0.03 < np.mean(lower > 1) < 0.07 and 0.03 < np.mean(upper < 1) < 0.08


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: samples.moments(x, np.ones((5, 2))), "2 columns"),
        (lambda: samples.moments(x, []), "no rows"),
        (lambda: samples.moments(x, [1, np.inf]), "not a number"),
        (lambda: samples.moments(x, DATA, 0), "order"),
        (lambda: samples.moments(x, DATA, confidence=95), "such as 0.95"),
        (lambda: samples.moments(x, DATA[:5], confidence=0.9), "at least 10"),
        (lambda: samples.bounds([3, -1], "E[x]", lower=0), "outside the range"),
        (lambda: samples.bounds(DATA, "P[y > 1]"), "unknown name"),
        (lambda: samples.bounds({"a": [1], "b": [2]}, "E[x]"), "--column"),
        (lambda: samples.portfolio({"a": [0.1, -0.1, 0.2]}), "--returns"),
        (lambda: samples.portfolio(np.ones((9, 3)), max_weight=0.3), "cannot sum to 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sb.ModelError, match=message):
        call()


def test_bounds_against_a_grid():
    found = samples.bounds({"loss": DATA}, "max(loss - 50, 0)", moments=4, lower=0, upper=200)
    grid = np.linspace(0, 200, 4001)
    powers = [np.vander((values - 30) / 30, 5).T for values in (grid, DATA)]
    for sign, result in ((1, found.least), (-1, found.greatest)):
        program = optimize.linprog(sign * np.maximum(grid - 50, 0), A_eq=powers[0], b_eq=powers[1].mean(axis=1))
        assert result.value == pytest.approx(sign * program.fun, rel=1e-4)
    assert found.sample == pytest.approx(np.maximum(DATA - 50, 0).mean())


@pytest.mark.parametrize(("values", "order"), [([0.1] * 7, 2), ([0.1, 0.7, 0.7], 4)])
def test_a_sample_that_its_moments_determine(values, order):
    found = samples.bounds(values, "x <= 0.1", moments=order)
    assert found.least.value == found.greatest.value == pytest.approx(values.count(0.1) / len(values))


def test_portfolio_against_the_closed_form():
    frame = pd.read_csv(ROOT / "examples" / "prices.csv", index_col="date", parse_dates=True)
    returns = frame.pct_change().dropna().to_numpy()
    mean, matrix = returns.mean(axis=0), np.cov(returns.T, bias=True)
    best = optimize.minimize(
        lambda w: 100 * (3 * np.sqrt(w @ matrix @ w) - mean @ w),  # 3 is the root of 0.9 / (1 - 0.9)
        np.full(4, 0.25),
        bounds=[(0, 0.5)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-13,
    )
    found = samples.portfolio(frame[::-1], 0.9, max_weight=0.5)
    assert found.worst_case_cvar == pytest.approx(best.fun / 100, rel=1e-6)
    assert list(found.weights.values()) == pytest.approx(best.x, abs=1e-4)
    wider = samples.portfolio(returns, 0.9, returns=True, max_weight=0.5, confidence=0.9)
    assert found.sample_cvar < found.worst_case_cvar < wider.worst_case_cvar


def test_a_missing_price_removes_the_two_returns_beside_it():
    found = samples.portfolio({"a": [10, 11, np.nan, 12, 11, 13], "b": [5, 5.5, 5.2, 5.1, 5.3, 5.2]})
    assert found.observations == 3


def test_counts_stand_for_repeated_rows():
    values, counts = np.unique(DATA.round(-1), return_counts=True)
    for options in ({"moments": 4}, {"confidence": 0.9}, {"confidence": 0.9, "confidence_method": "band"}):
        tallied = samples.bounds(
            {"size": values, "n": counts}, ["x >= 60", "min(x, 20)"], count_column="n", lower=0, **options
        )
        for each in tallied.quantities:
            alone = samples.bounds(np.sort(DATA.round(-1)), each.of, lower=0, **options)
            assert (each.least.value, each.greatest.value) == pytest.approx((alone.least.value, alone.greatest.value))
    with pytest.raises(sb.ModelError, match="count_column='frequency'"):
        samples.bounds({"claims": range(12), "frequency": range(120, 0, -10)})


def test_the_usual_table_of_risks():
    found = samples.bounds(DATA)
    expected = [DATA.mean() + DATA.std() * np.sqrt(level / (1 - level)) for level in (0.9, 0.95, 0.99) for _ in "VC"]
    assert [each.greatest.value for each in found.quantities] == pytest.approx(expected, rel=1e-5)
    assert [each.of for each in found.quantities[:2]] == ["VaR(x, 0.9)", "CVaR(x, 0.9)"]


def test_a_band_moves_the_sample_by_its_width():
    width, options = np.sqrt(np.log(40) / 400), {"confidence": 0.95, "confidence_method": "band"}
    chance, level = samples.bounds(DATA, ["x >= 33", "VaR(x, 0.8)"], **options).quantities
    assert (chance.least.value, chance.greatest.value) == pytest.approx(np.mean(DATA >= 33) + np.array([-width, width]))
    quantiles = np.quantile(DATA, [0.8 - width, 0.8 + width], method="inverted_cdf")
    assert (level.least.value, level.greatest.value) == pytest.approx(quantiles, rel=1e-5)
    assert chance.greatest.value <= greatest(P[x >= 33], samples.band(x, DATA)) <= chance.greatest.value + 0.03


RETURNS = np.random.default_rng(2).normal([0.002, 0, 0.001], [0.02, 0.005, 0.01], (60, 3))


def test_a_least_mean_return():
    mean, matrix = RETURNS.mean(axis=0), np.cov(RETURNS.T, bias=True)
    wanted = (mean.max() + mean.mean()) / 2
    limits = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: 100 * (mean @ w - wanted)},
    ]
    best = optimize.minimize(
        lambda w: 3 * np.sqrt(w @ matrix @ w) - mean @ w,
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints=limits,
        tol=1e-14,
    )
    found = samples.portfolio(RETURNS, 0.9, returns=True, min_return=wanted)
    assert (found.worst_case_cvar, found.mean_return) == pytest.approx((best.fun, wanted), rel=1e-5)
    with pytest.raises(sb.ModelError, match=f"the most is {mean.max():.6g}"):
        samples.portfolio(RETURNS, returns=True, min_return=0.05)


def test_a_radius_gives_the_value_of_the_ball_itself():
    w, share = sb.RandomVariable("w", size=3), sb.Decision("share", 0, size=3)
    ball = sb.Problem(
        minimax=sb.CVaR(-share @ w, 0.9), given=sb.wasserstein(w, RETURNS) <= 0.001, subject_to=share.sum() == 1
    )
    found = samples.portfolio(RETURNS, 0.9, returns=True, radius=0.001)
    assert found.worst_case_cvar == pytest.approx(ball.solve().value, rel=2e-6)
    none = samples.portfolio(RETURNS, 0.9, returns=True, radius=0)
    assert none.worst_case_cvar == pytest.approx(none.sample_cvar, rel=1e-5)


def test_a_portfolio_against_its_rivals_on_later_periods():
    test = samples.portfolio(RETURNS, 0.8, returns=True, backtest=0.25).backtest
    calm = np.linalg.solve(np.cov(RETURNS[:45].T), np.ones(3))
    assert list(test.weights["least_variance"].values()) == pytest.approx(calm / calm.sum(), abs=1e-4)
    assert test.weights["robust"] == samples.portfolio(RETURNS[:45], 0.8, returns=True).weights
    assert test.cvar["equal_weights"] == pytest.approx(-np.sort(RETURNS[45:].mean(axis=1))[:3].mean())


def test_the_edges_of_a_band_are_what_the_solver_finds():
    options = {"confidence": 0.9, "confidence_method": "band", "lower": 0, "upper": 150}
    mean, tail = samples.bounds(DATA.round(-1), ["E[x]", "CVaR(x, 0.6)"], **options).quantities
    assert [end.value for end in mean.problem.range()] == pytest.approx([mean.least.value, mean.greatest.value])
    assert tail.problem.solve().value == pytest.approx(tail.greatest.value, rel=2e-6)
    assert samples.bounds(DATA, "VaR(x, 0.95)", **options | {"upper": None}).greatest.status == "unbounded"
