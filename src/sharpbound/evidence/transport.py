"""The safe end in a Wasserstein ball with affine pieces: each observation's best move at a price of transport."""

import math

import numpy as np

from sharpbound import tolerances
from sharpbound.task.task import Ball, Task

DUAL_NORM = {1.0: math.inf, 2.0: 2.0, math.inf: 1.0}


class Moves:
    """A move is measured in the ball's own units, in which the norm has no weights."""

    def __init__(self, task: Task, ball: Ball, slopes: np.ndarray, levels: np.ndarray) -> None:
        self.ball, self.slopes = ball, slopes / ball.weights
        self.values = ball.centres @ slopes.T + levels  # by observation and piece
        self._terms = np.abs(ball.centres) @ np.abs(slopes.T) + np.abs(levels)
        ends = np.array([task.ranges[variable] for variable in ball.variables]).T
        self.below, self.above = (sign * (end - ball.centres) * ball.weights for sign, end in zip((-1, 1), ends))
        self.steepness = np.linalg.norm(self.slopes, DUAL_NORM[ball.norm], axis=1)
        self.is_separable = len(ball.variables) == 1 or ball.order == ball.norm  # the cost, by variable

    def reach(self, piece: int) -> np.ndarray:
        """By observation and variable, how far the box lets it go downhill."""
        return np.where(self.slopes[piece] > 0, self.below, self.above)

    def in_the_box(self, price: float, piece: int) -> tuple[np.ndarray, np.ndarray]:
        """For a separable cost: how far each variable best moves downhill, and what each observation gains."""
        slopes, reach = np.abs(self.slopes[piece]), self.reach(piece)
        if self.ball.order == 1:
            lengths = np.where(slopes > price, reach, 0)
            return lengths, lengths @ np.maximum(slopes - price, 0)
        lengths = np.minimum(slopes / (2 * price), reach) if price else np.where(slopes > 0, reach, 0)
        return lengths, lengths @ slopes - (price and price * (lengths**2).sum(axis=1))

    def free_gains(self, price: float) -> np.ndarray:
        """By piece, what a move gains if there is no box."""
        if self.ball.order == 1:
            return np.where(self.steepness > price, math.inf, 0)
        return self.steepness**2 / (4 * price) if price else np.where(self.steepness > 0, math.inf, 0)

    def safe_bound(self, price: float) -> float:
        """Leaving out the box only lowers it. Gains are taken at a price that is less by its rounding."""
        lower = price * (1 - tolerances.TIE)
        gains = np.broadcast_to(self.free_gains(lower), self.values.shape)
        if self.is_separable and gains.any():
            gains = np.fmin(gains, np.array([self.in_the_box(lower, k)[1] for k in range(len(self.slopes))]).T)
        least = (self.values - gains - tolerances.TIE * (self._terms + gains)).min(axis=1)
        return float(least.mean() - price * self.ball.radius**self.ball.order * (1 + tolerances.TIE))
