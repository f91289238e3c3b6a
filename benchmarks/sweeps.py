"""Sweeps of the four-moment newsvendor, beside a loop over one CVXPY model with Parameters and Clarabel.

Each side is timed from building the problem to having every row's value, in one process and on one core.
"""

import argparse
import time
import warnings

import cvxpy as cp
import numpy as np

import sharpbound as sb
from sharpbound import E

COST, TOP = 0.1, 100


def with_sharpbound(orders, limits):
    demand, order, limit = sb.RandomVariable("demand", 0, TOP), sb.Parameter("order", 1), sb.Parameter("limit", 1)
    problem = sb.Problem(
        maximize=COST * order + E[sb.maximum(demand - order, 0)],
        given=[E[demand] <= 1, E[demand**2] <= 1, E[demand**4] <= limit],
    )
    return problem.sweep({"order": orders, "limit": limits})


def with_cvxpy(orders, limits):
    """The smallest cone model: a mass and three moments for each of the two pieces, tied by Jensen's inequality."""
    order, limit = cp.Parameter(), cp.Parameter()
    mass, first, second, fourth = (cp.Variable(2) for _ in range(4))
    conditions = [cp.sum(mass) == 1, cp.sum(first) <= 1, cp.sum(second) <= 1, cp.sum(fourth) <= limit]
    conditions += [first >= 0, first <= TOP * mass]
    for lower, higher in ((first, second), (second, fourth)):  # lower^2 <= mass * higher
        conditions.append(cp.SOC(mass + higher, cp.vstack([2 * lower, mass - higher])))
    problem = cp.Problem(cp.Maximize(COST * order + first[0] - order * mass[0]), conditions)
    values = []
    for order.value, limit.value in zip(orders, limits):  # noqa: B020
        values.append(problem.solve(solver=cp.CLARABEL))
    return np.array(values)


def timed(function, columns, repeats):
    """The least of several times, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*columns)
        times.append(time.perf_counter() - start)
    return min(times), result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2,000 rows instead of 20,000")
    limits = np.linspace(1, 10, 10 if parser.parse_args().quick else 100)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the last column shows by how much
    orders = np.linspace(0, 10, 200)
    curve, grid = (orders, np.ones(200)), [side.ravel() for side in np.meshgrid(orders, limits)]
    for function in (with_sharpbound, with_cvxpy):  # so that no import is timed
        function(*(column[:10] for column in curve))
    print("| Swept | Rows | sharpbound, us a row | CVXPY, us a row | Ratio | Target | `optimal` | Largest difference |")
    print("|---|---|---|---|---|---|---|---|")
    for name, columns, target, repeats in (("order", curve, 1, 3), ("order and fourth moment", grid, 10, 1)):
        ours, sweep = timed(with_sharpbound, columns, repeats)
        theirs, values = timed(with_cvxpy, columns, repeats)
        rows, optimal = len(sweep), int((sweep.status == "optimal").sum())
        cells = [name, f"{rows:,}", f"{ours / rows * 1e6:.0f}", f"{theirs / rows * 1e6:.0f}", f"{theirs / ours:.1f}"]
        cells += [str(target), f"{optimal:,}", f"{np.abs(values / sweep.value - 1).max():.0e}"]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
