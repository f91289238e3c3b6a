"""A new kind of column, defined once, works in a single solve and in a sweep."""

import numpy as np
import pytest
from helpers import model
from scipy.optimize import linprog

from sharpbound.evidence import second_check
from sharpbound.methods.line.batch import answers
from sharpbound.task import columns


class WholeNumbers(columns.Column):
    slides = False

    def within(self, table, ends):
        low, high = table.centre + table.scale * ends
        return (np.array([np.ceil(low - 1e-9), np.floor(high + 1e-9)]) - table.centre) / table.scale

    def around(self, table, places):
        numbers = table.centre + table.scale * places
        return (np.concatenate([np.floor(numbers), np.ceil(numbers)]) - table.centre) / table.scale


def on_whole_numbers(level):
    n = np.arange(21.0)
    return -linprog(-np.maximum(n - level, 0), A_eq=[n**0, n, n**2], b_eq=[1, 4, 19]).fun


def test_whole_numbers(monkeypatch):
    monkeypatch.setattr(columns, "COLUMN", WholeNumbers())
    monkeypatch.setattr(second_check, "_refutation", lambda claim: "")  # the model itself does not say so
    monkeypatch.setattr(answers.Judge, "_refuted", lambda self, table, *args: np.zeros(len(table), dtype=bool))
    problem = model("maximize E[max(w - k, 0)]", ["E[w] == 4", "Var[w] == 3"], "w = [0, 20]", "[parameters]; k = 5.5")
    levels = np.linspace(3.2, 9.7, 12)
    curve = problem.sweep({"k": levels})
    assert sum(result.method == "batch" for result in curve) >= 10
    np.testing.assert_allclose(curve.value, [on_whole_numbers(level) for level in levels], rtol=1e-6)
    result = problem.solve()
    assert result.status == "optimal" and result.value == pytest.approx(on_whole_numbers(5.5), rel=1e-6)
    assert not (result.distribution.points["w"] % 1).any()
