"""Models of the size that people solve, against hand-derived programs, each from building it to its checked result.

python benchmarks/everyday.py [--quick]
"""

import contextlib
import statistics
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import rivals

import sharpbound as sb
from sharpbound import E
from sharpbound.conic import duality, polishing
from sharpbound.evidence import second_check, verification
from sharpbound.programs import restoration, search

QUICK = "--quick" in sys.argv
CHECKS = (duality.repaired, polishing.polished, restoration.restore, search.weigh, second_check.refutation)
CHECKS += (verification.valued.__wrapped__,)


def returns(days, assets):
    random = np.random.default_rng(0)
    market = random.normal(0.0005, 0.01, (days, 1)) * random.uniform(0.5, 1.5, assets)
    return market + random.standard_t(5, (days, assets)) * random.uniform(0.005, 0.02, assets)


def checked(problem):
    result = problem.solve()
    assert result.status == "optimal", result.message
    return result.value


def wasserstein_portfolio(rows, norm=1, order=1):
    r, x = sb.RandomVariable("r", -1, size=rows.shape[1]), sb.Decision("x", 0, size=rows.shape[1])
    ball = sb.wasserstein(r, rows, order=order, norm=norm) <= 0.02
    return checked(sb.Problem(minimax=E[-x @ r] + sb.CVaR(-x @ r, 0.95), given=ball, subject_to=x.sum() == 1))


def wasserstein_newsvendor(rows, radius, cost, price):
    d, q = sb.RandomVariable("d", 0), sb.Decision("q", 0)
    return checked(sb.Problem(minimax=cost * q - price * E[sb.minimum(q, d)], given=sb.wasserstein(d, rows) <= radius))


def moment_portfolio(mean, sigma, kind):
    r, x = sb.RandomVariable("r", size=len(mean)), sb.Decision("x", 0, size=len(mean))
    known = [E[r] == mean, sb.Cov[r] == sigma if kind == "fixed" else sb.psd(sigma - sb.Cov[r])]
    if kind == "Delage-Ye":
        inside = (E[r] - mean) @ np.linalg.inv(sigma) @ (E[r] - mean) <= 0.05
        known = [inside, sb.psd(1.5 * sigma - E[sb.outer(r - mean, r - mean)])]
    return checked(sb.Problem(minimax=sb.CVaR(-x @ r, 0.95), given=known, subject_to=x.sum() == 1))


def timed(function, *args, **options):
    times = []
    while len(times) < (1 if QUICK else 5) and sum(times) < 4:
        start = time.perf_counter()
        value = function(*args, **options)
        times.append(time.perf_counter() - start)
    return statistics.median(times), value


def peak_megabytes(function, *args):
    tracemalloc.start()
    function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def share_of_checks(function, *args):
    """The time in repairs, searches for atoms and checks, over the rest, by a profiler's count."""
    import cProfile
    import pstats

    with cProfile.Profile() as profile:
        function(*args)
    stats, names = pstats.Stats(profile), {(f.__code__.co_filename, f.__name__) for f in CHECKS}
    checking = sum(entry[3] for (file, _, name), entry in stats.stats.items() if (file, name) in names)
    return checking / (stats.total_tt - checking)


def compare(name, ours, args, rival):
    (seconds, value), (theirs, other) = timed(ours, *args), timed(rival)
    cells = f"{seconds:.3g} s | {theirs:.3g} s | {theirs / seconds:.1f} | {abs(other / value - 1):.0e}"
    print(
        f"| {name} | {cells} | {share_of_checks(ours, *args):.2f} | {peak_megabytes(ours, *args):.0f} MB |", flush=True
    )


def main():
    wasserstein_portfolio(returns(30, 3))  # imports are not timed, on either side
    moment_portfolio(np.zeros(9), np.eye(9), "fixed")
    rivals.wasserstein_portfolio(returns(30, 3))
    print("| Model and rival | sharpbound | Rival | Times faster | Difference | Checks / rest | Peak allocation |")
    print(f"|---|{'---:|' * 6}")
    for days in (250, 1000):
        rows, name = returns(days, 20), f"Wasserstein portfolio, 20 assets, {days:,} days"
        compare(f"{name}; its dual", wasserstein_portfolio, [rows], lambda r=rows: rivals.wasserstein_portfolio(r))
        with contextlib.suppress(ImportError):
            compare(f"{name}; skfolio", wasserstein_portfolio, [rows], lambda r=rows: rivals.skfolio_portfolio(r))
    sales = [np.random.default_rng(0).gamma(9, 11, 10_000), 5, 1, 4]
    name = "Wasserstein newsvendor, 10,000 rows; its dual"
    compare(name, wasserstein_newsvendor, sales, lambda: rivals.wasserstein_newsvendor(*sales))
    rows = returns(1000, 300)
    moments = rows.mean(axis=0), np.cov(rows.T)
    for kind, ellipsoid in (("fixed", None), ("limited", None), ("Delage-Ye", (0.05, 1.5))):
        name = f"CVaR of 300 assets, {kind} covariance; the cone program"
        compare(
            name, moment_portfolio, [*moments, kind], lambda e=ellipsoid: rivals.moment_portfolio(*moments, 0.95, e)
        )
    print("\n| Wasserstein portfolio of 20 assets | 1,000 days | 10,000 days | Times the time | Times the memory |")
    print(f"|---|{'---:|' * 4}")
    for order, norm in ((1, 1), (1, 2), (1, np.inf), (2, 1), (2, 2), (2, np.inf)):
        cases = [(returns(days, 20), norm, order) for days in (1000, 10_000)]
        small, large = (timed(wasserstein_portfolio, *case)[0] for case in cases)
        less, more = (peak_megabytes(wasserstein_portfolio, *case) for case in cases)
        print(
            f"| Order {order}, norm {norm} | {small:.3g} s | {large:.3g} s | {large / small:.1f} | {more / less:.1f} |"
        )
    print("\n| In tests/cases/large | Time | Checks / rest |\n|---|---:|---:|")
    for path in sorted((Path(__file__).parent.parent / "tests" / "cases" / "large").glob("*.toml")):
        seconds, share = timed(checked, sb.load(path))[0], share_of_checks(checked, sb.load(path))
        print(f"| {path.stem} | {seconds:.2g} s | {share:.2f} |")


if __name__ == "__main__":
    main()
