"""Every example in the docs and the docstrings runs, and the reference lists every public name."""

import doctest
import importlib
import pkgutil
import re
import shutil

import pytest
from helpers import ROOT

import sharpbound as sb

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(sb.__path__, "sharpbound.")]


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks_run(page, beside_the_examples):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert "sb" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_docstring_examples_run(beside_the_examples):
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(outcome.failed for outcome in outcomes) == 0 < sum(outcome.attempted for outcome in outcomes)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_example_models_solve(path):
    assert sb.load(path).solve().status == "optimal"


def test_the_reference_is_complete():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [*dir(sb), *sb.models.__all__, *sb.samples.__all__]
    assert all(getattr(sb, name) is not None for name in dir(sb))
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", reference)] == []
