"""The rows of a sweep share their analysis, and still get exactly what a single solve gives."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import PLANE, model
from hypothesis import given, settings
from hypothesis import strategies as st

from sharpbound import reuse
from sharpbound.lowering import lowering
from sharpbound.scaling import scaling
from sharpbound.solving import sweep

BOX = "x = [0, 10]; y = [0, 10]"
K = "[parameters]; k = 2"
MOMENTS = ["E[[x, y]] == 3", "Var[x] <= 1", "Var[y] == 2"]
MODELS = {
    "objective": model("maximize E[max(x + y - 3 * k, 0)]", MOMENTS, BOX, K),
    "event": model("maximize P[x >= k]", ["P[x >= 2] <= 0.5", "E[x + y] <= 3"], BOX, K),
    "mean under a variance": model("maximize E[max(x + y - 5, 0)]", ["E[[x, y]] == k", "Var[x + y] <= 1"], BOX, K),
    "variance as objective": model("maximize Var[x + k * y]", ["E[[x, y]] == 3"], BOX, K),
    "function of means": model("maximize k * E[x]^2 + E[y]", ["E[x] == 3", "E[y]^2 <= 4"], BOX, K),
    "range": model("maximize E[max(x + y - 1, 0)]", ["E[[x, y]] == 1"], 'x = [0, "k"]; y = [0, 3]', K),
    "support": model("maximize E[x + y]", ["E[x] == 1"], PLANE, K, support=["x^2 + y^2 <= k"]),
    "level": model("maximize CVaR(x + y, 1 / (1 + k))", MOMENTS, BOX, K),
    "decision's range": model("minimax E[max(x + y - q, 0)]", MOMENTS, BOX, f'{K}; [decisions]; q = [0, "k"]'),
    "ball": model("maximize E[max(x - y, 0)]", ["wasserstein([x, y], [[1, 2], [3, 1]]) <= k / 4"], BOX, K),
}


def fingerprint(result):
    law = result.distribution
    atoms = law and [law.weights.tolist(), *(points.tolist() for points in law.points.values())]
    return repr((result.status, result.lower, result.upper, result.shadow_prices, result.decisions, atoms))


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=2)
@given(st.permutations([0.5, 1.0, 2.0, 2.0]))
def test_every_row_is_the_single_solve_whatever_came_before(name, values):
    singles = [fingerprint(MODELS[name].solve(parameters={"k": k})) for k in values]
    assert [*map(fingerprint, MODELS[name].sweep({"k": values}))] == singles


def test_threads_and_pieces_change_nothing(monkeypatch):
    monkeypatch.setattr(sweep, "_PIECES", 3)
    columns = {"k": np.linspace(1, 3, 9)}
    with ThreadPoolExecutor(3) as executor:
        threaded = MODELS["objective"].sweep(columns, executor=executor)
    assert [*map(fingerprint, threaded)] == [*map(fingerprint, MODELS["objective"].sweep(columns))]


@pytest.mark.parametrize(("module", "step"), [(lowering._Lowering, "_after_given"), (scaling, "_rows")])
@pytest.mark.parametrize(("name", "times"), [("objective", 1), ("mean under a variance", 3)])
def test_the_conditions_are_analysed_once_unless_they_are_swept(monkeypatch, module, step, name, times):
    calls, work = [], getattr(module, step)
    monkeypatch.setattr(module, step, lambda *args: calls.append(1) or work(*args))
    assert (MODELS[name].sweep({"k": [2, 2.25, 2.5]}).status == "optimal").all()
    assert len(calls) == times


def test_only_the_same_objects_count_and_only_from_the_last_row():
    memory, first, equal = reuse.Memory(), [1], [1]
    found = []
    for inputs in (first, first, equal, first):
        with memory.row():
            found.append(reuse.kept(object, "step", [inputs]))
    assert found[0] is found[1]
    assert len(set(map(id, found))) == 3
    assert reuse.kept(object, "step", [first]) is not found[-1]
