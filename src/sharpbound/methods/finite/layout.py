"""Outcomes as regions of a conic program, which is how decisions are added."""

from collections.abc import Sequence

import numpy as np

from sharpbound import limits
from sharpbound.algebra.forms import Form, Substitution, subterms
from sharpbound.programs.assembly import Layout
from sharpbound.task.decisions import affine_parts
from sharpbound.task.outcomes import Outcomes
from sharpbound.task.pieces import pieces
from sharpbound.task.regions import Region
from sharpbound.task.task import Task


def layout_of(task: Task, listed: Sequence[Outcomes], chosen: Sequence[np.ndarray]) -> Layout:
    """One region for each chosen outcome and each piece that a decision selects. All its functions are constants."""
    return [(part.block, _regions(task, part, indices)) for part, indices in zip(listed, chosen)]


def _regions(task: Task, part: Outcomes, indices: np.ndarray) -> list[Region]:
    block, at = part.block, part.at(indices)
    certain = [term for term in subterms([block.objective]) if term.variables.isdisjoint(task.choices)]
    known = {key: at.value(Form({key: 1})).tolist() for key in (*block.variables, *certain)}
    rows = {index: at.value(form).tolist() for index, form in block.rows.items()}
    found = []
    for k, bare in enumerate(part.regions(indices)):
        objective = Substitution({key: Form(None, values[k]) for key, values in known.items()})(block.objective)
        conditions = {index: Form(None, values[k]) for index, values in rows.items()}
        for piece, _ in pieces(objective, limits.PIECES):
            base, slopes = affine_parts(piece, task.choices)
            found.append(Region(base, conditions, bare.box, slopes=slopes, sample=bare.sample))
    return found
