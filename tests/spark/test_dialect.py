"""SQL must mean on Spark what it means on DuckDB, or else be refused by name."""

import re
from datetime import date, datetime
from decimal import Decimal

import pytest

import probdb

COLUMNS = ["n", "x", "it's `odd`", "d", "m", "t", "p"]
ROWS = [
    (1, 2.5, "a\\b", date(2024, 1, 7), Decimal("1.50"), datetime(2024, 1, 7, 12), 0.5),
    (2, float("nan"), "O'Neil; --", date(2024, 3, 1), Decimal("2.25"), None, 0.25),
    (2, float("inf"), "${x} é", None, None, datetime(2023, 1, 1), 0.75),
    (None, 0.0, None, date(2024, 1, 7), Decimal("1.50"), None, 0.1),
    (0, -1e10, "%", date(1999, 12, 31), Decimal("-3.00"), datetime(1999, 1, 1), 1.0),
]
QUERIES = """
SELECT n, "it's `odd`", d, m, t FROM r
SELECT n FROM r WHERE x > 2 AND d >= '2024-01-01' AND m <> 2
SELECT n FROM r WHERE "it's `odd`" IN ('a\\b', 'O''Neil; --') OR "it's `odd`" = '${x} é'
SELECT n FROM r WHERE "it's `odd`" LIKE 'a\\%' OR "it's `odd`" LIKE 'O%'
SELECT 1 / n, -7 // 2, CAST(m AS INTEGER), CAST(x AS VARCHAR), dayofweek(d) FROM r
SELECT upper(a."it's `odd`"), a.n + b.n FROM r a, r b WHERE a.n * 2 = b.n
SELECT a.n, b.m FROM r a LEFT JOIN r b ON a.n + 1 = b.n
SELECT a.n, b.n FROM r a, r b WHERE a.n * b.n - a.n = b.n // 2 OR a.x / 2 = b.x * 2
SELECT a.n, b.n FROM r a, r b WHERE a.d + 54 = b.d AND (a.n, a.m) <> (b.n, b.m)
SELECT n FROM r WHERE n NOT IN (SELECT n + 1 FROM r WHERE m > 0)
SELECT n FROM r EXCEPT SELECT n FROM r WHERE m > 2
SELECT a.n FROM r a, r b WHERE a.n <> b.n
SELECT n, conf() FROM r GROUP BY n HAVING conf() > 0.2 ORDER BY conf() DESC LIMIT 2
SELECT n, expected(sum(m)) FROM r GROUP BY n
SELECT expected(count(*)) FROM r a, r b WHERE a.n = b.n
SELECT n, NULL, 'x' FROM r WHERE false
""".strip().splitlines()


@pytest.fixture(scope="module")
def local(spark):
    with probdb.connect() as database:
        for each in (database, probdb.connect(spark)):
            each.load("r", ROWS, columns=COLUMNS, replace=True)
        yield database


@pytest.mark.parametrize("text", QUERIES)
def test_the_same_answers_as_on_duckdb(db, local, text):
    found, expected = ({repr(r[:-1]): r[-1] for r in each.query(text)} for each in (db, local))
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("SELECT n FROM r WHERE d < today()", "today is not supported on Spark"),
        ("SELECT [n] FROM r", "not supported in a query on Spark"),
        ("SELECT n FROM r, (VALUES (1), (2)) v(j) WHERE n = j", "not supported on Spark"),
        ("SELECT n FROM r, range(2) v(j) WHERE n = j", "not supported on Spark"),
        ("SELECT median(n) FROM r", "median"),
    ],
)
def test_what_is_refused(db, local, text, words):
    with pytest.raises(probdb.QueryError, match=words):
        db.query(text)


@pytest.mark.parametrize(
    "on", ["upper(a.k) = upper(b.k)", "a.n + 1 = b.n", "(a.n, a.k) = (b.n, b.k)"]
)
def test_an_equality_of_expressions_is_no_cross_product(db, spark, on):
    for name in ("ours", "theirs"):
        db.load(name, [(1, "x", 0.5), (2, "X", 0.5)], columns=["n", "k", "p"], replace=True)
    sql = db.explain(f"SELECT a.n, a.k, b.n, b.k FROM ours a JOIN theirs b ON {on}").sql
    plan = spark.sql(f"EXPLAIN {sql}").first()[0]
    assert re.search("HashJoin|SortMergeJoin", plan)
    assert not re.search("Cartesian|NestedLoop", plan)


def test_an_error_on_an_executor_is_a_probdb_error(db, local):
    with pytest.raises(probdb.DataError, match="Could not convert"):
        db.query("""SELECT CAST("it's `odd`" AS INTEGER) FROM r""")


def test_features_that_spark_lacks_are_refused_by_name(db, local):
    for call, words in [
        (lambda: db.query("SELECT n FROM r", numbers="rational"), "rational"),
        (lambda: db.query("SELECT n FROM r", method="fbdd"), "fbdd"),
        (lambda: db.influence("SELECT conf() FROM r"), "influence"),
        (lambda: db.load("s", [(1, "theta")], columns=["a", "p"]), "symbols"),
    ]:
        with pytest.raises(probdb.QueryError, match=f"{words}.* not supported on Spark"):
            call()


def test_a_setting_that_would_change_answers_is_refused(db, local):
    db.execute("SET spark.sql.ansi.enabled = false")
    try:
        with pytest.raises(probdb.QueryError, match=r"spark\.sql\.ansi\.enabled"):
            db.query("SELECT n FROM r")
    finally:
        db.execute("RESET spark.sql.ansi.enabled")
