import os
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import duckdb
import pytest

from probdb.errors import DataError, Error, LimitError, QueryError
from probdb.storage.duck import DuckDBEngine


@pytest.mark.parametrize(
    ("sql", "error"),
    [
        ("SELEC 1", QueryError),
        ("FROM nowhere", QueryError),
        ("SELECT 'a'::INT", DataError),
        ("SELECT '\ud800'", QueryError),
    ],
)
def test_failures_are_probdb_errors(store, sql, error):
    with pytest.raises(error):
        store.engine.rows(sql)
    assert store.engine.rows("SELECT 1") == [(1,)]


def test_running_out_of_memory_is_a_limit():
    engine = DuckDBEngine()
    engine.run("SET memory_limit = '8MiB'")
    assert engine.memory_limit() == 8 << 20
    with pytest.raises(LimitError, match="memory_limit"):
        engine.rows("SELECT len(list(range)) FROM range(50000000)")


def test_large_work_spills_outside_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    engine = DuckDBEngine()
    engine.run("SET memory_limit = '30MB'; SET threads = 1")
    with engine.snapshot(), engine.temporary("SELECT hash(range) h FROM range(5000000)") as name:
        assert engine.rows(f"SELECT count(h) FROM {name}") == [(5000000,)]
        assert engine.rows("SELECT count(*) > 0 FROM duckdb_temporary_files()") == [(True,)]
        assert not os.listdir()


def test_a_callers_connection_stays_open_and_keeps_its_settings(store):
    before = store.outside.execute("FROM duckdb_settings()").fetchall()
    store.load([(1, 0.5)], columns=["a", "p"])
    store.engine.close()
    assert store.outside.execute("FROM duckdb_settings()").fetchall() == before
    with pytest.raises(Error, match="closed"):
        store.table()


def test_a_callers_transaction_outlives_our_errors(store, write):
    store.outside.execute("BEGIN; CREATE TABLE t AS SELECT 1 a")
    with pytest.raises(QueryError):
        store.catalog.describe("SELECT nothing FROM t")
    with pytest.raises(DataError):
        store.load([(1, 1.5)], columns=["a", "p"])
    with pytest.raises(DataError, match="line 30002"):
        store.load(write("a,p\n" + "1,0.5\n" * 30000 + "1,2,3\n"))
    assert store.engine.rows("FROM t") == [(1,)]
    store.outside.execute("ROLLBACK")
    assert store.table() is None


def test_a_snapshot_does_not_see_later_writes(store):
    store.execute("CREATE TABLE t AS SELECT 1 a")
    with store.engine.snapshot():
        assert store.engine.rows("FROM t") == [(1,)]
        store.outside.cursor().execute("INSERT INTO t VALUES (2)")
        assert store.engine.rows("FROM t") == [(1,)]
    assert store.engine.rows("FROM t") == [(1,), (2,)]


def test_an_interrupt_leaves_the_database_usable(store_on):
    store = store_on(None)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt), store.engine.snapshot():
        store.engine.run("CREATE TABLE t (a INT)")
        timer.start()
        store.engine.rows("SELECT max(hash(range)) FROM range(100000000000)")
    assert store.catalog.table_names() == []


def test_threads_share_a_connection(store, store_on):
    def work(n):
        return store_on(store.outside).load([(n, 0.5)], f"t{n}", columns=["a", "p"])

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(12))) == [[(n, 0.5)] for n in range(12)]


@pytest.mark.parametrize("by_path", [True, False])
def test_read_only_allows_temporary_tables_alone(tmp_path, store_on, by_path):
    path = tmp_path / "x.db"
    with duckdb.connect(path) as connection:
        connection.execute("CREATE TABLE t AS SELECT 0.5 p")
    store = store_on(None)
    store.engine = store.catalog.engine = DuckDBEngine(
        path if by_path else duckdb.connect(path), True
    )
    with store.engine.snapshot(), store.engine.temporary("FROM t") as name:
        assert len(store.engine.rows(f"FROM {name}")) == 1
    for change in (
        lambda: store.execute("DELETE FROM t"),
        lambda: store.execute("BEGIN; DELETE FROM t; COMMIT"),
        lambda: store.catalog.declare("t", prob="p"),
        lambda: store.load([], columns=["p"]),
    ):
        with pytest.raises(Error, match="read-only"):
            change()
    assert len(store.engine.rows("FROM t")) == 1


def test_a_file_can_be_opened_twice(tmp_path):
    with duckdb.connect(tmp_path / "x.db") as connection:
        connection.execute("CREATE TABLE t AS SELECT 1")
        assert DuckDBEngine(tmp_path / "x.db").rows("FROM t") == [(1,)]


def test_other_files_are_not_opened_as_databases(tmp_path, write):
    with closing(sqlite3.connect(tmp_path / "lite.db")) as lite:
        lite.execute("CREATE TABLE t (a)")
    for path in (tmp_path / "lite.db", write("a,p\n1,0.5\n"), tmp_path / "no" / "x.db", tmp_path):
        with pytest.raises(DataError, match="Cannot open"):
            DuckDBEngine(path)
