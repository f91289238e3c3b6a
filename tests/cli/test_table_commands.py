"""The commands that start from a table."""

import csv
import json
import runpy
import shlex

import pytest
from helpers import ROOT, run

import sharpbound as sb

EXAMPLES, REAL = ROOT / "examples", ROOT.parent / "shared" / "data"
PRICED = ("--cost", 1, "--price", 5)
EXPORTS = ROOT / "tests" / "data" / "exports"
EXPECTED = json.loads((EXPORTS / "expected.json").read_text())


def test_the_example_tables_are_those_of_their_script(tmp_path):
    runpy.run_path(EXAMPLES / "make_tables.py")["main"](tmp_path)
    assert len(tables := list(tmp_path.iterdir())) == 4
    assert all(path.read_text() == (EXAMPLES / path.name).read_text() for path in tables)


def test_names_stay_text_and_a_bad_product_stops_no_other(tmp_path):
    table = "=1+1;<script>;$x_{$\x1b[31m;bad\n80;7;1;1\n120;7;2,5;oops\n95;7;;3\n105;7;3;4\n"
    out, page = tmp_path / "orders.csv", tmp_path / "page.html"
    done = run("newsvendor", "-", *PRICED, "--out", out, "--report", page, "--backtest", 0.25, input=table)
    assert done.returncode == 1 and "row 3, column 'bad': 'oops'" in done.stderr and "Traceback" not in done.stderr
    assert "\x1b" not in done.stdout and "1 empty cell" in done.stdout and "not allowed for" in done.stdout
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [(row["name"], row["status"]) for row in rows[:2]] == [("'=1+1", "optimal"), ("<script>", "optimal")]
    assert float(rows[0]["order"]) == pytest.approx(100 + 0.75 * 212.5**0.5) and rows[3]["order"] == ""
    assert "<script" not in page.read_text() and "&lt;script&gt;" in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        (("newsvendor", "demand.csv", "--costs", "costs.csv", "--budget", 200, "-j", 2), ["worst_case_profit"]),
        (
            ("bounds", "demand.csv", "--column", "CAKE", "--of", "P[x >= 15]", "--confidence", 0.9),
            ["greatest", "value"],
        ),
        (("options", "quotes.csv", "--payoff", "max(s - 102, 0)"), ["greatest", "value"]),
        (("portfolio", "prices.csv"), ["worst_case_cvar"]),
    ],
)
def test_the_saved_model_gives_the_printed_value(tmp_path, arguments, value):
    model, page = tmp_path / "model.toml", tmp_path / "page.html"
    done = run(*arguments, "--json", "--save-model", model, "--report", page, cwd=EXAMPLES)
    assert (done.returncode, done.stderr) == (0, "")
    printed = json.loads(done.stdout)
    for key in value:
        printed = printed[key]
    assert sb.load(model).solve().value == pytest.approx(printed, rel=2e-6)
    assert "<img" in page.read_text() and "ampling error" in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("newsvendor", "past.csv", *PRICED, "--out", "past.csv"), "would replace the input"),
        (("newsvendor", "absent.csv", *PRICED), "absent.csv: cannot be read"),
        (("bounds", "past.csv", "--column", "bred", "--of", "E[x]"), "Did you mean 'bread'"),
    ],
)
def test_bad_input(tmp_path, arguments, message):
    (table := tmp_path / "past.csv").write_text("bread\n1\n2\n")
    done = run(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, table.read_text()) == (2, "", "bread\n1\n2\n")
    assert message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.skipif(not REAL.is_dir(), reason="the real data is not distributed")
def test_real_data():
    plan = sb.samples.newsvendor(REAL / "restaurant_demand.csv", 1, 4, moments=4, backtest=0.25)
    assert [product.status for product in plan.products] == ["optimal"] * 7
    losses = sb.samples.bounds(REAL / "danish_fire_losses.csv", "P[x >= 50]", moments=4)
    assert 0 < losses.least.value < losses.sample < losses.greatest.value < 0.015
    assert sb.samples.portfolio(REAL / "european_indices.csv").weights["SMI"] == pytest.approx(0.3378, abs=1e-3)


def numbers_in(answer):
    if "products" in answer:
        return {product["name"]: product["order"] for product in answer["products"]}
    if "weights" in answer:
        return {"cvar": answer["worst_case_cvar"]} | (answer["weights"] if len(answer["weights"]) > 1 else {})
    return {side: answer[side]["value"] for side in ("least", "greatest")}


@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_is_read_rightly_or_refused_with_a_command_that_reads_it_so(name):
    command, *options = EXPECTED[name]["command"]
    done = run(command, name, *options, "--json", cwd=EXPORTS)
    if done.returncode == 2 and EXPECTED[name].get("may_ask"):
        suggested = next(line for line in done.stderr.splitlines() if line.startswith("  sharpbound "))
        done = run(*shlex.split(suggested)[1:], cwd=EXPORTS)
    answer = json.loads(done.stdout)
    assert numbers_in(answer) == pytest.approx(EXPECTED[name]["right"], rel=1e-4, abs=1e-4)
    assert answer["reading"][0].startswith(name)


def test_a_list_for_a_supplier(tmp_path):
    out, page = tmp_path / "orders.csv", tmp_path / "page.html"
    rules = "--pack", 6, "--by", "weekday", "--fill-rate", 0.5, "--budget", 320, "--backtest", 0.2
    done = run(
        "newsvendor", EXAMPLES / "demand.csv", "--costs", EXAMPLES / "costs.csv", *rules, "--out", out, "--report", page
    )
    assert (done.returncode, done.stderr) == (0, "") and done.stdout.startswith("How the table was read")
    header, *rows = csv.reader(out.read_text().splitlines())
    assert header == ["name", "group", "order", "packs", "pack"] and rows[0][:2] == ["bread", "Monday"]
    assert all(int(order) == 6 * int(packs) > 0 for _, _, order, packs, _ in rows)
    assert page.read_text().index("How the table was read") < page.read_text().index("Answer")


def test_service_beyond_the_budget_has_no_orders():
    done = run("newsvendor", EXAMPLES / "demand.csv", *PRICED, "--service-level", 0.9, "--budget", 10)
    assert done.returncode == 1 and "needs a budget of" in done.stderr and "No order was found" in done.stdout


def test_the_weights_as_a_file(tmp_path):
    options = (
        "--radius",
        0.0005,
        "--backtest",
        0.3,
        "--out",
        tmp_path / "weights.tsv",
        "--report",
        tmp_path / "page.html",
    )
    done = run("portfolio", EXAMPLES / "prices.csv", *options)
    header, *rows = csv.reader((tmp_path / "weights.tsv").read_text().splitlines(), delimiter="\t")
    assert header == ["asset", "weight"] and sum(float(weight) for _, weight in rows) == pytest.approx(1)
    assert done.returncode == 0 and "least variance" in done.stdout
