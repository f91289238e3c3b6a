"""Which maxima and steps to split into cases, and the facts that hold in each case.

A maximum that the Lagrangian rises with needs no split: it is a variable that lies above its arguments.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flint import fmpq

from sharpbound.checker.polynomials import ZERO, Poly
from sharpbound.checker.proofs import cases_of, resolver
from sharpbound.checker.symbols import Fact, Symbols
from sharpbound.proving.blocks import entries_of
from sharpbound.proving.numbers import spelled

RISES, FALLS, EITHER = 1, 2, 3  # how the Lagrangian moves with a symbol, as bits
_FLIPPED = {RISES: FALLS, FALLS: RISES, EITHER: EITHER}
_CASES = 20_000


class TooLarge(Exception):
    """A search that would take too long. The message says what is too large."""


@dataclass
class Leaf:
    """A case that needs an identity. `node` is its place in the proof, to be filled in."""

    chosen: dict[int, Poly]
    facts: dict[str, Fact]
    node: dict[str, Any] = field(default_factory=dict)


class Splitter:
    """With `lazy`, as few symbols are split as convexity needs; without it, every maximum and step is."""

    def __init__(self, symbols: Symbols, lazy: bool) -> None:
        self.symbols, self.lazy, self.facts = symbols, lazy, symbols.facts()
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
                if self.symbols[number].kind in ("max", "step", "norm"):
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
            if symbol.kind != "norm" and not (symbol.kind == "max" and moves == RISES and self.lazy):
                branches = (self._case(number, moves, case, pending) for case in cases_of(symbol))
                proofs = [self._grow(chosen | {number: c}, rest, facts | new, leaves) for c, rest, new in branches]
                return {"split": number, "cases": proofs}
            facts |= self._facts_of(number)
            for arg in symbol.args:
                self._note(pending, arg, RISES if symbol.kind == "max" else EITHER)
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
        if symbol.kind == "max" and moves == FALLS:
            self._note(rest, case, FALLS)
            return case, rest, {}
        for arg in symbol.args:
            self._note(rest, arg, EITHER)
        return case, rest, self._facts_of(number)

    def _facts_of(self, number: int) -> dict[str, Fact]:
        symbol = self.symbols[number]
        names = [f"above {number} {k}" for k in range(len(symbol.args))]
        names = names if symbol.kind == "max" else [f"{'side' if symbol.kind == 'step' else 'norm'} {number}"]
        return {name: self.facts[name] for name in names}


class _Limit(NamedTuple):
    """The fact `name`, times `weight`, is some polynomial with no constant term, plus `room`."""

    room: fmpq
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
            room = sum(member.room for member in pair)
            if room < 0:
                return {"shows": "empty", "terms": _terms(pair, -1 / room)}
            if room == 0 and not pair[0].closed:
                return {"shows": int(pair[0].name.split()[1]), "terms": _terms(pair[1:], 1 / pair[0].weight)}
        if not poly.degree:
            del facts[name]
        elif (rival := tightest.setdefault(shape.key, limit)) is not limit:
            tightest[shape.key], looser = sorted((rival, limit))
            del facts[looser.name]
    return None


def _terms(limits: Sequence[_Limit], factor: fmpq) -> list[dict[str, Any]]:
    return [{"facts": [one.name], "basis": [{"": "1"}], "gram": [[spelled(one.weight * factor)]]} for one in limits]
