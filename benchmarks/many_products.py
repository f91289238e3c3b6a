"""Products with a mean and a variance each under one budget, against Scarf's bound as cones in CVXPY with Clarabel.

Each side is timed from building the problem to its answer, in a process of its own, by that process's CPU time.

    python benchmarks/many_products.py [--sizes 1000 10000 100000] [--rival-up-to 10000]
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import sharpbound as sb


def market(count):
    random = np.random.default_rng(count)
    mean, cost = random.uniform(20, 200, count), random.uniform(1, 10, count)
    spread, price = mean * random.uniform(0.1, 0.6, count), cost * random.uniform(1.3, 3, count)
    return mean, spread, cost, price, 0.6 * cost @ mean


def ours(count):
    mean, spread, cost, price, budget = market(count)
    demand, order = sb.RandomVariable("demand", lower=0, size=count), sb.Decision("order", lower=0, size=count)
    result = sb.Problem(
        maximin=sb.E[price @ sb.minimum(order, demand)] - cost @ order,
        given=[sb.E[demand] == mean, sb.Var[demand] <= spread**2],
        subject_to=cost @ order <= budget,
    ).solve()
    assert result.status == "optimal", result.message
    return result.value


def rival(count):
    """An order is a part on which the least sales are linear, and a part on which they are Scarf's root."""
    import cvxpy as cp

    mean, spread, cost, price, budget = market(count)
    order, unused = cp.Variable(count, nonneg=True), cp.Variable(count, nonneg=True)
    root = cp.norm(cp.vstack([spread, order + unused - mean]), axis=0)
    sales = (order + unused + mean - root) / 2 - cp.multiply(mean**2 / (mean**2 + spread**2), unused)
    problem = cp.Problem(cp.Maximize(price @ sales - cost @ order), [cost @ order <= budget])
    return problem.solve(solver="CLARABEL")


def measured(side, count):
    """The value, the seconds, the peak megabytes, and the seconds of the checks on the whole model and in batches."""
    from sharpbound.methods.line.batch.answers import Judge
    from sharpbound.methods.products import solver

    checking = [0.0]

    def timed(check):
        def run(*args):
            start, found = time.process_time(), check(*args)
            checking[0] += time.process_time() - start
            return found

        return run

    solver._checked, Judge.consider = timed(solver._checked), timed(Judge.consider)
    side(60)  # imports
    checking[0], start = 0.0, time.process_time()
    value = side(count)
    return value, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, checking[0]


def apart(side, count):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measured, side, count).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--rival-up-to", type=int, default=10_000)
    arguments, before = parser.parse_args(), None
    print("| Products | Ours, s | Cones, s | Our speed over theirs | Peak, MB | Checks over solve | Growth |")
    print("|---:" * 7 + "|")
    for count in arguments.sizes:
        value, seconds, peak, checks = apart(ours, count)
        theirs = ["", ""]
        if count <= arguments.rival_up_to:
            other, needed, *_ = apart(rival, count)
            assert abs(other - value) <= 1e-5 * abs(value), (value, other)
            theirs = [f"{needed:.2f}", f"{needed / seconds:.2f}"]
        growth, before = f"{seconds / before:.1f}" if before else "", seconds
        cells = f"{count:,}", f"{seconds:.2f}", *theirs, f"{peak:.0f}", f"{checks / (seconds - checks):.2f}", growth
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
