import pytest

from probdb.errors import DataError, QueryError


@pytest.mark.parametrize(
    ("sql", "probability"),
    [
        ("CREATE TABLE t (a INT, p PROBABILITY)", "p"),
        ('/* é */ create or replace temp table "T" ("a, b" probability not null)', "a, b"),
        (
            "CREATE TABLE main.t (a DECIMAL(3, 2), probability PROBABILITY DEFAULT 1);",
            "probability",
        ),
        ("CREATE TABLE t (a INT PRIMARY KEY, p PROBABILITY, UNIQUE (a, p))", "p"),
        ("CREATE TABLE t (a INT); ALTER TABLE t ADD COLUMN q PROBABILITY DEFAULT 1", "q"),
        ("CREATE TABLE t (a INT); ALTER TABLE t ADD q PROBABILITY", "q"),
        ("CREATE TABLE t (a TEXT DEFAULT ', p PROBABILITY', probability DOUBLE)", None),
        ("CREATE TABLE t AS SELECT 1 a, 0.5 probability", None),
        ("CREATE TABLE t (p INT); CREATE TABLE IF NOT EXISTS t (p PROBABILITY)", None),
        ("CREATE TABLE r (p PROBABILITY); CREATE TABLE t AS FROM r", None),
    ],
)
@pytest.mark.filterwarnings("ignore::probdb.UncertaintyWarning")
def test_the_probability_type_declares_a_table(store, sql, probability):
    assert store.execute(sql) == ([], [])
    assert store.roles()[0] == probability


@pytest.mark.parametrize(
    "sql",
    [
        "CREATE TABLE t (p PROBABILITY, q PROBABILITY)",
        "CREATE TABLE t (p PROBABILITY); ALTER TABLE t ADD q PROBABILITY",
        "CREATE TABLE t (a INT); SELECT nothing",
        "BEGIN; CREATE TABLE t (a INT); SELECT nothing; COMMIT",
        "CREATE TABLE t (a INT); SELEC",
        "CREATE TABLE t (a INT)\0",
    ],
)
def test_a_failure_undoes_every_statement(store, sql):
    with pytest.raises(QueryError):
        store.execute(sql)
    assert store.catalog.table_names() == []


def test_a_bad_probability_is_refused_as_it_is_written(store):
    store.execute("CREATE TABLE t (a INT, p PROBABILITY); INSERT INTO t VALUES (1, 0.5)")
    for sql in ("INSERT INTO t VALUES (2, 1.5)", "UPDATE T SET p = 3 * p"):
        with pytest.raises(DataError, match=r"p = 1\.5"):
            store.execute(sql)
    assert store.execute("FROM t") == (["a", "p"], [(1, 0.5)])


def test_a_broken_table_can_be_repaired_row_by_row(store):
    store.execute("CREATE TABLE t AS FROM range(2); ALTER TABLE t ADD p PROBABILITY")
    for row in range(2):
        store.execute("UPDATE t SET p = 0.5 WHERE range = ?", [row])
    assert store.execute("SELECT sum(p) FROM t")[1] == [(1,)]


def test_transactions_span_calls(store):
    store.execute("BEGIN")
    store.execute("CREATE TABLE t (p PROBABILITY)")
    assert store.roles()[0] == "p"
    with pytest.raises(DataError):
        store.execute("SELECT 'a'::INT")
    store.execute("ROLLBACK")
    assert store.table() is None


def test_each_statement_takes_its_own_parameters(store):
    sql = "CREATE TABLE t AS SELECT $a AS a; CHECKPOINT; SELECT a, $b AS Count FROM t"
    assert store.execute(sql, {"a": "'; --", "b": 2}) == (["a", "Count"], [("'; --", 2)])


def test_export_warns_that_declarations_stay_behind(store, tmp_path):
    with pytest.warns(UserWarning, match="declarations"):
        store.execute(f"EXPORT DATABASE '{tmp_path}'")
