"""The whole numbers that shape a tree: indices, sizes and the ends of a generator's range."""

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from sharpbound import limits
from sharpbound.model.evaluation import constant_value
from sharpbound.model.expression import Node
from sharpbound.model.symbols import Parameter

_BITS = 4096  # of a fraction that is still cheap
_ENTRIES = 10_000  # of a vector that is still cheap in fractions
_GAPLESS = 2**53  # floats skip whole numbers from here on


class _NotRational(Exception):
    """A value that fractions cannot give, or not cheaply."""


def whole_number(node: Node) -> int | None:
    """The value of a constant, or None if it is not whole. Floats decide only where fractions cannot."""
    try:
        value, largest = _exact(node), sys.float_info.max
    except ZeroDivisionError:
        return None
    except _NotRational:
        value, largest = float(constant_value(node, {})), _GAPLESS - 1
    return int(value) if abs(value) <= largest and value == int(value) else None


def _power(base: Fraction, exponent: Fraction) -> Fraction:
    if exponent.denominator != 1 or abs(exponent) > limits.CONSTANT_EXPONENT:
        raise _NotRational
    return base**exponent.numerator


def _affordable(value: Fraction) -> Fraction:
    if max(value.numerator.bit_length(), value.denominator.bit_length()) > _BITS:
        raise _NotRational
    return value


_ENTRYWISE: dict[str, Callable[..., Any]] = {
    "add": lambda *values: sum(values),
    "neg": lambda value: -value,
    "mul": lambda left, right: left * right,
    "div": lambda left, right: left / right,
    "pow": _power,
    "abs": abs,
    "max": max,
    "min": min,
}
_REDUCTIONS: dict[str, Callable[..., Any]] = {"sum": sum, "greatest": max, "least": min}


def _is_leaf(node: Node) -> bool:
    return node.op == "const" or isinstance(node, Parameter)


def _exact(node: Node) -> Any:
    """A fraction, or an array of them."""
    op, args = node.op, node.args
    if math.prod(node.shape) > _ENTRIES:
        raise _NotRational
    if _is_leaf(node):
        return node.data.exact() if node.shape else node.data.entry(0)
    if op == "index" and _is_leaf(args[0]) and not node.shape:
        return args[0].data.entry(int(np.ravel_multi_index(node.data, args[0].shape, mode="wrap")))
    if op == "index":
        return _exact(args[0])[node.data]
    if op == "stack":
        return np.array([_exact(arg) for arg in args], dtype=object)
    if op in _REDUCTIONS:
        return _affordable(_REDUCTIONS[op](np.ravel(_exact(args[0]))))
    if op not in _ENTRYWISE:
        raise _NotRational
    values = [_exact(arg) for arg in args]
    if not node.shape:
        return _affordable(_ENTRYWISE[op](*values))
    columns = (np.broadcast_to(value, node.shape).ravel() for value in values)
    return np.array([_affordable(_ENTRYWISE[op](*row)) for row in zip(*columns)], dtype=object).reshape(node.shape)
