"""Bad input gets an error that names the cause and the place."""

import re

import numpy as np
import pytest
from helpers import STANDARD, model
from hypothesis import given, settings
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound import E
from sharpbound.files import write_atomically


def message(action):
    with pytest.raises(sb.ModelError) as caught:
        action()
    return str(caught.value)


def test_a_syntax_error_shows_the_key_and_a_caret():
    lines = message(lambda: model("maximize E[w]", ["E[w] <= 1", "E[w^2] = 1"])).splitlines()
    assert lines[0].startswith("given[1]: syntax error") and "==" in lines[0]
    assert lines[1][lines[2].index("^")] == "="


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ("E[ww]", "Did you mean 'w'"),
        ("E[maxx(w, 0)]", "Did you mean 'max'"),
        ("E(w)", "square brackets"),
        ("w", "outside E[...]"),
        ("E[E[w]]", "another expectation"),
        ("E[[w, w]]", "single number"),
        ("E[[w, w] @ [1, 2, 3]]", "shapes do not match"),
        ("E[[w, w][2]]", "index 2"),
        ("E[1 / w]", "only constants can divide"),
        ("E[w / (1 - 1)]", "divides by zero"),
        ("E[w^0.5]", "whole powers"),
        ("E[w * sqrt(-1)]", "negative"),
        ("E[w * nan]", "not a finite number"),
        ("E[w * 1e999]", "too long, large or small"),
        ("E[huber(w)]", "wrong arguments"),
        ("P[w]", "needs an event"),
        ("CVaR(w, 95)", "between 0 and 1"),
        ("E[w^3] * E[w^4]", "not a linear combination"),
        ("E[__import__(w)]", "unknown function"),
        ("E[w.real]", "syntax error"),
        ("E[(lambda: w)()]", "syntax error"),
        ("E[w^1000000]", "limit of degree 64"),
        ("E[((w^8)^8)^8]", "limit of degree 64"),
        ("E[w * 9^9^9]", "exponent past the limit"),
        ("E[sum(w for k in range(10^12))]", "limit of 1,000,000 terms"),
        ("E[sum(w for i in range(5000) for j in range(5000))]", "limit of 1,000,000 terms"),
        ("E[" + "(" * 5000 + "w" + ")" * 5000 + "]", "nested past the limit"),
        ("E[" + "w*" * 5000 + "w]", "nested past the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_expressions(objective, words):
    text = message(lambda: model(f"maximize {objective}", STANDARD).solve())
    assert words in text and text.startswith("maximize: ")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('maximise = "E[w]"', "Did you mean 'maximize'"),
        ('maximize = "E[w]"\nminimize = "E[w]"', "exactly one"),
        ('maximize = "E[w]"\n[random]\nw = [0, 1]\ngiven = ["E[w] <= 1"]', "`given` slipped under the [random]"),
        ('format = 2\nmaximize = "E[w]"', "newer"),
        ('maximize = "E[w]"\n[random]\nw = [2, 1]', "random.w: the range [2, 1] is empty"),
        ('maximize = "E[w]"\n[random]\nw = [nan, 1]', "random.w: the value is NaN"),
        ('maximize = "E[w]"\n[random]\nw = { size = 3, upper = [1, 2] }', "upper is a vector of 2"),
        ('maximize = "E[w]"\n[random]\nw = { sise = 3 }', "Did you mean 'size'"),
        ('maximize = "E[w]"\n[random]\nw = [0, 1]\n[parameters]\na = [1, nan]', "parameters.a: entry [1] is NaN"),
        ('maximize = "E[w]"\n[random]\nw = [0, 1]\n[parameters]\na = [[1], [1, 2]]', "rows differ"),
        ('maximize = "E[w]"\n[random]\nw = [0, 1]\n[parameters]\nw = 1', "already used"),
        ('maximize = "E[w]"\n[random]\nw = [0, 1]\n[decisions]\nx = [0, 1]', "minimax"),
        ('maximize = "E[w]"\ngiven = ["w <= 1"]\n[random]\nw = [0, 1]', "goes in `support`"),
        ('maximize = "E[w]"\ngiven = ["E[w] < 1"]\n[random]\nw = [0, 1]', "must use <=, >= or =="),
        ('maximize = "E[w]"\ngiven = ["Var[w] <= 1"]\n[random]\nw = [0, 1]', "needs the mean fixed"),
        ('maximize = "E[w]"\ngiven = ["E[w]^2 >= 1"]\n[random]\nw = [0, 1]', "not convex in the expectations"),
        ('maximize = "E[w]"\nsupport = ["psd([[1, w], [0, 1]])"]\n[random]\nw = [0, 1]', "symmetric"),
        ("maximize = E[w]", "not valid TOML"),
    ],
)
def test_bad_files(text, words):
    assert words in message(lambda: sb.loads(text).solve())


def test_size_limits():
    chain = "maximize E[sum(max(w[k] + w[k + 1], 0) for k in range(40))]"
    assert "linked pieces" in message(model(chain, ["E[w^2] <= 1"], "w = { size = 41 }").solve)
    wide = model("minimize E[min(sum(w), 1)]", ["E[w^4] <= 1"], "w = { size = 60 }")
    assert "memory limit" in message(lambda: wide.solve(method="sos"))


def test_python_habits_name_what_to_write():
    w = sb.RandomVariable("w")
    assert "sb.maximum" in message(lambda: max(w, 0))
    assert "sb.between" in message(lambda: 0 <= E[w] <= 1)
    assert "sb.maximum" in message(lambda: np.maximum(w, 0))
    assert "**" in message(lambda: w ^ 2)
    assert "NaN" in message(lambda: w + np.array([1, np.nan]))
    assert "both named 'w'" in message(lambda: sb.Problem(maximize=E[w + sb.RandomVariable("w")]))


def test_bad_options():
    problem = model("maximize E[a * w]", STANDARD, tables="[parameters]; a = 1")
    assert "unknown parameter 'b'" in message(lambda: problem.solve(parameters={"b": 1}))
    assert "method" in message(lambda: problem.solve(method="fast"))
    assert "tol" in message(lambda: problem.solve(tol=-1))


def test_the_dense_method_quotes_the_term_outside_its_class():
    problem = model("minimize E[w^4 + min(w^3, 1)]", random="w = [-1, 1]")
    assert "`w^3`" in message(lambda: problem.solve(method="sos"))


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    (tmp_path / "kept").write_text("before")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    assert "No space" in message(lambda: write_atomically(tmp_path / "kept", "after"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["before"]


TOKENS = re.findall(r"\S+", "w w w 0 1 2 0.5 + - * / ^ @ ( ) [ ] , : <= == > and not inf max( abs( sum( E[ P[")


@settings(max_examples=300)
@given(st.lists(st.sampled_from(TOKENS), max_size=9))
def test_any_text_gives_a_result_or_our_own_error(tokens):
    try:
        result = model(f"maximize E[{' '.join(tokens)}]", random="w = [0, 1]").solve()
    except sb.ModelError as error:
        assert str(error).startswith("maximize: ")
    else:
        assert result.status == "optimal"
