"""The HTML report, and the files that `sharpbound solve` writes."""

import html
import json
import os
import re
import runpy
import shutil
import subprocess
import sys

import pytest
import typer
from helpers import CASES, ROOT, load_case, run

import sharpbound as sb
from sharpbound.cli.solve import solve
from sharpbound.presentation.report import Section, result_sections, write_report

SCARF = CASES / "convex/scarf.toml"
MARKUP = "<script>document.title = 1</script>&amp;\"'"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def page_of(result, folder):
    write_report(folder / "page.html", "Title", result_sections(result))
    return (folder / "page.html").read_text(encoding="utf-8")


def test_the_page_is_self_contained_and_holds_its_model(tmp_path):
    result = load_case("decisions/scarf_rule").solve()
    page = page_of(result, tmp_path)
    assert f"is at least {result.value:.7g}" in page and f"{result.decisions['order']:.7g}" in page
    assert [link[:19] for link in re.findall(r'(?:src|href)="([^"]*)"', page)] == ["data:image/svg+xml;"]
    again = sb.loads(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]))
    assert again.solve().value == pytest.approx(result.value)


@pytest.mark.parametrize(
    "case, words",
    [
        ("convex/contradiction", "No distribution fits"),
        ("convex/no_bound", "no limit"),
        ("convex/never_attained", "without reaching it"),
        ("samples/wasserstein_cvar", "likeliest"),
    ],
)
def test_each_outcome_is_put_in_words(case, words, tmp_path):
    assert words in page_of(load_case(case).solve(), tmp_path)


def test_a_bracket_is_not_called_sharp(tmp_path):
    page = page_of(sb.Result("bracketed", 2.0, 1.0, 2.0, message="It is wide."), tmp_path)
    assert "at most 2" in page and "It is wide." in page and "cannot be improved" not in page


def with_markup(path):
    sections = [Section(MARKUP, [MARKUP], [[MARKUP], [MARKUP]], code=MARKUP)]
    write_report(path, MARKUP, sections + result_sections(load_case("convex/scarf").solve()))
    return path


def test_text_stays_text(tmp_path):
    page = with_markup(tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page and page.count(html.escape(MARKUP)) == 7


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not installed")
def test_chromium_shows_the_text_and_the_plot(tmp_path):
    from matplotlib.image import imread

    command = [CHROMIUM, "--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    command += ["--disable-component-update", f"--user-data-dir={tmp_path / 'profile'}", "--window-size=900,2000"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += ["--dump-dom", f"--screenshot={tmp_path / 'shot.png'}", with_markup(tmp_path / "page.html").as_uri()]
    tree = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert html.unescape(re.search("<title>(.*)</title>", tree)[1]) == MARKUP
    assert "<script" not in tree
    red, green, blue = imread(tmp_path / "shot.png")[..., :3].reshape(-1, 3).T
    assert ((red > 0.8) & (abs(green - 0.5) < 0.1) & (blue < 0.1)).sum() > 200  # the orange bounding function


def test_solve_writes_every_file(tmp_path):
    names = {"--plot": "a.svg", "--band": "b.png", "--report": "c.html", "--certificate": "d.json"}
    done = run("solve", SCARF, "--json", "--both", *(part for pair in names.items() for part in pair), cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["greatest"]["status"] == "optimal"
    assert sorted(path.name for path in tmp_path.iterdir()) == list(names.values())
    page = (tmp_path / "c.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "the least value" in page and "the greatest value" in page
    assert run("verify", tmp_path / "d.json").returncode == 0


def status_of(*args, **options):
    with pytest.raises(typer.Exit) as stop:
        solve(*args, **options)
    return stop.value.exit_code


def test_without_a_bound_only_the_report_is_written(tmp_path, capsys):
    files = {"plot": tmp_path / "a.png", "band": tmp_path / "b.png", "report": tmp_path / "c.html"}
    assert status_of(CASES / "convex/contradiction.toml", **files) == 1
    assert capsys.readouterr().err.count("was not written") == 2
    assert list(tmp_path.iterdir()) == [files["report"]]


def test_a_bound_that_is_not_proved_keeps_its_result(tmp_path, capsys, monkeypatch):
    def refuse(result):
        raise sb.NotProved("the reason")

    monkeypatch.setattr(sb.Result, "certify", refuse)
    assert status_of(SCARF, as_json=True, certificate=tmp_path / "proof.json") == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["status"] == "optimal" and "the reason" in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "files, words",
    [
        ({"plot": "a.jpg"}, "must end in"),
        ({"report": "missing/a.html"}, "folder does not exist"),
        ({"report": "."}, "is a folder"),
        ({"plot": "a.png", "band": "a.png"}, "would replace the file of --plot"),
        ({"save": "model.toml"}, "would replace the input"),
    ],
)
def test_bad_file_names_are_refused_before_any_work(files, words, tmp_path, capsys):
    shutil.copy(SCARF, model := tmp_path / "model.toml")
    with pytest.raises(sb.ModelError, match=words):
        solve(model, **{key: tmp_path / name for key, name in files.items()})
    assert capsys.readouterr().out == "" and model.read_text() == SCARF.read_text()


def test_a_plain_solve_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "sharpbound", "solve", SCARF]
    imported = set(re.findall(r"\| +(\w+)$", subprocess.run(command, capture_output=True, text=True).stderr, re.M))
    assert "clarabel" in imported and not imported & {"matplotlib", "cvxpy", "pandas"}


def test_the_example_redraws_the_papers_figures(tmp_path):
    script = runpy.run_path(str(ROOT / "examples" / "figures.py"))
    figures = script["figures"](points=21)
    assert len(figures) == 7
    two, four = (line.get_xydata() for line in figures["newsvendor_costs"].axes[0].lines if len(line.get_xdata()) == 1)
    assert [*two[0], *four[0]] == pytest.approx([1.5811, 0.3162, 1.3337, 0.1778], abs=1e-4)
    for name in ("truncated_l1", "quadratic_offer", "quartic_offer", "huber"):
        pieces, whole = figures[name].axes
        least = [min(pair) for pair in zip(*(line.get_ydata() for line in pieces.lines))]
        assert least == pytest.approx(whole.lines[0].get_ydata())
