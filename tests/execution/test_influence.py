"""Gradients along safe plans. Those along circuits are tested with the circuits."""

import gc
import random

import pytest
from lineages import is_close
from oracle import Q_9, Q_W, H, Oracle, load, random_tables, random_union, text_of

import probdb
from probdb.lifted.unrolling import Unrolled


def strict(rng):
    return rng.randint(1, 19) / 20


def assert_gradients(ranking, expected):
    assert [abs(value) for *_, value in ranking] == sorted(
        (abs(value) for *_, value in ranking), reverse=True
    )
    found = {(table, row): value for table, row, value in ranking}
    assert found.keys() <= expected.keys()
    largest = max(map(abs, expected.values()))
    for fact, value in expected.items():
        assert abs(found.get(fact, 0) - value) <= 1e-9 * largest, fact


@pytest.mark.parametrize("seed", range(30))
def test_random_queries(shared_db, seed):
    rng = random.Random(seed)
    body, head = random_union(rng, negation=seed % 3 == 0)
    tables = random_tables(rng, body, chance=strict, rows=9, domain=(1, 2), repeats=False)
    answer = tuple(rng.choice([1, 2]) for _ in head)
    ranking = load(shared_db, tables).influence(text_of(body, head), answer=answer or None)
    assert_gradients(ranking, Oracle(tables).gradients(body, dict(zip(head, answer, strict=True))))


@pytest.mark.parametrize("scale", [1, 1e-30])
@pytest.mark.parametrize("body", [Q_W, ~Q_9, H[0] ^ H[1]], ids=range(3))
def test_signed_sums_keep_their_digits(shared_db, body, scale):
    tables = random_tables(
        random.Random(5), body, chance=lambda rng: strict(rng) * scale, domain=(1, 2), repeats=False
    )
    assert_gradients(load(shared_db, tables).influence(str(body)), Oracle(tables).gradients(body))


def test_sure_and_impossible_rows(shared_db):
    load(shared_db, {"R": [(1, 1.0), (2, 0.25), (3, 0.0)], "T": [(1, 0.0)]})
    assert shared_db.influence("R(x)") == [("R", (1,), 0.75)]
    assert shared_db.influence("R(x), T(x)") == [("T", (1,), 1.0)]


def test_equal_rows_and_odd_values_are_each_listed(shared_db):
    shared_db.execute("CREATE OR REPLACE TABLE e (d DATE, t TEXT, p PROBABILITY)")
    shared_db.execute("INSERT INTO e VALUES (NULL, 'a', 0.5), (NULL, 'a', 0.25)")
    (first, second) = shared_db.influence("SELECT conf() FROM e")
    assert first[:2] == second[:2] == ("e", (None, "a"))
    assert is_close(first[2], 0.75) and is_close(second[2], 0.5)


def test_what_influence_cannot_do_is_refused_by_name(shared_db):
    load(shared_db, {"R": [(1, 0.5)], "S": [(1, 1, 0.5)]}, S={"exclusive": ["a"]})
    for text, options, message in [
        ("S(x, y)", {"given": "R(x)", "measure": "shapley"}, "does not combine with given"),
        ("Q(x) :- R(x).", {}, "answer="),
        ("R(x)", {"measure": "shaply"}, "Did you mean shapley"),
    ]:
        with pytest.raises(probdb.QueryError, match=message):
            shared_db.influence(text, **options)


def test_the_passes_arrays_are_freed_without_the_cycle_collector(shared_db):
    load(shared_db, {"R": [(1, 0.5), (2, 0.25)], "S": [(1, 1, 0.5)]})
    gc.collect()
    shared_db.influence("R(x), S(x, y)")
    assert not any(isinstance(each, Unrolled) for each in gc.get_objects())
