"""The best distribution on a few outcomes, by a linear program in fractions."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sharpbound.evidence.second_check.claim import Claim
from sharpbound.evidence.second_check.pointwise import ExactPointwise
from sharpbound.model.evaluation import Evaluator, ExactEvaluator
from sharpbound.model.expression import Node, walk
from sharpbound.model.operations import aligned


class Mixture(NamedTuple):
    weights: np.ndarray
    value: Fraction  # of sign * objective


def best_mixture(claim: Claim, outcomes: Mapping[str, np.ndarray]) -> Mixture | None:
    """Weights that meet every condition exactly and make the claim's objective least, if there are any."""
    model, count = claim.model, len(next(iter(outcomes.values())))
    if any(node.op in ("psd", "wasserstein") for node in walk([*model.given, *model.support])):
        return None
    evaluate = Evaluator(claim.fixed, outcomes, None, claim.readings)
    inside = np.ones(count, dtype=bool)
    ranges = [test for v in claim.variables for test in (v >= v.lower, v <= v.upper)]
    for condition in (*model.support, *ranges):
        holds = evaluate(condition)
        inside &= holds.reshape(len(holds), -1).all(axis=1)
    outcomes = {name: values[inside] for name, values in outcomes.items()}
    if not (count := int(inside.sum())):
        return None
    at = ExactPointwise(claim.fixed, outcomes, None, claim.readings).at_levels(claim.levels)
    rows = [row for condition in model.given for row in _rows(at, condition, count)]
    costs = np.broadcast_to(claim.sign * at(model.objective), count) if claim.bound < math.inf else np.zeros(count, int)
    if (weights := _simplex(costs.tolist(), rows)) is None:
        return None
    law = ExactEvaluator(claim.fixed, outcomes, np.array(weights, dtype=object), claim.readings)
    if not all(law(condition).all() for condition in model.given):
        return None
    spread = np.zeros(len(inside), dtype=object)
    spread[inside] = weights
    return Mixture(spread, claim.sign * law(model.objective)[0] if claim.bound < math.inf else Fraction(0))


def _rows(at: ExactPointwise, condition: Node, count: int) -> list[tuple[list[Any], bool]]:
    """Each comparison as values whose mean is at most 0, and whether it must be 0."""
    sides, rows = aligned(condition, [at(side) for side in condition.args]), []
    for word, left, right in zip(condition.data, sides, sides[1:]):
        values = np.broadcast_to(right - left if word == ">=" else left - right, (count, *condition.shape))
        rows += [(row, word == "==") for row in values.reshape(count, -1).T.tolist()]
    return rows


def _simplex(costs: list[Any], rows: list[tuple[list[Any], bool]]) -> list[Fraction] | None:
    """Probabilities that meet the rows at the least cost. Bland's rule rules out cycles."""
    from flint import fmpq

    def exact(values: list[Any]) -> list[Any]:
        return [fmpq(value.numerator, value.denominator) for value in values]

    count, height = len(costs), len(rows) + 1
    width = count + height - 1  # the weights and the slacks; artificial variables, once they leave, never return
    lines = [[*row, *(int(j == k and not equal) for j in range(height - 1)), 0] for k, (row, equal) in enumerate(rows)]
    table = np.array([exact(line) for line in (*lines, [1] * count + [0] * (height - 1) + [1])], dtype=object)
    table = np.vstack([table, [exact(costs + [0] * height)], -table.sum(axis=0, keepdims=True)])
    basis = list(range(-height, 0))

    def pivot(row: int, column: int) -> None:
        line = table[row] / table[row, column]
        table[...] -= table[:, column, None] * line
        table[row], basis[row] = line, column

    for goal in (-1, -2):  # first any weights at all, then the best
        while (column := next((j for j in range(width) if table[goal, j] < 0), None)) is not None:
            limits = [(table[k, -1] / table[k, column], basis[k], k) for k in range(height) if table[k, column] > 0]
            pivot(min(limits)[2], column)
        if table[-1, -1] != 0:
            return None
        for row in (k for k in range(height) if basis[k] < 0):
            if (column := next((j for j in range(width) if table[row, j] != 0), None)) is not None:
                pivot(row, column)
    amounts = {column: Fraction(int(table[k, -1].p), int(table[k, -1].q)) for k, column in enumerate(basis)}
    return [amounts.get(column, Fraction(0)) for column in range(count)]
