"""Runs the examples in the README, the docs, the docstrings and `examples/`."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import pytest
from pages import run_console, run_python

import probdb
from probdb.execution.names import Names
from probdb.explain.steps import steps_of
from probdb.explain.text import _plan_lines
from probdb.parse.reader import read
from probdb.planner.verdicts import decide

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(probdb.__path__, "probdb.")]


# The Spark page runs with the Spark tests.
@pytest.mark.parametrize("page", [p for p in PAGES if p.stem != "spark"], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    run_console(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run_python(page).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_docstrings():
    db = probdb.connect()
    for name, columns in {"R": "x", "T": "x", "S": "xy", "A": "xy"}.items():
        typed = ", ".join(f"{column} INT NOT NULL" for column in columns)
        db.execute(f"CREATE TABLE {name} ({typed}, p PROBABILITY)")
    db.declare("A", prob="p", exclusive="x")

    def planned(text):
        [query] = read(text, None, Names(db._catalog)).queries
        return query, decide(query)

    def plan(text):
        print(*_plan_lines(steps_of(planned(text)[1].plan)), sep="\n")

    modules = (importlib.import_module(name) for name in MODULES if ".spark." not in name)
    helpers = {"plan": plan, "planned": planned}
    results = [
        doctest.testmod(m, extraglobs=helpers, optionflags=doctest.ELLIPSIS) for m in modules
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_the_worked_examples(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out == script.with_suffix(".txt").read_text("utf-8")
