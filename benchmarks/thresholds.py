"""Searches over a threshold with and without batches, and sweeps in several variables beside a loop of solves.

Both sides of a ratio are timed in this run, in process CPU time, from the problem to the checked result.
"""

import argparse
import time
from unittest import mock

import numpy as np

import sharpbound as sb
from sharpbound import Cov, E, P, VaR, Var
from sharpbound.presentation.band import band
from sharpbound.solving import driver, thresholds
from sharpbound.task.options import Options

LEVEL = 0.95


def one_variable():
    line, half, box = (sb.RandomVariable("w", *ends) for ends in ((None, None), (0, None), (0, 10)))
    yield "two moments", line, [E[line] == 2, Var[line] == 9]
    yield "two moments, half line", half, [E[half] == 2, Var[half] == 1]
    yield "two moments, box", box, [E[box] == 3, Var[box] == 9]
    yield "mean absolute deviation, box", box, [E[box] == 3, E[abs(box - 3)] <= 0.5]
    yield "four moments", line, [E[line**k] == moment for k, moment in enumerate((0, 1, 0.5, 4), 1)]
    yield "four moments, half line", half, [E[half**k] == moment for k, moment in enumerate((1, 2, 6, 24), 1)]


def several_variables():
    """Each with a loss, its conditions, and a range of thresholds."""
    box, prices = sb.RandomVariable("w", 0, 10, size=3), sb.RandomVariable("w", 0, size=3)
    yield "3 means and variances", sb.sum(box), [E[box] == 2, Var[box] == 1], (6, 9)
    yield "best of 3 assets", sb.maximum(prices), [E[prices] == 44, Cov[prices] == 165 + 19 * np.eye(3)], (40, 50)
    many, means = sb.RandomVariable("w", 0, 100, size=20), np.arange(1, 21) / 2
    yield "20 means and deviations", sb.sum(many), [E[many] == means, E[abs(many - means)] <= 0.25], (110, 130)


def timed(work, repeats):
    """The least of several times in milliseconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(1000 * (time.process_time() - start))
    return min(times), result


def batch_row(name, work, repeats):
    fast, _ = timed(work, repeats)
    with mock.patch.object(thresholds, "METHODS", []):
        slow, _ = timed(work, repeats)
    print(f"| {name} | {fast:.1f} | {slow:.1f} | {slow / fast:.1f} |")


def optimal(problem):
    if (status := problem.solve().status) != "optimal":
        raise SystemExit(f"a search ended as {status}")


def searches(repeats):
    print("| search | in batches, ms | one threshold at a time, ms | ratio |\n|---|---:|---:|---:|")
    for name, w, known in one_variable():
        for word, sense in (("greatest", "maximize"), ("least", "minimize")):
            problem = sb.Problem(**{sense: VaR(w, LEVEL)}, given=known)
            batch_row(f"{word} VaR, {name}", lambda problem=problem: optimal(problem), repeats)
        batch_row(f"band, {name}", lambda model=problem._model, w=w: band(model, w, Options(tol=1e-4)), 1)


def sweeps(rows, repeats):
    print("\n| model | solves for a VaR | sweep, ms a row | loop, ms a row | ratio |\n|---|---:|---:|---:|---:|")
    for name, loss, known, ends in several_variables():
        with mock.patch.object(driver, "_unrefuted", wraps=driver._unrefuted) as solves:
            optimal(sb.Problem(maximize=VaR(loss, LEVEL), given=known))
        problem = sb.Problem(maximize=P[loss >= sb.Parameter("t", 0)], given=known)
        column = np.linspace(*ends, rows).round(3)
        fast, swept = timed(lambda p=problem, c=column: p.sweep({"t": c}).value.tolist(), repeats)
        slow, looped = timed(lambda p=problem, c=column: [p.solve(parameters={"t": t}).value for t in c], repeats)
        if swept != looped:
            raise SystemExit(f"the sweep and the loop differ for {name}")
        print(f"| {name} | {solves.call_count} | {fast / rows:.1f} | {slow / rows:.1f} | {slow / fast:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer rows and repeats")
    quick = parser.parse_args().quick
    searches(2 if quick else 7)
    sweeps(*((10, 2) if quick else (50, 3)))


if __name__ == "__main__":
    main()
