"""What the second check adds to a small solve, and how long a million outcomes take.

python benchmarks/second_check.py
"""

import statistics
import time
from pathlib import Path

import numpy as np

import sharpbound as sb
from sharpbound.solving import answers

CASES = Path(__file__).parent.parent / "tests" / "cases"
SMALL = [
    "convex/scarf",
    "convex/newsvendor_four_moments",
    "general/cantelli",
    "general/selberg",
    "decisions/scarf_rule",
]
SMALL += ["convex/quartic_ball", "general/outside_a_ball", "edges/three_defaults", "convex/no_variance"]


def seconds(problem):
    start = time.perf_counter()
    problem.solve()
    return time.perf_counter() - start


def added_share(problem):
    """The two are timed in turn, so that a change in the machine's speed touches both."""
    checks, pairs = (answers.refutation, answers.claim_of), []
    for _ in range(200):
        answers.refutation, answers.claim_of = lambda claim: "", lambda *parts: None
        without = seconds(problem)
        answers.refutation, answers.claim_of = checks
        pairs.append((without, seconds(problem)))
    without, checked = map(statistics.median, zip(*pairs))
    return checked, checked / without - 1


def main():
    print("| Model | ms | The second check adds |\n|---|---:|---:|")
    for name in SMALL:
        checked, share = added_share(sb.load(CASES / f"{name}.toml"))
        print(f"| {name} | {1e3 * checked:.1f} | {share:.0%} |")
    b = sb.RandomVariable("b", 0, 1, size=20)
    known = [sb.E[b] == 0.1, sb.E[b.sum() ** 2] <= 6]
    problem = sb.Problem(maximize=sb.P[np.arange(1, 21) / 10 @ b >= 7.3], given=known, support=[b * b == b])
    print(f"\n2^20 outcomes under 21 conditions: {seconds(problem):.1f} s, {problem.solve().status}.")


if __name__ == "__main__":
    main()
