"""From a model to groups of products that are written alike, each a model in one variable with its columns."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sharpbound import clock
from sharpbound.methods.products.budgets import Budgets, read_budgets
from sharpbound.methods.products.patterns import (
    CHOICE,
    NUMBER,
    OUTCOME,
    Copies,
    Pattern,
    Reader,
    Unfit,
    slots_of,
    tree_of,
)
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import Expr, Node
from sharpbound.model.numbers import Numbers
from sharpbound.model.specification import Model, assemble
from sharpbound.model.symbols import Decision, Parameter, RandomVariable

_MANY = 1000  # products
_MOST_FAMILIES = 200
_MOST_GROUPS, _PER_GROUP = 8, 8  # groups may be more than the first if they average the second in products
_MOST_DECISIONS = 8  # of one product


class Group(NamedTuple):
    """Its model has the variable `x`, and for the k-th decision `q{k}` a charge of `charge{k}` on each unit."""

    model: Model
    columns: dict[str, np.ndarray]
    products: np.ndarray
    decisions: np.ndarray  # by decision and row: its number in the whole model
    conditions: np.ndarray  # by entry of `given` and row: the number of that link's entry in the whole model


class Structure(NamedTuple):
    groups: list[Group]
    budgets: Budgets
    constant: float  # of the objective,
    constant_terms: float  # and the size of what that adds up
    products: int
    conditions: int

    @property
    def is_small(self) -> bool:
        """Whether the other methods can be expected to solve the whole, if this one finds it hard."""
        return self.products < _MANY


class _Family(NamedTuple):
    """All copies of a pattern in one role. `slots` is by slot and copy, and `places` says where each was written."""

    role: str
    pattern: Pattern
    slots: np.ndarray
    places: np.ndarray

    def of_kind(self, kind: Pattern) -> np.ndarray:
        return self.slots[np.array([slot == kind for slot in slots_of(self.pattern)], dtype=bool)]

    def only(self, chosen: np.ndarray) -> "_Family":
        return self._replace(slots=self.slots[:, chosen], places=self.places[chosen])


def recognise(model: Model) -> Structure:
    """Raises `Unfit` unless every term and condition is about one product, but for the budgets."""
    read, found = Reader(model), _Found()
    conditions = 0
    for condition in model.given:
        if condition.op != "compare":
            raise Unfit
        for relation, *sides in zip(condition.data, condition.args, condition.args[1:]):
            if max(side.shape for side in sides) != condition.shape:
                raise Unfit
            for copies, at in read.entries(sides, "compare", (relation,)):
                found.add("given", copies, conditions + at)
            conditions += math.prod(condition.shape)
    for copies in read.summands(model.objective):
        found.add("objective", copies)
    for event in (part for condition in model.support for part in _conjuncts(condition)):
        for copies, _ in read.entries([event], "and"):
            found.add("support", copies._replace(pattern=copies.pattern[2]))
    for variable in (*model.randoms, *model.decisions):
        for copies, _ in read.entries([variable, variable.lower, variable.upper], "range"):
            found.add("range", copies)
    products = sum(math.prod(variable.shape) for variable in model.randoms)
    owners = _owners_of_decisions(found.families(), sum(math.prod(decision.shape) for decision in model.decisions))
    shared = [condition for condition in model.subject_to if not _add_if_own(condition, read, owners, found)]
    families = found.families()
    constants = [f for f in families if f.role == "objective" and set(slots_of(f.pattern)) <= {NUMBER}]
    constant, terms = np.sum([np.zeros(2), *map(_total, constants)], axis=0)
    families = [family for family in families if not any(family is other for other in constants)]
    groups = _groups(model, families, owners, products)
    return Structure(groups, read_budgets(model, shared), constant, terms, products, conditions)


class _Found:
    def __init__(self) -> None:
        self._copies: dict[tuple[str, Pattern], list[tuple[Copies, Any]]] = defaultdict(list)

    def add(self, role: str, copies: Copies, places: Any = 0) -> None:
        self._copies[role, copies.pattern].append((copies, places))
        if len(self._copies) > _MOST_FAMILIES:
            raise Unfit

    def families(self) -> list[_Family]:
        clock.check()
        families = []
        for (role, pattern), listed in self._copies.items():
            rows = [[places, *copies.slots] for copies, places in listed if copies.size == 1]
            blocks = [np.array(rows, dtype=float).T] if rows else []
            for copies, places in listed:
                if copies.size > 1:
                    blocks.append(np.array([np.broadcast_to(s, copies.size) for s in (places, *copies.slots)], float))
            table = np.hstack(blocks)
            families.append(_Family(role, pattern, table[1:], table[0].astype(int)))
        return families


def _conjuncts(event: Node) -> Iterator[Node]:
    if event.op in ("and", "all"):
        for arg in event.args:
            yield from _conjuncts(arg)
    else:
        yield event


def _owners_of_decisions(families: list[_Family], count: int) -> np.ndarray:
    """The product of each decision: one with which it shares a term. That there is no other is checked later."""
    owners = np.full(count, -1)
    for family in families:
        if len(outcomes := family.of_kind(OUTCOME)):
            owners[family.of_kind(CHOICE).astype(int)] = outcomes[0]
    if (owners < 0).any():
        raise Unfit
    return owners


def _add_if_own(condition: Node, read: Reader, owners: np.ndarray, found: _Found) -> bool:
    """Whether each entry of a condition on the decisions is about one product."""
    try:
        listed = [copies for copies, _ in read.entries(condition.args, condition.op, condition.data)]
    except Unfit:
        return False
    for copies in listed:
        own = [owners[slot] for slot, kind in zip(copies.slots, slots_of(copies.pattern)) if kind == CHOICE]
        if condition.op != "compare" or not own or any(np.any(other != own[0]) for other in own[1:]):
            return False
    for copies in listed:
        found.add("subject_to", copies)
    return True


def _total(family: _Family) -> np.ndarray:
    """The sum of constant terms, and its size."""
    columns = {f"c{k}": column for k, column in enumerate(family.slots)}
    tree, evaluate = tree_of(family.pattern, (Parameter(name, 0) for name in columns)), Evaluator({}, columns)
    both = [np.broadcast_to(part(tree), family.places.shape) for part in (evaluate, evaluate.sensitivity)]
    if not np.isfinite(both).all():
        raise Unfit
    return np.array([math.fsum(part) for part in both])


def _ranks(owners: np.ndarray) -> np.ndarray:
    """For each entry, how many earlier ones have its owner."""
    order = np.argsort(owners, kind="stable")
    ranks = np.empty(len(owners), dtype=int)
    ranks[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
    return ranks


def _alike(features: np.ndarray) -> list[np.ndarray]:
    """The columns, in sets that agree in every row."""
    features = features[(features != features[:, :1]).any(axis=1)]
    order = np.lexsort(features) if len(features) else np.arange(features.shape[1])
    return np.split(order, 1 + np.flatnonzero((features[:, order[1:]] != features[:, order[:-1]]).any(axis=0)))


def _groups(model: Model, families: list[_Family], owners: np.ndarray, products: int) -> list[Group]:
    """Products are alike if they have copies in the same families, once these are split to hold one each at most."""
    ranks = _ranks(owners)
    if ranks.max(initial=0) >= _MOST_DECISIONS:
        raise Unfit
    parts, positions = [], []
    for family in families:
        choices = family.of_kind(CHOICE).astype(int)
        own = np.vstack([family.of_kind(OUTCOME).astype(int), owners[choices]])
        if not len(own) or (own != own[0]).any():
            raise Unfit
        infinite = np.where(np.isinf(family.slots), np.sign(family.slots), 0).astype(int)
        for chosen in _alike(np.vstack([_ranks(own[0]), ranks[choices], infinite])):
            parts.append(family.only(chosen))
            positions.append(np.full(products, -1))
            positions[-1][own[0, chosen]] = np.arange(len(chosen))
            if len(parts) > _MOST_FAMILIES:
                raise Unfit
    sets = _alike(np.array([position >= 0 for position in positions]))
    if len(sets) > max(_MOST_GROUPS, products // _PER_GROUP):
        raise Unfit
    own_parts = ([f.only(at[members]) for f, at in zip(parts, positions) if at[members[0]] >= 0] for members in sets)
    return [_Template(ranks).group(model.sense, own, members) for own, members in zip(own_parts, sets)]


class _Template:
    """Builds one group's model. A slot that is the same in every row is a plain number."""

    def __init__(self, ranks: np.ndarray) -> None:
        self.ranks = ranks
        self.columns: dict[str, np.ndarray] = {}
        self.variables: dict[int, Any] = {}  # the decisions by rank, and -1 for the random variable

    def _leaf(self, kind: Pattern, column: np.ndarray) -> Node:
        if kind != NUMBER:
            return self.variables[-1 if kind == OUTCOME else self.ranks[int(column[0])]]
        if (column == column[0]).all():
            return Expr("const", (), (), Numbers(float(column[0]), infinite=True))
        self.columns[name := f"c{len(self.columns)}"] = column
        return Parameter(name, float(column[0]))

    def group(self, sense: str, families: list[_Family], products: np.ndarray) -> Group:
        decisions = {}
        for family in (family for family in families if family.role == "range"):
            leaves = (self._leaf(NUMBER, column) for column in family.slots[1:])
            ends = [tree_of(end, leaves) for end in family.pattern[3:]]
            if family.pattern[2] == OUTCOME:
                self.variables[-1] = RandomVariable("x", *ends)
            else:
                rank = int(self.ranks[int(family.slots[0, 0])])
                self.variables[rank], decisions[rank] = Decision(f"q{rank}", *ends), family.slots[0]
        trees = defaultdict(list)
        for family in (family for family in families if family.role != "range"):
            trees[family.role].append(tree_of(family.pattern, map(self._leaf, slots_of(family.pattern), family.slots)))
        charges = [Parameter(f"charge{k}", 0) * self.variables[k] for k in range(len(decisions))]
        if not decisions:
            sense = "maximize" if sense in ("maximize", "minimax") else "minimize"
        self.columns["product"] = products.astype(float)  # a batch needs a column, even if all rows are the same
        declared = [*self.variables.values(), Parameter("product", 0)]
        model = assemble(sense, sum(trees["objective"] + charges), trees, declared)
        places = [family.places for family in families if family.role == "given"]
        numbers = [decisions[k] for k in range(len(decisions))]
        tables = (np.reshape(rows, (len(rows), len(products))).astype(int) for rows in (numbers, places))
        return Group(model, self.columns, products, *tables)
