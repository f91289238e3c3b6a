"""Atoms that meet a curved support only to rounding: how far from it they may be, and what that may have gained.

Where the boundaries near an atom cross cleanly, a true point of the support lies within rounding of it. Where they
touch, or a gradient vanishes, it may be a root of that away. Then the atom must be in the support in fractions, or
else the distance is charged; and if an event changes within that distance, the atom proves nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.exact import InFractions
from sharpbound.algebra.forms import Form, holds, subterms
from sharpbound.algebra.numeric import AtPoints
from sharpbound.task.separation import Block
from sharpbound.task.task import Constraint, Marginal, Task

_CAUTION = 100  # the distance is an estimate, and an event that is misjudged costs far more than a slope


def drift_charge(task: Task, block: Block, marginal: Marginal, at: AtPoints) -> float:
    """What the marginal's value is to be raised by; infinite if it cannot count."""
    plain = [c for c in block.support if c.relation in (">=", ">", "==") and not c.is_implied]
    if not any(c.forms[0].degree > 1 and c.forms[0].signs is None for c in plain):
        return 0.0
    values, sizes = (np.array([part(c.forms[0]) for c in plain]) for part in (at.value, at.size))
    slopes = np.array([at.gradients(c.forms[0], block.variables) for c in plain])
    is_near, charge = np.abs(values) <= tolerances.ACTIVE * (sizes + 1), 0.0
    is_curved = np.array([c.forms[0].degree > 1 and c.forms[0].signs is None for c in plain])
    in_doubt = is_curved[:, None] & (values <= tolerances.SUPPORT * (sizes + 1))
    for atom in np.flatnonzero(in_doubt.any(axis=0)).tolist():
        near, point = np.flatnonzero(is_near[:, atom]), marginal.points[atom]
        is_equation = np.array([plain[k].relation == "==" for k in near])
        missed = np.where(is_equation, np.abs(values[near, atom]), np.maximum(-values[near, atom], 0))
        error = float((missed + tolerances.ROUNDING * (sizes[near, atom] + 1)).max())
        steepness = _steepness(slopes[near, atom], is_equation, _walls(task, block, point))
        degree = max(plain[k].forms[0].degree for k in near)
        converges = error * (steepness * degree) ** 2 < 1 / 4  # Kantorovich's condition for Newton's method
        distance = 2 * error * steepness if converges else 4 * error ** (1 / degree)
        if distance <= tolerances.REGULAR or _is_exactly_inside(task, block, [plain[k] for k in near], point):
            continue
        if _is_beside_an_event(block, at, atom, _CAUTION * distance):
            return math.inf
        slope = np.abs(at.gradients(block.objective.only(lambda key: not task.choices), block.variables)[atom]).sum()
        charge += float(marginal.weights[atom]) * distance * (1 + slope)
    return charge


def _walls(task: Task, block: Block, point: np.ndarray) -> np.ndarray:
    """The inward normals of the ends of ranges that the point is at."""
    low, high = np.array([task.ranges[variable] for variable in block.variables]).T
    unit, is_free = np.eye(len(point)), low < high
    margin = tolerances.ACTIVE * (1 + np.abs(point))
    return np.vstack([unit[is_free & (point - low <= margin)], -unit[is_free & (high - point <= margin)]])


def _steepness(slopes: np.ndarray, is_equation: np.ndarray, walls: np.ndarray) -> float:
    """The length of a step that mends an error of 1 in any equation, and leads that far inside every inequality."""
    lengths = np.linalg.norm(slopes, axis=1)
    if not lengths.all():
        return math.inf
    normals = slopes / lengths[:, None]
    equations, sides, length = normals[is_equation], np.vstack([normals[~is_equation], walls]), 0.0
    if len(equations):
        _, spectrum, axes = np.linalg.svd(equations, full_matrices=False)
        sides, length = sides - sides @ axes.T @ axes, 1 / max(spectrum.min(), tolerances.EPSILON)
    if len(sides):
        step = np.linalg.lstsq(sides, np.ones(len(sides)), rcond=None)[0]
        inward = float((sides @ step).min())
        length += float(np.linalg.norm(step)) / inward if inward > tolerances.ACTIVE else math.inf
    return length / float(lengths.min())


def _is_exactly_inside(task: Task, block: Block, constraints: Sequence[Constraint], point: np.ndarray) -> bool:
    if task.boundaries is None or any(constraint.forms[0].exact is None for constraint in constraints):
        return False
    exact = {v: np.array([task.boundaries.meant(v, x)], dtype=object) for v, x in zip(block.variables, point.tolist())}
    at = InFractions(exact, 1)
    return all(holds(c.relation, at.sign(c.forms[0].exact or Form()))[0] for c in constraints)


def _is_beside_an_event(block: Block, at: AtPoints, atom: int, distance: float) -> bool:
    forms = [block.objective, *block.rows.values()]
    tests = [arg for term in subterms(forms) if term.kind == "indicator" for arg in term.args]
    tests += [constraint.forms[0] for constraint in block.support if constraint.relation == ">"]
    slopes = (np.abs(at.gradients(test, block.variables)[atom]).sum() for test in tests)
    return any(abs(at.value(test)[atom]) <= distance * (slope + distance) for test, slope in zip(tests, slopes))
