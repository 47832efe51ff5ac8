"""The family g(h, b) is recognised by its structure, and `explain` gives the proven verdict."""

import chains
import pytest
from chains import Q_9, Q_V, Q_W, query

POLYNOMIAL, EXPONENTIAL, H_K = "are polynomial", "FBDD has 2^Ω(n)", "at least 2^(n−1)/n"


@pytest.fixture(scope="module")
def db():
    with chains.database(chains.full_rows(5, 1)) as db:
        db.load("sure", [(0, 0)], columns=["a", "b"], prob=None)
        db.load("keyed", [(0, 0, 0.5)], columns=["a", "b", "p"], key="a")
        db.load("wide", [(0, 0, 0, 0.5)], columns=["note", "b", "a", "p"])
        yield db


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("R(x), S1(x, y), T(y)", H_K),
        (query(1, "h0 | h1"), H_K),
        (query(3, "not (h0 | h1 | h2 | h3)"), H_K),
        (query(2, "h0 | h1 | h2", ["T", "S4", "S2", "R"]), H_K),
        ("R(x), S1(x, y) | S1(x, y), wide(_, y, x) | wide(_, y, x), T(y)", H_K),
        ("SELECT conf() FROM R JOIN S1 USING (a) JOIN T ON T.a = S1.b", H_K),
        (query(3, Q_W), EXPONENTIAL),
        (query(3, Q_9), EXPONENTIAL),
        (query(1, "h0 xor h1"), EXPONENTIAL),
        (query(3, "(h0 | h1) & (h1 | b3) & (h2 | h3) & (h0 xor h1 xor h2)"), EXPONENTIAL),
        (query(1, Q_V), POLYNOMIAL),
        (query(3, "h0 xor h1 xor h3"), POLYNOMIAL),
        (query(2, "(h0 & h2 & h1) | (h0 & h2 & not h1)"), POLYNOMIAL),
        (query(5, "h0 & (h1 | b3) & (h1 | b5) & (h2 | h3 | h4 | h5)"), POLYNOMIAL),
        ("R(x), S1(x, y) | S1(x, y), T(x)", POLYNOMIAL),
    ],
)
def test_verdicts(db, text, verdict):
    circuits = db.explain(text).to_dict()["circuits"]
    assert verdict in circuits
    assert ("2^Ω(√n)" in circuits) == (verdict != POLYNOMIAL)


@pytest.mark.parametrize(
    "text",
    [
        "R(x), S1(x, y), R(y)",
        "R(x), S1(x, y), T(y), x < y",
        "R(x), S1(x, 0) | S1(x, y), T(y)",
        "R(x), S1(x, y), T(x)",
        "Q(x) :- R(x), S1(x, y), T(y).",
        "R(x), sure(x, y) | sure(x, y), T(y)",
        "R(x), keyed(x, y), T(y)",
        "R(x), keyed(x, y) | keyed(x, y), T(y)",
    ],
)
def test_nothing_is_claimed_outside_the_family(db, text):
    assert db.explain(text).to_dict()["circuits"] is None


def test_forcing_a_safe_query_to_the_ground_is_warned_of(db):
    def warns(function, method):
        return "forces grounding" in str(db.explain(query(3, function), method=method))

    assert warns(Q_W, "dldd") and warns(Q_W, "fbdd")
    assert not warns(Q_W, "auto") and not warns("h0 | h1 | h3", "fbdd")


def test_the_lower_bound_holds_for_the_fbdds_that_are_compiled():
    with chains.database({}) as db:
        for n in (3, 8):
            chains.store(db, chains.full_rows(1, n))
            for text in (query(1, "h0 | h1"), "R(x), S1(x, y), T(y)"):
                assert db.compile(text, kind="fbdd").size >= 2 ** (n - 1) / n
