"""`infeasible` and `unbounded`, and what their messages name."""

import math
import re

import pytest
from helpers import PLANE, STANDARD, model

LINE = "w = [-inf, inf]"


@pytest.mark.parametrize(
    ("conditions", "random", "named"),
    [
        (["E[w^6] <= 1000", *STANDARD, "E[w^3] == 1", "E[w^4] == 1.9"], LINE, [1, 2, 3, 4]),
        (["E[w] == 3", "E[w^4] <= 1e9", "Var[w] == 22"], "w = [0, 10]", [0, 2]),
        (["E[w^2] <= 900", "E[w] == 11"], "w = [0, 10]", [1]),
        (["E[w] == 0", "E[w^2] == 0", "E[w^4] == 1"], LINE, [1, 2]),
        (["E[w^2] == 1", "E[w^4] == 1", "E[w] == 0", "E[w^3] == 0", "E[w^6] == 5"], LINE, [0, 1, 2, 3, 4]),
        (["E[x] == 0", "E[x^2] <= 1", "E[y^2] <= 1", "E[x*y] >= 2"], PLANE, [1, 2, 3]),
        (["E[w^2] <= 100", "wasserstein(w, [1, 2, 6]) <= 0.5", "E[w] == 5"], LINE, [1, 2]),
    ],
)
def test_a_conflict_is_named(conditions, random, named):
    result = model(f"maximize E[{random[0]}]", conditions, random).solve()
    assert result.status == "infeasible" and math.isnan(result.value)
    found = [int(entry) for entry in re.findall(r"given\[(\d+)\]", result.message)]
    assert found and set(found) <= set(named)
    assert model(f"maximize E[{random[0]}]", [conditions[k] for k in found], random).solve().status == "infeasible"


def test_an_arbitrage_names_its_three_quotes():
    result = model("maximize E[w]", ["E[max(w - [90, 95, 100, 110], 0)] == [15, 12, 10, 1]"], "w = [0, 400]").solve()
    assert "(entries 1, 2, 3)" in result.message


def test_one_bad_product_among_many_is_named():
    conditions = ["E[w] == [1, 2, 30, 4]", "E[w^2] <= 100"]
    assert model("maximize E[max(w)]", conditions, "w = { size = 4 }").solve().message.count("(entry 2)") == 2


def test_an_empty_support():
    result = model("maximize E[x]", random=PLANE, support=["x^2 + y^2 <= 1", "x >= 2"]).solve()
    assert result.status == "infeasible" and "support" in result.message


@pytest.mark.parametrize(
    ("objective", "conditions", "random", "advice"),
    [
        ("maximize E[w^3]", STANDARD, LINE, "E[w^4]"),
        ("maximize E[w^2]", ["E[w] == 0", "E[w^3] == 0"], LINE, "E[w^2]"),
        ("minimize E[w]", [], LINE, "E[w^2]"),
        ("maximize E[x + y]", ["E[3] >= 1", "E[x^2] <= 1"], PLANE, "E[y^2]"),
        ("maximize VaR(w, 0.95)", ["E[w] == 0"], LINE, "E[w^2]"),
        ("maximize CVaR(w, 0.95)", ["E[w] == 0"], LINE, "E[w^2]"),
        ("maximize E[x * y]", ["E[[x, y]] == 0"], PLANE, "E[x^2]"),
        ("maximize E[max(x, 0) + 1e-9 * max(x + y, 0)]", ["E[[x, y]] == 0", "E[x^2] <= 1"], PLANE, "E[y^2]"),
    ],
)
def test_unbounded(objective, conditions, random, advice):
    result = model(objective, conditions, random).solve()
    assert result.status == "unbounded" and advice in result.message
    assert result.value == (math.inf if objective.startswith("max") else -math.inf)


def test_no_finite_bound_is_claimed_for_a_model_that_falls_only_along_a_curve():
    assert model("minimize E[x]", random=PLANE, support=["y >= x^4"]).solve().status in ("unbounded", "failed")


def test_rounding_in_terms_that_cancel_is_not_growth():
    goldstein_price = (
        "(1 + (x + y + 1)^2 * (19 - 14*x + 3*x^2 - 14*y + 6*x*y + 3*y^2))"
        " * (30 + (2*x - 3*y)^2 * (18 - 32*x + 12*x^2 + 48*y - 36*x*y + 27*y^2))"
    )
    result = model(f"minimize E[{goldstein_price}]", random=PLANE).solve(max_order=4)
    assert result.status != "unbounded" and result.lower <= 3 <= result.upper
    result = model("maximize E[3 * max(0.1 * w^2, 1) - 0.3 * w^2]").solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(3))


def test_a_huge_range_is_still_finite():
    assert model("maximize E[w^2]", ["E[w] == 0"], "w = [-1e12, 1e12]").solve().value == pytest.approx(1e24)
