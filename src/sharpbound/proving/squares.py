"""Multipliers and sum-of-squares identities for every case, from one semidefinite program.

In each case of each block, the Lagrangian less its floor must equal a sum of facts times sums of squares. At level 0
the facts have constant weights, and the squares are in the variables that monomials link: that is enough where all
is SOS-convex, and wherever the S-lemma holds. Each further level raises the degree and adds products of two facts.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from flint import fmpq

from sharpbound.checker.claim import TRANSPORT, Claim
from sharpbound.checker.polynomials import ONE, Monomial, Poly
from sharpbound.checker.proofs import resolver, shares
from sharpbound.checker.symbols import Fact
from sharpbound.proving.blocks import Block, Found, components, entries_of, owners
from sharpbound.proving.cases import EITHER, FALLS, RISES, Leaf, Splitter, TooLarge
from sharpbound.proving.numbers import approximate, spelled_matrix, spelled_polynomial
from sharpbound.proving.scaling import Scaling, size_of
from sharpbound.proving.system import GAIN, Column, Place, System, Unknown

_WORK = 1.5e10  # about the arithmetic of one step of the solver
_UNKNOWNS = 300_000
# How far inside its cone each scaled matrix is kept, so that rounding leaves it there.
_SLACK_FOR_A_CONFLICT = 1e-5  # ample, since room costs no tightness there
_LEAST_ROOM, _MOST_ROOM = 1e-13, 1e-7  # of a first try: the solver's best accuracy, and well above its usual one
_NO_ROOM = 1e-16  # lost in the rounding of a float
_MARGIN = ("", (0, 0))  # the key of the claim's margin, beside those of the conditions' entries
Key = tuple[str, Place]


class Plan(NamedTuple):
    kept: frozenset[str]  # the kinds of symbol that are not split
    level: int


class Effort:
    """Bounds the whole search by a count of arithmetic, so that its outcome does not depend on the machine."""

    def __init__(self) -> None:
        self.left = 2 * _WORK

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise TooLarge("the search reached its limit of effort")


class _Term(NamedTuple):
    """`factor` times the facts, times a form in `basis`: pairs of a row of the first fact and a scaled polynomial."""

    names: list[str]
    basis: list[tuple[int, Poly]]
    factor: fmpq
    unknown: Unknown


class Identities:
    """The program for one choice of units and one plan."""

    def __init__(self, claim: Claim, groups: list[list[int]], scaling: Scaling, plan: Plan, effort: Effort) -> None:
        self.claim, self.groups, self.scaling, self.level, self.effort = claim, groups, scaling, plan.level, effort
        self.system, self.splitter, self.work = System(), Splitter(claim.symbols, plan.kept), 0.0
        self.terms: list[tuple[Leaf, list[_Term]]] = []
        self.size = size_of(scaling(claim.margin))
        self.weights = {name: self._weights(name, fact) for name, fact in claim.conditions.items()}
        self.columns: dict[Key, Column] = defaultdict(lambda: defaultdict(fmpq))
        self.functions = {_MARGIN: claim.margin * (1 / self.size)}
        for name, fact in claim.conditions.items():
            weights = self.weights[name]
            for a, b in itertools.combinations_with_replacement(range(len(weights)), 2):
                entry = fact.matrix[a][b] + fact.matrix[b][a] if a != b else fact.matrix[a][a]
                self.functions[name, (a, b)] = entry * (weights[a] * weights[b] * self._unit(name))
        self.base = fmpq(0)  # the part of the margin's expectation that no unknown touches
        self.blocks = [self._scenario(cost) for cost in claim.costs]
        self.multipliers = {}
        for name, fact in claim.conditions.items():
            side = len(fact.matrix)
            places = itertools.combinations_with_replacement(range(side), 2)
            columns = {place: {k: x for k, x in self.columns[name, place].items() if x} for place in places}
            self.multipliers[name] = self._add(side, columns, fact.zero)

    def _weights(self, name: str, fact: Fact) -> list[fmpq]:
        return self.scaling.balance([[self.scaling(entry) for entry in row] for row in fact.matrix])

    def _unit(self, name: str) -> fmpq:
        fact = self.claim.conditions[name]
        if len(fact.matrix) > 1:
            return fmpq(1)
        return 1 / size_of(self.scaling(self.claim.costs[0] if name == TRANSPORT else fact.matrix[0][0]))

    def _add(self, side: int, columns: dict[Place, Column], free: bool = False) -> Unknown:
        self.work += len(columns) ** 3 + len(columns) * _WORK / _UNKNOWNS
        self._afford(0)
        return self.system.add(side, columns, free)

    def _afford(self, side: int) -> None:
        if self.work + (side * (side + 1) // 2) ** 3 > _WORK:
            raise TooLarge("the semidefinite program for the proof would be too large")

    def _scenario(self, cost: Poly) -> list[tuple[Any, Unknown, dict[Key, fmpq]]]:
        """For each block its proof, its floor, and the value at the centre that each function was relieved of."""
        claim, owner, share = self.claim, owners(self.groups), fmpq(1, len(self.claim.costs))
        functions = dict(self.functions)
        if TRANSPORT in claim.conditions:
            functions[TRANSPORT, (0, 0)] -= cost * self._unit(TRANSPORT)
        parts: list[dict[Key, Poly]] = [{} for _ in self.groups]
        for key, function in functions.items():
            for own, part in zip(parts, shares(claim, function, owner, len(parts))):
                own.update({key: part} if part.terms else {})
            if key == _MARGIN:
                self.base += self.scaling(function).constant * share
            else:
                self.columns[key][GAIN] -= self.scaling(function).constant * share
        supports: list[dict[str, Fact]] = [{} for _ in self.groups]
        for name, fact in claim.support.items():
            supports[owner[min(claim.symbols.variables(*entries_of([fact])), default=self.groups[0][0])]][name] = fact
        blocks = []
        for own, support in zip(parts, supports):
            offsets = {key: self.scaling(part).constant for key, part in own.items()}
            proof, leaves = self.splitter.tree([(part, self._moves(key)) for key, part in own.items()], support)
            floor: Column = {GAIN: share}
            for leaf in leaves:
                floor[len(self.terms), ()] = fmpq(1)
                self._identity(leaf, {key: part - offsets[key] for key, part in own.items()})
            if not leaves:
                self.system.right["empty", len(self.system.unknowns)] = floor["empty", len(self.system.unknowns)] = (
                    fmpq(1)
                )
            blocks.append((proof, self._add(1, {(0, 0): floor}, free=True), offsets))
        return blocks

    def _moves(self, key: Key) -> int:
        if key == _MARGIN:
            return RISES
        return EITHER if self.claim.conditions[key[0]].zero or key[1][0] != key[1][1] else FALLS

    def _identity(self, leaf: Leaf, functions: Mapping[Key, Poly]) -> None:
        number, resolved, scaling = len(self.terms), resolver(leaf.chosen), self.scaling
        self.terms.append((leaf, []))
        scaled = {key: scaling(resolved(function)) for key, function in functions.items()}
        for key, function in scaled.items():
            target = self.system.right if key == _MARGIN else self.columns[key]
            target.update({(number, monomial): value for monomial, value in function.terms.items()})
        facts = {name: Fact([list(map(scaling, row)) for row in f.matrix], f.zero) for name, f in leaf.facts.items()}
        monomials = {monomial for poly in (*scaled.values(), *entries_of(facts.values())) for monomial in poly.terms}
        variables = sorted({symbol for monomial in monomials for symbol in monomial})
        degree = 2 * (max(1, math.ceil(max(map(len, monomials), default=0) / 2)) + self.level - 1) if self.level else 0
        for basis in [self._basis(variables, degree // 2)] if self.level else self._sparse_bases(monomials):
            self._squares([], Fact([[ONE]]), basis)
        products = [([name], fact) for name, fact in facts.items()]
        simple = [(n, f.matrix[0][0]) for n, f in facts.items() if len(f.matrix) == 1 and not f.zero]
        for (first, p), (second, q) in itertools.combinations(simple if self.level else (), 2):
            if p.degree == q.degree == 1:
                products.append(([first, second], Fact([[p * q]])))
        for names, fact in products:
            spare = max(degree - max(entry.degree for entry in entries_of([fact])), 0)
            if fact.zero:
                for monomial in self._basis(variables, spare):
                    self._squares(names, fact, [monomial])
            else:
                self._squares(names, fact, self._basis(variables, spare // 2))

    def _basis(self, variables: Sequence[int], degree: int) -> list[Monomial]:
        if math.comb(len(variables) + degree, degree) > _UNKNOWNS:
            self._afford(_UNKNOWNS)
        return [m for k in range(degree + 1) for m in itertools.combinations_with_replacement(variables, k)]

    def _sparse_bases(self, monomials: set[Monomial]) -> Iterator[list[Monomial]]:
        """For each group of symbols that monomials link, the monomials of at most half their degrees."""
        groups = components(monomial for monomial in monomials if len(monomial) > 1)
        owner, highest, degrees = owners(groups), Counter[int](), [0] * len(groups)
        for monomial in monomials:
            if len(monomial) > 1:
                highest |= Counter(monomial)
                degrees[owner[monomial[0]]] = max(degrees[owner[monomial[0]]], len(monomial))
        for group, degree in zip(groups, degrees):
            yield [m for m in self._basis(group, degree // 2) if all(2 * m.count(v) <= highest[v] for v in m)]
        if not groups:
            yield [()]

    def _squares(self, names: list[str], fact: Fact, monomials: Sequence[Monomial]) -> None:
        number, matrix = len(self.terms) - 1, fact.matrix
        self._afford(len(monomials) * len(matrix))
        weights = self.scaling.balance(matrix)
        factor = 1 / size_of(matrix[0][0], constant=True) if len(matrix) == 1 else fmpq(1)
        basis = [(row, Poly({monomial: weights[row]})) for row in range(len(matrix)) for monomial in monomials]
        columns: dict[Place, Column] = {}
        for (a, (i, p)), (b, (j, q)) in itertools.combinations_with_replacement(enumerate(basis), 2):
            entry = (p if fact.zero else p * q) * factor * (matrix[i][i] if a == b else matrix[i][j] + matrix[j][i])
            columns[a, b] = {(number, monomial): value for monomial, value in entry.terms.items()}
        self.terms[-1][1].append(_Term(names, basis, factor, self._add(len(basis), columns, fact.zero)))

    def search(self, slack: fmpq, feasibility: bool) -> Found | None:
        """A proof of the claim, if the margin that rounding needs costs less than `slack`."""
        if feasibility:  # the multipliers can be scaled at will: ask for a gain of 1
            for unknown in self.system.unknowns:
                for column in unknown.columns.values():
                    column.update({"one": column.pop(GAIN)} if GAIN in column else {})
            self.system.right["one"] = fmpq(1)
        if not self.system.drop_forced_zeros():
            return None
        for _ in range(3):
            outcome = self._with_margins(slack / self.size, feasibility, False)
            outcome = outcome or self._with_margins(slack / self.size, feasibility, True)
            if outcome is not None or not self.system.drop_flat_directions():
                return self._found() if outcome else None
        return None

    def _with_margins(self, slack: fmpq, feasibility: bool, high_accuracy: bool) -> bool | None:
        """True if a proof was found; False if none is tight enough; None if there was no room for rounding."""
        margin = _SLACK_FOR_A_CONFLICT if feasibility else min(max(approximate(slack) / 300, _LEAST_ROOM), _MOST_ROOM)
        too_small, too_large, lacks = _NO_ROOM, 1.0, []
        for _ in range(5):
            self.effort.spend(self.work * (6 if self.level else 1))  # a higher level is less likely to pay
            solved = self.system.solve(margin, high_accuracy)
            spare = fmpq(1) if feasibility or not solved else self.base + self.system.gain()
            if solved and spare >= 0 and self.system.repair() and (feasibility or self.base + self.system.gain() >= 0):
                return True
            if solved and spare < 0:
                lacks.append(-spare)
                if len(lacks) == 2 and lacks[1] > lacks[0] / 2:  # a smaller margin did not help
                    return False
            if feasibility or not solved or spare < 0:
                too_large = margin
            else:
                too_small = margin
            margin = min(max(math.sqrt(too_small * too_large), margin / 30), margin * 8)
        return None

    def _found(self) -> Found:
        multipliers, values = {}, {_MARGIN: fmpq(1)}
        for name, unknown in self.multipliers.items():
            matrix, weights, unit = unknown.matrix(), self.weights[name], self._unit(name) * self.size
            multipliers[name] = [[x * u * v * unit for x, v in zip(row, weights)] for row, u in zip(matrix, weights)]
            values |= {(name, (a, b)): -x for a, row in enumerate(matrix) for b, x in enumerate(row)}
        spell = functools.cache(lambda m, weight: spelled_polynomial(self.scaling.undone(m) * fmpq(weight)))
        for leaf, terms in self.terms:
            leaf.node["terms"] = [written for term in terms for written in self._written(term, spell)]
        scenarios = [
            [
                Block(group, (floor.entries[0, 0] + sum(values[k] * x for k, x in offsets.items())) * self.size, proof)
                for group, (proof, floor, offsets) in zip(self.groups, blocks)
            ]
            for blocks in self.blocks
        ]
        return Found(multipliers, scenarios, (self.base + self.system.gain()) * self.size)

    def _written(self, term: _Term, spell: Any) -> Iterator[dict[str, Any]]:
        matrix, factor = term.unknown.matrix(), term.factor * self.size
        kept = [a for a in range(len(matrix)) if matrix[a][a]]
        basis = [next(iter(term.basis[a][1].terms.items())) for a in kept]
        if kept and term.unknown.free:
            yield {"facts": term.names, "times": spell(basis[0][0], str(matrix[0][0] * factor))}
        elif kept:
            rows = [term.basis[a][0] for a in kept]
            yield {
                **({"facts": term.names} if term.names else {}),
                **({"rows": rows} if any(rows) else {}),
                "basis": [spell(monomial, str(weight)) for monomial, weight in basis],
                "gram": spelled_matrix([[matrix[a][b] * factor for b in kept] for a in kept]),
            }
