"""Seeded models of many products under a few budgets, written in several ways, whose values are known.

With a range, a mean and a limit on the mean absolute deviation, one law on three points is the worst for every convex
loss (Ben-Tal and Hochman, 1972), so the best decisions solve a linear program. With a mean and a variance the worst
case is Scarf's, and one budget's price is found by a scalar search.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

import sharpbound as sb

WRITINGS = ("vectors", "inside", "indices", "scalars", "halves")


class Case(NamedTuple):
    text: str
    true: float
    size: float
    exact: bool = True
    options: dict = {}  # noqa: RUF012


def scarf_orders(mean, spread, price, cost):
    """The best orders of non-negative demand, and their worst profits."""
    margin = np.maximum(price - cost, 1e-300)
    profit = margin * mean - spread * np.sqrt(margin * cost)
    order = mean + spread / 2 * (np.sqrt(margin / cost) - np.sqrt(cost / margin))
    return np.where((profit > 0) & (price > cost), order, 0), np.maximum(profit, 0)


def scarf_value(mean, spread, price, cost, use, budget):
    """The best worst-case profit with `use @ order <= budget`, and the budget's price."""
    low, high = 0.0, (price / use).max()
    for _ in range(100):
        middle = (low + high) / 2
        over = use @ scarf_orders(mean, spread, price, cost + middle * use)[0] > budget
        low, high = (middle, high) if over else (low, middle)
    return scarf_orders(mean, spread, price, cost + high * use)[1].sum() + high * budget, high


def three_point_value(top, mean, deviation, price, cost, cap, uses, budgets, equal):
    """The variables are the orders, and then the sales at the mean and at the top of the range."""
    count, at_top = len(mean), deviation / 2 / (top - mean)
    at_mean, eye = 1 - deviation / 2 / mean - at_top, sparse.identity(count)
    rows = np.hstack([uses, np.zeros((len(uses), 2 * count))])
    solved = optimize.linprog(
        np.concatenate([cost, -price * at_mean, -price * at_top]),
        sparse.vstack([sparse.bmat([[-eye, eye, None], [-eye, None, eye]]), rows[~equal]]),
        np.concatenate([np.zeros(2 * count), budgets[~equal]]),
        rows[equal],
        budgets[equal],
        np.column_stack([np.zeros(3 * count), np.concatenate([cap, mean, top])]),
    )
    return -solved.fun


def written(writing, top, cap, price, cost, facts, uses, budgets, equal, sign=1):
    """`facts(demand, at)` gives the conditions on those entries. With the sign -1 the objective is a cost."""
    count = len(price)
    if writing == "scalars":
        places = range(count)
        demands = [sb.RandomVariable(f"d{k}", 0, top[k]) for k in places]
        orders = [sb.Decision(f"q{k}", 0, cap[k]) for k in places]
    elif writing == "halves":
        places = slice(0, count // 3), slice(count // 3, count)
        demands = [sb.RandomVariable(f"d{k}", 0, top[at]) for k, at in enumerate(places)]
        whole = sb.Decision("q", 0, cap)
        orders = [whole[at] for at in places]
    else:
        demand, order = sb.RandomVariable("d", 0, top), sb.Decision("q", 0, cap)
        places = range(count) if writing == "indices" else [slice(None)]
        demands, orders = ([v[at] for at in places] if writing == "indices" else [v] for v in (demand, order))
    parts = list(zip(demands, orders, places))
    if writing == "vectors":
        profit, spent = price @ sb.E[sb.minimum(order, demand)] - cost @ order, len(uses) and uses @ order
    elif writing == "inside":
        profit = sb.E[sb.sum((price - cost) * order - price * sb.maximum(order - demand, 0))]
        spent = [sb.sum(order * use) for use in uses]
    else:
        profit = sum(sb.sum(price[at] * sb.E[sb.minimum(d, q)] - q * cost[at]) for d, q, at in parts)
        spent = [sum(sb.sum(use[at] * q) for _, q, at in parts) for use in uses]
    limits = [spent[k] == budgets[k] if equal[k] else budgets[k] >= spent[k] for k in range(len(uses))]
    goal = {"maximin": profit + 7} if sign > 0 else {"minimax": -7 - profit}
    return sb.Problem(**goal, given=[fact for d, _, at in parts for fact in facts(d, at)], subject_to=limits)


def products(seed):
    random = np.random.default_rng([seed, 13])
    count, units, money = random.integers(50, 90), 10.0 ** random.integers(-2, 5), 10.0 ** random.integers(-2, 4)
    kinds = random.integers(random.choice([3, count, count, count]), size=count)  # few kinds make many ties

    def drawn(low, high):
        return random.uniform(low, high, count).round(3)[kinds]

    mean, cost = units * drawn(1, 30), money * drawn(1, 9)
    price, spread = cost * drawn(0.9, 4), mean * drawn(0.05, 0.7)
    is_scarf, sign, writing = random.random() < 0.5, random.choice([1, -1]), random.choice(WRITINGS)
    uses = np.array([cost, drawn(0.5, 2), drawn(0, 5)])[: 1 if is_scarf else random.integers(4)]
    budgets = uses @ mean * (random.uniform(0.1, 1.3) * random.uniform(0.95, 1.05, len(uses)))
    equal = (np.arange(len(uses)) == 0) & (not is_scarf and random.random() < 0.4)
    if is_scarf:
        top = cap = np.full(count, np.inf)
        spread[: random.choice([0, 0, 2])] = 0
        true = scarf_value(mean, spread, price, cost, uses[0], budgets[0])[0]
    else:
        top, cap = mean * drawn(2, 4), mean * drawn(1.5, 3)
        budgets[1:] *= 1 + equal[:1].sum() / 5
        scaled = top / units, mean / units, spread / units, price / money, cost / money, cap / units
        norms = uses.max(axis=1, initial=0)
        true = units * money * three_point_value(*scaled, uses / norms[:, None], budgets / norms / units, equal)

    def facts(demand, at):
        second = sb.Var[demand] <= spread[at] ** 2 if is_scarf else sb.E[abs(demand - mean[at])] <= spread[at]
        return [sb.E[demand] == mean[at], second]

    problem = written(writing, top, cap, price, cost, facts, uses, budgets, equal, sign)
    return Case(problem.to_toml(), sign * (true + 7), price @ mean)


KINDS = {"products": products}
