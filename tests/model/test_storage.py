"""Results save and load without loss."""

import json
from dataclasses import fields

import numpy as np
import pytest
from helpers import ROOT, load_case

import sharpbound as sb

FIXTURE = ROOT / "tests" / "fixtures" / "result_format_1.json"
ENDLESS_PROFIT = 'minimax = "E[w] - x"\nrandom.w = [0, 1]\ndecisions.x = [0, inf]'


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        *(
            (load_case(name), {})
            for name in ("convex/contradiction", "convex/no_bound", "convex/no_variance", "decisions/portfolio_cvar")
        ),
        (load_case("convex/revenue"), {"method": "sos", "parameters": {"c": [-5, -7, -8]}}),
        (sb.loads(ENDLESS_PROFIT), {}),
    ],
)
def test_nothing_is_lost(problem, options, tmp_path):
    result = problem.solve(**options)
    result.save(tmp_path / "first.json")
    loaded = sb.load_result(tmp_path / "first.json")
    for name in {field.name for field in fields(result)} - {"distribution", "_model", "_thresholds"}:
        np.testing.assert_equal(*(list(v) if type(v := getattr(r, name)) is tuple else v for r in (loaded, result)))
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "second.json").read_text() == (tmp_path / "first.json").read_text()


def test_a_result_of_format_1_is_still_of_use():
    result = sb.load_result(FIXTURE)
    assert (result.status, result.value) == ("optimal", 0.17782794100391242)
    assert result.distribution.expectation("cost * order + max(demand - order, 0)") == pytest.approx(result.value)
    assert result.certify().bound == pytest.approx(result.value, rel=1e-6)


def test_printed_json_loads_but_has_no_model(tmp_path):
    (tmp_path / "result.json").write_text(sb.load_result(FIXTURE).to_json())
    result = sb.load_result(tmp_path / "result.json")
    assert result.decisions == {"order": 1.3337095575291917}
    with pytest.raises(sb.NotProved, match="model"):
        result.certify()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "newer"),
        ({"status": "solved"}, "status"),
        ({"value": "0.1"}, "value"),
        ({"value": None}, "value"),
        ({"value": 7}, "between"),
        ({"upper": 10**400}, "finite"),
        ({"decisions": {"other": 1}}, "decisions"),
        ({"shadow_prices": [[1, [2]]]}, "shadow_prices"),
        ({"distribution": {"points": {"demand": [0]}, "weights": [0.5, 0.5]}}, "each weight"),
        ({"distribution": {"points": {"demand": [0]}, "weights": [0.5]}}, "add up"),
        ({"model": "maximize ="}, "model: not valid TOML"),
    ],
)
def test_a_damaged_result_is_refused(change, message, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(sb.ModelError, match=message):
        sb.load_result(tmp_path / "result.json")
