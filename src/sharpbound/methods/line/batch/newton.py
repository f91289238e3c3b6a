"""Newton's method on the optimality conditions, for all rows at once.

At the optimum the Lagrangian is 0 at every atom, and flat at those inside a cell, and the atoms with the slacks
meet the conditions. The exchange method surrounds each inner atom by points of its basis, which are merged first.
"""

from typing import NamedTuple

import numpy as np

from sharpbound.algebra.roots import differentiate, horner
from sharpbound.methods.line.batch.exchange import Domain, Exchange, lengths, solve_each, turning_points
from sharpbound.task.table import gather, pick

_STEPS = 9
_NOTHING = 1e-12  # an amount below this is rounding
_DAMPING = 1e-13  # keeps the equations solvable where atoms or prices are not unique
_MARGIN = 1.2e-14  # by which the Lagrangian clears 0 at an atom, so that a far one's rounding costs nothing
_NO_PRICE = 1e-13  # relative, and absolute
_NO_PRICES = 1e-14
_OWN_ROOT = 1e-9
_FLAT = 1e-10
_NO_SLOPE = 1e-13
_SETTLED = 3e-8  # the step after which the next one is rounding,
_PRICES_SETTLED = 1e-6  # and that of the prices
_DIVERGED = 1e3


class Proposal(NamedTuple):
    """Atoms, by slot and row, and prices. A slot that is not in use has the weight 0."""

    cells: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    prices: np.ndarray

    def only(self, rows: np.ndarray) -> "Proposal":
        return Proposal(*(pick(array, rows) for array in self))


def polish(exchange: Exchange, merge: bool) -> tuple[Proposal, np.ndarray]:
    """What the bases lead to, and in which rows that is a distribution. Without `merge`, no atom moves."""
    table, domain, prices, degree = exchange.table, exchange.wide, exchange.prices, exchange.degree
    is_atom, cells = exchange.cells >= 0, np.maximum(exchange.cells, 0)
    low, high = (gather(side, cells) for side in domain.ends)
    points, free = _contacts(exchange, domain, cells, is_atom & (merge and table.column.slides))
    free &= (low < points) & (points < high)
    amounts, used = exchange.amounts.copy(), np.ones(cells.shape, dtype=bool)
    amounts *= np.where(free, lengths(points, degree) / lengths(exchange.points, degree), 1)
    for later in range(len(cells)):
        for earlier in range(later):
            twins = is_atom[later] & used[earlier] & used[later] & (points[earlier] == points[later])
            twins &= exchange.cells[earlier] == exchange.cells[later]
            amounts[earlier] += twins * amounts[later]
            used[later] &= ~twins
    norms = lengths(points, degree)
    functions = table.on(cells) * (is_atom * used / norms)[:, None, None]
    functions[:, :, 0] += exchange.columns * ~is_atom[:, None]
    points, amounts, prices, converged = _newton(functions, points, amounts * used, prices, free & used, is_atom)
    held = np.abs(exchange.columns[:, 2:]) * ~is_atom[:, None]  # a basic slack puts its price exactly at the limit
    limits = -np.einsum("kfn,kn->fn", exchange.columns[:, 2:] * held, exchange.columns[:, 0])
    prices[1:] = np.where(held.any(axis=0), limits, prices[1:])
    converged &= ((amounts > -_NOTHING) | ~is_atom).all(axis=0)
    weights = np.where(is_atom & used & (amounts > _NOTHING), amounts / norms, 0)
    largest = np.abs(prices).max(axis=0)
    prices[(np.abs(prices) < _NO_PRICE * largest) | (largest < _NO_PRICES)] = (
        0  # or their rounding could bend a tail down
    )
    return Proposal(cells, np.clip(points, low, high), weights, prices), converged


def _contacts(
    exchange: Exchange, domain: Domain, cells: np.ndarray, movable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each atom moved downhill to where the Lagrangian is locally least. One in a flat cell stays."""
    lagrangian, points = exchange.table.lagrangian(exchange.prices), exchange.points
    own = gather(lagrangian.swapaxes(0, 1), cells).swapaxes(0, 1)
    stops = gather(turning_points(lagrangian, domain.ends).swapaxes(0, 1), cells).swapaxes(0, 1)
    slope = horner(differentiate(own), points)
    ahead = (stops - points) * np.where(slope > 0, -1, 1)
    # From the end of a cell only a stop that is really ahead will do; one within rounding is the atom's own root.
    at_end = (stops == stops[0]) | (stops == stops[1])
    behind = np.where(at_end, (ahead < 0) | (ahead == 0) & (np.maximum(ahead[0], ahead[1]) > 0), ahead < -_OWN_ROOT)
    nearest = np.where(behind, np.inf, ahead).argmin(axis=0)
    movable = movable & (np.abs(own[1:]).max(axis=0) > _FLAT)
    moves = movable & (np.abs(slope) > _NO_SLOPE)
    return np.where(moves, np.take_along_axis(stops, nearest[None], 0)[0], points), movable


def _newton(
    functions: np.ndarray,
    points: np.ndarray,
    amounts: np.ndarray,
    prices: np.ndarray,
    free: np.ndarray,
    is_atom: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The steps of the free atoms are eliminated, which leaves the prices and the amounts to solve for."""
    height, width = len(prices), functions.shape[2]
    final = points.copy(), amounts.copy(), prices.copy()
    rows, converged = np.arange(prices.shape[1]), np.zeros(prices.shape[1], dtype=bool)
    orders, diagonal = np.arange(1.0, width)[:, None, None], np.arange(height)
    for step in range(_STEPS):
        powers = np.ones((width, *points.shape))
        for degree in range(1, width):
            powers[degree] = powers[degree - 1] * points
        values = np.einsum("kfdn,dkn->kfn", functions, powers)
        slopes = np.einsum("kfdn,dkn->kfn", functions[:, :, 1:], powers[:-1] * orders)
        bends = np.einsum("kfdn,dkn->kfn", functions[:, :, 2:], powers[:-2] * orders[:-1] * orders[1:])
        factors = np.concatenate([np.ones((1, len(rows))), prices])
        level, slope, bend = (np.einsum("kfn,fn->kn", jet, factors) for jet in (values, slopes, bends))
        level -= _MARGIN * np.einsum("kfn,fn->kn", np.abs(values), np.abs(factors)) * (is_atom & (np.abs(points) > 4))
        values, slopes = values[:, 1:], slopes[:, 1:]
        give = np.where(free, 1 / bend, 0)
        pulls = slopes * (amounts * give)[:, None]
        matrix = np.zeros((2 * height, 2 * height, len(rows)))
        matrix[:height, :height] = -np.einsum("kfn,kgn->fgn", pulls, slopes)
        matrix[:height, height:], matrix[height:, :height] = values.swapaxes(0, 1), values
        matrix[diagonal, diagonal] -= _DAMPING
        matrix[height + diagonal, height + diagonal] = _DAMPING
        missing = np.einsum("kfn,kn->fn", pulls, slope) - np.einsum("kfn,kn->fn", values, amounts)
        missing[0] += 1
        sides = np.concatenate([missing, -level]).T[:, :, None]
        change = np.ascontiguousarray(solve_each(matrix.transpose(2, 0, 1), sides)[:, :, 0].T)
        moves = -give * (slope + np.einsum("kfn,fn->kn", slopes, change[:height]))
        points, amounts, prices = points + moves, amounts + change[height:], prices + change[:height]
        size = np.maximum(np.abs(moves / (1 + np.abs(points))).max(axis=0), np.abs(change[height:]).max(axis=0))
        done = (size < _SETTLED) & (
            np.abs(change[:height]).max(axis=0) < _PRICES_SETTLED * (1 + np.abs(prices).max(axis=0))
        )
        converged[rows[done]] = True
        for target, found in zip(final, (points, amounts, prices)):
            target[:, rows[done]] = found[:, done]
        going = ~done & (size < (_DIVERGED if step < 3 else 1))
        if not going.any():
            break
        rows, functions, points, amounts, prices, free, is_atom = (
            pick(array, going) for array in (rows, functions, points, amounts, prices, free, is_atom)
        )
    return *final, converged
