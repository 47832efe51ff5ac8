"""SQL against DuckDB itself, run in every possible world."""

import random

import pytest
from sql_worlds import RandomSql, Worlds, random_tables

QUERIES = """
SELECT * FROM s
FROM r NATURAL JOIN s
SELECT a, a, 1, NULL, 'x' FROM r
SELECT s.* EXCLUDE (a), r.* REPLACE (r.a + 1 AS a) FROM r, s WHERE r.a = s.b
SELECT x.a FROM s x, s y WHERE x.a = y.a AND x.b < 3 AND y.b > 1
SELECT 1 FROM s x, s y WHERE x.a = y.a AND x.b = y.b
SELECT * FROM s x JOIN s y ON (x.a, x.b) = (y.b, y.a)
SELECT * FROM s x, s y WHERE (x.a, x.b, 1) <> (y.a, NULL, y.b)
SELECT * FROM s LEFT JOIN r ON NOT (r.a, s.b + 1) <> (s.a, 2)
SELECT a FROM s WHERE NOT (b = 2 OR a BETWEEN 2 AND 3)
SELECT a FROM s WHERE (b > 1) IS NOT TRUE AND a IS NOT DISTINCT FROM b
SELECT a FROM s WHERE b NOT IN (1, NULL) OR b = '2' OR b < 1.5
SELECT a + 1 AS next, next * 2 FROM s WHERE next > b
SELECT (a + b) * 2 FROM s GROUP BY a + b HAVING a + b > 2
SELECT r.a FROM r, s WHERE (r.a = s.a AND s.b = 1) OR (r.a = s.a AND s.b IS NULL)
SELECT [x + a FOR x IN [1, b]][2], list_transform([a], lambda b: b + 1)[1] FROM s
SELECT r.a, s.b FROM r LEFT JOIN s ON r.a = s.a AND s.b > 1
SELECT r.a FROM r LEFT JOIN s ON r.a = s.a WHERE s.a IS NULL
SELECT r.a, k FROM r LEFT JOIN (SELECT a, 7 AS k FROM t) u USING (a)
SELECT * FROM r RIGHT JOIN s USING (a)
SELECT *, r.a, s.a FROM r FULL JOIN s USING (a)
SELECT * FROM t, r RIGHT JOIN s ON r.a = s.b
SELECT * FROM r LEFT JOIN (s JOIN t ON s.b = t.a) ON r.a = s.a
SELECT * FROM r LEFT JOIN s USING (a) LEFT JOIN t USING (a)
SELECT * FROM r ANTI JOIN s USING (a)
FROM r WHERE a <> ALL ((SELECT b FROM s) EXCEPT (FROM t)) OR a > SOME ((FROM t))
FROM r WHERE NOT EXISTS ((SELECT b FROM s WHERE s.a = r.a) INTERSECT (FROM t))
SELECT * FROM r LEFT JOIN LATERAL (SELECT r.a AS k, b FROM s WHERE s.a = r.a) u ON true
SELECT y FROM s AS u(x, y) WHERE x = 1
SELECT a FROM r UNION SELECT b FROM s INTERSECT SELECT a FROM t
SELECT a FROM r EXCEPT SELECT b FROM s EXCEPT SELECT a FROM t
SELECT a FROM r INTERSECT ALL SELECT b FROM s
SELECT a, NULL FROM r UNION SELECT a / 2, b FROM s
SELECT a FROM r WHERE a + 1 NOT IN (SELECT b FROM s WHERE s.a = r.a)
SELECT a, b FROM s WHERE (a, b) NOT IN (SELECT r.a, t.a FROM r, t)
SELECT a FROM r WHERE a >= ALL (SELECT b FROM s) OR NOT EXISTS (FROM t WHERE t.a = r.a)
SELECT a FROM r WHERE a IN (VALUES (1), (NULL)) AND 1 IN (SELECT b FROM s)
SELECT a, a IN (SELECT b FROM s), CASE WHEN EXISTS (FROM t WHERE t.a = r.a) THEN 1 END FROM r
SELECT a FROM r WHERE (a IN (SELECT b FROM s)) IS NULL
WITH v AS (SELECT s.a FROM s, t WHERE s.b = t.a) SELECT x.a, y.a FROM v x, v y
WITH r AS (SELECT b AS a FROM s), s(x) AS (FROM r WHERE a > 1) SELECT * FROM r, s
WITH s AS (FROM c) SELECT a FROM r WHERE a <= (SELECT max(b) FROM s)
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2) FROM r, n WHERE a = i
SELECT r.a, n FROM r JOIN (SELECT a, count(*) AS n FROM c GROUP BY a) USING (a)
SELECT a, (SELECT count(*) FROM c t0 WHERE t0.a = t1.a AND a > 0) FROM r t1
SELECT b FROM s WHERE b IN (SELECT max(x) FROM c AS u(x, y) WHERE y <= a)
SELECT a FROM r WHERE a IN (SELECT b FROM c ORDER BY b DESC LIMIT 1)
SELECT * FROM r, range(2) AS u(i), (VALUES (1), (2)) v(j) WHERE a = i + j
SELECT a, sum(b) OVER (PARTITION BY a) FROM c
""".strip().splitlines()

EXPECTATIONS = [
    ("s", "count(*)", ""),
    ("s", "count(b)", "a"),
    ("s", "sum(a)", "a"),
    ("s x, s y WHERE x.b = y.a", "sum(x.a - y.b)", ""),
    ("r, s, t WHERE r.a = s.a AND s.b = t.a", "count(*)", ""),
    ("r JOIN s USING (a)", "count(DISTINCT b)", "a"),
    ("s", "sum(DISTINCT b)", ""),
    ("r LEFT JOIN s USING (a)", "count(*)", "b"),
    (
        "(SELECT DISTINCT a FROM r) x FULL JOIN (SELECT DISTINCT b FROM s) y ON a = b",
        "count(*)",
        "",
    ),
    ("(SELECT a FROM r UNION ALL SELECT a FROM r UNION ALL SELECT b FROM s)", "count(*)", "a"),
    ("(SELECT a FROM r UNION SELECT b FROM s) u, c WHERE u.a = c.a", "sum(b)", ""),
    ("(SELECT a FROM s GROUP BY a, b)", "count(*)", ""),
    ("r WHERE a IN (SELECT b FROM s)", "count(*)", ""),
    ("r, (SELECT max(b) AS m FROM c GROUP BY a)", "sum(m)", ""),
]


@pytest.fixture(scope="module")
def worlds():
    return Worlds()


@pytest.mark.parametrize("text", QUERIES)
def test_each_construct_means_what_duckdb_says(worlds, text):
    worlds.fill(random_tables(random.Random(text)))
    worlds.check(text)
    assert worlds.db.query(text).columns[:-1] == pytest.approx(
        [column[0] for column in worlds.plain.execute(text).description]
    )


@pytest.mark.parametrize("seed", range(30))
def test_random_queries(worlds, seed):
    rng = random.Random(seed)
    worlds.fill(random_tables(rng, uncertain=3))
    worlds.check(RandomSql(rng).query(rng.randint(1, 2), depth=1))


@pytest.mark.parametrize(("rows", "aggregate", "group"), EXPECTATIONS)
def test_expectations_count_duplicates_as_sql_does(worlds, rows, aggregate, group):
    worlds.fill(random_tables(random.Random(rows)))
    worlds.check_expectation(rows, aggregate, group)


@pytest.mark.parametrize("seed", range(10))
def test_random_expectations(worlds, seed):
    rng = random.Random(seed)
    worlds.fill(random_tables(rng, uncertain=3))
    rows, columns = RandomSql(rng).rows(depth=1)
    aggregate = rng.choice(["count(*)", "count({})", "count(DISTINCT {})", "sum({})"])
    group = rng.choice(["", *columns])
    worlds.check_expectation(rows, aggregate.format(rng.choice(columns)), group)


@pytest.mark.parametrize(
    ("text", "sql"),
    [
        ("Q(x) :- r(x), r(x).", "SELECT x.a FROM r x, r y WHERE x.a = y.a"),
        ("Q(x) :- s(x, x).", "SELECT a FROM s WHERE a = b"),
        ("Q(x) :- r(x) | s(_, x).", "SELECT a FROM r UNION SELECT b FROM s"),
        ("Q(x) :- r(x), not s(x, _).", "FROM r WHERE NOT EXISTS (FROM s WHERE s.a = r.a)"),
        ("Q(x) :- s(x, y), not (y = 1 & x < 3).", "SELECT a FROM s WHERE NOT (b = 1 AND a < 3)"),
        ("Q(x) :- s(x, y), (x = 1 xor y >= 2).", "SELECT a FROM s WHERE (a = 1) <> (b >= 2)"),
        ("Q(y, y, 7) :- s(b: y, a: 1).", "SELECT b, b, 7 FROM s WHERE a = 1"),
        (
            "h(x) :- r(x) | t(x). Q(y) :- h(x), s(x, y).",
            "SELECT b FROM s WHERE a IN (FROM r UNION FROM t)",
        ),
        (
            "Q(x) :- r(x), forall y. s(x, y) -> t(y).",
            "FROM r WHERE NOT EXISTS (FROM s ANTI JOIN t ON b = t.a WHERE s.a = r.a)",
        ),
    ],
)
def test_first_order_queries_treat_null_as_sql_does(worlds, text, sql):
    worlds.fill(
        {
            "r": [(1, 0.5), (None, 0.3), (2, 1.0)],
            "s": [(1, 1, 1.0), (1, None, 0.4), (None, None, 1.0), (2, 3, 1.0), (None, 2, 1.0)],
            "t": [(None, 1.0), (1, 0.2)],
        }
    )
    worlds.check(text, sql)


def test_an_equality_of_rows_is_planned_as_a_join(worlds):
    worlds.fill(random_tables(random.Random(0)))
    text = "SELECT conf() FROM s x, s y WHERE (x.a, x.b) = (y.b, y.a)"
    assert worlds.db.explain(text).safe
