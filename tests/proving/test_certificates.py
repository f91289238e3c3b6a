"""Certificates are found for every kind of model, and no distribution beats them."""

import json
import math
from dataclasses import replace
from fractions import Fraction

import pytest
from helpers import CASES, ROOT, run
from hypothesis import given, settings
from hypothesis import strategies as st

import sharpbound as sb

EXPECTED = {
    f"{file.parent.name}/{name}": entry
    for file in sorted(CASES.glob("*/expected.json"))
    for name, entry in json.loads(file.read_text()).items()
    # These are past the limits in docs/certificates.md.
    if name not in ("any_of_seven", "least_cvar_prices", "isolated_point") and file.parent.name != "large"
}
HALF_LINE, LINE, PLANE = "w = [0, inf]", "w = [-inf, inf]", "x = [-inf, inf]\ny = [-inf, inf]"
SQUARE = "x = [0, 5]\ny = [0, 5]"


def problem(goal, known=(), random=HALF_LINE, **sections):
    sense, objective = goal.split(" ", 1)
    keys = {sense: objective, "given": list(known), **sections}
    return sb.loads("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()) + f"[random]\n{random}")


def check_close_and_safe(model, truth):
    """`truth` is a closed form, so the bound may pass it by the rounding of a float only."""
    result = model.solve()
    certificate = result.certify()
    loss = (certificate.bound - truth) * (1 if model._model.upward else -1)
    assert -1e-14 * abs(truth) <= loss <= 2e-6 * (abs(truth) or 1)
    assert sb.verify(certificate, model).valid


@pytest.mark.parametrize("name", [name for name, entry in EXPECTED.items() if entry.get("value") is not None])
def test_every_reference_value_is_proved(name, tmp_path):
    result = sb.load(CASES / f"{name}.toml").solve()
    result.certify().save(tmp_path / "proof.json")
    checked = sb.verify(tmp_path / "proof.json", CASES / f"{name}.toml")
    assert checked.valid
    size = 1 if result.lower <= 0 <= result.upper else abs(result.value)
    assert (checked.bound - result.value) * (1 if result._model.upward else -1) <= 1e-6 * size
    assert checked.bound == pytest.approx(EXPECTED[name]["value"], abs=EXPECTED[name]["tolerance"] + 1e-6 * size)


STANDARD = ["E[w] == 0", "Var[w] == 1"]
CLOSED_FORMS = {
    "irrational strike": ("maximize E[max(w - sqrt(2), 0)]", STANDARD, LINE, {}, (3**0.5 - 2**0.5) / 2),
    "irrational mean": ("maximize P[w / sqrt(3) >= 2]", ["E[w] == 1 / sqrt(3)"], HALF_LINE, {}, 1 / 6),
    "irrational breakpoints": ("maximize P[w^2 >= 2]", ["E[w^2] <= 1"], LINE, {}, 0.5),
    "open support": ("maximize P[w <= 0]", ["E[w] == 1"], LINE, {"support": ["w > 0"]}, 0),
    "three points": ("maximize E[w^2]", ["E[w] == 0.5"], LINE, {"support": ["w*(w - 1)*(w + 2) == 0"]}, 1.5),
    "matrix support": ("maximize E[w]", [], LINE, {"support": ["psd([[1, w], [w, 2]])"]}, 2**0.5),
    "slope that no float spells": ("maximize E[max(w / 7 - 1, 0)]", ["E[3 * w] == 1"], HALF_LINE, {}, 1 / 21),
    "function of a mean": ("maximize E[w]", ["abs(E[w] - 1) <= 0.25"], LINE, {}, 1.25),
    "least VaR": ("minimize VaR(w, 0.9)", STANDARD, LINE, {}, -1 / 3),
    "scaled VaR": ("minimize 3 - 2 * VaR(w, 0.9)", STANDARD, LINE, {}, -3),
    "least CVaR": ("minimize CVaR(w, 0.9)", ["E[w] == 1", "Var[w] <= 1"], LINE, {}, 1),
    "two CVaRs": ("maximize CVaR(w, 0.5) + CVaR(-w, 0.5)", STANDARD, LINE, {}, 2),
    "huber": ("maximize E[huber(w, 1)]", ["E[w^2] <= 0.5"], LINE, {}, 0.25),
    "transport": ("maximize E[max(w - 1, 0)]", ["wasserstein(w, [0, 1, 2, 5]) <= 0.3"], HALF_LINE, {}, 1.55),
    "no transport": ("maximize E[max(w - 1, 0)]", ["wasserstein(w, [0, 5], order=2) <= 0"], HALF_LINE, {}, 2),
    "power of a sum": ("maximize E[sum(w)]", ["E[(sum(w) - 1)^4] <= 16"], "w = { size = 25 }", {}, 3),
    "flat direction": ("maximize E[max(x + y, 0)]", ["E[x^2 + 2*x*y + y^2] <= 1"], PLANE, {}, 1),
    "circle": ("maximize E[x * y]", ["E[x] == 0.1"], PLANE, {"support": ["x^2 + y^2 == 1"]}, 0.5),
    "empty open event": ("maximize P[x + y < 0]", ["E[x] == 1"], SQUARE, {}, 0),
    "joint event": ("maximize P[x > 1 and y > 1]", ["E[x] == 0.5", "E[y] == 0.3"], SQUARE, {}, 0.3),
    "VaR of a sum": ("maximize VaR(x + y, 0.75)", ["E[x^2] <= 1", "E[y^2] <= 4"], PLANE, {}, 6),
    "Motzkin": ("minimize E[x^4*y^2 + x^2*y^4 - 3*x^2*y^2]", [], "x = [-2, 2]\ny = [-2, 2]", {}, -1),
    "decision on a sphere": (
        "maximin E[s @ w]",
        ["E[w] == [1, 2]"],
        "w = { size = 2 }\n[decisions]\ns = { size = 2 }",
        {"subject_to": ["sum(s^2) <= 1"]},
        5**0.5,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    goal, known, random, sections, truth = CLOSED_FORMS[name]
    check_close_and_safe(problem(goal, known, random, **sections), truth)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("norm", "dual_norm"), [(1, 2), (2, 5**0.5), ("inf", 3)])
def test_transport_moves_a_mean_by_the_dual_norm(order, norm, dual_norm):
    ball = f"wasserstein(w, [[0, 1], [2, 1], [1, 4]], order={order}, norm={norm}) <= 0.5"
    check_close_and_safe(problem("maximize E[w[0] + 2 * w[1]]", [ball], "w = { size = 2 }"), 5 + dual_norm / 2)


@pytest.mark.parametrize(
    "model",
    [
        problem("maximize E[w]", ["E[w] == 5", "E[w^2] <= 16"]),
        problem("maximize E[w]", ["wasserstein(w, [0, 4]) <= 0.3", "E[w] == 4"]),
        problem("maximize E[w]", support=["w^2 <= -1"]),
        problem("maximize E[x]", ["E[x*y] == 2", "E[x^2] <= 1", "E[y^2] <= 1"], PLANE),
        problem("maximize E[x]", [], PLANE, support=["x^2 + y^2 <= 1", "x + y >= 2"]),
    ],
)
def test_infeasibility_is_proved(model):
    checked = sb.verify(model.solve().certify(), model)
    assert checked.valid and math.isnan(checked.bound)
    assert checked.statement.startswith("There is no distribution")


def test_an_unbounded_result_has_no_proof():
    with pytest.raises(sb.NotProved, match="unbounded"):
        problem("maximize E[w]").solve().certify()


def test_a_least_cvar_above_the_mean_is_said_to_be_out_of_reach():
    result = problem("minimize CVaR(w, 0.5)", ["P[w >= 2] >= 0.5"], "w = [0, 3]").solve()
    with pytest.raises(sb.NotProved, match="least value of a CVaR"):
        result.certify()


def test_a_false_value_is_not_proved():
    result = problem("maximize P[w >= 4]", ["E[w] == 1"]).solve()
    with pytest.raises(sb.NotProved, match="no exact proof"):
        replace(result, value=0.2499, lower=0.2498, upper=0.2499).certify()


def mean(function, points, weights):
    return sum(weight * function(point) for point, weight in zip(points, weights)) / sum(weights)


tenths = st.integers(-30, 30).map(lambda count: Fraction(count, 10))
weights = st.lists(st.integers(1, 9), min_size=4, max_size=4)
PAYOFFS = {
    "E[max(w - {k}, 0)]": lambda w, k: max(w - k, 0),
    "E[min(abs(w - {k}), 1)]": lambda w, k: min(abs(w - k), 1),
    "P[w > {k}]": lambda w, k: w > k,
    "P[w^2 <= 2 or w == {k}]": lambda w, k: w * w <= 2 or w == k,
}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(tenths, min_size=4, max_size=4), weights, tenths, st.sampled_from(list(PAYOFFS)), st.integers(1, 4))
def test_no_distribution_of_one_variable_beats_a_proved_bound(points, weights, k, payoff, moments):
    known = [f"E[w^{n}] == {mean(lambda w, n=n: w**n, points, weights)}" for n in range(1, moments + 1)]
    reached = mean(lambda w: PAYOFFS[payoff](w, k), points, weights)
    for sense, sign in (("maximize", 1), ("minimize", -1)):
        result = problem(f"{sense} {payoff.format(k=f'({k})')}", known, "w = [-3, 4]").solve()
        assert sign * (Fraction(result.certify()._document["bound"]) - reached) >= 0


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.tuples(tenths, tenths), min_size=4, max_size=4), weights, tenths, tenths)
def test_no_distribution_of_two_variables_beats_a_proved_bound(points, weights, a, b):
    known = [f"E[{name}] == {mean(lambda p, i=i: p[i], points, weights)}" for i, name in enumerate("xy")]
    known.append(f"E[x^2 + y^4] <= {mean(lambda p: p[0] ** 2 + p[1] ** 4, points, weights) + Fraction(1, 100)}")
    result = problem(f"maximize E[max(x + ({a}) * y, y - ({b}), 1)]", known, PLANE).solve()
    reached = mean(lambda p: max(p[0] + a * p[1], p[1] - b, 1), points, weights)
    assert Fraction(result.certify()._document["bound"]) >= reached


def test_the_command_proves_and_verifies(tmp_path):
    model, file = ROOT / "examples" / "revenue.toml", tmp_path / "proof.json"
    assert run("solve", model, "--certificate", file).returncode == 0
    checked = run("verify", file, "--model", model, "--json")
    answer = json.loads(checked.stdout)
    assert (checked.returncode, answer["valid"]) == (0, True)
    assert answer["bound"] == pytest.approx(6.649494937)

    other = run("verify", file, "--model", ROOT / "examples" / "best_order.toml")
    assert other.returncode == 1 and "for another model" in other.stdout

    file.write_text(file.read_text()[:200])
    cut = run("verify", file)
    assert cut.returncode == 2 and "cut short" in cut.stderr and "Traceback" not in cut.stderr
