"""One conic program from the regions of every block.

Each region is a share of the distribution. The shares of a block have total mass 1 (with samples, each
observation's shares have an equal part of it), and each row adds up what all shares give to it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbound.algebra.forms import ZERO
from sharpbound.conic.program import ONE, Builder, Handle, Linear, Program, accumulate
from sharpbound.programs.conditions import RowHandles, require_rows, row_multipliers
from sharpbound.programs.covariance import Covariance, as_covariance
from sharpbound.programs.decisions import Dualised, chosen, dualise
from sharpbound.programs.perspective import Perspective
from sharpbound.task.regions import Region, Share
from sharpbound.task.separation import Block
from sharpbound.task.task import Task

Writer = Callable[[Builder, Region], Any]  # makes a Perspective or Moments for a region
Layout = Sequence[tuple[Block, Sequence[Region]]]


def compact_writer(builder: Builder, region: Region) -> Perspective:
    return Perspective(builder, region.box)


@dataclass(frozen=True)
class Formulation:
    """A program, and how to read its solution in the task's terms."""

    task: Task
    layout: Layout
    program: Program
    builder: Builder
    writers: list[list[Any]]
    rows: RowHandles
    slopes: dict[int, Linear]  # the cost gains decision * slopes[decision]
    dualised: Dualised | None
    covariances: list[tuple[list[int], Covariance, list[Handle]]]

    def shares(self, x: np.ndarray) -> list[list[Share]]:
        """What each region of each block received."""
        values = x.tolist()

        def read(line: Linear) -> float:
            return sum([a * values[column] for column, a in line.items()])

        return [
            [
                Share(
                    region,
                    values[writer.mass],
                    np.array([read(writer.first[variable]) for variable in block.variables]),
                    {exponents: read(line) for exponents, line in getattr(writer, "moments", {}).items()},
                    getattr(writer, "frame", {}),
                )
                for region, writer in zip(regions, writers)
            ]
            for (block, regions), writers in zip(self.layout, self.writers)
        ]

    def multipliers(self, z: np.ndarray) -> np.ndarray:
        """The multiplier of each of the task's rows."""
        result = row_multipliers(self.builder, self.task, self.rows, z)
        for indices, covariance, handles in self.covariances:
            result[indices] = covariance.multipliers([z[self.builder.rows_of(handle)] for handle in handles])
        return result

    def decision(self, z: np.ndarray) -> dict[int, float]:
        assert self.dualised is not None
        return chosen(self.dualised.choice, z[self.builder.rows_of(self.dualised.equations)])


def formulate(task: Task, layout: Layout, writer_of: Writer = compact_writer, choose: bool = True) -> Formulation:
    """Build the program. Without `choose`, the decisions are left to the caller."""
    builder = Builder()
    totals: list[dict[int, float]] = [{ONE: row.form.constant} for row in task.rows]
    slopes: dict[int, dict[int, float]] = defaultdict(dict)
    writers, covariances, matrices = [], [], list(task.matrices)
    for block, regions in layout:
        count = block.strata
        masses: list[dict[int, float]] = [{ONE: -1.0} for _ in range(count)]
        writers.append([writer_of(builder, region) for region in regions])
        for matrix in task.matrices if writer_of is compact_writer and count == 1 else ():
            few = 1 < len(regions) < math.sqrt(2 * len(matrix)) / 2 and matrix[0] in block.rows
            if few and (covariance := as_covariance([task.rows[index].form for index in matrix])):
                covariances.append((matrix, covariance, covariance.write(builder, writers[-1])))
                matrices.remove(matrix)
        for region, writer in zip(regions, writers[-1]):  # every share is scaled up by `count`, to be near 1
            masses[region.sample][writer.mass] = 1.0
            accumulate(builder.cost, writer.upper(region.objective), 1 / count)
            for index, form in region.rows.items():
                if task.rows[index].kind != "psd":
                    accumulate(totals[index], writer.upper(form), 1 / count)
            for matrix in matrices:
                for index, entry in zip(matrix, writer.matrix([region.rows.get(index, ZERO) for index in matrix])):
                    accumulate(totals[index], entry, 1 / count)
            for decision, form in region.slopes.items():
                accumulate(slopes[decision], writer.upper(form), 1 / count)
            writer.confine(region.constraints)
        builder.add("zero", masses)
    rows = require_rows(builder, task, totals, matrices)
    dualised = dualise(builder, task, slopes) if task.choices and choose else None
    return Formulation(task, layout, builder.finish(), builder, writers, rows, dict(slopes), dualised, covariances)
