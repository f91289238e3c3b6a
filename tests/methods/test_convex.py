"""The piecewise SOS-convex class, by both formulations."""

import itertools
import math

import numpy as np
import pytest
from helpers import PLANE, assert_optimal, load_case, model
from hypothesis import given
from hypothesis import strategies as st
from random_models import Draw, convex

import sharpbound as sb
from sharpbound import E
from sharpbound.methods import smooth
from sharpbound.solving import ladder

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 2))
def test_the_compact_and_dense_formulations_agree(seed, size):
    problem = convex(Draw(seed, standard=True), size).problem
    compact, dense = problem.solve(), problem.solve(method="sos")
    assert (compact.status, dense.method) == ("optimal", "sos")
    assert dense.lower <= compact.upper and compact.lower <= dense.upper
    assert dense.value == pytest.approx(compact.value, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["units_thousands", "revenue", "mean_absolute_deviation", "restaurant_steak", "projected_spectrahedron"]
)
def test_the_sos_certificate_is_an_identity_in_the_users_units(name):
    problem = load_case(f"convex/{name}")
    result = problem.solve(method="sos")
    certificate, random = result.sos_certificate, np.random.default_rng(0)
    assert -certificate["bound"] == pytest.approx(result.value, rel=1e-6)
    size = max(abs(points).max() for points in result.distribution.points.values())
    names = [variable.name for variable in (*problem._model.randoms, *problem._model.auxiliaries)]
    for piece, _ in itertools.product(certificate["pieces"], range(3)):
        at = np.vectorize(sb.Distribution({n: random.normal(size=1) * size for n in names}, np.ones(1)).expectation)
        left = piece["delta"] @ at(piece["g"]) - certificate["bound"]
        left += certificate["lambda"] @ at(piece["h"]) if piece["h"] else 0
        left -= sum((Z * at(F)).sum() for Z, F in zip(piece["Z"], piece["F"]))
        basis = at(certificate["basis"])
        assert left == pytest.approx(basis @ piece["Q"] @ basis, rel=1e-8, abs=1e-8 * result.value)
        assert all(np.linalg.eigvalsh(M)[0] >= -1e-12 * abs(M).max() for M in (piece["Q"], *piece["Z"]))
        assert piece["delta"].sum() == pytest.approx(1) and piece["delta"].min() >= 0


@given(st.integers(-9, 9), st.sampled_from([0, -7, 1000, 10**6]), st.integers(-9, 9))
def test_units_and_origin_change_nothing_else(power, shift, money):
    scale = f"1e{power}"
    origin = f"({shift} * {scale})"
    conditions = [f"E[(w - {origin})^{k}] <= {scale}^{k}" for k in (1, 2, 4)]
    objective = f"maximize 1e{money} * E[max(w - {origin} - 1.5 * {scale}, 0)] / {scale}"
    result = model(objective, conditions, f'w = ["{origin}", "{origin} + 100 * {scale}"]').solve()
    assert_optimal(result, 10.0**money / 32, error=10.0**money * 1e-9)
    np.testing.assert_allclose(result.distribution.points["w"] / 10.0**power - shift, [0, 2], atol=1e-8)
    assert result.shadow_prices[2] * 10.0 ** (4 * power - money) == pytest.approx(1 / 32)


def family(size, count, seed, upper=3):
    random = np.random.default_rng(seed)
    w = sb.RandomVariable("w", -upper, upper, size=size)
    return w, E[sb.minimum(random.normal(size=(count, size)) @ w + random.normal(size=count))]


def with_and_without_newton(problem, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ladder, "METHODS", [smooth.METHOD])
        fast = problem.solve()
    monkeypatch.setattr(smooth, "as_smooth", lambda task: None)
    return fast, problem.solve()


@pytest.mark.parametrize(("size", "count", "upper"), [(8, 10, 3), (2, 300, 3), (30, 4, np.inf), (10, 10, 1.05)])
def test_newton_on_separable_conditions_agrees_with_the_conic_program(size, count, upper, monkeypatch):
    w, objective = family(size, count, 0, upper)
    problem = sb.Problem(minimize=objective, given=[E[w**2] <= 1, E[w**4] <= 1.5, E[w[0]] == 0.1])
    fast, conic = with_and_without_newton(problem, monkeypatch)
    assert_optimal(fast, conic.value, error=conic.upper - conic.lower)
    np.testing.assert_allclose(fast.shadow_prices[0], conic.shadow_prices[0], atol=1e-4)


@pytest.mark.parametrize("upper", [3, np.inf])
def test_a_quartic_multiplied_out_equals_its_sum_of_powers(upper, monkeypatch):
    w, objective = family(4, 5, 1, upper)
    lines = np.random.default_rng(2).integers(-3, 4, size=(7, 4))
    factors = itertools.product(range(4), repeat=4)
    written = sum(int(lines[:, m].prod(axis=1).sum()) * math.prod(w[i] for i in m) for m in factors)
    reference = sb.Problem(minimize=objective, given=[E[((lines @ w) ** 4).sum()] <= 50]).solve()
    for result in with_and_without_newton(sb.Problem(minimize=objective, given=[E[written] <= 50]), monkeypatch):
        assert_optimal(result, reference.value, error=reference.upper - reference.lower)


@pytest.mark.parametrize(
    ("objective", "conditions", "random", "support", "true"),
    [
        ("minimize E[huber(x - 3, 1) + y^2]", ["E[x] <= 0", "E[y - x] >= 1"], PLANE, [], 3.25),
        ("maximize E[x + y]", ["E[huber(x + y, 1)] <= 2.5"], PLANE, [], 3),
        ("maximize E[x + y]", ["E[max(x, y, 0)^3] <= 8"], PLANE, [], 4),
        ("maximize E[x + y]", ["E[(x^2 + y^2)^3] <= 8"], PLANE, [], 2),
        ("maximize E[max(x + y - 1, 0)]", ["E[[x, y]] == 0", "E[abs([x, y])] <= [1, 2]"], PLANE, [], 1.5),
        ("maximize E[sum(max(w - 2, 0))]", ["E[sum(w)] <= 30", "E[w^2] <= 4"], "w = { size = 30, lower = 0 }", [], 15),
        ("maximize E[sum(w)]", [], "w = { size = 20 }", ["sum(abs(w)) <= 1"], 1),
        ("maximize E[x + y]", ["sum((E[[x, y]] - [1, 2])^2) <= 2"], PLANE, [], 5),
        ("minimize E[(x + y - 2e6)^2 + (x - y - 10)^4 + 7]", [], PLANE, [], 7),
        (
            "maximize E[max(x + y - 2e4, 0)]",
            ["E[[x, y]] == 0", "Var[[x, y]] <= 1"],
            PLANE,
            [],
            1 / (math.hypot(1, 1e4) + 1e4),
        ),
        ("maximize E[max(w)]", ["E[w] == 0", "Var[w] == 1"], "w = { size = 10 }", [], 3),
        # No interior point, and no strictly feasible support.
        ("maximize E[x + y]", [], PLANE, ["x^2 + y^2 <= 1", "x >= 1"], 1),
        ("maximize E[x + y]", [], PLANE, ["(x - 1)^2 + (y - 2)^2 <= 0"], 3),
        ("maximize E[x + y]", [], PLANE, ["psd([[0, x], [x, 1 - y]])"], 1),
        ("maximize E[max(x, y)]", ["E[x] == 1"], PLANE, ["x^2 + y^2 <= 1"], 1),
        ("maximize E[max(x, 2*y)]", ["E[[x, y]] == 0", "psd([[1, 1], [1, 1]] - Cov[[x, y]])"], PLANE, [], 0.5),
    ],
)
def test_closed_forms(objective, conditions, random, support, true):
    result = model(objective, conditions, random, support=support).solve()
    assert_optimal(result, true)
    assert result.method == "compact"


def test_shadow_prices_are_slopes():
    conditions = ["a <= E[x] <= 5", "E[y] >= b", "c >= E[y^2]", "psd([[d, 0], [0, 9]] - E[outer([x, y], [x, y])])"]
    values = {"a": 0.3, "b": 0.2, "c": 2, "d": 0.5}
    tables = "[parameters]; " + "; ".join(f"{name} = {value}" for name, value in values.items())
    problem = model("maximize E[max(-2*x - y, 0.5 - y) + max(y, 0) / 2]", conditions, PLANE, tables)
    prices = problem.solve().shadow_prices
    for price, (name, value) in zip([prices[0], prices[1], -prices[2], prices[3][0, 0]], values.items()):
        above, below = (problem.solve(parameters={name: value + step}).value for step in (1e-4, -1e-4))
        assert price == pytest.approx((above - below) / 2e-4, abs=1e-5) and abs(price) > 1e-2


def test_a_large_covariance_limit_has_the_closed_form_and_its_slopes():
    random = np.random.default_rng(3)
    sigma, share = np.cov(random.normal(size=(12, 40))), random.normal(size=12)
    r = sb.RandomVariable("r", size=12)
    result = sb.Problem(maximize=E[sb.maximum(share @ r - 1, 0)], given=[E[r] == 0, sb.psd(sigma - sb.Cov[r])]).solve()
    root = math.sqrt(1 + share @ sigma @ share)
    assert_optimal(result, (root - 1) / 2, error=1e-13)
    np.testing.assert_allclose(result.shadow_prices[1], np.outer(share, share) / (4 * root), atol=1e-7)


def test_a_fixed_covariance_is_relaxed_and_then_made_up():
    sigma, r = np.array([[2, 1, 0], [1, 3, -1], [0, -1, 1]]), sb.RandomVariable("r", size=3)
    result = sb.Problem(maximize=E[sb.maximum(r.sum() - 1, 0)], given=[E[r] == 0, sb.Cov[r] == sigma]).solve()
    assert_optimal(result, (math.sqrt(7) - 1) / 2)
    points, weights = result.distribution.points["r"], result.distribution.weights
    np.testing.assert_allclose(points.T @ (points * weights[:, None]), sigma, atol=1e-12)
    assert result.method == "compact" and result.shadow_prices[1].sum() == pytest.approx(9 / (4 * math.sqrt(7)))


def test_a_convex_form_that_is_not_sos_convex_is_not_assumed_to_be():
    form = (
        "32*x^8 + 118*x^6*y^2 + 40*x^6*z^2 + 25*x^4*y^4 - 43*x^4*y^2*z^2 - 35*x^4*z^4 + 3*x^2*y^4*z^2"
        " - 16*x^2*y^2*z^4 + 24*x^2*z^6 + 16*y^8 + 44*y^6*z^2 + 70*y^4*z^4 + 60*y^2*z^6 + 30*z^8"
    )
    with pytest.raises(sb.ModelError, match="not SOS-convex"):
        model(f"minimize E[{form}]", random="x = [-1, 1]; y = [-1, 1]; z = [-1, 1]").solve(method="sos")
