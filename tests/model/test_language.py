"""The model language: what expressions mean, in files and in Python."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from helpers import CASES, STANDARD, assert_optimal, model
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound import E

V, A = np.array([0.5, -1.5, 2.0]), np.array([[1.0, 2.0, 0.0], [0.0, -1.0, 3.0]])


def at_a_point(text):
    """An expression's value at w = V, by the solver (on a range of one point) and by the evaluator."""
    point = f"w = {{ lower = {V.tolist()}, upper = {V.tolist()} }}"
    result = model(f"maximize E[{text}]", random=point, tables=f"[parameters]; A = {A.tolist()}; n = 3").solve()
    return result.value, result.distribution.expectation(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-w[0]^2", -0.25),
        ("2^3^2 + 2**-1 * w[2]", 513),
        ("1 - w[0] - w[1] / 3 * 2", 1.5),
        ("w[-1] + sum(w[:2]) + sum(w[::2])", 3.5),
        ("sum(A @ w) + (w @ transpose(A))[1]", (A @ V).sum() + (A @ V)[1]),
        ("outer(w, w)[0, 2] + sum(A[1] * w) + sum(A[:, 1])", 1 + 7.5 + 1),
        ("max(w) + min(w) + sum(max(w, 0, w[0] + 0.5))", 0.5 + 4),
        ("sum(w[i] * w[j] for i in range(n) for j in range(i))", -0.75 + 1 - 3),
        ("max(abs(v) for v in w) + min([w[k] + k for k in range(1, n)])", 2 - 0.5),
        ("sqrt(2.25) * [w[0], w[1]] @ [2, 4]", -7.5),
        ("1_000 * .5e-3 * w[2]", 1),
    ],
)
def test_meaning(text, value):
    assert at_a_point(text) == pytest.approx((value, value), rel=1e-13)


DEFINITIONS = {
    "huber(w, 1.5)": lambda v: v * v / 2 if abs(v) <= 1.5 else 1.5 * abs(v) - 1.125,
    "truncated_l1(w, 0.5)": lambda v: min(1, 0.5 * abs(v)),
    "offer_price(w, 2, 0, 3, -20)": lambda v: 2 * (v - 3) ** 2 - 20 if v <= 3 else -20,
    "offer_price(w, 1, 0.25, 2, -9)": lambda v: (v - 2) ** 2 + 0.25 * (v - 2) ** 4 - 9 if v <= 2 else -9,
    "piecewise_linear(w, [-5, -1, 2, 5], [0, 3, -1, 4])": lambda v: np.interp(v, [-5, -1, 2, 5], [0, 3, -1, 4]),
    "piecewise_linear(w, [-5, 0, 5], [4, 0, 1])": lambda v: np.interp(v, [-5, 0, 5], [4, 0, 1]),
    "max(w^2, 2*w + 1) - max(w, -3*w, 1)": lambda v: max(v * v, 2 * v + 1) - max(v, -3 * v, 1),
}


@pytest.mark.parametrize("text", DEFINITIONS)
@given(st.integers(-45, 45))
def test_named_functions_pointwise(text, tenths):
    """A distribution held within 1e-9 of one point, so that the whole piecewise form is exercised."""
    point = tenths / 10
    result = model(f"minimize E[{text}]", [f"E[(w - {point})^2] <= 1e-18"], "w = [-5, 5]").solve()
    assert result.value == pytest.approx(DEFINITIONS[text](point), abs=1e-6)
    exact = sb.Distribution({"w": np.array([point])}, np.ones(1)).expectation(text)
    assert exact == pytest.approx(DEFINITIONS[text](point), abs=1e-12)


def test_numpy_on_either_side():
    w = sb.RandomVariable("w", size=3)
    law = sb.Distribution({"w": V[None]}, np.ones(1))
    for function in (
        lambda v: np.dot(A, v),
        lambda v: np.sum(np.abs(V - v * 2)),
        lambda v: np.float64(2) * v / V,
        np.sum,
    ):
        np.testing.assert_allclose(law.expectation(function(w)), function(V))
    assert repr(np.float64(3) >= E[w]) == repr(3.0 >= E[w]) == "E[w] <= 3"  # noqa: SIM300


def test_a_decimal_is_exact():
    assert_optimal(model("maximize E[abs(w - 0.1)]", ["E[w] == 0.1", "E[w^2] == 0.01"]).solve(), 0)
    assert model("maximize E[w]", ["E[w] == 0.1", "E[w^2] == 0.00999999999999999999"]).solve().status == "infeasible"


def test_python_and_the_file_agree():
    w, limit = sb.RandomVariable("w", -3, 3, size=3), sb.Parameter("limit", Fraction(1, 3))
    conditions = [E[w**2] <= limit, sb.between(-0.1, E[w[0]], np.float64(0.1))]
    problem = sb.Problem(minimize=E[sb.minimum(A @ w + np.ones(2))], given=conditions)
    ours, theirs = problem.solve(), sb.loads(problem.to_toml()).solve()
    assert ours.to_dict() == theirs.to_dict() == pickle.loads(pickle.dumps(problem)).solve().to_dict()
    assert "E[w^2] <= limit" in problem.to_toml()
    assert (ours.shadow_prices[0] < 0).all()


REFUSED = {CASES / "edges" / "entry_after_a_generator.toml"}


@pytest.mark.parametrize("path", sorted(set(CASES.glob("*/*.toml")) - REFUSED), ids=lambda path: path.stem)
def test_a_saved_model_reads_back(path):
    text = sb.load(path).to_toml()
    assert sb.loads(text).to_toml() == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings_and_line_ends(tmp_path, encoding):
    text = (CASES / "convex" / "scarf.toml").read_text()
    (tmp_path / "model.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert sb.load(tmp_path / "model.toml").to_toml() == sb.loads(text).to_toml()


def test_parameters_in_ranges_and_sizes():
    random = 'w = { size = "n", lower = 0, upper = "2 * cap" }'
    problem = model("maximize E[sum(w[k] for k in range(n))]", random=random, tables="[parameters]; n = 2; cap = 1")
    assert_optimal(problem.solve(), 4)
    assert_optimal(problem.solve(parameters={"n": 5, "cap": 3}), 30)


def test_a_long_written_out_sum():
    assert_optimal(model("maximize E[" + " + ".join(["0.001*w"] * 5000) + "]", random="w = [0, 2]").solve(), 10)


def test_functions_of_fixed_means():
    result = model("maximize E[max(w - 3, 0)]", ["E[w^2] - E[w]^2 <= 1", "E[w] == 2"]).solve()
    assert_optimal(result, (2**0.5 - 1) / 2)
    assert result.shadow_prices[1] == pytest.approx((1 - 0.5**0.5) / 2)


def test_a_distribution_gives_expectations_and_samples():
    law = model("maximize P[w >= 2]", STANDARD).solve().distribution
    assert law.expectation("w^2") == pytest.approx(1)
    assert law.expectation("w >= 2") == pytest.approx(0.2)
    assert law.expectation("CVaR(w, 0.6)") == pytest.approx(0.75)
    draws = law.sample(20_000, seed=1)["w"]
    assert set(draws) == {-0.5, 2.0} and (draws == 2).mean() == pytest.approx(0.2, abs=0.01)
