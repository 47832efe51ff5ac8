"""Any SQL from sampled worlds, against all worlds and closed forms."""

import math
import random

import pytest
from sql_worlds import Worlds, random_tables

import probdb

QUERIES = """
SELECT a, rank() OVER (ORDER BY a) FROM s
SELECT b FROM (SELECT b FROM s ORDER BY b LIMIT 1)
SELECT a, median(b) FROM s GROUP BY ROLLUP (a)
SELECT DISTINCT ON (a) a, b FROM s ORDER BY a, b
SELECT x.a, y.a FROM r x FULL JOIN r y ON x.a < y.a QUALIFY count(*) OVER () > 1
SELECT a FROM r UNION BY NAME SELECT b FROM s
SELECT count(*) FROM s JOIN c USING (a)
""".strip().splitlines()


@pytest.fixture(scope="module")
def worlds():
    return Worlds()


@pytest.fixture(scope="module")
def db(shared_db):
    shared_db.load("r", [(i, 0.5) for i in range(8)], columns=["i", "p"])
    shared_db.load("die", [(1, f, 0.25) for f in (1, 2, 3)], columns=["d", "f", "p"], exclusive="d")
    return shared_db


@pytest.mark.parametrize("text", QUERIES)
def test_estimates_are_within_the_margin(worlds, text):
    worlds.fill(random_tables(random.Random(text), uncertain=6))
    truth = worlds.answers(text)
    result = worlds.db.query(text, method="approx", margin=0.1, delta=1e-6, seed=1)
    got = {row[:-1]: row[-1] for row in result}
    assert got.keys() <= truth.keys()
    assert all(abs(got.get(answer, 0) - p) <= 0.1 for answer, p in truth.items())
    assert all(
        low <= truth[answer] <= high for answer, (low, high) in zip(got, result.bounds, strict=True)
    )


FIRST = "SELECT i FROM (FROM r ORDER BY i LIMIT 1)"


def test_nothing_is_estimated_unasked(db):
    with pytest.raises(probdb.QueryError, match=r"LIMIT in a subquery.*margin=0\.01"):
        db.query(FIRST)
    with pytest.raises(probdb.QueryError, match="LIMIT in a subquery"):
        db.prepare(FIRST)
    assert db.explain(FIRST).method == "approx"
    assert db.query("SELECT count(*) FROM r", margin=0.1).exact


def test_a_seed_repeats_the_result(db):
    first, again, other = (db.query(FIRST, margin=0.1, seed=seed).rows for seed in (1, 1, 2))
    assert first == again != other


def test_rows_are_independent_of_each_other_in_every_world(db):
    """Pearson's test on all 256 subsets: 255 degrees of freedom, so 370 is five deviations out."""
    result = db.query("SELECT bit_or(1 << i) FROM r", margin=0.015, seed=3)
    count = result._answers.counts["worlds"]
    assert len(result) == 256
    assert 150 < sum((p - 1 / 256) ** 2 * 256 * count for _, p in result) < 370


def test_evidence_alternatives_views_and_epsilon(db):
    db.execute("CREATE OR REPLACE VIEW odd(j) AS SELECT i FROM r WHERE i % 2 = 1")
    got = dict(
        db.query("SELECT mode(j) FROM odd WHERE j = 1", given="r(1) | r(2)", epsilon=0.1, seed=1)
    )
    assert got == pytest.approx({1: 2 / 3, None: 1 / 3}, rel=0.1)
    got = dict(db.query("SELECT string_agg(f) FROM die", margin=0.05, seed=1))
    assert got == pytest.approx(dict.fromkeys(["1", "2", "3", None], 0.25), abs=0.05)
    with pytest.raises(probdb.QueryError, match="impossible"):
        db.query(FIRST, margin=0.1, given="die(1, 1), die(1, 2)")


def test_estimated_moments_have_intervals(db):
    for moment, truth in [("expected(n)", 4), ("stddev(n)", math.sqrt(2)), ("quantile(n, 0.5)", 4)]:
        text = f"SELECT {moment.replace('(n', '(count(*)')} FROM (FROM r LIMIT 8)"
        result = db.query(text, margin=0.05, seed=1)
        [(low, high)] = result.bounds
        assert not result.exact
        assert low <= truth <= high <= low + 0.1 * 8


def test_a_distribution_past_the_limit_is_sampled(db):
    db.load("many", [(math.sqrt(i), 0.5) for i in range(200)], columns=["v", "p"])
    half = sum(map(math.sqrt, range(200))) / 2
    result = db.query(f"SELECT conf() FROM many HAVING sum(v) > {half}", margin=0.05, seed=1)
    assert (result.method, result.probability) == ("approx", pytest.approx(0.5, abs=0.05))


def test_running_out_of_time_leaves_bounds(db):
    with pytest.raises(probdb.LimitError, match="larger margin") as raised:
        db.query(FIRST, margin=1e-4, timeout=0.5, seed=1)
    assert raised.value.result is None or raised.value.result.bounds[0][0] < 0.5
