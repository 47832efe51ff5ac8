"""With every table taken for large, so that small ones go the way of the large."""

import random

import pytest
import sql_worlds
from oracle import Q_9, Q_W, H, Oracle, assert_answers, load, random_tables, random_union, text_of

from probdb.storage import catalog


@pytest.fixture(autouse=True)
def every_table_is_large(monkeypatch):
    monkeypatch.setattr(catalog, "LARGE_TABLE_ROWS", 0)


def chance(rng):
    return rng.choice([0.0, 1.0, 1e-14]) if rng.random() < 0.1 else rng.randint(1, 19) / 20


@pytest.mark.parametrize("seed", range(40))
def test_random_queries(shared_db, seed):
    rng = random.Random(500 + seed)
    body, head = random_union(rng, negation=seed % 4 == 0)
    tables = random_tables(rng, body, chance=chance)
    result = load(shared_db, tables).query(text_of(body, head))
    assert_answers(result, Oracle(tables).answers(body, head))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("body", [Q_W, Q_9, H[0] ^ H[1] ^ H[2], H[1] | H[2]], ids=range(4))
def test_joins_that_lattice_elements_share(shared_db, body, seed):
    tables = random_tables(random.Random(seed), body, domain=(1, 2), repeats=seed == 0)
    db, expected = load(shared_db, tables), Oracle(tables).answers(body)
    assert_answers(db.query(str(body)), expected)
    assert db.query(str(body), numbers="rational").probability == expected.get((), 0)


@pytest.mark.parametrize(
    "select",
    [
        "FROM (VALUES (1), (2), (2), (9))",
        "FROM (VALUES (9), (2), (1), (2))",
        "FROM (VALUES (1), (NULL), (NULL), (9))",
        "FROM (VALUES (-9223372036854775807), (9223372036854775807), (5), (5))",
    ],
)
def test_equal_rows_written_later_are_noticed(shared_db, select):
    shared_db.execute("CREATE OR REPLACE TABLE k (a BIGINT, p PROBABILITY)")
    shared_db.execute(f"INSERT INTO k SELECT DISTINCT *, 0.5 FROM ({select})")
    assert [p for _, p in shared_db.query("FROM k")] == [0.5] * 3
    shared_db.execute(f"DELETE FROM k; INSERT INTO k SELECT *, 0.5 FROM ({select})")
    assert [p for _, p in shared_db.query("FROM k")] == [0.75, 0.5, 0.5]


def test_expectations_that_tell_rows_apart_by_their_ids():
    worlds = sql_worlds.Worlds()
    worlds.fill(sql_worlds.random_tables(random.Random(1)))
    worlds.check_expectation("s x JOIN s y ON x.b = y.a JOIN s z ON y.b = z.a", "count(*)")


@pytest.mark.parametrize("nulls", ["", "R", "S1", "R S1", "R S1 S2 S3 T"])
def test_null_joins_nothing_whichever_tables_hold_it(shared_db, nulls):
    tables = random_tables(random.Random(2), Q_W, domain=(1, 2), repeats=False)
    expected = Oracle(tables).answers(Q_W)
    for name in nulls.split():
        tables[name].append((*[None] * (len(tables[name][0]) - 1), 0.5))
    assert_answers(load(shared_db, tables).query(str(Q_W)), expected)


@pytest.mark.parametrize("body", [Q_W, Q_9, H[1] | H[2]], ids=range(3))
def test_gradients_through_a_shared_join(shared_db, body):
    tables = random_tables(random.Random(7), body, domain=(1, 2), repeats=False)
    found = {(table, row): g for table, row, g in load(shared_db, tables).influence(str(body))}
    for name, rows in tables.items():
        for row in rows:
            others = [other for other in rows if other != row]
            high, low = (
                Oracle(tables | {name: [*others, (*row[:-1], p)]}).answers(body).get((), 0)
                for p in (1, 0)
            )
            assert found.get((name, row[:-1]), 0) == pytest.approx(float(high - low), abs=1e-12)
