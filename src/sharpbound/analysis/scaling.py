"""Rewriting a task in centred, scaled variables, with every term and row of size about 1.

The substitution is made before any power is multiplied out, in fractions where the model was lowered in
them. Known moments are then subtracted from the other rows, so raw moments far from zero lose nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sharpbound.algebra import forms, polynomials
from sharpbound.algebra.forms import ZERO, Form, Key, Number, Term, combine, single
from sharpbound.algebra.magnitudes import power_of_two, ratio
from sharpbound.algebra.piecewise import envelope
from sharpbound.analysis.convexity import is_evidently_convex, is_nonnegative
from sharpbound.analysis.determinacy import finite_supports
from sharpbound.analysis.task import Constraint, Row, Samples, Task
from sharpbound.analysis.units import Unit
from sharpbound.conic.program import diagonal_of, places_in
from sharpbound.errors import LimitError


@dataclass(frozen=True)
class Scaled:
    """A scaled task in floats. The unscaled objective is `offset` plus the scaled one."""

    task: Task
    units: dict[int, Unit]
    offset: float
    row_factors: np.ndarray  # scaled row = factor * (unscaled row - multiples of known rows)
    subtracted: tuple[tuple[int, int, Number], ...]  # (row, known row, multiple), in the order they were made

    def unscaled_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        values = multipliers * self.row_factors
        for row, known, multiple in reversed(self.subtracted):
            values[known] -= float(multiple) * values[row]
        return values


def scale(task: Task, units: dict[int, Unit], exact: bool, confine: bool = True) -> Scaled:
    """With `confine`, a variable that its moments leave only a few points gets those as its support."""
    try:
        return _scale(task, units, _Normaliser(units, exact, _with_known_moments(task)), confine)
    except OverflowError:
        raise LimitError("a term of the model is too large for floating point at the variables' own scale") from None


def _with_known_moments(task: Task) -> set[int]:
    """The variables whose powers are multiplied out, so that their known moments can be subtracted."""
    return {
        min(r.form.variables) for r in task.rows if r.kind == "==" and len(r.form.variables) == 1 and r.form.degree > 1
    }


def _scale(task: Task, units: dict[int, Unit], normal: "_Normaliser", confine: bool) -> Scaled:
    objective = normal.form(task.objective)
    reduced, subtracted = _subtract_known(task.rows, [normal.form(row.form) for row in task.rows])
    factors = np.array([1 / _row_size(form) for form in reduced])
    for matrix in task.matrices:
        factors[matrix] = _congruence([reduced[index] for index in matrix])
    rows = tuple(
        row._replace(form=_floats(form, factor)) for row, form, factor in zip(task.rows, reduced, factors.tolist())
    )
    ranges, choices = ({v: _range(ends, units[v]) for v, ends in part.items()} for part in (task.ranges, task.choices))
    support = _constraints(task.support, normal)
    if normal.exact and confine:
        exact_rows = [row._replace(form=form) for row, form in zip(task.rows, reduced)]
        support += tuple(finite_supports(exact_rows, {v: normal.ends(task.ranges[v], units[v]) for v in ranges}))
    samples = tuple(
        Samples(
            s.variables,
            (s.rows - [float(units[v].centre) for v in s.variables]) / [units[v].scale for v in s.variables],
        )
        for s in task.samples
    )
    grain = {v: math.ulp(float(units[v].centre)) / units[v].scale for v in ranges}
    varying = _floats(Form(objective.terms), 1.0)
    scaled = Task(varying, rows, support, ranges, samples, choices, ZERO, _constraints(task.subject_to, normal), grain)
    return Scaled(scaled, units, float(objective.constant), factors, subtracted)


def _range(ends: tuple[Number, Number], unit: Unit) -> tuple[float, float]:
    if unit.pinned and ends[0] <= unit.centre <= ends[1]:
        return 0.0, 0.0
    return float(ends[0] - unit.centre) / unit.scale, float(ends[1] - unit.centre) / unit.scale


def _floats(form: Form, factor: float) -> Form:
    result = Form({key: float(value) * factor for key, value in form.terms.items()}, float(form.constant) * factor)
    if not math.isfinite(result.constant + sum(result.terms.values())):
        raise OverflowError
    return result


def _row_size(form: Form) -> float:
    return power_of_two(max(form.magnitude, abs(form.constant)))


def _congruence(triangle: Sequence[Form]) -> np.ndarray:
    """Factors for the entries of a matrix that bring its diagonal near 1 and keep its definiteness."""
    roots = [power_of_two(math.sqrt(_row_size(form))) for form in diagonal_of(triangle)]
    return np.array([1 / (roots[i] * roots[j]) for i, j in places_in(len(roots))])


def _constraints(constraints: Sequence[Constraint], normal: "_Normaliser") -> tuple[Constraint, ...]:
    scaled = []
    for constraint in constraints:
        entries = [normal.form(form) for form in constraint.forms]
        factors = _congruence(entries).tolist() if len(entries) > 1 else [1 / power_of_two(entries[0].magnitude)]
        scaled.append(constraint._replace(forms=tuple(map(_floats, entries, factors))))
    return tuple(scaled)


def _subtract_known(rows: Sequence[Row], given: list[Form]) -> tuple[list[Form], tuple[tuple[int, int, Number], ...]]:
    """Use each equality that fixes a single moment to clear that moment from rows of higher degree."""
    known: dict[Key, int] = {}
    reduced, subtracted = list(given), []
    for index in sorted(range(len(rows)), key=lambda k: (given[k].degree, rows[k].kind != "==", len(given[k].terms))):
        form = given[index]
        for key in [key for key in form.terms if key in known]:
            source = reduced[known[key]]
            multiple = ratio(form.terms[key], source.terms[key])
            constant = form.constant - multiple * source.constant
            if type(constant) is float and abs(constant) <= 4e-16 * abs(form.constant):
                constant = 0.0
            form = form.without(key, constant)
            subtracted.append((index, known[key], multiple))
        reduced[index] = form
        if rows[index].kind == "==" and len(form.terms) == 1:
            (key,) = form.terms
            if type(key) is int or key.kind == "monomial":
                known[key] = index
    return reduced, tuple(subtracted)


class _Normaliser:
    """Substitutes the units. The arguments of the terms that it makes are floats of size about 1."""

    def __init__(self, units: dict[int, Unit], exact: bool, expanded: set[int]) -> None:
        self.exact, self.expanded = exact, expanded
        self._known: dict[Key, Form] = {}
        for variable, unit in units.items():
            self._known[variable] = Form(None if unit.pinned else {variable: self._number(unit.scale)}, unit.centre)

    def _number(self, size: float) -> Number:
        return size if not self.exact else int(size) if size >= 1 else Fraction(size)

    def ends(self, ends: tuple[Number, Number], unit: Unit) -> tuple[Number, Number]:
        low, high = (ratio(end - unit.centre, self._number(unit.scale)) for end in ends)
        return low, high

    def form(self, form: Form) -> Form:
        known = self._known
        for term in form.nonlinear:
            if term not in known:
                known[term] = self._term(term)
        return combine([(value, known[key]) for key, value in form.terms.items()], form.constant)

    def _term(self, term: Term) -> Form:
        if term.kind == "max" and len(term.args) > 50 and len(term.variables) == 1:
            term = _on_envelope(term)
        args = [self.form(arg) for arg in term.args]
        if not any(arg.terms for arg in args):
            return forms.rebuilt(term, args)
        if term.kind == "indicator":
            return forms.rebuilt(term, [_floats(arg, 1 / power_of_two(arg.magnitude)) for arg in args])
        if term.kind == "power":
            return self._power(args[0], term)
        if term.kind == "product":
            return self._product(args[0], args[1], term)
        shared = ZERO
        if term.kind == "max":  # pull out the piece that wins at the centre, so the term is small there
            shared = Form(None, max(arg.constant for arg in args))
            args = [arg - shared.constant for arg in args] if shared.constant else args
        size = power_of_two(max(arg.magnitude for arg in args))
        small = [_floats(arg, 1 / size) for arg in args]
        if term.kind == "huber":
            return forms.huber(small[0], float(term.data) / size, term.source) * self._number(size * size)
        return forms.rebuilt(term, small) * self._number(size) + shared.constant

    def _power(self, base: Form, term: Term) -> Form:
        exponent, size = term.data, power_of_two(base.magnitude)
        if base.is_affine:
            plain = exponent == 2 or exponent % 2 or not base.constant or base.variables <= self.expanded
            if len(base.terms) == 1 and (plain or abs(base.constant) > 4 * size):
                return polynomials.to_form(polynomials.power(polynomials.expand(base), exponent), term.source)
            if exponent == 2 and base.constant:
                linear = Form(base.terms)
                return combine([(1, self._power(linear, term)), (2 * base.constant, linear)], base.constant**2)
        elif base.is_polynomial and not (is_evidently_convex(base) and is_nonnegative(base)):
            return polynomials.to_form(polynomials.power(polynomials.expand(base), exponent), term.source)
        elif exponent % 2 == 0 and is_nonnegative(-base):
            base = -base
        size = power_of_two(max(base.magnitude, abs(base.constant) / 4))
        return forms.power(_floats(base, 1 / size), exponent, term.source) * self._number(size) ** exponent

    def _product(self, left: Form, right: Form, term: Term) -> Form:
        if left.is_polynomial and right.is_polynomial:
            expanded = polynomials.multiply(polynomials.expand(left), polynomials.expand(right))
            return polynomials.to_form(expanded, term.source)
        parts = [(left.constant, right), (right.constant, Form(left.terms))]
        for first, a in left.terms.items():
            for second, b in right.terms.items():
                pair = _floats(single(first), 1.0), _floats(single(second), 1.0)
                plain = pair[0].is_polynomial and pair[1].is_polynomial
                parts.append((a * b, self._product(*pair, term) if plain else forms.product(*pair, term.source)))
        return combine(parts)


def _on_envelope(term: Term) -> Term:
    """A maximum of many lines in one variable, without those that are never the greatest."""
    if not all(arg.is_affine for arg in term.args):
        return term
    hull, _ = envelope([(sum(arg.terms.values()), arg.constant) for arg in term.args])
    return Term("max", tuple(term.args[index] for index in hull), None, term.source)


def normalised(task: Task) -> tuple[Task, float]:
    """The task with an objective of size about 1, and the factor that was divided out."""
    size = power_of_two(max(task.objective.magnitude, task.cost.magnitude))
    return replace(task, objective=task.objective * (1 / size), cost=task.cost * (1 / size)), size
