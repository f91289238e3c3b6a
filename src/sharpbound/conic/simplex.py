"""A dense simplex method for probabilities on a growing pool of columns.

Every test is relative to the terms of its own column, so a weight of 1e-20 far out in a tail is as accurate as any
other; no general linear programming solver offers that.
"""

import numpy as np

from sharpbound import clock

_SMALL = 40  # rows, up to which the basis is inverted afresh at every pivot
_WEIGHTLESS = 1e-17
_MOST_PENALTY = 1e15  # times the first
_COST_NOISE = 4e-16  # of a reduced cost, relative to its terms
_SAFE_PIVOT = 1e-6  # relative: the inverse is updated only for a larger one
_DIRECTION_NOISE = 2e-15
_LEAST_PIVOT = 1e-13
_AMOUNT_NOISE = 2e-16
_SINGULAR = 1e100
_INFEASIBLE = 1e-8  # a negative amount past this shows a false pivot


class Simplex:
    """Minimises objective * (mean cost) + penalty * (violation of the rows), whose means are to be at most 0, or 0."""

    def __init__(self, equalities: np.ndarray) -> None:
        height = len(equalities) + 1
        unit = np.eye(height)[:, 1:]
        self.columns = np.hstack([unit, -unit])  # a surplus and a shortfall for each row come first
        self.elastic = np.concatenate([equalities, np.ones(height - 1, dtype=bool)])
        self.costs, self.lengths = np.zeros(0), np.zeros(0)
        self.basis, self.amounts, self.prices = np.zeros(height, dtype=int), np.zeros(height), np.zeros(height)

    def extend(self, values: np.ndarray) -> None:
        """Add columns, each a cost and then the rows."""
        columns = values.copy()
        columns[0] = 1
        lengths = np.abs(columns).max(axis=0)
        self.columns = np.hstack([self.columns, columns / lengths])
        self.costs, self.lengths = np.r_[self.costs, values[0] / lengths], np.r_[self.lengths, lengths]

    def start_at(self, column: int) -> None:
        """Put all the mass on one column."""
        start, rows = len(self.elastic) + column, len(self.basis) - 1
        self.basis = np.concatenate([[start], np.arange(rows) + (self.columns[1:, start] > 0) * rows])

    @property
    def multipliers(self) -> np.ndarray:
        return -self.prices[1:]

    @property
    def violation(self) -> float:
        slack = self.basis < len(self.elastic)
        return float(np.maximum(self.amounts[slack], 0) @ self.elastic[self.basis[slack]])

    @property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns that carry mass, and their masses."""
        real = (self.basis >= len(self.elastic)) & (self.amounts > _WEIGHTLESS)
        chosen = self.basis[real] - len(self.elastic)
        return chosen, self.amounts[real] / self.lengths[chosen]

    @property
    def first_penalty(self) -> float:
        return 10 * max(1.0, float(np.abs(self.costs).max()))

    def optimise_within(self, violation: float, penalty: float) -> tuple[int, float]:
        """The pivots made, and the least penalty that keeps to the rows; it keeps redundant multipliers small too."""
        pivots = self.optimise(1.0, penalty)
        while self.violation > violation and penalty < _MOST_PENALTY * self.first_penalty:
            penalty *= 10
            pivots += self.optimise(1.0, penalty)
        return pivots, penalty

    def optimise(self, objective: float, penalty: float) -> int:
        """Pivot until no point of the pool improves the basis. Returns the number of pivots."""
        costs, columns = np.r_[penalty * self.elastic, objective * self.costs], self.columns
        sizes, height = np.abs(columns), len(self.basis)
        seen: set[bytes] = set()
        rejected = np.zeros(len(costs), dtype=bool)
        inverse, sound = self._refactor(costs, checked=False), self.basis.copy()
        patience = 0 if height <= _SMALL else 25  # updates of the inverse before it is computed afresh
        for count in range(200 + 30 * height):
            noise = _COST_NOISE * (np.abs(costs) + np.abs(self.prices) @ sizes)
            gains = self.prices @ columns - costs - noise * (1 + 40 * patience)
            gains[self.basis] = gains[rejected] = 0
            entering = int(gains.argmax())
            if (gains[entering] <= 0 and not patience) or clock.seconds_left() < 0:
                break
            if gains[entering] > 0:
                direction = self._direction(inverse, columns[:, entering])
                leaving = self._leaving(direction)
                previous, self.basis[leaving] = self.basis[leaving], entering
                if direction[leaving] <= 0 or (key := np.sort(self.basis).tobytes()) in seen:
                    self.basis[leaving], rejected[entering] = previous, True  # rounding would lead in a circle
                    continue
                seen.add(key)
                if patience and count % patience and direction[leaving] > _SAFE_PIVOT * np.abs(direction).max():
                    row = inverse[leaving] / direction[leaving]
                    inverse -= direction[:, None] * row
                    inverse[leaving] = row
                    self.amounts, self.prices = inverse[:, 0].copy(), costs[self.basis] @ inverse
                    continue
            else:
                patience = 0
            try:
                inverse, sound = self._refactor(costs), self.basis.copy()
            except np.linalg.LinAlgError:
                self.basis, rejected[entering], patience = sound.copy(), not patience, 0
                inverse = self._refactor(costs, checked=False)
        return len(seen)

    def _direction(self, inverse: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The column in terms of the basis, refined once. What is left of a cancellation counts as 0."""
        matrix, direction = self.columns[:, self.basis], inverse @ column
        direction += inverse @ (column - matrix @ direction)
        return direction * (
            np.abs(direction) > _DIRECTION_NOISE * (np.abs(inverse) @ (np.abs(matrix) @ np.abs(direction)))
        )

    def _leaving(self, direction: np.ndarray) -> int:
        """Of the basic columns that run out first, to rounding, the one with the largest pivot."""
        falling = np.flatnonzero(direction > _LEAST_PIVOT * np.abs(direction).max())
        if not falling.size:
            return int(direction.argmin())
        amounts = np.maximum(self.amounts[falling], 0)
        first = falling[amounts / direction[falling] <= ((amounts + _AMOUNT_NOISE) / direction[falling]).min()]
        return int(first[direction[first].argmax()])

    def _refactor(self, costs: np.ndarray, checked: bool = True) -> np.ndarray:
        matrix, own = self.columns[:, self.basis], costs[self.basis]
        inverse = np.linalg.inv(matrix)
        if not np.abs(inverse).max() < _SINGULAR:
            raise np.linalg.LinAlgError
        amounts, prices = inverse[:, 0], own @ inverse
        missing = -(matrix @ amounts)
        missing[0] += 1
        amounts = amounts + inverse @ missing
        if checked and amounts.min() < 10 * min(self.amounts.min(), -_INFEASIBLE):  # the pivot was rounding
            raise np.linalg.LinAlgError
        self.amounts, self.prices = amounts, prices + (own - prices @ matrix) @ inverse
        return inverse
