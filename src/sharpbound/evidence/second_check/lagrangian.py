"""A claim's Lagrangian as a function of points, each a row that holds every number of every variable."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sharpbound import tolerances
from sharpbound.errors import shorten
from sharpbound.evidence.second_check.claim import Claim
from sharpbound.evidence.second_check.pointwise import Pointwise, QuickPointwise, weighted_sum, with_right_signs
from sharpbound.model.evaluation import Evaluator, constant_value
from sharpbound.model.expression import Node, walk

_PAIRS = 400_000  # of an observation's number and a probe, up to which all are compared
_FEW_VARIABLES, _LEEWAY = 3, 20.0  # with more, only a search for roughly nearest probes takes linear time


class Transport(NamedTuple):
    """A Wasserstein condition, and the price of a unit of its cost."""

    distance: Node
    radius: float
    price: float


class Sample(NamedTuple):
    values: np.ndarray  # NaN outside the support
    differences: np.ndarray | None  # by point, of the two sides of every comparison


class Lagrangian:
    def __init__(self, claim: Claim) -> None:
        self.claim, model = claim, claim.model
        self.is_conclusive = not claim.is_confined  # whether one low value refutes the claim
        self.transport: Transport | None = None
        self.given: list[Node] = []
        self.multipliers: list[np.ndarray] = []
        for condition, factors in zip(model.given, claim.multipliers):
            factors = with_right_signs(condition, factors)
            if condition.args[0].op == "wasserstein" or condition.args[-1].op == "wasserstein":
                distance, radius = sorted(condition.args, key=lambda side: side.op != "wasserstein")
                self.transport = Transport(distance, float(constant_value(radius, claim.fixed)), abs(factors.item()))
            else:
                self.given.append(condition)
                self.multipliers.append(factors)
        self.weight = 0 if claim.bound == math.inf else claim.sign  # of the objective
        self.floor = claim.bound - tolerances.CHECK_VALUE * (abs(claim.bound) + claim.typical) if self.weight else 0.0
        self._columns, width = {}, 0
        for variable in claim.variables:
            self._columns[variable.name] = slice(width, width + variable.shape[0]) if variable.shape else width
            width += math.prod(variable.shape)
        self.low, self.high, self.atoms = np.empty(width), np.empty(width), np.zeros((0, width))
        if claim.atoms:
            self.atoms = np.column_stack([claim.atoms[name] for name in self._columns])
        for variable in claim.variables:
            self.low[self._columns[variable.name]] = constant_value(variable.lower, claim.fixed)
            self.high[self._columns[variable.name]] = constant_value(variable.upper, claim.fixed)

    def outcomes(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {name: points[:, columns] for name, columns in self._columns.items()}

    def describe(self, point: np.ndarray) -> str:
        return shorten(", ".join(f"{name} = {point[columns].tolist()}" for name, columns in self._columns.items()))

    def _quick(self, points: np.ndarray) -> QuickPointwise:
        claim = self.claim
        evaluate = QuickPointwise(claim.fixed, self.outcomes(points), None, claim.readings).at_levels(claim.levels)
        evaluate.decides_exactly = claim.has_near_misses
        return evaluate

    def sample(self, points: np.ndarray) -> Sample:
        """Values in plain floats, to steer the search."""
        evaluate = self._quick(points)
        values = self._values(evaluate, len(points))
        self.is_conclusive &= evaluate.is_linear
        if self.claim.model.support:
            values[~self._inside(evaluate, len(points))] = np.nan
        return Sample(values, _stacked(evaluate.differences, len(points)))

    def support_differences(self, points: np.ndarray) -> np.ndarray | None:
        evaluate = self._quick(points)
        self._inside(evaluate, len(points))
        return _stacked(evaluate.differences, len(points))

    def _values(self, evaluate: Pointwise, count: int) -> np.ndarray:
        values = np.zeros(count) + weighted_sum(evaluate.value, self.given, self.multipliers)
        return values + self.weight * evaluate.value(self.claim.model.objective) if self.weight else values

    def _inside(self, evaluate: Evaluator, count: int, but_equations: bool = False) -> np.ndarray:
        inside = np.ones(count, dtype=bool)
        for condition in self.claim.model.support:
            if but_equations and _has_equations([condition]):
                continue
            holds = _is_definite(evaluate, condition) if condition.op == "psd" else evaluate.value(condition)
            inside &= holds.reshape(len(holds), -1).all(axis=1)
        return inside

    def upper_values(self, points: np.ndarray) -> np.ndarray:
        """What the Lagrangian is surely below, with every event decided exactly; NaN outside the support."""
        claim, both = self.claim, np.vstack([points, np.clip(self.claim.centres, self.low, self.high)])
        evaluate = Pointwise(claim.fixed, self.outcomes(both), None, claim.readings).at_levels(claim.levels)
        terms = np.zeros(len(both)) + weighted_sum(evaluate.sensitivity, self.given, self.multipliers, terms=True)
        terms += evaluate.sensitivity(claim.model.objective) if self.weight else 0
        values = self._values(evaluate, len(both)) + tolerances.CHECK_TERMS * (terms + terms[-1])
        inside = self._inside(evaluate, len(both))
        if self.has_equations and not inside.all():
            quick = self._quick(both)
            self._values(quick, len(both))
            events = _stacked(quick.differences, len(both))
            nearly = ~inside & self._inside(quick, len(both)) & self._inside(evaluate, len(both), but_equations=True)
            if events is not None:
                nearly &= (np.abs(events) > tolerances.CHECK_OFF_SUPPORT * np.abs(events).max(axis=0)).all(axis=1)
            values += nearly * tolerances.CHECK_OFF_SUPPORT * (terms + claim.typical)
            inside |= nearly
        return np.where(inside & self._in_range(both), values, np.nan)[:-1]

    def _in_range(self, points: np.ndarray) -> np.ndarray:
        """An end that is computed may have been rounded outwards."""
        evaluate = Evaluator(self.claim.fixed, self.outcomes(points), None, self.claim.readings)
        inside = np.ones(len(points), dtype=bool)
        for variable in self.claim.variables:
            for test in (variable >= variable.lower, variable <= variable.upper):
                inside &= evaluate(test).reshape(len(points), -1).all(axis=1)
        return inside

    @property
    def has_equations(self) -> bool:
        return _has_equations(self.claim.model.support)

    def best_moves(self, points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each observation, the point where the Lagrangian is least with the priced cost, and that cost."""
        assert self.transport is not None
        distance, radius, price = self.transport
        evaluate, (order, norm) = Evaluator(self.claim.fixed, self.outcomes(points)), distance.data
        rows = evaluate(distance.args[1])[0].reshape(-1, math.prod(distance.args[0].shape))
        places = np.broadcast_to(evaluate(distance.args[0]).reshape(-1, rows.shape[1]), (len(points), rows.shape[1]))
        if rows.size * len(points) <= _PAIRS:
            choices = np.broadcast_to(np.arange(len(points)), (len(rows), len(points)))
        else:
            from scipy.spatial import KDTree

            leeway = _LEEWAY * (rows.shape[1] > _FEW_VARIABLES)
            nearest = KDTree(places).query(rows, k=[1, 2, 3, 4][: len(points)], p=norm, eps=leeway)[1]
            choices = np.hstack([nearest, np.tile(np.argsort(values)[:4], (len(rows), 1))])
        lengths = np.linalg.norm(rows[:, None] - places[choices], ord=norm, axis=2)
        lengths += tolerances.CHECK_TERMS * np.abs(rows).sum(axis=1, keepdims=True) * (radius > 0)
        costs = price * (lengths**order - radius * abs(radius) ** (order - 1))
        costs = costs if radius else np.where(lengths, np.inf, 0)
        best = np.arange(len(rows)), (values[choices] + costs).argmin(axis=1)
        return choices[best], costs[best]


def _stacked(differences: list[np.ndarray], count: int) -> np.ndarray | None:
    varying = [part for part in differences if len(part) == count]
    return None if not varying else varying[0] if len(varying) == 1 else np.hstack(varying)


def _is_definite(evaluate: Evaluator, condition: Node) -> np.ndarray:
    """Whether the matrix is positive definite by more than rounding."""
    values = evaluate.value(condition.args[0])
    matrices = np.nan_to_num(values.reshape(len(values), *(condition.args[0].shape or (1, 1))))
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    roots = np.sqrt(np.where(diagonals > 0, diagonals, 1))
    least = np.linalg.eigvalsh(np.nan_to_num(matrices / roots[:, None] / roots[:, :, None]))[:, 0]
    return (least > tolerances.CHECK_VALUE) & (diagonals > 0).all(axis=1)


def _has_equations(conditions: Iterable[Node]) -> bool:
    return any(node.op == "compare" and "==" in node.data for node in walk(conditions))
