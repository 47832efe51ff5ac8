import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pyspark.sql.functions import lit, udf

import probdb


def view(spark, name, rows, schema="a INT, p DOUBLE"):
    spark.createDataFrame(rows, schema).createOrReplaceTempView(name)


def test_a_declaration_lives_with_its_table(db, spark):
    db.execute("CREATE DATABASE IF NOT EXISTS shop")
    db.execute("CREATE TABLE shop.Orders USING parquet AS SELECT 1 AS id, 0.25 AS chance")
    db.declare("shop.orders", prob="chance", key="id")
    other = probdb.connect(spark.newSession())
    assert other.query("SELECT id FROM shop.ORDERS").rows == [(1, 0.25)]
    db.execute("DROP TABLE shop.orders")
    db.execute("CREATE TABLE shop.orders USING parquet AS SELECT 1 AS id, 0.25 AS chance")
    assert db.query("SELECT id FROM shop.orders").rows == [(1, 1.0)]


@pytest.mark.parametrize("bad", [1.5, None, float("nan")])
def test_a_bad_probability_is_an_error_whenever_it_arrives(db, spark, bad):
    view(spark, "later", [(1, 0.5)])
    db.declare("later", prob="p")
    view(spark, "later", [(1, 0.5), (7, bad)])
    for call in (
        lambda: db.declare("later", prob="p"),
        lambda: db.query("later(x)"),
        lambda: db.query("later(x)", method="dldd"),
    ):
        with pytest.raises(probdb.DataError, match=r"later, a row \(a = 7\)"):
            call()


def test_keys_and_blocks_are_checked(db, spark):
    view(spark, "twice", [(1, 0.75), (1, 0.5)])
    with pytest.raises(probdb.DataError, match=r"key \(a\) is broken"):
        db.declare("twice", prob="p", key="a")
    with pytest.raises(probdb.DataError, match=r"sum to 1\.25"):
        db.declare("twice", prob="p", exclusive="a")


def test_a_view_over_uncertain_rows_is_never_taken_for_certain(db, spark):
    view(spark, "base", [(1, 0.5)])
    db.declare("base", prob="p")
    db.execute("CREATE OR REPLACE TEMP VIEW by_sql AS SELECT a FROM (SELECT * FROM base) b")
    spark.table("base").select("a").createOrReplaceTempView("by_frame")
    for name in ("by_sql", "by_frame"):
        with pytest.raises(probdb.QueryError, match="reads the uncertain table base"):
            db.query(f"{name}(x)")


def test_columns_of_every_kind(db, spark):
    schema = "a INT, f FLOAT, tags ARRAY<INT>, name STRING COLLATE UTF8_LCASE, rowid INT, p FLOAT"
    view(spark, "wide", [(1, 0.1, [1], "x", 5, 0.1), (1, 0.1, [2], "X", 5, 0.1)], schema)
    db.declare("wide", prob="p")
    for method in ("auto", "dldd"):
        rows = db.query("SELECT a FROM wide WHERE f = 0.1", method=method).rows
        assert rows == [(1, pytest.approx(0.19, rel=1e-12))]
    for column, words in [("tags", "nested"), ("name", "collation")]:
        with pytest.raises(probdb.QueryError, match=words):
            db.query(f"SELECT {column} FROM wide")


def test_mistakes_are_probdb_errors(db, spark):
    view(spark, "knows", [(1, 0.5)])
    with pytest.raises(probdb.QueryError, match="Did you mean knows"):
        db.query("knwos(x, y)")
    with pytest.raises(probdb.QueryError, match="PARSE_SYNTAX_ERROR"):
        db.execute("SELEC 1")
    with pytest.raises(probdb.DataError, match="already exists"):
        db.load("knows", [(1, 0.5)], columns=["a", "p"])
    with pytest.raises(probdb.QueryError, match="read-only"):
        probdb.connect(spark, read_only=True).execute("DROP VIEW knows")


@pytest.mark.parametrize("method", ["auto", "dldd"])
def test_padding_is_no_part_of_a_value(db, method):
    for name, width in (("narrow", 2), ("broad", 5)):
        db.execute(f"DROP TABLE IF EXISTS {name}")
        db.execute(f"CREATE TABLE {name} (c CHAR({width}), p DOUBLE) USING parquet")
        db.execute(f"INSERT INTO {name} VALUES ('a', 0.5)")
        db.declare(name, prob="p")
    assert db.query("Q(x) :- narrow(x) | broad(x).", method=method).rows == [("a", 0.75)]
    assert db.query("broad('a') | broad('a ')", method=method).probability == 0.5


def test_names_that_differ_only_in_case(spark):
    session = spark.newSession()
    session.conf.set("spark.sql.caseSensitive", "true")
    db = probdb.connect(session)
    view(session, "t", [(1, 0.5, 0.25)], "Id INT, p DOUBLE, q DOUBLE")
    view(session, "T", [(1, 0.5, 0.25)], "Id INT, p DOUBLE, q DOUBLE")
    db.declare("t", prob="p")
    db.declare("T", prob="q")
    for method in ("auto", "dldd"):
        assert db.query("SELECT id FROM t", method=method).rows == [(1, 0.5)]
        assert db.query("SELECT ID FROM T", method=method).rows == [(1, 0.25)]
        both = "SELECT x.id FROM t x JOIN T y ON x.id = y.id"
        assert db.query(both, method=method).rows == [(1, 0.125)]
    view(session, "twins", [(1, 2)], "a INT, A INT")
    with pytest.raises(probdb.QueryError, match="2 columns called a"):
        db.query("SELECT a FROM twins")


def test_a_deadline_cancels_its_own_jobs_and_no_others(db, spark):
    slow = udf(lambda n: time.sleep(n) or 0.5, "double")
    spark.range(1).select("id", slow(lit(60)).alias("slow")).createOrReplaceTempView("endless")
    with ThreadPoolExecutor() as pool:
        other = pool.submit(spark.range(0, 1, 1, 1).select(slow(lit(4))).collect)
        with pytest.raises(probdb.LimitError, match="deadline of 2 s"):
            db.query("SELECT id FROM endless WHERE slow > 0", deadline=2)
        assert other.result()[0][0] == 0.5
    assert not spark.getTags()
