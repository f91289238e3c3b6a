"""The batch path of sweeps, against closed forms, exact arithmetic and the ordinary solver."""

from fractions import Fraction

import flint
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_sweeps import random_sweep

import sharpbound as sb
from sharpbound.algebra.roots import crossings
from sharpbound.methods.line.batch import lifting
from sharpbound.methods.line.batch.polynomials import Polynomial
from sharpbound.methods.line.batch.solver import solve_batch
from sharpbound.methods.line.batch.tabulation import tabulate


def problem_of(goal, facts, ends, columns, extra=""):
    values = "\n".join(f"{name} = {np.asarray(column[0], dtype=float).tolist()}" for name, column in columns.items())
    return sb.loads(f"{goal}\ngiven = {facts}\n{extra}\n[random]\nw = {ends}\n[parameters]\n{values}")


def batched(goal, facts, ends, columns, extra=""):
    """A sweep in which no row needed the ordinary solver."""
    curve = problem_of(goal, facts, ends, columns, extra).sweep(columns)
    assert {result.method for result in curve} == {"batch"}
    assert (curve.status == "optimal").all()
    return curve


def assert_brackets(curve, truth):
    rounding = 4e-15 * np.abs(truth)
    assert (curve.lower <= truth + rounding).all() and (truth - rounding <= curve.upper).all()
    assert (curve.upper - curve.lower <= 1e-6 * np.abs(truth)).all()


def assert_agrees(problem, columns, curve, rows):
    for row in rows:
        alone = problem.solve(parameters={name: column[row] for name, column in columns.items()})
        rounding = 1e-11 * abs(alone.value) + 1e-14
        assert curve.status[row] == alone.status or alone.status == "bracketed"
        assert not curve.lower[row] > alone.upper + rounding and not curve.upper[row] < alone.lower - rounding


MEAN_AND_VARIANCE = ["E[w] == mean", "Var[w] == sd^2"]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_stop_loss_bound_in_any_units(unit):
    rng = np.random.default_rng(1)
    mean, sd, gap = unit * rng.uniform(-100, 100, 50), unit * rng.uniform(0.1, 9, 50), unit * rng.normal(0, 5, 50)
    columns = {"mean": mean, "sd": sd, "k": mean + gap}
    curve = batched('maximize = "E[max(w - k, 0)]"', MEAN_AND_VARIANCE, "[-inf, inf]", columns)
    gap = columns["k"] - mean
    root = np.hypot(sd, gap)
    np.testing.assert_allclose(curve.value, (root - gap) / 2, rtol=1e-8)
    prices = np.array([result.shadow_prices for result in curve])
    np.testing.assert_allclose(prices.T, [(1 - gap / root) / 2, 1 / (4 * root)], rtol=1e-7)
    np.testing.assert_allclose(curve[7].distribution.points["w"], columns["k"][7] + root[7] * np.array([-1, 1]))


@pytest.mark.parametrize(("event", "attained"), [("w >= k", True), ("w > k", False)])
def test_cantelli_with_closed_and_open_events(event, attained):
    k = np.arange(1, 41) / 4
    curve = batched(f'maximize = "P[{event}]"', ["E[w] == 0", "Var[w] <= 1"], "[-inf, inf]", {"k": k})
    assert_brackets(curve, 1 / (1 + k**2))
    assert {result.attained for result in curve} == {attained}


def test_a_swept_range():
    top = np.arange(3.0, 40)
    curve = batched('maximize = "E[w^2]"', ["E[w] == 2"], '[0, "top"]', {"top": top})
    assert_brackets(curve, 2 * top)
    assert [result.distribution.points["w"].tolist() for result in curve] == [[0, end] for end in top]


def test_mass_that_escapes():
    columns = {"mean": np.arange(1.0, 21), "sd": np.full(20, 3.0)}
    curve = batched('minimize = "E[max(w, 0)^2 - max(w - 50, 0)^2]"', MEAN_AND_VARIANCE, "[0, inf]", columns)
    assert_brackets(curve, columns["mean"] ** 2)
    assert not any(result.attained for result in curve)


def test_scarfs_rule():
    rng = np.random.default_rng(2)
    mean = 10 ** rng.uniform(-2, 6, 300)
    columns = {"mean": mean, "sd": mean * 10 ** rng.uniform(-2, 0.5, 300), "c": rng.uniform(0.02, 0.98, 300)}
    goal = 'maximin = "E[min(q, w)] - c * q"'
    curve = batched(goal, MEAN_AND_VARIANCE, "[0, inf]", columns, "[decisions]\nq = [0, inf]")
    sd, c = columns["sd"], columns["c"]
    profit = (1 - c) * mean - sd * np.sqrt(c * (1 - c))
    order = np.where(profit > 0, mean + sd / 2 * (np.sqrt((1 - c) / c) - np.sqrt(c / (1 - c))), 0)
    assert 0 < (order == 0).sum() < 300
    np.testing.assert_allclose(curve.decisions["q"] / mean, order / mean, atol=1e-9)
    np.testing.assert_allclose(curve.value / mean, np.maximum(profit, 0) / mean, atol=1e-10)


def test_a_budget_on_the_decision():
    budget = np.arange(1, 21) / 2
    extra = 'subject_to = ["2 * q <= budget"]\n[decisions]\nq = [-inf, inf]'
    goal, facts = 'minimax = "0.1 * q + E[max(w - q, 0)]"', ["E[w] == 1", "Var[w] <= 1"]
    curve = batched(goal, facts, "[-inf, inf]", {"budget": budget}, extra)
    order = np.minimum(budget / 2, 1 + 4 / 3)
    np.testing.assert_allclose(curve.decisions["q"], order, rtol=1e-9)
    assert_brackets(curve, 0.1 * order + (np.hypot(1, order - 1) - (order - 1)) / 2)


def test_several_decisions():
    c = np.column_stack([np.linspace(0.1, 0.4, 12), np.linspace(0.9, 0.5, 12)])
    goal, extra = 'minimax = "c @ q + E[sum(max(w - q, 0))]"', "[decisions]\nq = { size = 2 }"
    facts = ["E[w] == 0", "E[w^2] <= 1"]
    curve = batched(goal, facts, "[-inf, inf]", {"c": c}, extra)
    alone = problem_of(goal, facts, "[-inf, inf]", {"c": c}, extra).solve(parameters={"c": c[5]})
    assert curve.value[5] == pytest.approx(alone.value, rel=1e-6)
    np.testing.assert_allclose(curve.decisions["q"][5], alone.decisions["q"], atol=1e-4)


def test_the_level_of_a_cvar():
    level = np.arange(1, 20) / 20
    curve = batched('maximize = "CVaR(w, level)"', ["E[w] == 3", "Var[w] == 4"], "[-inf, inf]", {"level": level})
    assert_brackets(curve, 3 + 2 * np.sqrt(level / (1 - level)))
    assert curve.decisions == {} and curve[0].decisions == {}


def test_products_with_four_very_different_moments():
    rng = np.random.default_rng(3)
    level, shape = 10 ** rng.uniform(0.5, 4, (400, 1)), 10 ** rng.uniform(-0.5, 2, (400, 1))
    demand = rng.poisson(rng.gamma(shape, level / shape, (400, 365)))
    gaps = demand - demand.mean(axis=1, keepdims=True)
    columns = {"mean": demand.mean(axis=1), "c": rng.uniform(0.1, 0.9, 400)}
    columns |= {f"m{k}": (gaps**k).mean(axis=1) for k in (2, 3, 4)}
    facts = ["E[w] == mean", "Var[w] == m2", "E[(w - mean)^3] == m3", "E[(w - mean)^4] == m4"]
    problem = problem_of('maximin = "E[min(q, w)] - c * q"', facts, "[0, inf]", columns, "[decisions]\nq = [0, inf]")
    curve = problem.sweep(columns)
    assert (curve.status == "optimal").all()
    assert sum(result.method == "batch" for result in curve) >= 396
    assert 0 < sum(not result.attained for result in curve) < 400
    order = curve.decisions["q"]
    assert (curve.value <= np.minimum(order[:, None], demand).mean(axis=1) - columns["c"] * order).all()
    assert_agrees(problem, columns, curve, range(0, 400, 50))


def test_a_batched_row_can_be_proved():
    curve = batched('maximize = "P[w >= k]"', ["E[w] == 0", "Var[w] <= 1"], "[-inf, inf]", {"k": np.arange(1.0, 9)})
    assert float(curve[2].certify().bound) == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_random_models(seed):
    problem, columns, atoms, weights = random_sweep(seed, 12)
    answers = solve_batch(problem._model, columns, 1e-6)
    closed = np.flatnonzero(answers.closed)
    if not len(closed):
        assert problem.solve().status == "unbounded"
    for row in closed:
        values = {name: column[row] for name, column in columns.items()}
        result = answers.result(row, problem._model.with_parameters(values))
        known = sb.Distribution({"w": atoms[row]}, weights[row], values | result.decisions)
        reached, sign = known.expectation(problem._model.objective), 1 if problem._model.upward else -1
        assert sign * (result.value - reached) >= -1e-9 * abs(reached) - 1e-14
        if row == closed[0]:
            alone = problem.solve(parameters=values)
            rounding = 1e-11 * abs(result.value)
            assert alone.status in ("optimal", "bracketed")
            assert result.lower <= alone.upper + rounding and alone.lower - rounding <= result.upper


@pytest.mark.parametrize(
    ("goal", "facts", "ends"),
    [
        ('maximize = "P[w >= a]"', ["E[w] <= 1"], '[0, "b"]'),
        ('maximize = "P[w > a]"', ["E[w] <= 1"], '[0, "b"]'),
        ('maximize = "P[w >= a + 0.1 + 0.2 - 0.3]"', [], '[0, "b"]'),
        ('minimize = "P[w != a]"', ["E[w] == 1"], '[0, "b"]'),
        ('maximize = "P[min(w, a) >= b]"', ["E[w] == 1"], "[0, 4]"),
        ('maximize = "P[(w - 1)^2 <= a - b]"', ["E[w] == 2"], "[0, 4]"),
        ('maximize = "E[huber(w, a - 1)] / b"', ["E[w] == 1"], "[0, 4]"),
        ('maximize = "E[(a - b) * w]"', [], "[0, inf]"),
        ('maximize = "E[min(w, 2)]"', ["E[w] == a", "E[w^3] == 30"], '["b", inf]'),
    ],
)
def test_ties_and_invalid_rows_match_the_ordinary_solver(goal, facts, ends):
    columns = {"a": np.array([0.0, 1, 1, 1, 2, 2, 2, 3]), "b": np.array([1.0, 0, 1, 2, 1, 2, 3, 3])}
    problem = problem_of(goal, facts, ends, columns)
    curve = problem.sweep(columns)
    for row in range(8):
        try:
            assert_agrees(problem, columns, curve, [row])
        except sb.ModelError:
            assert curve.status[row] == "failed"


def test_a_spike_narrower_than_rounding_is_not_lost():
    columns = {"a": np.arange(1, 10) / 10}
    problem = problem_of('maximize = "E[max(1 - 1e18 * abs(w - a), 0)]"', [], "[0, 1]", columns)
    answers = solve_batch(problem._model, columns, 1e-6)
    assert (answers.upper[answers.closed] >= 1).all()


def test_a_factor_of_the_wrong_sign_is_refused_for_its_own_row():
    columns = {"p": np.array([*range(2, 12), -1.0])}
    extra = "[decisions]\nq = [0, 5]"
    curve = problem_of('maximin = "p * E[min(q, w)] - q"', ["E[w] == 2"], "[1, 3]", columns, extra).sweep(columns)
    assert curve.status.tolist() == ["optimal"] * 10 + ["failed"]
    assert "convex" in curve[10].message


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6))
def test_the_safe_end_holds_for_any_prices(seed):
    k, rng = np.linspace(-3, 3, 30), np.random.default_rng(seed)
    problem = problem_of('minimize = "-E[max(w - k, 0)]"', ["E[w] == 0", "E[w^2] <= 1"], "[-inf, inf]", {"k": k})
    root = np.hypot(1, k)
    best = np.array([0 * k, (1 - k / root) / 2, 1 / (4 * root)])
    with np.errstate(all="ignore"):
        table, _ = tabulate(problem._model, {"k": k}, len(k))
        prices = best * table.sizes[1:] / table.sizes[0] + rng.normal(size=best.shape) * 10 ** rng.uniform(-16, 1)
        safe = lifting.safe_bound(table, prices, 2) * table.sizes[0]
    assert (safe <= -(root - k) / 2).all()


@pytest.mark.parametrize("degree", [1, 2, 3, 5, 7])
def test_roots_of_very_different_sizes(degree):
    rng = np.random.default_rng(degree)
    coefficients = rng.normal(size=(degree + 1, 300)) * 10 ** rng.uniform(-2, 2, (degree + 1, 300))
    coefficients[-1] *= 10 ** rng.uniform(-30, 0, 300) * (rng.random(300) > 0.1)
    coefficients[-2] *= 10 ** rng.uniform(-15, 0, 300) ** (rng.random(300) > 0.5)
    coefficients[0] *= rng.random(300) > 0.1
    with np.errstate(all="ignore"):
        found = crossings(coefficients)
    for column, roots in zip(coefficients.T.tolist(), found.T):
        exact = flint.fmpq_poly([flint.fmpq(*value.as_integer_ratio()) for value in column])
        for root in (float(root.real) for root, _ in exact.complex_roots() if root.imag == 0):
            assert np.nanmin(np.abs(roots - root)) <= 1e-9 * abs(root)


DECIMALS = st.decimals(-1000, 1000, places=3).map(float)


@settings(derandomize=True, deadline=None)
@given(DECIMALS, DECIMALS, DECIMALS)
def test_the_error_of_a_coefficient_covers_the_exact_one(a, b, c):
    x = Polynomial(np.array([[[0.0]], [[1.0]]]), np.zeros((2, 1, 1)))
    first, second, third = map(Polynomial.decimal, (a, b, c))
    found = (first * x + second - third) * (x - first) + third * third
    a, b, c = (Fraction(repr(value)) for value in (a, b, c))
    for value, error, exact in zip(found.value.flat, found.error.flat, (c * c - a * (b - c), b - c - a * a, a)):
        assert abs(Fraction(value) - exact) <= Fraction(error) * (1 + Fraction(1, 10**12))
