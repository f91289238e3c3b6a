"""The rules of proof: weak duality, a sum of blocks, a split into cases, and an identity with sums of squares."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flint import fmpq

from sharpbound.checker import document
from sharpbound.checker.budget import spend
from sharpbound.checker.claim import TRANSPORT, Claim
from sharpbound.checker.document import field
from sharpbound.checker.polynomials import ONE, ZERO, Poly, Rejected, added, is_semidefinite, total
from sharpbound.checker.symbols import Symbol
from sharpbound.checker.univariate import lines
from sharpbound.errors import shorten

Matrix = Sequence[Sequence[fmpq]]


def lagrangians(claim: Claim, multipliers: Mapping[str, Matrix]) -> list[Poly]:
    """One function for each observation. The mean of their least values is at most the margin's expectation."""
    parts = [claim.margin]
    for name, weights in multipliers.items():
        fact = claim.conditions.get(name)
        if fact is None or len(weights) != len(fact.matrix):
            raise Rejected(f"the multiplier of {shorten(name)!r} fits no condition of the model")
        if not fact.zero and not is_semidefinite(weights):
            raise Rejected(f"the multiplier of {shorten(name)!r} is negative, or not positive semidefinite")
        parts += [entry * -weight for row, line in zip(fact.matrix, weights) for entry, weight in zip(row, line)]
    shared, price = total(parts), multipliers[TRANSPORT][0][0] if TRANSPORT in multipliers else 0
    return [shared + cost * price for cost in claim.costs]


def cases_of(symbol: Symbol) -> Sequence[Poly]:
    """Polynomials of which, at every outcome, the symbol equals one."""
    return symbol.args if symbol.kind in ("max", "linear") else (ZERO, ONE) if symbol.kind == "step" else ()


def resolver(chosen: Mapping[int, Poly]) -> Callable[[Poly], Poly]:
    """Replaces each symbol by its chosen case, until none with a choice is left."""

    def resolved(poly: Poly) -> Poly:
        return poly if chosen.keys().isdisjoint(poly.symbols) else poly.substituted(value_of)

    @functools.cache
    def value_of(number: int) -> Poly:
        return resolved(chosen[number]) if number in chosen else Poly.symbol(number)

    return resolved


class Proof:
    """Checks the proof of one claim, and raises `Rejected` at the first step that fails."""

    def __init__(self, claim: Claim) -> None:
        self.claim, self.symbols = claim, claim.symbols
        self.facts = claim.support | claim.symbols.facts()
        self.line = lines(claim.symbols, claim.support.values())

    def check(self, multipliers: Mapping[str, Any], scenarios: Sequence[Any]) -> None:
        functions = lagrangians(self.claim, {name: document.matrix(entry) for name, entry in multipliers.items()})
        if len(scenarios) != len(functions):
            raise Rejected(f"the model needs {len(functions)} scenarios, and there are {len(scenarios)}")
        least = fmpq(0)
        for k, (function, blocks) in enumerate(zip(functions, scenarios)):
            least = added(least, self._least(function, document.typed(blocks, list, "a scenario"), f"scenario {k}"))
        if least < 0 or (least == 0 and self.claim.strict):
            raise Rejected("the floors of the blocks add up to less than the claim needs")

    def _least(self, function: Poly, blocks: Sequence[Any], place: str) -> fmpq:
        """A number that `function` is proved to be at least, on the support."""
        groups = [field(block, "variables", list) for block in blocks]
        owner = {document.index(v, len(self.symbols), "a variable"): k for k, group in enumerate(groups) for v in group}
        parts = shares(self.claim, function, owner, len(blocks))
        least = function.constant
        for k, (block, group, part) in enumerate(zip(blocks, groups, parts)):
            floor = document.number(field(block, "floor", str))
            if "proof" in block:
                self._tree(part - floor, block["proof"], {}, f"{place}, block {k}")
            elif len(group) != 1 or not self.symbols.variables(part) <= set(group):
                raise Rejected(f"{place}, block {k}: a block of several variables needs a proof")
            elif self.symbols[group[0]].kind not in ("variable", "mean"):
                raise Rejected(f"{place}, block {k}: symbol {group[0]} is not a variable")
            elif not self.line(group[0]).is_nonnegative(part - floor):
                raise Rejected(f"{place}, block {k}: the Lagrangian falls below the floor somewhere on the support")
            least = added(least, floor)
        return least

    def _tree(self, goal: Poly, node: Any, chosen: dict[int, Poly], place: str) -> None:
        """Show that goal >= 0 at every outcome at which the symbols equal their chosen cases."""
        if "split" not in document.typed(node, dict, "a proof"):
            return self._identity(goal, node, chosen, place)
        number, proofs = document.index(node["split"], len(self.symbols), "`split`"), field(node, "cases", list)
        cases = cases_of(self.symbols[number])
        if not cases or number in chosen or len(proofs) != len(cases):
            raise Rejected(f"{place}: the cases do not cover symbol {number}")
        for k, (case, proof) in enumerate(zip(cases, proofs)):
            spend(4 + len(chosen) // 8)
            self._tree(goal, proof, chosen | {number: case}, f"{place}, case {k}")

    def _identity(self, goal: Poly, node: Any, chosen: dict[int, Poly], place: str) -> None:
        resolved, shows = resolver(chosen), node.get("shows", "floor")
        if shows == "empty":  # -1 >= 0: no outcome is in this case
            goal = -ONE
        elif shows != "floor":  # a step that was taken to be 0 is 1: again no outcome is in this case
            number = document.index(shows, len(self.symbols), "`shows`")
            if self.symbols[number].kind != "step" or chosen.get(number) is not ZERO:
                raise Rejected(f"{place}: symbol {number} is not a step that was taken to be 0")
            goal = self.symbols[number].args[0]
        terms = total(self._term(term, resolved, place) for term in field(node, "terms", list))
        if (resolved(goal) - terms).terms:
            raise Rejected(f"{place}: the terms do not add up to the polynomial that must be nonnegative")

    def _term(self, term: Any, resolved: Callable[[Poly], Poly], place: str) -> Poly:
        """A polynomial that is nonnegative wherever the facts hold."""
        names = [document.typed(name, str, "a fact") for name in field(term, "facts", list, optional=True)]
        if unknown := [name for name in names if name not in self.facts]:
            raise Rejected(f"{place}: {shorten(unknown[0])!r} is not a fact of the model")
        facts = [self.facts[name] for name in names]
        if "times" in term:
            if len(facts) != 1 or not facts[0].zero:
                raise Rejected(f"{place}: only an equality can be multiplied by any polynomial")
            return resolved(facts[0].matrix[0][0]) * document.polynomial(term["times"], len(self.symbols))
        if any(len(fact.matrix) > 1 for fact in facts[1:]):
            raise Rejected(f"{place}: only the first fact of a term can be a matrix")
        matrix = facts[0].matrix if facts else [[ONE]]
        basis = [document.polynomial(entry, len(self.symbols)) for entry in field(term, "basis", list)]
        rows = [document.index(row, len(matrix), "a row") for row in field(term, "rows", list, optional=True)]
        rows, gram = rows or [0] * len(basis), document.matrix(field(term, "gram", list))
        if not len(gram) == len(basis) == len(rows) or not is_semidefinite(gram):
            raise Rejected(f"{place}: a Gram matrix is not positive semidefinite, or does not fit its basis")
        entries = {(i, j): resolved(matrix[i][j]) for i in set(rows) for j in set(rows)}
        product = total(
            first * total(second * weight * entries[i, j] for j, second, weight in zip(rows, basis, weights) if weight)
            for i, first, weights in zip(rows, basis, gram)
        )
        for fact in facts[1:]:
            product = product * resolved(fact.matrix[0][0])
        return product


def shares(claim: Claim, function: Poly, owner: Mapping[int, int], count: int) -> list[Poly]:
    """The function less its constant, as a sum. Each monomial goes to the block that owns its first variable."""
    parts: list[dict[Any, fmpq]] = [{} for _ in range(count)]
    for monomial, value in function.terms.items():
        if monomial:
            spend(2 + sum(len(claim.symbols[symbol].variables) for symbol in monomial) // 8)
            first = min((v for symbol in monomial for v in claim.symbols[symbol].variables), default=-1)
            if first not in owner:
                raise Rejected("a variable of the Lagrangian belongs to no block")
            parts[owner[first]][monomial] = value
    return [Poly(terms) for terms in parts]
