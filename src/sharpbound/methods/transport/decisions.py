"""The best decision in a Wasserstein ball, as if there were no box.

    minimise  cost(x) + price * radius^order + mean over i of max over k of (gain_k - piece_k(x, observation i))

At order 1 the gains are 0 and no piece may be steeper than the price; at order 2 a gain is steepness^2 / (4 price).
Most observations lie far from a kink, and keep one piece. The multipliers say which mass moves, and where to.
"""

import math

import numpy as np

from sharpbound.conic import solvers
from sharpbound.conic.program import ONE, Builder, Handle, Linear, Solution, accumulate
from sharpbound.methods.protocol import Proposal
from sharpbound.methods.transport.moving import UNDERSPENT, Coupling, law_of
from sharpbound.programs.decisions import choice_program, chosen
from sharpbound.task.affine import AffinePieces, affine_pieces
from sharpbound.task.task import Ball, Task

_FIRST, _THINNING = 150, 4  # about the observations of the first program; and how many times more the next has
_NEAR, _GROWTH = 8, 1.5  # observations that count as near a kink, over the root of their number; and its growth
_ENTRIES = 3e7
_NO_SHARE = 1e-9  # of an observation, or of a move: what an interior-point method leaves


def propose(task: Task) -> Proposal | None:
    ball = task.samples[0].ball
    assert ball is not None
    lines = affine_pieces(task.objective, ball.variables, tuple(task.choices))
    if lines is None or len(ball.centres) * lines.coefficients[:, 0].size > _ENTRIES:
        return None
    program = _solved(task, ball, lines, -lines.at_points(ball.centres))
    return None if program is None else program.proposal()


def _solved(task: Task, ball: Ball, lines: AffinePieces, losses: np.ndarray) -> "_Program | None":
    """A sample of the observations says which are near a kink. More are let go until no other one changes its piece."""
    count = len(losses)
    if count <= 2 * _FIRST:
        whole = _Program(task, ball, lines, losses, np.ones(count, dtype=bool), np.zeros(count, dtype=int))
        return whole if whole.solution.status == "solved" else None
    if (program := _solved(task, ball, lines, losses[::_THINNING])) is None:
        return None
    values, wanted = losses @ program.point + program.gains, max(_FIRST, int(_NEAR * math.sqrt(count)))
    own, free = values.argmax(axis=1), np.zeros(count, dtype=bool)
    nearest = np.argsort(np.diff(np.sort(values, axis=1)[:, -2:], axis=1).sum(axis=1))
    while True:
        free[nearest[:wanted]] = True
        program, wanted = _Program(task, ball, lines, losses, free, own), int(wanted * _GROWTH)
        if program.solution.status == "solved":
            values = losses @ program.point + program.gains
            changed = (values.max(axis=1) > values[np.arange(count), own] + _NO_SHARE) & ~free
            if not changed.any():
                return program
            free |= changed & (changed.sum() < wanted)
        elif free.all():
            return None


class _Program:
    def __init__(
        self,
        task: Task,
        ball: Ball,
        lines: AffinePieces,
        losses: np.ndarray,
        free: np.ndarray,
        own: np.ndarray,
    ) -> None:
        """Observations that are not `free` keep the piece `own`."""
        self.task, self.ball, (count, pieces, _) = task, ball, losses.shape
        self.free, self.own = free.copy(), own
        self.builder, self.choice, _ = choice_program(task)
        self.unit = float(np.median(ball.weights))  # of distance, so that the price is of size 1
        self.price = self.builder.variables()
        self.builder.cost[self.price] = (ball.radius / self.unit) ** ball.order
        self.builder.add("nonnegative", [{self.price: 1.0}])
        self.extras = [{self.builder.variables(): 1.0} if ball.order == 2 else {} for _ in range(pieces)]
        slopes = lines.coefficients[:, :-1] * (self.unit / ball.weights)[:, None]
        self.steep = [self._limit_slope(self._lines(part), gain) for part, gain in zip(slopes, self.extras)]
        fixed, rows = np.flatnonzero(~self.free), []
        accumulate(self.builder.cost, self._lines(losses[fixed, self.own[fixed]].sum(axis=0)[None])[0], 1 / count)
        for gain, share in zip(self.extras, np.bincount(self.own[fixed], minlength=pieces) / count):
            accumulate(self.builder.cost, gain, share)
        first = self.builder.variables(int(self.free.sum()))
        self.builder.cost.update(dict.fromkeys(range(first, self.builder.width), 1 / count))
        for k, line in enumerate(self._lines(-losses[self.free].reshape(-1, losses.shape[2]))):
            line[first + k // pieces] = 1.0
            rows.append(accumulate(line, self.extras[k % pieces], -1.0))
        self.pieces = self.builder.add("nonnegative", rows)
        self.builder.cost.pop(ONE, None)
        self.solution: Solution = solvers.solve(self.builder.finish())

    def _lines(self, coefficients: np.ndarray) -> list[dict[int, float]]:
        """Affine functions of the decisions, with the constant last, in the program's columns."""
        columns, factors = zip(*(next(iter(line.items())) for line in self.choice.first.values()))
        scaled, varies = coefficients[:, :-1] * factors, np.array(columns) != ONE
        values = np.column_stack([scaled[:, varies], coefficients[:, -1] + scaled[:, ~varies].sum(axis=1)])
        keys = [*(column for column in columns if column != ONE), ONE]
        return [dict(zip(keys, row)) for row in values.tolist()]

    def _limit_slope(self, slopes: list[dict[int, float]], gain: Linear) -> Handle:
        """Tie a piece's steepness to the price. The handle is that of the rows which hold its slopes."""
        builder: Builder = self.builder
        steepness = {builder.variables(): 1.0} if gain else {self.price: 1.0}
        if gain:
            builder.add("psd", [{self.price: 4.0}, steepness, gain])
        if self.ball.norm == 2:
            return builder.add("soc", [steepness, *slopes])
        tops = [steepness if self.ball.norm == 1 else {builder.variables(): 1.0} for _ in slopes]
        if self.ball.norm != 1:
            builder.add("nonnegative", [{**steepness, **{column: -1.0 for top in tops for column in top}}])
        sides = [accumulate(dict(top), slope, sign) for sign in (1.0, -1.0) for top, slope in zip(tops, slopes)]
        return builder.add("nonnegative", sides)

    @property
    def point(self) -> np.ndarray:
        return np.array([*chosen(self.choice, self.solution.x).values(), 1.0])

    @property
    def gains(self) -> np.ndarray:
        return np.array([sum(self.solution.x[column] for column in gain) for gain in self.extras])

    def proposal(self) -> Proposal:
        ball, z, count = self.ball, self.solution.z, len(self.free)
        shares = np.eye(len(self.steep))[self.own]
        shares[self.free] = z[self.builder.rows_of(self.pieces)].reshape(-1, len(self.steep)) * count
        shares *= shares > _NO_SHARE
        duals = [z[self.builder.rows_of(handle)] for handle in self.steep]
        totals = self.unit * np.array([y[1:] if ball.norm == 2 else np.subtract(*y.reshape(2, -1)) for y in duals])
        totals *= (np.linalg.norm(totals, axis=1) > _NO_SHARE * ball.radius)[:, None]
        shares[0] += _NO_SHARE * (totals.any(axis=1) & ~shares.any(axis=0))  # mass that escapes
        shares /= shares.sum(axis=1, keepdims=True)
        masses = shares.mean(axis=0)
        moves = totals / np.where(masses > 0, masses, 1)[:, None]
        cost = masses @ np.linalg.norm(moves, ball.norm, axis=1) ** ball.order
        moves *= UNDERSPENT * ball.radius / cost ** (1 / ball.order) if cost else 0
        owners, pieces = np.nonzero(shares)
        law = law_of(self.task, Coupling(owners, shares[owners, pieces], moves[pieces]))
        price = self.solution.x[self.price] / self.unit**ball.order / ball.factor
        return Proposal(chosen(self.choice, self.solution.x), law, np.array([price]), pieces)
