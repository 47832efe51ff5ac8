"""Nine digits where the textbook formulas keep none."""

import random
from decimal import Decimal, localcontext
from fractions import Fraction

import pytest
from oracle import Q_9, Q_W, H, Oracle, assert_answers, load, random_tables, text_of, union

import probdb
from probdb.lifted import route

BODIES = [Q_W, Q_9, H[0] ^ H[1], union("R(x) S(x,y) T(u) S(u,v)"), union("S(x,y) S(y,x)")]
CHANCES = {
    "small": lambda rng: rng.randint(1, 9) * 1e-6,
    "tiny": lambda rng: float(f"{rng.randint(1, 9)}e-{rng.randint(30, 33)}"),
    "near one": lambda rng: 1 - 2.0 ** -rng.randint(8, 15),
    "mixed": lambda rng: rng.choice([1e-20, 0.5, 1.0, 1 - 2.0**-12]),
}


@pytest.mark.parametrize("chance", CHANCES)
@pytest.mark.parametrize("body", BODIES, ids=range(len(BODIES)))
def test_extreme_probabilities_and_their_complements(shared_db, body, chance):
    tables = random_tables(random.Random(3), body, chance=CHANCES[chance], domain=(1, 2), rows=13)
    load(shared_db, tables)
    for asked in (body, ~body):
        expected = Oracle(tables).answers(asked)
        for method in ("lifted", "dldd"):
            assert_answers(shared_db.query(str(asked), method=method), expected)


@pytest.mark.parametrize("exponent", range(-60, 1, 3))
def test_unions_are_accurate_at_every_magnitude(shared_db, exponent):
    rng = random.Random(exponent)
    rows = [(i % 40, rng.random() * 2.0 ** (exponent + i % 40 / 13 - 3)) for i in range(200)]
    result = load(shared_db, {"R": rows}).query("Q(x) :- R(x).")
    none = dict.fromkeys(range(40), Fraction(1))
    for key, p in rows:
        none[key] *= 1 - Fraction(p)
    assert_answers(result, {(key,): 1 - q for key, q in none.items()}, 3e-15)


def test_an_impossible_answer_is_not_rounding_noise(shared_db):
    tables = {"R": [(1, 0.3)], "S": [(1, 1, 0.7), (2, 2, 0.1)], "T": [(3, 0.9)]}
    body = union("R(x) S(x,y) T(u) S(u,v)")
    assert load(shared_db, tables).query(str(body), method="lifted").rows == [(0.0,)]


def test_only_the_doubtful_answers_need_the_second_pass(shared_db):
    tables = {
        "V": [(1, 1, 1, 0.5), (1, 2, 1, 0.5), (2, 1, 1, 1e-30), (2, 2, 1, 1e-30)],
        "S": [(1, 1, 0.5), (2, 1, 1e-30)],
        "U": [(1, 2, 0.5), (2, 2, 1e-30)],
    }
    body = union("S(g,x) V(g,x,y) U(g,u) V(g,u,v)", "g")
    result = load(shared_db, tables).query(f"Q(g) :- {body}.", method="lifted")
    assert_answers(result, Oracle(tables).answers(body, "g"))


def test_many_rows_do_not_wear_the_digits_down(shared_db):
    shared_db.execute("CREATE OR REPLACE TABLE m AS SELECT range a, 1e-7 p FROM range(2000000)")
    shared_db.declare("m", prob="p")
    with localcontext(prec=40):
        none = (1 - Decimal("1e-7")) ** 2_000_000
    assert shared_db.query("m(x)").probability == pytest.approx(float(1 - none), rel=1e-14)
    assert shared_db.query("not m(_)").probability == pytest.approx(float(none), rel=1e-14)


def test_a_plan_spills_when_the_data_outgrows_memory(tmp_path):
    with probdb.connect(tmp_path / "large.duckdb") as db:
        db.execute("SET threads = 1")
        db.execute("CREATE TABLE s AS SELECT hash(range) a, 1e-7 p FROM range(3000000)")
        db.execute("CREATE TABLE r AS SELECT a, 0.5e0 p FROM s; SET memory_limit = '100MB'")
        db.declare("s", prob="p")
        db.declare("r", prob="p")
        result = db.query("r(x), s(x)")
    assert result.method == "lifted"
    assert result.probability == pytest.approx(1 - (1 - 0.5e-7) ** 3_000_000, rel=1e-8)


@pytest.mark.parametrize("numbers", ["float", "rational"])
def test_each_of_many_answers_given_evidence_that_no_float_can_hold(shared_db, numbers):
    """Each answer needs the product over all other rows, which must not take quadratic work."""
    n = 1500
    load(shared_db, {"R": [(x, 0.9) for x in range(n)], "S": [(x, 0, 0.25) for x in range(n)]})
    result = shared_db.query("Q(x) :- R(x).", given="forall x. R(x) -> S(x, _)", numbers=numbers)
    assert result.method == "lifted"
    assert [float(p) for _, p in result] == pytest.approx([0.225 / 0.325] * n, rel=1e-9)


@pytest.mark.parametrize("text", ["Q(x) :- {}.", "Q(x) :- R(x), (T(x) | {})."])
def test_a_conjunction_with_an_impossible_part_needs_no_second_pass(shared_db, monkeypatch, text):
    monkeypatch.delattr(route, "_refined")
    rows = [(1, 1, 0.5), (2, 0, 0.3), (3, 2, 0.7)]
    load(shared_db, {"R": [(x, 1.0) for x in range(4)], "S": rows, "T": [(7, 0.5)]})
    text = text.format("S(x, y), y < 2, S(x, z), z > 0")
    assert shared_db.query(text, method="lifted").rows == [(1, 0.5)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("atoms", "head"), [("S(g,y) T(y) S(u,v) R(u)", "g"), ("V(g,h,y) U(h,y) V(g,u,v) S(g,u)", "gh")]
)
def test_exact_numbers_where_a_plan_combines_all_values_but_one(shared_db, atoms, head, seed):
    body = union(atoms, head)
    tables = random_tables(random.Random(seed), body, domain=(1, 2))
    result = load(shared_db, tables).query(text_of(body, head), numbers="rational", method="lifted")
    assert {row[:-1]: row[-1] for row in result} == Oracle(tables).answers(body, head)


def test_fractions_where_a_case_tests_a_key_that_only_an_equation_gives(shared_db):
    load(shared_db, {"R": [(1, 0.5), (2, 0.25), (3, 0.75)]})
    text = """SELECT v.a FROM R u FULL JOIN R v USING (a) WHERE a NOT IN (
        SELECT s.a FROM R s WHERE s.a IS NOT DISTINCT FROM u.a
        INTERSECT SELECT w.a FROM R w WHERE w.a <= coalesce(v.a, 0) AND v.a = 3)"""
    result = shared_db.query(text, numbers="rational", method="lifted")
    assert result.rows == [(1, Fraction(1, 2)), (2, Fraction(1, 4))]
