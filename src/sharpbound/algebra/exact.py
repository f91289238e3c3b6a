"""Values of forms in fractions, at many points at once."""

import functools
import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.forms import Form, Key, Number, Term, subterms
from sharpbound.algebra.numeric import truth


def is_exact(form: Form) -> bool:
    """Whether the form is a piecewise polynomial without a float in it."""
    inner = list(subterms([form]))
    forms = [form, *(arg for term in inner for arg in term.args)]
    has_floats = any(type(number) is float for f in forms for number in (f.constant, *f.terms.values()))
    return not has_floats and not any(term.kind == "norm" or type(term.data) is float for term in inner)


def whole_if_possible(number: Number) -> Number:
    """Integers compute many times as fast as fractions."""
    return int(number) if number.denominator == 1 else number


class InFractions:
    """Evaluates exact forms where `columns[variable]` is an array of `count` integers or fractions."""

    def __init__(self, columns: Mapping[int, np.ndarray], count: int) -> None:
        self.count = count
        self._values: dict[Key, np.ndarray] = dict(columns)

    def value(self, form: Form, multiple: int = 1) -> np.ndarray:
        total = np.full(self.count, whole_if_possible(form.constant * multiple), dtype=object)
        for key, factor in form.terms.items():
            if key not in self._values:
                self._values[key] = self._term(key)
            total = total + whole_if_possible(factor * multiple) * self._values[key]
        return total

    def sign(self, form: Form) -> np.ndarray:
        """-1, 0 or 1. The error of a square root counts as 0."""
        multiple = math.lcm(*(number.denominator for number in (form.constant, *form.terms.values())))
        values = self.value(form, multiple)
        signs = (values > 0).astype(int) - (values < 0)
        noise = Fraction(multiple * max(form.magnitude, abs(form.constant)), 2**tolerances.ROOT_NOISE_BITS)
        others = np.flatnonzero(signs)
        signs[others[np.abs(values[others]) <= noise]] = 0
        return signs

    def _term(self, term: Term) -> np.ndarray:
        if term.kind == "monomial":
            return functools.reduce(np.multiply, [self._values[v] ** e for v, e in term.data])
        if term.kind == "indicator":
            return truth(term.data, [self.sign(arg) for arg in term.args]).astype(int).astype(object)
        args = [self.value(arg) for arg in term.args]
        if term.kind == "power":
            return args[0] ** term.data
        if term.kind == "huber":
            inner = np.minimum(np.abs(args[0]), term.data)
            return inner * (np.abs(args[0]) - inner * Fraction(1, 2))
        return functools.reduce(np.multiply if term.kind == "product" else np.maximum, args)
