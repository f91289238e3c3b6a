"""Shadow prices of every kind of objective, against finite differences."""

import numpy as np
import pytest
from helpers import PLANE, model

MOMENTS, UNIT = ["E[w] == a", "Var[w] == b"], "w = [0, 1]"
ORDER, SHARES = "[decisions]; q = [0, inf]", "[decisions]; q = { size = 2, lower = 0 }"
BOX, PAIR = "x = [0, 1]; y = [0, 1]", ["E[x] == a", "E[y] == b"]
KINDS = {
    "expectation": ("maximize E[max(w - 0.4, 0)]", MOMENTS, UNIT),
    "least expectation": ("minimize E[max(w - 0.25, 0)]", MOMENTS, UNIT),
    "probability": ("maximize P[w >= 0.6]", MOMENTS, UNIT),
    "variance": ("maximize Var[w]", ["E[w] == a", "E[w^3] <= b"], UNIT),
    "function of a mean": ("maximize E[w^3] - E[w]^3", MOMENTS, UNIT),
    "raw variance": ("maximize P[w >= 0.6]", ["E[w] == a", "E[w^2] - E[w]^2 <= b"], UNIT),
    "convex limit on a mean": ("maximize E[w^2]", ["E[w] <= a + 0.5", "(E[w] - 0.2)^2 <= b"], UNIT),
    "chain": ("minimize E[w^3]", ["a <= E[w] <= 0.9", "-1 <= E[(w - 0.45)^2] <= b - 0.03"], UNIT),
    "greatest CVaR": ("maximize CVaR(w, 0.9)", MOMENTS, UNIT),
    "least CVaR": ("minimize CVaR(w, 0.9)", MOMENTS, UNIT),
    "least CVaR, turned": ("maximize 3 - 2 * CVaR(w, 0.8)", MOMENTS, UNIT),
    "least CVaR at the mean": ("minimize CVaR(w, 0.9)", ["E[w] == a", "Var[w] <= b"], UNIT),
    "greatest VaR": ("maximize VaR(w, 0.8)", MOMENTS, UNIT),
    "least VaR": ("minimize 2 * VaR(w, 0.9)", MOMENTS, UNIT),
    "VaR at the end of the range": ("maximize VaR(w, 0.99)", MOMENTS, UNIT),
    "VaR in a small ball": ("maximize VaR(w, 0.6)", ["E[w] <= a + 0.5", "wasserstein(w, [0.2, 0.4]) <= b / 10"], UNIT),
    "ball of order 2": ("maximize E[max(w - 0.3, 0)]", ["E[w] <= a", "wasserstein(w, [0.2, 0.4], order=2) <= b"], UNIT),
    "cells": ("maximize P[x + y >= 1.5]", PAIR, BOX),
    "hierarchy": ("maximize E[x * y + x^2]", PAIR, BOX),
    "finite": ("maximize P[x + y >= 1]", PAIR, BOX, "", {"support": ["x^2 == x", "y^2 == y"]}),
    "order": ("minimax q + 5 * E[max(w - q, 0)]", MOMENTS, "w = [0, inf]", ORDER),
    "mean beside a decision": ("minimax (E[w] - q)^2 + 0.1 * q + E[max(w - q, 0)]", MOMENTS, "w = [0, inf]", ORDER),
    "portfolio": (
        "minimax CVaR(-q @ [x, y], 0.9)",
        ["E[x] == a", "Var[x] <= b", "E[y] == 0.25", "Var[y] <= 0.05"],
        PLANE,
        SHARES,
        {"subject_to": ["sum(q) == 1"]},
    ),
}
MAY_BE_UNKNOWN = {"mean beside a decision"}


@pytest.mark.parametrize("kind", KINDS)
def test_against_finite_differences(kind):
    objective, known, random, tables, sections = (*KINDS[kind], "", {})[:4] + (KINDS[kind][4:] or ({},))
    problem = model(objective, known, random, f"{tables}; [parameters]; a = 0.3; b = 0.04", **sections)
    result = problem.solve()
    assert result.status == "optimal"
    for k, (name, value) in enumerate({"a": 0.3, "b": 0.04}.items()):
        step = 2e-3 * value
        low, high = (problem.solve(parameters={name: value + side * step}, tol=1e-8).value for side in (-1, 1))
        slope = (high - low) / (2 * step) * (10 if "b / 10" in known[k] else 1)
        if not (kind in MAY_BE_UNKNOWN and np.isnan(result.shadow_prices[k])):
            assert result.shadow_prices[k] == pytest.approx(slope, rel=2e-3, abs=1e-4)


def test_an_open_bracket_has_no_prices():
    known = ["E[w[0]] == 0"]
    problem = model("minimize E[w[0]*w[1] + w[1]*w[2] + w[0]*w[2]]", known, "w = { size = 3 }", support=["w^2 == 1"])
    assert np.isnan(problem.solve(max_order=1).shadow_prices).all()


def test_a_singular_covariance_has_no_prices():
    result = model("maximize E[abs(x - y) + abs(x)]", ["E[[x, y]] == 0", "psd([[1, 1], [1, 1]] - Cov[[x, y]])"], PLANE)
    assert np.isnan(result.solve().shadow_prices[1]).all()
