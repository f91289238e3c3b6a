"""The groups of variables that a claim links, and a proof as plain data."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from flint import fmpq

from sharpbound.checker.claim import Claim
from sharpbound.checker.polynomials import Poly
from sharpbound.checker.symbols import Fact

Multipliers = dict[str, list[list[fmpq]]]


class Block(NamedTuple):
    """The Lagrangian's share in some variables is at least `floor`. One variable needs no `proof`."""

    variables: list[int]
    floor: fmpq
    proof: dict[str, Any] | None = None


class Found(NamedTuple):
    """A proof that the expectation of a claim's margin is at least `spare`."""

    multipliers: Multipliers
    scenarios: list[list[Block]]
    spare: fmpq


def entries_of(facts: Iterable[Fact]) -> list[Poly]:
    return [entry for fact in facts for row in fact.matrix for entry in row]


def components(links: Iterable[Iterable[int]]) -> list[list[int]]:
    """The connected components, where each link joins all its members."""
    parent: dict[int, int] = {}

    def root(member: int) -> int:
        while parent.setdefault(member, member) != member:
            parent[member] = parent[parent[member]]
            member = parent[member]
        return member

    for link in links:
        tops = sorted(map(root, link))
        parent.update(dict.fromkeys(tops, tops[0]) if tops else {})
    groups = defaultdict(list)
    for member in sorted(parent):
        groups[root(member)].append(member)
    return list(groups.values())


def linked(claim: Claim) -> list[list[int]]:
    """Variables are linked by sharing a monomial of some function, or a fact of the support."""
    symbols, functions = claim.symbols, [claim.margin, *claim.costs, *entries_of(claim.conditions.values())]
    monomials = {monomial for function in functions for monomial in function.terms}
    links = [frozenset().union(*(symbols[symbol].variables for symbol in monomial)) for monomial in monomials]
    links += [symbols.variables(*entries_of([fact])) for fact in claim.support.values()]
    return components(links) or [[0]]


def owners(groups: Sequence[Sequence[int]]) -> dict[int, int]:
    return {variable: k for k, group in enumerate(groups) for variable in group}
