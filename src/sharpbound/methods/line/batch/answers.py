"""From proposals to the rows whose brackets close, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.magnitudes import short_decimals
from sharpbound.evidence import line, verification
from sharpbound.evidence.second_check.rows import probes_of, refuted_rows
from sharpbound.methods.line.batch import lifting
from sharpbound.methods.line.batch.degeneracy import is_regular, limit_atoms
from sharpbound.methods.line.batch.exchange import Domain
from sharpbound.methods.line.batch.newton import Proposal
from sharpbound.methods.line.batch.tabulation import Reading, SweptTable
from sharpbound.methods.rows import Answers
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import walk
from sharpbound.model.specification import Model
from sharpbound.task.table import JUMP, Atoms


class Judge:
    """Keeps the proposals whose brackets close."""

    def __init__(self, model: Model, columns: Mapping[str, np.ndarray], read: Reading, answers: Answers) -> None:
        self.model, self.columns, self.answers = model, columns, answers
        self.conditions, self.thresholds = read
        self.sign = -1 if model.upward else 1

    def consider(self, table: SweptTable, domain: Domain, proposal: Proposal, tol: float) -> None:
        cells, points, weights, _ = proposal
        total = weights.sum(axis=0)
        weights, heaviest = weights / total, weights.argmax(axis=0)[None]
        cells, points = (np.where(weights > 0, a, np.take_along_axis(a, heaviest, 0)) for a in (cells, points))
        # Atoms keep clear of a kink's rounding. But if all mass is at the centre, only the centre itself fits the mean.
        is_central = (np.abs(points) <= 2 * table.end_errors.max(axis=(0, 1))).all(axis=0)
        points = np.where(is_central & ~(table.kinds >= JUMP).any(axis=(0, 1)), 0.0, points)
        prices = np.clip(proposal.prices, *table.limits)
        atoms = Proposal(cells, points, weights, prices)
        safe = lifting.safe_bound(table, prices, table.conditions)
        reached = line.reached(table, Atoms(cells, points, weights), prices)
        size, amounts = table.sizes[0], prices * table.sizes[0] / table.sizes[1:]
        safe = size * (safe - tolerances.ROUNDING / 2 * np.abs(safe))
        missed = reached.violations + 4 * tolerances.ROUNDING * reached.terms
        charge = size * (np.abs(prices[1 : 1 + table.conditions]) * missed).sum(axis=0)
        decisions = self._decisions(amounts[1 + table.conditions :])
        own = {name: values[table.rows] for name, values in self.columns.items()} | decisions
        waiting = reached.fits & (np.abs(total - 1) <= tolerances.MASS) & np.isfinite(safe)
        waiting &= is_regular(table, domain, atoms, table.conditions) & ~self._refuted(table, own, atoms, amounts, safe)
        repeated = {name: np.concatenate([values] * len(points)) for name, values in own.items()}
        for outcomes in _renderings(table, cells, points):
            laws = verification.ManyLaws(self.model, repeated | {self.model.randoms[0].name: outcomes.ravel()}, weights)
            found = verification.valued(self.model, laws, len(table))
            other = self.sign * found.value + found.error
            sound = other >= safe - tolerances.BEATEN * np.maximum(np.abs(safe), size) - charge
            if len(prices) > 1 + table.conditions:
                other = np.maximum(other, size * reached.value)
            low, high = np.minimum(safe, other + charge), np.maximum(safe, other + charge)
            closed = waiting & sound & verification.is_closed(low, high, tolerances.AROUND_ZERO * size, tol)
            rows, answers = table.rows[closed], self.answers
            answers.closed[rows] = True
            ends = np.array([low, high] if self.sign > 0 else [-high, -low]) + 0.0
            answers.lower[rows], answers.upper[rows] = ends[:, closed]
            answers.points[rows], answers.weights[rows] = outcomes.T[closed], weights.T[closed]
            if not (waiting := waiting & ~closed).any():
                break
        closed = answers.closed[table.rows]
        rows = table.rows[closed]
        answers.sizes[rows] = size[closed]
        answers.attained[rows] = ~np.logical_or(*limit_atoms(table, domain, atoms))[closed]
        for name, values in decisions.items():
            answers.decisions[name][rows] = values[closed]
        for condition, multiplier in zip(self.conditions, amounts[1:]):
            entries = answers.shadow_prices[condition.entry].reshape(len(answers.closed), -1)
            entries[rows, condition.position] += self.sign * condition.slope * multiplier[closed]

    def _refuted(
        self, table: SweptTable, own: Mapping[str, np.ndarray], atoms: Proposal, amounts: np.ndarray, safe: np.ndarray
    ) -> np.ndarray:
        """The rows whose safe end fails the second check. They are solved one by one."""
        model, count = self.model, len(table)
        multipliers = [np.zeros((len(c.data), count, math.prod(c.shape))) for c in model.given]
        for condition, amount in zip(self.conditions, amounts[1:]):
            multipliers[condition.entry][condition.link, :, condition.position] = condition.weight * amount
        multipliers = [part.reshape(len(part), count, *c.shape) for part, c in zip(multipliers, model.given)]
        mean = {model.randoms[0].name: table.centre + table.scale * (atoms.weights * atoms.points).sum(axis=0)}
        at_mean = Evaluator(model.arrays, {**own, **mean})
        nodes = [node for node in walk([model.objective, *model.given]) if node.op == "Var"]
        levels = {id(node.args[0]): at_mean(node.args[0]) for node in nodes}
        levels |= dict(zip(self.thresholds[::-1], amounts[::-1]))
        inner = np.where(table.present, table.ends[0], 0)
        breakpoints = table.centre + table.scale * np.concatenate([inner, atoms.points[:1]])
        probes = probes_of(table.centre, table.scale, table.range, breakpoints)
        floors = safe - tolerances.CHECK_VALUE * (np.abs(safe) + table.sizes[0])
        return refuted_rows(model, own, multipliers, levels, floors, probes)

    def _decisions(self, amounts: np.ndarray) -> dict[str, np.ndarray]:
        found = {}
        for decision in self.model.decisions:
            own, amounts = np.split(amounts, [math.prod(decision.shape)])
            found[decision.name] = own.T.reshape(-1, *decision.shape) + 0.0
        return found


def _renderings(table: SweptTable, cells: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """The atoms in the user's units: as short decimals where only rounding differs, and then as they are."""
    plain = np.clip(table.centre + table.scale * points, *table.range)
    rounding = tolerances.CLOSE_CALL * table.scale * (1 + np.abs(points)) + 4 * tolerances.ROUNDING * (
        np.abs(plain) + np.abs(table.centre)
    )
    tidy = plain
    for short in (short_decimals(plain, table.scale), *table.range):
        tidy = np.where(np.abs(short - plain) <= rounding, short, tidy)
    return [np.clip(tidy, *table.range), *([plain] if (table.kinds >= JUMP).any() else [])]
