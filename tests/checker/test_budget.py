"""The budget stops expensive files, is the same on every run, and is far above real proofs.

benchmarks/budget.py measures what the steps cost in time and memory.
"""

import json
import tracemalloc

import pytest
from budget import BYTES, expensive_files
from flint import fmpq
from helpers import ROOT, load_case
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb
from sharpbound.checker import budget as meter
from sharpbound.checker.document import size_of
from sharpbound.checker.polynomials import Poly, _dense_product, total
from sharpbound.checker.symbols import Symbols
from sharpbound.checker.univariate import Line

FILES = ROOT / "tests" / "checker" / "certificates"
EXPENSIVE = dict(expensive_files())
EXPENSIVE |= {path.stem: path.read_text() for path in sorted(FILES.glob("slow_*.json"))}


@pytest.fixture
def budgets(monkeypatch):
    """Every budget that is made."""
    made, original = [], meter.Budget
    monkeypatch.setattr(meter, "Budget", lambda steps: made.append(original(steps)) or made[-1])
    return made


@pytest.mark.parametrize("name", EXPENSIVE)
def test_an_expensive_file_stops_where_its_budget_ends(name, monkeypatch, budgets):
    """With a hundredth of the budget, so that a cost that nothing pays for stands out as a test that hangs."""
    monkeypatch.setattr(meter, "STEPS_PER_BYTE", 1)
    assert len(EXPENSIVE[name]) < BYTES
    try:
        assert not sb.verify(json.loads(EXPENSIVE[name])).valid
    except sb.ModelError as error:
        assert ("100,000 steps" in str(error)) == (budgets[0].spent > budgets[0].steps)


@pytest.mark.parametrize("name", ["slow_outer", "many vectors", "many variables in symbols", "long name in a message"])
def test_a_step_takes_at_most_100_bytes(name, monkeypatch):
    monkeypatch.setattr(meter, "STEPS_PER_BYTE", 3)
    content, verify = json.loads(EXPENSIVE[name]), sb.verify
    tracemalloc.start()
    try:
        with pytest.raises(sb.ModelError, match="300,000 steps"):
            verify(content)
        assert tracemalloc.get_traced_memory()[1] < 100 * 300_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["convex/thirty_products", "general/sixteen_uniform_moments", "general/hexagon"])
def test_a_real_proof_takes_little_and_the_same_every_time(name, budgets, tmp_path):
    certificate = load_case(name).solve().certify()
    certificate.save(tmp_path / "proof.json")
    budgets.clear()
    assert sb.verify(certificate).valid and sb.verify(tmp_path / "proof.json").valid
    assert budgets[0].spent == budgets[1].spent < budgets[0].steps / 50


def test_a_maximum_of_many_lines_is_within_the_budget():
    w = sb.RandomVariable("w", 0, 100)
    lines = sb.maximum(k * w - k * k / 20 for k in range(500))
    assert sb.Problem(maximize=sb.E[lines], given=[sb.E[w] == 40]).solve().certify().bound == pytest.approx(
        0.4 * 37449.95
    )


json_values = st.recursive(
    st.none() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
)


@given(json_values)
def test_no_file_gets_the_budget_of_a_longer_one(value):
    assert size_of(value) <= len(json.dumps(value, separators=(",", ":"), ensure_ascii=False))


coefficients = st.lists(st.fractions(max_denominator=99).filter(bool), min_size=81, max_size=81)


@given(coefficients, coefficients)
def test_flint_multiplies_as_the_definition_does(first, second):
    monomials = [(3,) * i + (7,) * j for i in range(9) for j in range(9)]
    left, right = (Poly({m: fmpq(*x.as_integer_ratio()) for m, x in zip(monomials, xs)}) for xs in (first, second))
    assert _dense_product(left, right).terms == total(Poly({m: x}) * right for m, x in left.terms.items()).terms


@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 3), min_size=2, max_size=7), st.integers(-40, 40))
def test_the_pieces_of_a_maximum_have_its_values(parabolas, tenths):
    symbols, x = Symbols(), fmpq(tenths, 10)
    w = symbols.define("variable", name="w")
    pieces = Line(symbols, 0, []).pieces(symbols.maximum(w * w * a + w * b + c for a, b, c in parabolas))
    point = Line(symbols, 0, []).pieces(w - x).signs().cuts[0]
    place = sum(1 + point.compare(cut) for cut in pieces.cuts)
    assert pieces.parts[place](x) == max(a * x * x + b * x + c for a, b, c in parabolas)
