"""`sharpbound newsvendor --moments 4` on 10,000 products of 365 days, against a loop over one CVXPY model.

Both sides are whole processes that read the same file and print every order. The CVXPY model is the dual
sum-of-squares program, written once with `Parameter`s, in standard units so that it is solved accurately.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COST, PRICE = 1, 12  # a high margin, so that the fourth moment matters


def cvxpy_model():
    """A quartic that lies under min(order, z) for z >= floor has a mean that the moments bound from below."""
    import cvxpy as cp

    floor, kurtosis = cp.Parameter(), cp.Parameter(nonneg=True)
    order, y = cp.Variable(), cp.Variable(5)
    constraints = [order >= floor, y[2] <= 0, y[3] == 0, y[4] <= 0]
    for constant, slope in ((order, 0), (0, 1)):  # piece - quartic = a sum of squares + weight * (z - floor)
        gram, weight = cp.Variable((3, 3), PSD=True), cp.Variable(nonneg=True)
        constraints += [
            constant - y[0] == gram[0, 0] - weight * floor,
            slope - y[1] == 2 * gram[0, 1] + weight,
            -y[2] == 2 * gram[0, 2] + gram[1, 1],
            -y[3] == 2 * gram[1, 2],
            -y[4] == gram[2, 2],
        ]
    problem = cp.Problem(cp.Maximize(y[0] + y[2] + kurtosis * y[4] - COST / PRICE * order), constraints)
    return problem, floor, kurtosis, order


def cvxpy_loop(path):
    problem, floor, kurtosis, order = cvxpy_model()
    products = []
    for demand in np.loadtxt(path, delimiter=",", skiprows=1).T:
        mean, spread = demand.mean(), demand.std()
        floor.value, kurtosis.value = -mean / spread, np.mean(((demand - mean) / spread) ** 4)
        value = problem.solve(solver="CLARABEL")
        profit = (PRICE - COST) * mean + PRICE * spread * value
        products.append({"order": mean + spread * order.value, "worst_case_profit": profit, "status": problem.status})
    print(json.dumps({"products": products}))


def timed(*command):
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, command)], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, json.loads(done.stdout)["products"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--cvxpy", metavar="TABLE", help="run the CVXPY side alone")
    arguments = parser.parse_args()
    if arguments.cvxpy:
        return cvxpy_loop(arguments.cvxpy)
    count, rng = 500 if arguments.quick else 10_000, np.random.default_rng(0)
    shape, mean = rng.uniform(1, 20, count), 10 ** rng.uniform(0, 3, count)
    demand = rng.poisson(rng.gamma(shape, mean / shape, (365, count)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "demand.csv")
        np.savetxt(path, demand, "%d", ",", header=",".join(f"item {k}" for k in range(count)), comments="")
        options = ("--cost", COST, "--price", PRICE, "--moments", 4, "--json")
        sides = {"sharpbound": timed("-m", "sharpbound", "newsvendor", path, *options)}
        sides["CVXPY loop"] = timed(__file__, "--cvxpy", path)
    print(f"| {count:,} products | time | optimal |\n|---|---|---|")
    for name, (seconds, products) in sides.items():
        print(f"| {name} | {seconds:.2f} s | {sum(p['status'] == 'optimal' for p in products):,} |")
    ours, theirs = (np.array([p["worst_case_profit"] for p in products]) for _, products in sides.values())
    gap = np.abs(ours / theirs - 1).max()
    ratio = sides["CVXPY loop"][0] / sides["sharpbound"][0]
    print(f"\nsharpbound is {ratio:.1f} times as fast. The profits differ by at most {gap:.0e}.")


if __name__ == "__main__":
    main()
