"""The search for a VaR and the band, with a batch, with part of one, and without."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import PLANE, STANDARD, assert_optimal, model
from hypothesis import given
from hypothesis import strategies as st

from sharpbound.methods.line.batch import solver
from sharpbound.presentation.band import band
from sharpbound.solving import driver
from sharpbound.solving.crossing import Crossing
from sharpbound.task.options import Options

FOUR = ["E[w] == 0", "E[w^2] == 1", "E[w^3] == 0", "E[w^4] == 3"]


@pytest.fixture
def calls(monkeypatch):
    """Counts the batches, and the solves within a search."""
    counts = {"batches": 0, "solves": 0}

    def count(module, name, key):
        function = getattr(module, name)

        def counted(*args):
            counts[key] += 1
            return function(*args)

        monkeypatch.setattr(module, name, counted)

    count(solver, "solve_batch", "batches")
    count(driver, "_unrefuted", "solves")
    return counts


@given(st.integers(-50, 50), st.sampled_from([0.01, 1, 300]), st.sampled_from([0.05, 0.5, 0.9, 0.999]), st.booleans())
def test_cantellis_quantiles_and_their_prices(mean, deviation, level, greatest):
    known = [f"E[w] == {mean} + 0.125", f"Var[w] == {deviation}^2"]
    result = model(f"{'maximize' if greatest else 'minimize'} VaR(w, {level})", known).solve()
    factor = math.sqrt(level / (1 - level)) if greatest else -math.sqrt((1 - level) / level)
    assert_optimal(result, mean + 0.125 + factor * deviation, 1e-12 * (abs(mean) + deviation))
    assert result.shadow_prices == pytest.approx([1, factor / 2 / deviation], rel=1e-2)
    assert result.method == "univariate"
    assert result.attained != greatest


@pytest.mark.parametrize(
    ("objective", "known", "random", "true", "batches"),
    [
        ("maximize VaR(w, 0.9)", STANDARD, "w = [-inf, inf]", 3, 1),
        ("maximize VaR(w, 0.95)", ["E[w] == 2"], "w = [0, inf]", 40, 3),
        ("maximize VaR(w, 0.95)", ["E[w] == 3", "Var[w] == 9"], "w = [0, 10]", 10, 1),
        ("minimize VaR(w, 0.95)", ["E[w] == 3"], "w = [0, 10]", 2.5 / 0.95, 2),
        # The greatest mass at t is the Christoffel function, 2 / (t^4 + 3), and far out nothing lies beyond it.
        ("maximize VaR(w, 0.99)", FOUR, "w = [-inf, inf]", 197**0.25, 2),
    ],
)
def test_few_batches_and_no_single_solve(calls, objective, known, random, true, batches):
    assert_optimal(model(objective, known, random).solve(), true, 1e-14)
    assert calls["batches"] <= batches
    assert calls["solves"] == 0


@pytest.mark.parametrize("kept", [0, 2, 9])
def test_rows_that_a_batch_leaves_open_cost_few_solves(monkeypatch, calls, kept):
    whole = solver.solve_batch

    def partial(*args):
        answers = whole(*args)
        places = np.arange(len(answers.closed))
        return replace(answers, closed=answers.closed & (places % kept == 0 if kept else False))

    monkeypatch.setattr(solver, "solve_batch", partial)
    assert_optimal(model("maximize VaR(w, 0.99)", FOUR).solve(), 197**0.25, 1e-14)
    assert calls["solves"] <= 12  # bisection alone takes over 20
    found = band((problem := model("maximize E[w]", STANDARD))._model, problem._model.randoms[0], Options(), count=20)
    assert found.upper == pytest.approx(1 / (1 + np.minimum(found.places, 0) ** 2), abs=1e-6)


@pytest.mark.parametrize(
    ("objective", "known", "random", "true", "solves"),
    [
        ("maximize VaR(x + y, 0.9)", ["E[[x, y]] == 0", "Cov[[x, y]] == [[1, 0], [0, 3]]"], PLANE, 6, 4),
        ("maximize VaR(x + y, 0.95)", ["E[[x, y]] == 0.3"], "x = [0, 10]; y = [0, 10]", 12, 9),
        ("maximize VaR(x + y, 0.95)", ["E[[x, y]] == 3"], "x = [0, 10]; y = [0, 10]", 20, 8),
    ],
)
def test_several_variables_take_few_solves(calls, objective, known, random, true, solves):
    result = model(objective, known, random).solve()
    assert_optimal(result, true)
    assert np.isfinite(result.shadow_prices[0]).all()
    assert calls["solves"] <= solves


def test_atoms_that_always_lie_a_little_past_the_threshold_do_not_stall_the_search():
    crossing = Crossing(0.5, 0.0, 1.0, lambda low, high: 1e-7)
    crossing.add(-4.0, 0.0, True)
    crossing.add(4.0, 1.0, False)
    for _ in range(40):
        place = crossing.one()
        crossing.add(place, float(place >= 0.3), place < 0.3)
        if place >= 0.3:
            crossing.reached = max(place - 1e-3, (place + 0.3) / 2)
            crossing.mark(np.array([crossing.reached]), place)
        if crossing.high - crossing.low < 1e-7:
            break
    assert 0.3 - 1e-7 < crossing.low < 0.3


def test_a_plain_distribution_is_preferred_to_one_with_mass_at_infinity():
    result = model("minimize VaR(w, 0.99)", ["E[w] == 2.225", "E[abs(w - 2.225)] <= 1.0125"], "w = [0, inf]").solve()
    assert_optimal(result, 2.225 - 1.0125 / 1.98, 1e-15)
    assert result.attained


def test_a_chosen_solver_is_kept(calls):
    pytest.importorskip("scs")
    assert_optimal(model("maximize VaR(w, 0.9)", STANDARD).solve(solver="scs"), 3)
    assert calls["batches"] == 0


def test_conflicting_conditions_end_the_search_at_once(calls):
    assert model("maximize VaR(w, 0.9)", ["E[w] == 5", "Var[w] == 30"], "w = [0, 10]").solve().status == "infeasible"
    assert calls["batches"] + calls["solves"] <= 3


def test_the_band_in_one_variable_comes_from_batches(calls):
    plain = model("maximize E[w]", STANDARD)._model
    places, lower, upper = band(plain, plain.randoms[0], Options(tol=1e-4))
    assert len(places) == 140
    assert calls["batches"] <= 8
    assert calls["solves"] <= 5
    assert upper == pytest.approx(1 / (1 + np.minimum(places, 0) ** 2), abs=1e-4)
    assert lower == pytest.approx(1 - 1 / (1 + np.maximum(places, 0) ** 2), abs=1e-4)
