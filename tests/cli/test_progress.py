"""The stage and the bracket so far, for a listener and on a terminal."""

import math
import os
import subprocess
import sys

import pytest
from helpers import CASES, PLANE, model, run

from sharpbound import progress

MEANS = ["E[x] == 1", "E[y] == 2", "Var[x] <= 1", "Var[y] <= 4"]
MODELS = {
    "one part": (("maximize 5 + 3*E[max(x + y - 4, 0)]", MEANS, PLANE), True),
    "two parts": (("maximize E[max(x - 4, 0)] + 9*E[max(y, 0)]", MEANS, PLANE), True),
    "decision": (("maximin 3*E[min(q, x + y)] - q - 8", MEANS, PLANE, "[decisions]; q = [0, 9]"), True),
    "threshold": (("maximize VaR(x + y, 0.9)", MEANS, PLANE), False),
}


def on_a_terminal(*args):
    """What the command draws on standard error, and what it prints."""
    ours, theirs = pytest.importorskip("pty").openpty()
    command, drawn = [sys.executable, "-m", "sharpbound", *map(str, args)], b""
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        try:
            while chunk := os.read(ours, 4096):
                drawn += chunk
        except OSError:  # the other end has closed
            pass
        os.close(ours)
        return drawn.decode(), process.stdout.read().decode()


@pytest.mark.parametrize("name", MODELS)
def test_every_reported_bracket_holds_the_answer(name, capsys):
    (parts, has_brackets), steps = MODELS[name], []
    with progress.reported_to(steps.append):
        result = model(*parts).solve()
    assert steps and all(step.lower - 1e-6 <= result.value <= step.upper + 1e-6 for step in steps)
    assert math.isfinite(steps[-1].upper - steps[-1].lower) or not has_brackets
    assert capsys.readouterr() == ("", "")


def test_solve_draws_only_on_a_terminal():
    drawn, printed = on_a_terminal("solve", CASES / "convex/scarf.toml")
    piped = run("solve", CASES / "convex/scarf.toml")
    assert "] Checking both ends" in drawn
    assert (piped.stdout, piped.stderr) == (printed, "")


def test_a_budget_has_its_own_stage_after_the_bar(tmp_path):
    rows = [
        [f"p{k}" for k in range(12)],
        *([(3 + k) * (2 + (day * (k + 1)) % 13) for k in range(12)] for day in range(9)),
    ]
    (table := tmp_path / "sales.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    drawn, _ = on_a_terminal("newsvendor", table, "--cost", 2, "--price", 5, "--budget", 900)
    assert drawn.rindex("Listing the orders") > drawn.rindex("Products")
