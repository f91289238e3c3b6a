"""A good distribution where extraction fails: a linear program over the weights of candidate points.

Its multipliers give a Lagrangian, whose local minima are the next candidates. Nothing here has to be
trusted, because whatever comes out is checked.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sharpbound.algebra.forms import Form, combine
from sharpbound.algebra.numeric import AtPoints
from sharpbound.conic import highs_adapter, solvers
from sharpbound.conic.program import ONE, Builder
from sharpbound.evidence.reached import satisfies
from sharpbound.programs.conditions import add_violations, require_rows, row_multipliers
from sharpbound.task.regions import Region
from sharpbound.task.separation import Block
from sharpbound.task.task import Law, Marginal, Task

Pool = dict[Region, np.ndarray]  # candidate points, one row each
_ROUNDS, _DESCENTS, _FAR = 10, 30, 1e3
_PROGRESS = 1e-9  # of a round, below which the search ends
_NEARLY = 1e-8  # the violation that a candidate may have, and the least weight that counts
_OUTSIDE = 1e6  # added to the value of a start outside its region
_DESCENT_ACCURACY = 1e-14
_PENALTY = 1e3  # for breaking a row
_TWINS = 1e-4  # atoms this close are merged


def search(
    task: Task,
    layout: Sequence[tuple[Block, Sequence[Region]]],
    seeds: Sequence[Law],
    multipliers: np.ndarray | None,
) -> Iterator[Law]:
    """Ever better laws, each nearly feasible."""
    random = np.random.default_rng(0)
    pools = [
        _first_pool(block, regions, [seed[k] for seed in seeds], random) for k, (block, regions) in enumerate(layout)
    ]
    blocks, best = [block for block, _ in layout], math.inf
    for turn in range(_ROUNDS):
        for block, pool in zip(blocks, pools):
            _descend(block, pool, np.zeros(len(task.rows)) if multipliers is None else multipliers)
        with np.errstate(all="ignore"):
            law, multipliers, value = weigh(task, blocks, pools)
        if law is not None:
            yield law
        if turn >= 2 and value > best - _PROGRESS:
            return
        best = min(best, value)


def _box(block: Block, region: Region) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.array([region.box[variable] for variable in block.variables]).T
    return np.maximum(low, np.minimum(-_FAR, high)), np.minimum(high, np.maximum(_FAR, low))


def _at(block: Block, points: np.ndarray) -> AtPoints:
    return AtPoints(dict(zip(block.variables, points.T)), len(points))


def _inside(block: Block, region: Region, points: np.ndarray) -> np.ndarray:
    at, inside = _at(block, points), np.ones(len(points), dtype=bool)
    for constraint in region.constraints:
        inside &= satisfies(constraint, at, _NEARLY)
    return inside


def _first_pool(block: Block, regions: Sequence[Region], seeds: list[Marginal], random: np.random.Generator) -> Pool:
    known = defaultdict(list)
    for seed in seeds:
        for region, point in zip(seed.regions, seed.points):
            known[region].append(point)
    pool, count = {}, max(4, min(150, 1500 // max(len(regions), 1)))
    for region in regions:
        low, high = _box(block, region)
        cloud = random.normal(size=(count, len(low))) * random.choice([0.5, 1, 2, 5], (count, 1))
        spread = random.uniform(-0.1, 1.1, (2 * count, len(low))) * np.minimum(high - low, 8) + np.clip(-4, low, high)
        pool[region] = np.clip(np.vstack([*known[region], cloud + np.clip(0, low, high), spread]), low, high)
    return pool


def _descend(block: Block, pool: Pool, multipliers: np.ndarray) -> None:
    """Add local minima of the Lagrangian, from the most promising points that are far enough apart."""
    starts = []
    for region, points in pool.items():
        form = combine([(1, region.objective), *((multipliers[k], row) for k, row in region.rows.items())])
        values = _at(block, points).value(form) + _OUTSIDE * ~_inside(block, region, points)
        taken: list[np.ndarray] = []
        for index in np.argsort(values)[:200]:
            if len(taken) < 8 and all(np.abs(points[index] - other).max() > 0.3 for other in taken):
                starts.append((len(taken), values[index], region, form, points[index]))
                taken.append(points[index])
    for *_, region, form, start in sorted(starts, key=lambda entry: entry[:2])[:_DESCENTS]:
        pool[region] = np.vstack([pool[region], local_minimum(block, region, form, start)])


def local_minimum(block: Block, region: Region, form: Form, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    def value(point: np.ndarray, function: Form) -> float:
        return float(_at(block, point[None]).value(function)[0])

    def slope(point: np.ndarray, function: Form) -> np.ndarray:
        gradient = _at(block, point[None]).gradient(function)
        return np.array([gradient[v][0] if v in gradient else 0.0 for v in block.variables])

    constraints = [
        {"type": "eq" if c.relation == "==" else "ineq", "fun": value, "jac": slope, "args": c.forms}
        for c in region.constraints
        if c.relation != "psd"
    ]
    low, high = _box(block, region)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scaled, options = form * (1 / max(form.magnitude, _PROGRESS)), {"ftol": _DESCENT_ACCURACY, "maxiter": 60}
        found = minimize(
            value,
            start,
            (scaled,),
            "SLSQP",
            slope,
            bounds=list(zip(low, high)),
            constraints=constraints,
            options=options,
        )
    return np.clip(found.x, low, high) if np.isfinite(found.x).all() else start


def weigh(task: Task, blocks: list[Block], pools: list[Pool]) -> tuple[Law | None, np.ndarray, float]:
    """The best weights on the points. Rows may be broken at a price, so that there are always multipliers."""
    builder = Builder()
    totals: list[dict[int, float]] = [{ONE: row.form.constant} for row in task.rows]
    entries: list[list[tuple[int, float, Region, np.ndarray]]] = []
    for block, pool in zip(blocks, pools):
        count = block.strata
        masses: list[dict[int, float]] = [{ONE: -1 / count} for _ in range(count)]
        entries.append([])
        for region, points in pool.items():
            points = points[_inside(block, region, points)]
            at = _at(block, points)
            values = np.array([at.value(form) for form in (region.objective, *region.rows.values())]).T
            for point, line in zip(points, values):
                column, size = builder.variables(), max(1.0, float(np.abs(line).max()))
                builder.cost[column], masses[region.sample][column] = line[0] / size, 1 / size
                for index, value in zip(region.rows, (line[1:] / size).tolist()):
                    totals[index][column] = value
                entries[-1].append((column, size, region, point))
        builder.add("zero", masses)
    weights = builder.width
    add_violations(builder, task, totals, _PENALTY)
    builder.add("nonnegative", [{column: 1.0} for column in range(builder.width)])
    handles = require_rows(builder, task, totals, task.matrices)
    program = builder.finish()
    solution = solvers.solve(program) if task.matrices else highs_adapter.solve(program)
    multipliers = row_multipliers(builder, task, handles, solution.z)
    law = tuple(_marginal(block, found, solution.x) for block, found in zip(blocks, entries))
    usable = solution.status == "solved" and solution.x[weights:].sum() < 0.05 and all(len(m.weights) for m in law)
    return law if usable else None, multipliers, float(program.c @ solution.x)


def _marginal(block: Block, entries: list[tuple[int, float, Region, np.ndarray]], x: np.ndarray) -> Marginal:
    """The points that carry weight, with near twins merged."""
    merged: list[list] = []
    for column, size, region, point in sorted(entries, key=lambda entry: -x[entry[0]]):
        if x[column] > _NEARLY:
            twin = next((m for m in merged if m[0] is region and np.abs(m[1] - point).max() < _TWINS), None)
            if twin is None:
                merged.append([region, point, x[column] / size])
            else:
                twin[2] += x[column] / size
    points = np.array([point for _, point, _ in merged]).reshape(-1, len(block.variables))
    weights, owners = np.array([m[2] for m in merged]), np.array([m[0].sample for m in merged], dtype=int)
    weights = weights / (np.bincount(owners, weights)[owners] * block.strata)
    return Marginal(block.variables, points, weights, tuple(m[0] for m in merged))
