"""What the engine is asked to cut or sum must equal cutting or summing all the answers."""

import math

import pytest
from oracle import load
from sql_worlds import Worlds

ROWS = [(a, b, (7 * a + 3 * b) % 10 / 20 + 0.05) for a in range(12) for b in range(3)]


@pytest.fixture(scope="module")
def db(shared_db):
    return load(shared_db, {"S": ROWS})


@pytest.mark.parametrize("k", [1, 5, 100, 10**30])
def test_top_is_a_prefix_of_all_answers(db, k):
    assert db.query("SELECT a, b FROM S", top=k).rows == db.query("SELECT a, b FROM S").rows[:k]


def test_a_threshold_keeps_the_answers_that_equal_it(db):
    rows = db.query("SELECT a, b, conf() FROM S GROUP BY a, b HAVING conf() >= 0.3").rows
    assert {row[:2] for row in rows} == {row[:2] for row in ROWS if row[2] > 0.29}


def test_expectations_are_summed_by_group(db):
    rows = db.query("SELECT b, expected(sum(a - 4)) FROM S GROUP BY b").rows
    totals = {b: sum((a - 4) * p for a, other, p in ROWS if other == b) for b in range(3)}
    assert dict(rows) == pytest.approx(totals)


@pytest.mark.parametrize("options", [{}, {"method": "dldd"}, {"numbers": "rational"}])
def test_several_expectations_share_their_rows(db, options):
    sums = ["sum(a - 4)", "count(*)", "sum(b)", "count(nullif(a, 3))", "sum(a) FILTER (a > 8)"]
    weights = [
        lambda a, b: a - 4,
        lambda a, b: 1,
        lambda a, b: b,
        lambda a, b: a != 3,
        lambda a, b: a * (a > 8),
    ]
    listed = ", ".join(f"expected({each})" for each in sums)
    rows = db.query(f"SELECT b, {listed} FROM S GROUP BY b ORDER BY b", **options).rows
    assert [group for group, *_ in rows] == [0, 1, 2]
    for group, *found in rows:
        wanted = [sum(w(a, b) * p for a, b, p in ROWS if b == group) for w in weights]
        assert list(map(float, found)) == pytest.approx(wanted)


def test_an_infinite_total_leaves_the_others_right(db):
    text = "SELECT expected(sum(1 / (a * 1e0))), expected(count(*)) FROM S"
    assert db.query(text).rows == [(math.inf, pytest.approx(sum(p for _, _, p in ROWS)))]


def test_an_infinite_weight_gives_an_infinite_expectation(db):
    assert db.query("SELECT expected(sum(1 / (a * 1e0))) FROM S").rows == [(math.inf,)]


@pytest.mark.parametrize("options", [{}, {"numbers": "rational"}, {"epsilon": 0.01}])
def test_expectations_over_an_unsafe_join_ground_it_once(options):
    worlds = Worlds()
    units, pairs = [(1, 0.3), (2, 0.6)], [(1, 1, 0.5), (1, 2, 1.0), (2, 2, 0.9)]
    worlds.fill({"r": units, "s": pairs, "t": units, "c": [(5, 1, 1), (7, 2, 1), (7, 3, 1)]})
    rows = "FROM c WHERE EXISTS (FROM r, s, t WHERE r.a = s.a AND s.b = t.a AND s.b <> c.b)"
    sums = ["count(*)", "sum(a)", "sum(b)"]
    text = f"SELECT {', '.join(f'expected({each})' for each in sums)} {rows}"
    results = list(worlds.results(f"SELECT {', '.join(sums)} {rows}"))
    wanted = [float(sum(p * (row[i] or 0) for p, (row,) in results)) for i in range(3)]
    result = worlds.db.query(text, **options)
    assert list(map(float, result.rows[0])) == pytest.approx(wanted)
    alone = worlds.db.query(f"SELECT expected(count(*)) {rows}", **options)
    assert result._answers.counts["lineage terms"] == alone._answers.counts["lineage terms"]


def test_several_expectations_over_a_large_table(db):
    db.execute(
        "CREATE TABLE many AS SELECT i % 2 AS g, 3 AS v, 0.5e0 AS p FROM range(3e6::INT) t(i)"
    )
    db.declare("many", prob="p")
    text = "SELECT g, expected(sum(v)), expected(count(*)) FROM many GROUP BY g ORDER BY g"
    assert db.query(text).rows == [(0, 2_250_000, 750_000), (1, 2_250_000, 750_000)]
