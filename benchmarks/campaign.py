"""Try to make the solver say something false, on seeded random models of every kind.

Seven seeds in ten give a model whose true value is known from a linear program or a closed form. The others give one
that is built around a known distribution, and is solved in wild units and again in standard ones and other words.
A fault is a traceback, a false verdict, a bracket that leaves out the truth or that a known distribution beats, two
brackets that do not overlap, a bound that the second check had to reject, or one that an exact proof contradicts.

    python benchmarks/campaign.py [--models 5000] [--first 0] [--kind NAME] [--prove 50] [--verbose] [--log FILE]
"""

import argparse
import math
import sys
import time
import traceback
from collections import Counter, defaultdict
from contextlib import contextmanager
from typing import NamedTuple

import enumerable_models
import product_models
import random_models
import structured_models

import sharpbound as sb
from sharpbound.evidence import second_check

SHARES = ["discrete", "corners", None, "discrete", "corners", None, "discrete", "corners", None, "in turn"]
STRUCTURED = structured_models.KINDS | product_models.KINDS
KNOWN = enumerable_models.KINDS | STRUCTURED
IN_TURN = [kind for other in STRUCTURED for kind in ("discrete_by_programs", other)]


class Outcome(NamedTuple):
    kind: str
    exact: bool  # whether the method is exact for this kind
    status: str
    faults: list
    result: object = None


def examine(seed):
    """A model around a known distribution."""
    kind, wild = random_models.case(seed)
    faults, brackets, results = [], [], []
    for one in (wild, random_models.case(seed, standard=True)[1]):
        results.append(result := one.problem.solve())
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
    return Outcome(kind, wild.exact, results[0].status, faults, results[0])


def examine_enumerable(kind, seed):
    case = KNOWN[kind](seed)
    result, true, faults = sb.loads(case.text).solve(**case.options), case.true, []
    if true is None:
        faults += ["a distribution is returned, though none fits"] * (result.distribution is not None)
    elif result.status in ("infeasible", "unbounded"):
        faults.append(f"false {result.status}")
    elif not result.lower - (slack := 1e-9 * case.size + 1e-14 * abs(true)) <= true <= result.upper + slack:
        faults.append(f"[{result.lower!r}, {result.upper!r}] leaves out {true!r}")
    return Outcome(kind, case.exact, result.status, faults, result)


def kind_of(seed):
    if SHARES[seed % 10] == "in turn":
        return IN_TURN[seed // 10 % len(IN_TURN)]
    return SHARES[seed % 10] or random_models.KINDS[_own(seed) % len(random_models.KINDS)].__name__


def _own(seed):
    return 3 * (seed // 10) + seed % 10 // 3


@contextmanager
def refutations():
    """The reasons for which the second check rejects bounds. No user sees such a bound, but it is a fault."""
    found, honest = [], second_check._refutation
    second_check._refutation = lambda claim: found.append(honest(claim)) or found[-1]
    try:
        yield found
    finally:
        second_check._refutation = honest


def run(seed):
    try:
        with refutations() as reasons:
            outcome = examine_enumerable(kind_of(seed), seed) if SHARES[seed % 10] else examine(_own(seed))
    except Exception:
        return Outcome(kind_of(seed), True, "error", [traceback.format_exc()])
    outcome.faults.extend(f"the second check: {reason}" for reason in reasons if reason)
    return outcome


def is_proved(outcome):
    """Whether the exact prover confirms the answer. A proof that the reached end contradicts is a fault."""
    result = outcome.result
    try:
        bound = result.certify().bound
    except sb.NotProved:
        return False
    if result.status != "infeasible" and math.isfinite(result.upper - result.lower):
        beyond = result.lower - bound if result._model.upward else bound - result.upper
        outcome.faults.extend([f"the bound {bound!r} is proved"] * (beyond > 1e-12 * abs(bound)))
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--kind", choices=sorted(set(map(kind_of, range(100)))))
    parser.add_argument(
        "--prove", type=int, default=0, metavar="N", help="let the prover judge every N-th block of ten"
    )
    parser.add_argument("--verbose", action="store_true", help="name every model whose bracket stays open")
    parser.add_argument("--log", type=argparse.FileType("w"), help="write each seed's status, to compare two runs")
    arguments = parser.parse_args()
    tally, exact_tally = defaultdict(Counter), Counter()
    for seed in range(arguments.first, arguments.first + arguments.models):
        if arguments.kind in (None, kind_of(seed)):
            start, outcome = time.perf_counter(), run(seed)
            seconds, (kind, exact, status, faults, _) = time.perf_counter() - start, outcome
            settled = status in ("optimal", "infeasible")
            if settled and arguments.prove and seed // 10 % arguments.prove == 0:
                tally[kind].update(sampled=1, proved=is_proved(outcome))
            tally[kind].update({status: 1, "models": 1, "faults": bool(faults), "seconds": seconds})
            exact_tally.update(settled=settled and exact, models=exact)
            if faults or (arguments.verbose and (not settled or seconds > 5)):
                print(f"seed {seed}: {kind} {status} {seconds:.1f} s", *faults, file=sys.stderr, flush=True)
            if arguments.log:
                print(seed, status, file=arguments.log, flush=True)
    columns = ("models", "optimal", "infeasible", "bracketed", "failed", "faults", "sampled", "proved", "seconds")
    print(f"| Kind | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for kind, counts in tally.items():
        print(f"| {kind} | {' | '.join(f'{counts[column]:.0f}' for column in columns)} |")
    wrong, share = (
        sum(counts["faults"] for counts in tally.values()),
        exact_tally["settled"] / max(exact_tally["models"], 1),
    )
    print(f"\n{wrong} models with a fault; {share:.2%} optimal or infeasible where the method is exact.")
    return wrong > 0


if __name__ == "__main__":
    sys.exit(main())
