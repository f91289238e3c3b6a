"""A model in one variable as one linear program over measures for each row.

    minimise E[f]  subject to  E[1] = 1  and  E[g_j] <= 0 or == 0

A loss that is the least of pieces a_k(x) + q b_k(x) has one cell for each piece. The best decision q is then the
multiplier of one more condition, E[b] = 0, and its range is that multiplier's. So decisions and multipliers are
both *prices*, and the Lagrangian f + prices @ (1, g, b) treats them alike.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from sharpbound.batch.cells import KINK, Function, add, overlay
from sharpbound.batch.interpreter import Interpreter
from sharpbound.batch.polynomials import ONE, Polynomial, Unsupported
from sharpbound.evidence.univariate import ROUNDING
from sharpbound.model.expression import Node, walk
from sharpbound.model.specification import Model

_MOST_PRICES = 16
_MOST_COEFFICIENTS = 1500  # of one row


class Condition(NamedTuple):
    """E[function] <= 0, or == 0. It grows by `slope` for each unit added to the side that is priced."""

    function: Function
    equality: bool
    entry: int  # of `given`,
    position: int  # and of that entry's shape
    slope: int

    @property
    def polynomial(self) -> np.ndarray:
        """Its coefficients if it has a single cell, and none otherwise."""
        cells = self.function.cells
        return cells[0][1].value[:, 0] if len(cells) == 1 else np.zeros((0, 1))


@dataclass(frozen=True)
class Table:
    """Functions of x, where the random variable is `centre + scale * x`. Indexing picks rows.

    The functions are the objective, the constant 1, the conditions and the decisions' factors, each divided by
    its entry of `sizes`.
    """

    rows: np.ndarray  # their places in the batch
    coefficients: np.ndarray  # by cell, function, degree and row
    noise: np.ndarray  # their error, and that of using them
    ends: np.ndarray  # by side, cell and row
    errors: np.ndarray  # of the ends
    kinds: np.ndarray
    present: np.ndarray  # by cell and row
    limits: np.ndarray  # by side, price and row; the first price is that of the constant 1
    sizes: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    range: np.ndarray  # in the user's units

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: np.ndarray) -> Table:
        return Table(*(pick(getattr(self, field.name), rows) for field in fields(self)))

    def lagrangian(self, prices: np.ndarray) -> np.ndarray:
        """Its coefficients, by degree, cell and row."""
        return weighted(self.coefficients, prices)

    def on(self, cells: np.ndarray) -> np.ndarray:
        """The coefficients in given cells, by atom, function, degree and row."""
        return gather(self.coefficients, cells)


def pick(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows that a mask selects, in an array whose last axis is still the fast one."""
    return array if rows.all() else array.compress(rows, axis=-1)


def weighted(functions: np.ndarray, prices: np.ndarray) -> np.ndarray:
    return (functions[:, 0] + np.einsum("cfdn,fn->cdn", functions[:, 1:], prices)).swapaxes(0, 1)


def gather(by_cell: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """For an array by cell, ... and row, the entries of the cell that each atom of each row is in."""
    size = by_cell[0].size
    places = np.arange(size).reshape(by_cell.shape[1:])
    return by_cell.take(places + size * cells.reshape(len(cells), *(1,) * (by_cell.ndim - 2), -1))


def tabulate(model: Model, columns: Mapping[str, np.ndarray], count: int) -> tuple[Table, list[Condition]]:
    """The table of the rows that are in no doubt, and the conditions that its functions stand for."""
    rough = Interpreter(model, columns, np.zeros(count))
    bounds = rough.range.reach * [[-1], [1]]
    read = Interpreter(model, columns, np.clip(_centre(_conditions(model.given, rough), count), *bounds))
    conditions, objective = _conditions(model.given, read), read(model.objective).item()
    objective = -objective if model.upward else objective
    choices = _choices(model, read)
    if objective.bend > 0 or len(conditions) + len(choices) > _MOST_PRICES:
        raise Unsupported
    support = [event for condition in model.support for event in read(condition).flat]
    allowed = [
        Function([(w.only(w.present & (p.value[0, 0] > 0)), p) for w, p in e.cells if p.value.any()]) for e in support
    ]
    cells = overlay([objective, Function([(read.range, ONE)]), *(c.function for c in conditions), *allowed])
    cells = [(where, parts[: 2 + len(conditions)]) for where, parts in cells]
    width = max(2, 1 + max(part.degree for _, parts in cells for part in parts))
    if len(cells) * (2 + len(conditions) + len(choices)) * width > _MOST_COEFFICIENTS:
        raise Unsupported
    values, errors = np.zeros((2, len(cells), 2 + len(conditions) + len(choices), width, count))
    for cell, (_, parts) in enumerate(cells):
        for target, arrays in ((values, [p.value for p in parts]), (errors, [p.error for p in parts])):
            for function, array in enumerate(arrays):
                target[cell, function, : len(array)] = array[:, 0]
            factors = arrays[0][:, 1:].swapaxes(0, 1)
            target[cell, len(parts) : len(parts) + len(factors), : factors.shape[1]] = factors
    reach, end_errors, kinds = (
        np.stack([np.broadcast_to(where[k], (2, count)) for where, _ in cells], axis=1) for k in range(3)
    )
    present = np.array([np.broadcast_to(where.present, count) for where, _ in cells])
    scale = _scale(conditions, np.where(present, reach, np.nan), np.where(present, kinds, np.nan))
    powers = scale ** np.arange(width)[:, None]
    values, errors = (np.where(present[:, None, None], array * powers, 0) for array in (values, errors))
    sizes = _sizes(values)
    values, errors = values / sizes[:, None], errors / sizes[:, None]
    limits = np.full((2, len(sizes) - 1, count), np.inf) * np.reshape([-1, 1], (2, 1, 1))
    limits[0, [1 + k for k, condition in enumerate(conditions) if not condition.equality]] = 0
    for price, (low, high) in enumerate(choices, 1 + len(conditions)):
        limits[0, price], limits[1, price] = (end * sizes[price + 1] / sizes[0] for end in (low, high))
    ends = np.where(present, reach, 0) * np.reshape([-1, 1], (2, 1, 1)) / scale
    noise = errors + 4 * ROUNDING * np.abs(values)
    end_errors = np.where(present, end_errors, 0) / scale
    table = Table(
        np.arange(count), values, noise, ends, end_errors, kinds, present, limits, sizes, read.centre, scale, bounds
    )
    usable = np.isfinite(noise).all(axis=(0, 1, 2)) & np.isfinite(end_errors).all(axis=(0, 1)) & present.any(axis=0)
    return table[usable & (1e-25 < scale) & (scale < 1e25) & ~read.doubtful], conditions


def _pairs(lower: np.ndarray, upper: np.ndarray) -> list[tuple[Function, Function]]:
    return list(zip(lower.flat, upper.flat))


def _choices(model: Model, read: Interpreter) -> np.ndarray:
    """The ends of each decision's range, by decision, side and row. `subject_to` may only narrow a range."""
    ends = np.full((read.decisions, 2, len(read.centre)), np.inf) * [[-1], [1]]
    for own, pair in zip(ends, (pair for decision in model.decisions for pair in _pairs(*read.ends(decision)))):
        own[0], own[1] = (end.number.value[0, 0] for end in pair)
    for condition in _conditions(model.subject_to, read):
        (_, line), *others = condition.function.cells
        parts = np.flatnonzero(line.value[0, 1:].any(axis=-1))
        if others or condition.equality or len(parts) != 1:
            raise Unsupported
        constant, slope = (Polynomial.number(line.value[0, k], line.error[0, k]) for k in (0, parts[0] + 1))
        limit = -constant * slope.reciprocal()
        value, rising, own = limit.value[0, 0], slope.value[0, 0] > 0, ends[parts[0]]
        own[0], own[1] = (
            np.where(rising, own[0], np.maximum(own[0], value)),
            np.where(rising, np.minimum(own[1], value), own[1]),
        )
        read.doubtful |= ~((limit.error[0, 0] <= ROUNDING * np.abs(value)) & (own[1] - own[0] > 4 * limit.error[0, 0]))
    return ends


def _conditions(nodes: Sequence[Node], read: Interpreter) -> list[Condition]:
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
            for position, (left, right) in enumerate(_pairs(sides[link], sides[link + 1])):
                function = add(left, -right) if sign > 0 else add(right, -left)
                found.append(Condition(function, relation == "==", entry, position, slope))
                if read.mean is None and relation == "==" and len(found[-1].polynomial) == 2:
                    line: Polynomial = function.cells[0][1]
                    read.mean = -line.coefficient(0) * line.coefficient(1).reciprocal()
    return found


def _centre(conditions: Sequence[Condition], count: int) -> np.ndarray:
    """The mean if it is fixed or held from both sides, else the point about which an even moment is taken."""
    lines = [condition for condition in conditions if len(condition.polynomial) == 2]
    means = [-line.polynomial[0] / line.polynomial[1] for line in lines]
    choices = [mean for mean, line in zip(means, lines) if line.equality]
    choices += [(means[0] + means[1]) / 2] if len(means) > 1 else []
    even = sorted((c.polynomial for c in conditions if len(c.polynomial) in range(3, 99, 2)), key=len)
    choices += [-p[-2] / (p[-1] * (len(p) - 1)) for p in even]
    return np.nan_to_num(np.zeros(count) + (choices[0] if choices else 0), posinf=0, neginf=0)


def _scale(conditions: Sequence[Condition], reach: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """A power of two near the tightest even moment's root; without one, near the middle of all lengths at hand."""
    count = reach.shape[-1]
    tight, lengths = [np.full(count, np.inf)], list(np.abs(np.where(kinds == KINK, reach, np.nan)).reshape(-1, count))
    for condition in conditions:
        for _, polynomial in condition.function.cells:
            if polynomial.degree:
                length = np.abs(polynomial.value[0, 0] / polynomial.value[-1, 0]) ** (1 / polynomial.degree)
                (tight if len(condition.polynomial) % 2 else lengths).append(np.zeros(count) + length)
    outer = np.fmax.reduce(reach, axis=1)
    listed = np.array([*lengths, *np.abs(outer), np.fmin.reduce(np.abs(reach), axis=(0, 1))])
    listed = np.sort(
        np.where((listed > 1e-12 * np.abs(outer).min(axis=0).clip(0, 1)) & (listed < np.inf), listed, np.nan), axis=0
    )
    middle = np.nan_to_num(listed[(np.isfinite(listed).sum(axis=0) - 1) // 2, np.arange(count)], nan=1.0)
    least = np.fmin.reduce(tight)
    return _power_of_two(np.fmin(np.where(least < np.inf, least, middle), outer.sum(axis=0)))


def _sizes(values: np.ndarray) -> np.ndarray:
    """The size of each function. The objective's leaves out what is added to all its cells."""
    sizes = np.abs(values).max(axis=(0, 2))
    varying = np.abs(values[:, 0, 1:]).max(axis=(0, 1))
    sizes[0] = np.where(varying > 0, varying, np.ptp(values[:, 0, 0], axis=0))
    return _power_of_two(np.where(sizes > 0, sizes, 1))


def _power_of_two(values: np.ndarray) -> np.ndarray:
    return np.exp2(np.floor(np.log(values) / math.log(2) + 0.5))
