"""An objective that is the least of pieces which are affine in the variables and in the decisions, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound import limits
from sharpbound.algebra.forms import Form, subterms
from sharpbound.conic.program import check_memory
from sharpbound.errors import LimitError
from sharpbound.task.decisions import affine_parts
from sharpbound.task.pieces import pieces
from sharpbound.task.regions import Region
from sharpbound.task.task import Task


@dataclass(frozen=True)
class AffinePieces:
    """Piece k is (u, 1) @ coefficients[k] @ (x, 1), for variables u and decisions x."""

    coefficients: np.ndarray

    @property
    def slopes(self) -> np.ndarray:
        """By piece and variable, where the decisions are 0."""
        return self.coefficients[:, :-1, -1]

    @property
    def levels(self) -> np.ndarray:
        return self.coefficients[:, -1, -1]

    def at_points(self, points: np.ndarray) -> np.ndarray:
        """By point and piece: the factors of the decisions, and the constant."""
        return np.tensordot(points, self.coefficients[:, :-1], (1, 1)) + self.coefficients[:, -1]


def affine_pieces(objective: Form, variables: Sequence[int], decisions: Sequence[int] = ()) -> AffinePieces | None:
    """None unless the objective is of this kind."""
    chosen = set(decisions)
    for term in subterms([objective]):
        is_bilinear = term.is_polynomial and term.degree == 2 and not term.variables.isdisjoint(chosen)
        if term.kind != "max" and not is_bilinear:
            return None
    try:
        found = pieces(objective, limits.PIECES)
        check_memory(8.0 * len(found) * (len(variables) + 1) * (len(decisions) + 1))
    except LimitError:
        return None
    row, column = ({key: k for k, key in enumerate(keys)} for keys in (variables, decisions))
    coefficients = np.zeros((len(found), len(variables) + 1, len(decisions) + 1))
    for own, (piece, _) in zip(coefficients, found):
        base, slopes = affine_parts(piece, chosen)
        for place, form in ((-1, base), *((column[decision], form) for decision, form in slopes.items())):
            if form.nonlinear:
                return None
            own[[*map(row.__getitem__, form.terms), -1], place] = [*form.terms.values(), form.constant]
    return AffinePieces(coefficients)


@dataclass(frozen=True)
class HalfSpaces:
    """Piece k counts only where normals[k] @ u + offsets[k] >= 0. Both are 0 for one that counts everywhere."""

    normals: np.ndarray
    offsets: np.ndarray

    def multipliers(self, inverse: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Of each half-space, in the least of u' inverse^-1 u + slopes[k] @ u over it."""
        ways = self.normals @ inverse
        excess, curvature = (ways * slopes).sum(axis=1) - 2 * self.offsets, (ways * self.normals).sum(axis=1)
        return np.divide(np.maximum(excess, 0), curvature, out=np.zeros(len(slopes)), where=curvature > 0)


def on_half_spaces(
    task: Task, found: Sequence[Region], variables: Sequence[int]
) -> tuple[AffinePieces, HalfSpaces] | None:
    """None unless each region has an affine objective, and is cut from the ranges by one half-space at most."""
    place, table = {variable: k for k, variable in enumerate(variables)}, np.zeros((2, len(found), len(variables) + 1))
    for k, region in enumerate(found):
        sides = [constraint.forms[0] for constraint in region.constraints]
        for variable, ends in region.box.items():
            moved = zip((1.0, -1.0), ends, task.ranges[variable])
            sides += [Form({variable: sign}, -sign * end) for sign, end, own in moved if end != own]
        is_plain = all(constraint.relation in (">=", ">") for constraint in region.constraints) and not region.slopes
        if not is_plain or len(sides) > 1 or any(form.nonlinear for form in (region.objective, *sides)):
            return None
        for row, form in zip(table[:, k], (region.objective, *sides)):
            row[[*map(place.__getitem__, form.terms), -1]] = [*form.terms.values(), form.constant]
    return AffinePieces(table[0, :, :, None]), HalfSpaces(table[1, :, :-1], table[1, :, -1])
