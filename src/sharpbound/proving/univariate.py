"""Proofs from the result's own multipliers, where every block is one variable."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from sharpbound.checker.claim import TRANSPORT, Claim
from sharpbound.checker.polynomials import Poly
from sharpbound.checker.proofs import lagrangians, shares
from sharpbound.checker.roots import Root, between, real_roots
from sharpbound.checker.univariate import Line, Pieces, combined, lines
from sharpbound.proving.blocks import Block, Found, Multipliers, owners
from sharpbound.proving.numbers import approximate, exact, power_of_two, rounded_down, simple

Cell = tuple[Root | None, Root | None, fmpq_poly]
_PRICE_ERROR = 1e-10  # relative; how far a polished shadow price may be from the true multiplier
_NOISE = 1e-13  # of the largest price; a smaller one may be 0
_FLOOR_STEPS = 10**12  # in the slack: rounding the floors of very many blocks must cost next to none of it


def allowed_cells(line: Line, function: Pieces) -> list[Cell]:
    mask = combined(lambda _, allowed: allowed, [function, line.allowed])
    own = combined(lambda part, _: part, [function, line.allowed])
    return [cell for cell, allowed in zip(own.cells(), mask.parts) if allowed[0]]


def near(root: Root, bits: int) -> fmpq:
    """The root, to so many significant bits."""
    while (root.high - root.low) * 2**bits > abs(root.low):
        root.refine()
    return root.low


def falls_without_end(cell: Cell) -> list[int]:
    """The directions, -1 or 1, in which a cell is unbounded and its polynomial goes to minus infinity."""
    left, right, part = cell
    degree = part.degree()
    return [way for way, end in ((-1, left), (1, right)) if end is None and degree > 0 > part[degree] * way**degree]


def turning_points(cell: Cell, bits: int) -> list[fmpq]:
    """Rational points, of which one is next to the least value of a polynomial on the closure of its cell."""
    left, right, part = cell
    if left is not None and left is right:
        return [near(left, 4 * bits)]
    points = [near(end, 4 * bits) for end in (left, right) if end is not None]
    for root in real_roots(part.derivative()):
        if (left is None or left < root) and (right is None or root < right):
            point = near(root, bits)
            if point.height_bits() > 2 * bits:
                unit = power_of_two(point) / 2**bits
                short = (point / unit).floor() * unit
                point = short if (left is None or left.high < short) else point
            points.append(point)
    return points or [between(left, right)]


def floor_of(line: Line, function: Poly, step: fmpq) -> fmpq | None:
    """A number that a function never falls below, within about `step` of its least value. None if there is none."""
    cells = allowed_cells(line, line.pieces(function))
    if any(map(falls_without_end, cells)):
        return None
    for bits in (70, 250, 800):  # a steep polynomial needs its lowest point more precisely
        least = min((cell[2](point) for cell in cells for point in turning_points(cell, bits)), default=fmpq(1))
        for floor in [least] * (least.height_bits() < 130) + [rounded_down(least - step, step)]:
            if line.is_nonnegative(function - floor):
                return floor
    return None


def with_floors(claim: Claim, groups: list[list[int]], multipliers: Multipliers, slack: fmpq) -> Found | None:
    """What given multipliers prove."""
    line, owner, spare, scenarios = lines(claim.symbols, claim.support.values()), owners(groups), fmpq(0), []
    for function in lagrangians(claim, multipliers):
        blocks = []
        for group, part in zip(groups, shares(claim, function, owner, len(groups))):
            if (floor := floor_of(line(group[0]), part, slack / _FLOOR_STEPS)) is None:
                return None
            blocks.append(Block(group, floor))
        spare += sum((block.floor for block in blocks), function.constant)
        scenarios.append(blocks)
    return Found(multipliers, scenarios, spare / len(scenarios))


def from_prices(claim: Claim, groups: list[list[int]], prices: Sequence[Any], slack: fmpq) -> Iterator[Found]:
    """Try the shadow prices as simple fractions, as they are, and a little larger."""
    guesses = {name: _multiplier(claim, name, prices) for name in claim.conditions}
    if not all(map(math.isfinite, guesses.values())):
        return
    tiny = _NOISE * max(map(abs, guesses.values()), default=0)
    attempts = [
        {name: simple(value, max(_PRICE_ERROR * abs(value), tiny)) for name, value in guesses.items()},
        {name: exact(value) for name, value in guesses.items()},
        {name: exact(value * (1 + _PRICE_ERROR)) for name, value in guesses.items()},
    ]
    if TRANSPORT in guesses and not claim.conditions[TRANSPORT].matrix[0][0].terms:  # at radius 0, more is better
        attempts += [attempts[1] | {TRANSPORT: fmpq(10) ** digits} for digits in (10, 20, 40)]
    for attempt in attempts:
        found = with_floors(claim, groups, {name: [[value]] for name, value in attempt.items() if value}, slack)
        if found is not None:
            yield found


def _multiplier(claim: Claim, name: str, prices: Sequence[Any]) -> float:
    """The multiplier of a condition that a shadow price stands for; NaN if none does."""
    model, words, sign = claim.model, name.split(), 1 if claim.model.upward else -1
    if len(prices) != len(model.given):
        return math.nan
    if name == TRANSPORT:
        entry, distance = next((k, a) for k, node in enumerate(model.given) for a in node.args if a.op == TRANSPORT)
        limit = approximate(claim.conditions[name].matrix[0][0].constant)
        slope = 1 if distance.data[0] == 1 else 2 * math.sqrt(max(limit, 0))
        return abs(float(prices[entry])) / slope if limit else 0.0
    if not name.startswith("given") or len(words) < 3:
        return math.nan
    entry, link, index = int(words[0][6:-1]), int(words[1]), int(words[2])
    relations = model.given[entry].data
    sign *= -1 if relations[link] == ">=" else 1
    sign *= -1 if len(relations) > 1 and link == 0 else 1  # a chain is priced at its outer ends
    sign *= -1 if words[-1] == "-" else 1
    value = sign * float(np.ravel(prices[entry])[index])
    return value if claim.conditions[name].zero or math.isnan(value) else max(value, 0.0)
