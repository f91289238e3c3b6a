"""Try to make the solver say something false, on seeded random models of every kind.

Each model is solved in wild units and again in standard ones. A fault is a traceback, a false verdict, a
bound that the known distribution beats, or two brackets that do not overlap.

    python benchmarks/campaign.py [--models 5000] [--first 0] [--kind NAME] [--verbose]
"""

import argparse
import sys
import time
import traceback
from collections import Counter, defaultdict

from random_models import KINDS, case


def examine(seed):
    """The model's kind, whether its method is exact, its status, and its faults."""
    kind, wild = case(seed)
    faults, brackets, statuses = [], [], []
    for one in (wild, case(seed, standard=True)[1]):
        try:
            result = one.problem.solve()
        except Exception:
            return kind, wild.exact, "error", [traceback.format_exc()]
        statuses.append(result.status)
        if result.status in ("infeasible", "unbounded"):
            faults.append(f"false {result.status}")
        elif result.status != "failed":
            known, value = one.known(result.decisions), result.value / one.money
            excess = known - value if one.sense in ("maximize", "minimax") else value - known
            if excess > 1e-11 * (1 + abs(known)):
                faults.append(f"the known distribution reaches {known!r}, past the bound {value!r}")
            brackets.append((result.lower / one.money, result.upper / one.money))
    if len(brackets) == 2:
        low, high = max(low for low, _ in brackets), min(high for _, high in brackets)
        if low - high > 1e-8 * (1 + abs(high)):  # floats resolve a shifted variable no better than this
            faults.append(f"the brackets {brackets} do not overlap")
    return kind, wild.exact, statuses[0], faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--kind", choices=sorted({kind.__name__ for kind in KINDS}))
    parser.add_argument("--verbose", action="store_true", help="name every model that is not optimal")
    arguments = parser.parse_args()
    tally, exact_tally, wrong = defaultdict(Counter), Counter(), 0
    for seed in range(arguments.first, arguments.first + arguments.models):
        if arguments.kind in (None, KINDS[seed % len(KINDS)].__name__):
            start = time.perf_counter()
            kind, exact, status, faults = examine(seed)
            seconds = time.perf_counter() - start
            tally[kind].update({status: 1, "models": 1, "faults": bool(faults), "seconds": seconds})
            exact_tally.update({status: exact, "models": exact})
            wrong += bool(faults)
            if faults or (arguments.verbose and (status != "optimal" or seconds > 5)):
                print(f"seed {seed}: {kind} {status} {seconds:.1f} s", *faults, file=sys.stderr, flush=True)
    columns = ("models", "optimal", "bracketed", "failed", "faults", "seconds")
    print(f"| Kind | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for kind, counts in tally.items():
        print(f"| {kind} | {' | '.join(f'{counts[column]:.0f}' for column in columns)} |")
    share = exact_tally["optimal"] / max(exact_tally["models"], 1)
    print(f"\n{wrong} models with a fault; {share:.2%} optimal where the method is exact.")
    return wrong > 0


if __name__ == "__main__":
    sys.exit(main())
