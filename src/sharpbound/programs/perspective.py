"""The compact formulation: one mass and one vector of first moments for each convex region.

For a convex f, Jensen's inequality gives  E[f; region] >= m f(y / m),  with mass m and first moments y,
and one atom at y / m turns it into an equality. So it is exact to replace every convex function by its
perspective m f(y / m). Each summand gets its own small cone: a 2 by 2 block for each square, linear rows
for a maximum. Only an SOS-convex summand with no such form gets a moment matrix, over its own variables.
"""

import math
from collections.abc import Mapping, Sequence

from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form, Key, Monomial, Term, single
from sharpbound.algebra.polynomials import Polynomial
from sharpbound.conic.program import ONE, Builder, Handle, Linear, accumulate, check_memory, estimated_bytes
from sharpbound.task.convexity import summands
from sharpbound.task.task import Constraint


class Perspective:
    """Writes convex forms as linear functions of the program's variables, for one share of the mass.

    With `mass` the column ONE, this is plain convex modelling, as the decisions need.
    """

    def __init__(self, builder: Builder, box: Mapping[int, tuple[float, float]], mass: int | None = None) -> None:
        self.builder, self.box = builder, box
        self.mass = builder.variables(limit=1.0) if mass is None else mass
        self.first: dict[int, Linear] = {
            variable: {self.mass: low} if low == high else {builder.variables(limit=max(-low, high)): 1.0}
            for variable, (low, high) in box.items()
        }
        self._bounds: dict[Key, Linear] = dict(self.first)
        self._matrices: dict[tuple[int, ...], tuple[int, dict[Monomial, Linear]]] = {}

    def confine(self, constraints: Sequence[Constraint]) -> None:
        """Keep the share within its box and constraints."""
        sides: list[Linear] = [] if self.mass == ONE else [{self.mass: 1.0}]
        for variable, (low, high) in self.box.items():
            for sign, end in ((1.0, low), (-1.0, high)):
                if low < high and math.isfinite(end):
                    size = sign / max(1.0, abs(end))
                    sides.append(accumulate({self.mass: -end * size}, self.first[variable], size))
        self.builder.add("nonnegative", sides)
        for constraint in constraints:
            if constraint.relation in ("psd", "=="):
                self.builder.add(
                    "psd" if constraint.relation == "psd" else "zero", [*map(self.upper, constraint.forms)]
                )
            else:
                self.builder.add("nonnegative", [accumulate({}, self.upper(-constraint.forms[0]), -1.0)])

    def upper(self, form: Form) -> dict[int, float]:
        """A linear function that can come down to the form's perspective, and no lower."""
        total: dict[int, float] = {}
        if form.nonlinear:
            parts = summands(form)
            assert parts is not None, "convexity is proved before a program is built"
            form = parts.simple
            for polynomial in parts.dense:
                accumulate(total, self._through_moments(polynomial, polynomials.variables(polynomial)))
        if form.constant:
            total[self.mass] = total.get(self.mass, 0.0) + form.constant
        for key, value in form.terms.items():
            accumulate(total, self._bounds[key] if key in self._bounds else self._bound(key), value)
        return total

    def matrix(self, triangle: Sequence[Form]) -> list[Linear]:
        """The entries of a concave matrix of quadratics."""
        among = sorted({variable for form in triangle for term in form.nonlinear for variable in term.variables})
        entries = []
        for form in triangle:
            linear = self.upper(form.only(lambda key: type(key) is int, form.constant))
            curved = polynomials.expand(form.only(lambda key: type(key) is Term))
            entries.append(accumulate(linear, self._through_moments(curved, among)) if curved else linear)
        return [*entries]

    def _bound(self, term: Term) -> Linear:
        if term.kind == "monomial":
            bound = self._power(single(term.data[0][0]), term.degree)
        elif term.kind == "power":
            bound = self._power(term.args[0], term.data)
        else:
            bound = getattr(self, "_" + term.kind)(term)
        self._bounds[term] = bound
        return bound

    def _max(self, term: Term) -> Linear:
        return epigraph(self.builder, [self.upper(arg) for arg in term.args])[0]

    def _norm(self, term: Term) -> Linear:
        return length(self.builder, [self.upper(arg) for arg in term.args])

    def _huber(self, term: Term) -> Linear:
        """huber(v) is the least of p^2 / 2 + eps |v - p|."""
        whole = self.upper(term.args[0])
        part = self.builder.variables(2, self.builder.limit(whole))
        excess, rest = part + 1, accumulate(whole, {part: -1.0})
        self.builder.add("nonnegative", [accumulate({excess: 1.0}, rest, sign) for sign in (1.0, -1.0)])
        return accumulate({excess: term.data}, self._next({self.mass: 1.0}, {part: 1.0}), 0.5)

    def _power(self, base: Form, exponent: int) -> Linear:
        """Squares for the even part of the exponent; for the odd part, moments with y_k^2 <= y_(k-1) y_(k+1).

        An odd power only occurs of a nonnegative base, and an even one needs no sign.
        """
        if (base, exponent) not in self._bounds:
            step = exponent & -exponent  # the largest power of two that divides it
            if exponent == 1:
                bound: Linear = self.upper(base)
            elif step == exponent:
                bound = self._next({self.mass: 1.0}, self._power(base, exponent // 2))
            else:
                before, bound = {self.mass: 1.0}, self._power(base, step)
                for _ in range(exponent // step - 1):
                    before, bound = dict(bound), self._next(before, bound)
            self._bounds[base, exponent] = bound
        return self._bounds[base, exponent]

    def _next(self, before: Linear, middle: Linear) -> Linear:
        """A new variable that is at least middle^2 / before."""
        reach = max(1.0, self.builder.limit(middle))
        after = {self.builder.variables(limit=reach * reach): 1.0}
        self.builder.add("psd", [before, middle, after])
        return after

    def _through_moments(self, polynomial: Polynomial, among: Sequence[int]) -> Linear:
        half, key = (polynomials.degree(polynomial) + 1) // 2, tuple(among)
        if self._matrices.get(key, (0,))[0] < half:
            moments: dict[Monomial, Linear] = {(): {self.mass: 1.0}, **{((v, 1),): self.first[v] for v in among}}
            localise(self.builder, moments, {(): 1.0}, among, half)
            self._matrices[key] = half, moments
        return integral(self.builder, self._matrices[key][1], polynomial)


def epigraph(builder: Builder, lines: Sequence[Linear]) -> tuple[dict[int, float], Handle]:
    """A new variable that is at least each of the lines."""
    top = builder.variables(limit=max(map(builder.limit, lines)))
    return {top: 1.0}, builder.add("nonnegative", [accumulate({top: 1.0}, line, -1.0) for line in lines])


def length(builder: Builder, lines: Sequence[Linear]) -> Linear:
    """A new variable that is at least the Euclidean length of the lines."""
    top = {builder.variables(limit=sum(map(builder.limit, lines))): 1.0}
    builder.add("soc", [top, *lines])
    return top


def integral(builder: Builder, moments: dict[Monomial, Linear], polynomial: Polynomial) -> dict[int, float]:
    """The polynomial's integral in terms of moments, each of which becomes a variable on first use."""
    total: dict[int, float] = {}
    for exponents, value in polynomial.items():
        if exponents not in moments:
            factors = [builder.limit(moments[((v, 1),)]) for v, e in exponents for _ in range(e)]
            moments[exponents] = {builder.variables(limit=math.prod(factors) if all(factors) else 0.0): 1.0}
        accumulate(total, moments[exponents], value)
    return total


def localise(
    builder: Builder, moments: dict[Monomial, Linear], weight: Polynomial, among: Sequence[int], half: int
) -> Handle:
    """Require that the integral of weight * p^2 is nonnegative for every p up to degree `half`."""
    check_memory(estimated_bytes(math.comb(len(among) + half, half) ** 2 / 2, dense=True))
    basis = polynomials.basis(among, half)
    products = [polynomials.times(a, b) for j, b in enumerate(basis) for a in basis[: j + 1]]
    shifted = [{polynomials.times(product, m): value for m, value in weight.items()} for product in products]
    return builder.add("psd", [integral(builder, moments, entry) for entry in shifted])
