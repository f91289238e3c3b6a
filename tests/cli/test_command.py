"""`sharpbound solve` as a process."""

import json

import pytest
from helpers import CASES, ROOT, run

import sharpbound as sb

NEWSVENDOR = ROOT / "examples" / "newsvendor_two_moments.toml"


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_summary():
    done = run("solve", ROOT / "examples" / "revenue.toml")
    assert (done.returncode, done.stderr) == (0, "")
    assert all(words in done.stdout for words in ("6.649495", "optimal", "1.414214", "Shadow prices"))


def test_json_with_an_override():
    answer = strict(
        run("solve", NEWSVENDOR, "--json", "--set", "order=2", "--set", "cost=.2", "--method", "sos").stdout
    )
    assert answer["value"] == pytest.approx(0.4 + 1 / 8)
    assert answer["distribution"] == {"points": {"demand": [0, 4]}, "weights": pytest.approx([15 / 16, 1 / 16])}
    assert (answer["format"], answer["method"], answer["decisions"]) == (1, "sos", {})


def test_both_sides():
    answer = strict(run("solve", CASES / "general" / "call_from_quotes_min.toml", "--both", "--json").stdout)
    assert [answer[side]["value"] for side in ("least", "greatest")] == pytest.approx([3.875, 5.125])


@pytest.mark.parametrize(("name", "status"), [("contradiction", "infeasible"), ("no_bound", "unbounded")])
def test_no_bound_is_status_1_and_still_json(name, status):
    done = run("solve", CASES / "convex" / f"{name}.toml", "--json")
    answer = strict(done.stdout)
    assert (done.returncode, answer["status"], answer["value"]) == (1, status, None)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["missing.toml"], "cannot read"),
        ([NEWSVENDOR, "--set", "ordr=1"], "'order'"),
        ([NEWSVENDOR, "--set", "order"], "NAME=VALUE"),
    ],
)
def test_bad_input_is_status_2(args, words):
    done = run("solve", *args)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr and "Traceback" not in done.stderr


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    (tmp_path / "m.toml").write_text('maximize = "E[w \\u001b[31m]"\n[random]\nw = [0, 1]\n')
    done = run("solve", tmp_path / "m.toml")
    assert done.returncode == 2 and "\x1b" not in done.stderr


def test_help_and_version():
    assert run("--version").stdout == f"sharpbound {sb.__version__}\n"
    assert all(command in run("--help").stdout for command in ("solve", "sweep", "verify", "newsvendor"))
