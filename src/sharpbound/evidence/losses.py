"""The expected loss under one distribution, as a convex function of the decisions."""

import functools
from collections.abc import Collection, Mapping

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import Form, Substitution, combine, maximum, variables_of
from sharpbound.algebra.magnitudes import power_of_two
from sharpbound.evidence.reached import evaluator
from sharpbound.task.affine import AffinePieces, affine_pieces
from sharpbound.task.task import Marginal, Task

_MANY_ATOMS = 12
_ENTRIES = 2e7  # of atoms, pieces and decisions, up to which arrays are used
_RIVALS = 3  # other pieces that an atom near a kink keeps
_FAINT = 1e-4  # of the usual atom's slopes: a weaker one keeps no rivals
_NO_SLOPE = 1e-10  # of a far atom's term, which is then replaced by one of its pieces


class ExpectedLoss:
    """The loss is minus the objective of one separate part of a task."""

    def __init__(self, part: Task, choices: Collection[int]) -> None:
        self.part, self.decisions = part, sorted(v for v in part.objective.variables if v in choices)

    @functools.cached_property
    def _arrays(self) -> AffinePieces | None:
        return affine_pieces(self.part.objective, tuple(self.part.ranges), self.decisions)

    def __call__(self, law: Marginal, near: Mapping[int, float], assigned: np.ndarray | None) -> tuple[Form, float]:
        """A form that is nowhere above the expected loss and equals it around `near`; and its rounding."""
        certain = self.part.objective.only(lambda key: variables_of(key).isdisjoint(self.decisions))
        rounding = tolerances.ROUNDING * float(law.weights @ evaluator(law).size(certain))
        lines = self._arrays if len(law.weights) > _MANY_ATOMS and len(self.part.objective.nonlinear) < 30 else None
        if lines is not None and len(law.weights) * lines.coefficients[:, 0].size <= _ENTRIES:
            form, error = self._linearised(-lines.at_points(law.points), law.weights, near, assigned)
            return form, rounding + error
        at_atoms = [
            Substitution({v: Form(None, x) for v, x in zip(law.variables, point)})(self.part.objective)
            for point in law.points.tolist()
        ]
        return _balanced(combine(zip((-law.weights).tolist(), at_atoms))), rounding

    def _linearised(
        self, losses: np.ndarray, weights: np.ndarray, near: Mapping[int, float], assigned: np.ndarray | None
    ) -> tuple[Form, float]:
        """Each atom keeps one piece, which is a lower bound. Only those nearest to a kink keep others too."""
        point, atoms = np.array([*(near[decision] for decision in self.decisions), 1.0]), np.arange(len(weights))
        values = losses @ point
        own = values.argmax(axis=1) if assigned is None else assigned
        margins = values[atoms, own, None] - values
        margins[atoms, own] = np.inf
        rivals = np.argsort(margins, axis=1)[:, : min(_RIVALS, values.shape[1] - 1)]
        order, kept = np.argsort(margins.min(axis=1)), np.zeros(len(weights), dtype=bool)
        strengths = weights * np.abs(losses[:, :, :-1]).max(axis=(1, 2), initial=0)
        order = order[strengths[order] > _FAINT * np.median(strengths)]
        used = np.unique(own)
        for piece in used if rivals.size else ():
            kept[order[own[order] == piece][: 1 + 4 * len(point) // len(used)]] = True

        def line(coefficients: np.ndarray) -> Form:
            *slopes, level = coefficients.tolist()
            return Form({decision: slope for decision, slope in zip(self.decisions, slopes) if slope}, level)

        kinks = [(weights[k], maximum(map(line, losses[k, [own[k], *rivals[k]]]))) for k in np.flatnonzero(kept)]
        form = combine([(1, line((weights * ~kept) @ losses[atoms, own])), *((float(w), f) for w, f in kinks)])
        return _balanced(form), 4 * tolerances.ROUNDING * float(weights @ np.abs(losses[atoms, own]) @ np.abs(point))


def _balanced(form: Form) -> Form:
    """A convex form that is at most this one, and well scaled even for atoms far out with a tiny weight."""
    parts = [(1.0, form.only(lambda key: type(key) is int or key.kind != "max", form.constant))]
    for term in form.nonlinear:
        if term.kind == "max":
            size = power_of_two(max(max(arg.magnitude, abs(arg.constant)) for arg in term.args))
            if size > 100 and form.terms[term] * max(arg.magnitude for arg in term.args) < _NO_SLOPE:
                parts.append((form.terms[term], max(term.args, key=lambda arg: arg.constant)))
            else:
                parts.append((form.terms[term] * size, maximum([arg * (1 / size) for arg in term.args])))
    return combine(parts)
