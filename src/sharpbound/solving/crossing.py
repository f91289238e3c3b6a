"""Where to ask next, to find the place at which a rising probability crosses a level. It only proposes.

The place is interpolated against the root of the odds, sqrt((1 - chance) / chance). That is exact with two known
places under Cantelli's inequality and with three under Markov's, and nearly so for most other conditions.
"""

import math
from collections.abc import Callable

import numpy as np

_FLAT = 1e-7  # relative: a chance this near 1, 0 or a known one says nothing of the slope
_APART = 0.02  # of their distance from the level: nearer nodes would only amplify their noise
_NODES, _FEW_NODES = 8, 4  # of an interpolation, after a batch and after single solves
_FIRST_GRID, _GRID = 48, 24  # evenly spread places of a batch
_WIDER = 1.3  # than Cantelli's inequality allows, for a deviation that is only known roughly
_FARTHER = 30  # times the reach of a grid that did not enclose the crossing
_SIDE = 0.45  # of the width aimed at: two places this far on each side of the crossing close the bracket
_BESIDE = 0.15  # the same, for an estimate that is likely to be exact
_CLOSE = np.array([0.02, *np.arange(1, 12, 2) * _SIDE])  # in widths: any two neighbours close it
_LANDMARKS, _JUMPS = 6, 8  # that are tried in one batch, and one by one
_PLAUSIBLE = 1e-3  # the least ratio between a deviation and the spread
_GUESSES = 5  # before places that do not enclose the crossing are sought ever farther out
_GROWTH = 3
_FARTHEST = 1e13  # spreads


def _odds(chance: float) -> float:
    return math.sqrt((1 - chance) / chance)


class Crossing:
    """It lies above every safe place, and is sought below the next unsafe one and below what is `reached`."""

    def __init__(self, level: float, centre: float, spread: float, width: Callable[[float, float], float]) -> None:
        self.level, self.centre, self.spread, self._width = level, centre, spread, width
        self.deviation, self.knows_moments = spread / 2, False
        self.low, self.unsafe, self.reached = -math.inf, math.inf, math.inf
        self.landmarks: set[float] = set()  # places at which the chance may jump
        self._chances: dict[float, float] = {}
        self._unsafe: list[float] = []
        self._moves = [math.inf] * 2  # the distances between the places that were asked one by one
        self._last = math.inf
        self._guesses, self._step, self._wider = 0, spread, _WIDER
        self._jumps, self._may_jump = 0, True  # to a landmark: one is tried only after a place of another kind

    @property
    def high(self) -> float:
        return min(self.unsafe, self.reached) if self.reached > self.low else self.unsafe

    def expect(self, mean: float, variance: float) -> None:
        """Start from Cantelli's inequality for these moments, unless they are far from the spread."""
        if _PLAUSIBLE < math.sqrt(max(variance, 0)) / self.spread < 1 / _PLAUSIBLE:
            self.centre, self.deviation, self.knows_moments = mean, math.sqrt(variance), True

    def start_from(self, places: np.ndarray, weights: np.ndarray) -> None:
        """Take the moments of a distribution that fits, for want of better."""
        if not self.knows_moments:
            self.centre = float(weights @ places)
            self.expect(self.centre, float(weights @ (places - self.centre) ** 2))

    def add(self, place: float, chance: float, is_safe: bool) -> None:
        self._chances[place] = chance
        if not is_safe:
            self._unsafe.append(place)
            self.unsafe = min(self.unsafe, place) if place > self.low else self.unsafe
        elif place > self.low:
            self.low = place
            if self.unsafe <= place:
                self.unsafe = min((other for other in self._unsafe if other > place), default=math.inf)

    def mark(self, atoms: np.ndarray, asked: float) -> None:
        """Note the atoms of the distribution that was found at a place."""
        self.landmarks.update(atoms[np.abs(atoms - asked) > self._aim(asked)].tolist())

    def many(self, step: float) -> list[float]:
        """The places of a batch. They include those a `step` to each side of where the crossing may be."""
        low, high = self.low, self.high
        places, (estimate, error) = list[float](), self._estimate(_NODES)
        width = self._aim(estimate) if low < estimate < high else 0.0
        if width and (self._chances or self.knows_moments):
            beyond = _CLOSE[-1] * width * _GROWTH ** np.arange(1.0, _GRID)
            offsets = [*(_CLOSE * width).tolist(), *beyond[beyond < _GROWTH**3 * error].tolist()]
            places = [estimate + side * offset for offset in offsets for side in (-1, 1)]
        if not math.isfinite(high - low):
            far, near = self._wider * _odds(self.level), self._wider / _odds(self.level)
            self._wider *= _FARTHER
            angles = np.linspace(-math.asinh(far), math.asinh(near), _FIRST_GRID)
            places += (self.centre + self.deviation * np.sinh(angles)).tolist()
        elif not error <= _CLOSE[-1] * width:
            places += np.linspace(low, high, _GRID + 2)[1:-1].tolist()
        marks = self._marks()[:_LANDMARKS]
        places += [mark - k * _CLOSE[0] * self._aim(mark) for mark in marks for k in (-1, 0, 1)]
        centres = [estimate, *marks] if width else marks
        sides = [centre + side * step for centre in centres for side in (-1, 1)]
        return sorted(map(float, {*(place for place in places if low < place < high), *sides} - self._chances.keys()))

    def one(self) -> float | None:
        """The next place, or None if even the farthest were all on one side."""
        place = self._between() if math.isfinite(self.high - self.low) else self._outside()
        if place is not None:
            self._moves.append(abs(place - self._last))
            self._last = place
        return place

    def _outside(self) -> float | None:
        low, high, estimate = self.low, self.high, self._estimate(_FEW_NODES)[0]
        self._guesses += 1
        if self._guesses <= _GUESSES and low < estimate < high + self._aim(estimate):
            return self._beside(estimate)
        if self._step > _FARTHEST * self.spread:
            return None
        step = self._step
        self._step *= _GROWTH if step < _FARTHER * self.spread else _FARTHER
        return low + step if low > -math.inf else min(high, self.centre + _GROWTH * step) - step

    def _between(self) -> float:
        """By interpolation while its moves shrink fast, and otherwise at a landmark or in the middle, in turn."""
        low, high, estimate = self.low, self.high, self._estimate(_FEW_NODES)[0]
        marks, margin = self._marks(), min(2 * _BESIDE * self._width(low, high), (high - low) / 2)
        may_jump, self._may_jump = self._may_jump and self._jumps < _JUMPS, True
        if high in self.landmarks and (high in self._chances or (may_jump and not low < estimate < high)):
            self.landmarks.remove(high)
            return self._jump(high - min(_BESIDE * self._aim(high), (high - low) / 2))
        if low - margin < estimate < high + margin and abs(estimate - self._last) < self._moves[-2] / 2:
            place = self._beside(estimate)
        elif may_jump and marks and marks[0] not in self._chances:
            return self._jump(marks[0])
        else:
            place = (low + high) / 2
        return min(max(place, low + margin), high - margin)

    def _jump(self, place: float) -> float:
        self._jumps, self._may_jump = self._jumps + 1, False
        return place

    def _beside(self, estimate: float) -> float:
        """At the crossing itself rounding hides the side, so step towards the end that is farther away."""
        side = 1 if self.high - estimate > estimate - self.low else -1
        return estimate + side * _BESIDE * self._aim(estimate)

    def _marks(self) -> list[float]:
        """The landmarks that are still in question, the lowest first."""
        return sorted(mark for mark in self.landmarks if self.low < mark <= self.high and mark < math.inf)

    def _aim(self, place: float) -> float:
        """The width that closes a bracket around this place."""
        blur = _FLAT**2 * self.spread
        return max(self._width(place - blur, place + blur), 4 * math.ulp(place))

    def _estimate(self, count: int) -> tuple[float, float]:
        """The crossing by Neville's scheme on the nearest known places, and a guess of its error. NaN without any."""
        goal, least = _odds(self.level), _FLAT * self.level
        known = [(_odds(chance) - goal, place) for place, chance in self._chances.items() if least < chance < 1 - _FLAT]
        nodes: list[tuple[float, float]] = []
        for node in sorted(known, key=lambda node: abs(node[0])):
            if len(nodes) < count and all(abs(node[0] - gap) > _FLAT * goal + _APART * abs(gap) for gap, _ in nodes):
                nodes.append(node)
        if not self._chances:
            return self.centre - self.deviation * goal, 0.0
        if len(nodes) == 1 and abs(nodes[0][0] + goal) > _FLAT * goal:
            nodes.append((-goal, self.centre))  # as under Cantelli's inequality
        gaps, column = [gap for gap, _ in nodes], [place for _, place in nodes]
        best, best_error = math.nan, math.inf
        for order in range(1, len(nodes)):
            previous, pairs = column[0], zip(gaps, gaps[order:], column, column[1:])
            column = [left + (right - left) * a / (a - b) for a, b, left, right in pairs]
            if (error := abs(column[0] - previous)) < best_error or len(nodes) <= _FEW_NODES:
                best, best_error = column[0], error
        return best, best_error
