"""Comparisons by order across tables, which a running sum answers."""

import random

import pytest
from sql_worlds import Worlds, random_tables


@pytest.mark.parametrize("operator", ["<", "<=", ">", ">="])
@pytest.mark.parametrize(
    "text",
    [
        "SELECT r.a FROM r, t WHERE r.a {} t.a",
        "SELECT a FROM r WHERE NOT EXISTS (FROM t WHERE r.a {} t.a)",
        "SELECT c.a, c.b FROM c JOIN s ON c.a = s.a AND c.b {} s.b",
        "SELECT r.a FROM r, s, t WHERE s.b = t.a AND r.a {} t.a",
        "SELECT 1 FROM r, t WHERE r.a {} t.a",
        "SELECT 1 FROM r, r other WHERE r.a {} other.a AND r.a <> 1 AND other.a <> 3",
        "SELECT s.a FROM s, t WHERE s.b {} t.a",
        "SELECT 1 FROM r, s, t WHERE r.a = s.a AND s.a {} t.a",
        "SELECT 1 FROM s, c WHERE s.a = c.a AND s.b {} c.b",
        "SELECT 1 WHERE NOT EXISTS (FROM r, t WHERE r.a {} t.a)",
    ],
)
def test_against_all_worlds(text, operator):
    worlds, text = Worlds(), text.format(operator)
    for seed in range(3):
        worlds.fill(random_tables(random.Random(seed)))
        worlds.check(text, method="lifted")
        exact = worlds.db.query(text, method="lifted", numbers="rational")
        assert {row[:-1]: row[-1] for row in exact.rows} == worlds.answers(text)
    assert " OVER " in worlds.db.explain(text).sql


@pytest.fixture(scope="module")
def long_lists(shared_db):
    for name in "ab":
        shared_db.execute(f"CREATE TABLE {name} AS SELECT i, 1e-5 AS p FROM range(100000) t(i)")
        shared_db.declare(name, prob="p")
    return shared_db


def some_pair(n, p):
    """P(x < y for some x and y), by the least x, where both tables hold 0 to n - 1."""
    return sum(p * (1 - p) ** x * (1 - (1 - p) ** (n - 1 - x)) for x in range(n))


def test_no_pair_is_visited(long_lists):
    got = dict(long_lists.query("Q(x) :- a(x), b(y), y < x."))
    assert len(got) == 99_999
    assert got[50_000] == pytest.approx(1e-5 * (1 - (1 - 1e-5) ** 50_000), rel=1e-9)
    result = long_lists.query("a(x), b(y), x < y")
    assert result.probability == pytest.approx(some_pair(100_000, 1e-5), rel=1e-9)


def test_nor_by_a_model(long_lists):
    model = long_lists.prepare("a(x), b(y), x < y")
    assert model.evaluate(2 * model.p)[0] == pytest.approx(some_pair(100_000, 2e-5), rel=1e-9)


def test_a_hard_side_is_still_grounded(shared_db):
    for name, columns in {"u": "x, y", "v": "x, y, z", "w": "x, z", "late": "t"}.items():
        names = columns.split(", ")
        shared_db.load(name, [(*[1 + (name == "late")] * len(names), 0.5)], columns=[*names, "p"])
    result = shared_db.query("u(x, y), v(x, y, z), w(x, z), late(t), x < t")
    assert (result.method, result.probability) == ("dldd", 1 / 16)


@pytest.mark.parametrize(
    "setting", ["default_order = 'DESC'", "default_null_order = 'NULLS_FIRST'"]
)
def test_settings_of_order_change_nothing(setting):
    worlds = Worlds()
    worlds.db.execute(f"SET {setting}")
    pairs = [(1, 1, 0.5), (2, 1, 0.3), (1, 2, 0.9), (4, 2, 0.6), (None, 2, 0.2)]
    sure = [(2, 1, 1), (3, 2, 1), (None, 1, 1)]
    worlds.fill({"r": [(1, 0.5)], "s": pairs, "t": [(2, 0.4), (5, 0.8)], "c": sure})
    for text in (
        "SELECT s.b FROM s, t WHERE s.a < t.a",
        "SELECT s.b FROM s, t WHERE s.a <> t.a",
        "SELECT t.a FROM t, (SELECT a FROM c ORDER BY a NULLS LAST LIMIT 1) k WHERE k.a = t.a",
    ):
        worlds.check(text)
        exact = worlds.db.query(text, numbers="rational")
        assert {row[:-1]: row[-1] for row in exact.rows} == worlds.answers(text)


@pytest.mark.parametrize("comparison", ["x < y", "y < x"])
def test_nor_with_answers_on_either_side(long_lists, comparison):
    long_lists.execute("CREATE OR REPLACE TABLE g AS SELECT i, i // 2 AS k, p FROM b")
    long_lists.declare("g", prob="p")
    got = dict(long_lists.query(f"Q(k) :- a(x), g(y, k), {comparison}."))
    p, beyond = 1e-5, (50_001, 50_000) if comparison == "x < y" else (49_999, 49_998)
    first, second = (p * (1 - (1 - p) ** count) for count in beyond)
    assert got[25_000] == pytest.approx(first + (1 - p) * second, rel=1e-9)
