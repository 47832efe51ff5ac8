import signal

import duckdb
import pytest

import probdb
from probdb.load import loading
from probdb.load.request import LoadOptions
from probdb.storage.catalog import Catalog
from probdb.storage.duck import DuckDBEngine


def pytest_configure():
    # A run in the background inherits an ignored SIGINT, and tests of Ctrl-C would never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module")
def shared_db():
    """One connection for a whole file, since opening one costs more than most tests."""
    with probdb.connect() as db:
        db.execute("SET threads = 1; SET memory_limit = '2GB'")
        yield db


class Store:
    """The storage layer on one connection, which also stands for a writer outside probdb."""

    def __init__(self, target):
        self.outside = target
        self.engine = DuckDBEngine(target)
        self.catalog = Catalog(self.engine)

    def load(self, source, name="t", **options):
        loading.load(self.catalog, name, source, LoadOptions(**{"replace": True} | options))
        return self.engine.rows(f"FROM {self.table(name).source}")

    def execute(self, sql, params=None):
        return self.catalog.execute(sql, params, lambda *_: None)

    def table(self, name="t"):
        return self.catalog.find([name])

    def types(self, name="t"):
        return {column.name: column.type for column in self.table(name).columns}

    def roles(self, name="t"):
        """The names of the probability, the keys and the exclusive columns."""
        table = self.table(name)
        return (
            table.probability and table.probability.name,
            [[column.name for column in key.columns] for key in table.keys],
            table.exclusive and [column.name for column in table.exclusive],
        )


LEFTOVERS = """
    SELECT format('DETACH {}', database_name) FROM duckdb_databases()
    WHERE NOT internal AND database_name <> 'memory'
    UNION ALL SELECT format('DROP SCHEMA IF EXISTS {} CASCADE', schema_name) FROM duckdb_schemas()
    WHERE NOT internal AND database_name = 'memory'
    UNION ALL SELECT format('DROP VIEW IF EXISTS "{}"', replace(view_name, '"', '""'))
    FROM duckdb_views() WHERE NOT internal
    UNION ALL SELECT format('DROP TABLE IF EXISTS "{}"', replace(table_name, '"', '""'))
    FROM duckdb_tables()"""


@pytest.fixture(scope="module")
def instance():
    """Starting DuckDB takes longer than most tests, so those of one file share it."""
    with duckdb.connect() as connection:
        yield connection


@pytest.fixture
def store(instance):
    with instance.cursor() as connection:
        yield Store(connection)
    for (statement,) in instance.execute(LEFTOVERS).fetchall():
        instance.execute(statement)


@pytest.fixture
def store_on():
    return Store


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
