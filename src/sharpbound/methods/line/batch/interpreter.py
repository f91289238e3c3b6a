"""Expression trees as piecewise polynomials, for all rows at once."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sharpbound import limits
from sharpbound.methods.line.batch.cells import Algebra, Function, Interval, add
from sharpbound.methods.line.batch.polynomials import ONE, ZERO, Polynomial, Unsupported
from sharpbound.model.evaluation import Evaluator
from sharpbound.model.expression import LAW, Node
from sharpbound.model.specification import Model
from sharpbound.model.symbols import Decision, Parameter, Variable
from sharpbound.task.table import RANGE

_MOST_ENTRIES = 2000  # over all nodes; past this, one row at a time is no slower
_LINEAR = ("E", "P", "Var", "CVaR", "add", "neg", "sum", "stack", "index", "transpose", "compare")
_ONE = Function.of(ONE)


def _array(entries: list[Function], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(entries, dtype=object, count=len(entries)).reshape(shape)


class Interpreter(Algebra):
    """Gives each node an array of functions of x, where the random variable is `centre + x`.

    An expectation stands as the function inside it, and an event as its indicator.
    """

    def __init__(self, model: Model, columns: Mapping[str, np.ndarray], centre: np.ndarray) -> None:
        super().__init__(len(centre))
        self.model, self.columns, self.centre = model, columns, centre
        self.mean: Polynomial | None = None  # of x, once a condition has fixed it
        self.decisions = sum(math.prod(decision.shape) for decision in model.decisions)  # entries so far
        self._known: dict[int, np.ndarray] = {}
        self.thresholds: list[int] = []
        self._entries = 0
        shift = Polynomial.number(centre)
        ends = [end.item().number for end in self.ends(model.randoms[0])]
        low, high = ((end - shift).padded((1, 1, len(centre))) for end in ends)
        reach = np.concatenate([-low.value[0], high.value[0]])
        errors = np.where(np.isinf(reach), 0, np.concatenate([low.error[0], high.error[0]]))
        self.range = Interval(reach, errors, np.full((2, 1), RANGE))

    def ends(self, variable: Variable) -> tuple[np.ndarray, np.ndarray]:
        """The ends of a variable's range, in its shape."""
        lower, upper = (np.broadcast_to(self(end), variable.shape) for end in (variable.lower, variable.upper))
        for low, high in zip(lower.flat, upper.flat):
            width = high.number - low.number
            self.ambiguous |= ~((width.value > width.error) | (width.value == np.inf))[0, 0]
        return lower, upper

    def range_of(self, variable: Variable) -> np.ndarray:
        """The same ends as the floats that a result must lie between, by entry, side and row."""
        evaluate, count = Evaluator(self.model.arrays, self.columns), len(self.centre)
        ends = (evaluate(end) for end in (variable.lower, variable.upper))
        shape = math.prod(variable.shape), count
        return np.stack([np.broadcast_to(end.reshape(len(end), -1).T, shape) for end in ends], axis=1)

    def __call__(self, node: Node) -> np.ndarray:
        if id(node) not in self._known:
            self._entries += math.prod(node.shape)
            if self._entries > _MOST_ENTRIES:
                raise Unsupported
            self._known[id(node)] = values = self._node(node) if node.args else _array(self._leaf(node), node.shape)
            if node.is_constant and node.op != "const":  # a row with an overflow or a NaN is not valid
                for function in values.flat:
                    for _, polynomial in function.cells:
                        self.ambiguous |= ~np.isfinite(polynomial.value[0, 0])
        return self._known[id(node)]

    def _leaf(self, node: Node) -> list[Function]:
        if isinstance(node, Parameter) and node.name in self.columns:
            entries = self.columns[node.name].reshape(len(self.centre), -1).T
            return [Function.of(Polynomial.decimal(entry)) for entry in entries]
        if node.op == "const" or isinstance(node, Parameter):
            numbers = self.model.values[node.name] if isinstance(node, Parameter) else node.data
            listed = enumerate(numbers.array.flat)
            return [Function.of(Polynomial.decimal(entry, k not in numbers.unspelled)) for k, entry in listed]
        if isinstance(node, Decision):
            earlier = self.model.decisions[: [other.name for other in self.model.decisions].index(node.name)]
            first = 1 + sum(math.prod(other.shape) for other in earlier)
            return [_decision(first + k) for k in range(math.prod(node.shape))]
        line = np.array([self.centre, np.ones(len(self.centre))])[:, None]
        return [Function([(self.range, Polynomial(line, np.zeros(line.shape)))])]

    def _node(self, node: Node) -> np.ndarray:
        op, shape = node.op, node.shape
        scaled = op in ("mul", "div", "matmul") and any(arg.is_constant for arg in node.args)
        if node.uses & LAW and op not in _LINEAR and not scaled:
            raise Unsupported
        args = [self(arg) for arg in node.args]
        if op in ("E", "P", "transpose"):
            return args[0].T if op == "transpose" else args[0]
        if op == "index":
            return args[0][node.data] if shape else _array([args[0][node.data]], ())
        if op == "stack":
            return np.stack(args)
        if op == "matmul":
            pairs = ((row, column) for row in np.atleast_2d(args[0]) for column in np.atleast_2d(args[1].T))
            return _array([add(*map(self.multiply, *pair)) for pair in pairs], shape)
        if op == "piecewise_linear":
            return _array([self._piecewise_linear(v, list(args[1]), list(args[2])) for v in args[0].flat], shape)
        entry = self._entrywise(node)
        if op in ("sum", "greatest", "least", "all", "any"):
            return _array([entry(*args[0].flat)], ())
        args = [args[0][:, None], args[1]] if op == "outer" else args
        return _array(list(map(entry, *(np.broadcast_to(arg, shape).flat for arg in args))), shape)

    def _entrywise(self, node: Node) -> Callable[..., Function]:
        operations: dict[str, Any] = {
            **dict.fromkeys(("add", "sum"), add),
            **dict.fromkeys(("mul", "outer", "and", "all"), self._product),
            **dict.fromkeys(("max", "greatest"), self.greatest),
            **dict.fromkeys(("min", "least"), self.least),
            **dict.fromkeys(("or", "any"), lambda *events: _not(self._product(*map(_not, events)))),
            "not": _not,
            "neg": Function.__neg__,
            "abs": self._abs,
            "div": self._divide,
            "pow": self._power,
            "sqrt": lambda value: Function.of(value.number.sqrt()),
            "huber": self._huber,
            "truncated_l1": lambda v, eps: self.least(_ONE, self.multiply(self._abs(v), eps)),
            "offer_price": self._offer_price,
            "compare": lambda *sides: self._product(*map(self._link, node.data, sides, sides[1:])),
            "Var": self._variance,
            "CVaR": functools.partial(self._cvar, node),
        }
        if node.op not in operations:
            raise Unsupported
        return operations[node.op]

    def _product(self, *factors: Function) -> Function:
        return functools.reduce(self.multiply, factors)

    def _abs(self, v: Function) -> Function:
        return self.greatest(v, -v)

    def _divide(self, top: Function, bottom: Function) -> Function:
        inverse = bottom.number.reciprocal()
        self.ambiguous |= np.isnan(inverse.value[0, 0])
        return self.multiply(top, Function.of(inverse))

    def _power(self, base: Function, exponent: Function) -> Function:
        """Rows with another exponent than the commonest are left out."""
        value, error = exponent.number.value[0, 0], exponent.number.error[0, 0]
        choices, counts = np.unique(value, return_counts=True)
        count = float(choices[counts.argmax()])
        if not count.is_integer() or abs(count) > limits.DEGREE:
            raise Unsupported
        self.ambiguous |= (value != count) | (error != 0)
        return self.power(self._divide(_ONE, base) if count < 0 else base, abs(int(count)))

    def _link(self, relation: str, left: Function, right: Function) -> Function:
        return self.indicator(relation, add(left, -right))

    def _huber(self, v: Function, eps: Function) -> Function:
        self.require_positive(eps.number, or_zero=True)
        size, half = self._abs(v), Function.of(Polynomial.number(0.5))
        outside = self.multiply(eps, add(size, -self.multiply(half, eps)))
        return self.where(add(size, -eps), outside, self.multiply(half, self.power(v, 2)))

    def _offer_price(self, v: Function, alpha: Function, beta: Function, b: Function, c: Function) -> Function:
        short = self.greatest(add(b, -v), Function.of(ZERO))
        return add(self.multiply(alpha, self.power(short, 2)), self.multiply(beta, self.power(short, 4)), c)

    def _piecewise_linear(self, v: Function, knots: list[Function], heights: list[Function]) -> Function:
        lines = []
        for left, right, low, high in zip(knots, knots[1:], heights, heights[1:]):
            width = add(right, -left)
            self.require_positive(width.number)
            lines.append(add(low, self.multiply(self._divide(add(high, -low), width), add(v, -left))))
        function = lines[0]
        for knot, line in zip(knots[1:], lines[1:]):
            function = self.where(add(v, -knot), line, function)
        return function

    def _variance(self, v: Function) -> Function:
        (where, polynomial), *others = v.cells
        if others or self.mean is None or polynomial.degree != 1 or polynomial.has_decisions:
            raise Unsupported
        x = Polynomial(np.array([[[0.0]], [[1.0]]]), np.zeros((2, 1, 1)))
        return self.power(Function([(where, polynomial.coefficient(1) * (x - self.mean))]), 2)

    def _cvar(self, node: Node, loss: Function, level: Function) -> Function:
        """Its threshold is one more decision."""
        tail = add(_ONE, -level)
        self.require_positive(level.number)
        self.require_positive(tail.number)
        self.decisions += 1
        self.thresholds.append(id(node))
        threshold = _decision(self.decisions)
        return add(threshold, self._divide(self.greatest(add(loss, -threshold), Function.of(ZERO)), tail))


def _decision(part: int) -> Function:
    unit = np.eye(part + 1)[None, :, part:]
    return Function.of(Polynomial(unit, 0 * unit))


def _not(event: Function) -> Function:
    return add(_ONE, -event)
