import logging

import duckdb
import pytest

from probdb import QueryError
from probdb.logic.formula import atoms_of, substitute


def rows(result):
    return [(*row[:-1], pytest.approx(row[-1])) for row in result.rows]


@pytest.mark.parametrize(
    ("sql", "rule"),
    [
        ("SELECT b FROM R JOIN S USING (a)", "Q(b) :- R(a), S(a, b)."),
        ("SELECT a FROM S WHERE b = 2", "Q(a) :- S(a, 2)."),
        ("SELECT a FROM R UNION SELECT a FROM T", "Q(a) :- R(a) | T(a)."),
        ("SELECT a FROM R WHERE a IN (SELECT b FROM S)", "Q(a) :- R(a), S(_, a)."),
        ("FROM R WHERE NOT EXISTS (FROM T WHERE T.a = R.a)", "Q(a) :- R(a), not T(a)."),
        ("SELECT R.a FROM R LEFT JOIN T USING (a) WHERE T.a IS NULL", "Q(a) :- R(a), not T(a)."),
        ("SELECT conf() FROM R, (FROM c) u WHERE R.a = u.a", "R(a), c(a, _)"),
        (
            "SELECT name FROM people WHERE born > DATE '2000-01-01'",
            "Q(name) :- people(name, born, _), born > '2000-01-01'.",
        ),
    ],
)
def test_sql_and_rules_are_read_into_the_same_formula(parse, sql, rule):
    (first,), (second,) = parse(sql).queries, parse(rule).queries
    assert substitute(first.body, dict(zip(first.head, second.head, strict=True))) == second.body


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SELECT a FROM S GROUP BY a HAVING mode(b) > 1", "aggregate mode()"),
        ("SELECT geomean(a) FROM R", "aggregate geomean()"),
        ("SELECT expected(mode(a)) FROM R", "aggregate mode()"),
        ("SELECT expected(sum(name)) FROM people", "needs numbers"),
        ("SELECT row_number() OVER () FROM R", "window function"),
        ("SELECT a FROM R QUALIFY rank() OVER (ORDER BY a) = 1", "QUALIFY"),
        ("SELECT a FROM (SELECT a FROM R LIMIT 1)", "LIMIT in a subquery"),
        ("(SELECT a FROM R LIMIT 1) UNION SELECT a FROM T", "LIMIT in a subquery"),
        ("SELECT a FROM R WHERE a IN (SELECT a FROM T OFFSET 1)", "OFFSET in a subquery"),
        ("SELECT a FROM R LIMIT 10 PERCENT", "PERCENT"),
        ("SELECT DISTINCT ON (a) b FROM S", "DISTINCT ON"),
        ("SELECT count(*) FROM (FROM R EXCEPT ALL FROM T)", "EXCEPT ALL"),
        ("SELECT a FROM R UNION BY NAME SELECT b FROM S", "BY NAME"),
        ("SELECT a FROM S GROUP BY ROLLUP (a, b)", "ROLLUP"),
        ("SELECT * FROM R ASOF JOIN S USING (a)", "ASOF JOIN"),
        ("SELECT * FROM R POSITIONAL JOIN S", "POSITIONAL JOIN"),
        ("SELECT unnest([a, b]) FROM S", "UNNEST"),
        ("SELECT * FROM S, unnest([a, b])", "UNNEST"),
        ("SELECT (SELECT a FROM T) FROM R", "scalar subquery"),
        ("SELECT a FROM R USING SAMPLE 1", "Sampling"),
        ("SELECT * FROM R, (FROM c TABLESAMPLE 10%)", "Sampling"),
        ("SELECT a FROM R WHERE random() < 0.5", "random()"),
        ("SELECT * FROM R, lucky", "In the view lucky: random()"),
        ("SELECT a FROM (SELECT a, conf() FROM R)", "outermost SELECT"),
        ("SELECT a FROM R WHERE conf() > 0.5", "outermost SELECT"),
        ("SELECT nick FROM people", "collation"),
        ("SELECT * FROM people", "collation"),
        ("SELECT name COLLATE NOCASE FROM people", "collation"),
        # An uncertain table must not pass for a certain one, however it is reached.
        ("SELECT median(a) FROM big", "aggregate median()"),
        ("SELECT * FROM first_two", "In the view first_two: LIMIT"),
        ("WITH c AS (FROM R) SELECT median(a) FROM c", "aggregate median()"),
        ("WITH R AS (FROM R) SELECT median(a) FROM R", "aggregate median()"),
        (
            "WITH RECURSIVE R AS (FROM R UNION SELECT 1) SELECT median(a) FROM R",
            "aggregate median()",
        ),
        ("SELECT median(a) FROM (WITH R AS (FROM c) SELECT 1), R", "aggregate median()"),
        ("SELECT how_many()", "how_many()"),
        ("FROM all_of_r()", "all_of_r"),
        ("FROM query_table('R')", "query_table"),
        ("FROM c, LATERAL query('FROM R')", "query"),
        ("FROM c, LATERAL main.query('FROM R')", "query"),
        ("FROM histogram(R, a)", "histogram"),
        ("FROM (SUMMARIZE R)", "SUMMARIZE"),
        # Mistakes.
        ("SELECT nme FROM people", "no column nme. Did you mean name?"),
        ("SELECT a FROM peple", "no table called peple. Did you mean people?"),
        ("SELECT a FROM R, S", "ambiguous"),
        ("SELECT b FROM S GROUP BY a", "Add it to GROUP BY"),
        ("SELECT a FROM S ORDER BY p", "conf() or prob"),
        ("SELECT a FROM R ORDER BY 3", "does not name a column"),
        ("SELECT a FROM R LIMIT -1", "whole number"),
        ("SELECT * FROM R JOIN S", "needs ON or USING"),
        ("FROM R UNION FROM S", "1 and 2 columns"),
        ("SELECT 1 FROM R, people WHERE a = name", "unlike"),
        ("SELECT lower(a) FROM R", "lower"),
        ("SELECT a FROM R WHERE a = ?", "parameter $1"),
        ("SELECT a FROM R WHERE", "Syntax error"),
        ("SELECT 'a FROM R", "never closed"),
        ("FROM R; FROM S", "one query"),
        ("DROP TABLE R", "execute()"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(parse, text, message, caplog):
    with caplog.at_level(logging.DEBUG), pytest.raises(QueryError) as raised:
        parse(text)
    assert message in str(raised.value).splitlines()[0]
    assert raised.value.column is not None
    assert not caplog.records


def test_only_the_columns_that_matter_are_read(parse):
    (atom,) = atoms_of(parse("SELECT name FROM (SELECT *, born + 1 FROM people)").queries[0].body)
    assert [column.name for column in atom.columns] == ["name"]


@pytest.mark.parametrize(
    ("tail", "top", "threshold"),
    [
        ("ORDER BY conf() DESC LIMIT 3", 3, None),
        ("HAVING conf() > 0.5 AND a > 1 ORDER BY 2 DESC LIMIT 3 OFFSET 2", 5, 0.5),
        ("HAVING 0.25 <= c LIMIT 3", 3, 0.25),
        ("HAVING conf() BETWEEN 0.25 AND 0.5 LIMIT 3", None, 0.25),
        ("HAVING conf() > 0.5 OR a = 1 LIMIT 3", None, None),
        ("ORDER BY conf() LIMIT 3", None, None),
        ("ORDER BY conf() DESC, a LIMIT 3", None, None),
        ("ORDER BY conf() * a DESC LIMIT 3", None, None),
    ],
)
def test_answers_are_discarded_early_only_where_that_is_safe(parse, tail, top, threshold):
    statement = parse(f"SELECT a, conf() AS c FROM R GROUP BY a {tail}")
    assert (statement.within_reach(None), statement.threshold) == (top, pytest.approx(threshold))


@pytest.fixture
def shop(db):
    db.load("r", [(1, 0.5), (1, 0.5), (None, 0.25), (2, 0.3)], columns=["a", "p"])
    db.load("s", [(1, 10, 0.5), (None, 20, 0.5)], columns=["a", "b", "p"])
    return db


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param("SELECT a FROM r WHERE a = 1", [(1, 0.75)], id="equal rows are two events"),
        pytest.param(
            "SELECT x.b FROM s x, s y WHERE x.a = y.a", [(10, 0.5)], id="one row, two aliases"
        ),
        pytest.param(
            "WITH v AS (FROM s) SELECT x.b FROM v x JOIN v y USING (a)",
            [(10, 0.5)],
            id="a CTE used twice",
        ),
        pytest.param(
            "SELECT a FROM r WHERE a NOT IN (SELECT a FROM s)",
            [(1, 0.1875), (2, 0.15), (None, 0.0625)],
            id="NOT IN is not NOT EXISTS",
        ),
        pytest.param(
            "SELECT a FROM r EXCEPT SELECT a FROM s",
            [(1, 0.375), (2, 0.3), (None, 0.125)],
            id="EXCEPT matches NULL with NULL",
        ),
        pytest.param(
            "SELECT b FROM r LEFT JOIN s USING (a) WHERE r.a = 1 ORDER BY b",
            [(10, 0.375), (None, 0.375)],
            id="an outer join is not an inner one",
        ),
        pytest.param(
            "SELECT * FROM r WHERE a = 2 UNION SELECT a + 1 FROM s WHERE b = 10",
            [(2, 0.65)],
            id="no hidden column in a UNION",
        ),
        pytest.param(
            "SELECT x.a FROM r x, r y WHERE x.a = 2 AND y.a = 1",
            [(2, 0.225)],
            id="a filter holds for one alias",
        ),
    ],
)
def test_known_pitfalls(shop, text, expected):
    assert rows(shop.query(text)) == expected


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("SELECT conf() FROM r WHERE a = 9", "prob", [(0,)]),
        ("SELECT conf() AS c, a, conf() FROM r WHERE a = 2", "a c", [(2, 0.3)]),
        ("SELECT a, p FROM r WHERE p > 0.4", "a p prob", [(1, 0.5, 0.75)]),
        ("SELECT a FROM r GROUP BY ALL HAVING conf() >= 0.3", "a prob", [(1, 0.75), (2, 0.3)]),
        ("SELECT conf() FROM r GROUP BY a ORDER BY a DESC", "prob", [(0.3,), (0.75,), (0.25,)]),
        ("SELECT a FROM r ORDER BY prob LIMIT 1 OFFSET 1", "a prob", [(2, 0.3)]),
        ("SELECT a FROM r ORDER BY 1 NULLS FIRST LIMIT 1", "a prob", [(None, 0.25)]),
        ("SELECT a, conf() AS p FROM r GROUP BY 1 HAVING p < 0.3", "a p", [(None, 0.25)]),
        ("SELECT b FROM s ORDER BY conf() * b DESC", "b prob", [(20, 0.5), (10, 0.5)]),
        ("SELECT b, b * conf() AS v FROM s ORDER BY v LIMIT 1", "b v prob", [(10, 5, 0.5)]),
        ("SELECT b + 1 AS n FROM s ORDER BY -(b + 1) LIMIT 1", "n prob", [(21, 0.5)]),
        ("FROM r UNION SELECT b FROM s ORDER BY a DESC LIMIT 1", "a prob", [(20, 0.5)]),
        ("SELECT expected(count(*)) AS n FROM r WHERE a = 9", "n", [(0,)]),
        ("SELECT expected(sum(b)) / expected(count(*)) AS m FROM s", "m", [(15,)]),
        (
            "SELECT a, conf(), expected(count(*)) n FROM r GROUP BY a HAVING n > 0.5",
            "a n prob",
            [(1, 1, 0.75)],
        ),
        ("SELECT i % 2 AS k FROM range(5) t(i) ORDER BY i DESC", "k prob", [(0, 1), (1, 1)]),
        ("SELECT count(*) AS n, conf() FROM range(5)", "n prob", [(5, 1)]),
    ],
)
def test_the_shape_of_the_result(shop, text, columns, expected):
    result = shop.query(text)
    assert (list(result.columns), rows(result)) == (columns.split(), expected)


def test_a_view_is_expanded_in_its_own_scope(shop):
    shop.execute("CREATE VIEW ones(x) AS SELECT a FROM r WHERE a = 1")
    text = "WITH r AS (SELECT 5 AS a) SELECT x FROM ones, main.r y WHERE x = y.a"
    assert rows(shop.query(text)) == [(1, 0.75)]


def test_parameters_stay_values(db):
    nasty = "'); DROP TABLE t; -- $1 ? \\"
    db.load('t "x"; é', [(nasty, -1, 0.5), ("other", 2, 0.5)], columns=["from", "n'", "p"])
    select = 'SELECT "from" FROM "t ""x""; é" WHERE'
    for condition, params in [
        ('"from" = $v', {"v": nasty}),
        ("\"from\" || ? = ? || '!'", ["!", nasty]),
        ('0 -$1 = -"n\'"', [-1]),
        ('"n\'" IN $list', {"list": [-1, 7]}),
    ]:
        assert rows(db.query(f"{select} {condition}", params)) == [(nasty, 0.5)]


@pytest.mark.parametrize(
    "expression",
    [
        "a // 2 + a / 2 - -a ^ 2",
        "a NOT IN (1) = (a IS NULL)",
        "log(a) + log(2, a) + length(s[2:])",
        "s ~ 'b' AND s NOT SIMILAR TO 'b' AND s.upper() GLOB 'A*'",
        "[1, 2, 3][a - 1]",
        "list_reduce([1, a], lambda x, y: x + y)",
        "date_diff('week', DATE '2020-01-01', d + INTERVAL (a) DAY) + extract(dow FROM d)",
        "strftime(d, '%-d %b') || regexp_replace(s, '[a-c]', '\\0\\0')",
        "{'k': a}.k::DECIMAL",
        "list_transform([1, 2], lambda A: a + 1)",
        "[[x + a for x in [a, 1]] for a in [a + 1]]",
        "struct_pack(a, s)",
        "(a IN (1, a)).hash() + (s::TEXT).len() + (CASE WHEN a BETWEEN 1 AND a THEN a END).abs()",
        "upper(s).len() + (a - 5).abs() + s[2].len() + [1].list_transform(lambda a: a).list_sum()",
        str(2**127 + 1),
        f"{2**130 + 1} = {2**130}",
        "'{\"a.b\": [1]}' -> 'a.b' ->> 0",
    ],
)
def test_expressions_keep_their_meaning_and_type(db, expression, caplog):
    row = "SELECT 3 AS a, 'abc' AS s, DATE '2020-03-01' AS d"
    db.execute(f"CREATE TABLE t AS {row}, 0.5 AS p")
    db.declare("t", prob="p")
    with duckdb.connect() as plain:
        (expected,) = plain.execute(f"SELECT {expression} FROM ({row})").fetchone()
    with caplog.at_level(logging.DEBUG):
        ((value, _),) = db.query(f"SELECT {expression} FROM t").rows
    assert (value, type(value)) == (expected, type(expected))
    assert not caplog.records


def test_only_ascii_letters_ignore_their_case(db):
    db.load("É", [(1, 2, 0.5)], columns=["Ä", "ä", "p"])
    db.load("é", [(1, 0.25)], columns=["a", "p"])
    assert rows(db.query('SELECT "ä" FROM "É"')) == [(2, 0.5)]
    assert rows(db.query('SELECT "é".a FROM "É", "é"')) == [(1, 0.125)]
    assert rows(db.query("É(_, _), é(_)")) == [(0.125,)]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("SELECT -b AS b FROM s ORDER BY b", -20),
        ("SELECT -b AS b FROM s ORDER BY -b", -20),
        ("SELECT b, -b AS b FROM s ORDER BY b", 20),
        ("SELECT b AS x, -b AS x FROM s ORDER BY x", 20),
    ],
)
def test_order_by_finds_names_as_duckdb_does(shop, text, first):
    assert shop.query(text).rows[0][0] == shop.execute(text)[0][0] == first
