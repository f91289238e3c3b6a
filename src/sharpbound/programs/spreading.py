"""Making up second moments that a relaxed solution falls short of.

One atom is split into pairs about itself. That keeps every mean, and a least of affine pieces cannot rise.
"""

from dataclasses import replace

import numpy as np

from sharpbound.algebra.polynomials import pair
from sharpbound.task.relaxation import known_matrices, second_moments
from sharpbound.task.task import Law, Marginal, Task

_SHORTFALL = 1e-7  # a smaller one is left to the restoration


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
    atom = int(marginal.weights.argmax())
    share, others = marginal.weights[atom] / len(moves), np.arange(len(marginal.weights)) != atom
    points = marginal.points[atom] + np.vstack([moves, -moves]) / np.sqrt(share)
    regions = (*marginal.regions[:atom], *marginal.regions[atom + 1 :], *[marginal.regions[atom]] * len(points))
    weights = np.r_[marginal.weights[others], np.full(len(points), share / 2)]
    return replace(marginal, points=np.vstack([marginal.points[others], points]), weights=weights, regions=regions)
