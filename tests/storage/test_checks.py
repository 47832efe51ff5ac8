import random

import pytest

from probdb.errors import DataError
from probdb.storage.checks import check_declared, check_tables


@pytest.mark.parametrize(
    ("kind", "value", "shown"),
    [
        ("DOUBLE", "NULL", "NULL"),
        ("DOUBLE", "'nan'", "NaN"),
        ("DOUBLE", "-1e-300", "-1e-300"),
        ("FLOAT", "'inf'", "inf"),
        ("DECIMAL(4, 3)", "1.001", "1.001"),
        ("TINYINT", "2", "2"),
        ("VARCHAR", "'4/3'", "'4/3'"),
        ("VARCHAR", "'nan'", "'nan'"),
        ("VARCHAR", "'1 + 1'", r"'1 \+ 1'"),
        ("VARCHAR", "NULL", "NULL"),
    ],
)
@pytest.mark.parametrize(
    "write", ["INSERT INTO t VALUES (7, {})", "UPDATE t SET p = {} WHERE a = 7"]
)
def test_a_bad_probability_written_outside_is_named(store, kind, value, shown, write):
    store.execute(f"CREATE TABLE t (a INT, p {kind}); INSERT INTO t VALUES (1, 0), (7, 1)")
    store.catalog.declare("t", prob="p")
    store.outside.execute(write.format(value))
    with pytest.raises(DataError, match=rf"t, row [23] \(a = 7\).* p = {shown} "):
        check_tables(store.engine, [store.table()])


def test_the_faulty_one_of_several_tables_is_named(store):
    store.execute("CREATE TABLE r (p PROBABILITY); CREATE TABLE s (p PROBABILITY)")
    store.outside.execute("INSERT INTO s VALUES (2)")
    with pytest.raises(DataError, match=r"^s, row 1"):
        check_tables(store.engine, store.catalog.listed().values())


@pytest.mark.parametrize("value", ["true", "DATE '2020-01-01'", "[0.5]"])
def test_a_probability_must_be_a_number(store, value):
    store.execute(f"CREATE TABLE t AS SELECT {value} p")
    with pytest.raises(DataError, match="not numbers"):
        store.catalog.declare("t", prob="p")


@pytest.mark.parametrize(("kind", "tenth"), [("DOUBLE", 0.1), ("FLOAT", 0.1), ("TEXT", "'1/10'")])
def test_a_block_may_sum_to_one_but_no_more(store, kind, tenth):
    store.execute(f"CREATE TABLE t AS SELECT range % 2 g, {tenth}::{kind} p FROM range(20)")
    store.catalog.declare("t", prob="p", exclusive=["g"])
    store.outside.execute("INSERT INTO t VALUES (1, 0.0001)")
    with pytest.raises(DataError, match=r"block g = 1 sum to 1\.0001"):
        check_tables(store.engine, [store.table()])


def test_key_checks_agree_with_a_set(store):
    rng = random.Random(1)
    verdicts = set()
    for _ in range(40):
        values = [*rng.sample(range(-9, 9), 6), None, *[2**62] * rng.randint(0, 1)]
        key = ["a", "b"][: rng.randint(1, 2)]
        rows = [tuple(rng.choice(values) for _ in key) for _ in range(rng.randint(0, 7))]
        if rng.random() < 0.5:
            rows.sort(key=lambda row: [value or 0 for value in row])
        complete = [row for row in rows if None not in row]
        is_key = len(set(complete)) == len(complete)
        verdicts.add(is_key)
        if is_key:
            assert store.load(rows, columns=key, prob=None, key=key) == rows
        else:
            with pytest.raises(DataError, match="is broken"):
                store.load(rows, columns=key, prob=None, key=key)
    assert verdicts == {True, False}


def test_a_key_is_compared_under_its_collation(store):
    store.execute("CREATE TABLE t (a TEXT COLLATE nocase); INSERT INTO t VALUES ('A')")
    store.catalog.declare("t", prob=None, key="a")
    store.outside.execute("INSERT INTO t VALUES ('a')")
    with pytest.raises(DataError, match="2 rows"):
        check_declared(store.engine, store.table())
