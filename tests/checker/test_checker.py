"""The checker accepts no false claim, however a certificate is changed."""

import copy
import functools
import json
import random
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_poly
from helpers import CASES, ROOT, load_case
from hypothesis import given, settings
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound import limits
from sharpbound.checker.parsing import read_model
from sharpbound.checker.polynomials import Poly, is_semidefinite
from sharpbound.checker.reading import Reader
from sharpbound.checker.roots import real_roots
from sharpbound.checker.symbols import Symbols
from sharpbound.model.evaluation import Evaluator

NAMES = (
    "convex/scarf",
    "convex/revenue",
    "convex/quartic_ball",
    "convex/correlation_matrices",
    "decisions/portfolio_cvar",
    "general/hexagon",
    "general/value_at_risk",
)
FIXTURE = ROOT / "tests" / "fixtures" / "certificate_format_1.json"


@functools.cache
def _proved(name):
    result = load_case(name).solve()
    return result, result.certify()._document


def proved(name):
    return copy.deepcopy(_proved(name)[1])


def false_claim(name):
    """The certificate, with its bound moved a little past the value that a distribution reaches."""
    result = _proved(name)[0]
    reached, sign = (result.lower, 1) if result._model.upward else (result.upper, -1)
    return proved(name) | {"bound": repr(reached - sign * 1e-7 * abs(reached))}


def accepted(document):
    try:
        return sb.verify(document).valid
    except sb.ModelError:
        return False


def slots(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


def by_hand(model, bound, block, multipliers=None, symbols=(), **keys):
    return {
        "kind": "sharpbound certificate",
        "format": 1,
        "model": model,
        "bound": bound,
        "multipliers": multipliers or {},
        "symbols": [["variable", "w"], *symbols],
        "scenarios": [[{"variables": [0], "floor": "0"} | block]],
        **keys,
    }


def test_a_certificate_of_format_1_is_still_valid():
    checked = sb.verify(FIXTURE)
    assert checked.valid and checked.bound == 0.3688663164
    assert "CVaR(-share @ r, 0.9) is at most 0.3688663164" in checked.statement


@pytest.mark.parametrize("name", NAMES)
def test_no_change_rescues_a_false_bound(name):
    document, pick = false_claim(name), random.Random(0)
    assert not sb.verify(document)
    parts = {key: document[key] for key in ("multipliers", "symbols", "scenarios", "decisions", "thresholds")}
    places = list(slots(parts))
    for holder, key in pick.sample(places, min(len(places), 40)):
        old = holder[key]
        changes = [old[:-1], old[1:], old[::-1]] if isinstance(old, list) else [{}] if isinstance(old, dict) else []
        changes += ["0", "1000", "-" + old, old.lstrip("-")] if isinstance(old, str) else [0, 1]
        for holder[key] in changes:
            assert not accepted(document | parts)
        holder[key] = old


@pytest.mark.parametrize("name", NAMES)
def test_a_raised_floor_does_not_pay_for_a_false_bound(name):
    document = false_claim(name)
    block = document["scenarios"][0][0]
    block["floor"] = str(Fraction(block["floor"]) + Fraction(1, 1000))
    assert "block 0" in sb.verify(document).reason


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("convex/scarf", "<= 900", "<= 900.001"),
        ("convex/scarf", "<= 900", ">= 900"),
        ("convex/scarf", "maximize", "minimize"),
        ("convex/revenue", "c = [-5, -7,", "c = [-5, -7.001,"),
        ("convex/quartic_ball", "<= 1", "<= 1.001"),
        ("general/hexagon", "b = [3,", "b = [2.9,"),
        ("general/tail_on_interval", ">= 4", ">= 3.9999"),
        ("general/least_stop_loss", "[0, 100]", "[0, 101]"),
        ("general/value_at_risk", "0.95", "0.9501"),
        ("decisions/portfolio_cvar", "sum(share) == 1", "sum(share) == 1.000000000000000000001"),
        ("convex/contradiction", "<= 16", "<= 25"),
    ],
)
def test_a_changed_model_is_not_proved(name, old, new):
    document = proved(name)
    assert old in document["model"]
    assert not sb.verify(document | {"model": document["model"].replace(old, new)})


def test_a_multiplier_of_the_wrong_sign_is_rejected():
    model = 'maximize = "E[w]"\ngiven = ["E[w] >= 1"]\nrandom = { w = [0, 9] }'
    assert "negative" in sb.verify(by_hand(model, "1", {}, {"given[0] 0 0": "-1"})).reason


def test_a_case_cannot_be_left_out():
    document = proved("general/hexagon")
    document["scenarios"][0][0]["proof"]["cases"].pop()
    assert "do not cover" in sb.verify(document).reason


def test_a_block_cannot_be_left_out():
    document = proved("convex/thirty_products")
    document["scenarios"][0].pop()
    assert "no block" in sb.verify(document).reason


def test_an_indefinite_gram_matrix_is_rejected_though_the_identity_holds():
    model = 'minimize = "E[w^2 + 2*w]"\nrandom = { w = [-inf, inf] }'
    for bound, corner, valid in (("-1", "1", True), ("-0.999", "0.999", False)):
        term = {"basis": [{"": "1"}, {"0": "1"}], "gram": [[corner, "1"], ["1"]]}
        assert sb.verify(by_hand(model, bound, {"floor": bound, "proof": {"terms": [term]}})).valid == valid


def test_only_an_equality_takes_any_multiplier():
    proof = {"terms": [{"facts": ["lower w 0"], "times": {"": "-1"}}]}
    model = 'maximize = "E[w]"\nrandom = { w = [0, 1] }'
    assert "only an equality" in sb.verify(by_hand(model, "0", {"proof": proof})).reason


def test_only_the_open_side_of_a_step_can_be_refuted():
    model = 'maximize = "P[w <= 0]"\nrandom = { w = [0, 1] }'
    refuted = {"shows": 1, "terms": [{"facts": ["side 1"], "basis": [{"": "1"}], "gram": [["1"]]}]}
    proof = {"split": 1, "cases": [{"terms": []}, refuted]}
    assert "taken to be 0" in sb.verify(by_hand(model, "0", {"proof": proof}, symbols=[["step", {"0": "-1"}]])).reason


@pytest.mark.parametrize(
    ("event", "support", "is_impossible"),
    [
        ("w^2 > 2", "w^2 <= 2", True),
        ("w^2 >= 2", "w^2 <= 2", False),
        ("w^2 >= 2", "w^2 < 2", True),
        ("w^3 == 2", "w^2 <= 2", False),
        ("w^4 != 4", "w^2 == 2", True),
        ("w >= 1.41421356237309504880168872420970", "w^2 <= 2", True),
        ("w >= 1.41421356237309504880168872420969", "w^2 <= 2", False),
        ("w >= sqrt(2)", "w^2 <= 2", False),
        ("w^2 > 2", "psd([[1, w, 0], [w, 2, 0], [0, 0, 0]])", True),
        ("w^2 >= 2", "psd([[1, w, 0], [w, 2, 0], [0, 0, 0]])", False),
    ],
)
def test_single_irrational_points_count(event, support, is_impossible):
    model = f'maximize = "P[{event}]"\nsupport = ["{support}"]\nrandom = {{ w = [-inf, inf] }}'
    assert any(sb.verify(by_hand(model, "0", {"floor": floor})) for floor in ("0", "1")) == is_impossible


def test_a_quantile_at_the_level_is_not_passed():
    model = 'minimize = "VaR(w, 0.5)"\ngiven = ["P[w >= 1] >= 0.5"]\nrandom = { w = [0, 1] }'
    assert not sb.verify(by_hand(model, "1", {}, {"given[0] 0 0": "1"}))


def test_an_index_is_not_rounded():
    model = 'maximize = "E[w[1e17 + 1 - 1e17]]"\nrandom = { w = { size = 2, lower = 0, upper = [0, 1] } }'
    for bound, valid in (("0", False), ("1", True)):
        blocks = [{"variables": [0], "floor": "-1"}]
        assert (
            sb.verify(by_hand(model, bound, {}) | {"symbols": [["variable", "w[1]"]], "scenarios": [blocks]}).valid
            == valid
        )


def test_the_model_is_compared_by_meaning():
    w = sb.RandomVariable("w", lower=0)
    scarf = sb.Problem(maximize=sb.E[sb.maximum(w - 120, 0)], given=[sb.E[w] == 100, sb.Var[w] <= 900])
    assert sb.verify(proved("convex/scarf"), scarf)
    overridden = load_case("convex/revenue").solve(parameters={"c": [-5, -7, -8]}).certify()
    assert "parameters.c" in sb.verify(overridden, CASES / "convex" / "revenue.toml").reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "[" * 100_000, "nested too deeply"),
        (lambda text: "[]", "not a certificate"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "newer"),
        (lambda text: text.replace('"format": 1', '"format": 1, "bound": "0"'), "twice"),
        (lambda text: text.replace('"0.3688663164"', "0.3688663164"), "must be a string"),
        (lambda text: text.replace("0.3688663164", "1/0"), "not a number"),
        (lambda text: text.replace("0.3688663164", "1e999999999"), "not a number"),
        (lambda text: text.replace("0.3688663164", "1" * 100_000), "limit"),
        (lambda text: text.replace("E[abs(r[0] - r[1])]", "((0.7^999)^999)^999"), "limit"),
        (lambda text: text.replace('"split": 10', '"split": 99'), "less than"),
    ],
)
def test_malformed_files_are_refused(change, message, tmp_path):
    (tmp_path / "proof.json").write_text(change(FIXTURE.read_text()))
    with pytest.raises(sb.ModelError, match=message):
        sb.verify(tmp_path / "proof.json")


def test_an_oversized_file_is_refused(tmp_path):
    with open(tmp_path / "proof.json", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(sb.ModelError, match="larger than the limit"):
        sb.verify(tmp_path / "proof.json")


@pytest.mark.parametrize(
    "quantity",
    [
        "E[sum(huber(w, 0.5) + truncated_l1(w, 2) * offer_price(w, 1, 2, 0.5, -3))]",
        "E[piecewise_linear(w[0], [-1, 0, 2], [1, 3, 0]) + max(A @ w) - min(transpose(A)[0]) / 3]",
        "E[sum(outer(w, w[1:]) @ A) + sum([w[2], 1]^2) * 2^-2 + sqrt(2.25)]",
        "P[not (w[0] < 0.5 <= w[1]) and (any(w == 1) or all(A @ w != 0))]",
    ],
)
def test_expressions_mean_what_they_mean_to_the_solver(quantity):
    text = f"maximize = {json.dumps(quantity)}\nrandom.w.size = 3\nparameters.A = [[1, 2, 0], [-1, 0, 3]]"
    model = read_model(text)
    for point in np.random.default_rng(0).integers(-4, 5, (30, 3)):
        reader = Reader(Symbols())
        reader.values["w"] = [Poly.of(fmpq(int(x), 2)) for x in point]
        expected = Evaluator({}, {"w": point[None] / 2}, np.ones(1))(model.objective)[0]
        assert float(reader.entries(model.objective)[0].constant) == pytest.approx(expected)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(-50, 50), min_size=2, max_size=9), st.integers(-40, 40))
def test_real_roots_agree_with_ball_arithmetic(coefficients, shift):
    poly = fmpq_poly(coefficients)(fmpq_poly([0, fmpq(2) ** shift]))
    balls = [root.real for root, _ in poly.complex_roots() if root.imag == 0] if poly.degree() > 0 else []
    roots = real_roots(poly)
    assert len(roots) == len(balls)
    for root, value in zip(roots, sorted(map(float, balls))):
        assert float(root.low) - 1e-9 * abs(value) <= value <= float(root.high) + 1e-9 * abs(value)
        assert root.sign_of(poly * poly + 1) == 1 and root.sign_of(poly) == 0


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(-3, 3), min_size=6, max_size=6))
def test_a_singular_matrix_is_semidefinite_until_it_is_lowered(entries):
    factor = np.reshape(entries, (3, 2))
    matrix = [[fmpq(int(x)) for x in row] for row in factor @ factor.T]
    assert is_semidefinite(matrix)
    assert not is_semidefinite([[x - fmpq(int(i == j), 10**40) for j, x in enumerate(r)] for i, r in enumerate(matrix)])
