import pandas as pd
import pytest

from probdb.errors import QueryError
from probdb.logic.schema import Column, Table, View
from probdb.storage import functions


@pytest.mark.parametrize(
    "setting", ["SELECT 1", "USE s", "USE other", "SET search_path = 'other.s,s'"]
)
def test_names_resolve_as_in_duckdb(store, setting):
    store.outside.execute("ATTACH ':memory:' AS other; CREATE SCHEMA s; CREATE SCHEMA other.s")
    store.outside.execute("CREATE SCHEMA s.deep; CREATE TEMP TABLE u AS SELECT 'temporary'")
    for name in ("t", "u", "s.t", "other.t", "other.s.t", "s.deep.t"):
        store.outside.execute(f"CREATE TABLE {name} AS SELECT '{name}'")
    store.outside.execute(setting)
    for name in ("T", "u", "S.t", "main.t", "other.t", "memory.t", "memory.s.deep.t", "temp.u"):
        found = store.catalog.find(name.split("."))
        assert store.engine.rows(f"FROM {found.source}") == store.engine.rows(f"FROM {name}"), name
    assert store.catalog.find(["nowhere", "t"]) is None


def test_constraints_are_reported(store):
    store.outside.execute(
        """CREATE TABLE t (a INT PRIMARY KEY, b INT, c TEXT COLLATE nocase UNIQUE, rowid INT,
           p DOUBLE NOT NULL CHECK (p BETWEEN 0 AND 1), UNIQUE (b, rowid))"""
    )
    store.catalog.declare("t", prob="p", key=["b"])
    table = store.table()
    keys = {tuple(column.name for column in key.columns): key.enforced for key in table.keys}
    assert keys == {("a",): True, ("b", "rowid"): True, ("b",): False}
    assert [column.nullable for column in table.columns] == [False, True, True, True, False]
    assert table.constrained and not table.has_rowid


@pytest.mark.parametrize("collation", ["nocase", "noaccent", "nfc", "de"])
def test_collations_are_seen_through_views(store, collation):
    store.execute(f"CREATE TABLE t (a TEXT COLLATE {collation}, b TEXT); CREATE VIEW v AS FROM t")
    for columns in (store.table().columns, store.table("v").table.columns):
        assert [column.collated for column in columns] == [True, False]


def test_describe_runs_nothing(store):
    described = store.catalog.describe("SELECT error('ran')::TEXT a, 1 a -- comment")
    assert described == (Column("a", "VARCHAR"), Column("a", "INTEGER"))
    with pytest.raises(QueryError):
        store.catalog.describe("CREATE TABLE t (a INT)")
    assert store.catalog.table_names() == []


@pytest.mark.parametrize("head", ["v", '"a AS (b"', 'v (x, "y) AS z")'])
def test_an_undeclared_view_shows_its_select(store, head):
    store.execute(f"CREATE TEMP VIEW {head} AS SELECT 1 AS a, ' AS ;' AS b, 3 AS c")
    view = store.table(store.catalog.table_names()[0])
    assert isinstance(view, View)
    assert store.execute(view.select) == store.execute(f"FROM {view.table.source}")


def test_a_registered_frame_is_a_table(store):
    store.outside.register("t", pd.DataFrame({"a": [1], "p": [0.5]}))
    assert isinstance(store.table(), Table) and store.table().certain
    store.catalog.declare("t", prob="p")
    assert store.roles() == ("p", [], None) and not store.table().has_rowid


@pytest.mark.parametrize(
    "select",
    [
        "FROM t",
        "FROM inner_view",
        "WITH t AS (FROM t) FROM t",
        "SELECT (SELECT max(p) FROM main.T) p",
        "FROM macro()",
        "FROM query_table('t')",
        "SELECT random() p",
        "SELECT 0.5 p FROM range(9) USING SAMPLE 50%",
    ],
)
def test_a_view_without_fixed_rows_cannot_be_declared(store, select):
    store.execute("CREATE TABLE t (p PROBABILITY); CREATE VIEW inner_view AS FROM t")
    store.execute(f"CREATE TEMP MACRO macro() AS TABLE FROM t; CREATE VIEW v AS {select}")
    with pytest.raises(QueryError, match="cannot have a declaration"):
        store.catalog.declare("v", prob="p")


def test_a_declared_view_is_refused_once_its_table_is_uncertain(store):
    store.execute("CREATE TABLE t AS SELECT 0.5 p; CREATE VIEW v AS FROM t")
    store.catalog.declare("v", prob="p")
    assert store.roles("v") == ("p", [], None)
    store.catalog.declare("t", prob="p")
    with pytest.raises(QueryError, match="uncertain table t"):
        store.table("v")
    assert isinstance(store.catalog.listed()["v"], QueryError)
    store.catalog.declare("v", prob=None)
    assert isinstance(store.table("v"), View)


def test_function_kinds(store):
    store.execute("CREATE TEMP MACRO twice(x) AS 2 * x")
    kinds = {
        "scalar": ["LOWER", "now", "current_date", "list_sum", "nullif", "range"],
        "volatile": ["random", "uuid", "nextval"],
        "aggregate": ["median", "geomean", "row_number"],
        "table": ["read_csv", "unnest"],
        "user macro": ["twice"],
        None: ["thrice"],
    }
    for kind, names in kinds.items():
        assert {name: store.catalog.function_kind(name) for name in names} == dict.fromkeys(
            names, kind
        )
    assert functions.COMMON.items() <= functions.built_in().items()
