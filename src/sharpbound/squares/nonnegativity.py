"""Whether a function is nonnegative on a set.

Its least value is the least expectation over all distributions on the set, which the solver brackets. A bracket
around 0 decides nothing, and is the usual case for a tight inequality. Then each piece max_l g_l is proved in
exact arithmetic: weights delta and multipliers lambda, read off the optimality conditions at its lowest point, make
sum_l delta_l g_l - sum_j lambda_j h_j a sum of squares, where the h_j >= 0 describe the set.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound.algebra.forms import Form, Substitution, holds, subterms
from sharpbound.conic.program import unpacked
from sharpbound.errors import LimitError, ModelError
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.functions import E, between, maximum
from sharpbound.model.result import Result
from sharpbound.model.specification import Model
from sharpbound.scaling.preparation import prepare
from sharpbound.solving.problem import Problem
from sharpbound.squares.decision import decide
from sharpbound.squares.denominators import as_quotient
from sharpbound.squares.evidence import Evidence, by_name, entries_of, has_rounded_roots, named_point, written
from sharpbound.squares.exact import Poly, factorise, fraction, from_form, rational, ring, solve, terms
from sharpbound.task import convexity
from sharpbound.task.pieces import Piece, branches, cases, pieces
from sharpbound.task.task import Constraint

_PIECES = 200
Point = list[Fraction]
_REACHES = (4, 1e3, 1e6, 1e12)  # half-widths of the boxes that are searched, in each variable's scale
_NUDGES = np.geomspace(1e-15, 1e-5, 40)  # moves off an atom, from a rounding up to a solver's error
_CLEARLY = 1e-6  # a share of the function's size that no rounding of the point explains
_TINY = 1e-300  # keeps a column of zeros from being divided by 0
_ACTIVE = 1e-7  # a smaller multiplier is taken for 0; the others are then found exactly


def on_support(model: Model, known: Evidence | None) -> Evidence:
    """The sign of the function whose expectation the model minimises.

    `known` is an answer that was found without the solver, if there is one. The solver still gives `lower`.
    """
    return _Question(model).answer(known)


def _least(model: Model, method: str = "auto") -> Result:
    return Problem._of(model).solve(method=method)


class _Question:
    def __init__(self, model: Model) -> None:
        self.model, self.prepared = model, prepare(model, pin=False)
        lowered = self.prepared.lowered
        self.task, self.context = lowered.task, ring(len(lowered.task.ranges))
        self.exact = lowered.exact and not has_rounded_roots(node for _, node in model.entries())
        self.entries = entries_of(model.randoms)
        self.numbers = [lowered.numbering[v.name] + k for v in model.randoms for k in range(math.prod(v.shape))]
        self.units = [self.prepared.scaled.units[number] for number in self.numbers]

    def answer(self, known: Evidence | None) -> Evidence:
        if known is not None and known.denominator is not None and self._is_free():
            return known  # the moment hierarchy, which looks for squares alone, would only be slow
        result = self._bracket()
        if known is not None and not known.holds and not result.lower < 0:
            return known
        if result.status == "infeasible":
            return Evidence(True, "The support is empty, so the function is negative nowhere on it.", lower=math.inf)
        proof: dict[str, Any] = {"multipliers": result.sos_certificate, "lower": result.lower}
        if result.lower > 0:
            return Evidence(True, f"The function is at least {result.lower:.6g}.", **proof)
        if known is not None and known.exact:
            if known.holds:
                return replace(known, multipliers=result.sos_certificate)
            return replace(known if (at := self._refutation(result)) is None else at, lower=result.lower)
        for attempt in self._searches(result):
            if (refuted := self._refutation(attempt)) is not None:
                return replace(refuted, lower=result.lower)
        if self.exact and (decided := self._by_pieces()) is not None:
            proof = proof | {"lower": 0.0} if decided else {"lower": result.lower}
            return replace(decided, **proof)
        if result.lower == 0:
            return Evidence(True, "The function is at least 0.", **proof)
        if known is not None:
            return replace(known, lower=result.lower)
        span = f"lies between {result.lower:.3g} and {result.upper:.3g}"
        return Evidence(None, f"The least value {span}, and its sign could not be decided.", lower=result.lower)

    def _bracket(self) -> Result:
        try:
            result = _least(self.model, "sos")
            if result.status not in ("bracketed", "failed") or result.lower >= 0:
                return result
        except ModelError:  # outside the class, or too large for dense moment matrices
            pass
        order = None
        if self._is_free() and self.task.objective.is_polynomial:  # with no constraint, a higher order adds nothing
            order = max(math.ceil(self.task.objective.degree / 2), 1)
        return Problem._of(self.model).solve(max_order=order)

    def _is_free(self) -> bool:
        return not self.task.support and all(math.isinf(end) for ends in self.task.ranges.values() for end in ends)

    def _searches(self, result: Result) -> Iterator[Result]:
        """Where the function has no least value, look in ever larger boxes."""
        yield result
        for reach in _REACHES if result.status != "optimal" or not result.attained else ():
            ends = ((float(unit.centre), reach * unit.scale) for unit in self.units)
            walls = tuple(between(c - width, entry, c + width) for entry, (c, width) in zip(self.entries, ends))
            yield _least(replace(self.model, support=self.model.support + walls))

    def _atoms(self, result: Result) -> list[list[float]]:
        law = result.distribution
        if law is None:
            return []
        rows = np.hstack([law.points[v.name].reshape(len(law.weights), -1) for v in self.model.randoms])
        return rows[np.argsort(-law.weights)[:5]].tolist()

    def _near(self, atom: list[float]) -> Iterator[Point]:
        """Simple fractions that the atom may be a rounding of."""
        yield [Fraction(repr(x)) for x in atom]
        decades = [Fraction(10) ** math.floor(math.log10(unit.scale)) for unit in self.units]
        for digits in (2, 4, 7):
            yield [round(Fraction(x) / step, digits) * step for x, step in zip(atom, decades)]
            yield [(Fraction(x) / step).limit_denominator(10 ** (digits - 1)) * step for x, step in zip(atom, decades)]

    def _value(self, form: Form, point: Point) -> Any:
        return Substitution({number: Form(None, x) for number, x in zip(self.numbers, point)})(form).constant

    def _is_negative(self, point: Point) -> bool:
        """Whether the point lies in the support and the function is negative there, both exactly."""
        if self.model.auxiliaries or not self.exact or self._value(self.task.objective, point) >= 0:
            return False
        if not all(self.task.ranges[v][0] <= x <= self.task.ranges[v][1] for v, x in zip(self.numbers, point)):
            return False
        for constraint in self.task.support:
            values = [self._value(form, point) for form in constraint.forms]
            if constraint.relation == "psd":
                if factorise(unpacked([*map(rational, values)])) is None:
                    return False
            elif not holds(">" if constraint.relation == "event" else constraint.relation, values[0]):
                return False
        return True

    def _is_negative_in_floats_too(self, point: Point) -> bool:
        """So that a user who evaluates the point sees the same."""
        floats = [*map(float, point)]
        if not all(self._is_negative([Fraction(read(x)) for x in floats]) for read in (float, repr)):
            return False
        at = Evaluator(self.model.arrays | by_name(self.model.randoms, floats))
        inside = all(condition.op == "psd" or at(condition).all() for condition in self.model.support)
        return inside and at(self.model.objective.args[0])[0] < 0

    def _refutation(self, result: Result) -> Evidence | None:
        """An atom on a curved edge may lie outside by a rounding, so points around it are tried too."""
        random, scales = np.random.default_rng(0), np.array([unit.scale for unit in self.units])
        for atom in self._atoms(result):
            moves = [size * scales * random.normal(size=len(atom)) for size in _NUDGES]
            points = [*self._near(atom), *([*map(Fraction, (atom + move).tolist())] for move in moves)]
            for test in (self._is_negative_in_floats_too, self._is_negative):
                if (point := next(filter(test, points), None)) is not None:
                    named = named_point(self.model.randoms, point, test)
                    return Evidence(False, "The function is negative at `point`.", True, point=named)
        for atom in self._atoms(result):
            if self._value(self.task.objective, [*map(Fraction, atom)]) < -_CLEARLY * self.prepared.size:
                words = "The function is negative at `point`, which meets the support to rounding."
                return Evidence(False, words, point=by_name(self.model.randoms, atom))
        return None

    def _by_pieces(self) -> Evidence | None:
        try:
            found = [] if _is_evident(self.task.objective) else _convex_pieces(self.task.objective)
        except LimitError:
            return None
        exact = True
        for form, where in found:
            if any(not side.is_polynomial for constraint in where for side in constraint.forms):
                return None
            lows, walls = [self._exact(g) for g in branches(form)], [self._exact(c.forms[0]) for c in where]
            if any(map(_is_nowhere_negative, lows)):
                continue
            support = (*self.model.support, *(self._written(wall) >= 0 for wall in walls))
            piece = self.model.with_objective("minimize", E[maximum(self._written(low) for low in lows)])
            result = _least(replace(piece, support=support))
            if result.status == "infeasible" or result.lower > 0:
                exact = False
            elif (refuted := self._refutation(result)) is not None:
                return refuted
            elif not any(self._proves(lows, walls, x) for atom in self._atoms(result) for x in self._near(atom)):
                return None
        return Evidence(True, "The function is at least 0, with no room to spare.", exact)

    def _exact(self, form: Form) -> Poly:
        return from_form(form, self.context)

    def _written(self, polynomial: Poly) -> Any:
        listed = {tuple(m[v] for v in self.numbers): fraction(a) for m, a in terms(polynomial).items()}
        return written(listed, self.entries)

    def _walls(self, at: Sequence[Any]) -> Iterator[Poly]:
        """Polynomials that are nonnegative on the support. A matrix gives the one for its least eigenvector."""
        for number, ends in self.task.ranges.items():
            sides = zip((1, -1), ends)
            yield from (sign * (self.context.gen(number) - rational(end)) for sign, end in sides if math.isfinite(end))
        for constraint in filter(_is_plain, self.task.support):
            if constraint.relation == "psd":
                matrix = unpacked([*map(self._exact, constraint.forms)])
                vector = np.linalg.eigh([[float(entry(*at)) for entry in row] for row in matrix])[1][:, 0]
                v = [rational(Fraction(x).limit_denominator(1000)) for x in vector / np.abs(vector).max()]
                yield sum(a * b * entry for a, row in zip(v, matrix) for b, entry in zip(v, row))
            else:
                yield from (-self._exact(branch) for branch in branches(-constraint.forms[0]))
                yield from [-self._exact(constraint.forms[0])] if constraint.relation == "==" else ()

    def _proves(self, lows: list[Poly], walls: list[Poly], point: Point) -> bool:
        """Whether multipliers that make the point stationary leave a sum of squares."""
        from scipy.optimize import nnls

        place = dict(zip(self.numbers, map(rational, point)))
        at = [place.get(number, rational(0)) for number in range(self.context.nvars())]
        parts = [*lows, *(-wall for wall in (*walls, *self._walls(at)))]
        scales = [rational(self.prepared.scaled.units[number].scale) for number in range(len(at))]
        size = rational(self.prepared.size)
        slopes = [[part.derivative(k)(*at) * scale / size for part in parts] for k, scale in enumerate(scales)]
        rows = [[rational(int(k < len(lows))) for k in range(len(parts))], *slopes]
        matrix = np.array([*rows, [part(*at) / size for part in parts]], dtype=float)
        guess = nnls(matrix / np.maximum(np.linalg.norm(matrix, axis=0), _TINY), np.eye(len(matrix))[0])[0]
        active = np.flatnonzero(guess > _ACTIVE).tolist()
        weights = solve([[*(row[k] for k in active), int(row is rows[0])] for row in rows])[0]
        if weights is None or min(weights) < 0:
            return False
        return _is_sum_of_squares(sum(weight * parts[k] for weight, k in zip(weights, active)))


def _is_sum_of_squares(polynomial: Poly) -> bool:
    return decide(polynomial, refine=False).squares is not None


def _is_nowhere_negative(polynomial: Poly) -> bool:
    found = decide(polynomial, refine=False)
    return found.squares is not None or (found.point is None and as_quotient(polynomial) is not None)


def _is_evident(form: Form) -> bool:
    """Whether the form is a positive combination of terms that are nonnegative on their face."""
    return form.constant >= 0 and convexity.is_nonnegative(Form(form.terms))


def _is_plain(constraint: Constraint) -> bool:
    """Whether the constraint is polynomial, or a least of polynomials that is nonnegative."""
    if all(form.is_polynomial for form in constraint.forms):
        return True
    return constraint.relation in (">=", ">") and _obstacle(-constraint.forms[0]) is None


def _obstacle(form: Form) -> Any:
    """The innermost term that keeps a form from being a maximum of polynomials, or None."""
    for term in form.nonlinear:
        if term.kind == "max" and form.terms[term] > 0:
            if inner := next(filter(None, map(_obstacle, term.args)), None):
                return inner
        elif not term.is_polynomial:
            return next(t for t in subterms([Form({term: 1})]) if t.kind in ("max", "huber", "indicator"))
    return None


def _convex_pieces(form: Form) -> list[Piece]:
    """Maxima of polynomials, each with where it applies, whose least is the form."""
    done, pending = [], pieces(form, _PIECES)
    while pending:
        piece, where = pending.pop()
        if (term := _obstacle(piece)) is None:
            done.append((piece, where))
        else:
            exactly = (
                (Form({k: Fraction(a) for k, a in v.terms.items()}, v.constant), w) for v, w in cases(term, _PIECES)
            )
            pending += [(Substitution({term: value})(piece), where + more) for value, more in exactly]
        if len(done) + len(pending) > _PIECES:
            raise LimitError(f"the function has more than {_PIECES} pieces")
    return done
