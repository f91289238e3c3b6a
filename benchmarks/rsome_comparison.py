"""sharpbound beside RSOME: time, and error against a known value, with demand in units from 1e-4 to 1e6.

Both sides are timed from building the model to its value. Ours includes the check of both ends of the bracket.
RSOME runs on ECOS, the free second-order cone solver that it supports, with its default settings.
"""

import argparse
import functools
import itertools
import statistics
import time
import warnings

import ecos
import numpy as np
import rsome
from rsome import dro, eco_solver
from scipy.optimize import linprog

import sharpbound as sb

ecos.solve = functools.partial(ecos.solve, verbose=False)  # RSOME has no switch for the solver's log
PRICES, TOTAL, RADIUS = np.array([2.0, 4.5, 3.0]), 110, 0.5
DAYS = np.random.default_rng(0).gamma(12, 3, size=(40, 3)).round()


def ours(problem):
    result = problem.solve()
    return result.value, result.status


def theirs(model):
    model.solve(eco_solver, display=False)
    try:
        return model.get(), "solved"
    except RuntimeError:
        return np.nan, "no solution"


class Scarf:
    """Cost 0.1 a unit and 1 for each unit short, with mean 1 and standard deviation at most 0.3."""

    name, value = "mean and variance", 0.1 + 0.3 * np.sqrt(0.1 * 0.9)

    def sharpbound(self, unit):
        demand, order = sb.RandomVariable("demand", 0), sb.Decision("order", 0)
        facts = [sb.E[demand] == unit, sb.Var[demand] <= (0.3 * unit) ** 2]
        return ours(sb.Problem(minimax=0.1 * order + sb.E[sb.maximum(demand - order, 0)], given=facts))

    def rsome(self, unit):
        model = dro.Model()
        order, demand, square, facts = model.dvar(), model.rvar(), model.rvar(), model.ambiguity()
        facts.suppset(demand >= 0, rsome.square(demand - unit) <= square)
        facts.exptset(rsome.E(demand) == unit, rsome.E(square) <= (0.3 * unit) ** 2)
        model.minsup(rsome.E(rsome.maxof(demand - 0.9 * order, 0.1 * order)), facts)
        model.st(order >= 0)
        return theirs(model)


class FourMoments:
    """The same costs, with the first, second and fourth moments at most 1, on [0, 100]."""

    name, value = "four moments", 0.1**0.75

    def sharpbound(self, unit):
        demand, order = sb.RandomVariable("demand", 0, 100 * unit), sb.Decision("order", 0)
        facts = [sb.E[demand**k] <= unit**k for k in (1, 2, 4)]
        return ours(sb.Problem(minimax=0.1 * order + sb.E[sb.maximum(demand - order, 0)], given=facts))

    def rsome(self, unit):
        model = dro.Model()
        order, powers, facts = model.dvar(), model.rvar(3), model.ambiguity()
        demand = powers[0]
        facts.suppset(demand >= 0, demand <= 100 * unit, rsome.square(powers[:2]) <= powers[1:])
        facts.exptset(rsome.E(powers) <= unit ** np.array([1.0, 2, 4]))
        model.minsup(rsome.E(rsome.maxof(demand - 0.9 * order, 0.1 * order)), facts)
        model.st(order >= 0)
        return theirs(model)


class Wasserstein:
    """Three products share a fixed total, against every distribution near 40 days of demand."""

    name = "Wasserstein, 40 days"

    def __init__(self):
        """The radius is small, so the value is the sample's own plus the radius times the payoff's greatest slope."""
        count = len(DAYS)
        sold_within_order = np.hstack([-np.tile(np.eye(3), (count, 1)), np.eye(3 * count)])
        sample = linprog(
            np.r_[np.zeros(3), -np.tile(PRICES, count) / count],
            A_ub=sold_within_order,
            b_ub=np.zeros(3 * count),
            A_eq=[np.r_[np.ones(3), np.zeros(3 * count)]],
            b_eq=[TOTAL],
            bounds=[(0, None)] * 3 + [(0, demand) for demand in DAYS.ravel()],
        )
        self.value = sample.fun + RADIUS * np.linalg.norm(PRICES)

    def sharpbound(self, unit):
        demand, order = sb.RandomVariable("demand", 0, size=3), sb.Decision("order", 0, size=3)
        near = sb.wasserstein(demand, DAYS * unit) <= RADIUS * unit
        loss = sb.E[-PRICES @ sb.minimum(order, demand)]
        return ours(sb.Problem(minimax=loss, given=near, subject_to=order.sum() == TOTAL * unit))

    def rsome(self, unit):
        model = dro.Model(len(DAYS))
        order, demand, distance, facts = model.dvar(3), model.rvar(3), model.rvar(), model.ambiguity()
        for number, day in enumerate(DAYS):
            facts[number].suppset(demand >= 0, rsome.norm(demand - day * unit) <= distance)
        facts.exptset(rsome.E(distance) <= RADIUS * unit)
        facts.probset(model.p == 1 / len(DAYS))
        short = map(np.array, itertools.product((0, 1), repeat=3))
        pieces = [-(PRICES * which) @ order - (PRICES * (1 - which)) @ demand for which in short]
        model.minsup(rsome.E(rsome.maxof(*pieces)), facts)
        model.st(order >= 0, order.sum() == TOTAL * unit)
        return theirs(model)


def measure(solve, unit, known, repeats):
    """The median seconds, and the error and status in words."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value, status = solve(unit)
        times.append(time.perf_counter() - start)
    error = abs(value / unit / known - 1)
    return statistics.median(times), status if np.isnan(error) else f"{error:.0e} ({status})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two units, and one run of each")
    quick = parser.parse_args().quick
    warnings.filterwarnings("ignore", module="rsome|ecos")
    print("| Model | Unit | sharpbound, ms | RSOME, ms | RSOME / sharpbound | Our relative error | RSOME's |")
    print("|---|---|---|---|---|---|---|")
    for case in (Scarf(), FourMoments(), Wasserstein()):
        case.sharpbound(1.0), case.rsome(1.0)  # so that neither pays for its imports
        for unit in (1.0, 1e4) if quick else (1e-4, 1.0, 1e2, 1e4, 1e6):
            (time_a, error_a), (time_b, error_b) = (
                measure(side, unit, case.value, 1 if quick else 5) for side in (case.sharpbound, case.rsome)
            )
            cells = case.name, f"{unit:g}", f"{1e3 * time_a:.1f}", f"{1e3 * time_b:.1f}", f"{time_b / time_a:.2f}"
            print(f"| {' | '.join((*cells, error_a, error_b))} |", flush=True)


if __name__ == "__main__":
    main()
