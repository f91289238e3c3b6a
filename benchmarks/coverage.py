"""How often the conditions of `confidence=0.95` hold for the distribution that the sample came from.

Each true distribution is a fine grid with weights, so its moments are known exactly. The first four columns are
the bootstrap's, and the fifth is the band's. The last three say how often the newsvendor's order truly earns the
promised profit, with each of those and with no confidence level.
"""

import argparse

import numpy as np
from scipy import stats

import sharpbound as sb

LEVEL, COST, PRICE = 0.95, 1, 4
LAWS = {
    "near normal": stats.gamma(100),
    "Poisson, mean 4": stats.poisson(4),
    "exponential": stats.expon(),
    "lognormal, sigma 1": stats.lognorm(1),
}


def on_grid(law):
    scores = np.linspace(-7, 7, 2801)
    weights = stats.norm.pdf(scores)
    return law.isf(stats.norm.sf(scores)), weights / weights.sum()


def holds(conditions, truth):
    return all(np.all(truth.expectation(condition)) for condition in conditions)


def covariance_holds(sample, points, weights, seed):
    """Three correlated variables, mixed from independent draws."""
    mixing = np.array([[1, 0, 0], [0.6, 0.8, 0], [0.3, 0.3, 0.9]])
    mean = weights @ points
    corners = mean + np.sqrt(3 * weights @ (points - mean) ** 2) * np.vstack([np.eye(3), -np.eye(3)])
    truth = sb.Distribution({"w": corners @ mixing.T}, np.full(6, 1 / 6))  # it has the true mean and covariance
    box, spread = sb.samples.covariance(sb.RandomVariable("w", size=3), sample @ mixing.T, confidence=LEVEL, seed=seed)
    return holds([box], truth) and np.linalg.eigvalsh(truth.expectation(spread.args[0]))[0] >= 0


def promises_kept(samples, points, weights, confidence, method):
    plan = sb.samples.newsvendor(samples.T, COST, PRICE, confidence=confidence, confidence_method=method)
    earned = [PRICE * weights @ np.minimum(p.order, points) - COST * p.order for p in plan.products]
    return np.mean([true >= p.worst_case_profit for true, p in zip(earned, plan.products)])


def shares(law, rows, repeats, rng):
    points, weights = on_grid(law)
    x, truth = sb.RandomVariable("x"), sb.Distribution({"x": points}, weights)
    samples = rng.choice(points, (repeats, rows, 3), p=weights)
    found = [
        [
            holds(sb.samples.moments(x, sample[:, 0], 2, confidence=LEVEL, seed=seed), truth),
            holds(sb.samples.moments(x, sample[:, 0], 4, confidence=LEVEL, seed=seed), truth),
            holds(sb.samples.mean_absolute_deviation(x, sample[:, 0], confidence=LEVEL, seed=seed), truth),
            covariance_holds(sample, points, weights, seed),
            holds(sb.samples.band(x, sample[:, 0], LEVEL), truth),
        ]
        for seed, sample in enumerate(samples)
    ]
    levels = (LEVEL, "bootstrap"), (LEVEL, "band"), (None, "bootstrap")
    return [*np.mean(found, axis=0), *(promises_kept(samples[..., 0], points, weights, *level) for level in levels)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats, sizes = (20, [30]) if parser.parse_args().quick else (400, [30, 365])
    rng = np.random.default_rng(0)
    print(f"{repeats} samples a row; the standard error of a share near 95% is {np.sqrt(0.95 * 0.05 / repeats):.1%}.\n")
    conditions = "2 moments | 4 moments | deviation | covariance | band"
    print(f"| distribution | rows | {conditions} | profit, bootstrap | profit, band | profit, no level |")
    print("|---" * 10 + "|")
    for name, law in LAWS.items():
        for rows in sizes:
            cells = " | ".join(f"{share:.1%}" for share in shares(law, rows, repeats, rng))
            print(f"| {name} | {rows} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
