"""A cell that pins every variable of a constraint keeps its mass."""

import pytest
from helpers import model

DEFAULTS = ["E[b] == 0.3", "E[b[0]*b[1]] == 0.09", "E[b[0]*b[2]] == 0.09", "E[b[1]*b[2]] == 0.09"]
ZERO_OR_ONE = ["all(b[i] == 0 or b[i] == 1 for i in range(3))"]


def test_three_uncorrelated_defaults():
    random = "b = { size = 3, lower = 0, upper = 1 }"
    result = model("maximize P[sum(b) >= 2]", DEFAULTS, random, support=ZERO_OR_ONE).solve()
    assert result.value == pytest.approx(0.27, rel=1e-6)


def test_the_corner_of_a_wedge():
    given = ["E[x] == 0.45", "E[y] == 0.3", "E[x^2] == 0.405", "E[y^2] == 0.18"]
    result = model("maximize P[x <= 0 and y <= 0]", given, "x = [0, inf]; y = [0, inf]", support=["y <= x"]).solve()
    assert result.value == pytest.approx(0.5, rel=1e-6)
