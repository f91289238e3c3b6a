"""Where decimals and floats disagree about an event, the decimals decide."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from helpers import PLANE, assert_optimal, model
from hypothesis import given
from hypothesis import strategies as st

import sharpbound as sb

BOX, MEANS = "x = [0, 1]; y = [0, 1]", ["E[x] == 0.3", "E[y] == 0.2"]


@pytest.mark.parametrize(
    ("event", "ends", "true"),
    [
        ("3 * w >= 2.1", "0, 0.7", 1 / 7),
        ("3 * w > 2.1", "0, 0.7", 0),
        ("w > 0.3", "0, 0.30000000000000004", 1 / 3),
        ("w >= 0.30000000000000004", "0, 0.3", 0),
        ("w^2 >= 0.49", "0, 0.7", 1 / 7),
        ("w^2 >= 0.49000000000000005", "0, 0.7", 0),
        ("w^2 > 0.48999999999999994", "0, 0.7", 1 / 7),
        ("3 * w == 1", "0, 1", 0.3),
        ("w^2 >= 2", '0, "sqrt(2)"', 0.1 / 2**0.5),
        ("max(w - 0.1, 0) + 0.2 >= 0.8", "0, 0.7", 1 / 7),
    ],
)
def test_an_event_at_the_end_of_a_range(event, ends, true):
    result = model(f"maximize P[{event}]", ["E[w] == 0.1"], f"w = [{ends}]").solve()
    assert_optimal(result, true, error=1e-15)
    assert result.distribution.expectation(event) == pytest.approx(true)


@pytest.mark.parametrize(
    ("event", "true"),
    [(">= 0.8", 0.2), ("> 0.8", 0), ("> 0.7999999999999999", 0.2), (">= 0.8000000000000002", 0)],
)
@pytest.mark.parametrize("support", [[], ["x == 0 or x == 1", "y^2 == y"]])
def test_an_event_at_a_corner(event, true, support):
    assert_optimal(model(f"maximize P[0.1 * x + 0.7 * y {event}]", MEANS, BOX, support=support).solve(), true, 1e-12)


def test_a_large_model_keeps_its_events_exact():
    n, padding = sb.RandomVariable("n", 0, 0.7), sb.Parameter("padding", np.zeros(4000))
    known = [sb.E[n] == 0.1, sb.E[3 * n] == 0.3 + padding.sum()]
    assert_optimal(sb.Problem(maximize=sb.P[3 * n >= 2.1], given=known).solve(), 1 / 7, error=1e-12)


def test_roots_that_are_equal_do_not_conflict():
    result = model("maximize E[w^2]", ["E[w] == sqrt(2)", "E[2 * w] == sqrt(8)", "E[w] == 2 / sqrt(2)"], "w = [0, 2]")
    assert_optimal(result.solve(), 2 * 2**0.5)


@pytest.mark.parametrize(("correlation", "true"), [("1", 0), ("0.9999999999999999", 0.5)])
def test_a_covariance_is_singular_only_if_it_is_exactly(correlation, true):
    known = ["E[[x, y]] == 0", f"Cov[[x, y]] == [[1, {correlation}], [{correlation}, 1]]"]
    result = model("maximize P[x - y >= sqrt(2e-16)]", known, PLANE).solve(max_order=1)
    assert result.lower - 1e-9 <= true <= result.upper + 1e-9


@given(st.lists(st.integers(1, 99), min_size=2, max_size=3), st.sampled_from([">=", ">", "==", "<"]))
def test_a_distribution_reads_its_atoms_as_decimals(numerators, relation):
    points = np.array(list(itertools.product([0.1, 0.7], repeat=len(numerators))))
    level = sum(Fraction(n, 10) * Fraction(7, 10) for n in numerators)
    law = sb.Distribution({"w": points}, np.full(len(points), 1 / len(points)))
    found = law.expectation(f"{[n / 10 for n in numerators]} @ w {relation} {float(level)}")
    assert found == {">=": 1, "==": 1, ">": 0, "<": len(points) - 1}[relation] / len(points)


def test_the_reached_end_is_taken_in_fractions_where_terms_cancel():
    """(w - 30)^10 multiplied out, whose terms are 1e17 at its minimum of 0."""
    text = " + ".join(f"({math.comb(10, k) * (-30) ** (10 - k)}) * w^{k}" for k in range(11))
    result = model(f"minimize E[{text}]", random="w = [29.5, 31]").solve()
    assert result.lower <= 0 <= result.upper < 1e-6


@pytest.mark.parametrize(
    "support", ["(w - 5)^2 * (w - 8)^2 <= 0", "(w - 5)^2 * (w - 8)^4 == 0", "max(8 - w, 0)^2 <= 0"]
)
def test_a_multiple_root_at_the_end_of_a_range(support):
    assert_optimal(model("maximize E[w]", random="w = [5, 8]", support=[support]).solve(), 8)


def test_an_event_at_an_irrational_root():
    for result in model("maximize P[w^2 >= 3 and w^4 <= 9]", support=["w^2 == 3"]).range():
        assert_optimal(result, 1)


@pytest.mark.parametrize(
    ("objective", "support"),
    [
        ("maximize P[x > y]", ["x^3 <= y^3", "x >= 0"]),
        ("maximize P[y > 0]", ["x^2 + y^2 <= 1", "x >= 1"]),
        ("minimize E[x]", ["y^2 == x^3"]),
    ],
)
def test_an_atom_just_outside_a_support_gains_nothing(objective, support):
    result = model(objective, random="x = [-2, 2]; y = [-2, 2]", support=support).solve(max_order=2)
    assert result.lower <= 1e-15 and result.upper >= -1e-15


def test_a_strict_event_of_a_bit_beside_a_continuous_variable():
    result = model("maximize P[x > 0 and y > 0]", ["E[x] == 0.2", "E[y] == 0.5"], BOX, support=["x^2 * (1 - x)^2 == 0"])
    assert_optimal(result.solve(), 0.2)
