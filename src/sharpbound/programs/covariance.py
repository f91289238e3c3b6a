"""A limit on a covariance matrix, for a few pieces in many variables.

With one atom for each piece, S - E[z z'] >= 0 says that S - Y diag(1/m) Y' >= 0, where the columns of Y
are the pieces' first moments. With S = L L' and Y = L V, Schur complements turn that into
diag(m) >= V'V: one small block for each variable, in place of a large one for each piece.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import Form, monomial
from sharpbound.algebra.polynomials import pair
from sharpbound.conic.program import (
    ONE,
    Builder,
    Handle,
    accumulate,
    diagonal_of,
    places_in,
    side_of,
    to_matrices,
    triangle,
)
from sharpbound.programs.perspective import Perspective

_SINGULAR = 1e-12  # relative to the largest eigenvalue


@dataclass(frozen=True)
class Covariance:
    """The matrix L L' - z z', with z_i = factors[i] * variables[i]."""

    root: np.ndarray
    variables: list[int]
    factors: list[float]

    def write(self, builder: Builder, pieces: Sequence[Perspective]) -> list[Handle]:
        count, handles = len(pieces), []
        pairs = places_in(count)
        whitened = [[builder.variables(limit=1.0) for _ in pieces] for _ in self.variables]
        left = [{pieces[a].mass: 1.0} if a == b else {} for a, b in pairs]
        for i, (variable, factor, own) in enumerate(zip(self.variables, self.factors, whitened)):
            for k, piece in enumerate(pieces):
                line = {whitened[j][k]: value for j, value in enumerate(self.root[i, : i + 1].tolist())}
                builder.add("zero", [accumulate(line, piece.first[variable], -factor)])
            squares = [builder.variables(limit=1.0) for _ in pairs]
            for line, square in zip(left, squares):
                line[square] = -1.0
            handles.append(builder.add("psd", [{column: 1.0} for column in (*squares, *own, ONE)]))
        builder.add("psd", left)
        return handles

    def multipliers(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """Those of the entries of the large matrix, from the multipliers of the small blocks."""
        small = to_matrices(np.concatenate(blocks), side_of(blocks[0]))
        borders = np.linalg.solve(self.root.T, small[:, -1, :-1])
        first, second, factors = triangle(len(blocks))
        return -(borders @ np.linalg.pinv(small[0, :-1, :-1], _SINGULAR) @ borders.T)[first, second] * factors**2


def as_covariance(entries: Sequence[Form]) -> Covariance | None:
    """The matrix with this upper triangle, if it has that form with a definite constant part."""
    side, diagonal = side_of(entries), diagonal_of(entries)
    if any(len(form.terms) != 1 or len(form.variables) != 1 or min(form.terms.values()) >= 0 for form in diagonal):
        return None
    variables, factors = [min(f.variables) for f in diagonal], [math.sqrt(f.magnitude) for f in diagonal]
    constants = np.zeros((side, side))
    for form, (i, j) in zip(entries, places_in(side)):
        value = form.terms.get(monomial(pair(variables[i], variables[j])), 0)
        if len(form.terms) != 1 or not math.isclose(-value, factors[i] * factors[j], rel_tol=tolerances.ROUNDING):
            return None
        constants[i, j] = constants[j, i] = form.constant
    if np.linalg.eigvalsh(constants)[0] <= _SINGULAR * constants.max():
        return None
    return Covariance(np.linalg.cholesky(constants), variables, factors)
