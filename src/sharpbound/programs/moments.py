"""The moment relaxation: all moments up to a degree, for each polynomial region.

Moments of a measure on {g >= 0} give a nonnegative integral to g p^2 for every polynomial p, which makes a
moment matrix (g = 1) and a localising matrix for each constraint semidefinite. Products of pairs of affine
constraints are added. That is a relaxation, so its value is always on the safe side. On an interval it is
exact, by the theorem of Markov and Lukacs; so it is for quadratics on a set that one quadratic cuts out,
by the S-lemma. Each region has its own centre and width.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

from sharpbound import tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Monomial
from sharpbound.algebra.polynomials import Polynomial
from sharpbound.conic.program import Builder, Linear, accumulate
from sharpbound.programs.perspective import integral, length, localise
from sharpbound.task.regions import Region
from sharpbound.task.task import Constraint

_PAIRED = 16  # with more affine constraints than this, only the two ends of each range are multiplied


def degree_of(region: Region) -> int:
    forms = [region.objective, *region.rows.values(), *region.slopes.values()]
    return max(1, *(form.degree for form in forms), *(f.degree for c in region.constraints for f in c.forms))


def _frame(low: float, high: float) -> tuple[float, float]:
    nearest = min(max(0.0, low), high)
    if high - low <= 8 * max(1.0, abs(nearest)):
        return (low + high) / 2, (high - low) / 2
    return nearest, max(1.0, abs(nearest) / 2)


class Moments:
    """Writes polynomial forms as linear functions of one share's moments."""

    def __init__(self, builder: Builder, box: Mapping[int, tuple[float, float]], degree: int, own_frame: bool = True):
        self.builder, self.box, self.degree = builder, box, degree
        self.mass = builder.variables(limit=1.0)
        self.moments: dict[Monomial, Linear] = {(): {self.mass: 1.0}}
        self.frame = {
            v: _frame(*ends) if own_frame else (0.0, 1.0)
            for v, ends in box.items()
            if ends[0] < ends[1] or not own_frame
        }
        self._local: dict[int, Polynomial] = {v: {(): ends[0]} for v, ends in box.items() if v not in self.frame}
        for variable, (centre, width) in self.frame.items():
            reach = max(centre - box[variable][0], box[variable][1] - centre) / width
            self.moments[((variable, 1),)] = {builder.variables(limit=reach): 1.0}
            if (centre, width) != (0, 1):
                self._local[variable] = {(): centre, ((variable, 1),): width}
        self.first = {variable: self.upper(Form({variable: 1.0})) for variable in box}

    def polynomial(self, form: Form) -> Polynomial:
        expanded = polynomials.expand(form)
        return polynomials.compose(expanded, self._local) if self._local else expanded

    def _constraint(self, form: Form) -> tuple[Polynomial, float]:
        """The polynomial without the coefficients that are only rounding, and how far it must be relaxed.

        Where the cell pins or nearly pins the variables, little may be left but rounding. Scaled up to size 1, such a
        residue would cut the cell or empty it.
        """
        if not self._local:
            return self.polynomial(form), 0.0
        sizes = polynomials.compose(
            {m: abs(value) for m, value in polynomials.expand(form).items()},
            {v: {m: abs(value) for m, value in local.items()} for v, local in self._local.items()},
        )
        kept = {m: value for m, value in self.polynomial(form).items() if abs(value) > tolerances.TIE * sizes[m]}
        largest, rounding = max(map(abs, kept.values()), default=0), tolerances.TIE * sum(sizes.values())
        if largest <= tolerances.TIE * form.magnitude:
            return {}, 0.0
        return kept, rounding * (rounding > tolerances.AMPLIFIED * largest)

    def upper(self, form: Form) -> dict[int, float]:
        """The form's integral. A Euclidean length is relaxed to the length of the integral."""
        total = integral(self.builder, self.moments, self.polynomial(form.only(_is_polynomial, form.constant)))
        for term in form.nonlinear:
            if not term.is_polynomial:
                assert term.kind == "norm" and form.terms[term] > 0
                accumulate(total, length(self.builder, [self.upper(arg) for arg in term.args]), form.terms[term])
        return total

    def matrix(self, triangle: Sequence[Form]) -> list[Linear]:
        return [self.upper(form) for form in triangle]

    def sides(self) -> list[list[Form]]:
        """For each free variable, the finite ends of its range as nonnegative forms."""
        ends = {
            v: [(s / max(1.0, abs(e)), e) for s, e in zip((1, -1), self.box[v]) if math.isfinite(e)] for v in self.frame
        }
        return [[Form({v: slope}, -slope * end) for slope, end in pair] for v, pair in ends.items()]

    def _weight(self, form: Form) -> Polynomial:
        polynomial, slack = self._constraint(form)
        return polynomials.add([(1, polynomial), (slack, {(): 1.0})])

    def confine(self, constraints: Sequence[Constraint]) -> None:
        among, sides = list(self.frame), [[self._weight(form) for form in pair] for pair in self.sides()]
        weights = [side for pair in sides for side in pair]
        for constraint in constraints:
            form = constraint.forms[0]
            if constraint.relation == "psd":
                self.builder.add("psd", self.matrix(constraint.forms))
            elif constraint.relation != "==":
                weights.append(self._weight(form))
            elif (found := self._constraint(form))[1]:
                weights += [self._weight(form), self._weight(-form)]
            elif zero := found[0]:
                multiples = polynomials.basis(among, self.degree - polynomials.degree(zero))
                shifted = [polynomials.multiply(zero, {m: 1.0}) for m in multiples]
                self.builder.add("zero", [integral(self.builder, self.moments, entry) for entry in shifted])
        affine = [weight for weight in weights if polynomials.degree(weight) == 1]
        pairs = itertools.combinations(affine, 2) if len(affine) <= _PAIRED else (p for p in sides if len(p) == 2)
        one: Polynomial = {(): 1.0}
        for weight in [one, *weights, *itertools.starmap(polynomials.multiply, pairs)]:
            if weight and (spare := self.degree - polynomials.degree(weight)) >= 0:
                size = max(map(abs, weight.values()))
                localise(self.builder, self.moments, {m: v / size for m, v in weight.items()}, among, spare // 2)


def _is_polynomial(key: object) -> bool:
    return getattr(key, "is_polynomial", True)
