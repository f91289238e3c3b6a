"""A task in one variable, as a table of polynomials on intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sharpbound import limits, tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, holds, indicator
from sharpbound.algebra.piecewise import Tabulator, common, horner
from sharpbound.conic.program import check_memory
from sharpbound.task.decisions import affine_parts
from sharpbound.task.pieces import pieces
from sharpbound.task.regions import Region
from sharpbound.task.separation import Block
from sharpbound.task.table import JUMP, KINK, OPEN, Table
from sharpbound.task.task import Constraint, Task

_CELLS = 64


def tabulate(
    forms: Sequence[Form], ends: tuple[float, float], support: Sequence[Constraint]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells in order: their ends and kinds by cell and side, and the polynomials by cell, form and degree."""
    tabulator = Tabulator()
    functions = [tabulator(form) for form in forms]
    tests = [tabulator.signs(constraint.forms[0]) for constraint in support]
    points = {point for function in (*functions, *tests) for point in function.breaks.tolist()}
    check_memory(100.0 * (len(points) + 2) * len(forms) * max(f.slots.shape[1] for f in functions))
    breaks, slots = common([*functions, *tests], [end for end in ends if math.isfinite(end)])
    edges = np.concatenate([[-math.inf], np.repeat(breaks, 2), [math.inf]])
    lows, highs = edges[:-1], edges[1:]
    inside = (lows >= ends[0]) & (highs <= ends[1])
    for constraint, sign in zip(support, slots[len(functions) :, :, 0]):
        inside &= holds(">" if constraint.relation == "event" else constraint.relation, sign)
    slots = slots[: len(functions)].swapaxes(0, 1)
    # A breakpoint joins each neighbouring interval whose functions have the same values there.
    at = breaks[:, None]
    own, sizes = horner(slots[1::2], at), horner(np.abs(slots[1::2]), np.abs(at))
    joins = [
        inside[1::2]
        & inside[side]
        & (
            np.abs(horner(slots[side], at) - own)
            <= tolerances.CONTINUOUS * (sizes + horner(np.abs(slots[side]), np.abs(at)))
        ).all(axis=1)
        for side in (slice(0, -1, 2), slice(2, None, 2))
    ]
    is_open, jumps = np.zeros((len(lows), 2), dtype=bool), np.zeros((len(lows), 2), dtype=bool)
    is_open[:-1:2, 1], is_open[2::2, 0] = ~joins[0], ~joins[1]
    jumps[:-1:2, 1] = ~(joins[0] & (joins[1] | (breaks == ends[1])))
    jumps[2::2, 0] = ~(joins[1] & (joins[0] | (breaks == ends[0])))
    inside[1::2] &= ~(joins[0] | joins[1])
    kinds = np.where(is_open, OPEN, np.where(jumps, JUMP, KINK))
    return np.column_stack([lows, highs])[inside], kinds[inside], slots[inside]


def table_of(task: Task) -> Table:
    """The table of a task in one variable, which has one row."""
    ((variable, ends),) = task.ranges.items()
    forms = [task.objective, Form(None, 1.0), *(row.form for row in task.rows)]
    intervals, kinds, coefficients = (part[..., None] for part in tabulate(forms, ends, task.support))
    limits = np.array([[-math.inf, *np.where(task.equalities, -math.inf, 0)], [math.inf] * (len(forms) - 1)])[..., None]
    sides, present = intervals.swapaxes(0, 1), np.ones((len(intervals), 1), dtype=bool)
    exact = np.zeros(coefficients.shape), sides, np.zeros(sides.shape), kinds.swapaxes(0, 1), present
    centre, scale = np.array(task.units.get(variable, (0.0, 1.0)))[:, None]
    return Table(coefficients, *exact, limits, task.floors[:, None], centre, scale)


def interval_regions(task: Task, block: Block) -> list[Region]:
    """Polynomial regions for a block of one variable: each cell, for each piece that a decision selects."""
    (variable,) = block.variables
    found = []
    for piece, where in pieces(block.objective, limits.PIECES, lambda term: not term.variables <= {variable}):
        base, slopes = affine_parts(piece, task.choices)
        forms = [base, *slopes.values(), *block.rows.values()]
        cells = tabulate(forms, task.ranges[variable], (*block.support, *where))
        for ends, kinds, rows in zip(*(part.tolist() for part in cells)):
            objective, *rest = (_form(variable, values) for values in rows)
            edges = tuple(
                Constraint(">" if kind == OPEN else ">=", (Form({variable: sign}, -sign * end),), jumps=True)
                for sign, end, kind in zip((1.0, -1.0), ends, kinds)
                if kind >= JUMP
            )
            conditions = dict(zip(block.rows, rest[len(slopes) :]))
            found.append(Region(objective, conditions, {variable: tuple(ends)}, (), edges, dict(zip(slopes, rest))))
    return found


def _form(variable: int, values: list[float]) -> Form:
    return polynomials.to_form({((variable, k),) if k else (): value for k, value in enumerate(values) if value})


def with_intervals(block: Block, ranges: Mapping[int, tuple[float, float]]) -> Block:
    """The block with each curved constraint on one variable written as its intervals, while those make few cells.

    A point such as a root of b * (1 - b) is then a cell of its own, on which a strict event is decided.
    """
    support, cells = [], 1
    for constraint in block.support:
        if constraint.forms[0].signs is not None and constraint.relation != "psd":
            (variable,) = constraint.variables
            ends, kinds, _ = tabulate([Form()], ranges[variable], [constraint])
            if cells * len(ends) <= _CELLS:
                cells *= len(ends)
                constraint = constraint._replace(relation="event", forms=(_in_intervals(variable, ends, kinds),))
        support.append(constraint)
    return replace(block, support=tuple(support))


def _in_intervals(variable: int, ends: np.ndarray, kinds: np.ndarray) -> Form:
    sides: list[Form] = []
    members = []
    for (low, high), own in zip(ends.tolist(), kinds.tolist()):
        tests = [(">" if kind == OPEN else ">=", sign, end) for sign, end, kind in zip((1.0, -1.0), (low, high), own)]
        tests = [("==", 1.0, low)] if low == high else [test for test in tests if math.isfinite(test[2])]
        members.append(("and", *((word, len(sides) + k) for k, (word, _, _) in enumerate(tests))))
        sides += [Form({variable: sign}, -sign * end) for _, sign, end in tests]
    return indicator(("or", *members), sides)
