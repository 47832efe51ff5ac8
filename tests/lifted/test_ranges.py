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
    ],
)
def test_against_all_worlds(text, operator):
    worlds, text = Worlds(), text.format(operator)
    for seed in range(3):
        worlds.fill(random_tables(random.Random(seed)))
        worlds.check(text, method="lifted")
    assert " OVER " in worlds.db.explain(text).sql


def test_no_pair_is_visited(shared_db):
    for name in "ab":
        shared_db.execute(f"CREATE TABLE {name} AS SELECT i, 1e-5 AS p FROM range(100000) t(i)")
        shared_db.declare(name, prob="p")
    got = dict(shared_db.query("Q(x) :- a(x), b(y), y < x."))
    assert len(got) == 99_999
    assert got[50_000] == pytest.approx(1e-5 * (1 - (1 - 1e-5) ** 50_000), rel=1e-9)
