"""The solver and the checker read a model's text whole, and its numbers exactly."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import model
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound.checker.parsing import read_model
from sharpbound.checker.reading import Reader
from sharpbound.checker.symbols import Symbols
from sharpbound.model.numbers import Numbers


@pytest.mark.parametrize(
    "objective",
    [
        "P[any([w >= k for k in range(4, 5), w >= 0])]",
        "P[all([w >= 0, w >= k for k in range(2)])]",
        "P[any(w >= k for k in range(4, 5), w >= 0)]",
        "E[max(w - k for k in range(2), 0)]",
        "E[min(0, w - k for k in range(2))]",
        "E[sum([w for k in range(2), w for j in range(2)])]",
        "E[sum(w for k in range(2), values=w)]",
    ],
)
def test_a_generator_stands_alone(objective):
    with pytest.raises(sb.ModelError, match="maximize: syntax error: a generator must stand alone"):
        model(f"maximize {objective}")


def test_a_comma_may_end_a_generator():
    assert model("maximize E[sum([w * k for k in range(4),])]", random="w = [0, 1]").solve().value == pytest.approx(6)


def test_a_repeated_keyword_is_not_dropped():
    with pytest.raises(sb.ModelError, match="'order' is given twice"):
        model("maximize E[w]", ["wasserstein(w, [1, 2], order=1, order=2) <= 1"])


@pytest.mark.parametrize("kind", [np.int8, np.int32, np.int64, np.uint64])
def test_the_ends_of_every_integer_type_are_exact(kind):
    ends = [np.iinfo(kind).min, np.iinfo(kind).max]
    for end in ends:
        assert (
            Numbers(end).entries() == Numbers(kind(end)).entries() == Numbers(np.array([end], kind)).entries() == [end]
        )
    assert Numbers(ends).text() == str(ends)


@given(st.sampled_from([2**53, 2**63, 2**64, 10**15, 10**23]), st.sampled_from([1, -1]), st.integers(-2, 2))
def test_large_whole_numbers_are_exact_wherever_they_stand(size, sign, offset):
    n = sign * size + offset
    for written in ("a", str(n), "v[1]", f"sum(k for k in range({n}, {n} + 1))", "sum(k for k in range(a, v[-1] + 1))"):
        text = f'maximize = "E[w] + ({written} - ({n - 3}))"\nrandom.w = [0, 1]\nparameters = {{a = {n}, v = [0, {n}]}}'
        problem = sb.loads(text)
        for read in (read_model(text), read_model(problem.to_toml()), problem._model):
            assert Reader(Symbols()).entries(read.objective.args[1])[0].constant == 3


def test_the_solver_reads_the_least_integer_exactly():
    problem = model(f"maximize E[w * (a + {2**63} + 1)]", random="w = [0, 1]", tables=f"[parameters]; a = {-(2**63)}")
    assert problem.solve().value == pytest.approx(1)


@pytest.mark.parametrize("index", ["1e17 + 1 - 1e17", "0.1 * 30 - 2", "sum([0.1, 0.2] * 10) - 2", "sqrt(4) - 1"])
def test_an_index_is_its_exact_value(index):
    problem = model(f"maximize E[w[{index}]]", random="w = { size = 2 }")
    assert repr(problem._model.objective) == "E[w[1]]"


@pytest.mark.parametrize("index", ["1 + 1e-20", "1 / 0", "10^400", "sqrt(2)", "sqrt(4) * 2^60"])
def test_an_index_that_is_not_known_to_be_whole_is_refused(index):
    with pytest.raises(sb.ModelError, match="whole number"):
        model(f"maximize E[w[{index}]]", random="w = { size = 2 }")


@given(st.fractions(max_denominator=10**6), st.integers(0, 60), st.integers(0, 60))
def test_a_spelling_reads_back(value, twos, fives):
    value /= 2**twos * 5**fives
    assert Fraction(Numbers(value).text().strip("()")) == value


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_key_of_very_many_parts_is_refused_at_once(line):
    with pytest.raises(sb.ModelError, match="line 2: a key is past the limit"):
        sb.loads('maximize = "E[w]"\n' + line.format("a . 'b'.\"c\"." * 5000 + "d"))


def test_what_a_word_processor_types_means_the_same():
    typed = model("maximize E[3·w – w ÷ a]", random="w = [0, 1]", tables='[parameters]; a = "0.5"')
    assert repr(typed._model.objective) == "E[3 * w - w / a]" and typed.solve().value == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "words"),
    [("maximize = “E[w]”", "straight quotes"), ("```toml\nformat = 1\n```", "Markdown"), (" \n", "file is empty")],
)
def test_a_pasted_model_is_told_what_to_change(text, words):
    with pytest.raises(sb.ModelError, match=words):
        sb.loads(text)
