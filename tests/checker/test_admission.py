"""`verify` refuses the models that `solve` refuses as bad input, and no others."""

import contextlib
import json

import pytest
from generated_models import Generator
from helpers import CASES, ROOT, run

import sharpbound as sb
from sharpbound.checker.admission import admit
from sharpbound.checker.parsing import read_model
from sharpbound.scaling.preparation import prepare
from sharpbound.solving import risk

FILES = ROOT / "tests" / "checker" / "certificates"
BOX = 'random = { w = [0, 3], y = ["-a", "a"] }\nparameters.a = 2\n'
CHOICE = BOX + "decisions = { x = [-1, 2], z = [0, 1] }\n"


def claim(text, bound):
    """A certificate with an empty proof. A bound of None claims that no distribution fits."""
    parts = {"multipliers": {}, "symbols": [], "scenarios": []}
    return {"kind": "sharpbound certificate", "format": 1, "model": text, "bound": bound, **parts}


def text_of(goal, tables=BOX, **sections):
    sense, objective = goal.split(" ", 1)
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in {sense: objective, **sections}.items()) + tables


BAD = [
    *((text_of("maximize E[w]", f"random.w = {ends}\nparameters.a = 2"), words) for ends, words in [
        ('["a", 1]', "empty"),
        ('["a", -inf]', "empty"),
        ('[inf, "a"]', "empty"),
        ('[0, "1 / (a - 2)"]', "divides"),
        ('[0, 1]\nauxiliary.u = { lower = [0, "a"], upper = 1 }', "entry 1 is empty"),
    ]),
    *((text_of("maximize E[w]", given=conditions), words) for *conditions, words in [
        ("2 * wasserstein(w, [1, 2]) <= 1", "is a condition"),
        ("wasserstein(w, [1, 2]) >= 1", "constant radius"),
        ("wasserstein(w, [1, 2]) <= E[w]", "constant radius"),
        ("psd(wasserstein(w, [1, 2]))", "is a condition"),
        ("wasserstein(w, [1, 2]) <= 1", "wasserstein(w, [3]) <= 1", "one wasserstein"),
        ("CVaR(w, 0.9) <= 1", "cannot stand in a condition"),
        ("E[w] <= 17 * 1e307 + 17 * 1e307", "too large"),
        ("Var[w] <= 1", "must be fixed"),
        ("E[w] == 1", "psd(Cov[[w, y]])", "must be fixed"),
        ("psd([[1, E[w]], [E[y], 1]])", "symmetric"),
        ("E[w]^2 >= 1", "not convex"),
        ("E[w]^2 == 1", "not convex"),
        ("E[w] == 1", "E[w] * E[y] <= 1", "not convex"),
        ("E[w]^4 - 0.001 * E[w]^2 <= 1", "not convex"),
        ("min(E[w], 1e9) <= 1", "not convex"),
        ("psd([[1, E[w]^2], [E[w]^2, 1]])", "not convex"),
    ]),
    *((text_of(f"maximize {objective}"), words) for objective, words in [
        ("wasserstein(w, [1, 2])", "is a condition"),
        ("E[w] * E[y]", "linear combination"),
        ("E[w^65]", "degree 64"),
        ("E[abs(w^8)^9]", "degree 64"),
        ("E[w^0.5]", "whole number"),
        ("E[w^-1]", "negative power"),
        ("E[w / (a - 2)]", "divides"),
        ("E[w * sqrt(-a)]", "square root"),
        ("E[w * (1e200 * 1e200)]", "too large"),
        ("E[w * 1e200 * 1e200]", "too large"),
        ("E[huber(w, -1)]", "negative"),
        ("E[piecewise_linear(w, [0, a, 2], [0, 1, 0])]", "increase"),
        ("CVaR(w, 95)", "between 0 and 1"),
        ("CVaR(w, 0.5)^2", "scaled"),
        ("VaR(w, 0.5) + E[y]", "scaled"),
        ("E[y] - CVaR(w, 0.5)", "scaled"),
    ]),
    (text_of("maximize E[w]", support=["psd([[1, w], [0, 1]])"]), "symmetric"),
    *((text_of(f"minimax {objective}", CHOICE), "convex") for objective in [
        "E[w] - x^2", "E[w] + x * z", "E[min(w, x)]", "E[w * x^2]", "E[max(w - x, 0)^2]", "VaR(w - x, 0.5)",
        "CVaR(-abs(w - x), 0.5)", "P[w >= x]",
    ]),
    *((text_of("minimax E[w] + x", CHOICE, subject_to=[rule]), words) for rule, words in [
        ("psd([[1, x], [-x, 1]])", "symmetric"),
        ("psd([[1, x^2], [x^2, 1]])", "convex"),
        ("x^2 + z^2 == 1", "convex"),
        ("x^2 + 2.001 * x * z + z^2 <= 1", "convex"),
        ("abs(x) >= 1", "convex"),
    ]),
]  # fmt: skip
GOOD = [
    text_of("maximize E[w]", support=["w * 1e200 * 1e200 <= 1e200"]),
    text_of("maximize E[w] * VaR(y, 0.5)", given=["E[w] == 1"]),
    text_of("maximize E[w]^2 + E[y]", given=["E[w + y] == 1", "E[w - y] == 1", "Var[w] <= 1"]),
    text_of("maximize E[w]", given=["psd([[4, E[y] + 0.30000000000000004], [E[y] + 0.3, 4]])"]),
    text_of("maximize E[w]", given=["psd([[4, sqrt(6) * E[y]], [sqrt(2) * sqrt(3) * E[y], 4]])"]),
    text_of("maximize E[w]", given=["psd([[2, 0], [0, 2]] - outer(E[[w, y]], E[[w, y]]))"]),
    text_of("maximize E[w]", given=["E[w] == 1", "(E[w] + E[y])^2 + huber(E[y], 1) <= 4"]),
    text_of("minimax E[(w - x)^2] + 3 * abs(z) - abs(2 * z) + (max(x, 1) - 1)^2", CHOICE),
    text_of("minimax E[piecewise_linear(min(w, x), [0, 1, 2], [3, 1, 0])]", CHOICE),
    text_of("minimax x * E[w] + CVaR(z * y, 0.9)", CHOICE, subject_to=["x^2 + 2 * x * z + z^2 + (x - z)^4 <= 1"]),
]


@pytest.mark.parametrize(("text", "words"), BAD, ids=lambda value: value[:70])
def test_a_bad_model_is_refused_whatever_is_claimed(text, words):
    with pytest.raises(sb.ModelError):
        sb.loads(text).solve()
    for bound in ("9", None):
        with pytest.raises(sb.ModelError, match=words):
            sb.verify(claim(text, bound))


@pytest.mark.parametrize("text", GOOD, ids=lambda text: text[:70])
def test_a_model_at_the_edge_of_the_rules_is_taken(text):
    assert sb.loads(text).solve().status in ("optimal", "bracketed")
    assert not sb.verify(claim(text, "9")).valid


def test_every_reference_model_that_solves_is_taken():
    paths = sorted(CASES.glob("*/*.toml"))
    for path in paths:
        try:
            admit(read_model(path.read_text()))
        except sb.ModelError:
            with pytest.raises(sb.ModelError):
                sb.load(path).solve()
    assert paths


def passes_the_first_stages(text):
    """All but a few of the solver's refusals come from these, and they are quick."""
    with contextlib.suppress(sb.ModelError):
        if not isinstance(reduced := risk.reduced(sb.loads(text)._model), risk.Risk):
            prepare(reduced)
        return True
    return False


def test_the_solver_and_the_checker_agree_on_generated_models():
    refused = 0
    for seed in range(400):
        text = Generator(seed).model()
        try:
            sb.verify(claim(text, "9"))
        except sb.ModelError:
            refused += 1
            if passes_the_first_stages(text):  # then a piece is not affine in the decisions, which is found later
                assert "decisions" in text, text
                with pytest.raises(sb.ModelError):
                    sb.loads(text).solve()
        else:
            assert passes_the_first_stages(text), text
    assert 150 < refused < 250


@pytest.mark.parametrize("name", ["empty_range", "matrix_not_symmetric", "scaled_distance"])
def test_the_command_ends_with_status_2(name):
    checked = run("verify", FILES / f"{name}.json")
    assert (checked.returncode, checked.stdout) == (2, "")
    assert checked.stderr.startswith("error: ") and f"{name}.json: model: " in checked.stderr


def test_a_bad_model_beside_the_certificate_is_refused(tmp_path):
    (tmp_path / "bad.toml").write_text(BAD[0][0])
    with pytest.raises(sb.ModelError, match=r"bad\.toml: random\.w"):
        sb.verify(FILES / "statement_cut_short.json", tmp_path / "bad.toml")
