import json
from pathlib import Path

import pytest
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document

import probdb
from probdb.shell.commands import COMMANDS
from probdb.shell.completion import ShellCompleter


def test_help_lists_every_command(csv):
    listed = [line.split()[0] for line in csv(".help") if line.startswith("  .")]
    assert listed == list(COMMANDS)
    assert any("exclusive=" in line for line in csv(".help load"))


def test_load_takes_options(csv):
    Path("my data.txt").write_bytes("Москва:01/02/2024:0,5\n".encode("cp1251"))
    options = "encoding=cp1251 delimiter=: decimal=, date_format=%d/%m/%Y replace=true"
    lines = csv(f'.load r "my data.txt" columns=["a", "b c", "q"] prob=q {options}\nFROM r')
    assert lines == ["a,b c,prob", "Москва,2024-02-01,1/2"]


def test_a_load_warns_on_standard_error(run):
    Path("t.csv").write_text("A title\n\na,p\n1,0.5\n")
    assert run("-l", "t=t.csv") == (0, "", "Warning: t.csv: skipped the title on line 1.\n")


def test_alternatives(csv):
    script = ".load s r.csv exclusive=a\ns(1, _);\n.declare s prob=p\ns(1, _)"
    assert csv(script)[1::2] == ["3/4", "5/8"]


def test_tables_and_schema(csv):
    script = """.load c r.csv prob=none
        .declare r prob=p key=a,b
        CREATE VIEW v AS SELECT a FROM r;
        .tables
        .schema r"""
    assert csv(script) == [
        "table,kind,rows,columns",
        'c,certain,3,"a, b, p"',
        'r,uncertain,3,"a, b, p"',
        "v,view,,a",
        "table,column,type,role",
        'r,a,BIGINT,"key (a, b)"',
        'r,b,VARCHAR,"key (a, b)"',
        "r,p,DOUBLE,probability",
    ]


def test_settings(csv):
    lines = csv(".set top 1\nSELECT a FROM r;\n.set top=none\n.set top\n.set timeout\n.mode\n.set")
    assert lines[:5] == ["a,prob", "1,5/8", "none", "60", "csv"]
    assert any(line.startswith("numbers,rational,") for line in lines)


def test_the_timer_reports_on_standard_error(run):
    status, out, err = run("-c", ".timer on\nCREATE TABLE t (a INT);\n.timer off\nDROP TABLE t")
    assert (status, out, err.count("Time: ")) == (0, "", 1)


def test_read_runs_a_script_but_not_from_itself(run):
    Path("s.sql").write_text(".mode\n.read s.sql\n.mode")
    status, out, err = run("-c", ".read s.sql")
    assert (status, out) == (1, "table\n") and "reads itself" in err


@pytest.mark.parametrize(
    ("options", "values"),
    [("", [0.75, 0.5]), ("top=1", [0.75]), ("measure=shapley", [0.4375, 0.1875])],
)
def test_influence(csv, options, values):
    lines = csv(f".mode json\n.influence answer=1 {options} SELECT a FROM r;")
    found = [tuple(record.values()) for record in json.loads("".join(lines))]
    rows = [1, "x"], [1, "y"]
    assert found == [("r", row, pytest.approx(v)) for row, v in zip(rows, values, strict=False)]


def test_explain_writes_files(csv):
    starts = {"html": "<!doctype", "dot": "digraph", "json": "{", "txt": "this query"}
    assert csv("".join(f".explain e.{kind} ANALYZE r(x, y)\n" for kind in starts)) == []
    for kind, start in starts.items():
        assert Path(f"e.{kind}").read_text(encoding="utf-8").lower().startswith(start)
    assert "Measured" in Path("e.txt").read_text(encoding="utf-8")


def test_completion(folder):
    offers = {
        "FROM peo": ["people"],
        "FROM people WHERE fi": ['"first name"'],
        "FROM people WHERE ord": ['"order"', "order"],
        "SEL": ["SELECT"],
        ".lo": [".load"],
        ".load t r.": ["csv"],
        ".load t r.csv exc": ["exclusive="],
        ".set numbers r": ["rational"],
        ".schema p": ["people"],
    }
    with probdb.connect() as db:
        db.execute('CREATE TABLE people ("first name" TEXT, "order" INT)')
        db.execute("CREATE TABLE other (firm TEXT)")
        complete = ShellCompleter(db).get_completions
        found = {
            text: [c.text for c in complete(Document(text), CompleteEvent())] for text in offers
        }
    assert found == offers


def test_results_go_to_a_file_once_or_until_told(run, tmp_path):
    (tmp_path / "kept.csv").write_text("old")
    one, two = "SELECT 1 AS n;", "SELECT 2 AS n;"
    script = f".mode csv\n.once a.csv\n{one}\n{two}\n.output b.csv\n{one}\n{two}\n.output\n{one}"
    assert run("-c", script).out == "n,prob\n2,1.0\nn,prob\n1,1.0\n"
    assert (tmp_path / "a.csv").read_text() == "n,prob\n1,1.0\n"
    assert (tmp_path / "b.csv").read_text() == "n,prob\n1,1.0\nn,prob\n2,1.0\n"
    assert run("-c", ".once kept.csv", "-c", "FROM nowhere").status == 1
    assert (tmp_path / "kept.csv").read_text() == "old"
    assert "Cannot write no/x" in run("-c", ".once no/x", "-c", one).err


def test_advice_comes_in_the_callers_syntax(run, tmp_path):
    (tmp_path / "e.txt").write_text("x 0.5\ny 0.25\n")
    assert '\n  -c ".load E e.txt columns=a,p"' in run("-l", "E=e.txt").err
    (tmp_path / "script").write_text(".load E e.txt")
    assert "\n  .load E e.txt columns=a,p" in run("-f", "script").err
