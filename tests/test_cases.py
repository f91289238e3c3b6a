"""The reference cases, whose answers come from closed forms, publications and other formulations."""

import json

import numpy as np
import pytest
from helpers import CASES, load_case

import sharpbound as sb

EXPECTED = {
    f"{path.parent.name}/{name}": expected
    for path in sorted(CASES.glob("*/expected.json"))
    for name, expected in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_case(name):
    if "error" in (expected := EXPECTED[name]):
        with pytest.raises(sb.ModelError, match=expected["error"]):
            load_case(name)
        return
    problem = load_case(name)
    result = problem.solve()
    assert result.status in expected["status"]
    if expected["value"] is None:
        assert result.message and result.distribution is None
        return
    true, tolerance = expected["value"], expected["tolerance"]
    slack = expected.get("reference_error", tolerance / 10)
    assert abs(result.value - true) <= tolerance
    assert result.lower - slack <= true <= result.upper + slack
    assert abs(result.distribution.expectation(problem._model.objective) - true) <= tolerance
    if "shadow_prices" in expected:
        np.testing.assert_allclose(result.shadow_prices, expected["shadow_prices"], rtol=1e-3)
    assert result.distribution.weights.sum() == pytest.approx(1, abs=1e-12)
    for variable, points in expected.get("points", {}).items():
        np.testing.assert_allclose(np.sort(result.distribution.points[variable]), points, rtol=1e-9, atol=0)
    for decision, value in expected.get("decisions", {}).items():
        np.testing.assert_allclose(result.decisions[decision], value, rtol=0, atol=expected["decision_tolerance"])


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("convex/")])
def test_the_convex_class_takes_the_compact_method(name):
    assert load_case(name).solve().method == "compact"


@pytest.mark.parametrize(
    ("name", "attained"),
    [
        ("convex/never_attained", False),
        ("general/open_event", False),
        ("hard/variance_escapes", False),
        ("convex/revenue", True),
        ("general/cantelli", True),
        ("hard/rare_failure", True),
        ("samples/wasserstein_cvar", True),
    ],
)
def test_attained_tells_the_truth(name, attained):
    assert load_case(name).solve().attained is attained
