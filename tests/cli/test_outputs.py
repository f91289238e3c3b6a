"""Every command loses nothing and ends cleanly, wherever its output goes."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's devices")

SWEEP = "sweep model.toml --over order=1,2"
NEWSVENDOR = "newsvendor past.csv --cost 1 --price 3"
WITH_TABLE = """
maximize = "E[w^2]"
given = ["E[w] == m * k"]
random = { w = [0, 20] }
parameters = { k = 1, m = { table = "past.csv", column = "bread", statistic = "mean" } }
"""


@pytest.fixture
def folder(tmp_path):
    shutil.copy(ROOT / "examples" / "newsvendor_two_moments.toml", tmp_path / "model.toml")
    (tmp_path / "past.csv").write_text("bread\n" + "4\n9\n6\n7\n" * 5)
    (tmp_path / "with_table.toml").write_text(WITH_TABLE)
    (tmp_path / "log").write_text("earlier\n")
    return tmp_path


@pytest.fixture
def shell(folder):
    """Run a line of the command with a shell's redirections, and with buffered output as users have it."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}

    def run(line, stdout=subprocess.PIPE, **variables):
        command = ["sh", "-c", f'exec "$0" -m sharpbound {line}', sys.executable]
        options = {"stdout": stdout, "stderr": subprocess.PIPE, "text": True, "timeout": 300}
        return subprocess.run(command, cwd=folder, env=environment | variables, **options)

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{SWEEP} --out /dev/stdout >> log", "order,"),
        ("export model.toml --out /dev/fd/3 3>> log", "sharpbound"),
        (f"{NEWSVENDOR} --save-model /dev/stderr 2>> log", "[random]"),
    ],
)
def test_a_log_is_added_to(line, words, shell, folder):
    assert shell(line).returncode == 0
    assert (log := (folder / "log").read_text()).startswith("earlier\n") and words in log


def test_a_file_on_standard_output_follows_what_was_printed(shell, folder):
    assert shell("solve model.toml --json --save /dev/stdout > log").returncode == 0
    assert ["model" in json.loads(line) for line in (folder / "log").read_text().splitlines()] == [False, True]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve model.toml --certificate other_name", "would replace the input"),
        ("solve with_table.toml --report past.csv", "the input of the parameter m"),
        ("sweep with_table.toml --over k=1,2 --out ./past.csv", "the input of the parameter m"),
        ("export with_table.toml --out past.csv", "the input of the parameter m"),
        ("newsvendor - --cost 1 --price 3 --out past.csv < past.csv", "would replace the input"),
        (f"{SWEEP} --out /dev/stdout >> model.toml", "would alter the input"),
        ("solve model.toml --save log >> log", "the file that standard output goes to"),
        ("solve model.toml --save /dev/fd/3 --report log 3>> log", "the file of --save"),
        ("solve model.toml --save /dev/fd/7", "cannot write /dev/fd/7"),
        (f"{NEWSVENDOR} --report locked", "--report: cannot write locked: it is read-only"),
    ],
)
def test_what_would_lose_a_file_is_refused_at_once(line, words, shell, folder):
    os.link(folder / "model.toml", folder / "other_name")  # one file under two names, as where case is ignored
    (folder / "locked").touch(0o444)
    before, done = contents(folder), shell(line)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1) and words in done.stderr
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("line", "unbuffered"),
    [
        ("solve model.toml --plot made.svg", ""),
        ("solve model.toml --save made.svg", "1"),
        ("sweep model.toml --over order=0:5:900 --plot made.svg", ""),
        (f"{SWEEP} --out /dev/stdout --plot made.svg", ""),
    ],
)
def test_a_closed_pipe_costs_no_file_and_no_words(line, unbuffered, shell, folder):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        done = shell(line, closed, PYTHONUNBUFFERED=unbuffered)
    assert done.returncode == 1 and (folder / "made.svg").stat().st_size
    assert [line for line in done.stderr.splitlines() if not line.startswith("Rows: ")] == []


@pytest.mark.parametrize(
    "line",
    [
        "solve model.toml --save made > /dev/full",
        f"{NEWSVENDOR} --out made > /dev/full",
        f"{SWEEP} --json --out made >&-",
    ],
)
def test_an_answer_that_cannot_be_printed_is_one_line_and_costs_no_file(line, shell, folder):
    done = shell(line)
    assert done.returncode == 2 and (folder / "made").stat().st_size and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith("error: cannot write standard output: ")


def test_help_on_a_full_disk(shell):
    done = shell("--help > /dev/full")
    assert (done.returncode, done.stderr) == (2, "error: cannot write standard output: No space left on device\n")


@pytest.mark.parametrize("redirection", ["2> /dev/full", "2>&-"])
def test_messages_that_cannot_be_shown_leave_the_answer_alone(redirection, shell):
    done = shell(f"{SWEEP} --json --out made {redirection}")
    assert done.returncode == 0 and json.loads(done.stdout)["status"] == ["optimal", "optimal"]


@pytest.mark.parametrize("line", ["solve model.toml --save", f"{SWEEP} --out"])
def test_a_file_that_fails_costs_no_other(line, shell, folder):
    done = shell(f"{line} /dev/full --plot made.svg")
    assert done.returncode == 2 and "optimal" in done.stdout and (folder / "made.svg").stat().st_size
    assert done.stderr == "error: cannot write /dev/full: No space left on device\n"


@pytest.mark.parametrize("line", ["solve model.toml --plot made.svg", f"{NEWSVENDOR} --report made.svg"])
def test_pictures_under_a_notebooks_backend_and_tex(line, shell, folder):
    (folder / "matplotlibrc").write_text("text.usetex: True\nsvg.image_inline: False\n")
    done = shell(line, MPLBACKEND="inline")
    assert (done.returncode, done.stderr) == (0, "") and "svg" in (folder / "made.svg").read_text()
