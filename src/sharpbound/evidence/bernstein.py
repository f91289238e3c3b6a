"""A lower bound on a polynomial over a region, from its Bernstein coefficients on boxes that cover the region."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sharpbound import clock, tolerances
from sharpbound.algebra import polynomials
from sharpbound.algebra.forms import Form
from sharpbound.task.regions import Region

_SPLIT = 128  # of the lowest boxes, in one round


@functools.cache
def _blossoms(degree: int) -> np.ndarray:
    """Entry [j, k, i] times a^(k - i) b^i, summed over i, is the j-th coefficient of x^k on [a, b]."""
    table = np.zeros((degree + 1,) * 3)
    for j, k, i in np.ndindex(table.shape):
        if i <= k:
            table[j, k, i] = math.comb(j, i) * math.comb(degree - j, k - i) / math.comb(degree, k)
    return table


class _Enclosure:
    """The range of one polynomial on many boxes."""

    def __init__(self, form: Form, variables: Sequence[int]) -> None:
        expanded = polynomials.expand(form)
        places = [tuple(dict(exponents).get(variable, 0) for variable in variables) for exponents in expanded]
        self.shape = tuple(np.max(places, axis=0) + 1) if places else (1,) * len(variables)
        self.terms = list(zip(places, expanded.values()))

    def __call__(self, lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients, terms = np.zeros((1, *self.shape)), np.zeros(len(lows))
        reach = np.maximum(np.abs(lows), np.abs(highs))
        for place, value in self.terms:
            coefficients[(0, *place)] = value
            terms += abs(value) * (reach ** np.array(place)).prod(axis=1)
        for low, high, count in zip(lows.T, highs.T, self.shape):  # each step takes the first axis and puts it last
            k, i = np.ogrid[:count, :count]
            powers = low[:, None, None] ** np.maximum(k - i, 0) * high[:, None, None] ** i
            change = np.einsum("jki,nki->nkj", _blossoms(count - 1), powers)
            coefficients = coefficients.reshape(len(coefficients), count, -1).swapaxes(1, 2) @ change
        flat, rounding = coefficients.reshape(len(lows), -1), tolerances.TIE * terms
        return flat.min(axis=1) - rounding, flat.max(axis=1) + rounding


class Cover:
    """Boxes that cover a region, each with a lower bound on a polynomial plus some constants."""

    def __init__(self, form: Form, constants: Sequence[float], region: Region) -> None:
        variables = list(region.box)
        self._shift = math.fsum(constants) - tolerances.TIE * sum(map(abs, constants))
        self._function = _Enclosure(form, variables)
        usable = [c for c in region.constraints if c.relation != "psd" and c.forms[0].is_polynomial]
        self._constraints = [(_Enclosure(c.forms[0], variables), c.relation == "==") for c in usable]
        self.size = sum(math.prod(part.shape) for part in (self._function, *(c for c, _ in self._constraints)))
        self._lows, self._highs = np.array(list(region.box.values()), dtype=float).T[:, None]
        self._widths = np.maximum(self._highs - self._lows, np.finfo(float).tiny)
        self._bounds, self.work = np.array([-math.inf]), 0

    @property
    def least(self) -> float:
        return float(self._bounds.min(initial=math.inf))

    @property
    def best_centre(self) -> np.ndarray:
        lowest = self._bounds.argmin()
        return (self._lows[lowest] + self._highs[lowest]) / 2

    def refine(self, enough: float) -> None:
        """Halve the lowest boxes whose bound is below `enough`, and drop the halves that lie outside the region."""
        clock.check()
        chosen = np.argsort(self._bounds)[:_SPLIT]
        if not len(chosen := chosen[self._bounds[chosen] < enough]):
            return
        low, high = self._lows[chosen], self._highs[chosen]
        widest = np.arange(low.shape[1]) == ((high - low) / self._widths).argmax(axis=1)[:, None]
        middle = (low + high) / 2
        lows, highs = np.vstack([low, np.where(widest, middle, low)]), np.vstack([np.where(widest, middle, high), high])
        bounds = np.fmax(self._function(lows, highs)[0] + self._shift, np.tile(self._bounds[chosen], 2))
        outside = np.zeros(len(lows), dtype=bool)
        for enclosure, is_equation in self._constraints:
            least, greatest = enclosure(lows, highs)
            outside |= (greatest < 0) | (is_equation & (least > 0))
        self.work += self.size * len(lows)
        self._lows, self._highs, self._bounds = (
            np.concatenate([np.delete(old, chosen, axis=0), new[~outside]])
            for old, new in ((self._lows, lows), (self._highs, highs), (self._bounds, bounds))
        )
