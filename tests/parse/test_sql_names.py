"""Clauses whose meaning rests on what a name or a pair of parentheses refers to."""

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
