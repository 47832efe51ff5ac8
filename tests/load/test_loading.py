import subprocess
import sys
from collections import namedtuple
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sympy

from probdb.errors import DataError, QueryError
from probdb.load.loading import load
from probdb.load.request import LoadOptions

ROWS = [("007", 0.5), (None, 1.0)]
COLUMNS = {"a": ["007", None], "p": [0.5, 1.0]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: [{"a": "007", "p": 0.5}, {"p": 1}],
        lambda: map(namedtuple("Row", "a p")._make, ROWS),
        lambda: pd.DataFrame(COLUMNS),
        lambda: pd.DataFrame(COLUMNS).astype(object),
        lambda: pd.DataFrame(COLUMNS).astype({"a": object}),
        lambda: pd.DataFrame(COLUMNS).astype({"a": "category", "p": str}),
        lambda: pd.DataFrame(COLUMNS).set_index("a"),
        lambda: pl.DataFrame(COLUMNS),
        lambda: pl.LazyFrame(COLUMNS),
        lambda: pa.table(COLUMNS),
        lambda: pa.table(COLUMNS).to_reader(),
        lambda: pa.record_batch(COLUMNS),
    ],
)
@pytest.mark.parametrize("opening", ["SELECT 1", "BEGIN"])
def test_sources_with_names(store, make, opening):
    store.execute(opening)
    assert store.load(make()) == ROWS
    assert store.types() == {"a": "VARCHAR", "p": "DOUBLE"}
    assert store.catalog.table_names() == ["t"]


def test_a_relation_of_the_same_connection(store):
    assert store.load(store.outside.sql("SELECT 1 a, 1 p")) == [(1, 1)]


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, pd.NaT])
@pytest.mark.parametrize("value", ["", "007", "nan", "é\0😀", True, date(2024, 2, 29), 2**70])
def test_a_rare_object_among_gaps(store, gap, value):
    for values in ([value, gap], [gap] * 2501 + [value] + [gap] * 2500):
        frame = pd.DataFrame({"a": pd.Series(values, dtype=object), "p": 0.5})
        assert store.load(frame) == [(None if cell is gap else value, 0.5) for cell in values]


@pytest.mark.parametrize("late", [7, True, b"x", "\ud800"])
def test_a_late_object_that_does_not_fit(store, late):
    frame = pd.DataFrame({"a": pd.Series(["x"] * 5001 + [late, "x"], dtype=object), "p": 0.5})
    with pytest.raises(DataError, match=r"^t\b"):
        store.load(frame)


def test_symbols_in_a_frame(store):
    frame = pd.DataFrame({"a": [1, 2], "p": [sympy.Symbol("q"), 0.5]})
    assert store.load(frame) == [(1, "q"), (2, "0.5")]


@pytest.mark.parametrize(
    "values",
    [
        [True, False],
        [-(2**63), 2**100],
        [1, 0.1, 5e-324],
        [Decimal("1.50"), Decimal("1E+20"), 3],
        ["", 'it\'s; \0 "世界"', "NULL", "1"],
        [b"\xff"],
        [date(1, 1, 1)],
        [datetime(2024, 1, 2, 3, 4, 5, 6)],
        [datetime(2024, 1, 2, tzinfo=UTC)],
        [time(1, 2)],
        [timedelta(days=2, seconds=3)],
        [UUID(int=5)],
        [[1, 2], []],
        [{"x": 1}],
        [np.int32(3), 4],
        [np.str_("a")],
        [np.True_],
        [],
    ],
    ids=repr,
)
def test_values_come_back(store, values):
    rows = [(value,) for value in [None, *values]]
    assert store.load(iter(rows), columns=["a"], prob=None) == rows


def test_numpy_scalars_mean_what_they_show(store):
    row = np.float32(0.1), np.datetime64("2024-01-02T03:04:05", "ns"), pd.NA, np.float64(0.5)
    expected = 0.1, datetime(2024, 1, 2, 3, 4, 5), None, 0.5
    assert store.load([row], columns=[*"abcp"]) == [expected]


@pytest.mark.parametrize(
    ("given", "stored"),
    [([Fraction(1, 10), 1, "0.5"], [0.1, 1.0, 0.5]), ([Fraction(1, 3), 0.5], ["1/3", "0.5"])],
)
def test_fractions_stay_exact(store, given, stored):
    assert store.load([(p,) for p in given], columns=["p"]) == [(p,) for p in stored]


@pytest.mark.parametrize("rows", [[], [(None, 0.5)]])
def test_a_column_without_values_joins_with_anything(store, rows):
    store.load(rows, columns=["a", "p"])
    assert store.execute("FROM t WHERE a = 'x' OR a < 1 OR a = current_date")[1] == []
    with pytest.raises(DataError, match="ALTER TABLE"):
        store.execute("INSERT INTO t VALUES (1, 0.5)")
    store.execute("ALTER TABLE t ALTER a TYPE INTEGER; INSERT INTO t VALUES (1, 0.5)")
    assert store.execute("FROM t WHERE a = 1")[1] == [(1, 0.5)]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([(1, 0.5), (2, 1.5)], {}, r"row 2 \(a = 2\).*1\.5"),
        ([(1, 0.5), (2, None)], {}, "row 2.*missing"),
        ([(1, 0.5), (2, "N/A")], {}, "row 2.*N/A"),
        ([(1, 0.5), (2,)], {}, "row 2.*1 values"),
        ([(1, 0.5), "ab"], {}, "row 2.*not a tuple"),
        ([(1, 0.5), ("1", 0.5)], {}, "row 2.*both"),
        ([(0.5, 0.5), (2**53 + 1, 0.5)], {}, "row 2.*exactly"),
        ([(datetime(2024, 1, 1), 1), (datetime(2024, 1, 1, tzinfo=UTC), 1)], {}, "time zone"),
        ([(object(), 0.5)], {}, "cannot be stored"),
        ([(1, 0.5), (1, 0.5)], {"key": ["a"]}, "a = 1"),
        ([(1, 0.5), (1, 0.6)], {"exclusive": ["a"]}, "a = 1"),
        ([(1, 0.5)], {"columns": ["a", "b"]}, "a, b.*prob=None"),
        ([(1, 0.5)], {"columns": ["P", "Prob"]}, "P, Prob"),
        ([(1, 0.5)], {"columns": ["p", "P"]}, "two columns"),
        ([(1, 0.5)], {"replace": False}, "replace=True"),
    ],
)
def test_a_failed_load_leaves_the_old_table(store, source, options, message):
    store.load(ROWS, columns=["x", "p"])
    with pytest.raises(DataError, match=message):
        store.load(source, **{"columns": ["a", "p"]} | options)
    assert store.execute("FROM t") == (["x", "p"], ROWS)
    assert store.catalog.table_names() == ["t"] and store.roles()[0] == "p"


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (5, {}),
        (ROWS, {}),
        (ROWS, {"columns": "ap"}),
        (ROWS, {"columns": ["a", "p"], "prob": "q"}),
        (ROWS, {"columns": ["a", "p"], "sheet": 1}),
        ("x.csv", {"encoding": "base64"}),
        ("x.csv", {"delimiter": "::"}),
        ("x\0.csv", {}),
    ],
)
def test_wrong_arguments(store, source, options):
    with pytest.raises(QueryError):
        store.load(source, **options)


@pytest.mark.parametrize("name", ["select", 'a"b; --', "it's", "a.b", "表 1"])
def test_any_name_will_do(store, name):
    assert store.load(ROWS, name, columns=[name, f"{name}!"], prob=f"{name}!", key=name) == ROWS
    assert store.roles(name) == (f"{name}!", [[name]], None)


def test_loading_into_a_schema_and_over_a_view(store):
    store.execute("CREATE SCHEMA s; CREATE VIEW s.t AS SELECT 1")
    load(store.catalog, "s.t", ROWS, LoadOptions(["a", "p"], replace=True))
    assert store.execute("FROM s.t")[1] == ROWS


def test_a_killed_load_leaves_the_old_table(tmp_path, store_on):
    script = """if True:
        import os, sys
        from probdb.load import loading
        from probdb.storage import catalog, declarations, duck
        tables = catalog.Catalog(duck.DuckDBEngine(sys.argv[1]))
        loading.load(tables, "t", [(1, 0.5)], loading.LoadOptions(["a", "p"]))
        declarations.write = lambda *_: os._exit(9)
        loading.load(tables, "t", [(2, 0.25)], loading.LoadOptions(["a", "p"], replace=True))"""
    assert subprocess.run([sys.executable, "-c", script, "x.db"], cwd=tmp_path).returncode == 9
    store = store_on(tmp_path / "x.db")
    assert store.execute("FROM t")[1] == [(1, 0.5)] and store.roles()[0] == "p"


@pytest.mark.parametrize(
    "value", [Fraction(10**400), Decimal("sNaN"), 10**5000], ids=["fraction", "NaN", "integer"]
)
def test_numbers_that_no_float_holds(store, value):
    for rows in ([(value, 0.5), (0.5, 0.5)], [(1, value)]):
        with pytest.raises(DataError, match="row 1"):
            store.load(rows, columns=["a", "p"])
