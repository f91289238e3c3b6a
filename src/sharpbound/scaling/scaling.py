"""Rewriting a task in centred, scaled variables, with every term and row of size about 1.

The substitution is made before any power is multiplied out, in fractions where the model was lowered in
them. Known moments are then subtracted from the other rows, so raw moments far from zero lose nothing.
"""

import copy
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sharpbound import reuse
from sharpbound.algebra import forms, polynomials
from sharpbound.algebra.exact import is_exact
from sharpbound.algebra.forms import (
    ZERO,
    Form,
    Key,
    Number,
    Substitution,
    Term,
    combine,
    single,
    subterms,
    unless_rounding,
)
from sharpbound.algebra.magnitudes import power_of_two, ratio
from sharpbound.algebra.piecewise import envelope
from sharpbound.conic.program import diagonal_of, places_in
from sharpbound.errors import LimitError
from sharpbound.model.evaluation import decimal
from sharpbound.scaling.determinacy import finite_supports
from sharpbound.scaling.structure import affine_parts
from sharpbound.scaling.units import Unit
from sharpbound.task.boundaries import Boundaries
from sharpbound.task.convexity import is_evidently_convex, is_nonnegative
from sharpbound.task.task import Constraint, Row, Samples, Task

_EXACT_PIECES = 60  # of a comparison in one variable, up to which its signs are worked out in fractions

Subtracted = tuple[tuple[int, int, Number], ...]  # (row, known row, multiple), in the order they were made


@dataclass(frozen=True)
class Scaled:
    """A scaled task in floats. The unscaled objective is `offset` plus the scaled one."""

    task: Task
    units: dict[int, Unit]
    offset: float
    row_factors: np.ndarray  # scaled row = factor * (unscaled row - multiples of known rows)
    subtracted: Subtracted

    def unscaled_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        values = multipliers * self.row_factors
        for row, known, multiple in reversed(self.subtracted):
            values[known] -= float(multiple) * values[row]
        return values


def scale(task: Task, units: dict[int, Unit], exact: bool, confine: bool = True) -> Scaled:
    """With `confine`, a variable that its moments leave only a few points gets those as its support."""
    try:
        return _scale(task, units, exact, confine)
    except OverflowError:
        raise LimitError("a term of the model is too large for floating point at the variables' own scale") from None


def _with_known_moments(task: Task) -> set[int]:
    """The variables whose powers are multiplied out, so that their known moments can be subtracted."""
    return {
        min(r.form.variables) for r in task.rows if r.kind == "==" and len(r.form.variables) == 1 and r.form.degree > 1
    }


def _scale(task: Task, units: dict[int, Unit], exact: bool, confine: bool) -> Scaled:
    comparisons, expanded = _Comparisons(task, units), frozenset(_with_known_moments(task))
    setting = (exact, expanded, *((v, type(unit.centre), unit) for v, unit in units.items()))
    normal = _Normaliser(units, exact, expanded, comparisons.scaled)
    inputs: Iterable[object] = comparisons.with_events([task.objective])
    objective = reuse.kept(lambda: normal.fork().form(task.objective), ("scaled objective", setting), inputs)
    inputs = itertools.chain(task.rows, comparisons.with_events(row.form for row in task.rows))
    rows, reduced, factors, subtracted = reuse.kept(
        lambda: _rows(task, normal.fork()), ("scaled rows", setting), inputs
    )
    ranges, choices = ({v: _range(ends, units[v]) for v, ends in part.items()} for part in (task.ranges, task.choices))
    support = tuple(_constraint(constraint, normal, comparisons.scaled) for constraint in task.support)
    if exact and confine:
        inputs = itertools.chain([reduced], task.ranges.values())
        few = reuse.kept(lambda: _few_points(task, reduced, normal, units), ("few points", setting), inputs)
        support += tuple(comparisons.one_of(variable, points) for variable, points in few)
    boundaries = comparisons.boundaries
    ranges |= {v: boundaries.ends(v) for v in boundaries.variables if v in ranges and not units[v].pinned}
    samples = tuple(_samples(part, units, boundaries, factors) for part in task.samples)
    frames = {v: (float(units[v].centre), units[v].scale) for v in ranges}
    varying = _floats(Form(objective.terms), 1.0)
    subject_to = tuple(_constraint(constraint, normal, {}) for constraint in task.subject_to)
    scaled = Task(varying, rows, support, ranges, samples, choices, ZERO, subject_to, frames, boundaries)
    return Scaled(scaled, units, float(objective.constant), factors, subtracted)


def _rows(task: Task, normal: "_Normaliser") -> tuple[tuple[Row, ...], list[Form], np.ndarray, Subtracted]:
    """The scaled rows; their forms before they became floats; and how they were made from the task's own."""
    reduced, subtracted = _subtract_known(task.rows, [normal.form(row.form) for row in task.rows])
    factors = np.array([1 / _row_size(form) for form in reduced])
    for matrix in task.matrices:
        factors[matrix] = _congruence([reduced[index] for index in matrix])
    rows = tuple(
        row._replace(form=_floats(form, factor), exact=form if normal.exact else None)
        for row, form, factor in zip(task.rows, reduced, factors.tolist())
    )
    return rows, reduced, factors, subtracted


def _few_points(
    task: Task, reduced: list[Form], normal: "_Normaliser", units: dict[int, Unit]
) -> list[tuple[int, list[Number]]]:
    rows = [row._replace(form=form) for row, form in zip(task.rows, reduced)]
    return list(finite_supports(rows, {v: normal.ends(ends, units[v]) for v, ends in task.ranges.items()}))


def _samples(samples: Samples, units: dict[int, Unit], boundaries: Boundaries, factors: np.ndarray) -> Samples:
    """Observations that the support speaks of, as it does at a radius of 0, are boundaries themselves."""
    variables, bounded = samples.variables, set(boundaries.variables)
    rows = (samples.rows - [float(units[v].centre) for v in variables]) / [units[v].scale for v in variables]
    for column, variable in enumerate(variables):
        if variable in bounded:
            rows[:, column] = [boundaries.place(variable, decimal(x)) for x in samples.rows[:, column].tolist()]
    if (ball := samples.ball) is None or any(units[variable].pinned for variable in ball.variables):
        return Samples(variables, rows)
    centres, scales = np.array([(float(units[v].centre), units[v].scale) for v in ball.variables]).T
    scaled = replace(ball, centres=(ball.centres - centres) / scales, weights=ball.weights * scales)
    return Samples(variables, rows, replace(scaled, factor=float(factors[0]) if len(factors) == 1 else math.nan))


def _range(ends: tuple[Number, Number], unit: Unit) -> tuple[float, float]:
    if unit.pinned and ends[0] <= unit.centre <= ends[1]:
        return 0.0, 0.0
    return float(ends[0] - unit.centre) / unit.scale, float(ends[1] - unit.centre) / unit.scale


def _floats(form: Form, factor: float) -> Form:
    result = Form({key: float(a) * factor for key, a in form.terms.items()}, float(form.constant) * factor)
    if not math.isfinite(result.constant + sum(result.terms.values())):
        raise OverflowError
    return result


def _row_size(form: Form) -> float:
    return power_of_two(max(form.magnitude, abs(form.constant)))


def _congruence(triangle: Sequence[Form]) -> np.ndarray:
    """Factors for the entries of a matrix that bring its diagonal near 1 and keep its definiteness."""
    roots = [power_of_two(math.sqrt(_row_size(form))) for form in diagonal_of(triangle)]
    return np.array([1 / (roots[i] * roots[j]) for i, j in places_in(len(roots))])


def _constraint(constraint: Constraint, normal: "_Normaliser", compared: Mapping[Form, Form]) -> Constraint:
    if len(constraint.forms) == 1 and constraint.forms[0] in compared:
        return constraint._replace(forms=(compared[constraint.forms[0]],))
    entries = [normal.form(form) for form in constraint.forms]
    factors = _congruence(entries).tolist() if len(entries) > 1 else [1 / power_of_two(entries[0].magnitude)]
    return constraint._replace(forms=tuple(map(_floats, entries, factors)))


class _Comparisons:
    """The exact forms that events and the support compare with 0, scaled so that floats give them the exact signs."""

    def __init__(self, task: Task, units: dict[int, Unit]) -> None:
        self.units, self.scaled = units, dict[Form, Form]()
        self.boundaries = Boundaries(
            lambda v: (decimal(units[v].centre), units[v].scale),
            lambda v: tuple(map(decimal, task.ranges.get(v) or task.choices[v])),
        )
        tests = [c.forms[0] for c in task.support if c.relation not in ("psd", "event")]
        everything = [*(c.forms[0] for c in task.support), task.objective, *(row.form for row in task.rows)]
        events = [arg for term in subterms(everything) if term.kind == "indicator" for arg in term.args]
        compared = [form for form in dict.fromkeys([*tests, *events]) if form.terms and is_exact(form)]
        for form in sorted(compared, key=lambda form: len(form.variables) > 1):  # the first to be placed stays put
            self.scaled[form] = self._scaled(form)

    @functools.cached_property
    def _exact_units(self) -> dict[int, Unit]:
        return {variable: unit._replace(centre=decimal(unit.centre)) for variable, unit in self.units.items()}

    @functools.cached_property
    def _normal(self) -> "_Normaliser":
        return _Normaliser(self._exact_units, True, set(), self.scaled)

    def _scaled(self, form: Form) -> Form:
        pinned = {v: Form(None, self._exact_units[v].centre) for v in form.variables if self.units[v].pinned}
        exact = Substitution(pinned)(form) if pinned else form
        scaled = self._normal.form(exact)
        if not scaled.terms:
            return Form(None, float((scaled.constant > 0) - (scaled.constant < 0)))
        if not scaled.is_affine or not exact.is_affine:
            floats = _floats(scaled, 1 / power_of_two(scaled.magnitude))
            if len(exact.variables) == 1 and sum(len(term.args) for term in subterms([exact])) <= _EXACT_PIECES:
                return self.boundaries.with_signs(floats, exact)
            return self.boundaries.widened(floats, exact, affine_parts([exact]))
        plane = self.boundaries.plane(scaled, exact)
        return plane if len(plane.terms) == 1 else self.boundaries.widened(plane, exact, ())

    def with_events(self, given: Iterable[Form]) -> Iterator[Form | None]:
        """The forms, and what the comparisons in their events became, which depends on all the others."""
        yield from (listed := list(given))
        yield from (self.scaled.get(arg) for term in subterms(listed) if term.kind == "indicator" for arg in term.args)

    def one_of(self, variable: int, points: Sequence[Number]) -> Constraint:
        """That a variable is one of these scaled points. Only an irrational one is a float."""
        equations = [
            Form({variable: 1.0}, -point)
            if type(point) is float
            else self._scaled(single(variable) - self.boundaries.unscaled(variable, point))
            for point in points
        ]
        return Constraint("event", (forms.indicator(("or", *(("==", k) for k in range(len(points)))), equations),))


def _subtract_known(rows: Sequence[Row], given: list[Form]) -> tuple[list[Form], Subtracted]:
    """Use each equality that fixes a single moment to clear that moment from rows of higher degree."""
    known: dict[Key, int] = {}
    reduced, subtracted = list(given), []
    for index in sorted(range(len(rows)), key=lambda k: (given[k].degree, rows[k].kind != "==", len(given[k].terms))):
        form = given[index]
        for key in [key for key in form.terms if key in known]:
            source = reduced[known[key]]
            multiple = ratio(form.terms[key], source.terms[key])
            form = form.without(key, unless_rounding(form.constant - multiple * source.constant, (form.constant,)))
            subtracted.append((index, known[key], multiple))
        reduced[index] = form
        if rows[index].kind == "==" and len(form.terms) == 1:
            (key,) = form.terms
            if type(key) is int or key.kind == "monomial":
                known[key] = index
    return reduced, tuple(subtracted)


class _Normaliser:
    """Substitutes the units. The arguments of the terms that it makes are floats of size about 1."""

    def __init__(self, units: dict[int, Unit], exact: bool, expanded: Set[int], compared: Mapping[Form, Form]) -> None:
        self.exact, self.expanded, self.compared = exact, expanded, compared
        self._known: dict[Key, Form] = {}
        for variable, unit in units.items():
            self._known[variable] = Form(None if unit.pinned else {variable: self._number(unit.scale)}, unit.centre)

    def fork(self) -> "_Normaliser":
        """One with its own store of terms, so that a step's result does not depend on which others were skipped."""
        other = copy.copy(self)
        other._known = dict(self._known)
        return other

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

    def _of_size_one(self, form: Form) -> Form:
        scaled = self.form(form)
        return _floats(scaled, 1 / power_of_two(scaled.magnitude))

    def _term(self, term: Term) -> Form:
        if term.kind == "max" and len(term.args) > 50 and len(term.variables) == 1:
            term = _on_envelope(term)
        if term.kind == "indicator":
            return forms.rebuilt(term, [self.compared.get(arg) or self._of_size_one(arg) for arg in term.args])
        args = [self.form(arg) for arg in term.args]
        if not any(arg.terms for arg in args):
            return forms.rebuilt(term, args)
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
