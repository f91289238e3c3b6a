"""Equalities relaxed to the convex class. The relaxed task's safe end is one for the task itself."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sharpbound.algebra.forms import Monomial
from sharpbound.algebra.polynomials import pair
from sharpbound.task.convexity import summands
from sharpbound.task.separation import Groups
from sharpbound.task.task import Row, Task


@dataclass(frozen=True)
class Relaxation:
    """Row k of `task` is factors[k] times row sources[k] of the task that was relaxed."""

    task: Task
    sources: list[int]
    factors: np.ndarray

    def multipliers(self, relaxed: np.ndarray) -> np.ndarray:
        result = np.zeros(len(self.sources))
        result[self.sources] = relaxed * self.factors
        return result


def second_moments(task: Task) -> dict[Monomial, tuple[int, float]]:
    """Each second moment that an equality fixes: the row's number, and the value."""
    known = {}
    for index, row in enumerate(task.rows):
        if row.kind == "==" and len(row.form.terms) == 1 and row.form.nonlinear:
            ((term, value),) = row.form.terms.items()
            if term.kind == "monomial" and term.degree == 2:
                known[term.data] = index, -row.form.constant / value
    return known


def known_matrices(known: dict[Monomial, tuple[int, float]]) -> Iterator[list[int]]:
    """The sets of variables, single ones too, whose whole matrix of second moments is fixed."""
    groups = Groups({variable for exponents in known for variable, _ in exponents})
    for exponents in known:
        groups.link(variable for variable, _ in exponents)
    for among in groups.members().values():
        if all(pair(i, j) in known for i, j in itertools.combinations_with_replacement(among, 2)):
            yield among


def relax(task: Task, only_polynomials: bool = False) -> Relaxation | None:
    """Convex equalities as upper limits, and fixed matrices of second moments as limits. None if there are none."""
    curved = [row.kind == "==" and bool(row.form.nonlinear) for row in task.rows]
    curved = [flag and (row.form.is_polynomial or not only_polynomials) for flag, row in zip(curved, task.rows)]
    if not any(curved):
        return None
    known = second_moments(task)
    changed: dict[int, tuple[float, Row]] = {}
    for number, among in enumerate(known_matrices(known) if len(task.ranges) > 1 else ()):
        for index in (known[pair(i, j)][0] for k, j in enumerate(among) for i in among[: k + 1] if len(among) > 1):
            form = task.rows[index].form
            factor = -1 / sum(form.terms.values())
            changed[index] = factor, Row(form * factor, "psd", task.rows[index].origin, -2 - number)
    for index, row in enumerate(task.rows):
        if curved[index] and index not in changed:
            factor = 1.0 if summands(row.form) else -1.0
            changed[index] = factor, row._replace(form=row.form * factor, kind="<=")
        changed.setdefault(index, (1.0, row))
    factors, rows = zip(*changed.values())
    return Relaxation(replace(task, rows=rows), list(changed), np.array(factors))
