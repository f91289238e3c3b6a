"""Forms that hold expectations: what is known of them, and bringing them to a single expectation."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import Form, Key, Number, Substitution, Term, combine, product, single, subterms
from sharpbound.algebra.numeric import AtPoints
from sharpbound.lowering.scalars import expectation
from sharpbound.task.task import Row


def is_mean(key: Key) -> bool:
    return type(key) is Term and key.kind == "mean"


def inside(form: Form) -> Form:
    """The function whose expectation a linear combination of expectations is."""
    parts = [(value, key.args[0] if is_mean(key) else single(key)) for key, value in form.terms.items()]
    return combine(parts, form.constant)


def _means(forms: Iterable[Form]) -> list[Term]:
    return [term for term in subterms(forms) if term.kind == "mean"]


def nested_means(form: Form) -> list[Term]:
    """The expectations that stand inside a nonlinear function."""
    return _means(arg for term in form.nonlinear if term.kind != "mean" for arg in term.args)


def with_factors_inside(form: Form, only_affine: bool = False) -> Form:
    """decision * E[f] as E[decision * f]."""
    parts = []
    for key, value in form.terms.items():
        part = single(key)
        if type(key) is Term and key.kind == "product":
            for factor, other in (key.args, key.args[::-1]):
                if not _means([factor]) and _means([other]) and not nested_means(flat := with_factors_inside(other)):
                    is_kept = only_affine and not (factor.is_affine and inside(flat).is_affine)
                    part = part if is_kept else expectation(product(factor, inside(flat), key.source))
        parts.append((value, part))
    return combine(parts, form.constant)


class KnownMeans:
    """The expectations that the equalities fix, found by elimination."""

    def __init__(self, rows: Iterable[Row], exact: bool) -> None:
        self.tolerance = 0 if exact else tolerances.TIE
        self._pivots: dict[Key, tuple[Form, frozenset[int]]] = {}
        for row in rows:
            if row.kind == "==" and row.origin and row.origin.slope:
                reduced, used = self._reduced(row.form)
                if reduced.magnitude > self.tolerance * row.form.magnitude:
                    key, value = max(reduced.terms.items(), key=lambda item: abs(item[1]))
                    inverse = 1 / (value if type(value) is float else Fraction(value))
                    self._pivots[key] = (reduced * inverse, used | {row.origin.entry})

    def _reduced(self, form: Form) -> tuple[Form, frozenset[int]]:
        used: frozenset[int] = frozenset()
        while (key := next((key for key in form.terms if key in self._pivots), None)) is not None:
            equation, entries = self._pivots[key]
            form = form - equation * form.terms[key]
            form, used = form.without(key, form.constant), used | entries
        return form, used

    def of(self, form: Form) -> tuple[Number, frozenset[int]] | None:
        """The form's expectation and the entries of `given` that fix it, or None if they do not."""
        rest, used = self._reduced(form)
        return None if rest.magnitude > self.tolerance * form.magnitude else (rest.constant, used)

    def value(self, form: Form) -> Number:
        """The value of a function of expectations, or NaN unless all of them are fixed."""
        levels = {mean: Form(None, found[0]) for mean in _means([form]) if (found := self.of(mean.args[0]))}
        fixed = Substitution(levels)(form)
        return math.nan if fixed.terms else fixed.constant

    def linearised(self, form: Form) -> tuple[Form, frozenset[int], frozenset[int]]:
        """Each function of fixed means replaced by its tangent there, which keeps the shadow prices right.

        With it come the entries of `given` that were used, and those of them for which a decision prevents a tangent.
        """
        parts, needs, flat = [], frozenset[int](), frozenset[int]()
        for key, value in form.terms.items():
            part = single(key)
            means = nested_means(part)
            known = {mean: found for mean in means if (found := self.of(mean.args[0]))}
            if means and len(known) == len(means):
                levels = {mean: level for mean, (level, _) in known.items()}
                numbered = Substitution({mean: single(-1 - k) for k, mean in enumerate(means)})(part)
                part = Substitution({mean: Form(None, level) for mean, level in levels.items()})(part)
                if not part.terms:
                    at = AtPoints({-1 - k: np.array([float(levels[mean])]) for k, mean in enumerate(means)}, 1)
                    slopes = {means[-1 - number]: Fraction(float(g[0])) for number, g in at.gradient(numbered).items()}
                    part += combine((slope, single(mean) - levels[mean]) for mean, slope in slopes.items())
                else:
                    flat = flat.union(*(used for _, used in known.values()))
                needs = needs.union(*(used for _, used in known.values()))
            parts.append((value, part))
        return combine(parts, form.constant), needs, flat
