"""Which maxima and steps to split into cases, and the facts that hold in each case.

A maximum that the Lagrangian rises with needs no split: it is a variable that lies above its arguments.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from sharpbound.checker.polynomials import ONE, ZERO, Poly
from sharpbound.checker.proofs import cases_of, resolver
from sharpbound.checker.symbols import Fact, Symbols
from sharpbound.proving.blocks import entries_of
from sharpbound.proving.numbers import approximate, spelled

RISES, FALLS, EITHER = 1, 2, 3  # how the Lagrangian moves with a symbol, as bits
_FLIPPED = {RISES: FALLS, FALLS: RISES, EITHER: EITHER}
_CASES = 20_000
_TINY = 1e-300  # stands for the size of a column of zeros, which must not divide
_RESIDUAL = 1e-9  # below it, a combination that floats found is worth solving for exactly


class TooLarge(Exception):
    """A search that would take too long. The message says what is too large."""


@dataclass
class Leaf:
    """A case that needs an identity. `node` is its place in the proof, to be filled in."""

    chosen: dict[int, Poly]
    facts: dict[str, Fact]
    node: dict[str, Any] = field(default_factory=dict)


class Splitter:
    """Symbols of the kinds in `kept` stay as variables wherever convexity allows. All others are split."""

    def __init__(self, symbols: Symbols, kept: Collection[str]) -> None:
        self.symbols, self.kept, self.facts = symbols, {"norm", *kept}, symbols.facts()
        self.count = 0

    def tree(self, functions: Iterable[tuple[Poly, int]], support: Mapping[str, Fact]) -> tuple[Any, list[Leaf]]:
        """The proof's skeleton and its open leaves. Each function comes with how the Lagrangian moves with it."""
        pending: dict[int, int] = {}
        for function, moves in functions:
            self._note(pending, function, moves)
        for fact in support.values():
            for entry in entries_of([fact]):
                self._note(pending, entry, EITHER if fact.zero or len(fact.matrix) > 1 else FALLS)
        leaves: list[Leaf] = []
        return self._grow({}, pending, dict(support), leaves), leaves

    def _note(self, pending: dict[int, int], poly: Poly, moves: int) -> None:
        for monomial, value in poly.terms.items():
            own = moves if value > 0 else _FLIPPED[moves]
            if len(monomial) > 1 and not (own == RISES and all(map(self._is_nonnegative, monomial))):
                own = EITHER
            for number in monomial:
                if self.symbols[number].kind in ("max", "step", "norm", "linear"):
                    pending[number] = pending.get(number, 0) | own

    def _is_nonnegative(self, number: int) -> bool:
        args = self.symbols[number].args
        return self.symbols[number].kind == "max" and any(not a.terms or not (a + args[0]).terms for a in args)

    def _grow(
        self, chosen: dict[int, Poly], pending: dict[int, int], facts: dict[str, Fact], leaves: list[Leaf]
    ) -> Any:
        """`facts` are resolved but for the latest choice."""
        resolved = resolver(chosen)
        facts = {name: Fact([list(map(resolved, row)) for row in f.matrix], f.zero) for name, f in facts.items()}
        if (contradiction := _tighten(facts, chosen)) is not None:
            return contradiction
        while pending:
            number = max(pending)  # outermost first, so that every use of it has been seen
            moves, symbol = pending.pop(number), self.symbols[number]
            if symbol.kind not in self.kept or (symbol.kind == "max" and moves != RISES):
                branches = (self._case(number, moves, case, pending) for case in cases_of(symbol))
                proofs = [self._grow(chosen | {number: c}, rest, facts | new, leaves) for c, rest, new in branches]
                return {"split": number, "cases": proofs}
            facts |= self._facts_of(number)
            for arg in symbol.args:
                self._note(pending, arg, RISES if symbol.kind == "max" else EITHER)
        if (contradiction := _against_strict(facts, chosen)) is not None:
            return contradiction
        self.count += 1
        if self.count > _CASES:
            raise TooLarge(f"the proof would have more than {_CASES:,} cases")
        leaves.append(Leaf(chosen, facts))
        return leaves[-1].node

    def _case(
        self, number: int, moves: int, case: Poly, pending: dict[int, int]
    ) -> tuple[Poly, dict[int, int], dict[str, Fact]]:
        """Where the Lagrangian falls with a maximum, each case holds everywhere, and needs no facts."""
        rest, symbol = dict(pending), self.symbols[number]
        if symbol.kind == "linear" or (symbol.kind == "max" and moves == FALLS):
            self._note(rest, case, FALLS)
            return case, rest, {}
        for arg in symbol.args:
            self._note(rest, arg, EITHER)
        return case, rest, self._facts_of(number)

    def _facts_of(self, number: int) -> dict[str, Fact]:
        symbol = self.symbols[number]
        names = [f"above {number} {k}" for k in range(len(symbol.args))]
        names = names if symbol.kind == "max" else [f"{'side' if symbol.kind == 'step' else symbol.kind} {number}"]
        return {name: self.facts[name] for name in names}


class _Limit(NamedTuple):
    """The fact `name`, times `weight`, is some polynomial with no constant term, plus `slack`."""

    slack: fmpq
    closed: bool
    name: str
    weight: fmpq


def _tighten(facts: dict[str, Fact], chosen: Mapping[int, Poly]) -> dict[str, Any] | None:
    """Of facts that differ by a constant, keep the tightest. If two contradict each other, return the proof of it."""
    tightest: dict[Any, _Limit] = {}
    for name, fact in list(facts.items()):
        poly = fact.matrix[0][0]
        if len(fact.matrix) > 1 or fact.zero:
            continue
        closed = not (name.startswith("side") and chosen[int(name.split()[1])] is ZERO)
        weight = 1 / abs(poly.terms[max(poly.terms)]) if poly.degree else fmpq(1)
        limit, shape = _Limit(poly.constant * weight, closed, name, weight), (poly - poly.constant) * weight
        others = [tightest[key] for key in [(-shape).key] if key in tightest]
        if others or not poly.degree:
            pair = sorted([limit, *others], key=lambda member: member.closed)
            slack = sum((member.slack for member in pair), fmpq(0))
            if slack < 0:
                return {"shows": "empty", "terms": _terms(pair, -1 / slack)}
            if slack == 0 and not pair[0].closed:
                return {"shows": int(pair[0].name.split()[1]), "terms": _terms(pair[1:], 1 / pair[0].weight)}
        if not poly.degree:
            del facts[name]
        elif (rival := tightest.setdefault(shape.key, limit)) is not limit:
            tightest[shape.key], looser = sorted((rival, limit))
            del facts[looser.name]
    return None


def _against_strict(facts: Mapping[str, Fact], chosen: Mapping[int, Poly]) -> dict[str, Any] | None:
    """A case can be empty though its closure is not. Look for a sum of facts that contradicts a step taken to be 0."""
    steps = [number for number, case in chosen.items() if case is ZERO and f"side {number}" in facts]
    if not steps:
        return None
    from scipy.optimize import nnls

    scalar = [(name, fact) for name, fact in facts.items() if len(fact.matrix) == 1]
    columns = [([], ONE, False), *(([name], fact.matrix[0][0], False) for name, fact in scalar)]
    columns += [([name], -fact.matrix[0][0], True) for name, fact in scalar if fact.zero]
    monomials = sorted({monomial for _, poly, _ in columns for monomial in poly.terms})
    table = [[poly.terms.get(monomial, fmpq(0)) for _, poly, _ in columns] for monomial in monomials]
    floats = np.array([[approximate(x / max(map(abs, row))) for x in row] for row in table])
    floats /= np.abs(floats).max(axis=0, initial=_TINY)
    for number in steps:
        own = [names for names, _, _ in columns].index([f"side {number}"])
        try:
            weights, residual = nnls(floats, -floats[:, own])
        except RuntimeError:
            continue
        used = np.flatnonzero(weights).tolist()
        if residual < _RESIDUAL:
            echelon, rank = fmpq_mat([[*(row[k] for k in used), -row[own]] for row in table]).rref()
            if rank == len(used) and all(echelon[i, i] == 1 and echelon[i, rank] >= 0 for i in range(rank)):
                terms = [_term(columns[k][0], echelon[i, rank], columns[k][2]) for i, k in enumerate(used)]
                return {"shows": number, "terms": terms}
    return None


def _term(names: list[str], weight: fmpq, negated: bool = False) -> dict[str, Any]:
    if negated:
        return {"facts": names, "times": {"": spelled(-weight)}}
    return {"facts": names, "basis": [{"": "1"}], "gram": [[spelled(weight)]]}


def _terms(limits: Sequence[_Limit], factor: fmpq) -> list[dict[str, Any]]:
    return [_term([limit.name], limit.weight * factor) for limit in limits]
