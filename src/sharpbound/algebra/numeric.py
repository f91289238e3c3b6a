"""Values and gradients of forms at many points at once."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.algebra.forms import Event, Form, Key, Term, holds

Gradient = dict[int, np.ndarray]


class AtPoints:
    """Evaluates forms where `columns[variable]` holds the variable's value at each of `count` points."""

    def __init__(self, columns: Mapping[int, np.ndarray], count: int) -> None:
        self.count = count
        self._values: dict[Key, np.ndarray] = dict(columns)
        self._gradients: dict[Term, Gradient] = {}

    def value(self, form: Form) -> np.ndarray:
        total = np.full(self.count, float(form.constant))
        for key, factor in form.terms.items():
            total += float(factor) * self._key(key)
        return total

    def size(self, form: Form) -> np.ndarray:
        """The sum of the sizes of the form's terms."""
        total = np.full(self.count, abs(float(form.constant)))
        for key, factor in form.terms.items():
            total += np.abs(float(factor) * self._key(key))
        return total

    def compared(self, form: Form) -> np.ndarray:
        """The value for a comparison with 0: a tie is exactly 0."""
        if form.signs is not None:
            (variable,), (places, signs) = form.variables, map(np.array, form.signs)
            points = self._values[variable]
            margin = tolerances.TIE * np.abs(points)
            slots = np.searchsorted(places, points - margin) + np.searchsorted(places, points + margin, side="right")
            return signs[slots].astype(float)
        values = self.value(form)
        return np.where(np.abs(values) <= np.minimum(tolerances.TIE * self.size(form), 1), 0, values)

    def gradient(self, form: Form) -> Gradient:
        """The partial derivatives; at a kink, those of one side."""
        total: Gradient = {}
        for key, factor in form.terms.items():
            for variable, slope in ({key: np.ones(self.count)} if type(key) is int else self._chain(key)).items():
                total[variable] = total.get(variable, 0) + float(factor) * slope
        return total

    def gradients(self, form: Form, variables: Sequence[int]) -> np.ndarray:
        """The same by point and variable."""
        found = self.gradient(form)
        return np.array([found.get(variable, np.zeros(self.count)) for variable in variables]).T

    def _key(self, key: Key) -> np.ndarray:
        if key not in self._values:
            self._values[key] = self._term(key)
        return self._values[key]

    def _term(self, term: Term) -> np.ndarray:
        clock.check()
        if term.kind == "indicator":
            return truth(term.data, [self.compared(arg) for arg in term.args]).astype(float)
        if term.kind == "monomial":
            return functools.reduce(np.multiply, [self._values[v] ** e for v, e in term.data])
        args = [self.value(arg) for arg in term.args]
        if term.kind == "power":
            return args[0] ** term.data
        if term.kind == "product":
            return args[0] * args[1]
        if term.kind == "huber":
            inner = np.minimum(np.abs(args[0]), float(term.data))
            return inner * (np.abs(args[0]) - inner / 2)
        return np.max(args, axis=0) if term.kind == "max" else np.linalg.norm(args, axis=0)

    def _chain(self, term: Term) -> Gradient:
        if term not in self._gradients:
            total: Gradient = {}
            if term.kind == "monomial":
                for variable, count in term.data:
                    powers = [self._values[v] ** (e - (v == variable)) for v, e in term.data]
                    total[variable] = count * functools.reduce(np.multiply, powers)
            elif term.kind != "indicator":
                for arg, outer in zip(term.args, self._partials(term)):
                    for variable, slope in self.gradient(arg).items():
                        total[variable] = total.get(variable, 0) + outer * slope
            self._gradients[term] = total
        return self._gradients[term]

    def _partials(self, term: Term) -> list[np.ndarray]:
        args = [self.value(arg) for arg in term.args]
        if term.kind == "power":
            return [term.data * args[0] ** (term.data - 1)]
        if term.kind == "product":
            return args[::-1]
        if term.kind == "huber":
            return [np.clip(args[0], -float(term.data), float(term.data))]
        if term.kind == "norm":
            return [arg / np.maximum(self._key(term), tolerances.TINY) for arg in args]
        winner = np.argmax(args, axis=0)
        return [winner == index for index in range(len(args))]


def truth(event: Event, values: list[np.ndarray]) -> np.ndarray:
    """Where the event holds, given the values of the forms that it compares with 0."""
    if event[0] in ("and", "or"):
        join = np.logical_and if event[0] == "and" else np.logical_or
        return functools.reduce(join, [truth(member, values) for member in event[1:]])
    return holds(event[0], values[event[1]])


def extent(form: Form, box: Mapping[int, tuple[float, float]]) -> tuple[float, float]:
    """An interval that holds the values of a piecewise affine form on a box."""
    low = high = float(form.constant)
    for key, factor in form.terms.items():
        if type(key) is int or key.kind == "indicator":
            ends = box[key] if type(key) is int else (0.0, 1.0)
        elif key.kind == "max":
            lows, highs = zip(*(extent(arg, box) for arg in key.args))
            opposed = [(a + b).constant / 2 for a, b in zip(key.args[:1], key.args[1:2]) if not (a + b).terms]
            ends = max(*lows, *opposed), max(highs)
        else:
            return -math.inf, math.inf
        low, high = low + min(factor * ends[0], factor * ends[1]), high + max(factor * ends[0], factor * ends[1])
    return low, high
