"""A whole model as plain, validated data."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sharpbound.errors import ModelError, located, shorten, suggestion
from sharpbound.model.evaluation import Readings, constant_value
from sharpbound.model.expression import (
    AUXILIARY,
    DECISION,
    LAW,
    RANDOM,
    Condition,
    Expr,
    Node,
    as_expression,
    describe,
    quoted,
    walk,
)
from sharpbound.model.numbers import Numbers
from sharpbound.model.symbols import (
    Auxiliary,
    Decision,
    Parameter,
    RandomVariable,
    Symbol,
    Variable,
    check_range,
)

SENSES = ("maximize", "minimize", "minimax", "maximin")
SECTIONS = ("given", "support", "subject_to")


@dataclass(frozen=True, eq=False)
class Model:
    """An objective, its conditions, and the symbols and parameter values that they use."""

    sense: str
    objective: Expr
    given: tuple[Condition, ...]
    support: tuple[Condition, ...]
    subject_to: tuple[Condition, ...]
    symbols: Mapping[str, Symbol]
    values: Mapping[str, Numbers]  # of the parameters
    texts: Mapping[str, str] = field(default_factory=dict)  # the user's spelling, by place: "given[0]"
    structural: frozenset[str] = frozenset()  # parameters that shaped the trees,
    reread: Callable[[Mapping[str, Numbers]], Model] | None = None  # and how to build them for other values

    @property
    def upward(self) -> bool:
        """Whether the worst case is the greatest value, so that the safe end is the upper one."""
        return self.sense in ("maximize", "minimax")

    @property
    def randoms(self) -> list[RandomVariable]:
        return [symbol for symbol in self.symbols.values() if isinstance(symbol, RandomVariable)]

    @property
    def auxiliaries(self) -> list[Auxiliary]:
        return [symbol for symbol in self.symbols.values() if isinstance(symbol, Auxiliary)]

    @property
    def decisions(self) -> list[Decision]:
        return [symbol for symbol in self.symbols.values() if isinstance(symbol, Decision)]

    @functools.cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The parameters' values as floats."""
        return {name: numbers.array for name, numbers in self.values.items()}

    @functools.cached_property
    def readings(self) -> Readings:
        """The entries of parameters that no float spells."""
        return {
            name: {(k, float(numbers.array.flat[k])): value for k, value in numbers.unspelled.items()}
            for name, numbers in self.values.items()
            if numbers.unspelled
        }

    def entries(self) -> Iterator[tuple[str, Node]]:
        """The objective and every condition, each with its place."""
        yield self.sense, self.objective
        for section in SECTIONS:
            for index, condition in enumerate(getattr(self, section)):
                yield f"{section}[{index}]", condition

    def text(self, section: str, index: int) -> str:
        """A condition in the user's own spelling."""
        return self.texts.get(f"{section}[{index}]") or repr(getattr(self, section)[index])

    @property
    def objective_text(self) -> str:
        return self.texts.get("objective") or repr(self.objective)

    def range_of(self, variable: Variable) -> tuple[np.ndarray, np.ndarray]:
        """The ends of a variable's range, each in the variable's shape."""
        lower, upper = (constant_value(end, self.arrays) for end in (variable.lower, variable.upper))
        with located(f"{variable.section}.{variable.name}"):
            if np.isnan(lower).any() or np.isnan(upper).any():
                raise ModelError("an end of the range is NaN")
            check_range(lower, upper)
        return np.full(variable.shape, lower), np.full(variable.shape, upper)

    def with_parameters(self, overrides: Mapping[Any, Any] | None) -> Model:
        """The same model with other values for some parameters."""
        if overrides is not None and not isinstance(overrides, Mapping):
            raise ModelError("parameters must be a dictionary from names to values")
        if not overrides:
            return self
        changed = {}
        for key, value in overrides.items():
            name = self.parameter_name(key)
            with located(f"parameters.{name}"):
                changed[name] = Numbers(value)
                wanted, shape = self.values[name].shape, changed[name].shape
                if shape != wanted and self.reread is None:
                    raise ModelError(f"expected {describe(wanted)}, not {describe(shape)}")
        values = {**self.values, **changed}
        reshaped = any(new.shape != self.values[name].shape for name, new in changed.items())
        if self.reread is not None and (reshaped or self.structural & changed.keys()):
            return self.reread(values)
        return replace(self, values=values)

    def parameter_name(self, key: Any) -> str:
        name = key.name if isinstance(key, Symbol) else str(key)
        if name not in self.values:
            known = f" The parameters are {shorten(', '.join(self.values))}." if self.values else ""
            raise ModelError(f"unknown parameter {name[:60]!r}.{suggestion(name, self.values) or known}")
        return name

    def with_objective(self, sense: str, objective: Expr, *extra: Symbol) -> Model:
        """Another question about the same set of distributions."""
        texts = {place: text for place, text in self.texts.items() if place != "objective"}
        symbols = {**self.symbols, **{symbol.name: symbol for symbol in extra}}
        values = {s.name: s.data for s in extra if isinstance(s, Parameter)} | dict(self.values)
        changes: dict[str, Any] = {"symbols": symbols, "values": values, "texts": texts, "reread": None}
        return replace(self, sense=sense, objective=objective, **changes)

    def with_decisions(self, chosen: Mapping[str, Any]) -> Model:
        """The plain bound for one choice: every decision becomes a parameter."""
        fixed = {decision.name: Parameter(decision.name, chosen[decision.name]) for decision in self.decisions}
        objective = rewritten(self.objective, lambda n: fixed.get(n.name) if isinstance(n, Decision) else None)
        plain = self.with_objective("maximize" if self.upward else "minimize", objective, *fixed.values())
        return replace(plain, subject_to=())

    def unused_name(self, stem: str) -> str:
        while stem in self.symbols:
            stem += "_"
        return stem


def rewritten(root: Node, replacement: Callable[[Node], Node | None]) -> Any:
    """The tree with each node replaced for which `replacement` returns one."""
    found = replacement(root)
    if found is not None:
        return found
    args = tuple(rewritten(arg, replacement) for arg in root.args)
    if all(new is old for new, old in zip(args, root.args)):
        return root
    return type(root)(root.op, args, root.shape, root.data)


def assemble(
    sense: str, objective: Any, conditions: Mapping[str, Any], declared: Iterable[Symbol] = (), **source: Any
) -> Model:
    """Validate the parts of a model and put them together."""
    with located(sense):
        objective = as_expression(objective)
    sections: dict[str, Any] = {section: _conditions(section, conditions.get(section)) for section in SECTIONS}
    symbols = _symbols([*declared, objective, *(c for part in sections.values() for c in part)])
    values = {name: symbol.data for name, symbol in symbols.items() if isinstance(symbol, Parameter)}
    model = Model(sense, objective, symbols=symbols, values=values, **sections, **source)
    for place, node in model.entries():
        with located(place):
            _check(place.partition("[")[0], node)
    if not model.randoms:
        raise ModelError("the model has no random variable; declare one under [random]")
    if model.decisions and sense in ("maximize", "minimize"):
        raise ModelError(
            f"{model.decisions[0].name} is a decision: write minimax (least worst cost) or maximin "
            f"(greatest worst profit) instead of {sense}, or make it a parameter"
        )
    if not model.decisions and sense in ("minimax", "maximin"):
        raise ModelError(f"{sense} needs decisions; without them write maximize or minimize")
    return model


def _conditions(section: str, entries: Any) -> tuple[Condition, ...]:
    if entries is None:
        return ()
    listed = tuple(entries) if isinstance(entries, Iterable) and not isinstance(entries, Node | str) else (entries,)
    for index, entry in enumerate(listed):
        if not isinstance(entry, Condition):
            raise ModelError(
                f"{section}[{index}]: `{shorten(repr(entry))}` is not a condition; compare it with <=, >= or =="
            )
    return listed


def _symbols(roots: list[Node]) -> dict[str, Symbol]:
    symbols: dict[str, Symbol] = {}
    for node in walk(roots):
        if isinstance(node, Symbol):
            ends = walk([node.lower, node.upper]) if isinstance(node, Variable) else ()
            for symbol in (node, *(end for end in ends if isinstance(end, Symbol))):
                if symbols.setdefault(symbol.name, symbol) is not symbol:
                    raise ModelError(f"two different variables or parameters are both named {symbol.name!r}")
    return symbols


def _check(section: str, node: Node) -> None:
    if section == "support":
        if node.uses & (LAW | DECISION):
            raise ModelError(
                f"{quoted(node)} must be about one outcome: expectations go in `given`, decisions in `subject_to`"
            )
        return
    if node.uses & AUXILIARY:
        raise ModelError("auxiliary variables belong in `support` only")
    if section == "subject_to" and node.uses & (RANDOM | LAW):
        raise ModelError(f"{quoted(node)} may use decisions and parameters only")
    if node.uses & RANDOM:
        elsewhere = "; what holds for every outcome goes in `support`" if section == "given" else ""
        raise ModelError(f"{quoted(node)} uses a random variable outside E[...] or P[...]{elsewhere}")
    if section in SENSES:
        if node.shape:
            raise ModelError(f"the objective must be a single number, not {describe(node.shape)}; use sum(...)")
        return
    if section == "given" and node.uses & DECISION:
        raise ModelError(
            f"{quoted(node)} makes the distribution depend on a decision, which is not convex. "
            "Make the decision a parameter and sweep it."
        )
    if node.op != "psd" and (node.op != "compare" or not set(node.data) <= {"<=", ">=", "=="}):
        raise ModelError(f"{quoted(node)} must use <=, >= or ==, or be psd(...); list each condition apart")
