"""Seeded models with the structure of a Wasserstein ball, a covariance or one affine form, whose values are known.

The answers are closed forms or the usual dual linear program, with no code of the solver.
"""

import math

import numpy as np
from enumerable_models import Enumerable
from scipy import optimize, sparse

import sharpbound as sb
from sharpbound import E, P


def _units(random):
    return 10.0 ** random.integers(-4, 6), 10.0 ** random.integers(-3, 5)


def _case(objective, is_chosen, random, money, true, size, **sections):
    """The greatest `objective`, or the least of its negative."""
    sign = random.choice([1, -1])
    sense = ("minimax" if is_chosen else "maximize") if sign > 0 else ("maximin" if is_chosen else "minimize")
    problem = sb.Problem(**{sense: sign * money * objective}, **sections)
    return Enumerable(problem.to_toml(), sign * money * true, money * size, {})


def dual_of_order_one(rows, slopes, levels, shifts, costs, low, high, radius, norm):
    """The least over x in [0, 3] of costs @ x + the greatest E[max(slopes @ w + levels + shifts @ x)].

    The variables are x, the price, a top for each row, and the absolute slopes that the box's multipliers leave.
    """
    (count, size), pieces, chosen = rows.shape, len(levels), len(costs)
    first, cells = chosen + 1 + count, count * pieces
    reach = np.where(slopes > 0, high - rows[:, None], rows[:, None] - low).reshape(cells, size)
    steep, is_open = np.tile(np.abs(slopes), (count, 1)), np.isinf(reach)
    reach = np.where(is_open, 0, reach)
    front = [np.tile(shifts, (count, 1)), np.zeros((cells, 1)), -np.repeat(np.eye(count), pieces, axis=0)]
    tops = sparse.hstack([sparse.csr_array(np.hstack(front)), sparse.block_diag(-reach[:, None])])
    sums = sparse.eye(cells * size) if norm == 1 else sparse.kron(sparse.eye(cells), np.ones((1, size)))
    price = sparse.csr_array(np.tile(-np.eye(1, first, chosen), (sums.shape[0], 1)))
    solved = optimize.linprog(
        np.r_[costs, radius, np.full(count, 1 / count), np.zeros(cells * size)],
        sparse.vstack([tops, sparse.hstack([price, sums])]),
        np.r_[-(rows @ slopes.T + levels).ravel() - (reach * steep).sum(axis=1), np.zeros(sums.shape[0])],
        bounds=[(0, 3)] * chosen + [(0, None)] + [(None, None)] * count + [*zip((steep * is_open).flat, steep.flat)],
    )
    return solved.fun


def dual_without_a_box(rows, slopes, levels, radius, norm, order):
    values, steepness = rows @ slopes.T + levels, np.linalg.norm(slopes, {1: np.inf, 2: 2, np.inf: 1}[norm], axis=1)
    if order == 1:
        return values.max(axis=1).mean() + radius * steepness.max()
    low, high = 1e-9, 1e9
    for _ in range(80):
        price = math.sqrt(low * high)
        best = (values + steepness**2 / (4 * price)).argmax(axis=1)
        low, high = (price, high) if (steepness[best] ** 2).mean() > (2 * price * radius) ** 2 else (low, price)
    return price * radius**2 + (values + steepness**2 / (4 * price)).max(axis=1).mean()


def ball(seed):
    random = np.random.default_rng([seed, 21])
    (unit, money), size, pieces = _units(random), random.integers(1, 5), random.integers(1, 4)
    rows = random.normal(size=(random.choice([3, 12, 40]), size)).round(random.choice([0, 2]))
    slopes, levels = random.normal(size=(pieces, size)).round(1), random.normal(size=pieces).round(1)
    slopes[0, 0], radius = 1, random.choice([0.01, 0.3, 2])
    norm, order = random.choice([1, 2, np.inf]), random.choice([1, 1, 2])
    is_linear = order == 1 and norm != 2
    margins = random.choice([0, 0.5, np.inf] if is_linear else [np.inf], (2, size))
    low, high, chosen = rows.min(axis=0) - margins[0], rows.max(axis=0) + margins[1], random.integers(3) * is_linear
    shifts, costs = random.normal(size=(pieces, chosen)).round(1), random.uniform(-0.3, 0.3, chosen).round(2)
    w, x = sb.RandomVariable("w", unit * low, unit * high, size=size), sb.Decision("x", 0, 3, size=max(chosen, 1))
    lines = [slopes[k] @ w / unit + levels[k] + (shifts[k] @ x if chosen else 0) for k in range(pieces)]
    objective = E[sb.maximum(*lines) if pieces > 1 else lines[0]] + (costs @ x if chosen else 0)
    if is_linear:
        true = dual_of_order_one(rows, slopes, levels, shifts, costs, low, high, radius, norm)
    else:
        true = dual_without_a_box(rows, slopes, levels, radius, norm, order)
    known = sb.wasserstein(w, unit * rows, order=order, norm=norm) <= unit * radius
    return _case(objective, chosen, random, money, true, 10, given=known)


def covariance(seed):
    """The standard variables u are uncorrelated, so independent two-point laws reach each term's own bound."""
    random = np.random.default_rng([seed, 22])
    (unit, money), kind = _units(random), random.choice(["largest", "any", "distances", "orders"])
    size = random.integers(8, 13) if kind in ("largest", "any") else random.integers(5, 8)
    mixing = np.eye(size) + np.tril(random.choice([-1, 0, 0, 0, 1], (size, size)), -1)
    root, mean = np.linalg.inv(mixing).round() * unit, random.integers(-3, 30, size) * unit
    w, places = sb.RandomVariable("w", size=size), random.uniform(-1, 2, size).round(1)
    u, sigma = mixing @ (w - mean) / unit, root @ root.T
    known = [E[w] == mean, sb.Cov[w] == sigma if random.random() < 0.5 else sb.psd(sigma - sb.Cov[w])]
    if kind == "largest":
        objective, true = E[sb.maximum(*(u[k] for k in range(size)))], (size - 1) / math.sqrt(size)
    elif kind == "any":  # disjoint events reach the sum of Chebyshev's bounds
        limits = random.uniform(2, 9, size).round(1)
        objective, true = P[sb.maximum(*(abs(u[k]) / limits[k] for k in range(size))) >= 1], min((limits**-2).sum(), 1)
    elif kind == "distances":
        objective, true = E[sb.sum(abs(u - places))], np.sqrt(1 + places**2).sum()
    else:
        order, short = sb.Decision("order", size=size), random.uniform(1.2, 6, size).round(1)
        objective, true = sb.sum(order) + E[short @ sb.maximum(u - order, 0)], np.sqrt(short - 1).sum()
    return _case(objective, kind == "orders", random, money, true, 10, given=known)


def projection(seed):
    """Cantelli's and Scarf's bounds for one form; and the least worst CVaR on the efficient frontier."""
    random = np.random.default_rng([seed, 23])
    (unit, money), size, level = _units(random), random.choice([8, 12, 35]), random.choice([0.8, 0.95, 0.99])
    kind = random.choice(["CVaR", "VaR", "excess", "tail", "portfolio"])
    root = random.integers(-3, 4, (size, size + 9 if kind == "portfolio" or random.random() < 0.7 else 4))
    sigma, mean = root @ root.T, random.uniform(-0.2, 0.6, size).round(2)
    w, weights = sb.RandomVariable("w", size=size), random.uniform(0.1, 2, size).round(1)
    spread, scaled = math.sqrt(weights @ sigma @ weights), sigma * unit**2
    known = [E[w] == unit * mean, sb.Cov[w] == scaled if random.random() < 0.5 else sb.psd(scaled - sb.Cov[w])]
    form, gap = sb.sum(weights * w) / unit, round(random.uniform(0.3, 3) * spread, 1)
    multiple, threshold = math.sqrt(level / (1 - level)), weights @ mean + gap
    if kind == "portfolio":
        x, ones = sb.Decision("x", size=size), np.ones(size)
        (a, b), (_, c) = np.array([ones, mean]) @ np.linalg.solve(sigma, np.array([ones, mean]).T)
        true = (math.sqrt(a * multiple**2 - a * c + b * b) - b) / a
        return _case(sb.CVaR(-x @ w / unit, level), True, random, money, true, 10, given=known, subject_to=x.sum() == 1)
    objective, true = {
        "CVaR": (sb.CVaR(form, level), weights @ mean + multiple * spread),
        "VaR": (sb.VaR(form, level), weights @ mean + multiple * spread),
        "excess": (E[sb.maximum(form - threshold, 0)], (math.hypot(spread, gap) - gap) / 2),
        "tail": (P[form >= threshold], spread**2 / (spread**2 + gap**2)),
    }[kind]
    return _case(objective, False, random, money, true, abs(true), given=known)


KINDS = {"ball": ball, "covariance": covariance, "projection": projection}
