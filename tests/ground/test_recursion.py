"""Recursive rules and WITH RECURSIVE, against possible worlds and closed forms."""

import itertools
import math
import random
from collections import Counter
from fractions import Fraction

import pytest
from sql_worlds import Worlds, random_tables

import probdb

CLOSURES = {
    "left": "path(x, y) :- e(x, y). path(x, z) :- path(x, y), e(y, z).",
    "right": "path(x, y) :- e(x, y). path(x, z) :- e(x, y), path(y, z).",
    "non-linear": "path(x, y) :- e(x, y). path(x, z) :- path(x, y), path(y, z).",
    "mutual": """odd(x, y) :- e(x, y). odd(x, z) :- even(x, y), e(y, z).
        even(x, z) :- odd(x, y), e(y, z). path(x, y) :- odd(x, y) | even(x, y).""",
}
LINKED = (
    "link(x, y) :- e(x, y) | e(y, x). reach(y) :- link(0, y). reach(z) :- reach(y), link(y, z)."
)


def edges(db, rows, **options):
    db.load("e", rows, columns=["a", "b", "p"], replace=True, **{"exclusive": None} | options)
    return db


def closures(rows):
    """Each world's probability, and its pairs that a path joins."""
    for present in itertools.product((0, 1), repeat=len(rows)):
        chances = (Fraction(str(p)) for *_, p in rows)
        weight = math.prod(p if bit else 1 - p for bit, p in zip(present, chances, strict=True))
        paths = {row[:2] for row in itertools.compress(rows, present)}
        while longer := {(a, d) for a, b in paths for c, d in paths if b == c} - paths:
            paths |= longer
        yield weight, paths


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spelling", CLOSURES)
def test_closures_on_cyclic_data(shared_db, spelling, seed):
    rng, rules = random.Random(seed), CLOSURES[spelling]
    rows = [(rng.randrange(4), rng.randrange(4), rng.randint(1, 9) / 10) for _ in range(8)]
    db, joined, given = edges(shared_db, rows), Counter(), Counter()
    for weight, paths in closures(rows):
        joined.update(dict.fromkeys(paths, weight))
        given.update(dict.fromkeys(paths if rows[0][:2] in paths else (), weight))

    def answers(query, **options):
        return {row[:-1]: row[-1] for row in db.query(f"{rules} {query}", **options)}

    everything = "Q(x, y) :- path(x, y)."
    assert answers(everything, numbers="rational") == joined
    assert answers(everything) == pytest.approx(joined, rel=1e-9)
    assert answers(everything, method="approx", margin=0.02, delta=1e-6, seed=1) == pytest.approx(
        joined, abs=0.02
    )
    assert answers("Q(x) :- path(x, 1).") == pytest.approx(
        {(a,): p for (a, b), p in joined.items() if b == 1}
    )
    conditional = {pair: p / joined[rows[0][:2]] for pair, p in given.items()}
    assert answers(everything, given=f"path{rows[0][:2]}") == pytest.approx(conditional, rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "(x) AS (FROM r UNION SELECT b FROM w JOIN s ON x = a) FROM w",
        "(x, n) AS (SELECT 1, 0 UNION ALL SELECT b, n + 1 FROM w, s WHERE x = a AND n < 3) FROM w",
        "(x) AS (SELECT 1 UNION SELECT b FROM w, s WHERE x = a) FROM t EXCEPT FROM w",
    ],
)
def test_with_recursive(text):
    worlds = Worlds()
    for seed in range(3):
        worlds.fill(random_tables(random.Random(seed), uncertain=5))
        worlds.check(f"WITH RECURSIVE w{text}")


def test_a_cycle_does_not_support_itself_and_a_ring_has_its_closed_form(shared_db):
    assert (
        edges(shared_db, [(1, 2, 1), (2, 1, 1)]).query(f"{LINKED} Q :- reach(1).").probability == 0
    )
    n, p = 400, 0.25
    db = edges(shared_db, [(i, (i + 1) % n, p) for i in range(n)])
    wanted = {k: p**k + p ** (n - k) - p**n for k in range(1, n)}
    got = dict(db.query(f"{LINKED} Q(x) :- reach(x), x != 0."))
    assert got == pytest.approx(wanted, rel=1e-9, abs=0)


def test_a_markov_chain_of_alternatives(shared_db):
    steps = [
        (2 * t + a, 2 * t + 2 + b, 0.9 if a == b else 0.1)
        for t in range(40)
        for a in (0, 1)
        for b in (0, 1)
    ]
    db = edges(shared_db, steps, exclusive="a")
    result = db.query("at(y) :- e(0, y). at(z) :- at(y), e(y, z). Q :- at(80).")
    assert result.probability == pytest.approx((1 + 0.8**40) / 2, rel=1e-9)


def test_the_bridge_network_by_compile_influence_and_explain(shared_db):
    db = edges(shared_db, [(0, 1, 0.5), (0, 2, 0.5), (1, 2, 0.5), (1, 3, 0.5), (2, 3, 0.5)])
    text = f"{LINKED} Q :- reach(3)."
    assert db.compile(text).probability() == pytest.approx(0.5)
    assert db.influence(text)[-1] == ("e", (1, 2), pytest.approx(0.125))
    assert "1. reach  linear" in str(db.explain(text))
    with pytest.raises(probdb.UnsafeQueryError, match="recursion"):
        db.query(text, method="lifted")


def test_a_dense_network_stops_with_bounds_or_is_sampled(shared_db):
    db = edges(shared_db, [(a, b, 0.05) for a in range(40) for b in range(a)])
    text = f"{LINKED} Q :- reach(1)."
    with pytest.raises(probdb.LimitError, match="margin") as raised:
        db.query(text, timeout=1)
    [(low, high)] = raised.value.result.bounds
    assert low - 0.01 <= db.query(text, margin=0.01, delta=1e-6, seed=1).probability <= high + 0.01


def test_negation_through_a_cycle_is_refused(shared_db):
    with pytest.raises(probdb.QueryError, match="a negates b, which uses a"):
        edges(shared_db, [(1, 2, 0.5)]).query("a(x) :- e(x, _), not b(x). b(x) :- a(x).")


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        ("a FROM e UNION SELECT i + 1 FROM n", probdb.LimitError, "for ever"),
        ("a::TEXT FROM e UNION SELECT i || i FROM n", probdb.LimitError, "for ever"),
        ("a FROM e UNION SELECT x.i FROM n x, n y", probdb.QueryError, "other than by one join"),
    ],
)
def test_what_has_no_least_fixed_point_is_refused(shared_db, body, error, message):
    with pytest.raises(error, match=message):
        edges(shared_db, [(1, 2, 0.5)]).query(f"WITH RECURSIVE n(i) AS (SELECT {body}) FROM n")
