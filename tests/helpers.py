"""What several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import sharpbound as sb

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"


def load_case(name):
    """A reference model, such as "convex/scarf"."""
    return sb.load(CASES / f"{name}.toml")


def run(*args, **options):
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "sharpbound", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def model(objective, given=(), random="w = [-inf, inf]", tables="", **sections):
    """A problem from short text: the objective starts with its sense, and `;` breaks a line of a table."""
    sense, text = objective.split(" ", 1)
    lists = "".join(f"{key} = {json.dumps(list(value))}\n" for key, value in {"given": given, **sections}.items())
    return sb.loads(f"{sense} = {json.dumps(text)}\n{lists}[random]\n{random}\n{tables}".replace("; ", "\n"))


def assert_optimal(result, true, error=0.0):
    """The result is optimal, and its bracket holds the true value, which is known to within `error`."""
    assert result.status == "optimal", result.message
    slack = error + 4e-16 * abs(true)
    assert result.lower - slack <= true <= result.upper + slack
    assert abs(result.value - true) <= 1e-6 * abs(true) + slack + 1e-8 * (true == 0)


PLANE = "x = [-inf, inf]; y = [-inf, inf]"
STANDARD = ["E[w] == 0", "Var[w] == 1"]
