import json
import subprocess
import sys
from pathlib import Path

import pytest

from probdb.shell.main import main

HARD_QUERY = "node(x), edge(x, y), node(y)"


def test_a_query_in_either_language(run):
    sql = run("-l", "r=r.csv", "-c", "SELECT a FROM r")
    assert sql == (0, "a  prob\n-  -----\n1  0.625\n2  0.125\n", "")
    assert run("-l", "r=r.csv", "-c", "Q(a) :- r(a, _).") == sql


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--format", "xml"], "invalid choice"),
        (["--method", "fast"], "lifted"),
        (["--epsilon", "2"], "between 0 and 1"),
        (["--timeout", "nan"], "positive"),
        (["-l", "r.csv"], "NAME=FILE"),
        (["--read-only"], "needs a DATABASE"),
        (["--demo", "x.db"], "no DATABASE"),
    ],
)
def test_wrong_usage_is_status_2(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "") and message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-c", "FROM nowhere", "-c", "SELECT 1"], "nowhere"),
        (["-l", "r=rr.csv", "-c", "SELECT 1"], "Did you mean r.csv"),
        (["-f", "missing.sql"], "Cannot read missing.sql"),
        (["r.csv"], "Cannot open"),
        (["-c", "SELECT 'open"], "never closed"),
    ],
)
def test_a_failure_is_status_1_and_ends_the_run(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (1, "") and err.startswith("Error: ") and message in err


def test_a_pipe_goes_on_after_a_failure_and_a_script_stops(run):
    script = "SELECT 1 a;\n\nFROM nowhere;\nSELECT\n2 a"
    status, out, err = run("--format", "csv", piped=script)
    assert (status, out.split()) == (1, ["a,prob", "1,1.0", "a,prob", "2,1.0"])
    assert "line 3 of the input" in err
    Path("s.sql").write_text(script)
    status, out, err = run("--format", "csv", "-f", "s.sql")
    assert (status, out.split()) == (1, ["a,prob", "1,1.0"]) and "line 3 of s.sql" in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_script_saved_on_windows(run, encoding):
    script = ".mode csv\r\nSELECT 'é' a;\r\n.exit\r\nFROM nowhere;".encode(encoding)
    assert run(piped=script) == (0, "a,prob\né,1.0\n", "")


def test_a_script_in_an_unknown_encoding(run):
    status, _, err = run(piped="SELECT 'é';".encode("cp1252"))
    assert status == 1 and "not UTF-8" in err


def test_a_file_keeps_its_tables_and_can_be_opened_read_only(run):
    assert run("x.db", "-l", "r=r.csv") == (0, "", "")
    before = Path("x.db").read_bytes()
    query = ["-c", "r(a, b)", "--method", "dldd", "--numbers", "rational"]
    status, out, err = run("x.db", "--read-only", *query, "-c", "DELETE FROM r")
    assert (status, out.split()[-1]) == (1, "43/64") and "read-only" in err
    assert Path("x.db").read_bytes() == before


def test_symbolic_answers(run):
    Path("s.csv").write_text("a,p\n1,theta\n2,theta\n")
    arguments = ["-l", "s=s.csv", "--format", "json", "-c", "s(1), s(2)"]
    assert json.loads(run(*arguments, "--numbers", "symbolic").out) == [{"prob": "theta**2"}]
    assert ".set numbers symbolic" in run(*arguments).err


def test_a_time_limit_shows_bounds_and_a_hint(run):
    status, out, err = run("-f", "hard.sql", "--timeout", "0.1", "-c", HARD_QUERY)
    assert status == 1 and "time limit" in err and "--epsilon" in err
    header, _, row = out.splitlines()
    low, high = json.loads(row[row.index("[") :])
    assert header.split() == ["prob", "bounds"] and row.startswith("~") and low < high


def test_estimates_are_marked_in_every_format(run):
    steps = ["-c", HARD_QUERY, "-c", ".mode json", "-c", HARD_QUERY]
    status, out, _ = run("-f", "hard.sql", "--epsilon", "0.3", *steps)
    _, _, row, line = out.splitlines()
    (record,) = json.loads(line)
    assert status == 0 and row.startswith("~")
    assert record["prob_low"] <= record["prob"] <= record["prob_high"] < 1


def test_the_demo(run):
    status, out, err = run("--demo")
    assert (status, err) == (0, "")
    assert all(part in out for part in ("P2       fever    0.56", "Safe.", "#P-hard", "0.345168"))


def test_closed_streams_are_empty(monkeypatch):
    for name in ("stdin", "stdout"):
        monkeypatch.setattr(sys, name, None)
    assert (main([]), main(["-c", ".mode"])) == (0, 0)
    sys.stdout.close()


def test_a_closed_pipe_ends_quietly():
    command = [sys.executable, "-m", "probdb", "--format", "csv", "-c", "CALL range(100000)"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"range\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
