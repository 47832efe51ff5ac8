"""Rational and symbolic answers, on the lifted and the grounded route."""

import random
from fractions import Fraction

import chains
import pytest
import sympy
from chains import Q_W, Worlds, query
from lineages import h0_probability

import probdb
from probdb import LimitError, QueryError

ROWS = chains.random_rows(random.Random(7), 3)
WORLDS = Worlds(ROWS)
METHODS = ["lifted", "dldd", "fbdd"]
P, THETA = sympy.symbols("p theta")
H_0 = "R(x), S1(x, y), T(y)"


@pytest.fixture(scope="module")
def db():
    with probdb.connect() as db:
        yield db


def symbolic(db, text, method="auto"):
    return db.query(text, method=method, numbers="symbolic").probability


def test_rational_answers_are_exact(db):
    chains.store(db, ROWS)
    for function in (Q_W, "h1 xor not (h0 | h3)"):
        expected = WORLDS.probability(WORLDS.event(3, function))
        for method in METHODS:
            found = db.query(query(3, function), method=method, numbers="rational").probability
            assert (type(found), found) == (Fraction, expected)


def test_symbolic_answers_agree_once_numbers_are_put_in(db):
    symbols = {fact: sympy.Symbol(f"p{i}") for i, fact in enumerate(WORLDS.chances)}
    chains.store(db, {t: [(*r[:-1], symbols[t, r[:-1]]) for r in ROWS[t]] for t in ROWS})
    point = {symbols[fact]: sympy.Rational(p) for fact, p in WORLDS.chances.items()}
    for function in (Q_W, "h1 xor not (h0 | h3)"):
        expected = WORLDS.probability(WORLDS.event(3, function))
        for method in METHODS:
            assert symbolic(db, query(3, function), method).xreplace(point) == expected


def test_names_in_a_file_are_stored_and_reopened(tmp_path):
    (tmp_path / "coin.csv").write_text("a,p\n1,theta\n2,1 - theta\n3,1/4\n")
    with probdb.connect(tmp_path / "coins.db") as db:
        db.load("coin", tmp_path / "coin.csv")
    with probdb.connect(tmp_path / "coins.db", read_only=True) as db:
        for method in METHODS:
            found = symbolic(db, "coin(1), coin(2), coin(3)", method)
            assert sympy.expand(found - THETA * (1 - THETA) / 4) == 0
        assert sympy.solve(found.diff(THETA)) == [sympy.S.Half]
        assert db.compile("coin(1) | coin(3)").probability({("coin", (1,)): 0.5}) == 0.625


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("numbers", ["float", "rational"])
def test_numbers_from_symbolic_rows_are_an_error(db, method, numbers):
    db.load("coin", [(1, THETA), (2, 0.5)], columns=["a", "p"], replace=True)
    with pytest.raises(QueryError, match=r'theta is symbolic.*numbers="symbolic"'):
        db.query("coin(x)", method=method, numbers=numbers)


def test_one_symbol_over_thousands_of_rows_gives_powers(db):
    pairs = [(x, y, P) for x in range(100) for y in range(20)]
    chains.store(db, {"R": [(x, P) for x in range(100)], "S1": pairs})
    for method in ("lifted", "dldd"):
        assert symbolic(db, "S1(x, y)", method) == 1 - (1 - P) ** 2000
        found = symbolic(db, "R(x), S1(x, y)", method)
        assert found == 1 - (1 - P * (1 - (1 - P) ** 20)) ** 100


def test_a_hard_query_over_one_symbol_stays_a_short_polynomial(db):
    chains.store(db, chains.full_rows(1, 6, P))
    found, third = symbolic(db, H_0), Fraction(1, 3)
    assert found.subs(P, third) == h0_probability(6, third)
    assert found.subs(P, 1e-9) == pytest.approx(h0_probability(6, Fraction(1, 10**9)), rel=1e-9)
    assert sympy.count_ops(found) < 1000


def test_an_expression_that_sympy_could_not_handle_is_a_limit(db):
    path = [(i, i + 1, sympy.Symbol(f"p{i}")) for i in range(150)]
    chains.store(db, {"S1": path})
    with pytest.raises(LimitError, match="fewer distinct symbols"):
        symbolic(db, "S1(x, y), S1(y, z)", "fbdd")
