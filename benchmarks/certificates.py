"""How many reference cases get an exact certificate, and how long the examples take from the command line.

A case counts as proved when its saved certificate passes `verify` against the case's own file, with a bound within
1e-6 of the value. Times are for whole processes, start-up included.

    python benchmarks/certificates.py [--quick]
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sharpbound as sb

ROOT = Path(__file__).parent.parent
EXAMPLES = ("newsvendor_two_moments", "newsvendor_four_moments", "revenue")
TOO_LARGE = {"any_of_seven"}


def obstacle(path, result, file):
    """Why a result is not proved; nothing if it is."""
    try:
        result.certify().save(file)
    except sb.NotProved as error:
        return str(error)
    checked = sb.verify(file, path)
    size = 1 if result.lower <= 0 <= result.upper else abs(result.value)
    loss = (checked.bound - result.value) * (1 if result._model.upward else -1)
    return checked.reason or (f"the proved bound is {checked.bound}" if loss > 1e-6 * size else "")


def coverage(file, quick):
    print("| Cases | Finite value | Proved | One variable | Proved | Infeasible | Proved |\n|---|" + "---:|" * 6)
    missed = []
    for folder in sorted(path for path in (ROOT / "tests" / "cases").glob("*/") if path.name != "large"):
        counts, expected = [0] * 6, json.loads((folder / "expected.json").read_text())
        for path in sorted(folder.glob("*.toml"))[: 2 if quick else None]:
            if "error" in expected.get(path.stem, ()) or (result := sb.load(path).solve()).status == "unbounded":
                continue
            reason = (
                "not tried, for its search takes minutes" if path.stem in TOO_LARGE else obstacle(path, result, file)
            )
            missed += [f"- {folder.name}/{path.stem}: {reason}"] if reason else []
            single = sum(math.prod(variable.shape) for variable in result._model.randoms) == 1
            for column in [4] if result.status == "infeasible" else [0, 2] if single else [0]:
                counts[column] += 1
                counts[column + 1] += not reason
        print(f"| {folder.name} | {' | '.join(map(str, counts))} |", flush=True)
    print("\nNot proved:" if missed else "\nEvery case is proved.", *missed, sep="\n")


def seconds(*args):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "sharpbound", *map(str, args)], check=True, capture_output=True)
    return time.perf_counter() - start


def timings(file, repeats):
    print("\n| Example | Solve and prove (s) | Verify (s) | Bytes |\n|---|---:|---:|---:|")
    for name in EXAMPLES:
        model = ROOT / "examples" / f"{name}.toml"
        file.unlink(missing_ok=True)
        proving = min(seconds("solve", model, "--certificate", file) for _ in range(repeats))
        checking = min(seconds("verify", file, "--model", model) for _ in range(repeats))
        print(f"| {name} | {proving:.2f} | {checking:.2f} | {file.stat().st_size} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="two cases of each folder, and one timing of each example")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as folder:
        coverage(Path(folder, "certificate.json"), quick)
        timings(Path(folder, "certificate.json"), 1 if quick else 3)


if __name__ == "__main__":
    main()
