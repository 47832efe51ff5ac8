"""Aggregates and their moments, against possible worlds and closed forms."""

import math
import random
from collections import Counter, defaultdict
from decimal import Decimal
from fractions import Fraction

import pytest
from sql_worlds import Worlds, random_tables

import probdb

QUERIES = """
SELECT count(*), count(b), sum(b), avg(b), min(a), max(b) FROM s
SELECT a, sum(2 - b) * 3 FROM s GROUP BY 1
SELECT count(*) FROM s GROUP BY a
SELECT a + 1 AS k, count(DISTINCT b), sum(b) FILTER (b > 1) FROM s GROUP BY k HAVING count(*) < 3
SELECT s.a % 2, max(t.a) FROM s LEFT JOIN t ON b = t.a GROUP BY s.a % 2
SELECT x.a FROM s x JOIN s y ON x.b = y.a GROUP BY ALL HAVING sum(y.b) BETWEEN 2 AND 3
SELECT a FROM r WHERE (SELECT count(*) FROM s WHERE s.a = r.a) = 0
SELECT a, (SELECT max(b) FROM s WHERE s.a < r.a HAVING count(*) > 1) FROM r
SELECT r.a, (SELECT count(*) FROM s WHERE s.b IS NOT DISTINCT FROM t.a) FROM r LEFT JOIN t USING (a)
SELECT a FROM r WHERE a NOT IN (SELECT a FROM s GROUP BY a HAVING count(*) > 1)
SELECT a FROM c GROUP BY a HAVING count(*) > (SELECT count(*) FROM t)
WITH n AS (SELECT a, count(*) AS k FROM s GROUP BY a) FROM n WHERE k = (SELECT max(k) FROM n)
SELECT r.a, n FROM r, LATERAL (SELECT count(*) AS n FROM c WHERE c.a = r.a)
SELECT a FROM r WHERE EXISTS (FROM t EXCEPT ALL SELECT count(*) FROM c WHERE c.a = r.a)
SELECT sum(k) FROM (SELECT count(*) AS k FROM s GROUP BY a HAVING k > 1)
SELECT sum(b / 2), sum(b * 0.25), avg(b * 1.5) FROM s
SELECT count(*), sum(a) FROM r WHERE false
SELECT a FROM s EXCEPT ALL SELECT a FROM r EXCEPT ALL SELECT b FROM c
WITH RECURSIVE w(x) AS (SELECT 1 UNION SELECT b FROM w, s WHERE x = a) SELECT count(x) FROM w
""".strip().splitlines()


@pytest.fixture(scope="module")
def worlds():
    return Worlds()


@pytest.mark.parametrize("text", QUERIES)
def test_aggregates_mean_what_they_mean_in_each_world(worlds, text):
    for method in ("auto", "dldd", "fbdd"):
        worlds.fill(random_tables(random.Random(text + method), uncertain=5))
        worlds.check(text, method=method)


@pytest.mark.parametrize("rows", ["s", "s JOIN r USING (a)"])
@pytest.mark.parametrize("call", ["count(*)", "sum(b)", "avg(b)", "min(b)", "count(DISTINCT b)"])
def test_moments(worlds, call, rows):
    worlds.fill(random_tables(random.Random(call + rows), uncertain=6))
    spreads = defaultdict(Counter)
    for weight, found in worlds.results(f"SELECT a, {call} FROM {rows} GROUP BY a"):
        for group, value in found:
            spreads[group].update({} if value is None else {value: float(weight)})
    measures = f"expected({call}), stddev({call}), quantile({call}, 0.618)"
    text = f"SELECT a, {measures} FROM {rows} GROUP BY a"
    got = {group: numbers for group, *numbers in worlds.db.query(text)}
    assert got.keys() == spreads.keys()
    for group, spread in spreads.items():
        if call.startswith(("count", "sum")):
            spread[0] += max(0, round(1 - spread.total(), 14))
        if not (total := spread.total()):
            assert got[group] == [None] * 3
        else:
            mean = sum(v * p for v, p in spread.items()) / total
            deviation = math.sqrt(sum((v - mean) ** 2 * p for v, p in spread.items()) / total)
            below = {v: sum(p for u, p in spread.items() if u <= v) / total for v in spread}
            wanted = [mean, deviation, min(v for v in spread if below[v] >= 0.618)]
            assert got[group] == pytest.approx(wanted, rel=1e-9, abs=1e-12)


def coins(db, n, value="1", p=0.5, name="coins"):
    db.execute(
        f"CREATE OR REPLACE TABLE {name} AS SELECT i, {value} AS v, {p} AS p FROM range({n}) t(i)"
    )
    db.declare(name, prob="p")
    return db


@pytest.mark.parametrize(
    "text",
    [
        "SELECT count(*) FROM coins",
        "SELECT -sum(-v) FROM coins HAVING sum(-v) < 0",
        "SELECT n FROM (SELECT count(*) AS n FROM coins) WHERE EXISTS (FROM sure)",
        "SELECT count(*) FROM (SELECT i FROM coins GROUP BY i HAVING count(*) = 1)",
    ],
)
def test_a_binomial_has_nine_digits_far_into_its_tails(shared_db, text):
    n = 1500
    got = dict(coins(coins(shared_db, 1, p=1, name="sure"), n).query(text))
    wanted = {k: p for k in range(n + 1) if (p := math.comb(n, k) / 2**n) > 1e-300}
    assert {k: got[k] for k in wanted} == pytest.approx(wanted, rel=1e-9, abs=0)


def test_a_threshold_keeps_the_digits_of_either_side(shared_db):
    db, few = coins(shared_db, 900), (1 + 900 + math.comb(900, 2)) / 2**900
    assert db.query("SELECT conf() FROM coins HAVING count(*) < 3").probability == pytest.approx(
        few, rel=1e-9, abs=0
    )
    assert db.query("SELECT conf() FROM coins HAVING count(*) >= 3").probability == 1


def test_evidence_alternatives_fractions_and_top(shared_db):
    db = shared_db
    db.load(
        "die",
        [(d, f, 0.25) for d in (1, 2) for f in (1, 2, 3, 4)],
        columns=["d", "f", "p"],
        exclusive="d",
        replace=True,
    )
    total = "SELECT sum(f) FROM die"
    assert db.query(total, top=1).rows == [(5, 0.25)]
    assert dict(db.query(total, given="die(1, 4)")) == dict.fromkeys([5, 6, 7, 8], 0.25)
    assert dict(db.query(total, numbers="rational"))[8] == Fraction(1, 16)
    assert coins(db, 60).query("SELECT count(*) FROM coins", numbers="rational", top=1).rows == [
        (30, Fraction(math.comb(60, 30), 2**60))
    ]
    with pytest.raises(probdb.QueryError, match="impossible"):
        db.query(total, given="die(1, 4), die(1, 3)")


def test_values_keep_their_types(shared_db):
    db = coins(shared_db, 2, "(i + 1) * 0.25")
    text = """SELECT sum(v), max('x' || i), min(DATE '2020-01-01' + i::INT), sum(1e20 + i),
        sum(i::HUGEINT << 100) FROM coins"""
    wanted = db.execute(text)[0]
    assert isinstance(wanted[0], Decimal)
    assert (*wanted, 0.25) in db.query(text).rows


def test_moments_need_no_distribution_and_lose_no_digits_to_a_large_mean(shared_db):
    db = coins(shared_db, 400, "1e9 + sqrt(i)")
    values = [v for (v,) in db.execute("SELECT v FROM coins")]
    [row] = db.query(
        "SELECT stddev(sum(v)), expected(avg(v)), stddev(avg(v - 1e9)), stddev(avg(v)) FROM coins"
    )
    assert row[:2] == pytest.approx([math.hypot(*values) / 2, math.fsum(values) / 400], rel=1e-12)
    assert row[2] == pytest.approx(row[3], rel=1e-9)
    with pytest.raises(probdb.LimitError, match=r"expected\(\).*quantile\(\).*margin"):
        db.query("SELECT sum(v) FROM coins")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("SELECT v, count(*) FROM coins", {}, "v has no single value"),
        ("SELECT count(*) FROM coins ORDER BY sum(v)", {}, r"sum\(v\) has no single value"),
        ("SELECT count(*), expected(count(*)) FROM coins", {"margin": 0.1}, "beside a moment"),
        ("SELECT quantile_cont(count(*), 0.5) FROM coins", {}, "cannot hold another"),
        ("SELECT rank() OVER (ORDER BY conf()) FROM coins", {}, "cannot read conf"),
        ("SELECT expected(sum(v) + 1) FROM coins", {}, "arithmetic outside"),
        ("SELECT quantile(sum(v), 2) FROM coins", {}, "from 0 to 1"),
        ("SELECT expected(max(v::TEXT)) FROM coins", {}, "needs numbers"),
        ("SELECT stddev(count(*)) FROM coins", {"numbers": "rational"}, "seldom a fraction"),
        ("SELECT (SELECT sum(c.v) FROM coins) FROM coins c", {}, "outer query's columns"),
    ],
)
def test_refusals(shared_db, text, options, message):
    with pytest.raises(probdb.QueryError, match=message):
        coins(shared_db, 3).query(text, **options)


@pytest.mark.parametrize("options", [{}, {"method": "dldd"}, {"method": "approx", "margin": 0.1}])
def test_moments_of_no_rows(shared_db, options):
    measures = "stddev(sum(v)), expected(avg(v)), quantile(count(*), 0.5), expected(max(v))"
    db, text = coins(shared_db, 3), f"SELECT {measures} FROM coins WHERE i < 0"
    assert db.query(text, **options).rows == [(0, None, 0, None)]
    assert db.query(f"{text} GROUP BY i", **options).rows == []
    assert "NULL" in repr(db.query(text, **options))


def test_a_moment_under_having(shared_db):
    text = "SELECT expected(sum(i)), quantile(max(i), 0.1) FROM coins HAVING count(*) >= 2"
    assert coins(shared_db, 3).query(text).rows == [(9 / 8, 1)]


def test_certain_rows_are_left_to_duckdb(shared_db):
    shared_db.execute("CREATE OR REPLACE TABLE n AS SELECT sqrt(i) AS v FROM range(100) t(i)")
    text = "SELECT v, total FROM n, LATERAL (SELECT sum(m.v) AS total FROM n m WHERE m.v < n.v)"
    result = shared_db.query(text)
    assert (len(result), result.method) == (100, "lifted")


def test_a_long_distribution_is_drawn(shared_db):
    result = coins(shared_db, 100).query("SELECT count(*) FROM coins")
    assert repr(result).splitlines()[-1].startswith("32 ▁")
    assert "█" in result._repr_html_()
    assert "█" not in repr(shared_db.query("SELECT i FROM coins"))


def test_sums_of_doubles_at_the_ends_of_their_range():
    with probdb.connect() as db:
        db.load("apart", [(1.0, 0.5), (1e-300, 0.5)], columns=["v", "p"])
        assert db.query("SELECT conf() FROM apart HAVING sum(v) > 0.5").probability == 0.5
        db.load("huge", [(1e308, 0.5)] * 3, columns=["v", "p"])
        sums = dict(db.query("SELECT sum(v) FROM huge"))
        assert sums == {None: 1 / 8, 1e308: 3 / 8, math.inf: 1 / 2}


def test_a_long_chain_of_shared_rows_is_refused_by_name():
    with probdb.connect() as db:
        for name in "ab":
            db.load(name, [(i, 0.5) for i in range(450)], columns=["x", "p"])
        with pytest.raises(probdb.LimitError, match="400 shared rows"):
            db.query("SELECT count(*) FROM a WHERE NOT EXISTS (FROM b WHERE b.x <= a.x)")
