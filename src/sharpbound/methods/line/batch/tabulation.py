"""From a model and its columns to a table, in a variable that is centred and scaled for each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sharpbound.methods.line.batch.cells import Function, Interval, overlay
from sharpbound.methods.line.batch.conditions import Condition, decision_ranges, read_conditions
from sharpbound.methods.line.batch.interpreter import Interpreter
from sharpbound.methods.line.batch.polynomials import ONE, Polynomial, Unsupported
from sharpbound.model.specification import Model
from sharpbound.task.table import KINK, OUTWARD, Table
from sharpbound.tolerances import FLOOR

_MOST_PRICES = 16
_MOST_COEFFICIENTS = 1500  # of one row

Cells = Sequence[tuple[Interval, Sequence[Polynomial]]]
_NO_LENGTH = 1e-13  # relative to the longest


@dataclass(frozen=True)
class SweptTable(Table):
    """A table that also holds the way back to the user's terms. Each function was divided by its entry of `sizes`."""

    rows: np.ndarray  # their places in the batch
    sizes: np.ndarray
    range: np.ndarray  # in the user's units


class Reading(NamedTuple):
    """What the functions of a table stand for."""

    conditions: list[Condition]
    thresholds: list[int]  # the CVaR nodes, in the order of their decisions, which are the last


def tabulate(model: Model, columns: Mapping[str, np.ndarray], count: int) -> tuple[SweptTable, Reading]:
    """The table of the rows that are in no doubt, and the conditions that its functions stand for."""
    uncentred = Interpreter(model, columns, np.zeros(count))
    bounds = uncentred.range_of(model.randoms[0])[0]
    read = Interpreter(model, columns, np.clip(_centre(read_conditions(model.given, uncentred), count), *bounds))
    conditions = read_conditions(model.given, read)
    cells, choices = _cells(read, conditions), decision_ranges(read)
    present = np.array([np.broadcast_to(where.present, count) for where, _ in cells])
    reach, end_errors, kinds = (
        np.where(present, np.stack([np.broadcast_to(where[k], (2, count)) for where, _ in cells], axis=1), np.nan)
        for k in range(3)
    )
    scale = _scale(conditions, reach, kinds)
    both = _coefficients(cells, len(choices), count)
    both = np.where(present[:, None, None], both * scale ** np.arange(both.shape[3])[:, None], 0)
    sizes = _sizes(both[0])
    values, errors = both / sizes[:, None]
    limits = np.full((2, len(sizes) - 1, count), np.inf) * OUTWARD
    limits[0, [1 + k for k, condition in enumerate(conditions) if not condition.equality]] = 0
    limits[:, 1 + len(conditions) :] = choices.swapaxes(0, 1) * sizes[2 + len(conditions) :] / sizes[0]
    ends, end_errors = (np.where(present, array / scale, 0) for array in (reach * OUTWARD, end_errors))
    floors, frame = np.full((len(conditions), count), FLOOR), (read.centre, scale, np.arange(count), sizes, bounds)
    table = SweptTable(values, errors, ends, end_errors, kinds, present, limits, floors, *frame)
    finite = np.isfinite(values + errors).all(axis=(0, 1, 2)) & np.isfinite(end_errors).all(axis=(0, 1))
    ordinary = (np.abs(np.log10(scale)) < 25) & (np.abs(np.log10(sizes)) < 250).all(axis=0)
    return table[finite & ordinary & present.any(axis=0) & ~read.ambiguous], Reading(conditions, read.thresholds)


def _cells(read: Interpreter, conditions: Sequence[Condition]) -> Cells:
    """The cells of the support, with the objective, the constant 1 and the conditions on each."""
    objective = read(read.model.objective).item()
    objective = -objective if read.model.upward else objective
    if objective.bend > 0 or len(conditions) + read.decisions > _MOST_PRICES:
        raise Unsupported
    functions = [objective, Function([(read.range, ONE)]), *(condition.function for condition in conditions)]
    events = (event for condition in read.model.support for event in read(condition).flat)
    support = [Function([cell for cell in event.cells if cell[1].value.any()]) for event in events]
    return [(where, parts[: len(functions)]) for where, parts in overlay([*functions, *support])]


def _coefficients(cells: Cells, decisions: int, count: int) -> np.ndarray:
    """Their values and their errors, each by cell, function, degree and row."""
    known, width = len(cells[0][1]), max(2, 1 + max(part.degree for _, parts in cells for part in parts))
    if len(cells) * (known + decisions) * width > _MOST_COEFFICIENTS:
        raise Unsupported
    both = np.zeros((2, len(cells), known + decisions, width, count))
    for cell, (_, parts) in enumerate(cells):
        factors = ((known - 1 + k, parts[0], k) for k in range(1, parts[0].value.shape[1]))
        for function, polynomial, k in (*((function, part, 0) for function, part in enumerate(parts)), *factors):
            both[:, cell, function, : polynomial.degree + 1] = polynomial.value[:, k], polynomial.error[:, k]
    return both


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
    """A power of two near the root of the tightest even moment; without one, near the median of all lengths."""
    count, outer = reach.shape[-1], np.fmax.reduce(reach, axis=1)
    tightest, lengths = np.full(count, np.inf), [*np.where(kinds != KINK, np.nan, reach).reshape(-1, count), *outer]
    for condition in conditions:
        for _, polynomial in condition.function.cells:
            if polynomial.degree:
                length = np.abs(polynomial.value[0, 0] / polynomial.value[-1, 0]) ** (1 / polynomial.degree)
                tightest = np.fmin(tightest, length) if len(condition.polynomial) % 2 else tightest
                lengths.append(np.broadcast_to(length, count))
    listed = np.abs(lengths)
    listed[np.isinf(listed)] = np.nan
    listed = np.sort(np.where(listed > _NO_LENGTH * np.fmax.reduce(listed), listed, np.nan), axis=0)
    median = np.nan_to_num(listed[(np.isfinite(listed).sum(axis=0) - 1) // 2, np.arange(count)], nan=1.0)
    return _power_of_two(np.fmin(np.where(tightest < np.inf, tightest, median), outer.sum(axis=0)))


def _sizes(values: np.ndarray) -> np.ndarray:
    """The size of each function. The objective's leaves out what is added to all its cells."""
    sizes = np.abs(values).max(axis=(0, 2))
    varying = np.abs(values[:, 0, 1:]).max(axis=(0, 1))
    sizes[0] = np.where(varying > 0, varying, np.ptp(values[:, 0, 0], axis=0))
    return _power_of_two(np.where(sizes > 0, sizes, 1))


def _power_of_two(values: np.ndarray) -> np.ndarray:
    return np.exp2(np.round(np.log2(values)))
