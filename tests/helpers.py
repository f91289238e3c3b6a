"""What several test files share."""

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
