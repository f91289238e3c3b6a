"""Random sweeps of models in one variable, each row built around a distribution that is known to fit."""

import numpy as np

import sharpbound as sb

OBJECTIVES = [
    "E[max(w - a, 0)]",
    "E[min(w, a)] - 0.3 * a",
    "E[abs(w - a)]",
    "E[max(w - a, 0) - max(w - b, 0)]",
    "E[max(w - a, 0)^2]",
    "E[max(a - w, 2 * (w - b), 0.1 * s)]",
    "E[min((w - a)^2, (b - a)^2)]",
    "E[huber(w - a, s)]",
    "E[truncated_l1(w - a, 1 / s)]",
    "E[piecewise_linear(w, [a - s, a, b, b + s], [0, 2, 1, 1.5])]",
    "E[offer_price(w, 1 / s^2, 0.1 / s^4, a, -1)]",
    "E[(w - a)^3]",
    "P[w >= a]",
    "P[w > a]",
    "P[a <= w <= b]",
    "P[w < a or w >= b]",
    "P[(w - a)^2 >= s^2]",
    "2 * P[w <= a] + E[max(w - b, 0)] / s",
    "sum([1, 2] * E[max(w - [a, b], 0)])",
]
COSTS = [
    "c * q + E[max(w - q, 0)]",
    "c * q - E[min(q, w)]",
    "E[c * max(q - w, 0) + (1 - c) * max(w - q, 0)]",
    "E[max(c * (q - w), w - q, 0.2 * s)]",
    "c * q + E[max(w - q, 0)] + s * P[w >= b]",
    "c * q + CVaR(max(w - q, 0), 0.7)",
    "E[abs(w - q)] + c * abs(q - a)",
]
FACTS = [
    ["E[w] == mean", "Var[w] == m2"],
    ["E[w] == mean", "Var[w] <= m2"],
    ["E[w] == mean", "E[w^2] == m2 + mean^2"],
    ["E[w] == mean", "E[abs(w - mean)] <= mad"],
    ["E[w] == mean", "Var[w] == m2", "E[(w - mean)^3] == m3", "E[(w - mean)^4] == m4"],
    ["E[w] == mean", "Var[w] == m2", "E[(w - mean)^3] == m3", "E[(w - mean)^4] <= m4"],
    ["E[w] <= mean", "E[(w - mean)^2] <= m2", "E[(w - mean)^4] <= m4"],
    ["mean - 0.2 * s <= E[w] <= mean + 0.1 * s", "E[(w - mean)^2] <= m2"],
    ["E[w] == mean", "m2 >= Var[w]", "P[w >= mean] <= above"],
    ["E[[w, (w - mean)^2, (w - mean)^6]] == [mean, m2, m6]"],
    ["E[(w - mean)^2] <= m2", "E[max(w - mean, 0)] >= mad / 2"],
]
RANGES = ['["low", "high"]', '["low", inf]', '[-inf, "high"]', "[-inf, inf]", '["low", "low + 1e7 * s"]']


def random_sweep(seed, rows):
    """A problem, its columns, and the atoms and weights of a distribution that fits each row."""
    rng = np.random.default_rng(seed)
    s = 10.0 ** (rng.uniform(-6, 6) + rng.uniform(-1, 1, rows))
    shift = rng.choice([0, 0, 3, 30, -1000]) * s
    atoms = shift[:, None] + s[:, None] * rng.normal(size=(rows, 7))
    weights = rng.dirichlet(np.full(7, 1.5), rows)
    mean = (weights * atoms).sum(axis=1)
    offsets = atoms - mean[:, None]
    columns = {f"m{k}": (weights * offsets**k).sum(axis=1) for k in (2, 3, 4, 6)}
    columns |= {"s": s, "mean": mean, "mad": (weights * abs(offsets)).sum(axis=1), "c": rng.uniform(0.05, 0.95, rows)}
    columns |= {"above": (weights * (offsets >= 0)).sum(axis=1), "a": mean + 1.5 * s * rng.normal(size=rows)}
    columns["b"] = columns["a"] + s * rng.uniform(0.2, 2, rows)
    columns["low"] = atoms.min(axis=1) - s * rng.uniform(0, 2, rows)
    columns["high"] = atoms.max(axis=1) + s * rng.uniform(0, 2, rows)
    lines = [f"given = {FACTS[rng.integers(len(FACTS))]}".replace("'", '"')]
    if (kind := rng.random()) < 0.3:
        cost = rng.choice(COSTS)
        lines += [f'minimax = "{cost}"' if rng.random() < 0.5 else f'maximin = "-({cost})"']
        lines += ['subject_to = ["2 * q <= 2 * b"]'] * (rng.random() < 0.2)
        lines += ["[decisions]", "q = " + rng.choice(["[-inf, inf]", '["a", inf]', '["a - s", "b + s"]'])]
    elif kind < 0.35:
        lines += ['maximize = "CVaR(max(w, a), c)"']
    else:
        lines += [f'{rng.choice(["maximize", "minimize"])} = "{rng.choice(OBJECTIVES)}"']
        lines += ['support = ["(w - low) * (high - w) >= 0"]'] * (rng.random() < 0.05)
    lines += ["[random]", f"w = {rng.choice(RANGES)}", "[parameters]"]
    lines += [f"{name} = {values[0]}" for name, values in columns.items()]
    return sb.loads("\n".join(lines)), columns, atoms, weights
