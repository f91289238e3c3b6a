"""Text to expression trees, through the same functions that Python users call. Nothing is executed."""

import inspect
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError, suggestion
from sharpbound.model import functions
from sharpbound.model.expression import Node, as_expression, compare, connect, entrywise, quoted, stack, walk
from sharpbound.model.symbols import Parameter
from sharpbound.model.syntax import Syntax, parse, pointed
from sharpbound.model.whole_numbers import whole_number

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "max": functions.maximum,
    "min": functions.minimum,
    "sum": functions.total,
    "abs": lambda v: abs(as_expression(v)),
    "transpose": lambda matrix: as_expression(matrix).T,
    "all": functions.all_of,
    "any": functions.any_of,
    **{
        name: getattr(functions, name)
        for name in (
            *("sqrt", "outer", "huber", "truncated_l1", "offer_price", "piecewise_linear"),
            *("psd", "CVaR", "VaR", "wasserstein"),
        )
    },
}
_OPERATORS = {"E": functions.E, "P": functions.P, "Var": functions.Var, "Cov": functions.Cov}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv, "@": operator.matmul}


class Parser:
    """Reads expressions over a set of named symbols.

    `structural` collects the parameters whose values shaped a tree (an index, the end of a range), so
    that a model can be read again when one of them is overridden.
    """

    def __init__(self, names: Mapping[str, Node]) -> None:
        self.names = dict(names)
        self.structural: set[str] = set()
        self._at = 0
        self._repeats = 1

    def read(self, text: str) -> Node:
        tree = parse(text)
        try:
            return self._build(tree)
        except ModelError as error:
            raise type(error)(pointed(str(error), text, self._at)) from None

    def whole(self, node: Node) -> int:
        """The value of a node that must be a constant whole number."""
        value = whole_number(node) if node.is_constant and not node.shape else None
        if value is None:
            raise ModelError(f"{quoted(node)} must be a constant whole number here")
        self.structural.update(part.name for part in walk([node]) if isinstance(part, Parameter))
        return value

    def _build(self, tree: Syntax) -> Any:
        kind = tree.kind
        self._at = tree.at
        if kind in ("number", "name", "call", "index", "list"):
            return getattr(self, "_" + kind)(tree)
        if kind in ("generator", "keyword", "slice", "nothing"):
            raise ModelError(f"a {kind} cannot stand here")
        parts = [self._build(part) for part in tree.parts]
        self._at = tree.at
        if kind in ("and", "or", "not"):
            return connect(kind, *parts)
        if kind == "compare":
            return compare(parts, tree.word)
        first, *rest = map(as_expression, parts)
        if kind == "sum":
            return entrywise("add", first, *(x if sign == "+" else -x for sign, x in zip(tree.word, rest)))
        if kind == "product":
            for sign, factor in zip(tree.word, rest):
                first = _PRODUCTS[sign](first, factor)
            return first
        if kind == "power":
            return first ** rest[0]
        return -first if tree.word == "-" else first

    def _number(self, tree: Syntax) -> Node:
        try:
            return as_expression(Decimal(tree.word))
        except InvalidOperation:
            raise LimitError("the number is too large or too small") from None

    def _name(self, tree: Syntax) -> Node:
        word = tree.word
        if word in self.names:
            return self.names[word]
        if word in _OPERATORS or word in _FUNCTIONS:
            raise ModelError(f"{word} needs an argument: {word}{'[...]' if word in _OPERATORS else '(...)'}")
        if word.lower() in ("inf", "nan"):
            raise ModelError(f"{word} is not a finite number, and cannot stand in an expression")
        raise ModelError(f"unknown name {word[:60]!r}.{suggestion(word, [*self.names, *_OPERATORS])}")

    def _list(self, tree: Syntax) -> Any:
        first = tree.parts[0]
        entries = self._generate(first) if first.kind == "generator" else [self._build(part) for part in tree.parts]
        self._at = tree.at
        return stack([as_expression(entry) for entry in entries])

    def _index(self, tree: Syntax) -> Node:
        base, *keys = tree.parts
        if base.kind == "name" and base.word in _OPERATORS:
            if len(keys) > 1:
                raise ModelError(f"{base.word}[...] takes one argument; a vector is written [a, b]")
            argument = self._build(keys[0])
            self._at = tree.at
            return _OPERATORS[base.word][argument]
        target = as_expression(self._build(base))
        return target[tuple(self._key(key) for key in keys)]

    def _key(self, tree: Syntax) -> Any:
        if tree.kind == "slice":
            return slice(*map(self._key, tree.parts))
        return None if tree.kind == "nothing" else self.whole(self._build(tree))

    def _call(self, tree: Syntax) -> Node:
        word = tree.word
        if word in _OPERATORS:
            raise ModelError(f"write {word}[...] with square brackets")
        if word == "range":
            raise ModelError("range(...) belongs in a generator, as in sum(w[k] for k in range(3))")
        if word not in _FUNCTIONS:
            raise ModelError(f"unknown function {word[:60]!r}.{suggestion(word, _FUNCTIONS)}")
        args: list[Any] = []
        keywords = {}
        for part in tree.parts:
            if part.kind == "keyword":
                if part.word in keywords:
                    raise ModelError(f"wrong arguments for {word}: {part.word[:60]!r} is given twice")
                keywords[part.word] = self._argument(word, part.parts[0], part.word in ("order", "norm"))
            else:
                args.append(self._argument(word, part, len(args) >= 2))
        self._at = tree.at
        if keywords or word not in ("max", "min"):
            try:
                inspect.signature(_FUNCTIONS[word]).bind(*args, **keywords)
            except TypeError as error:
                raise ModelError(f"wrong arguments for {word}: {error}") from None
        return _FUNCTIONS[word](*args, **keywords)

    def _argument(self, function: str, tree: Syntax, is_option: bool) -> Any:
        if function == "wasserstein" and is_option:
            return math.inf if tree.word == "inf" else self.whole(self._build(tree))
        if function in ("all", "any") and tree.kind == "list":
            tree = tree.parts[0] if tree.parts[0].kind == "generator" else tree
            if tree.kind == "list":
                return [self._build(part) for part in tree.parts]
        if tree.kind == "generator" and function in ("sum", "max", "min", "all", "any"):
            return iter(self._generate(tree))
        return self._build(tree)

    def _generate(self, tree: Syntax, level: int = 0) -> list[Node]:
        if level == len(tree.word):
            return [self._build(tree.parts[0])]
        count, values = self._source(tree.parts[level + 1])
        outer_names, outer_repeats = self.names, self._repeats
        self._repeats *= max(count, 1)
        if self._repeats * size_of(tree) > limits.TERMS:
            raise LimitError(f"the generator is past the limit of {limits.TERMS:,} terms")
        self.names = dict(outer_names)
        entries = []
        try:
            for self.names[tree.word[level]] in values:
                entries += self._generate(tree, level + 1)
        finally:
            self.names, self._repeats = outer_names, outer_repeats
        return entries

    def _source(self, tree: Syntax) -> tuple[int, Iterator[Node]]:
        if tree.kind != "call" or tree.word != "range":
            vector = as_expression(self._build(tree))
            return sum(vector.shape[:1]), iter(vector)
        ends = [self.whole(self._build(part)) for part in tree.parts]
        if len(ends) > 3 or ends[2:] == [0]:
            raise ModelError("range takes a stop; a start and a stop; or those and a step other than 0")
        steps = range(*ends)
        return len(steps[: limits.TERMS + 1]), map(as_expression, steps)


def size_of(tree: Syntax) -> int:
    size, pending = 0, [tree]
    while pending:
        size += 1
        pending.extend(pending.pop().parts)
    return size
