"""The conditions on the distribution and on the decisions, for all rows at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sharpbound.methods.line.batch.cells import Function, add
from sharpbound.methods.line.batch.interpreter import Interpreter
from sharpbound.methods.line.batch.polynomials import Polynomial, Unsupported
from sharpbound.model.expression import Node, walk
from sharpbound.tolerances import ROUNDING


class Condition(NamedTuple):
    """E[function] <= 0, or == 0. It grows by `slope` for each unit added to the side that is priced."""

    function: Function
    equality: bool
    entry: int  # of `given`,
    position: int  # and of that entry's shape
    slope: int
    link: int  # of a chain
    weight: int  # the function is this times (left - right)

    @property
    def polynomial(self) -> np.ndarray:
        """Its coefficients if it has a single cell, and none otherwise."""
        cells = self.function.cells
        return cells[0][1].value[:, 0] if len(cells) == 1 else np.zeros((0, 1))


def read_conditions(nodes: Sequence[Node], read: Interpreter) -> list[Condition]:
    found = []
    centred = [any(node.op == "Var" for node in walk([entry])) for entry in nodes]
    for entry in sorted(range(len(centred)), key=centred.__getitem__):  # means first
        node = nodes[entry]
        if node.op != "compare" or any(part.op == "CVaR" for part in walk([node])):
            raise Unsupported
        sides = [np.broadcast_to(read(side), node.shape) for side in node.args]
        for link, relation in enumerate(node.data):
            sign = -1 if relation == ">=" else 1
            slope = sign if len(node.data) > 1 and link == 0 else -sign  # a chain is priced at its outer ends
            for position, (left, right) in enumerate(zip(sides[link].flat, sides[link + 1].flat)):
                function = add(left, -right) if sign > 0 else add(right, -left)
                found.append(Condition(function, relation == "==", entry, position, slope, link, sign))
                if read.mean is None and relation == "==" and len(found[-1].polynomial) == 2:
                    line: Polynomial = function.cells[0][1]
                    read.mean = -line.coefficient(0) * line.coefficient(1).reciprocal()
    return found


def decision_ranges(read: Interpreter) -> np.ndarray:
    """The ends of each decision's range, by decision, side and row. `subject_to` may only narrow a range.

    An end may be off by the rounding that is charged for each price; a row with more is ambiguous.
    """
    ranges, first = np.full((read.decisions, 2, len(read.centre)), np.inf) * [[-1], [1]], 0
    for decision in read.model.decisions:
        own = ranges[first : (first := first + math.prod(decision.shape))]
        own[...] = read.range_of(decision)
        for end in (end.number for side in read.ends(decision) for end in side.flat):
            read.ambiguous |= ~(end.error <= 2 * ROUNDING * np.abs(end.value))[0, 0]
    for condition in read_conditions(read.model.subject_to, read):
        (_, line), *others = condition.function.cells
        parts = np.flatnonzero(line.value[0, 1:].any(axis=-1) | line.error[0, 1:].any(axis=-1))
        if others or condition.equality or len(parts) != 1:
            raise Unsupported
        constant, slope = (Polynomial.number(line.value[0, k], line.error[0, k]) for k in (0, parts[0] + 1))
        limit = -constant * slope.reciprocal()
        value, error, (low, high) = limit.value[0, 0], limit.error[0, 0], ranges[parts[0]]
        np.maximum(low, value, out=low, where=slope.value[0, 0] < 0)
        np.minimum(high, value, out=high, where=slope.value[0, 0] > 0)
        read.ambiguous |= ~((error <= 2 * ROUNDING * np.abs(value)) & (high - low > 4 * error))
    return ranges
