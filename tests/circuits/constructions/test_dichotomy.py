"""`kind="fbdd"` finds the polynomial constructions by itself."""

import random

import chains
import pytest
from chains import Q_V, Q_W, Worlds, query

import probdb


@pytest.fixture(scope="module")
def db():
    with probdb.connect() as db:
        # A search that missed a construction stops here, instead of filling the machine.
        db.execute("SET memory_limit = '200MB'")
        yield db


def random_function(rng, k, connectives, depth=3):
    if depth == 0:
        return rng.choice([f"h{rng.randint(0, k)}"] * 2 + [f"b{rng.randint(0, k + 1)}"])
    left, right = (random_function(rng, k, connectives, depth - 1) for _ in range(2))
    return f"({left} {rng.choice(connectives)} {right})"


@pytest.mark.parametrize("k", [1, 3])
def test_random_members_match_possible_worlds(db, k):
    rng = random.Random(k)
    rows = chains.random_rows(rng, k)
    worlds = Worlds(rows)
    chains.store(db, rows)
    for monotone in [True, False] * 3:
        function = random_function(rng, k, ["&", "|"] + ["xor", "& not"] * (not monotone))
        circuit = db.compile(query(k, function), kind="fbdd")
        assert worlds.computed(circuit) == worlds.event(k, function), function
        assert not monotone or worlds.follows_unit_rule(circuit), function


def check_size(db, text, most):
    circuit = db.compile(text, kind="fbdd")
    assert circuit.size <= most
    assert circuit.probability() == pytest.approx(db.query(text).probability, rel=1e-9)


def test_q_v_is_quadratic_whatever_the_tables_are_called(db):
    n, tables = 24, ["T", "likes", "R"]
    chains.store(db, dict(zip(tables, chains.full_rows(1, n, 0.02).values(), strict=True)))
    check_size(db, query(1, Q_V, tables), 5 * n**2)
    in_sql = """SELECT 1 FROM likes JOIN R ON likes.b = R.a UNION SELECT 1 FROM R, T
                UNION SELECT 1 FROM T JOIN likes USING (a)"""
    check_size(db, f"SELECT conf() FROM ({in_sql})", 5 * n**2)


def test_a_function_that_skips_a_link_is_linear_in_the_rows(db):
    n = 12
    chains.store(db, chains.full_rows(3, n, 0.02))
    for function in ["h1 xor h2 xor h3", "(h0 | h2) & h3", "h0 xor (h1 & h3)"]:
        check_size(db, query(3, function), 10 * 3 * n**2)


def test_scans_of_large_tables_forget_where_they_stopped(db):
    n = 6
    chains.store(db, chains.full_rows(5, n, 0.1))
    check_size(db, query(3, "(h0 xor h2 xor h3) & (h1 | b3)"), 20 * n**2)
    check_size(db, query(5, "h0 & (h1 | b3) & (h1 | b5) & (h2 | h3 | h4 | h5)"), 18 * n**3)


@pytest.mark.parametrize("table", ["R", "S2"])
def test_a_hard_query_is_polynomial_on_few_transversals(db, table):
    n, rows = 10, chains.full_rows(3, 10, 0.05)
    rows[table] = [row for row in rows[table] if row[0] < 2]
    chains.store(db, rows)
    check_size(db, query(3, Q_W), 2 * 3 * 2 ** (3 + 2) * n**2)


def test_nulls_and_equal_rows_join_as_in_sql(db):
    pairs = [(1, 1, 0.1), (1, 1, 0.2), (None, 1, 0.3), (1, None, 0.4), (2, 2, 0.5)]
    ends = [(1, 0.6), (1, 0.7), (None, 0.8), (2, 0.9)]
    chains.store(db, {"R": ends, "S1": pairs, "T": ends})
    for function in (Q_V, "h0 xor h1"):
        check_size(db, query(1, function), 100)


def test_joins_that_only_the_engine_can_decide_are_left_to_it(db):
    chains.store(db, {"R": [(0, 0.5)], "S1": [(0, 1, 0.5)], "T": [(2, 0.5)]})
    for table in ("R", "S1"):
        db.execute(f"ALTER TABLE {table} ALTER a TYPE DOUBLE USING 'nan'")
    assert db.compile(query(1, Q_V), kind="fbdd").probability() == 0.375
