"""Making up second moments that a relaxed solution falls short of.

One atom is split into pairs about itself. That keeps every mean, and a least of affine pieces cannot rise.
Where ranges or other conditions are in the way, `level_points` gives places to spread to, for a linear program.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from sharpbound.algebra.forms import combine
from sharpbound.algebra.numeric import AtPoints
from sharpbound.algebra.polynomials import pair
from sharpbound.task.regions import Region
from sharpbound.task.relaxation import known_matrices, second_moments
from sharpbound.task.separation import Block
from sharpbound.task.task import Law, Marginal, Task

_SHORTFALL = 1e-7  # a smaller one is left to the restoration
_LEVEL = 1e-6
_FARTHEST = (3.0, 100.0)  # scaled


def spread(task: Task, law: Law) -> Law:
    known = second_moments(task)
    groups = list(known_matrices(known))
    marginals = []
    for marginal in law:
        position, moves = {variable: k for k, variable in enumerate(marginal.variables)}, []
        for among in (among for among in groups if among[0] in position):
            columns = [position[variable] for variable in among]
            points = marginal.points[:, columns]
            wanted = np.array([[known[pair(i, j)][1] for j in among] for i in among])
            spectrum, axes = np.linalg.eigh(wanted - points.T @ (points * marginal.weights[:, None]))
            for shortfall, axis in zip(spectrum, axes.T):
                if shortfall > _SHORTFALL:
                    moves.append(np.zeros(len(position)))
                    moves[-1][columns] = axis * np.sqrt(shortfall)
        marginals.append(_split(marginal, np.array(moves)) if moves else marginal)
    return tuple(marginals)


def _split(marginal: Marginal, moves: np.ndarray) -> Marginal:
    is_free = [not region.constraints and not region.edges for region in marginal.regions]
    atom = int((marginal.weights + is_free).argmax())
    share, others = marginal.weights[atom] / len(moves), np.arange(len(marginal.weights)) != atom
    points = marginal.points[atom] + np.vstack([moves, -moves]) / np.sqrt(share)
    regions = (*marginal.regions[:atom], *marginal.regions[atom + 1 :], *[marginal.regions[atom]] * len(points))
    weights = np.r_[marginal.weights[others], np.full(len(points), share / 2)]
    return replace(marginal, points=np.vstack([marginal.points[others], points]), weights=weights, regions=regions)


def level_points(task: Task, block: Block, marginal: Marginal, multipliers: np.ndarray) -> dict[Region, np.ndarray]:
    """For each atom's region, the atom and far points on lines through it along which the Lagrangian stays level."""
    size, found = len(block.variables), defaultdict(list)
    for region, atom in zip(marginal.regions, marginal.points):
        lagrangian = combine([(1, region.objective), *((multipliers[k], form) for k, form in region.rows.items())])
        at = AtPoints(dict(zip(block.variables, (atom + np.eye(size + 1, size)).T)), size + 1)
        tight = [c.forms[0] for c in region.constraints if abs(at.value(c.forms[0])[-1]) < _SHORTFALL]
        slopes, *normals = (at.gradients(form, block.variables) for form in (lagrangian, *tight))
        steep = np.vstack([slopes[:-1] - slopes[-1], slopes[-1], *(normal[-1] for normal in normals)])
        _, spectrum, axes = np.linalg.svd(steep)
        level = axes[spectrum <= _LEVEL * max(spectrum[0], np.abs(multipliers).max(initial=0))]
        ways = np.vstack([level.T @ level, -level.T @ level])  # each axis, as far as it is level
        ways = ways[np.abs(ways).max(axis=1) > _LEVEL]
        low, high = np.array([region.box[variable] for variable in block.variables]).T
        with np.errstate(all="ignore"):
            reach = np.where(np.abs(ways) > _LEVEL, (np.where(ways > 0, high, low) - atom) / ways, np.inf).min(axis=1)
        for farthest in _FARTHEST:
            found[region].append(np.clip(atom + ways * np.minimum(reach, farthest)[:, None], low, high))
        found[region].append(atom[None])
    return {region: np.vstack(points) for region, points in found.items()}
