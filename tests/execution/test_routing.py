"""Both routes against possible worlds, and what happens where neither can finish."""

import math
import random
from fractions import Fraction

import pytest
from oracle import (
    H_0,
    Q_9,
    Q_W,
    H,
    Oracle,
    assert_answers,
    load,
    random_tables,
    random_union,
    text_of,
    union,
)

import probdb


def check(db, tables, body, head="", safe=None, **options):
    text = text_of(body, head)
    exclusive = [name for name in options if "exclusive" in options[name]]
    expected = Oracle(tables, exclusive).answers(body, head)
    load(db, tables, **options)
    result = db.query(text)
    assert safe is None or result.method == ("lifted" if safe else "dldd")
    assert_answers(result, expected)
    if result.method == "lifted":
        assert_answers(db.query(text, method="dldd"), expected)
    return expected


@pytest.mark.parametrize("seed", range(60))
def test_unions_of_conjunctive_queries(shared_db, seed):
    rng = random.Random(seed)
    body, head = random_union(rng)
    expected = check(shared_db, random_tables(rng, body), body, head)
    if seed % 4 == 0:
        assert_answers(shared_db.query(text_of(body, head), numbers="rational"), expected, 0)


@pytest.mark.parametrize("seed", range(30))
def test_negation_inside_a_rule(shared_db, seed):
    rng = random.Random(seed)
    body, head = random_union(rng, negation=True)
    check(shared_db, random_tables(rng, body), body, head)


@pytest.mark.parametrize(
    ("body", "safe"),
    [
        (Q_W, True),
        (Q_9, True),
        (~Q_W, True),
        (H[0] ^ H[1] ^ H[2], True),
        ((H[0] & ~H[1]) | (H[3] & H[1]), True),
        (Q_W ^ (H[0] & H[2]), False),
        (H[0] ^ H[1] ^ H[2] ^ H[3], False),
        (H[0] | H[1] | H[2] | H[3], False),
    ],
    ids=range(8),
)
def test_boolean_combinations(shared_db, body, safe):
    tables = random_tables(random.Random(1), body, domain=(1, 2), rows=14, repeats=False)
    check(shared_db, tables, body, safe=safe)


@pytest.mark.parametrize("seed", range(20))
def test_alternatives(shared_db, seed):
    rng = random.Random(seed)
    body, head = random_union(rng)
    tables = random_tables(rng, body, H_0, chance=lambda rng: rng.randint(1, 5) / 20)
    check(shared_db, tables, body, head, S={"exclusive": ["a"]})


@pytest.mark.parametrize(
    ("text", "head", "safe"),
    [("S(g,y) T(y)", "g", True), ("R(x) S(x,y)", "", True), ("S(x,y) T(y)", "", False)],
)
def test_alternatives_stay_lifted_where_that_is_safe(shared_db, text, head, safe):
    body = union(text, head)
    tables = random_tables(random.Random(2), body, chance=lambda rng: rng.randint(1, 5) / 20)
    check(shared_db, tables, body, head, safe, S={"exclusive": ["a"]})


@pytest.mark.parametrize("seed", range(20))
def test_evidence(shared_db, seed):
    rng = random.Random(seed)
    (body, head), scale = random_union(rng), rng.choice([1, 1e-9, 1e-120])
    given = rng.choice([union("R(x) S(x,y)"), ~union("S(x,x) T(x)"), H_0, union("T(x)")])
    tables = random_tables(rng, body, given, chance=lambda rng: rng.randint(1, 9) / 10 * scale)
    load(shared_db, tables)
    if not Oracle(tables).answers(given):
        with pytest.raises(probdb.QueryError, match="evidence is impossible"):
            shared_db.query(text_of(body, head), given=str(given))
        return
    expected = Oracle(tables).answers(body, head, given)
    rows = shared_db.query(text_of(body, head), given=str(given)).rows
    assert_answers(
        [row for row in rows if row[-1] > 1e-300], {a: p for a, p in expected.items() if p > 1e-300}
    )


@pytest.mark.parametrize("numbers", ["float", "rational"])
def test_evidence_is_lifted_and_may_be_a_constraint(shared_db, numbers):
    tables = {"R": [(1, 0.5), (2, 0.25)], "T": [(1, 0.1)]}
    given = "forall x. R(x) -> T(x)"
    result = load(shared_db, tables).query("Q(x) :- R(x).", given=given, numbers=numbers)
    assert result.method == "lifted"
    assert_answers(result, {(1,): Fraction(1, 11)})
    with pytest.raises(probdb.QueryError, match="evidence is impossible"):
        shared_db.query("R(1)", given="R(x), not R(x)", numbers=numbers)


def test_a_chain_of_foreign_keys_is_lifted_and_its_keys_are_checked(shared_db):
    body = union("R(x) S(x,y) U(y,z) T(z)")
    tables = {
        "R": [(1, 0.5), (2, 0.3), (3, 0.9)],
        "S": [(1, 1, 0.4), (2, 1, 0.7), (3, 2, 0.2)],
        "U": [(1, 3, 0.6), (2, 3, 0.1)],
        "T": [(3, 0.8)],
    }
    check(shared_db, tables, body, safe=False)
    check(shared_db, tables, body, safe=True, S={"key": ["a"]}, U={"key": ["a"]})
    shared_db.execute("INSERT INTO S VALUES (1, 2, 0.5)")
    with pytest.raises(probdb.DataError, match="key"):
        shared_db.query(str(body))


def test_forcing_a_plan_on_a_hard_query_names_the_witness(shared_db):
    load(shared_db, random_tables(random.Random(0), H_0))
    with pytest.raises(probdb.UnsafeQueryError, match=r"#P-hard.*no separator"):
        shared_db.query(str(H_0), method="lifted")


@pytest.fixture
def too_large_to_ground():
    """h_0 on a complete n × n table, with one probability throughout."""

    def make(n, p, ends):
        db = probdb.connect()
        db.execute(f"CREATE TABLE S AS SELECT *, {p}::DOUBLE p FROM range({n}) x, range({n}) y")
        for name in "RT":
            db.execute(f"CREATE TABLE {name} AS SELECT *, {ends}::DOUBLE p FROM range({n})")
        for name in "RST":
            db.declare(name, prob="p")
        db.execute("SET threads = 1; SET memory_limit = '100MB'")
        chances = [math.comb(n, k) * ends**k * (1 - ends) ** (n - k) for k in range(n + 1)]
        none = (q * (1 - ends + ends * (1 - p) ** k) ** n for k, q in enumerate(chances))
        return db, 1 - math.fsum(none)

    return make


def test_a_lineage_that_does_not_fit_is_bounded_by_dissociation(too_large_to_ground):
    db, exact = too_large_to_ground(800, 1e-5, 0.5)
    with pytest.raises(probdb.LimitError, match=r"too large to ground.*memory_limit") as caught:
        db.query(str(H_0))
    ((low, high),) = caught.value.result.bounds
    assert 0 < low < exact < high < 1
    assert not caught.value.result.exact


def test_dissociation_alone_may_meet_epsilon(too_large_to_ground):
    db, exact = too_large_to_ground(800, 0.5, 0.5)
    result = db.query(str(H_0), epsilon=0.01)
    assert (result.method, result.exact) == ("approx", False)
    assert result.probability == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("method", ["lifted", "dldd"])
def test_top_chooses_its_answers_before_they_are_ordered(shared_db, method):
    load(shared_db, {"R": [(1, 0.5), (2, 0.125), (3, 0.75), (4, 0.25)]})
    rows = shared_db.query("SELECT * FROM R ORDER BY 1 DESC", method=method, top=2).rows
    assert rows == [(3, 0.75), (1, 0.5)]
    assert shared_db.query("FROM R LIMIT 5 OFFSET 1", method=method, top=2).rows == [(1, 0.5)]


def test_an_estimated_expectation_keeps_its_relative_error_or_is_refused(shared_db):
    tables = {"R": [(1, 0.5), (2, 0.5)], "S": [(x, y, 0.5) for x in (1, 2) for y in (1, 2)]}
    load(shared_db, tables | {"T": tables["R"]})
    text = """SELECT expected(sum(3 + $k * w)) FROM R r(w)
        WHERE EXISTS (FROM R a(x) JOIN S s(x, y) USING (x) JOIN T t(y) USING (y))"""
    estimated = {"method": "approx", "epsilon": 0.1, "seed": 1}
    exact = shared_db.query(text, {"k": 2}).probability
    assert shared_db.query(text, {"k": 2}, **estimated).probability == pytest.approx(exact, rel=0.1)
    with pytest.raises(probdb.QueryError, match="both signs"):
        shared_db.query(text, {"k": -2}, **estimated)


def test_large_tables_get_bounds_by_dissociation_however_soon_time_is_up(too_large_to_ground):
    db, exact = too_large_to_ground(320, 1e-4, 0.5)
    db.execute("SET memory_limit = '1GB'")
    with pytest.raises(probdb.LimitError, match="time limit") as caught:
        db.query(str(H_0), timeout=1e-6)
    ((low, high),) = caught.value.result.bounds
    assert 0 < low <= exact <= high < 1
    assert low <= caught.value.result.probability <= high
