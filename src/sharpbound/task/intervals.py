"""A task in one variable, as a table of polynomials on intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound import limits
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, holds
from sharpbound.algebra.piecewise import Tabulator, common, horner, signs
from sharpbound.conic.program import check_memory
from sharpbound.task.decisions import affine_parts
from sharpbound.task.pieces import pieces
from sharpbound.task.regions import Region
from sharpbound.task.separation import Block
from sharpbound.task.task import Constraint, Task


@dataclass(frozen=True)
class Table:
    """Cells that cover the support, and the polynomial that each function is on each cell.

    `ends`, `open` and `jumps` have one row for each cell, for its left and right end. An open end does not
    belong to the cell; at a jump, the next point outside has other values or is not in the support.
    """

    ends: np.ndarray
    open: np.ndarray
    jumps: np.ndarray
    coefficients: np.ndarray  # by cell, function and degree

    def values(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Every function at each point, one row a point."""
        return horner(self.coefficients[cells], points[:, None])

    def cell_of(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or else the nearest."""
        outside = (self.ends - points[:, None, None]) * [1, -1]
        return np.maximum(outside + 1e-300 * self.open, 0).max(axis=2).argmin(axis=1)

    @property
    def reach(self) -> float:
        """How far from the centre the last breakpoint lies, and at least 1."""
        inner = np.abs(self.ends.ravel()[1:-1])
        return float(max(1.0, inner.max(initial=0), np.maximum(self.ends[:, 0], -self.ends[:, 1]).min()))


def tabulate(forms: Sequence[Form], ends: tuple[float, float], support: Sequence[Constraint]) -> Table:
    tabulator = Tabulator()
    functions = [tabulator(form) for form in forms]
    tests = [signs(tabulator(constraint.forms[0])) for constraint in support]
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
        & (np.abs(horner(slots[side], at) - own) <= 1e-12 * (sizes + horner(np.abs(slots[side]), np.abs(at)))).all(
            axis=1
        )
        for side in (slice(0, -1, 2), slice(2, None, 2))
    ]
    is_open, jumps = np.zeros((len(lows), 2), dtype=bool), np.zeros((len(lows), 2), dtype=bool)
    is_open[:-1:2, 1], is_open[2::2, 0] = ~joins[0], ~joins[1]
    jumps[:-1:2, 1] = ~(joins[0] & (joins[1] | (breaks == ends[1])))
    jumps[2::2, 0] = ~(joins[1] & (joins[0] | (breaks == ends[0])))
    inside[1::2] &= ~(joins[0] | joins[1])
    return Table(np.column_stack([lows, highs])[inside], is_open[inside], jumps[inside], slots[inside])


def table_of(task: Task) -> Table:
    """The objective, then the rows, of a task in one variable."""
    (ends,) = task.ranges.values()
    return tabulate([task.objective, *(row.form for row in task.rows)], ends, task.support)


def interval_regions(task: Task, block: Block) -> list[Region]:
    """Polynomial regions for a block of one variable: each cell, for each piece that a decision selects."""
    (variable,) = block.variables
    found = []
    for piece, where in pieces(block.objective, limits.PIECES, lambda term: not term.variables <= {variable}):
        base, slopes = affine_parts(piece, task.choices)
        table = tabulate(
            [base, *slopes.values(), *block.rows.values()], task.ranges[variable], (*block.support, *where)
        )
        for ends, is_open, jumps, rows in zip(
            table.ends.tolist(), table.open, table.jumps, table.coefficients.tolist()
        ):
            objective, *rest = (_form(variable, values) for values in rows)
            edges = tuple(
                Constraint(">" if strict else ">=", (Form({variable: sign}, -sign * end),), jumps=True)
                for sign, end, strict, jump in zip((1.0, -1.0), ends, is_open, jumps)
                if jump
            )
            conditions = dict(zip(block.rows, rest[len(slopes) :]))
            found.append(Region(objective, conditions, {variable: tuple(ends)}, (), edges, dict(zip(slopes, rest))))
    return found


def _form(variable: int, values: list[float]) -> Form:
    return polynomials.to_form({((variable, k),) if k else (): value for k, value in enumerate(values) if value})
