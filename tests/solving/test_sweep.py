"""`Problem.sweep` and `sharpbound sweep`."""

import csv
import io
import json
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from helpers import ROOT, run

import sharpbound as sb
from sharpbound import E, P

FIXED, CHOSEN = ROOT / "examples" / "newsvendor_four_moments.toml", ROOT / "examples" / "best_order.toml"


def markov():
    w, mean, limit = sb.RandomVariable("w", 0, sb.Parameter("top", 10)), sb.Parameter("mean", 1), sb.Parameter("k", 4)
    return sb.Problem(maximize=P[w >= limit], given=E[w] == mean), mean


def test_the_papers_curve_is_least_at_its_order():
    orders = np.linspace(0, 10, 2001)
    curve = sb.load(FIXED).sweep({"order": orders})
    assert (curve.status == "optimal").all() and (curve.value == curve.upper).all()
    assert orders[curve.value.argmin()] == pytest.approx(1.335)
    assert curve.value.min() == pytest.approx(0.1**0.75, rel=1e-5)


@pytest.mark.parametrize("count", [3, 30])
def test_a_row_is_a_whole_result(count, tmp_path):
    problem, mean = markov()
    means = np.linspace(0.5, 2, count)
    curve = problem.sweep({mean: means}, parameters={"k": 5})
    means[:] = 0  # the sweep keeps its own copy
    assert len(curve) == len(list(curve)) == count and isinstance(curve, sb.Sweep)
    last = curve[-1]
    assert (last.value, last.lower, last.upper) == (curve.value[-1], curve.lower[-1], curve.upper[-1])
    assert last.value == pytest.approx(0.4) and last.shadow_prices == pytest.approx([0.2])
    assert last.distribution.expectation("w / mean") == pytest.approx(1)
    last.save(tmp_path / "row.json")
    assert sb.loads(json.loads((tmp_path / "row.json").read_text())["model"]).solve().value == pytest.approx(0.4)
    with pytest.raises(IndexError):
        curve[count]


@pytest.mark.parametrize("padding", [0, 20])
def test_bad_rows_do_not_stop_the_others(padding):
    seen = []
    columns = {"mean": [1, 11, math.nan, 1, None, 2] + [1] * padding, "top": [10, 10, 10, -1, 10, 10] + [9] * padding}
    curve = markov()[0].sweep(columns, progress=seen.append)
    assert curve.status[:6].tolist() == ["optimal", "infeasible", "failed", "failed", "failed", "optimal"]
    np.testing.assert_allclose(curve.value[:6], [0.25, math.nan, math.nan, math.nan, math.nan, 0.5])
    assert "NaN" in curve[2].message and "empty" in curve[3].message and "mean" in curve[1].message
    assert sum(seen) == len(curve)


def test_vectors_and_several_variables():
    w, spread = sb.RandomVariable("w", size=2), sb.Parameter("spread", [1, 1])
    problem = sb.Problem(maximize=E[w[0] + w[1]], given=E[w**2] <= spread**2)
    curve = problem.sweep({"spread": [[1, 2], [3, 4], [0.5, 0.25]]})
    np.testing.assert_allclose(curve.value, [3, 7, 0.75], rtol=1e-6)
    assert list(curve.to_frame()) == ["spread[0]", "spread[1]", "value", "lower", "upper", "status"]


def test_parameters_that_shape_the_model():
    text = 'maximin = "E[sum(min(q, w))] - sum(q) / 4"\ngiven = ["E[w] == 1"]\n[parameters]\nn = 1\n'
    text += '[random]\nw = { size = "n", lower = 0, upper = 2 }\n[decisions]\nq = { size = "n", lower = 0 }'
    curve = sb.loads(text).sweep({"n": [1, 3, 2.5]})
    np.testing.assert_allclose(curve.value, [0.5, 1.5, math.nan], rtol=1e-6)
    np.testing.assert_allclose(curve.decisions["q"][1], [2, 2, 2], rtol=1e-5)
    assert curve.status[2] == "failed" and len(curve.to_frame()) == 3


def test_an_exponent_can_be_swept():
    problem = sb.loads('maximize = "E[w^k]"\ngiven = ["E[w] == 1"]\n[random]\nw = [0, 2]\n[parameters]\nk = 2')
    powers = np.array([2, 3, 2, 4, 2, 1, 2, 5, 2])
    np.testing.assert_allclose(problem.sweep({"k": powers}).value, 2.0**powers / 2, rtol=1e-6)


def test_numbers_that_no_float_spells_stay_exact():
    limits = [Decimal(k) for k in range(2, 11)] + [Fraction(10, 3)]
    curve = markov()[0].sweep({"k": limits})
    np.testing.assert_allclose(curve.value, [1 / float(k) for k in limits], rtol=1e-6)
    assert curve[-1]._model.values["k"].entries() == [Fraction(10, 3)]


def test_frames_in_and_out():
    pandas = pytest.importorskip("pandas")
    frame = sb.load(CHOSEN).sweep(pandas.DataFrame({"cost": [0.1, -1.0]}, index=[7, 3])).to_frame()
    assert list(frame) == ["cost", "order", "value", "lower", "upper", "status"]
    assert frame["order"][0] == pytest.approx(1.3337, abs=1e-4) and math.isnan(frame["order"][1])


def test_a_parameter_called_value_keeps_its_own_column():
    problem = sb.Problem(maximize=E[sb.RandomVariable("w", 0, sb.Parameter("value", 1))] * 2)
    frame = problem.sweep({"value": range(1, 4)}).to_frame()
    assert frame["parameters.value"].tolist() == [1, 2, 3] and frame["value"].tolist() == pytest.approx([2, 4, 6])


def test_no_rows():
    curve = sb.load(CHOSEN).sweep({"cost": []})
    assert len(curve) == len(curve.decisions["order"]) == 0


def test_a_method_that_is_asked_for_is_used():
    curve = sb.load(FIXED).sweep({"order": np.linspace(1, 2, 8)}, method="sos")
    assert {result.method for result in curve} == {"sos"}


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({}, {}, "dictionary"),
        ([1, 2], {}, "dictionary"),
        ({"mena": [1]}, {}, "Did you mean 'mean'"),
        ({"mean": 1.0}, {}, "one value a row"),
        ({"mean": "12"}, {}, "one value a row"),
        ({"mean": [1, "x"]}, {}, "row 1"),
        ({"mean": [[1, 2]]}, {}, "expected a single number"),
        ({"mean": [1, 2], "k": [3]}, {}, "one length"),
        ({"mean": [1]}, {"parameters": {"mean": 2}}, "both swept and set"),
        ({"top": [-1, -2]}, {}, "is empty"),
        ({"mean": [1]}, {"executor": 2}, "Executor"),
        ({"mean": [1]}, {"progress": True}, "function"),
        ({"mean": [1]}, {"tol": 0}, "tol"),
    ],
)
def test_bad_input(columns, options, words):
    with pytest.raises(sb.ModelError, match=words):
        markov()[0].sweep(columns, **options)


def test_the_table():
    done = run("sweep", FIXED, "--over", "order=0:0.5:6", "--set", "cost=0.5")
    assert (done.returncode, done.stderr) == (0, "")
    assert [line.split() for line in done.stdout.splitlines()[::4]] == [
        ["order", "value", "status"],
        ["0.3", "0.85", "optimal"],
    ]


def test_json_with_a_row_that_has_no_bound():
    done = run("sweep", CHOSEN, "--over", "cost=-1,.1", "--json")
    content = json.loads(done.stdout)
    assert done.returncode == 1 and "unbounded at cost = -1" in done.stderr
    assert content["status"] == ["unbounded", "optimal"] and content["columns"] == {"cost": [-1, 0.1]}
    assert content["value"] == [None, pytest.approx(0.1**0.75)] and content["message"][1] == ""
    assert content["decisions"]["order"] == [None, pytest.approx(1.3337, abs=1e-4)]


def test_a_grid_as_csv_with_its_plot(tmp_path):
    files = "--out", tmp_path / "rows.csv", "--plot", tmp_path / "curve.svg"
    done = run("sweep", FIXED, "--over", "cost=[0.1, 0.2]", "--over", "order=0:0.7:8", "--csv", *files)
    assert done.returncode == 0 and done.stdout == (tmp_path / "rows.csv").read_text()
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [(row["cost"], row["order"]) for row in rows] == [(c, f"0.{k}") for c in ("0.1", "0.2") for k in range(8)]
    assert float(rows[-1]["value"]) == pytest.approx(0.44)
    assert "cost = 0.2" in (tmp_path / "curve.svg").read_text()


def test_zipped_values():
    done = run("sweep", FIXED, "--over", "cost=0.1,0.2", "--over", "order=0.5,0.25", "--zip", "--json")
    assert json.loads(done.stdout)["value"] == pytest.approx([0.55, 0.8])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["order=0:1"], "START:STOP:COUNT"),
        (["order=0:1:0.1"], "not a step"),
        (["order=a,b"], "not a number"),
        (["order=0:1:1e9"], "limit"),
        (["order=1", "--over", "order=2"], "twice"),
        (["order=1", "--out", FIXED], "would replace"),
        (["order=1", "--plot", "curve.bmp"], ".png"),
        (["order=1", "--jobs", "-1"], "--jobs"),
    ],
)
def test_bad_arguments(arguments, words, tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(FIXED.read_text())
    done = run("sweep", model, "--over", *(model if part is FIXED else part for part in arguments), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "") and words in done.stderr and "Traceback" not in done.stderr
