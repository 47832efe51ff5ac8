import random

import pytest
from oracle import Oracle, load, random_tables, text_of, union

from probdb.lifted.bounds import dissociation_bounds
from probdb.parse.reader import read


def bounds_of(db, body, head=""):
    with db._engine.snapshot():
        (query,) = read(text_of(body, head), None, db._catalog).queries
        return dissociation_bounds(db._engine, query)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("text", "head"),
    [
        ("R(x) S(x,y) T(y)", ""),
        ("R(x) S(x,y) U(y,z) T(z)", ""),
        ("U(g,x) S(x,y) T(y)", "g"),
        ("V(x,y,z) R(x) T(y) S(z,2)", ""),
        ("R(x) S(x,y) T(y) | U(z,z)", ""),
    ],
)
def test_the_bounds_contain_the_exact_value(shared_db, text, head, seed):
    body = union(text, head)
    tables = random_tables(random.Random(seed), body, rows=14)
    found = bounds_of(load(shared_db, tables), body, head)
    bounds = dict(zip(dict(found.items()), found.bounds.pairs(), strict=True))
    expected = Oracle(tables).answers(body, head)
    assert bounds.keys() == expected.keys()
    for answer, (low, high) in bounds.items():
        assert 0 < low <= expected[answer] <= high


@pytest.mark.parametrize("text", ["S(x,y) S(y,z)", "S(x,y) U(y,z) S1(z,x)"])
def test_self_joins_and_plans_larger_than_the_tables_are_declined(shared_db, text):
    load(shared_db, random_tables(random.Random(0), union(text)))
    assert bounds_of(shared_db, union(text)) is None
