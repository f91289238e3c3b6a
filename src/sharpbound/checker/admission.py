"""Whether a model is good input. Every part of it is read, also one that a proof would never look at.

These are the rules by which `solve` refuses a model, decided without its code. tests/checker/test_admission.py holds
the two to the same verdict on generated models, so a change of the language changes both.
"""

from collections.abc import Iterator

from sharpbound.checker.claim import TRANSPORT, conditions_of
from sharpbound.checker.curvature import Curvature
from sharpbound.checker.polynomials import Poly, total
from sharpbound.checker.survey import ROUNDING, Survey, magnitude, overflows
from sharpbound.checker.symbols import Fact
from sharpbound.errors import ModelError, located
from sharpbound.model.evaluation import constant_value
from sharpbound.model.expression import Node, quoted, walk
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Decision, Variable


def admit(model: Model) -> None:
    """Raise `ModelError` if the model is bad input."""
    _Admission(model).run()


class _Admission:
    def __init__(self, model: Model) -> None:
        self.model, self.reader = model, Survey()
        self.symbols, self.curvature = self.reader.symbols, Curvature(self.reader.symbols)
        self.decisions: set[int] = set()
        self.pinned: dict[int, Poly] = {}  # the random variables whose range is one point
        self.has_ball = False

    def run(self) -> None:
        model = self.model
        for symbol in model.symbols.values():
            if isinstance(symbol, Variable):
                self._declare(symbol)
        self._given()
        for place, node in self._section("support"):
            with located(place):
                self._facts(node)
        for place, node in self._section("subject_to"):
            with located(place):
                self._rule(node)
        with located(model.sense):
            self._objective(model.objective)

    def _section(self, section: str) -> Iterator[tuple[str, Node]]:
        return ((f"{section}[{k}]", node) for k, node in enumerate(getattr(self.model, section)))

    def _declare(self, variable: Variable) -> None:
        with located(f"{variable.section}.{variable.name}"):
            first = len(self.symbols)
            self.reader.declare(variable)
            numbers = range(first, len(self.symbols))
            ends = [self.reader.entries(end, variable.shape) for end in (variable.lower, variable.upper)]
        self.model.range_of(variable)
        if isinstance(variable, Decision):
            self.decisions.update(numbers)
        else:
            self.pinned |= {n: low for n, low, high in zip(numbers, *ends) if low and high and low.terms == high.terms}

    def _facts(self, node: Node) -> list[Fact]:
        facts = [fact for _, fact in conditions_of(self.reader, node, "")]
        for i, row in enumerate(facts[0].matrix):
            for j in range(i):
                if not self._nearly_equal(row[j], facts[0].matrix[j][i]):
                    raise ModelError(f"psd needs a symmetric matrix, but entries [{j}, {i}] and [{i}, {j}] differ")
        return facts

    def _nearly_equal(self, left: Poly, right: Poly) -> bool:
        if left.terms == right.terms:
            return True
        left, right = (self.curvature.expanded(self.symbols.inside(side)) for side in (left, right))
        gap, level = left - right, max(abs(left.constant), abs(right.constant))
        return magnitude(gap) <= ROUNDING * magnitude(left, right) and abs(gap.constant) <= ROUNDING * level

    def _given(self) -> None:
        """Variances come last, and the curvature of any condition after them: both need the means that are fixed."""
        entries = [(any(n.op in ("Var", "Cov") for n in walk([node])), p, node) for p, node in self._section("given")]
        read = []
        for centred, place, node in sorted(entries, key=lambda entry: entry[0]):
            with located(place):
                if node.op != "psd" and any(side.op == TRANSPORT for side in node.args):
                    self._transport(node)
                    continue
                read.append((place, node, self._facts(node)))
                for fact in read[-1][2]:
                    if fact.zero and not centred and not self._nested(fact.matrix[0][0]):
                        self.reader.fix(self.symbols.inside(fact.matrix[0][0]))
        for place, node, facts in read:
            with located(place):
                for fact in facts:
                    if any(overflows(entry) for row in fact.matrix for entry in row):
                        raise ModelError(f"{quoted(node)} is too large for floating point")
                    if not self._is_convex([[self._settled(entry) for entry in row] for row in fact.matrix], fact.zero):
                        raise ModelError(f"{quoted(node)} is not convex in the expectations")

    def _is_convex(self, matrix: list[list[Poly]], zero: bool) -> bool:
        if len(matrix) > 1:
            return self.curvature.may_be_concave_matrix(matrix)
        return self.curvature.is_affine(matrix[0][0]) if zero else self.curvature.may_be_convex(-matrix[0][0])

    def _transport(self, node: Node) -> None:
        distance, radius = (node.args[::-1] if node.data == (">=",) else node.args)[:2]
        if node.data not in (("<=",), (">=",)) or distance.op != TRANSPORT or not radius.is_constant or node.shape:
            raise ModelError("write wasserstein(w, rows) <= radius, with a single constant radius")
        if self.has_ball:
            raise ModelError("a model can have one wasserstein condition")
        self.has_ball = True
        moved, *_ = map(self.reader.entries, (*distance.args, radius))
        self.reader.check_degree(distance, distance.data[0] * max(map(self.symbols.degree, moved)))

    def _means(self, poly: Poly) -> set[int]:
        return {number for number in self.symbols.variables(poly) if self.symbols[number].kind == "mean"}

    def _nested(self, poly: Poly) -> list[set[int]]:
        """The means of each term that is more than a multiple of one."""
        if self.curvature.is_affine(poly):
            return []
        return [means for term in _terms(poly) if not self.curvature.is_affine(term) and (means := self._means(term))]

    def _settled(self, poly: Poly) -> Poly:
        """With their values in place of the means in those nonlinear terms whose means are all fixed."""
        groups = self._nested(poly)
        means = {n: self.reader.known_mean(self.symbols[n].args[0]) for n in sorted(set().union(*groups))}
        tied = set().union(*(group for group in groups if any(means[n] is None for n in group)))
        return self.symbols.rebuilt(poly, {n: mean for n, mean in means.items() if mean and n not in tied})

    def _rule(self, node: Node) -> None:
        for fact in self._facts(node):
            entries = [entry for row in fact.matrix for entry in row]
            if fact.zero or len(entries) > 1:
                convex = all(map(self.curvature.is_affine, entries))
            else:
                convex = self.curvature.may_be_convex(-entries[0])
            if not convex:
                raise ModelError(f"{quoted(node)} is not convex in the decisions")

    def _objective(self, node: Node) -> None:
        self.reader.measures = []
        written = self.reader.entries(node)[0] * (1 if self.model.upward else -1)
        cost = self.symbols.inside(self._settled(written))
        for measure, number in self.reader.measures:
            self._measure(measure, number, written, cost)
        if self._means(cost):
            raise ModelError(f"{quoted(node)} is not a linear combination of expectations")
        if self.decisions and not self._is_convex_cost(self.symbols.rebuilt(cost, self.pinned)):
            raise ModelError(f"the worst case of {quoted(node)} is not known to be convex in the decisions")

    def _measure(self, node: Node, number: int, written: Poly, cost: Poly) -> None:
        """`cost` is the `written` one with its fixed means put in. A CVaR that it rises with is an expectation."""
        level = float(constant_value(node.args[1], self.model.arrays))
        if not 0 < level < 1:
            raise ModelError(f"the level of {quoted(node)} must lie strictly between 0 and 1, such as 0.95")
        factor = cost.terms.get((number,), 0)
        is_expectation = node.op == "CVaR" and factor >= 0
        others = Poly({m: value for m, value in (written if is_expectation else cost).terms.items() if m != (number,)})
        if number in self.symbols.variables(others):
            raise ModelError(f"{quoted(node)} can only be scaled by a constant and added")
        if is_expectation:
            loss = self.symbols.rebuilt(self.reader.entries(node.args[0])[0], self.pinned)
            if factor and self.decisions and not self.curvature.is_greatest_of_affine(loss, self.decisions):
                raise ModelError(f"the worst case of {quoted(node)} is not known to be convex in the decisions")
        elif self.decisions:
            raise ModelError(f"{quoted(node)} is not convex in the decisions here")
        elif not factor or any(monomial and number not in monomial for monomial in written.terms):
            raise ModelError(f"{quoted(node)} can only be scaled and shifted by constants in this direction")

    def _is_convex_cost(self, cost: Poly) -> bool:
        """The terms of decisions alone must be convex, and the others a maximum of affine pieces."""

        def is_certain(poly: Poly) -> bool:
            return self.symbols.variables(poly) <= self.decisions

        mixed = [n for n in self.curvature.involving(cost, self.decisions) if not is_certain(Poly.symbol(n))]
        terms = _terms(self.curvature.expanded(cost, mixed))
        certain, uncertain = (total(term for term in terms if is_certain(term) == side) for side in (True, False))
        return self.curvature.may_be_convex(certain) and self.curvature.is_greatest_of_affine(uncertain, self.decisions)


def _terms(poly: Poly) -> list[Poly]:
    return [Poly({monomial: value}) for monomial, value in poly.terms.items()]
