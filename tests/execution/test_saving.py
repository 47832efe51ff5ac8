import warnings
from datetime import date
from decimal import Decimal

import pytest

import probdb

BY_BIRD = "SELECT bird, conf() FROM seen GROUP BY bird"
CHANCES = [("owl", 0.25), ("wren", 0.75)]


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [("wren", 1, 0.5), ("wren", 2, 0.5), ("owl", 1, 0.25)]
    with probdb.connect() as db, warnings.catch_warnings(action="error"):
        db.load("seen", rows, columns=["bird", "site", "p"])
        yield db


@pytest.mark.parametrize(
    ("statement", "saved"),
    [
        (f"CREATE TABLE t AS {BY_BIRD}", "t"),
        (f'/* AS */ create or replace temp table "a b" (x, y) as ({BY_BIRD});', '"a b"'),
        ("CREATE TABLE t AS Q(b) :- seen(b, _).", "t"),
        (f"CREATE TABLE t (b TEXT, c DOUBLE); INSERT INTO t (b, c) {BY_BIRD} RETURNING b", "t"),
        (f"COPY ({BY_BIRD}) TO 'a) TO.parquet'", "'a) TO.parquet'"),
        ("COPY (Q(b) :- seen(b, _)) TO 'a.txt' (DELIMITER '|')", "read_csv('a.txt')"),
    ],
)
def test_answers_are_saved(db, statement, saved):
    db.execute(statement)
    assert db.execute(f"FROM {saved} ORDER BY 1") == CHANCES


def test_a_saved_table_is_certain_and_keeps_its_types(db):
    values = "1.5::DECIMAL(9, 3) AS d, DATE '2024-01-31' AS day, site::TINYINT AS s"
    db.execute(f"CREATE TABLE t AS SELECT {values}, expected(count(*)) AS p FROM seen GROUP BY ALL")
    types = {"d": "DECIMAL(9,3)", "day": "DATE", "s": "TINYINT", "p": "DOUBLE"}
    assert db.tables("t")[0].columns == types
    assert db.query("FROM t WHERE s = 1").rows == [(Decimal("1.5"), date(2024, 1, 31), 1, 0.75, 1)]


def test_no_answers_make_an_empty_table(db):
    db.execute("CREATE TABLE t AS SELECT site, conf() FROM seen WHERE site > 5 GROUP BY site")
    assert db.execute("FROM t") == [] and list(db.tables("t")[0].columns) == ["site", "prob"]


def test_the_query_takes_parameters_and_options(db):
    text = "CREATE TABLE t AS SELECT bird FROM seen WHERE site = $site"
    db.execute(text, {"site": 1}, given="seen('owl', $site)", top=1, numbers="rational")
    assert db.execute("FROM t") == [("owl", 1.0)]


def test_a_script_that_fails_saves_nothing(db):
    with pytest.raises(probdb.QueryError):
        db.execute(f"CREATE TABLE t AS {BY_BIRD}; FROM missing")
    assert [table.name for table in db.tables()] == ["seen"]


@pytest.mark.parametrize(
    "statement",
    [
        "CREATE TABLE t (x) AS (SELECT 'conf()' FROM seen)",
        "CREATE VIEW v AS FROM seen; CREATE TABLE t AS FROM v",
        "CREATE TABLE t (b TEXT); INSERT INTO t SELECT bird FROM seen RETURNING b",
        "CREATE TABLE t (b TEXT); WITH w AS (FROM seen) INSERT INTO t SELECT bird FROM w",
        "COPY (SELECT bird FROM seen) TO 'birds.csv'",
    ],
)
def test_a_copy_that_drops_uncertainty_warns(db, statement):
    with pytest.warns(probdb.UncertaintyWarning, match="rows of seen were read as if certain"):
        db.execute(statement)


@pytest.mark.parametrize("prob", [None, "p"])
def test_a_declared_target_is_a_choice(db, prob):
    db.execute("CREATE TABLE t (bird TEXT, p DOUBLE)")
    db.declare("t", prob=prob)
    db.execute("INSERT INTO t SELECT bird, p FROM seen")
    assert db.execute("SELECT count(*) FROM t") == [(3,)]


@pytest.mark.parametrize("ending", ["COMMIT", "-- done\nEND", "SELECT 1; COMMIT"])
def test_commit_does_not_pass_over_an_aborted_transaction(db, ending):
    db.execute("BEGIN; DELETE FROM seen WHERE site = 2")
    with pytest.raises(probdb.DataError, match="aborted the open transaction"):
        db.query("SELECT bird::INT FROM seen")
    with pytest.raises(probdb.Error, match="aborted"):
        db.execute(ending)
    if ending.startswith("SELECT"):
        db.execute("ROLLBACK")
    assert db.execute("SELECT count(*) FROM seen") == [(3,)]


def test_a_mistake_in_a_query_spares_the_transaction(db):
    db.execute("BEGIN; DELETE FROM seen WHERE site = 2")
    for text in ("SELECT nothing FROM seen", "SELECT bird + 1 FROM seen", "missing(x)"):
        with pytest.raises(probdb.QueryError):
            db.query(text)
    db.execute("COMMIT")
    assert db.execute("SELECT count(*) FROM seen") == [(2,)]


def test_a_misspelt_option_is_named(shared_db):
    with pytest.raises(probdb.QueryError, match="Did you mean epsilon"):
        shared_db.execute("SELECT 1", epsilom=0.1)


@pytest.mark.parametrize(
    "query", ["PIVOT (SELECT 1 AS a, 'x' AS b) ON b USING sum(a)", "DESCRIBE (SELECT 1 AS a)"]
)
def test_a_keyword_before_a_subquery_is_plain_sql(db, query):
    db.execute(f"CREATE TABLE t AS {query}")
    assert db.execute("FROM t") == db.execute(query)
