"""The search for the prices of the budgets, and the best mixture of the decisions that it has met."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.methods.products.trials import Trial

_MOST_TRIALS = 60  # for each budget
_MOST_REFUSALS = 6
_GROWTH = 4.0  # of a step that has not reached the other side
_OVERSHOOT = 1.15  # of a step that is meant to reach it
_SLOW = 0.3  # a gap and an excess that keep this share in one step are at a jump, where tangents beat secants
_FIRST_BOX = 0.05  # of the prices that a sample suggests
_SHRINK = 0.7  # of the box, after a step that did not lower the bound
_NUDGE = 0.1  # of the tolerance: exactly where cutting planes meet, products are tied, and hard to solve
_PATIENCE, _STALLED = 6, 0.99  # trials for each budget, in which the gap must fall below this share of itself
_MAGNIFIED = 1e6  # the master program's numbers, so that its solver's tolerances are far below ours


class Mixture(NamedTuple):
    trials: list[Trial]
    shares: np.ndarray

    def mean(self, name: str) -> np.ndarray:
        """Taken about the heaviest trial, so that an entry on which all agree stays as it is."""
        base = getattr(self.trials[self.shares.argmax()], name)
        return base + sum(share * (getattr(trial, name) - base) for trial, share in zip(self.trials, self.shares))


class Search:
    """Keeps the least bound, and the best mixture that meets the budgets."""

    def __init__(self, ask: Callable[[np.ndarray], Trial | None], is_equality: np.ndarray, tol: float) -> None:
        self.ask, self.is_equality, self.tol = ask, is_equality, tol
        self.floor = np.where(is_equality, -np.inf, 0)  # of the prices
        self.trials: list[Trial] = []
        self.mixture: Mixture | None = None
        self.safe, self.bound = -math.inf, math.inf
        self.slope = math.nan  # of a single budget's excess in its price, over the share of the products asked
        self._box = np.zeros(len(is_equality))
        self._refused = np.full(len(is_equality), np.nan)  # the last prices at which some product had no answer
        self._gaps = [math.inf, math.inf]

    @property
    def best(self) -> Trial:
        return min(self.trials, key=lambda trial: trial.bound)

    @property
    def _wanted(self) -> float:
        """The gap at which to stop."""
        around_zero = self.safe <= 0 <= self.bound
        return self.tol * (tolerances.AROUND_ZERO * self.best.size if around_zero else abs(self.bound))

    @property
    def _is_at_a_wall(self) -> bool:
        """Whether a single price may be near one past which some product buys without end."""
        return len(self.floor) == 1 and bool(self.trials) and self.mixture is None

    def run(self, start: np.ndarray | None = None, slope: float = math.nan) -> None:
        count, self.slope, refusals = len(self.floor), slope, 0
        prices = np.zeros(count) if start is None else start
        self._box = _FIRST_BOX * np.abs(prices)
        for _ in range(1 + _MOST_TRIALS * count):
            if (trial := self.ask(prices)) is None:
                if not count or (refusals := refusals + 1) > (_MOST_TRIALS if self._is_at_a_wall else _MOST_REFUSALS):
                    return
                self._refused = prices
                prices = self._instead_of(prices)
                continue
            self._keep(trial)
            if not count or (self.mixture and self.bound - self.safe <= self._wanted):
                return
            if self._gaps[-1] > _STALLED * self._gaps[-_PATIENCE * count :][0]:
                return
            prices = np.maximum(self._next_price() if count == 1 else self._next_prices(), self.floor)
            if not np.isfinite(prices).all() or any((prices == old.prices).all() for old in self.trials):
                return

    def _instead_of(self, prices: np.ndarray) -> np.ndarray:
        """Back towards prices that had an answer; without any, up, since that makes products buy less."""
        if self.trials:
            return (prices + self.best.prices) / 2
        return np.where(prices, np.maximum(prices, 0) * _GROWTH**2, 1.0)

    def _excess(self, trial: Trial) -> np.ndarray:
        """An inequality must hold whatever the rounding."""
        return trial.excess + trial.margin * ~self.is_equality

    def _keep(self, trial: Trial) -> None:
        self.trials.append(trial)
        self.bound = min(self.bound, trial.bound)
        self._offer([trial], np.ones(1))
        if len(self.floor) == 1 and None not in (sides := self._sides()):
            over, under = (self._excess(side)[0] for side in sides)
            self._offer(list(sides), np.array([-under, over]))
        elif len(self.floor) > 1 and (solution := self._master(None)) is not None:
            self._offer(self.trials, solution[0])
        self._gaps.append(self.bound - self.safe)

    def _offer(self, trials: list[Trial], shares: np.ndarray) -> None:
        mixture = Mixture([t for t, share in zip(trials, shares) if share > 0], shares[shares > 0] / shares.sum())
        excess, margin, safe = (mixture.mean(name) for name in ("excess", "margin", "safe"))
        fits = np.where(self.is_equality, np.abs(excess) <= margin, excess <= -margin / 2).all()
        if fits and safe > self.safe:
            self.mixture, self.safe = mixture, float(safe)

    def _sides(self) -> tuple:
        """The dearest trial that spends too much of a single budget, and the cheapest that does not."""
        ordered = sorted(self.trials, key=lambda trial: trial.prices[0])
        over = [trial for trial in ordered if self._excess(trial)[0] > 0]
        return over[-1] if over else None, next((trial for trial in ordered if self._excess(trial)[0] <= 0), None)

    def _scale(self, trial: Trial) -> np.ndarray:
        """Prices at which the budgets would be worth about as much as the objective."""
        amounts = trial.margin / tolerances.TIE
        return max(abs(trial.safe), trial.size) / np.where(amounts > 0, amounts, 1)

    def _next_price(self) -> np.ndarray:
        last, (over, under) = self.trials[-1], self._sides()
        price, excess, step = last.prices[0], last.excess[0], 0.0
        if len(self.trials) > 1:
            step = price - self.trials[-2].prices[0]
            self.slope = (excess - self.trials[-2].excess[0]) / step
        newton = -excess / self.slope if self.slope < 0 else math.nan
        if over is None or under is None:
            reach = _GROWTH * abs(step) or abs(price) or self._scale(last)[0]
            length = np.fmin(_OVERSHOOT * abs(newton), max(reach, abs(price)))
            move, room = length if under is None else -length, self._refused[0] - price
            return np.array([price + (room / 2 if move / room >= 1 else move)])
        low, high, drop = over.prices[0], under.prices[0], over.excess[0] - under.excess[0]
        is_quick = self._gaps[-1] <= _SLOW * self._gaps[-2] or abs(excess) <= _SLOW * abs(self.trials[-2].excess[0])
        if low < price + newton < high and is_quick:
            return np.array([price + newton])
        meeting = (over.safe - under.safe) / drop  # of the tangents; exactly there, the products that jump are tied
        meeting += math.copysign(self._wanted / drop / _GROWTH, low + high - 2 * meeting)
        return np.array([meeting if low < meeting < high else (low + high) / 2])

    def _next_prices(self) -> np.ndarray:
        """The least point of the cutting planes, within a box around the best prices."""
        best = self.best
        self._box = np.where(self._box > 0, self._box, self._scale(best) / len(self._box))
        if best is not self.trials[-1] and self.mixture:
            self._box *= _SHRINK
        elif len(self.trials) > 1:
            moved = np.abs(best.prices - min(self.trials[:-1], key=lambda trial: trial.bound).prices)
            self._box *= np.where(moved > _SHRINK * self._box, 2, 1)
        for _ in range(_MOST_TRIALS):  # a box in which nothing is left to gain hides the trials that a mixture needs
            if (solution := self._master(self._box)) is None:
                return best.prices
            planes = max(trial.safe - solution[1] @ trial.excess for trial in self.trials)
            if self.bound - planes > self._wanted / _GROWTH:
                break
            self._box *= 2
        nudges = np.random.default_rng(len(self.trials)).uniform(-_NUDGE, _NUDGE, len(self._box))
        return solution[1] * (1 + self.tol * nudges) if solution else best.prices

    def _master(self, box: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
        """The best shares and their prices. With a box, budgets can be bought and sold at its ends."""
        from scipy.optimize import linprog

        best, count = self.best, len(self.floor)
        unit = (max(abs(best.bound), best.size) or 1) / _MAGNIFIED
        amounts = np.where(best.margin > 0, best.margin / tolerances.TIE, 1) / _MAGNIFIED
        excess = np.array([self._excess(trial) for trial in self.trials])
        gains = np.array([trial.safe for trial in self.trials]) - excess @ best.prices - best.bound
        selling = np.minimum(best.prices - self.floor, np.inf if box is None else box)
        costs = np.concatenate([selling, np.full(count, np.inf) if box is None else box]) * np.tile(amounts, 2)
        trades = np.hstack([np.eye(count), -np.eye(count)])[:, np.isfinite(costs)]
        matrix = np.block([[(excess / amounts).T, trades], [np.ones(len(gains)), np.zeros(trades.shape[1])]])
        objective = np.concatenate([-gains, costs[np.isfinite(costs)]]) / unit
        solved = linprog(objective, A_eq=matrix, b_eq=np.eye(count + 1)[-1], method="highs-ds")
        if solved.status:
            return None
        prices = best.prices - solved.eqlin.marginals[:-1] * unit / amounts
        is_rounding = np.abs(prices) <= tolerances.CLOSE_CALL * np.abs(best.prices)
        return np.maximum(solved.x[: len(gains)], 0), np.where(is_rounding, 0, prices)
