import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from probdb.shell.main import main

HARD = """
CREATE TABLE node AS SELECT range x, 0.03 p FROM range(60);
CREATE TABLE edge AS SELECT a.x, b.x y, 0.1 p FROM node a, node b;
.declare node prob=p
.declare edge prob=p
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with a small table, and a script for a query too hard to finish."""
    monkeypatch.chdir(tmp_path)
    Path("r.csv").write_text("a,b,p\n1,x,0.5\n1,y,0.25\n2,y,0.125\n")
    Path("hard.sql").write_text(HARD)
    return tmp_path


@pytest.fixture
def run(folder, capsys, monkeypatch):
    """Runs the command in this process."""

    def run_main(*arguments, piped=""):
        Path("piped").write_bytes(piped if isinstance(piped, bytes) else piped.encode())
        with open("piped") as stream:
            monkeypatch.setattr(sys, "stdin", stream)
            try:
                status = main(arguments)
            except SystemExit as stop:
                status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run_main


@pytest.fixture
def csv(run):
    """Runs a script on the table r, in CSV and fractions. Returns the lines; all must go well."""

    def run_script(script):
        outcome = run("-l", "r=r.csv", "--format", "csv", "--numbers", "rational", "-c", script)
        assert (outcome.status, outcome.err) == (0, "")
        return outcome.out.splitlines()

    return run_script
