"""Forms in one variable as piecewise polynomials.

The line is cut at breakpoints into slots: the open interval before the first, the first point itself, the
open interval after it, and so on. So a function may take any value at a jump.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.algebra.forms import Form, Term
from sharpbound.algebra.numeric import truth

_LAST_STEP = 2e-16  # of Newton's method, relative to the root


def horner(coefficients: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Polynomials, with their coefficients from the constant up on the last axis, at matching points."""
    total = coefficients[..., -1] + 0 * at
    for k in range(coefficients.shape[-1] - 2, -1, -1):
        total = total * at + coefficients[..., k]
    return total


def differentiate(coefficients: np.ndarray) -> np.ndarray:
    return (
        coefficients[..., 1:] * np.arange(1, coefficients.shape[-1]) if coefficients.shape[-1] > 1 else 0 * coefficients
    )


def near_roots(coefficients: np.ndarray, spread: float = math.inf) -> list[float]:
    """The real parts of the roots whose imaginary part is within `spread` of their size, refined by Newton."""
    values = coefficients.tolist()
    while values and not values[-1]:
        values.pop()
    found = []
    while len(values) > 1 and not values[0]:
        found, values = [0.0], values[1:]
    if len(values) <= 2:
        return found + [-values[0] / values[1]] * (len(values) - 1) if len(values) == 2 else found
    count = len(values) - 1
    unit = 2.0 ** round((math.log2(abs(values[0])) - math.log2(abs(values[-1]))) / count)
    companion = np.eye(count, k=1)
    with np.errstate(all="ignore"):
        companion[:, 0] = (-np.array(values[:-1]) / values[-1] * unit ** np.arange(-count, 0.0))[::-1]
    if not np.isfinite(companion).all():  # the leading coefficient is too small to have a root within floats
        return found + near_roots(np.array(values[:-1]), spread)
    for root in (np.linalg.eigvals(companion) * unit).tolist():
        if root.imag >= 0 and (not root.imag or root.imag <= spread * abs(root)):
            found.append(_refined(values, root.real))
    return found


def _refined(values: list[float], root: float) -> float:
    best, least = root, math.inf
    for _ in range(8):
        height = slope = 0.0
        for value in reversed(values):
            slope, height = slope * root + height, height * root + value
        if not abs(height) < least:
            break
        best, least = root, abs(height)
        if not slope or abs(height) <= _LAST_STEP * abs(slope * root):
            break
        root -= height / slope
    return best


@dataclass(frozen=True)
class Piecewise:
    """`slots[2k]` holds the polynomial left of `breaks[k]`, and `slots[2k + 1]` the one at that point."""

    breaks: np.ndarray
    slots: np.ndarray

    def on(self, breaks: np.ndarray, width: int = 0) -> np.ndarray:
        """The slots for a finer set of breakpoints, padded to `width` coefficients."""
        index = np.zeros(2 * len(breaks) + 1, dtype=int)
        if len(self.breaks):
            after = np.searchsorted(self.breaks, breaks + tolerances.SAME_POINT * np.abs(breaks), side="right")
            index[1::2] = np.searchsorted(self.breaks, breaks - tolerances.SAME_POINT * np.abs(breaks)) + after
            index[2::2] = 2 * after
        padded = np.zeros((len(index), max(width, self.slots.shape[1])))
        padded[:, : self.slots.shape[1]] = self.slots[index]
        return padded

    def merged(self) -> Piecewise:
        """Without the breakpoints at which nothing changes."""
        same = (self.slots[1:] == self.slots[:-1]).all(axis=1)
        kept = ~(same[::2] & same[1::2])
        return Piecewise(self.breaks[kept], self.slots[np.concatenate([[True], np.repeat(kept, 2)])])


_NO_BREAKS = np.zeros(0)


def _distinct(points: Iterable[float], preferred: Sequence[float] = ()) -> np.ndarray:
    kept: list[float] = []
    for point in sorted({*points, *preferred}):
        if (
            not kept
            or point - kept[-1] > tolerances.SAME_POINT * abs(kept[-1])
            or (point in preferred and kept[-1] in preferred)
        ):
            kept.append(point)
        elif point in preferred:
            kept[-1] = point
    return np.array(kept, dtype=float)


def common(functions: Sequence[Piecewise], extra: Sequence[float] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Shared breakpoints, and the slots of each function for them."""
    clock.check()
    breaks = _distinct((point for f in functions for point in f.breaks.tolist()), extra)
    width = max(f.slots.shape[1] for f in functions)
    return breaks, np.array([f.on(breaks, width) for f in functions])


def signs(function: Piecewise) -> Piecewise:
    """The function's sign, as a piecewise constant."""
    edges = [-math.inf, *function.breaks.tolist(), math.inf]
    roots: list[float] = []
    for low, high, polynomial in zip(edges, edges[1:], function.slots[::2]):
        sizes = np.abs(polynomial)
        for root in sorted(near_roots(polynomial, tolerances.NEARLY_REAL)):
            if low < root < high and (len(polynomial) <= 2 or _vanishes(polynomial, sizes, root)):
                if roots and _vanishes(polynomial, sizes, (root + roots[-1]) / 2) and low < roots[-1]:
                    roots[-1] = (root + roots[-1]) / 2  # a multiple root, which rounding has split
                else:
                    roots.append(root)
    breaks = _distinct(roots, edges[1:-1])
    probes = np.zeros(2 * len(breaks) + 1)
    if len(breaks):
        probes[1::2], probes[2:-1:2] = breaks, (breaks[1:] + breaks[:-1]) / 2
        probes[0], probes[-1] = breaks[0] - 1 - abs(breaks[0]), breaks[-1] + 1 + abs(breaks[-1])
    slots = function.on(breaks)
    values = horner(slots, probes)
    values[1::2] *= np.abs(values[1::2]) > tolerances.AT_A_ROOT * horner(np.abs(slots[1::2]), np.abs(breaks))
    values[1 + 2 * np.searchsorted(breaks, [root - tolerances.SAME_POINT * abs(root) for root in roots])] = 0
    return Piecewise(breaks, np.sign(values)[:, None])


def _vanishes(polynomial: np.ndarray, sizes: np.ndarray, at: float) -> bool:
    point = np.array(at)
    return bool(abs(horner(polynomial, point)) <= tolerances.LAST_BITS * len(polynomial) * horner(sizes, abs(point)))


def _sum(parts: Sequence[tuple[float, Piecewise]]) -> Piecewise:
    breaks, slots = common([function for _, function in parts])
    terms = np.array([factor for factor, _ in parts])[:, None, None] * slots
    total = terms.sum(axis=0)  # what is left of a cancellation is rounding, and must not pass for growth
    return Piecewise(breaks, total * (np.abs(total) > tolerances.CANCELLED * np.abs(terms).sum(axis=0)))


def _product(left: Piecewise, right: Piecewise) -> Piecewise:
    breaks = _distinct([*left.breaks.tolist(), *right.breaks.tolist()])
    first, second = left.on(breaks), right.on(breaks)
    slots = np.zeros((len(first), first.shape[1] + second.shape[1] - 1))
    for k in range(second.shape[1]):
        slots[:, k : k + first.shape[1]] += first * second[:, k : k + 1]
    return Piecewise(breaks, slots)


def _where(test: Piecewise, above: Piecewise, below: Piecewise) -> Piecewise:
    """`above` where the test is at least 0, and `below` elsewhere."""
    breaks, (sign, first, second) = common([signs(test), above, below])
    return Piecewise(breaks, np.where(sign[:, :1] >= 0, np.asarray(first), np.asarray(second))).merged()


def _greatest(functions: Sequence[Piecewise]) -> Piecewise:
    if len(functions) == 1:
        return functions[0]
    left, right = _greatest(functions[: len(functions) // 2]), _greatest(functions[len(functions) // 2 :])
    return _where(_sum([(1, left), (-1, right)]), left, right)


def envelope(lines: Sequence[tuple[float, float]]) -> tuple[list[int], list[float]]:
    """Which of the lines (slope, intercept) are greatest somewhere, from left to right, and where they meet."""
    hull: list[int] = []
    meets: list[float] = []
    for index in sorted(range(len(lines)), key=lines.__getitem__):
        slope, intercept = lines[index]
        while hull:
            other_slope, other_intercept = lines[hull[-1]]
            if slope > other_slope:
                meet = (other_intercept - intercept) / (slope - other_slope)
                if not meets or meet > meets[-1]:
                    meets.append(meet)
                    break
            hull.pop()
            del meets[-1:]
        hull.append(index)
    return hull, meets


def _polynomial(values: Sequence[float]) -> Piecewise:
    return Piecewise(_NO_BREAKS, np.array([values], dtype=float))


class Tabulator:
    """Turns forms in a single variable into piecewise polynomials."""

    def __init__(self) -> None:
        self._known: dict[Term, Piecewise] = {}

    def __call__(self, form: Form) -> Piecewise:
        plain, parts = [float(form.constant)], []
        for key, factor in form.terms.items():
            if type(key) is int or key.kind == "monomial":
                exponent = 1 if type(key) is int else key.degree
                plain += [0.0] * (exponent + 1 - len(plain))
                plain[exponent] += float(factor)
            else:
                if key not in self._known:
                    self._known[key] = self._term(key)
                parts.append((float(factor), self._known[key]))
        return _sum([(1.0, _polynomial(plain)), *parts]) if parts else _polynomial(plain)

    def signs(self, form: Form) -> Piecewise:
        if form.signs is None:
            return signs(self(form))
        return Piecewise(np.array(form.signs[0], dtype=float), np.array(form.signs[1], dtype=float)[:, None])

    def _term(self, term: Term) -> Piecewise:
        if term.kind == "indicator":
            breaks, slots = common([self.signs(arg) for arg in term.args])
            return Piecewise(breaks, truth(term.data, list(slots)).astype(float)).merged()
        if term.kind == "max" and all(arg.is_affine for arg in term.args):
            lines = [(float(sum(arg.terms.values())), float(arg.constant)) for arg in term.args]
            hull, meets = envelope(lines)
            return Piecewise(np.array(meets), np.repeat([lines[k][::-1] for k in hull], 2, axis=0)[:-1])
        args = [self(arg) for arg in term.args]
        if term.kind in ("power", "product"):
            return functools.reduce(_product, args * term.data if term.kind == "power" else args)
        if term.kind == "max":
            return _greatest(args)
        assert term.kind == "huber", term.kind
        eps, one = float(term.data), _polynomial([1])
        size = _greatest([args[0], _sum([(-1, args[0])])])
        outside = _sum([(eps, size), (-eps * eps / 2, one)])
        return _where(_sum([(1, size), (-eps, one)]), outside, _sum([(0.5, _product(args[0], args[0]))]))
