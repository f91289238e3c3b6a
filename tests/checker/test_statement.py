"""The statement holds all that the claim depends on."""

import json
import tomllib

import pytest
from helpers import ROOT, model, run

import sharpbound as sb

FILES = ROOT / "tests" / "checker" / "certificates"


def test_the_range_of_an_auxiliary_variable_is_stated():
    checked = sb.verify(FILES / "states_no_auxiliary_range.json")
    assert checked.valid
    assert checked.statement == (
        "For every distribution of w in [0, inf] with E[w] == 1 and whose every outcome has w <= 2*u for some "
        "u in [0, 1], the value of P[w >= 4] is at most 0.0000000000007116, provided that the model's expectations "
        "are finite."
    )


def test_the_command_states_every_condition_in_text_and_in_json():
    file = FILES / "statement_cut_short.json"
    written = json.loads(file.read_text())
    answer, text = json.loads(run("verify", file, "--json").stdout), run("verify", file).stdout
    assert text == f"Proved. {answer['statement']}\n"
    assert all(condition in text for condition in tomllib.loads(written["model"])["given"])
    assert (answer["model"], answer["exact_bound"], answer["decisions"]) == (written["model"], written["bound"], {})


def test_nothing_long_is_cut():
    objective = "x[0] + " + " + ".join(f"E[w[{k}]] * c[{k}]" for k in range(60))
    costs, ends = [k + 0.125 for k in range(60)], list(range(1000, 1060))
    rules = [f"x[0] >= 1 / {k}" for k in range(1, 60)]
    tables = f'[decisions]; x = {{ size = 1, upper = "top" }}; [parameters]; c = {costs}; top = "22/7"'
    problem = model(f"minimax {objective}", [], f"w = {{ lower = 0, upper = {ends} }}", tables, subject_to=rules)
    checked = sb.verify(problem.solve().certify())
    (chosen,) = checked.decisions["x"]
    ranges = [f"w in [0, {ends}] (60 entries)", "x in [-inf, top] (1 entry)"]
    for part in (objective, f"c = {costs}", "top = (22/7)", f"x = [{chosen}]", checked.exact_bound, *ranges, *rules):
        assert part in checked.statement
    assert checked.valid and "..." not in checked.statement


def test_infeasibility_is_stated_with_all_that_conflicts():
    tables = '[auxiliary]; u = [0, "a"]; [parameters]; a = 1'
    problem = model("maximize E[w]", ["E[w] == 3"], "w = [0, 9]", tables, support=["w <= 2 * u"])
    said = problem.solve().certify().statement
    assert said.startswith("There is no distribution of w in [0, 9] with E[w] == 3")
    assert "w <= 2 * u for some u in [0, a]" in said and said.endswith("Here a = 1.")


def test_a_late_difference_between_two_models_is_shown():
    problems = [
        model("maximize E[w] * c[0]", random="w = [0, 1]", tables=f"[parameters]; c = {[1] * 99 + [last]}")
        for last in (7, 8)
    ]
    reason = sb.verify(problems[0].solve().certify(), problems[1]).reason
    assert "1, 7]" in reason and "1, 8]" in reason


def test_the_model_file_may_take_a_parameter_from_a_table(tmp_path):
    (tmp_path / "rows.csv").write_text("w\n1\n2\n6\n")
    file, proof = tmp_path / "model.toml", tmp_path / "proof.json"
    file.write_text(
        'maximize = "E[w]"\ngiven = ["wasserstein(w, rows) <= 1"]\nrandom.w = [0, 9]\n'
        'parameters.rows = { table = "rows.csv", column = "w" }'
    )
    sb.load(file).solve().certify().save(proof)
    answer = json.loads(run("verify", proof, "--model", file, "--json").stdout)
    assert answer["valid"] and answer["bound"] == pytest.approx(4)
