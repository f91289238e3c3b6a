"""Beyond convexity: exact moments, probabilities, cells and the hierarchy."""

import math

import numpy as np
import pytest
from helpers import PLANE, STANDARD, assert_optimal, load_case, model
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import sharpbound as sb
from sharpbound import E, P


@given(st.integers(0, 10**6))
def test_one_variable_against_a_linear_program_on_a_grid(seed):
    random = np.random.default_rng(seed)
    sample = random.uniform(-2, 2, 30)
    a, b, c = np.round(random.uniform(-1.5, 1.5, 3), 1)
    w = sb.RandomVariable("w", -2, 2)
    objective, payoff = [
        (E[sb.maximum(w**2 - 1 - a, b * w)], lambda v: np.maximum(v**2 - 1 - a, b * v)),
        (E[sb.minimum(abs(w - a), w**3 + b)], lambda v: np.minimum(abs(v - a), v**3 + b)),
        (P[w >= a] + E[b * w**3], lambda v: (v >= a) + b * v**3),
    ][seed % 3]
    rows = [(w**k, lambda v, k=k: v**k) for k in range(1, random.integers(2, 6))]
    conditions = [E[row] == function(sample).mean() for row, function in rows]
    conditions.append(E[abs(w - c)] >= abs(sample - c).mean() * 0.9)
    for sign, result in zip((1, -1), sb.Problem(minimize=objective, given=conditions).range()):
        assert result.status == "optimal"
        gaps = []
        for count in (41, 2001):
            grid = np.r_[np.round(np.linspace(-2, 2, count), 6), a - 1e-6 / count]
            equalities = np.array([grid**0, *(function(grid) for _, function in rows)])
            targets = [1, *(function(sample).mean() for _, function in rows)]
            limit = [-0.9 * abs(sample - c).mean()]
            gaps.append(
                linprog(sign * payoff(grid), [-abs(grid - c)], limit, equalities, targets).fun - sign * result.value
            )
        assert -1e-7 <= gaps[1] <= gaps[0] + 1e-7
        assert gaps[1] <= 2e-3


TWO_POINTS = [*STANDARD, "E[w^3] == 0", "E[w^4] == 1"]
LINE, IDENTITY = "w = [-inf, inf]", ["E[[x, y]] == 0", "Cov[[x, y]] == [[1, 0], [0, 1]]"]


@pytest.mark.parametrize(
    ("objective", "conditions", "random", "support", "true", "attained"),
    [
        ("maximize Var[w]", ["E[w] == 3"], "w = [0, 10]", [], 21, True),
        ("minimize E[w^2]", ["E[w] == 0"], LINE, ["w <= -1 or w >= 2"], 2, True),
        ("minimize E[w^2]", ["E[w] == 0"], LINE, ["(w + 1) * (w - 2) >= 0"], 2, True),
        ("maximize P[w >= 2]", ["E[w] == 1", "Var[w] == 0.5"], LINE, ["any(w == k for k in range(9))"], 0.25, True),
        ("maximize P[w^2 >= 2]", ["E[w^2] == 1"], LINE, [], 0.5, True),
        ("maximize P[w^2 > 2]", ["E[w^2] == 1"], LINE, [], 0.5, False),
        ("maximize E[w]", ["P[w > 5] <= 0.1"], "w = [0, 10]", [], 5.5, True),
        ("maximize E[w]", ["P[w >= 5] <= 0.1"], "w = [0, 10]", [], 5.5, False),
        ("maximize P[3 * w >= 1]", ["E[w] == 0.1"], 'w = [0, "1/3"]', [], 0.3, True),
        ("maximize P[7 * w > 2.1]", ["E[w] == 0.1"], "w = [0, 0.3]", [], 0, True),
        ("maximize P[w >= 100]", [*STANDARD, "E[w^4] == 3"], LINE, [], 2 / (2 + 9999**2), True),
        # Moments on the boundary of what is possible, where an open event must not be won by rounding.
        ("maximize P[w > 1]", TWO_POINTS, LINE, [], 0, True),
        ("maximize P[w >= 1]", TWO_POINTS, LINE, [], 0.5, True),
        ("maximize P[w > 0]", ["E[w] == 3", "Var[w] == 21"], "w = [0, 10]", [], 0.3, True),
        ("maximize P[w > 1]", ["E[w] == 1", "Var[w] <= 0"], LINE, [], 0, True),
        ("minimize P[w >= 10]", ["E[w] == 3", "Var[w] >= 21"], "w = [0, 10]", [], 0.3, True),
        ("maximize P[w > 20]", ["E[w] >= 20", "E[w^2] <= 400"], LINE, [], 0, True),
        ("maximize P[w > 120]", ["E[w] == 100", "E[max(w - 120, 0)] == 0"], "w = [0, inf]", [], 0, True),
        # Several variables.
        ("maximize E[x + y]", ["P[x + y <= 10] >= 0.9"], "x = [0, 10]; y = [0, 10]", [], 11, True),
        ("minimize E[(1 - x)^2 + 100 * (y - x^2)^2 + 1]", [], "x = [-1e6, 1e6]; y = [-1e6, 1e6]", [], 1, True),
        ("maximize P[x >= 1 and y >= 1]", ["P[[x, y] >= 1] == [0.3, 0.4]"], PLANE, [], 0.3, True),
        ("minimize P[x >= 1 or y >= 1]", ["P[[x, y] >= 1] == [0.3, 0.4]"], PLANE, [], 0.4, True),
        ("maximize P[x + y >= 1]", IDENTITY, PLANE, [], 2 / 3, True),
        ("maximize P[x + y > 1]", IDENTITY, PLANE, [], 2 / 3, False),
        ("maximize P[x + y >= 1e4]", IDENTITY, PLANE, [], 2 / (2 + 1e8), True),
        ("minimize E[max(x + y, 0)]", IDENTITY, PLANE, [], 0, False),
        ("maximize E[x * y]", [], PLANE, ["x^2 + y^2 == 1"], 0.5, True),
        ("minimize E[w[0]*w[1] + w[1]*w[2] + w[0]*w[2]]", [], "w = { size = 3 }", ["w^2 == 1"], -1, True),
        ("minimize E[x^4*y^2 + x^2*y^4 - 3*x^2*y^2]", [], "x = [-2, 2]; y = [-2, 2]", [], -1, True),
    ],
)
def test_closed_forms(objective, conditions, random, support, true, attained):
    result = model(objective, conditions, random, support=support).solve()
    assert_optimal(result, true)
    assert result.attained is attained


@given(st.floats(0.1, 30), st.sampled_from([">", ">="]))
def test_atoms_lie_on_the_right_side_in_floating_point(level, relation):
    result = model(f"maximize P[0.7 * w {relation} {level!r}]", ["E[w] == 0.1", "Var[w] == 1"]).solve()
    points, weights = 0.7 * result.distribution.points["w"], result.distribution.weights
    inside = points > level if relation == ">" else points >= level
    assert weights @ inside == pytest.approx(1 / (1 + (level / 0.7 - 0.1) ** 2), rel=1e-6)


def test_an_open_event_on_a_hidden_boundary_is_not_won_by_rounding():
    result = model("maximize P[w > 1]", ["E[(w^2 - 1)^2] <= 0"]).solve()
    assert result.lower <= 0 <= result.upper


def test_a_boundary_that_no_run_of_moments_shows():
    assert_optimal(model("maximize E[max(w, 0) + 2 * max(w - 1, 0)]", ["E[w^2] == 1", "E[w^4] == 1"]).solve(), 1)


def test_a_spike_thinner_than_rounding_is_not_missed():
    spike = model("maximize E[max(1 - 1e17 * abs(w), 0)]", ["P[w >= 0.1] <= 0.025", "E[w] <= 0.1"], "w = [0, inf]")
    assert spike.solve().upper >= 1


@pytest.mark.parametrize("count", [16, 20])
def test_many_uniform_moments_against_the_middle_gauss_weight(count):
    result = model(
        "maximize P[w <= 50]", [f"E[w^{k}] == 100^{k} / {k + 1}" for k in range(1, count + 1)], "w = [0, 100]"
    )
    middle = np.polynomial.legendre.leggauss(count // 2 + 1)[1][count // 4] / 2
    assert_optimal(result.solve(), 0.5 + middle / 2, error=1e-14)


@pytest.mark.parametrize(("unit", "end"), [("1", "1000"), ("0.001", "inf")])
def test_a_polynomial_sets_its_own_scale(unit, end):
    camel = "4*x^2 + x*y - 4*y^2 - 2.1*x^4 + 4*y^4 + x^6/3".replace("x", f"(x/{unit})").replace("y", f"(y/{unit})")
    result = model(f"minimize E[{camel}]", random=f"x = [-{end}, {end}]; y = [-{end}, {end}]").solve()
    assert_optimal(result, -1.0316284534898772, error=1e-14)


def test_raw_moments_far_from_zero_lose_nothing():
    raw = [
        f"E[w^{k}] == {sum(math.comb(k, j) * m * 10 ** (6 * (k - j)) for j, m in enumerate([1, 0, 1, 0, 3][: k + 1]))}"
        for k in range(1, 5)
    ]
    central = model("maximize E[max(w - 1, 0)]", [*STANDARD, "E[w^3] == 0", "E[w^4] == 3"]).solve()
    assert_optimal(model("maximize E[max(w - 1000001, 0)]", raw).solve(), central.value, error=1e-9)


def test_a_chain_of_quotes_with_a_curved_payoff():
    """With exact quotes, the greatest second moment puts all mass on the strikes."""
    strikes = np.arange(0.0, 101)
    weights = np.exp(-(((strikes - 50) / 15) ** 2))
    weights /= weights.sum()
    prices = np.maximum(strikes - strikes[:, None], 0) @ weights
    s = sb.RandomVariable("s", 0, 100)
    quotes = sb.between(prices - 1e-9, E[sb.maximum(s - strikes, 0)], prices + 1e-9)
    assert_optimal(sb.Problem(maximize=E[s**2], given=quotes).solve(), weights @ strikes**2, error=1e-6)


def test_the_hierarchy_says_bracketed_when_its_order_is_held_down():
    problem = model("minimize E[w[0]*w[1] + w[1]*w[2] + w[0]*w[2]]", random="w = { size = 3 }", support=["w^2 == 1"])
    result = problem.solve(max_order=1)
    assert (result.status, result.method) == ("bracketed", "hierarchy") and "max_order" in result.message
    assert (result.lower, result.upper) == pytest.approx((-1.5, -1))


def test_a_support_that_no_candidate_point_hits():
    result = model("minimize E[x + y]", random="x = [0, inf]; y = [0, inf]", support=["x * y >= 1e10"]).solve(
        max_order=1
    )
    assert result.lower <= 2e5 <= result.upper and result.status in ("optimal", "bracketed")


def test_both_sides():
    least, greatest = load_case("general/call_from_quotes_max").range()
    assert_optimal(least, 3.875)
    assert_optimal(greatest, 5.125)
