"""Expression trees to arrays of scalar forms."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound import clock, limits, reuse
from sharpbound.algebra import forms
from sharpbound.algebra.forms import ZERO, Event, Form, Number, Term, combine, single
from sharpbound.errors import LimitError, ModelError
from sharpbound.model.evaluation import square_root
from sharpbound.model.expression import Node, quoted, walk
from sharpbound.model.numbers import Numbers
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Parameter, Symbol

_EXACT_ENTRIES = 3000  # a model with more numbers than this is lowered in floats,
_EXACT_IN_EVENTS = 100_000  # but for those of its events and its support, up to this many
_EXACT_BITS = 4096
_OPPOSITE = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "==": "!=", "!=": "=="}

Happening = tuple[Any, ...]  # (relation, form, form), or ("and" | "or", happenings...)


def as_form(value: Form | Number) -> Form:
    return value if type(value) is Form else Form(None, value)


def array_of(entries: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    array = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        array[index] = entry
    return array.reshape(shape)


def _each(function: Callable[..., Any], shape: tuple[int, ...], *arrays: np.ndarray) -> np.ndarray:
    columns = [(a if a.shape == shape else np.broadcast_to(a, shape)).ravel().tolist() for a in arrays]
    return array_of(list(map(function, *columns)), shape)


def _leaves(roots: Iterable[Node]) -> list[Node]:
    return [node for node in walk(roots) if not node.args]


def _count(leaves: Iterable[Node]) -> int:
    return sum(math.prod(node.shape) for node in leaves)


def _exact_in_events(model: Model) -> set[int]:
    """The leaves that stay exact in a large model, since their last digit can decide an event."""
    events = [node for node in walk([model.objective, *model.given]) if node.op == "P"]
    leaves = _leaves([*events, *model.support])
    return set(map(id, leaves)) if _count(leaves) <= _EXACT_IN_EVENTS else set()


class Scalars:
    """Gives each node an array of its own shape whose entries are numbers or forms.

    `numbering` holds the number of each variable's first entry. `of_the_law` gives the value of
    `Var`, `Cov` and the other operators that need more than their arguments.
    """

    def __init__(self, model: Model, numbering: Mapping[str, int], of_the_law: Callable[[Node], np.ndarray]) -> None:
        self.model, self.numbering, self.of_the_law = model, numbering, of_the_law
        self.exact = _count(_leaves(node for _, node in model.entries())) <= _EXACT_ENTRIES
        self._in_events = set() if self.exact else _exact_in_events(model)
        self._known: dict[int, tuple[Node, np.ndarray]] = {}

    def __call__(self, node: Node) -> np.ndarray:
        if id(node) not in self._known:
            clock.check()
            try:
                self._known[id(node)] = node, self._node(node)
            except (OverflowError, ZeroDivisionError) as error:
                cause = "is too large for floating point" if type(error) is OverflowError else "divides by zero"
                raise ModelError(f"{quoted(node)} {cause}") from None
        return self._known[id(node)][1]

    def forms(self, node: Node) -> list[Form]:
        return [as_form(entry) for entry in self(node).ravel().tolist()]

    def _node(self, node: Node) -> np.ndarray:
        if node.op == "const" or isinstance(node, Parameter):
            numbers = self.model.values[node.name] if isinstance(node, Parameter) else node.data
            exact = self.exact or id(node) in self._in_events
            return reuse.kept(lambda: _entries(numbers, exact), ("numbers", exact), (numbers,))
        if isinstance(node, Symbol):
            first = self.numbering[node.name]
            return reuse.kept(lambda: _variables(first, node.shape), ("variables", first, node.shape), ())
        if node.op in ("Var", "Cov", "CVaR", "VaR", "wasserstein"):
            return self.of_the_law(node)
        args = [self(arg) for arg in node.args]
        return reuse.kept(lambda: _operation(node, args), "operation", (node, *args))


def _entries(numbers: Numbers, exact: bool) -> np.ndarray:
    if not exact:
        return numbers.array.astype(object)
    entries = [int(x) if type(x) is Fraction and x.denominator == 1 else x for x in numbers.entries()]
    return array_of(entries, numbers.shape)


def _variables(first: int, shape: tuple[int, ...]) -> np.ndarray:
    return array_of([single(first + k) for k in range(math.prod(shape))], shape)


def _operation(node: Node, args: list[np.ndarray]) -> np.ndarray:
    op, shape = node.op, node.shape
    if op == "index":
        picked = args[0][node.data]
        return picked if shape else array_of([picked], ())
    if op in ("stack", "transpose"):
        return np.stack(args) if op == "stack" else args[0].T
    if op == "matmul":
        return _matmul(node, *args)
    if op == "outer":
        args = [args[0][:, None], args[1]]
    if op == "piecewise_linear":
        return _each(lambda v: _piecewise_linear(node, v, args[1].tolist(), args[2].tolist()), shape, args[0])
    if op in ("sum", "norm", "greatest", "least", "all", "any"):
        return array_of([_ENTRY[op](node, *args[0].ravel().tolist())], ())
    values = _each(functools.partial(_ENTRY[op], node), shape, *args)
    if op in ("mul", "div", "outer", "pow") and node.is_constant:
        values = _each(_affordable, shape, values)
    return values


def _affordable(value: Number) -> Number:
    if not math.isfinite(value):
        raise OverflowError
    if type(value) is Fraction and value.denominator.bit_length() > _EXACT_BITS:
        return float(value)
    return value


def _add(node: Node, *values: Any) -> Any:
    varying = [value for value in values if type(value) is Form]
    constant = sum(value for value in values if type(value) is not Form)
    if len(varying) <= 1:
        return varying[0] + constant if varying else constant
    return combine([(1, value) for value in varying], constant)


def _multiply(node: Node, left: Any, right: Any) -> Any:
    if type(left) is Form:
        return forms.product(left, right, node) if type(right) is Form else left * right
    return right * left


def _matmul(node: Node, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    rows, columns = np.atleast_2d(left).tolist(), np.atleast_2d(right.T).tolist()
    if len(rows) * len(columns) * len(rows[0]) > 10 * limits.TERMS:
        raise LimitError(f"{quoted(node)} is past the limit of {10 * limits.TERMS:,} products")
    constant_left, constant_right = (arg.is_constant for arg in node.args)
    if constant_left == constant_right:
        entries = [_add(node, *(_multiply(node, a, b) for a, b in zip(r, c))) for r in rows for c in columns]
        return array_of(entries, node.shape)
    numbers, vectors = (rows, columns) if constant_left else (columns, rows)
    table = []
    for vector in vectors:
        vector = [as_form(entry) for entry in vector]
        keys = [key for entry in vector for key in entry.terms]
        if len(set(keys)) == len(keys) == len(vector) and all(e == single(k) for e, k in zip(vector, keys)):
            table.append(
                [Form(dict(zip(keys, r)) if all(r) else {k: a for k, a in zip(keys, r) if a}) for r in numbers]
            )
        else:
            table.append([combine(zip(row, vector)) for row in numbers])
    ordered = zip(*table) if constant_left else table
    return array_of([entry for line in ordered for entry in line], node.shape)


def _divide(node: Node, top: Any, bottom: Number) -> Any:
    return top * (1 / bottom if type(bottom) is float else 1 / Fraction(bottom))


def _power(node: Node, base: Any, exponent: Number) -> Any:
    if exponent != int(exponent):
        raise ModelError(f"{quoted(node)}: only whole powers are allowed; sqrt(...) takes the root of a constant")
    count = int(exponent)
    if type(base) is Form:
        if count < 0:
            raise ModelError(f"{quoted(node)}: only constants can have a negative power")
        if count * max(base.degree, 1) > limits.DEGREE:
            raise LimitError(f"{quoted(node)} is past the limit of degree {limits.DEGREE}")
        return forms.power(base, count, node)
    if abs(count) > limits.CONSTANT_EXPONENT:
        raise LimitError(f"{quoted(node)} has an exponent past the limit of {limits.CONSTANT_EXPONENT}")
    rounded = float(base) ** count
    if type(base) is float or base.denominator.bit_length() * abs(count) > _EXACT_BITS:
        return rounded
    return Fraction(base) ** count


def _sqrt(node: Node, value: Number) -> Number:
    if value < 0:
        raise ModelError(f"{quoted(node)} is the square root of a negative number")
    return math.sqrt(value) if type(value) is float else square_root(value)


def _extreme(pick: Callable[..., Any], build: Callable[..., Form]) -> Callable[..., Any]:
    return lambda node, *values: pick(values) if node.is_constant else build(map(as_form, values), node)


def _kept_constant(build: Callable[..., Form]) -> Callable[..., Any]:
    def function(node: Node, argument: Any, *numbers: Number) -> Any:
        form = build(node, as_form(argument), *numbers)
        return form.constant if node.is_constant else form

    return function


def _huber(node: Node, v: Form, eps: Number) -> Form:
    if eps < 0:
        raise ModelError(f"{quoted(node)}: eps must not be negative")
    return forms.huber(v, eps if type(eps) is float else Fraction(eps), node)


def _offer_price(node: Node, v: Form, alpha: Number, beta: Number, b: Number, c: Number) -> Form:
    short = forms.maximum((b - v, ZERO), node)
    return combine([(alpha, forms.power(short, 2, node)), (beta, forms.power(short, 4, node))], c)


def _piecewise_linear(node: Node, argument: Any, knots: list[Number], heights: list[Number]) -> Any:
    if any(left >= right for left, right in zip(knots, knots[1:])):
        raise ModelError(f"{quoted(node)}: the breakpoints must increase")
    v = as_form(argument)
    slopes = [_divide(node, b - a, y - x) for x, y, a, b in zip(knots, knots[1:], heights, heights[1:])]
    bends = [after - before for before, after in zip(slopes, slopes[1:])]
    if min(bends, default=0) >= 0 or max(bends) <= 0:  # one piece for each segment, not one for each subset
        lines = [(v - x) * slope + y for x, y, slope in zip(knots, heights, slopes)]
        form = (forms.maximum if sum(bends) >= 0 else forms.minimum)(lines, node)
    else:
        hinges = [(bend, forms.maximum((v - x, ZERO), node)) for bend, x in zip(bends, knots[1:])]
        form = combine([(slopes[0], v - knots[0]), *hinges], heights[0])
    return form.constant if node.is_constant else form


def _mean(node: Node, value: Any) -> Form:
    return expectation(as_form(value))


def expectation(form: Form) -> Form:
    return single(Term("mean", (form,))) if form.terms else form


def _compare(node: Node, *sides: Any) -> Happening:
    links = [(word, as_form(a), as_form(b)) for word, a, b in zip(node.data, sides, sides[1:])]
    return links[0] if len(links) == 1 else ("and", *links)


def _negated(happening: Happening) -> Happening:
    if happening[0] in ("and", "or"):
        return ("or" if happening[0] == "and" else "and", *map(_negated, happening[1:]))
    return (_OPPOSITE[happening[0]], *happening[1:])


def indicator_of(happening: Happening, source: Node) -> Form:
    args: list[Form] = []

    def numbered(part: Happening) -> Event:
        if part[0] in ("and", "or"):
            return (part[0], *map(numbered, part[1:]))
        word, left, right = part
        return compared(word.replace("<", ">"), right - left if word[0] == "<" else left - right)

    def compared(word: str, form: Form) -> Event:
        """A maximum passes a level if any of its arguments does, and stays below it if all do."""
        term = form.nonlinear[0] if len(form.nonlinear) == 1 else None
        if word[0] == ">" and term and term.kind == "max" and len(term.variables) > 1:
            factor, rest = form.terms[term], form.without(term, form.constant)
            return ("or" if factor > 0 else "and", *(compared(word, arg * factor + rest) for arg in term.args))
        args.append(form)
        return word, len(args) - 1

    return forms.indicator(numbered(happening), args, source)


_ENTRY: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("add", "sum"), _add),
    **dict.fromkeys(("mul", "outer"), _multiply),
    **dict.fromkeys(("max", "greatest"), _extreme(max, forms.maximum)),
    **dict.fromkeys(("min", "least"), _extreme(min, forms.minimum)),
    **dict.fromkeys(("and", "all"), lambda node, *parts: ("and", *parts)),
    **dict.fromkeys(("or", "any"), lambda node, *parts: ("or", *parts)),
    "not": lambda node, part: _negated(part),
    "neg": lambda node, value: -value,
    "abs": _kept_constant(lambda node, v: forms.maximum((v, -v), node)),
    "norm": lambda node, *entries: forms.norm([*map(as_form, entries)], node),
    "div": _divide,
    "pow": _power,
    "sqrt": _sqrt,
    "huber": _kept_constant(_huber),
    "truncated_l1": _kept_constant(
        lambda node, v, eps: forms.minimum((Form(None, 1), forms.maximum((v, -v), node) * eps), node)
    ),
    "offer_price": _kept_constant(_offer_price),
    "compare": _compare,
    "E": _mean,
    "P": lambda node, happening: expectation(indicator_of(happening, node)),
}
