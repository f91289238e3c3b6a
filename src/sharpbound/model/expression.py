"""Expression trees, exactly as the user wrote them.

A node is an operation, its arguments and a shape. Interpreters elsewhere give the tree its meaning.

| `Expr.op` | `args` | `data` |
|---|---|---|
| `const` | | `Numbers` |
| `symbol` | | (the node is a `Symbol`) |
| `add`, `max`, `min` | two or more, entry by entry | |
| `neg`, `abs`, `sqrt`, `transpose` | one | |
| `mul`, `div`, `pow`, `matmul`, `outer` | two | |
| `sum`, `greatest`, `least`, `norm` | one, reduced over all its entries | |
| `stack` | the entries of `[a, b]` | |
| `index` | one | a tuple of integers and slices |
| `huber`, `truncated_l1`, `offer_price`, `piecewise_linear` | as the user's functions | |
| `E`, `Var`, `Cov`, `P` | one; a `Condition` for `P` | |
| `CVaR`, `VaR` | loss, level | |
| `wasserstein` | variable, rows | (order, norm) |

| `Condition.op` | `args` | `data` |
|---|---|---|
| `compare` | the sides of a chain | its relations, such as `("<=", "<")` |
| `and`, `or` | two or more, entry by entry | |
| `not` | one | |
| `all`, `any` | one, reduced over all its entries | |
| `psd` | a matrix | |
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn

import numpy as np

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError, shorten
from sharpbound.model.numbers import Numbers

# What a node depends on, as bits. An expectation turns RANDOM into LAW.
RANDOM, DECISION, AUXILIARY, PARAMETER, LAW = 1, 2, 4, 8, 16
OF_THE_LAW = frozenset({"E", "P", "Var", "Cov", "CVaR", "VaR", "wasserstein"})

Shape = tuple[int, ...]


class Node:
    """What expressions and conditions share."""

    __slots__ = ("args", "data", "depth", "op", "shape", "uses", "weight")

    def __init__(self, op: str, args: tuple[Node, ...], shape: Shape, data: Any = None) -> None:
        self.op, self.args, self.shape, self.data = op, args, shape, data
        uses, depth, weight = 0, 0, 1
        for arg in args:
            uses |= arg.uses
            weight += arg.weight
            if arg.depth > depth:
                depth = arg.depth
        self.uses: int = uses & ~RANDOM | LAW if op in OF_THE_LAW else uses
        self.depth: int = depth + 1
        self.weight: int = weight
        if depth >= limits.NESTING:
            raise LimitError(f"the expression is nested past the limit of {limits.NESTING} levels")
        if weight > limits.TERMS:
            raise LimitError(f"the expression is past the limit of {limits.TERMS:,} terms")
        if len(shape) > 2:
            raise ModelError(f"only numbers, vectors and matrices are supported, not shape {shape}")
        if shape and math.prod(shape) > limits.ENTRIES:
            raise LimitError(f"shape {shape} is past the limit of {limits.ENTRIES:,} entries")

    @property
    def is_constant(self) -> bool:
        return not self.uses & ~PARAMETER

    def __repr__(self) -> str:
        from sharpbound.model.printing import text

        return text(self)


def quoted(node: Node) -> str:
    """A node as a message quotes it."""
    return f"`{shorten(repr(node))}`"


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every node under `roots`, once each, in reading order."""
    seen: set[int] = set()
    pending = list(roots)[::-1]
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            pending.extend(reversed(node.args))


def describe(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a {shape[0]} by {shape[1]} matrix"
    return f"a vector of {shape[0]}" if shape else "a single number"


def common_shape(nodes: Iterable[Node]) -> Shape:
    shape: Shape = ()
    for node in nodes:
        if node.shape and node.shape != shape:
            try:
                shape = np.broadcast_shapes(shape, node.shape) if shape else node.shape
            except ValueError:
                raise ModelError(
                    f"shapes do not match: {quoted(node)} is {describe(node.shape)}, beside {describe(shape)}"
                ) from None
    return shape


def as_expression(value: Any) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, Condition):
        raise ModelError(f"{quoted(value)} is a condition, not a number; its probability is P[...]")
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple) and _holds_nodes(value):
        return stack([as_expression(entry) for entry in value])
    numbers = Numbers(value)
    return Expr("const", (), numbers.shape, numbers)


def _holds_nodes(value: list[Any] | tuple[Any, ...]) -> bool:
    return any(isinstance(entry, Node) or (isinstance(entry, list | tuple) and _holds_nodes(entry)) for entry in value)


def stack(entries: list[Expr]) -> Expr:
    if not entries:
        raise ModelError("a list needs at least one entry")
    if len({entry.shape for entry in entries}) > 1:
        raise ModelError("the entries of a list must all have one shape")
    return Expr("stack", tuple(entries), (len(entries), *entries[0].shape))


def entrywise(op: str, *values: Any) -> Expr:
    args = tuple(as_expression(value) for value in values)
    shape = common_shape(args)
    if op in ("add", "max", "min") and args[0].op == op:  # a loop that accumulates does not nest
        return Expr(op, args[0].args + args[1:], shape)
    return Expr(op, args, shape)


def _divide(top: Any, bottom: Any) -> Expr:
    node = entrywise("div", top, bottom)
    if not node.args[1].is_constant:
        raise ModelError(f"only constants can divide, and {quoted(node.args[1])} is not constant")
    return node


def _power(base: Any, exponent: Any) -> Expr:
    node = entrywise("pow", base, exponent)
    if not node.args[1].is_constant:
        raise ModelError(f"an exponent must be a constant whole number, not {quoted(node.args[1])}")
    return node


def _matmul(first: Any, second: Any) -> Expr:
    left, right = as_expression(first), as_expression(second)
    if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
        raise ModelError(
            f"shapes do not match for @: {quoted(left)} is {describe(left.shape)}, "
            f"and {quoted(right)} is {describe(right.shape)}"
        )
    return Expr("matmul", (left, right), left.shape[:-1] + right.shape[1:])


def compare(sides: Iterable[Any], relations: tuple[str, ...]) -> Condition:
    args = tuple(as_expression(side) for side in sides)
    return Condition("compare", args, common_shape(args), relations)


def connect(op: str, *events: Any) -> Condition:
    """`and`, `or`, `not`, `all` or `any` of conditions."""
    for event in events:
        if not isinstance(event, Condition) or event.op == "psd":
            raise ModelError(f"`{op}` needs comparisons such as w >= 1, not `{shorten(repr(event))}`")
    args = events[0].args + events[1:] if op in ("and", "or") and events[0].op == op else events
    return Condition(op, args, () if op in ("all", "any") else common_shape(events))


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "matmul": operator.matmul,
    "negative": operator.neg,
    "absolute": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_xor": operator.xor,
}
_MIRRORED = {"less": operator.gt, "less_equal": operator.ge, "greater": operator.lt, "greater_equal": operator.le}
_MIRRORED |= {"equal": operator.eq}


def _not_numpy(name: str) -> ModelError:
    return ModelError(
        f"np.{name} cannot work on an expression here; use operators such as @, "
        "or sb.maximum, sb.minimum, sb.sum, sb.outer and sb.sqrt"
    )


class Expr(Node):
    """A number, vector or matrix built from variables, parameters and expectations.

    Supports `+ - * / ** @`, `abs`, indexing and comparisons, with NumPy's rules for shapes.
    """

    __slots__ = ()
    __hash__ = object.__hash__

    def __new__(cls, *args: Any, **keywords: Any) -> Any:
        # Python turns `a <= b` round if b's class derives from a's, so no node is of this very class.
        return object.__new__(Operation if cls is Expr else cls)

    def __add__(self, other: Any) -> Expr:
        return entrywise("add", self, other)

    def __radd__(self, other: Any) -> Expr:
        return self if type(other) is int and other == 0 else entrywise("add", other, self)

    def __sub__(self, other: Any) -> Expr:
        return entrywise("add", self, -as_expression(other))

    def __rsub__(self, other: Any) -> Expr:
        return entrywise("add", other, -self)

    def __mul__(self, other: Any) -> Expr:
        return entrywise("mul", self, other)

    def __rmul__(self, other: Any) -> Expr:
        return entrywise("mul", other, self)

    def __truediv__(self, other: Any) -> Expr:
        return _divide(self, other)

    def __rtruediv__(self, other: Any) -> Expr:
        return _divide(other, self)

    def __pow__(self, other: Any) -> Expr:
        return _power(self, other)

    def __rpow__(self, other: Any) -> Expr:
        return _power(other, self)

    def __matmul__(self, other: Any) -> Expr:
        return _matmul(self, other)

    def __rmatmul__(self, other: Any) -> Expr:
        return _matmul(other, self)

    def __neg__(self) -> Expr:
        return Expr("neg", (self,), self.shape)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return Expr("abs", (self,), self.shape)

    def __le__(self, other: Any) -> Condition:
        return compare((self, other), ("<=",))

    def __lt__(self, other: Any) -> Condition:
        return compare((self, other), ("<",))

    def __ge__(self, other: Any) -> Condition:
        return compare((self, other), (">=",))

    def __gt__(self, other: Any) -> Condition:
        return compare((self, other), (">",))

    def __eq__(self, other: Any) -> Condition:  # type: ignore[override]
        return compare((self, other), ("==",))

    def __ne__(self, other: Any) -> Condition:  # type: ignore[override]
        return compare((self, other), ("!=",))

    def __array_function__(self, function: Any, types: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if function.__name__ in ("dot", "inner") and all(np.shape(arg) for arg in args) and not options:
            return _matmul(args[0], args[1] if function.__name__ == "dot" else as_expression(args[1]).T)
        if function.__name__ in ("sum", "shape", "transpose") and len(args) == 1 and not options:
            return self.shape if function.__name__ == "shape" else self.sum() if function.__name__ == "sum" else self.T
        raise _not_numpy(function.__name__)

    def __array_ufunc__(self, function: Any, method: str, *args: Any, **options: Any) -> Any:
        """NumPy hands over an operator with an array on its left, and functions such as np.abs."""
        if method != "__call__" or options or function.__name__ not in _UFUNCS:
            raise _not_numpy(function.__name__)
        if function.__name__ in _MIRRORED and not isinstance(args[0], Expr):  # as Python turns 3 >= w round
            return _MIRRORED[function.__name__](args[1], args[0])
        return _UFUNCS[function.__name__](*map(as_expression, args))

    def __xor__(self, other: Any) -> NoReturn:
        raise ModelError("in Python, ^ is not a power: write ** instead, as in w**2")

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise ModelError(f"{quoted(self)} is an expression and has no truth value")

    def __float__(self) -> NoReturn:
        raise ModelError(f"{quoted(self)} is an expression, not a number; use sb.sqrt and the like on it")

    def __getitem__(self, key: Any) -> Expr:
        parts = key if isinstance(key, tuple) else (key,)
        if len(parts) > len(self.shape):
            raise ModelError(f"too many indices: {quoted(self)} is {describe(self.shape)}")
        shape = []
        for part, length in zip(parts, self.shape):
            if isinstance(part, slice) and part.step != 0 and range(length)[part]:
                shape.append(len(range(length)[part]))
            elif not isinstance(part, int | np.integer) or not -length <= part < length:
                raise ModelError(
                    f"the index {shorten(repr(part), 30)} does not fit {quoted(self)}, "
                    f"which is {describe(self.shape)}; indices are whole numbers from 0"
                )
        data = tuple(part if isinstance(part, slice) else int(part) for part in parts)
        return Expr("index", (self,), (*shape, *self.shape[len(parts) :]), data)

    def __iter__(self) -> Iterator[Expr]:
        if not self.shape:
            raise ModelError(f"{quoted(self)} is a single number and has no entries")
        return (self[k] for k in range(self.shape[0]))

    @property
    def T(self) -> Expr:
        """The transpose of a matrix."""
        return Expr("transpose", (self,), self.shape[::-1]) if len(self.shape) == 2 else self

    def sum(self) -> Expr:
        """The sum of all entries."""
        return Expr("sum", (self,), ())


class Operation(Expr):
    """An expression that is not a symbol."""

    __slots__ = ()


class Condition(Node):
    """A comparison, or several joined by `&`, `|` and `~`."""

    __slots__ = ()

    def __and__(self, other: Any) -> Condition:
        return connect("and", self, other)

    def __or__(self, other: Any) -> Condition:
        return connect("or", self, other)

    def __invert__(self) -> Condition:
        return connect("not", self)

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"Python asked whether {quoted(self)} is true, which is not known. Write sb.maximum and "
            "sb.minimum for max and min, sb.between(a, x, b) for a <= x <= b, "
            "&, | and ~ for and, or and not, and sb.all and sb.any for all and any."
        )
