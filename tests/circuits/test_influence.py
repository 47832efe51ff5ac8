"""Gradients and Shapley values from circuits, against their definitions."""

import math
import random
from fractions import Fraction

import chains
import pytest
from chains import Worlds, query

from probdb import QueryError

ROWS = chains.random_rows(random.Random(5), 2, most=8)
WORLDS = Worlds(ROWS)
# None has a safe plan, so that gradients too come from the circuit.
FUNCTIONS = ["h0 | h1 | h2", "h0 xor h1 xor h2", "not (h0 xor (h1 & h2))"]
FUNCTIONS += ["h1 & not (h0 | h2)"]


@pytest.fixture(scope="module")
def db():
    with chains.database(ROWS) as db:
        yield db


def gradients(worlds, event):
    return {
        fact: worlds.probability(event, {fact: 1}) - worlds.probability(event, {fact: 0})
        for fact in worlds.chances
    }


def shapley_values(worlds, event):
    facts, n = list(worlds.chances), len(worlds.chances)
    payoffs = [
        worlds.probability(event, {fact: 0 for i, fact in enumerate(facts) if not team >> i & 1})
        for team in range(2**n)
    ]
    return {
        fact: sum(
            (payoffs[team | 1 << i] - payoffs[team]) / (n * math.comb(n - 1, team.bit_count()))
            for team in range(2**n)
            if not team >> i & 1
        )
        for i, fact in enumerate(facts)
    }


def check(ranking, expected):
    nonzero = {fact: float(value) for fact, value in expected.items() if value}
    found = {(table, row): value for table, row, value in ranking}
    assert found == pytest.approx(nonzero, rel=1e-9, abs=0)
    magnitudes = [abs(value) for *_, value in ranking]
    assert magnitudes == sorted(magnitudes, reverse=True)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_both_measures_match_enumeration(db, function):
    text, event = query(2, function), WORLDS.event(2, function)
    assert not db.explain(text).safe
    check(db.influence(text), gradients(WORLDS, event))
    check(db.influence(text, measure="shapley"), shapley_values(WORLDS, event))


@pytest.mark.parametrize("function", ["h0 xor h2", "not (h0 xor h2)", "not (h0 | h2)"])
def test_shapley_values_pass_through_every_kind_of_node(db, function):
    expected = shapley_values(WORLDS, WORLDS.event(2, function))
    check(db.influence(query(2, function), measure="shapley"), expected)


def test_extreme_probabilities_keep_their_digits():
    rng = random.Random(6)
    extremes = [1e-30, 1e-12, 0.99999, 0.5, 0.5, 0.0, 1.0]
    with chains.database({}) as db:
        for _ in range(2):
            rows = {t: [(*row[:-1], rng.choice(extremes)) for row in ROWS[t]] for t in ROWS}
            worlds = Worlds(rows)
            chains.store(db, rows)
            for function in FUNCTIONS[:2]:
                text, event = query(2, function), worlds.event(2, function)
                check(db.influence(text), gradients(worlds, event))
                check(db.influence(text, measure="shapley"), shapley_values(worlds, event))


def test_many_alike_rows_share_the_probability_equally(db):
    db.load("many", [(1, i, 0.01) for i in range(500)] + [(2, 0, 0.5)], columns=["a", "b", "p"])
    share = (1 - Fraction(99, 100) ** 500) / 500
    ranking = db.influence("Q(x) :- many(x, y).", answer=(1,), measure="shapley")
    check(ranking, {("many", (1, i)): share for i in range(500)})


def test_symbolic_rows_are_refused(db):
    db.load("coin", [(1, "theta")], columns=["a", "p"])
    for measure in ("gradient", "shapley"):
        with pytest.raises(QueryError, match="theta is symbolic"):
            db.influence("coin(x)", measure=measure)
