"""Boundaries of events and supports in floats, placed so that floats order them as the exact numbers do.

In the scaled task a comparison that is 0 to rounding is a tie. That is right for 3 * 0.7 >= 2.1, and would be wrong
for 0.3 >= 0.30000000000000004. So equal boundaries get the very same float here, and a near miss is widened until
floats can see it.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np

from sharpbound import tolerances
from sharpbound.algebra.exact import InFractions, whole_if_possible
from sharpbound.algebra.forms import Form, Number, single
from sharpbound.algebra.numeric import AtPoints
from sharpbound.algebra.zeros import is_same, sign_table

_MOST_CORNERS = 4096  # that are searched for a near miss; past that, only the lowest and the highest
_FAR = 1000  # scaled: stands in for an infinite end


class Boundaries:
    """The levels at which each linear form is cut. A variable is `centre + scale * u`, in fractions."""

    def __init__(self, unit_of: Callable[[int], tuple[Number, float]], range_of: Callable[[int], tuple]) -> None:
        self._unit_of, self._range_of = functools.cache(unit_of), functools.cache(range_of)
        self._levels: dict[Form, tuple[list[Number], list[float]]] = {}  # scaled, in fractions and as placed
        self.has_near_misses = False

    def _levels_of(self, direction: Form) -> tuple[list[Number], list[float]]:
        if direction not in self._levels:
            self._levels[direction] = [], []
            if len(direction.terms) == 1:
                (variable,) = direction.terms
                for end in filter(math.isfinite, self._range_of(variable)):
                    self.place(variable, end)
        return self._levels[direction]

    def _place(self, direction: Form, level: Number) -> float:
        exact, placed = self._levels_of(direction)
        index = bisect.bisect_left(exact, level)
        index -= bool(index and is_same(exact[index - 1], level))
        if index == len(exact) or not is_same(exact[index], level):
            value = float(level)
            low, high = placed[index - 1] if index else -math.inf, placed[index] if index < len(placed) else math.inf
            gap = tolerances.SEPARATION * abs(value)
            if not low + gap <= value <= high - gap:
                self.has_near_misses = True
                value = min(max(value, low + gap), high - gap) if high - low > 2 * gap else (low + high) / 2
            exact.insert(index, level)
            placed.insert(index, value)
        return placed[index]

    def _scaled(self, variable: int, value: Number) -> Fraction:
        centre, scale = self._unit_of(variable)
        return (value - centre) / Fraction(scale)

    def unscaled(self, variable: int, level: Number) -> Number:
        centre, scale = self._unit_of(variable)
        return whole_if_possible(centre + Fraction(scale) * Fraction(level))

    def place(self, variable: int, value: Number) -> float:
        """The scaled float that stands for an exact value in the user's units."""
        return self._place(single(variable), self._scaled(variable, value))

    @property
    def variables(self) -> list[int]:
        """Those that have a boundary of their own."""
        return [next(iter(direction.terms)) for direction in self._levels if len(direction.terms) == 1]

    def ends(self, variable: int) -> tuple[float, float]:
        low, high = (self.place(variable, end) if math.isfinite(end) else end for end in self._range_of(variable))
        return low, high

    def nearest(self, variable: int, points: np.ndarray, within: float = tolerances.TIE) -> list[Number | None]:
        """For each scaled point that lies on a boundary, the exact value there in the user's units."""
        exact, placed = self._levels_of(single(variable))
        found: list[Number | None] = []
        for point in points.tolist():
            index = bisect.bisect_left(placed, point)
            if index and (index == len(placed) or point - placed[index - 1] < placed[index] - point):
                index -= 1
            close = placed and abs(placed[index] - point) <= within * (1 + abs(point))
            found.append(self.unscaled(variable, exact[index]) if close else None)
        return found

    def meant(self, variable: int, point: float) -> Number:
        """The user's number for a scaled point: a boundary or a short decimal where only rounding differs."""
        (found,) = self.nearest(variable, np.array([point]), tolerances.SNAP)
        if found is not None:
            return found
        plain, scale = self.unscaled(variable, point), self._unit_of(variable)[1]
        short = round(Fraction(plain), 8 - math.floor(math.log10(scale)))
        return short if abs(short - plain) <= tolerances.SNAP * scale * (1 + abs(point)) else plain

    def across(self, variable: int, points: np.ndarray) -> list[Number | None]:
        """For each scaled point inside a widened near miss, the exact value of its farther side."""
        exact, placed = self._levels_of(single(variable))
        found = self.nearest(variable, points, 0)
        for k, (point, index) in enumerate(zip(points.tolist(), np.searchsorted(placed, points).tolist())):
            if found[k] is None and 0 < index < len(placed):
                low, high = placed[index - 1 : index + 1]
                if high - low <= tolerances.SNAP * abs(point):
                    found[k] = self.unscaled(variable, exact[index - (high - point < point - low)])
        return found

    def plane(self, scaled: Form, exact: Form) -> Form:
        """An affine form in scaled fractions, as floats whose largest slope is 1."""
        sign = 1 if scaled.terms[min(scaled.terms)] > 0 else -1
        size = Fraction(scaled.magnitude) * sign
        direction = Form({variable: slope / size for variable, slope in scaled.terms.items()})
        level = self._place(direction, -scaled.constant / size)
        return Form(
            {variable: sign * float(slope) for variable, slope in direction.terms.items()}, -sign * level, exact
        )

    def with_signs(self, form: Form, exact: Form) -> Form:
        """A function of one variable with its exact signs, whose changes become boundaries."""
        (variable,), (places, signs) = exact.variables, sign_table(exact)
        kept = [k for k in range(len(places)) if len(set(signs[2 * k : 2 * k + 3])) > 1]
        found = Form(form.terms, form.constant, exact)
        slots = (signs[0], *(sign for k in kept for sign in signs[2 * k + 1 : 2 * k + 3]))
        found.signs = tuple(self.place(variable, places[k]) for k in kept), slots
        return found

    def widened(self, form: Form, exact: Form, kinks: Iterable[Form]) -> Form:
        """The form, moved clear of the corners of cells that it only nearly touches.

        `kinks` are exact affine forms at whose zeros it may bend or turn.
        """
        variables = sorted(exact.variables)
        stops = {variable: self._stops(variable) for variable in variables}
        for kink in (kink for kink in kinks if len(kink.terms) == 1):
            ((variable, slope),) = kink.terms.items()
            level = self._scaled(variable, Fraction(-kink.constant, slope))
            stops[variable].setdefault(level, float(level))
        sides = [self._in_range(variable, stops[variable]) for variable in variables]
        if math.prod(map(len, sides)) <= _MOST_CORNERS:
            corners = list(itertools.product(*sides))
        else:
            rising = [form.terms.get(variable, 1) > 0 for variable in variables]
            corners = [tuple(side[-(up == top)] for side, up in zip(sides, rising)) for top in (False, True)]
        at = AtPoints(dict(zip(variables, np.array([[x for _, x in corner] for corner in corners]).T)), len(corners))
        with np.errstate(all="ignore"):
            sizes = at.size(form) + (0 if form.is_affine else 1)
            close = np.flatnonzero((np.abs(at.value(form)) <= tolerances.CLOSE_CALL * sizes) & np.isfinite(sizes))
        columns = {
            variable: np.array([self.unscaled(variable, corners[k][column][0]) for k in close], dtype=object)
            for column, variable in enumerate(variables)
        }
        sides_found = set(InFractions(columns, len(close)).sign(exact).tolist()) if len(close) else set()
        self.has_near_misses |= bool(sides_found - {0})
        shift = sides_found.pop() * tolerances.SEPARATION * float(sizes[close].max()) if len(sides_found) == 1 else 0
        return Form(form.terms, form.constant + shift, exact)

    def _in_range(self, variable: int, stops: dict[Number, float]) -> list[tuple[Number, float]]:
        """A corner just outside the range would hide a near miss of the one inside."""
        low, high = (self._scaled(variable, end) if math.isfinite(end) else end for end in self._range_of(variable))
        return sorted(stop for stop in stops.items() if low <= stop[0] <= high) or sorted(stops.items())

    def _stops(self, variable: int) -> dict[Number, float]:
        stops: dict[Number, float] = dict(zip(*self._levels_of(single(variable))))
        for far, end in zip((-_FAR, _FAR), self._range_of(variable)):
            if math.isinf(end):
                stops.setdefault(far, float(far))
        return stops
