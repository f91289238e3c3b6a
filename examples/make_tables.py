"""Generate the example tables demand.csv, costs.csv, prices.csv and quotes.csv. None of it is real data.

Usage: python examples/make_tables.py [FOLDER]
"""

import csv
import sys
from pathlib import Path

import numpy as np
from scipy.special import ndtr


def demand(rng):
    """A year in a bakery: busier weekends, and a cake that now and then goes to a party."""
    days = np.arange("2025-01-01", "2026-01-01", dtype="datetime64[D]")
    busy = np.where(np.is_busday(days), 1.0, 1.3)
    means = {"bread": 110, "croissant": 64, "bagel": 35, "muffin": 18, "cake": 4}
    sold = {name: rng.poisson(mean * busy * rng.gamma(25, 1 / 25, len(days))) for name, mean in means.items()}
    sold["cake"] += rng.binomial(1, 0.04, len(days)) * rng.integers(8, 20, len(days))
    return {"date": days, **sold}


def costs():
    return {
        "product": ["bread", "croissant", "bagel", "muffin", "cake"],
        "cost": [1.1, 0.6, 0.4, 0.8, 9],
        "price": [3.5, 2.2, 1.5, 2.8, 24],
        "salvage": [0.2, 0, 0, 0.1, 2],
    }


def prices(rng):
    """A year of closing prices, with heavy tails and one common factor."""
    days = np.busday_offset("2025-01-01", np.arange(251))
    market = rng.standard_t(4, len(days))
    assets = {"stocks": (0.007, 0.003), "property": (0.004, 0.006), "bonds": (-0.0005, 0.003), "gold": (0, 0.007)}
    returns = {
        name: 0.0003 + beta * market + own * rng.standard_t(4, len(days)) for name, (beta, own) in assets.items()
    }
    return {"date": days, **{name: (100 * np.cumprod(1 + r)).round(2) for name, r in returns.items()}}


def quotes():
    """Black and Scholes's prices for a forward of 100, with a spread around them."""
    strike, volatility = np.arange(70, 135, 5), 0.15
    d = np.log(100 / strike) / volatility + volatility / 2
    call = 100 * ndtr(d) - strike * ndtr(d - volatility)
    columns = {"strike": strike}
    for kind, price in (("call", call), ("put", call - 100 + strike)):
        columns[f"{kind}_bid"] = np.maximum(0.99 * price - 0.03, 0).round(2)
        columns[f"{kind}_ask"] = (1.01 * price + 0.03).round(2)
    return columns


def main(folder):
    rng = np.random.default_rng(2025)
    for name, columns in {"demand": demand(rng), "costs": costs(), "prices": prices(rng), "quotes": quotes()}.items():
        with open(folder / f"{name}.csv", "w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([columns, *zip(*columns.values())])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
