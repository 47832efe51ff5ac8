"""`compile` and `Circuit`, against every possible world."""

import random
from dataclasses import replace
from datetime import date
from fractions import Fraction

import chains
import pytest
import sympy
from chains import Q_9, Q_W, Worlds, kinds_of, query

from probdb import DataError, LimitError, QueryError
from probdb.ground.meter import Limits

ROWS = chains.random_rows(random.Random(0), 3)
WORLDS = Worlds(ROWS)
MONOTONE = [Q_W, Q_9, "(h0 & h1) | h3 | (b0 & b4)"]
FUNCTIONS = [*MONOTONE, "h0 xor h1 xor h2 xor h3", "h1 & not (h0 | h3)"]


@pytest.fixture(scope="module")
def db():
    with chains.database(ROWS) as db:
        yield db


@pytest.mark.parametrize("function", FUNCTIONS)
def test_circuits_compute_the_lineage(db, function):
    text, event = query(3, function), WORLDS.event(3, function)
    dldd, fbdd = db.compile(text), db.compile(text, kind="fbdd")
    for circuit in (dldd, fbdd, dldd.to_fbdd()):
        assert WORLDS.computed(circuit) == event
        assert circuit.probability() == pytest.approx(WORLDS.probability(event), rel=1e-12)
        assert circuit.size == len(circuit.to_dict()["nodes"])
    assert kinds_of(fbdd) == kinds_of(dldd.to_fbdd()) == {"const", "decision"}
    assert function not in MONOTONE or WORLDS.follows_unit_rule(fbdd)


def test_fbdds_outside_the_family_follow_the_unit_rule(db):
    for text in ("R(x), S1(x, y), T(y)", "S1(x, y), S2(y, z) | R(x), S3(x, x)"):
        circuit = db.compile(text, kind="fbdd")
        assert WORLDS.computed(circuit) == WORLDS.computed(db.compile(text))
        assert WORLDS.follows_unit_rule(circuit)


@pytest.mark.parametrize(
    ("function", "op"),
    [
        ("h0 & h3", "and"),
        ("h0 | h3", "or"),
        ("h0 xor h3", "xor"),
        ("h0 <-> h3", "equiv"),
        ("not h0", "not"),
    ],
)
def test_independent_parts_meet_in_a_node_of_their_own_kind(db, function, op):
    data = db.compile(query(3, function)).to_dict()
    assert data["nodes"][data["root"]]["op"] == op


def test_overrides_answer_what_if(db):
    rng = random.Random(1)
    event = WORLDS.event(3, Q_W)
    for kind in ("dldd", "fbdd"):
        circuit = db.compile(query(3, Q_W), kind=kind)
        for _ in range(10):
            choices = [0, 1, 0.25, Fraction(1, 3), 1e-30]
            overrides = {fact: rng.choice(choices) for fact in rng.sample([*WORLDS.chances], 3)}
            expected = WORLDS.probability(event, overrides)
            assert circuit.probability(overrides) == pytest.approx(expected, rel=1e-12, abs=0)
        assert circuit.probability() == pytest.approx(WORLDS.probability(event))


def test_an_override_may_be_a_symbol(db):
    t, event = sympy.Symbol("t"), WORLDS.event(3, Q_W)
    found = db.compile(query(3, Q_W)).probability({("r", (0,)): t})
    third = Fraction(1, 3)
    assert found.subs(t, third) == WORLDS.probability(event, {("R", (0,)): third})


@pytest.mark.parametrize(
    ("overrides", "error", "words"),
    [
        ({("R", (0,)): 1.5}, DataError, "from 0 to 1"),
        ({("R", (0,)): float("nan")}, DataError, "from 0 to 1"),
        ({("R", (0,)): "half"}, DataError, "from 0 to 1"),
        ({("R", (9,)): 0.5}, QueryError, r"no row \(9,\)"),
        ({("R", (0, 0.5)): 0.5}, QueryError, r"given as \(a\)"),
        ({("S11", (0, 0)): 0.5}, QueryError, "Did you mean S1"),
        ({"R": 0.5}, QueryError, "keyed by"),
        ([0.5], QueryError, "must be a dict"),
    ],
)
def test_bad_overrides_are_named(db, overrides, error, words):
    with pytest.raises(error, match=words):
        db.compile("R(x), S1(x, y)").probability(overrides)


def test_equal_rows_stay_independent_and_idle_rows_change_nothing(db):
    db.load("twins", [(1, 0.5), (1, 0.5), (2, 0.5)], columns=["a", "p"])
    circuit = db.compile("twins(1)")
    db.execute("DROP TABLE twins")
    assert circuit.probability() == circuit.probability({("twins", (2,)): 1}) == 0.75
    assert circuit.probability({("twins", (1,)): 0.1}) == pytest.approx(0.19)


def test_one_answer_is_compiled(db):
    day = date(2020, 1, 2)
    rows = [(day, "a", 0.5), (day, None, 0.25), (date(2020, 1, 3), "a", 0.125)]
    db.load("visits", rows, columns=["day", "who", "p"])
    text = "SELECT day, who FROM visits"
    for *answer, p in [*rows, ("2020-01-02", "a", 0.5), (day, "b", 0)]:
        assert db.compile(text, answer=tuple(answer)).probability() == p
    for answer, words in [(None, "Choose one"), ((day,), "1 value"), ((day, 3), "VARCHAR")]:
        with pytest.raises(QueryError, match=words):
            db.compile(text, answer=answer)


def test_constant_queries_have_one_node(db):
    for kind in ("dldd", "fbdd"):
        never, always = (db.compile(text, kind=kind) for text in ("R(9)", "not R(9)"))
        assert (never.size, never.probability(), always.size, always.probability()) == (1, 0, 1, 1)


def test_what_cannot_be_compiled_is_refused_by_name(db):
    with pytest.raises(QueryError, match='"dldd", "fbdd"'):
        db.compile("R(x)", kind="obdd")


def test_a_circuit_beyond_a_limit_is_an_error_that_leaves_the_database_usable():
    with chains.database(chains.full_rows(3, 20)) as db:
        with pytest.raises(LimitError, match="time limit"):
            db.query(query(3, Q_W), method="fbdd", timeout=0.05)
        db.execute("SET threads = 1; SET memory_limit = '20MB'")
        for kind in ("dldd", "fbdd"):
            with pytest.raises(LimitError, match=r"memory limit.*SET memory_limit"):
                db.compile(query(3, Q_W), kind=kind)
        assert db.query("R(0)").probability == 0.5


def test_a_circuit_keeps_to_its_limits_later_too(db):
    circuit = db.compile(query(3, Q_W))
    for limits, words in [(Limits(memory=100), "memory limit"), (Limits(-1), "time limit")]:
        circuit._function = replace(circuit._function, limits=limits)
        for method in ("to_fbdd", "to_dict", "to_dot", "to_nnf", "to_dimacs"):
            with pytest.raises(LimitError, match=words):
                getattr(circuit, method)()
