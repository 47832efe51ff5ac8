"""Corners of SQL: what names refer to, what is grouped, and which order holds."""

import pytest
from sql_worlds import Worlds

import probdb


@pytest.fixture(scope="module")
def worlds():
    worlds = Worlds()
    pairs = [(1, 1, 0.5), (2, None, 0.5), (3, 2, 0.5)]
    worlds.fill({"r": [(2, 0.5), (3, 0.5)], "s": pairs, "t": [(1, 1.0)], "c": [(1, 1, 1)]})
    return worlds


@pytest.mark.parametrize(
    "text",
    [
        "SELECT (SELECT max(a) FROM r) AS m, count(*) FROM s GROUP BY ALL",
        "SELECT 1 AS one, one + 1, count(*) FROM s GROUP BY ALL",
        "SELECT a FROM s WHERE EXISTS (SELECT s.b, count(*) FROM r GROUP BY ALL)",
        "SELECT (SELECT max(a) FROM r WHERE r.a = s.a) AS m, count(*) FROM s GROUP BY m",
        "SELECT (SELECT max(a) FROM r), count(*) FROM s",
    ],
)
def test_group_by_all_groups_only_by_what_reads_the_rows(worlds, text):
    worlds.check(text)


@pytest.mark.parametrize("text", ["({}) LIMIT 1", "(({})) LIMIT 1", "({}) LIMIT 1 OFFSET 0"])
def test_a_limit_goes_by_the_order_inside_its_parentheses(worlds, text):
    assert worlds.db.query(text.format("SELECT a FROM s ORDER BY a DESC")).rows == [(3, 0.5)]


def test_sampled_groups_are_by_a_column_before_an_alias(worlds):
    text = "SELECT a % 2 AS a, expected(median(a)) FROM s GROUP BY a"
    assert sorted(worlds.db.query(text, margin=0.1, seed=1).rows) == [(0, 2), (1, 1), (1, 3)]


@pytest.mark.parametrize(
    "text",
    [
        "SELECT s.a FROM s, (SELECT -a AS a FROM s LIMIT 9) o WHERE o.a = -s.a ORDER BY o.a",
        "SELECT a FROM s WHERE EXISTS (SELECT 1 FROM r b WHERE b IS NULL)",
    ],
)
def test_a_name_is_not_taken_for_its_namesake(worlds, text):
    with pytest.raises(probdb.QueryError):
        worlds.db.query(text, margin=0.1 if "LIMIT" in text else None)


def test_a_timestamp_is_rounded_to_its_precision():
    with probdb.connect() as db:
        db.execute("CREATE TABLE e (i INT, t TIMESTAMP, p PROBABILITY)")
        db.execute("INSERT INTO e VALUES (1, '2020-01-01 00:00:01', 0.5)")
        text = "SELECT i FROM e WHERE t = '2020-01-01 00:00:00.6'::TIMESTAMP(0)"
        assert db.query(text).rows == [(1, 0.5)]


@pytest.mark.parametrize(
    "text",
    [
        "SELECT a + 1 AS a, count(*) FROM s GROUP BY 1 HAVING a + 1 = 3",
        "SELECT a + 1 AS a FROM s GROUP BY a + 1 HAVING a + 1 = 3",
        "SELECT a + 1 AS a FROM s GROUP BY a + 1 HAVING s.a + 1 = 3",
        "SELECT a % 2 AS b FROM s GROUP BY a % 2 HAVING b > 0",
        "SELECT count(*) FROM (SELECT 1 FROM s GROUP BY ALL)",
        "SELECT five // 2 FROM (SELECT 5. AS five FROM s)",
    ],
)
def test_as_duckdb_reads_it(worlds, text):
    worlds.check(text)


@pytest.mark.parametrize(
    "text",
    [
        "SELECT median(a) AS prob FROM s HAVING prob > 1",
        "SELECT median(a) FROM (SELECT a, b AS prob FROM s) GROUP BY prob HAVING prob > 1",
        "FROM (FROM (SELECT a FROM s ORDER BY a DESC) LIMIT 1)",
        "SELECT a, row_number() OVER () FROM (FROM s ORDER BY a DESC)",
        "SELECT first(a), string_agg(a::TEXT) FROM (FROM s ORDER BY a DESC)",
        "SELECT DISTINCT ON (a % 2) a FROM s ORDER BY b",
        "SELECT DISTINCT ON (a) a FROM s",
        "SELECT (SELECT sum(a)) FROM s",
    ],
)
def test_sampled_as_duckdb_reads_it(worlds, text):
    found = {row[:-1]: row[-1] for row in worlds.db.query(text, margin=0.08, seed=0).rows}
    expected = {row: float(p) for row, p in worlds.answers(text).items()}
    assert found == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("key", ["b", "1"])
def test_a_total_stays_apart_from_a_null_group(worlds, key):
    text = f"SELECT b, expected(count(*)) FROM s GROUP BY ROLLUP ({key})"
    counts = sorted(n for b, n in worlds.db.query(text, margin=0.05, seed=1).rows if b is None)
    assert counts == pytest.approx([0.5, 1.5], abs=0.15)


@pytest.mark.parametrize(
    ("text", "firsts"),
    [
        ("SELECT DISTINCT ON (a) a FROM s ORDER BY a DESC", [3, 2, 1]),
        ("SELECT -a AS a, a AS k FROM s QUALIFY rank() OVER () = 1 ORDER BY a + 0", [-1, -2, -3]),
        ("WITH w AS (FROM s) (SELECT a FROM w ORDER BY a DESC) LIMIT 1", [3]),
    ],
)
def test_the_order_of_the_result(worlds, text, firsts):
    assert [row[0] for row in worlds.db.query(text, margin=0.1, seed=1).rows] == firsts


def test_a_recursive_cte_needs_distinct_names(worlds):
    with pytest.raises(probdb.QueryError, match="same name"):
        worlds.db.query("WITH RECURSIVE w AS (SELECT 1, 1 UNION SELECT a, b FROM w, s) FROM w")


def test_a_negative_zero_keeps_its_sign(worlds):
    assert repr(worlds.db.query("SELECT -0e0 FROM t").rows[0][0]) == "-0.0"


def test_group_by_all_over_replaced_columns(worlds):
    worlds.check("SELECT * REPLACE (a % 2 AS a), count(*) FROM r GROUP BY ALL")
    worlds.check("SELECT * RENAME (a AS k), count(*) FROM r GROUP BY ALL")
    with pytest.raises(probdb.QueryError, match="constant"):
        worlds.db.query("SELECT * REPLACE (1 AS a), count(*) FROM r GROUP BY ALL")
