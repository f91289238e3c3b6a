"""From proposals to the rows whose brackets close, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sharpbound import tolerances
from sharpbound.evidence import line as evidence
from sharpbound.evidence.second_check.rows import probes_of, refuted_rows
from sharpbound.methods.line.batch.cells import JUMP
from sharpbound.methods.line.batch.degeneracy import is_regular, stand_ins
from sharpbound.methods.line.batch.exchange import Room
from sharpbound.methods.line.batch.newton import Proposal
from sharpbound.methods.line.batch.tabulation import Reading
from sharpbound.model.distribution import Distribution
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import walk
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.task.table import Table

METHOD = "batch"


@dataclass(frozen=True)
class Answers:
    """The results of a batch, with the rows on the first axis. Only those that are `closed` mean anything."""

    closed: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    attained: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    decisions: dict[str, np.ndarray]
    shadow_prices: list[np.ndarray]

    @classmethod
    def blank(cls, model: Model, count: int, atoms: int) -> Answers:
        (closed, attained), (lower, upper) = np.zeros((2, count), dtype=bool), np.zeros((2, count))
        points, weights = np.zeros((2, count, atoms))
        decisions = {decision.name: np.zeros((count, *decision.shape)) for decision in model.decisions}
        prices = [np.zeros((count, *condition.shape)) for condition in model.given]
        return cls(closed, lower, upper, attained, points, weights, decisions, prices)

    def result(self, row: int, model: Model) -> Result:
        """`model` has the row's own values."""

        def own(array: np.ndarray) -> np.ndarray | float:
            return array[row].copy() if array.ndim > 1 else float(array[row])

        used = self.weights[row] > 0
        points, owners = np.unique(self.points[row, used], return_inverse=True)
        decisions = {name: own(values) for name, values in self.decisions.items()}
        weights = np.bincount(owners, self.weights[row, used])
        law = Distribution({model.randoms[0].name: points}, weights, {**model.arrays, **decisions})
        lower, upper = float(self.lower[row]), float(self.upper[row])
        found = (bool(self.attained[row]), METHOD, decisions, [own(prices) for prices in self.shadow_prices], law)
        return Result("optimal", upper if model.upward else lower, lower, upper, *found, _model=model)


class Judge:
    """Keeps the proposals whose brackets close."""

    def __init__(self, model: Model, columns: Mapping[str, np.ndarray], read: Reading, answers: Answers) -> None:
        self.model, self.columns, self.answers = model, columns, answers
        self.conditions, self.thresholds = read
        self.sign = -1 if model.upward else 1

    def consider(self, table: Table, room: Room, proposal: Proposal, tol: float) -> None:
        cells, points, weights, _ = proposal
        total = weights.sum(axis=0)
        weights, heaviest = weights / total, weights.argmax(axis=0)[None]
        cells, points = (np.where(weights > 0, a, np.take_along_axis(a, heaviest, 0)) for a in (cells, points))
        prices = np.clip(proposal.prices, *table.limits)
        atoms = Proposal(cells, points, weights, prices)
        safe = evidence.safe_bound(table, prices, len(self.conditions))
        reached = evidence.reached(table, cells, points, weights, prices, len(self.conditions))
        size, amounts = table.sizes[0], prices * table.sizes[0] / table.sizes[1:]
        safe = size * (safe - 5e-16 * np.abs(safe))
        decisions = self._decisions(amounts[1 + len(self.conditions) :])
        own = {name: values[table.rows] for name, values in self.columns.items()} | decisions
        waiting = reached.fits & (np.abs(total - 1) <= 1e-9) & np.isfinite(safe)
        waiting &= is_regular(table, room, atoms, len(self.conditions))
        waiting &= ~self._refuted(table, own, atoms, amounts, safe)
        for outcomes in _renderings(table, cells, points):
            value, terms = evidence.value_if_feasible(self.model, own, outcomes, weights)
            other = self.sign * value + 1e-15 * terms
            sound = other >= safe - 1e-9 * np.maximum(np.abs(safe), size) - size * reached.charge
            if len(prices) > 1 + len(self.conditions):
                other = np.maximum(other, size * reached.value)
            other = other + size * reached.charge
            low, high = np.minimum(safe, other), np.maximum(safe, other)
            typical = np.where((low <= 0) & (high >= 0), 1e-3 * size, np.minimum(np.abs(low), np.abs(high)))
            closed = waiting & sound & (high - low <= tol * typical)
            rows, answers = table.rows[closed], self.answers
            answers.closed[rows] = True
            ends = np.array([low, high] if self.sign > 0 else [-high, -low]) + 0.0
            answers.lower[rows], answers.upper[rows] = ends[:, closed]
            answers.points[rows], answers.weights[rows] = outcomes.T[closed], weights.T[closed]
            if not (waiting := waiting & ~closed).any():
                break
        closed = answers.closed[table.rows]
        rows = table.rows[closed]
        answers.attained[rows] = ~np.logical_or(*stand_ins(table, room, atoms))[closed]
        for name, values in decisions.items():
            answers.decisions[name][rows] = values[closed]
        for condition, multiplier in zip(self.conditions, amounts[1:]):
            entries = answers.shadow_prices[condition.entry].reshape(len(answers.closed), -1)
            entries[rows, condition.position] += self.sign * condition.slope * multiplier[closed]

    def _refuted(
        self, table: Table, own: Mapping[str, np.ndarray], atoms: Proposal, amounts: np.ndarray, safe: np.ndarray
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
        landmarks = table.centre + table.scale * np.concatenate([inner, atoms.points[:1]])
        probes = probes_of(table.centre, table.scale, table.range, landmarks)
        floors = safe - tolerances.CHECK_VALUE * (np.abs(safe) + table.sizes[0])
        return refuted_rows(model, own, multipliers, levels, floors, probes)

    def _decisions(self, amounts: np.ndarray) -> dict[str, np.ndarray]:
        found = {}
        for decision in self.model.decisions:
            own, amounts = np.split(amounts, [math.prod(decision.shape)])
            found[decision.name] = own.T.reshape(-1, *decision.shape) + 0.0
        return found


def _renderings(table: Table, cells: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """The atoms in the user's units: as short decimals where only rounding differs, and then as they are."""
    plain = np.clip(table.centre + table.scale * points, *table.range)
    rounding = 1e-13 * table.scale * (1 + np.abs(points)) + 4e-15 * (np.abs(plain) + np.abs(table.centre))
    digits = np.clip(8 - np.floor(np.log10(table.scale)), -22, 22)
    up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
    tidy = plain
    for short in (np.round(plain * up / down) * down / up + 0.0, *table.range):
        tidy = np.where(np.abs(short - plain) <= rounding, short, tidy)
    return [np.clip(tidy, *table.range), *([plain] if (table.kinds >= JUMP).any() else [])]
