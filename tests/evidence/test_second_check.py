"""Planted faults: each would give a false answer, and the second check must catch it."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PLANE, STANDARD, model

from sharpbound.algebra.forms import Form
from sharpbound.evidence import second_check
from sharpbound.methods.line.batch import tabulation
from sharpbound.programs import moments as hierarchy
from sharpbound.scaling import preparation, scaling, units
from sharpbound.task import intervals, regions

DEFAULTS = ["E[b] == 0.3", "E[b[0]*b[1]] == 0.09", "E[b[0]*b[2]] == 0.09", "E[b[1]*b[2]] == 0.09"]
ZERO_OR_ONE = ["all(b[i] == 0 or b[i] == 1 for i in range(3))"]
BITS, BOX = "b = { size = 3, lower = 0, upper = 1 }", "x = [0, 1]; y = [0, 1]"
WEDGE = ["E[x] == 0.45", "E[y] == 0.3", "E[x^2] == 0.405", "E[y^2] == 0.18"]
MODELS = {  # each with its true value, and the options that lead to the faulty code
    "defaults": (model("maximize P[sum(b) >= 2]", DEFAULTS, BITS, support=ZERO_OR_ONE), 0.27, {"max_order": 1}),
    "known chance": (
        model("maximize E[b[0]]", [*DEFAULTS, "P[sum(b) >= 2] >= 0.2"], BITS, support=ZERO_OR_ONE),
        0.3,
        {"max_order": 1},
    ),
    "wedge": (model("maximize P[x <= 0 and y <= 0]", WEDGE, "x = [0, inf]; y = [0, inf]", support=["y <= x"]), 0.5, {}),
    "cantelli": (model("maximize P[w >= 2]", STANDARD), 0.2, {}),
    "point": (model("maximize P[3 * w == 2.1]", ["E[w] == 0.1"], "w = [0, 5]"), 1 / 7, {}),
    "frechet": (model("maximize P[x >= 0.5 and y >= 0.8]", ["E[x] == 0.3", "E[y] == 0.2"], BOX), 0.25, {}),
    "scarf": (model("maximize E[max(w - 120, 0)]", ["E[w] == 100", "Var[w] <= 900"]), 8.027756377319946, {}),
    "raw scarf": (
        model("maximize E[max(w - 120, 0)]", ["E[w] == 100", "E[w^2] - E[w]^2 <= 900"]),
        8.027756377319946,
        {},
    ),
    "covariance": (
        model("maximize E[max(x + y, 0)]", ["E[[x, y]] == 0", "psd([[1, 0], [0, 3]] - Cov[[x, y]])"], PLANE),
        1,
        {},
    ),
    "cvar": (model("maximize CVaR(w, 0.9)", STANDARD), 3, {}),
    "var": (model("maximize VaR(w, 0.9)", ["E[w] == 0", "psd(1 - Var[w])"]), 3, {}),  # psd keeps it out of a batch
    "order": (
        model("minimax q + 5 * E[max(w - q, 0)]", ["E[w] == 100", "Var[w] <= 900"], tables="[decisions]; q = [0, inf]"),
        160,
        {},
    ),
    "ball": (model("maximize E[max(w - 2, 0)]", ["wasserstein(w, [1, 3]) <= 0.5"], "w = [0, 9]"), 1, {}),
}


def scaled_up_residue(patch):
    """What is left of a constraint on a pinned cell is taken at its word."""
    patch.setattr(regions, "_at_pins", lambda constraint, box: constraint)
    patch.setattr(hierarchy.Moments, "_constraint", lambda self, form: (self.polynomial(form - 1e-16), 0.0))


def dropped_cell(patch):
    honest, restricted = intervals.tabulate, regions.restricted

    def table(*args):
        ends, kinds, coefficients = honest(*args)
        kept = coefficients[:, 0, 0] > coefficients[:, 0, 0].min()
        return ends[kept], kinds[kept], coefficients[kept]

    def without_events(region, more, test=True):
        return None if sum(constraint.jumps for constraint in more) > 1 else restricted(region, more, test)

    patch.setattr(intervals, "tabulate", table)
    patch.setattr(regions, "restricted", without_events)


def changed_task(change):
    def plant(patch):
        honest = scaling.normalised
        patch.setattr(preparation, "normalised", lambda task: honest(change(task)))

    return plant


def _flipped(task):
    return replace(task, objective=-task.objective)


def _narrower(task):
    """Every limit on a spread is a quarter of what the user wrote."""
    rows = (row._replace(form=Form(row.form.terms, row.form.constant / 4)) for row in task.rows)
    return replace(task, rows=tuple(rows))


def wrong_scale(patch):
    honest = scaling.normalised
    patch.setattr(preparation, "normalised", lambda task: (honest(task)[0], honest(task)[1] / 2))


def false_pin(patch):
    patch.setattr(units, "_scale", lambda variable, clue, centre: 0)


FAULTS = [
    *((scaled_up_residue, name) for name in ("defaults", "known chance", "wedge")),
    *((dropped_cell, name) for name in ("cantelli", "point", "frechet")),
    *((changed_task(_flipped), name) for name in ("cantelli", "frechet", "ball")),
    *((changed_task(_narrower), n) for n in ("scarf", "raw scarf", "covariance", "cvar", "var", "order", "ball")),
    *((wrong_scale, name) for name in ("cantelli", "covariance", "cvar")),
    (false_pin, "scarf"),
]


def is_false(result, true):
    return result.status == "infeasible" or not result.lower - 1e-9 * true <= true <= result.upper + 1e-9 * true


@pytest.mark.parametrize("name", MODELS)
def test_the_true_answer_passes(name):
    problem, true, options = MODELS[name]
    result = problem.solve(**options)
    assert result.status == "optimal" and result.value == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize(("plant", "name"), FAULTS)
def test_a_planted_fault_is_caught(plant, name, monkeypatch):
    problem, true, options = MODELS[name]
    plant(monkeypatch)
    honest, reasons = second_check._refutation, []
    monkeypatch.setattr(second_check, "_refutation", lambda claim: reasons.append(honest(claim)) or reasons[-1])
    assert not is_false(result := problem.solve(**options), true)
    if not any(reasons):  # then the distribution itself gave the fault away
        assert "beats" in result.message
        return
    monkeypatch.setattr(second_check, "_refutation", lambda claim: "")
    unchecked = problem.solve(**options)
    assert is_false(unchecked, true) or "beats" in unchecked.message


def test_the_next_method_answers_when_one_is_refuted(monkeypatch):
    problem, true, _ = MODELS["cantelli"]
    honest, calls = intervals.tabulate, []

    def first_table_is_wrong(*args):
        calls.append(1)
        return [array[:-1] for array in honest(*args)] if len(calls) == 1 else honest(*args)

    monkeypatch.setattr(intervals, "tabulate", first_table_is_wrong)
    result = problem.solve()
    assert len(calls) > 1 and result.status == "optimal" and result.value == pytest.approx(true)


def test_a_fault_in_the_batch_sends_its_rows_to_the_ordinary_solver(monkeypatch):
    problem, levels = model("maximize P[w >= t]", STANDARD, tables="[parameters]; t = 2"), np.linspace(1, 3, 9)
    honest = tabulation._cells
    monkeypatch.setattr(tabulation, "_cells", lambda *args: [c for c in honest(*args) if not c[1][0].value.any()])
    np.testing.assert_allclose(problem.sweep({"t": levels}).value, 1 / (1 + levels**2), rtol=1e-6)
