"""Finding that a function is not convex, by its form or by a witness. What passes is not thereby proved convex.

No proof rests on convexity. These tests only keep `verify` from taking a model that `solve` refuses.
"""

import itertools
import random
from collections.abc import Collection, Iterable, Sequence

from flint import fmpq

from sharpbound.checker.budget import number_steps, spend
from sharpbound.checker.polynomials import Monomial, Poly, added, is_semidefinite, total
from sharpbound.checker.proofs import resolver
from sharpbound.checker.survey import RoundedSymbols

_SLACK = fmpq(1, 2**30)  # a bend that is smaller beside the terms may be the rounding of their coefficients
_GRID = 2**40  # to which a matrix with a diagonal near 1 is rounded: far below the slack
_SIDE = 80  # of the largest Hessian that is tested as a matrix
_LINES = 120  # on which one function is tried
_OCTAVES = 24  # the points have sizes from 2^-24 to 2^24
_EFFORT = 50_000  # terms that the search for witnesses may evaluate, over a whole model
_TEST_EFFORT = 30  # what setting up one search counts as


class Curvature:
    def __init__(self, symbols: RoundedSymbols) -> None:
        self.symbols, self.effort = symbols, _EFFORT

    def expanded(self, poly: Poly, numbers: Iterable[int] | None = None) -> Poly:
        """With the `linear` symbols, or those among `numbers`, multiplied out."""
        among = poly.symbols if numbers is None else numbers
        return resolver({n: self.symbols[n].args[0] for n in among if self.symbols[n].kind == "linear"})(poly)

    def is_polynomial(self, poly: Poly) -> bool:
        return all(self.symbols[number].kind not in ("max", "step") for number in poly.symbols)

    def is_affine(self, poly: Poly) -> bool:
        return poly.degree <= 1 and self.is_polynomial(poly)

    def may_be_convex(self, poly: Poly) -> bool:
        """A maximum that enters only as a summand must be added, and be one of convex functions."""
        if self.is_affine(poly):
            return True
        in_products = {number for monomial in poly.terms if len(monomial) > 1 for number in monomial}
        rest: dict[Monomial, fmpq] = {}
        for monomial, value in poly.terms.items():
            symbols = [self.symbols[number] for number in monomial]
            if any(symbol.kind == "step" for symbol in symbols):
                return False
            is_maximum = len(monomial) == 1 and symbols[0].kind == "max"
            if len(monomial) > 1 or (is_maximum and monomial[0] in in_products):
                rest[monomial] = value
            elif is_maximum and (value < 0 or not all(map(self.may_be_convex, symbols[0].args))):
                return False
        return not self._bends_down(Poly(rest))

    def may_be_concave_matrix(self, matrix: Sequence[Sequence[Poly]]) -> bool:
        """It must be quadratic, and v'Mv concave. The v that are tried have at most two entries."""
        entries = [entry for row in matrix for entry in row]
        if not all(map(self.is_polynomial, entries)) or any(entry.degree > 2 for entry in entries):
            return False
        pairs = itertools.combinations(range(len(matrix)), 2) if any(entry.degree > 1 for entry in entries) else ()
        forms = (matrix[i][i] + matrix[j][j] + matrix[i][j] * way for i, j in pairs for way in (2, -2))
        for form in itertools.chain((row[k] for k, row in enumerate(matrix)), forms):
            if not self.may_be_convex(-form):
                return False
            self.effort -= 1
            if self.effort < 0:
                break
        return True

    def is_greatest_of_affine(self, poly: Poly, decisions: Collection[int]) -> bool:
        """Whether the function is, at each outcome, a maximum of pieces that are affine in the decisions."""
        chosen = self.involving(poly, decisions)
        poly = self.expanded(poly, chosen)
        chosen = self.involving(poly, decisions)
        for monomial, value in poly.terms.items():
            factors = [number for number in monomial if number in chosen]
            if not factors or (len(factors) == 1 and factors[0] in decisions):
                continue
            symbol = self.symbols[monomial[0]]
            if len(monomial) > 1 or symbol.kind != "max" or value < 0:
                return False
            if not all(self.is_greatest_of_affine(arg, decisions) for arg in symbol.args):
                return False
        return True

    def involving(self, poly: Poly, variables: Collection[int]) -> set[int]:
        """The symbols of a polynomial that depend on one of the variables."""
        return {n for n in poly.symbols if any(v in variables for v in self.symbols.variables(Poly.symbol(n)))}

    def _bends_down(self, poly: Poly) -> bool:
        even = all(value > 0 and len(set(m)) == 1 and len(m) % 2 == 0 for m, value in poly.terms.items())
        plain = self.is_polynomial(poly)
        if (even and plain) or self.effort < 0:
            return False
        self.effort -= _TEST_EFFORT
        variables = sorted(self.symbols.variables(poly))
        if plain and poly.degree == 2 and len(variables) <= _SIDE:
            self.effort -= len(variables) ** 2
            return not _is_nearly_convex(self.expanded(poly))
        pick = random.Random(0)
        return any(self._bends_on_a_line(poly, variables, pick) for _ in range(_LINES) if self.effort >= 0)

    def _bends_on_a_line(self, poly: Poly, variables: Sequence[int], pick: random.Random) -> bool:
        """A second difference, along all the variables or a few, at a point where the others may be small."""
        size = fmpq(2) ** pick.choice([pick.randint(-2, 2), pick.randint(-_OCTAVES, _OCTAVES)])
        moved = pick.sample(variables, min(pick.choice([1, 2, len(variables)]), len(variables)))
        others = size * pick.choice([0, 1])
        middle = {v: others * fmpq(pick.randint(-64, 64), 64) for v in variables}
        middle |= {v: size * fmpq(pick.randint(-64, 64), 64) for v in moved}
        step = {v: size * fmpq(pick.randint(-16, 16), 64) for v in moved}
        spend(12 * len(variables))
        self.effort -= len(variables)
        bend = scale = fmpq(0)
        for way, weight in ((-1, 1), (0, -2), (1, 1)):
            for term in self._terms(poly, middle | {v: middle[v] + way * length for v, length in step.items()}):
                bend, scale = added(bend, weight * term), added(scale, abs(term))
        return bend < -_SLACK * scale

    def _terms(self, poly: Poly, values: dict[int, fmpq]) -> list[fmpq]:
        """The value of each term. `values` holds those of the variables, and gains those of other symbols."""
        terms = []
        for monomial, value in poly.terms.items():
            self.effort -= 1 + len(monomial) // 2
            for number in monomial:
                if number not in values:
                    symbol = self.symbols[number]
                    args = [total(map(Poly.of, self._terms(arg, values))).constant for arg in symbol.args]
                    values[number] = fmpq(int(args[0] >= 0)) if symbol.kind == "step" else max(args)
                spend(2 + number_steps(value.height_bits() + values[number].height_bits()))
                value *= values[number]
            terms.append(value)
        return terms


def _is_nearly_convex(quadratic: Poly) -> bool:
    """Whether the Hessian is semidefinite once its diagonal is raised by the slack."""
    numbers, terms = sorted(quadratic.symbols), quadratic.terms
    spend(len(numbers) ** 2 * (4 + number_steps(2 * quadratic.bits)))
    hessian = [[terms.get((min(i, j), max(i, j)), fmpq(0)) * (2 if i == j else 1) for j in numbers] for i in numbers]
    diagonal = [row[k] for k, row in enumerate(hessian)]
    if any(entry <= 0 for entry in diagonal):
        return False
    units = [fmpq(2) ** ((entry.q.bit_length() - entry.p.bit_length()) // 2) for entry in diagonal]
    scaled = [[entry * u * v for entry, v in zip(row, units)] for row, u in zip(hessian, units)]
    rounded = [
        [fmpq(((entry + _SLACK * int(i == j)) * _GRID).floor()) for j, entry in enumerate(row)]
        for i, row in enumerate(scaled)
    ]
    return not numbers or is_semidefinite(rounded)
