"""Comparisons and joins across types select the rows that DuckDB selects."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

import duckdb
import numpy as np
import pytest

import probdb
from probdb.parse.literals import literal

MOOD = "ENUM('sad', 'ok', 'glad')"
ID = "00000000-0000-0000-0000-00000000000a"


@pytest.fixture(scope="module")
def connection():
    return duckdb.connect()


def table(connection, name, type_name, values):
    connection.execute(f"CREATE OR REPLACE TABLE {name} (v {type_name}, p DOUBLE)")
    connection.execute(f"INSERT INTO {name} SELECT unnest(?), 0.5", [[*map(str, values), None]])
    probdb.connect(connection).declare(name, prob="p")


def check(connection, sql, rule=None):
    expected = {repr(row) for row in connection.execute(sql).fetchall()}
    for text in filter(None, (sql, rule)):
        assert {repr(row[:-1]) for row in probdb.connect(connection).query(text)} == expected, text


@pytest.mark.parametrize(
    ("type_name", "values", "constants"),
    [
        ("TINYINT", [1, 2], ["1.0", "1.5", "1e0", "1000"]),
        ("DECIMAL(4,2)", [0.1, 1], ["0.100", "1", "1e-1"]),
        ("DOUBLE", [0.1, 1, "nan"], ["0.1", "1"]),
        ("FLOAT", [0.1, 16777216], ["0.1", "1e-1", "16777217"]),
        ("VARCHAR", ["a", "B", "é"], ["'a'"]),
        (MOOD, ["sad", "ok", "glad"], ["'ok'"]),
        ("DATE", ["2020-01-01", "2020-01-02"], ["'2020-01-02'", "'2020-1-2'"]),
        ("TIMESTAMP", ["2020-01-01", "2020-01-01 10:00"], ["'2020-01-01'", "'2020-01-01 10:00'"]),
        ("UUID", [ID], [f"'{ID.upper()}'"]),
        ("BOOLEAN", [True, False], ["true"]),
    ],
)
def test_a_column_against_a_constant(connection, type_name, values, constants):
    table(connection, "t", type_name, values)
    for condition in (f"v {operator} {c}" for c in constants for operator in ("=", "<", ">=")):
        check(connection, f"SELECT v FROM t WHERE {condition}", f"Q(v) :- t(v), {condition}.")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("TINYINT", [1, 100]), ("BIGINT", [1, 100, 10**12])),
        (("INTEGER", [1, 2]), ("DOUBLE", [1, 1.5])),
        (("DECIMAL(4,2)", [0.1, 0.25]), ("DOUBLE", [0.1, 0.3])),
        (("FLOAT", [0.1, 0.5]), ("DOUBLE", [0.1, 0.5])),
        (("DATE", ["2020-01-01"]), ("TIMESTAMP", ["2020-01-01", "2020-01-01 10:00"])),
        ((MOOD, ["sad", "glad"]), ("VARCHAR", ["sad", "other"])),
        ((MOOD, ["sad", "glad"]), (MOOD, ["ok", "sad"])),
    ],
)
def test_columns_of_two_types(connection, first, second):
    table(connection, "t", *first)
    table(connection, "u", *second)
    check(connection, "SELECT u.v FROM t, u WHERE t.v = u.v", "Q(x) :- t(x), u(x).")
    check(connection, "SELECT t.v FROM t, u WHERE t.v < u.v", "Q(x) :- t(x), u(y), x < y.")
    check(connection, "SELECT v FROM t UNION SELECT v FROM u", "Q(x) :- t(x) | u(x).")
    # An expression sees its own column's type, whichever table the plan reads the value from.
    check(connection, "SELECT t.v::TEXT, u.v::TEXT FROM u, t WHERE t.v = u.v")


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, -(2**70), 1e-300, float("-inf"), Decimal("-0.010"), "it's \\ é", b"\0'\xff"),
        *(date(1, 2, 3), datetime(2020, 1, 2, 3, 4, 5, 6), time(1, 2), timedelta(-1, 5, 7)),
        *(UUID(ID), [1, None], np.int64(3), np.float32(0.5), np.bool_(True), np.str_("a")),
    ],
)
def test_a_parameter_is_spelled_so_that_duckdb_reads_it_back(connection, value):
    assert connection.execute(f"SELECT {literal(value).sql}").fetchone() == (value,)


def test_a_moment_keeps_its_time_zone(connection):
    spelled = literal(datetime(1970, 1, 2, tzinfo=UTC)).sql
    assert connection.execute(f"SELECT epoch({spelled})").fetchone() == (86400,)


@pytest.mark.parametrize("value", [object(), {"a": 1}, "a\0b", "\ud800", 1j])
def test_a_parameter_that_sql_cannot_hold_is_refused(value):
    with pytest.raises(probdb.QueryError):
        literal(value)
