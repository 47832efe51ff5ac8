import pytest

import probdb


@pytest.fixture(scope="module")
def db(shared_db):
    shared_db.load("big", [(2**53, 0.5), (2**53 + 1, 0.5)], columns=["a", "p"])
    shared_db.load("small", [(2**53 - 1, 0.5)], columns=["a", "p"])
    shared_db.load("real", [(2.0**53, 0.5), (2.0**53 - 1, 0.5)], columns=["a", "p"])
    return shared_db


@pytest.mark.parametrize(
    "text",
    ["big(x), real(x)", "big(x), real(y), x = y", "SELECT conf() FROM big JOIN real USING (a)"],
)
def test_integers_that_a_join_would_round_are_named(db, text):
    for ask in (db.query, db.compile, db.influence):
        with pytest.raises(probdb.DataError, match=r"big\.a holds 90071.*real\.a"):
            ask(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("small(x), real(x)", 0.25),
        ("big(x) | real(x)", 0.9375),
        ("SELECT conf() FROM big JOIN real ON big.a::DOUBLE = real.a", 0.375),
    ],
)
def test_other_uses_of_them_are_answered(db, text, expected):
    assert db.query(text).probability == expected
