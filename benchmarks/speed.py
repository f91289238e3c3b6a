"""Time sharpbound against CVXPY, each from building the problem to its result (ours checked).

F(m, r) minimises E[min of r random affine functions] on [-3, 3]^m, with E[w_i^2] <= 1 and E[w_i^4] <= 1.5.

    python benchmarks/speed.py [--quick]
"""

import compileall
import itertools
import json
import math
import statistics
import subprocess
import sys
import time
import tomllib
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np

import sharpbound as sb
from sharpbound import E

ROOT = Path(__file__).parent.parent
QUICK = "--quick" in sys.argv


def pieces(size, count):
    random = np.random.default_rng(0)
    return random.normal(size=(count, size)), random.normal(size=count)


def checked(problem):
    result = problem.solve()
    assert result.status == "optimal", result.message
    return result.value


def family(slopes, levels):
    w = sb.RandomVariable("w", -3, 3, size=slopes.shape[1])
    return checked(sb.Problem(minimize=E[sb.minimum(slopes @ w + levels)], given=[E[w**2] <= 1, E[w**4] <= 1.5]))


def newsvendor():
    w = sb.RandomVariable("demand", 0, 100)
    return checked(sb.Problem(minimize=E[sb.minimum(1.3337 - w, 0)], given=[E[w] <= 1, E[w**2] <= 1, E[w**4] <= 1]))


def dense_quartic(seed):
    """The coefficients of a sum of 16 fourth powers of linear forms in 8 variables."""
    lines = np.random.default_rng(seed).normal(size=(16, 8))
    orderings = Counter(tuple(sorted(factors)) for factors in itertools.product(range(8), repeat=4))
    return {monomial: count * float(lines[:, monomial].prod(axis=1).sum()) for monomial, count in orderings.items()}


def with_quartic(slopes, levels, quartic):
    w = sb.RandomVariable("w", -3, 3, size=8)
    written = sum(value * math.prod(w[i] ** e for i, e in Counter(m).items()) for m, value in quartic.items())
    return checked(sb.Problem(minimize=E[sb.minimum(slopes @ w + levels)], given=[E[written] <= 100]))


def timed(function, *args, repeats=5):
    """The median time and the value. Nothing that sharpbound has cached carries over."""
    times = []
    while len(times) < repeats and (sum(times) < 5 or not times):
        for module in [module for name, module in sys.modules.items() if name.startswith("sharpbound.task")]:
            for member in vars(module).values():
                getattr(member, "cache_clear", int)()
        start = time.perf_counter()
        value = function(*args)
        times.append(time.perf_counter() - start)
    return statistics.median(times), value


def compare(name, ours, theirs, target, repeats=5):
    (mine, value), (other, reference) = (timed(*side, repeats=repeats) for side in (ours, theirs))
    assert abs(value - reference) <= 1e-4 * abs(value), (value, reference)
    print(f"| {name} | {mine:.3g} s | {other:.3g} s | {other / mine:.1f} | {target} |", flush=True)


def against_cvxpy():
    from baselines import cone_model, textbook

    def limits(size):
        return [{(i,) * degree: 1.0, (): -limit} for i in range(size) for degree, limit in ((2, 1), (4, 1.5))]

    shortage = np.array([[-1.0], [0.0]]), np.array([1.3337, 0]), [{(0,) * d: 1.0, (): -1} for d in (1, 2, 4)], 0, 100, 4
    for warm_up in (newsvendor, lambda: textbook(*shortage), lambda: cone_model(*pieces(2, 2))):
        warm_up()
    print("| Problem and rival | sharpbound | CVXPY | Times faster | Target |\n|---|---:|---:|---:|---:|")
    compare("Four-moment newsvendor, dense program", [newsvendor], [textbook, *shortage], 2, repeats=51)
    size = 5 if QUICK else 8
    compare(
        f"F({size}, 10), dense program",
        [family, *pieces(size, 10)],
        [textbook, *pieces(size, 10), limits(size), -3, 3, 4],
        200,
    )
    for size, count, target in ((100, 100, 1), (1000, 10, 1), (1, 10_000, 3)):
        compare(
            f"F({size}, {count}), cone model",
            [family, *pieces(size, count)],
            [cone_model, *pieces(size, count)],
            target,
        )
    if not QUICK:
        quartic, data = dense_quartic(1), pieces(8, 10)
        rival = [textbook, *data, [quartic | {(): -100}], -3, 3, 4]
        compare("Dense quartic in 8 variables, dense program", [with_quartic, *data, quartic], rival, 10)


def peak_bytes(function, *args):
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def products(count):
    random = np.random.default_rng(0)
    mean, cost = random.uniform(5, 50, count), random.uniform(2, 4, count)
    w, order = sb.RandomVariable("w", 0, size=count), sb.Decision("order", 0, size=count)
    given = [E[w] == mean, E[(w - mean) ** 2] <= (mean * random.uniform(0.2, 0.6, count)) ** 2]
    shortage = (cost * random.uniform(3, 5, count)) @ sb.maximum(w - order, 0)
    return checked(
        sb.Problem(minimax=cost @ order + E[shortage], given=given, subject_to=[cost @ order <= cost @ mean])
    )


def growth():
    print("\n| Ten times the size | Time | Times the time | Peak allocation | Times the memory |")
    print("|---|---:|---:|---:|---:|")
    steps = [((100, 10), (1000, 10)), ((100, 10), (100, 100)), ((100, 100), (100, 1000)), ((100, 100), (1000, 100))]
    steps += [((1, 1000), (1, 10_000)), ((1, 10_000), (1, 100_000)), ((5, 1000), (5, 10_000))]
    runs = [(f"F{small} to F{large}", [family, *pieces(*small)], [family, *pieces(*large)]) for small, large in steps]
    for name, small, large in [
        *runs[: 2 if QUICK else None],
        ("100 to 1,000 products, one budget", [products, 100], [products, 1000]),
    ]:
        times, peaks = (
            [timed(*side, repeats=3)[0] for side in (small, large)],
            [peak_bytes(*side) for side in (small, large)],
        )
        memory = f"{peaks[1] / 1e6:.0f} MB | {peaks[1] / peaks[0]:.1f}"
        print(f"| {name} | {times[1]:.3g} s | {times[1] / times[0]:.1f} | {memory} |", flush=True)


def whole_processes():
    def run(*args):
        return subprocess.run(
            [sys.executable, *args], check=True, capture_output=True, text=True, cwd=ROOT / "benchmarks"
        ).stdout

    compileall.compile_dir(Path(sb.__file__).parent, quiet=1)  # as an ordinary install has, and CVXPY's too
    ours = timed(run, "-m", "sharpbound", "solve", ROOT / "examples" / "newsvendor_four_moments.toml", repeats=9)[0]
    theirs = timed(run, "-c", "import cvxpy", repeats=9)[0]
    print(
        f"\nWhole process: `sharpbound solve` {ours:.2f} s, `import cvxpy` {theirs:.2f} s: {ours / theirs:.2f} of it."
    )
    code = "from speed import *; family(*pieces({}, {}))"
    code += "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    if sys.platform == "linux":
        peaks = [int(run("-c", code.format(*shape))) / 1024 for shape in ((100, 100), (1000, 10), (1, 10_000))]
        print(
            "Peak resident memory for F(100, 100), F(1000, 10), F(1, 10000):", ", ".join(f"{p:.0f} MB" for p in peaks)
        )


def one_variable_cases():
    folder, times = ROOT / "tests" / "cases" / "general", {}
    for name in json.loads((folder / "expected.json").read_text()):
        path = folder / f"{name}.toml"
        ranges = list(tomllib.loads(path.read_text())["random"].values())
        if len(ranges) == 1 and isinstance(ranges[0], list):
            times[name] = timed(lambda file: checked(sb.load(file)), path)[0]
    print("\n| One-variable case | Time |\n|---|---:|")
    print("\n".join(f"| {name} | {1e3 * seconds:.0f} ms |" for name, seconds in times.items()))


if __name__ == "__main__":
    against_cvxpy()
    growth()
    whole_processes()
    one_variable_cases()
