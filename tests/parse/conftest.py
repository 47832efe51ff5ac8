import duckdb
import pytest

import probdb
from probdb.parse.reader import read
from probdb.storage.catalog import Catalog
from probdb.storage.duck import DuckDBEngine

TABLES = """
CREATE TABLE R (a INT, p DOUBLE);
CREATE TABLE S (a INT, b BIGINT, p DOUBLE);
CREATE TABLE T (a INT, p DOUBLE);
CREATE TABLE people (name VARCHAR, born DATE, nick VARCHAR COLLATE NOCASE, p DOUBLE);
CREATE TABLE "values" (a INT, p DOUBLE);
CREATE TABLE "select" (a INT, p DOUBLE);
CREATE TABLE "order" ("from" INT, "not" INT, p DOUBLE);
CREATE TABLE c (a INT, b INT);
CREATE VIEW big AS SELECT * FROM S WHERE b > 1;
CREATE VIEW first_two AS SELECT a FROM R LIMIT 2;
CREATE VIEW lucky AS SELECT a FROM c WHERE random() < 0.5;
CREATE MACRO how_many() AS (SELECT count(*) FROM R);
CREATE MACRO all_of_r() AS TABLE SELECT * FROM R;
"""


@pytest.fixture(scope="session")
def parse():
    """Reads a text against the tables above, of which only c is certain."""
    connection = duckdb.connect().execute(TABLES)
    engine = DuckDBEngine(connection)
    catalog = Catalog(engine)
    for name in ("R", "S", "T", "people", "values", "select", "order"):
        catalog.declare(name, prob="p")
    with engine.snapshot():
        yield lambda text, params=None: read(text, params, catalog)


@pytest.fixture
def db():
    with probdb.connect() as database:
        yield database
