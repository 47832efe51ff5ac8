import json
from pathlib import Path

import pytest

from probdb.shell.lexer import split, split_given, split_lines


@pytest.mark.parametrize(
    "statements",
    [
        ["SELECT ';', \"a;\" -- ;\n, $$;$$, e'\\';' /* ; /* ; */ ; */ FROM r", "r(x)"],
        ["SELECT 7 % 2", "h :- r(x). % it's; fine\nQ :- not h."],
        ["EXPLAIN SELECT 7 % 2", "CREATE TEMP TABLE t AS SELECT 7 % 2", "set(x) % ;\n, r(x)"],
    ],
)
def test_only_a_bare_semicolon_ends_a_statement(statements):
    script = "".join(f"{text};\n" for text in statements)
    assert [statement.text for statement in split(script)] == statements
    assert list(split_lines(script.splitlines(keepends=True))) == list(split(script))


@pytest.mark.parametrize(
    "text",
    ["SELECT a given FROM r", "FROM r given JOIN s USING (a)", "r(x), given(x)", "FROM r given(a)"],
)
def test_given_may_be_a_name(text):
    assert split_given(text) == (text, None)


def test_evidence(csv):
    lines = csv("r(1, 'x') GIVEN r(1, _); SELECT a FROM r given not r(_, 'y')")
    assert lines == ["prob", "4/5", "a,prob", "1,1/2"]


def test_plain_sql_prints_only_the_rows_that_it_has(csv):
    script = """CREATE TABLE t (a INT, p PROBABILITY);
        WITH w(a) AS (SELECT 1) INSERT INTO t SELECT a, 0.5 FROM w;
        UPDATE t SET a = 2 RETURNING a; BEGIN; DROP TABLE t; ROLLBACK; FROM t"""
    assert csv(script) == ["a", "2", "a,prob", "2,1/2"]


def test_explain(run):
    script = "EXPLAIN r(x, y);\n.mode json\nexplain analyze SELECT a FROM r"
    status, out, _ = run("-l", "r=r.csv", "-c", script)
    text, document = out.split("\n{", 1)
    assert status == 0 and "Safe." in text and "Measured" not in text
    assert json.loads("{" + document)["safe"] is True


@pytest.mark.parametrize(
    ("head", "query"),
    [
        ("CREATE TABLE t", "Q(a) :- r(a, _)"),
        ('create or replace table main."t"', "SELECT a, conf() FROM r GROUP BY a"),
        ("CREATE TEMP TABLE IF NOT EXISTS t", "SELECT a FROM r GIVEN not r(3, _)"),
    ],
)
def test_stored_answers_are_not_independent_rows(run, head, query):
    script = f"{head} AS {query}; CREATE TABLE IF NOT EXISTS t AS r(x, y); FROM t WHERE a = 2"
    status, out, err = run("-l", "r=r.csv", "--format", "csv", "-c", script)
    assert status == 0 and "t is a certain table" in err
    assert [float(field) for field in out.split()[1].split(",")] == pytest.approx([2, 0.125, 1])


def test_a_copy_of_uncertain_rows_is_said_to_be_certain(run):
    script = "CREATE VIEW v AS SELECT a FROM r; CREATE TABLE t AS FROM v; CREATE TABLE u AS FROM t"
    status, _, err = run("-l", "r=r.csv", "-c", script)
    assert status == 0 and err.count("Warning") == 1 and "rows of r were read as if certain" in err


def test_awkward_names_and_values_work_everywhere(csv):
    Path("it's 表;.csv").write_text('select,"a""b;",p\nO\'Neil; --,東京,0.5\n', encoding="utf-8")
    table = '"from; ""表"""'
    script = f""".load {table} "it's 表;.csv" key=select,'a"b;'
        SELECT "select" FROM {table} WHERE "a""b;" = '東京';
        Q(x) :- {table}('O''Neil; --', x);
        .influence answer="O'Neil; --" Q(x) :- {table}(select: x)
        .schema {table}"""
    lines = csv(script)
    assert lines[:4] == ["select,prob", '"O\'Neil; --",1/2', "x,prob", "東京,1/2"]
    assert lines[5] == f'{table},"[O\'Neil; --, 東京]",1.0'
    assert lines[8] == f'{table},"a""b;",VARCHAR,"key (select, a""b;)"'


def test_errors_name_the_cause_and_leave_the_shell_usable(run):
    faults = {
        "EXPLAIN DROP TABLE r;": "EXPLAIN takes a query",
        "EXPLAIN r(x, y) GIVEN r(1, _);": "does not take GIVEN",
        "CREATE TABLE r AS r(x, y);": "CREATE OR REPLACE",
        "CREATE TABLE s.t AS r(x, y);": "no schema s",
        "CREATE VIEW v AS SELECT conf() FROM r;": "conf() and expected() work only in a query",
        "r(x, y) GIVEN r(3, _);": "impossible",
        "INSERT INTO r VALUES (3, 'z', 1.5);": "p = 1.5",
        ".tabels": "Did you mean .tables",
        ".load r": "Usage: .load NAME FILE",
        ".load r r.csv": ".load r r.csv replace=true",
        ".load t r.csv prbo=p": "Did you mean prob",
        ".load t r.csv key=a": "a = 1",
        ".declare r key=a": "Usage: .declare",
        ".schema rr": "Did you mean r?",
        ".set epsilom 0.1": "Did you mean epsilon",
        ".set top 0": "from 1 up",
        ".mode xml": "table, csv or json",
        ".explain x.pdf r(x, y)": "must end in one of .html",
        ".explain no/x.txt r(x, y)": "Cannot write no/x.txt",
        ".read missing.sql": "Cannot read",
    }
    status, out, err = run("-l", "r=r.csv", piped="\n".join([*faults, "r(2, _)"]))
    assert (status, out.split()[-1]) == (1, "0.125")
    for report, expected in zip(err.split("Error: ")[1:], faults.values(), strict=True):
        assert expected in report


def test_copying_uncertain_rows_warns(run):
    assert "as if certain" in run("-l", "r=r.csv", "-c", "COPY (SELECT a FROM r) TO 'o.csv'").err
    assert run("-l", "r=r.csv", "-c", "COPY r TO 'whole.csv'").err == ""


def test_help_and_exit_need_no_dot(run):
    outcome = run(piped="help\nexit\nFROM nowhere;")
    assert (outcome.status, outcome.err) == (0, "")
    assert ".load NAME" in outcome.out


@pytest.mark.parametrize(
    ("statement", "saved"),
    [
        ("COPY (Q(x) :- u(x).) TO 'o.csv'", ["x,prob", "1,0.5"]),
        ("COPY ((SELECT 1 AS a) UNION (SELECT 1)) TO 'o.csv'", ["a", "1"]),
        ("COPY (SELECT a FROM u) TO 'o.csv' (HEADER) GIVEN u(1)", ["a,prob", "1,1.0"]),
    ],
)
def test_copy_takes_any_query(run, statement, saved):
    Path("u.csv").write_text("a,p\n1,0.5\n")
    assert run("-l", "u=u.csv", "-c", statement)[0] == 0
    assert Path("o.csv").read_text().split() == saved


def test_a_saved_moment_is_said_to_be_certain_under_its_whole_name(run):
    _, _, err = run("-l", "r=r.csv", "-c", 'CREATE TABLE "a.b" AS SELECT stddev(sum(a)) FROM r')
    assert "a.b is a certain table" in err
