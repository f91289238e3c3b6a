"""Fuzz the readers with atheris (`pip install atheris`). Only `ModelError` may come out of them.

Each reader runs in a process of its own. An input that raises anything else, or takes over 20 seconds, is printed
and kept in the working folder as `fuzz-READER-...`.

    python benchmarks/fuzz.py [--seconds 60] [--reader NAME] [--quick]
"""

import argparse
import contextlib
import json
import random
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
READERS = ("expression", "model", "certificate", "result")
FIXED = "[random]\nw = { size = 3, lower = 0 }\nx = [0, 1]\n[parameters]\nA = [[1, 2, 3], [4, 5, 6]]\nn = 2\n"
SOLVED = ("convex/scarf", "convex/correlation_matrices", "decisions/portfolio_cvar", "general/selberg")
ODD = (None, True, 0, 1, -1, 2, 10**400, 0.5, 1e308, "", "0", "-1", "1/3", "1e999", "empty", "max", [], {}, [[]], [0])


def small_models():
    paths = sorted((ROOT / "tests" / "cases").glob("*/*.toml"))
    return [path.read_text() for path in paths if path.stat().st_size < 1000]


def seeds(reader, sb, file):
    if reader == "model":
        yield from small_models()
    elif reader == "expression":
        for document in map(tomllib.loads, small_models()):
            yield from (document.get("maximize", "E[x]"), *document.get("given", ()))
        yield from ("E[sum(A[k] @ w for k in range(n))]", "P[all(w[1:] < 2) or not x == 1]", "CVaR(x, 0.9)")
    else:
        for name in SOLVED:
            result = sb.load(ROOT / "tests" / "cases" / f"{name}.toml").solve()
            (result.certify() if reader == "certificate" else result).save(file)
            yield file.read_text()


def slots(value):
    """Every container in some JSON data, with each of its keys."""
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


def json_mutator(atheris):
    """Changes of bytes mostly break JSON, so two changes in three replace, move or remove one value instead."""

    def mutate(data, size, seed):
        pick = random.Random(seed)
        try:
            content = json.loads(data)
        except (ValueError, RecursionError):
            content = None
        if pick.random() < 1 / 3 or not (places := list(slots(content))):
            return atheris.Mutate(data, size)
        (holder, key), (other, source) = pick.choice(places), pick.choice(places)
        if isinstance(holder[key], str) and pick.random() < 0.5:
            text = holder[key].encode(errors="replace")
            holder[key] = atheris.Mutate(text, len(text) + 20).decode(errors="replace")
        elif pick.random() < 0.2:
            del holder[key]
        else:
            holder[key] = json.loads(json.dumps(pick.choice([pick.choice(ODD), other[source]])))
        return json.dumps(content).encode()[:size]

    return mutate


def fuzz(reader, seconds, folder):
    import atheris

    with atheris.instrument_imports(include=["sharpbound"]):
        import sharpbound as sb

        verify, load_result = sb.verify, sb.load_result
    file, corpus = folder / "input", folder / "corpus"
    corpus.mkdir()
    for number, text in enumerate(seeds(reader, sb, file)):
        (corpus / str(number)).write_text(text)

    def read(data):
        with contextlib.suppress(sb.ModelError):
            if reader == "expression":
                text = json.dumps(data.decode(errors="replace"), ensure_ascii=False)
                sb.loads(f"maximize = {text}\n{FIXED}")
            else:
                file.write_bytes(data)
                {"model": sb.load, "certificate": verify, "result": load_result}[reader](file)

    flags = [f"-max_total_time={seconds}", "-timeout=20", "-max_len=8000", "-seed=1", "-print_final_stats=1"]
    mutator = {"custom_mutator": json_mutator(atheris)} if reader in ("certificate", "result") else {}
    atheris.Setup([sys.argv[0], str(corpus), *flags, f"-artifact_prefix=fuzz-{reader}-"], read, **mutator)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=60, help="for each reader")
    parser.add_argument("--reader", choices=READERS)
    parser.add_argument("--quick", action="store_true", help="five seconds for each reader")
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    seconds = 5 if arguments.quick else max(arguments.seconds, 1)
    if arguments.inside:
        return fuzz(arguments.reader, seconds, arguments.inside)
    print("| Reader | Inputs | Outcome |\n|---|---:|---|")
    failed = False
    for reader in [arguments.reader] if arguments.reader else READERS:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, __file__, "--reader", reader, "--seconds", str(seconds), "--inside", folder]
            run = subprocess.run(command, capture_output=True, text=True, errors="replace")
        count = re.search(r"number_of_executed_units: (\d+)", run.stderr)
        print(f"| {reader} | {count[1] if count else 0} | {'a fault' if run.returncode else 'no fault'} |", flush=True)
        if run.returncode:
            failed = True
            print(run.stdout[-3000:], run.stderr[-3000:], file=sys.stderr)
    return failed


if __name__ == "__main__":
    sys.exit(main())
