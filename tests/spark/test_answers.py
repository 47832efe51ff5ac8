"""Both routes on Spark, against possible worlds and closed forms."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from lineages import h0_probability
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


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_queries_by_both_routes(db, seed):
    rng = random.Random(seed)
    body, head = random_union(rng, negation=seed % 3 == 0)
    tables = random_tables(rng, body)
    load(db, tables)
    expected = Oracle(tables).answers(body, head)
    result = db.query(text_of(body, head))
    assert_answers(result, expected)
    if result.method == "lifted" and seed % 2:
        assert_answers(db.query(text_of(body, head), method="dldd"), expected)


@pytest.mark.parametrize(
    ("body", "scale", "method"),
    [
        (Q_W, 1, "lifted"),
        (Q_9, 1, "lifted"),
        (Q_W, 1e-40, "lifted"),
        (H[0] | H[1] | H[2] | H[3], 1e-40, "dldd"),
    ],
    ids=range(4),
)
def test_the_named_queries_keep_nine_digits(db, body, scale, method):
    def chance(rng):
        return rng.randint(1, 9) / 10 * scale

    tables = random_tables(
        random.Random(1), body, chance=chance, domain=(1, 2), rows=14, repeats=False
    )
    result = load(db, tables).query(str(body))
    assert result.method == method
    assert_answers(result, Oracle(tables).answers(body))


def test_a_long_sum_keeps_its_digits(db, spark):
    rows, p = 3_000_000, 1e-7 / 3
    spark.range(rows).selectExpr("id AS a", f"{p:.17e} AS p").createOrReplaceTempView("many")
    db.declare("many", prob="p")
    expected = -math.expm1(rows * math.log1p(-p))
    assert db.query("many(x)").probability == pytest.approx(expected, rel=1e-14)


def test_the_negation_of_a_near_certain_event(db):
    db.load("R", [(i, 0.5) for i in range(200)] + [(0, 0.0)], columns=["a", "p"], replace=True)
    assert db.query("not exists x. R(x)").probability == pytest.approx(2.0**-200, rel=1e-9, abs=0)
    db.load("R", [(1, 1.0), (2, 0.5)], columns=["a", "p"], replace=True)
    assert [db.query(text).probability for text in ("R(x)", "not exists x. R(x)")] == [1, 0]


@pytest.mark.parametrize("text", ["S(g,y) T(y)", "S(x,g) S(x,y) T(y)"])
def test_alternatives(db, text):
    body = union(text, "g")
    tables = random_tables(random.Random(2), body, chance=lambda rng: rng.randint(1, 5) / 20)
    load(db, tables, S={"exclusive": ["a"]})
    assert_answers(db.query(text_of(body, "g")), Oracle(tables, ["S"]).answers(body, "g"))


@pytest.mark.parametrize(
    ("given", "scale"), [(union("T(x)"), 1), (union("T(x)"), 1e-9), (H_0, 1)], ids=range(3)
)
def test_evidence(db, given, scale):
    body = union("R(g) S(g,y)", "g")
    tables = random_tables(random.Random(3), H_0, chance=lambda rng: rng.randint(1, 9) / 10 * scale)
    load(db, tables)
    expected = Oracle(tables).answers(body, "g", given)
    assert_answers(db.query(text_of(body, "g"), given=str(given)), expected)
    assert_answers(db.spark_frame(text_of(body, "g"), given=str(given)).collect(), expected)


@pytest.mark.parametrize("method", ["auto", "dldd"])
def test_impossible_evidence(db, method):
    db.load("R", [(1, 0.5)], columns=["a", "p"], replace=True)
    with pytest.raises(probdb.QueryError, match="evidence is impossible"):
        db.query("Q(x) :- R(x).", given="R(2)", method=method)


TRIANGLES = "Q(x) :- E(x, y), E(y, z), E(z, x)."


@pytest.fixture
def graph(db):
    rng = random.Random(4)
    edges = [(a, b, rng.randint(1, 9) / 20) for a in range(7) for b in range(7) if a != b]
    with probdb.connect() as local:
        for each in (db, local):
            each.load("E", edges, columns=["a", "b", "p"], replace=True)
        return local.query(TRIANGLES).rows


def test_top_and_epsilon(db, graph):
    assert_answers(db.query(TRIANGLES, top=2), {row[:-1]: row[-1] for row in graph[:2]})
    result = db.query(TRIANGLES, method="approx", epsilon=0.05, delta=1e-6, seed=1)
    assert (result.method, result.exact) == ("approx", False)
    assert_answers(result, {row[:-1]: row[-1] for row in graph}, 0.05)
    for (node, _), (low, high) in zip(result, result.bounds, strict=True):
        assert low <= dict(graph)[node] <= high


def test_many_batches_share_terms(db, spark):
    rng = random.Random(5)
    edges = [(rng.randrange(60), rng.randrange(60), rng.randint(1, 9) / 10) for _ in range(150)]
    text = "Q(x) :- E(x, y), E(y, z), E(z, w), not E(w, y)."
    with probdb.connect() as local:
        for each in (db, local):
            each.load("E", edges, columns=["a", "b", "p"], replace=True)
        expected = {row[:-1]: row[-1] for row in local.query(text)}
    db.execute("SET memory_limit = '1MB'")
    try:
        assert_answers(db.query(text), expected)
    finally:
        db.execute("RESET memory_limit")


def test_a_time_limit_leaves_bounds(db):
    edges = [(a, b, 0.05) for a in range(30) for b in range(a)]
    db.load("E", edges, columns=["a", "b", "p"], replace=True)
    with pytest.raises(probdb.LimitError, match="time limit") as stopped:
        db.query("E(x, y), E(y, z), E(x, z)", timeout=0.2)
    ((low, high),) = stopped.value.result.bounds
    assert 0 < low < high < 1


def test_a_lineage_that_does_not_fit_is_refused_with_bounds(db):
    n, p = 100, Fraction(1, 200)
    for name, arity in (("R", 1), ("S", 2), ("T", 1)):
        rows = [(*cell, float(p)) for cell in itertools.product(range(n), repeat=arity)]
        db.load(name, rows, columns=[*"ab"[:arity], "p"], replace=True)
    db.execute("SET memory_limit = '1MB'")
    try:
        with pytest.raises(probdb.LimitError, match="too large") as refusal:
            db.query(str(H_0))
    finally:
        db.execute("RESET memory_limit")
    ((low, high),) = refusal.value.result.bounds
    assert 0 < low < h0_probability(n, p) < high < 1


def test_a_result_can_stay_distributed(db, graph):
    frame = db.spark_frame(TRIANGLES)
    assert frame.columns == ["x", "prob"]
    assert_answers(frame.collect(), {row[:-1]: row[-1] for row in graph})
    assert db.spark_frame("SELECT conf() AS c FROM E WHERE a = 99").collect() == [(0.0,)]
    assert db.spark_frame("SELECT a FROM E", epsilon=0.1).columns == ["a", "prob", "low", "high"]
    with pytest.raises(probdb.QueryError, match="ORDER BY"):
        db.spark_frame("SELECT a FROM E ORDER BY a")


def test_one_answer_is_compiled_and_a_plan_is_explained(db, spark, graph):
    node = graph[0][0]
    circuit = db.compile("Q(x) :- E(x, y), E(y, x).", answer=(node,))
    assert [node in each["row"] for each in circuit.to_dict()["variables"]] == [True] * 12
    assert circuit.probability() == pytest.approx(
        dict(db.query("Q(x) :- E(x, y), E(y, x).").rows)[node]
    )
    explained = db.explain("Q(x) :- E(x, y).")
    assert_answers(
        spark.sql(explained.sql).collect(), {r[:-1]: r[-1] for r in db.query("Q(x) :- E(x, y).")}
    )
    assert db.explain(TRIANGLES, analyze=True).method == "dldd"


def test_recursion_and_aggregates(db):
    bridge = [(0, 1, 0.5), (0, 2, 0.5), (1, 2, 0.5), (1, 3, 0.5), (2, 3, 0.5)]
    db.load("links", bridge, columns=["a", "b", "p"], replace=True)
    rules = "w(x, y) :- links(x, y) | links(y, x). v(y) :- w(0, y). v(z) :- v(y), w(y, z)."
    assert dict(db.query(rules)) == pytest.approx({0: 0.75, 1: 21 / 32, 2: 21 / 32, 3: 0.5})
    counts = {k: math.comb(5, k) / 32 for k in range(6)}
    assert dict(db.query("SELECT count(*) FROM links")) == pytest.approx(counts)
    text = "SELECT a, max(b) FROM links GROUP BY a HAVING sum(b) > 2 ORDER BY ALL"
    assert db.query(text).rows == [(0, 2, 0.25), (1, 3, 0.5), (2, 3, 0.5)]
    [row] = db.query("SELECT expected(avg(b)), stddev(count(*)) FROM links")
    assert row == pytest.approx((2.2, math.sqrt(5) / 2))
    with pytest.raises(probdb.QueryError, match="not independent is not supported on Spark"):
        db.query("SELECT count(*) FROM links x JOIN links y ON x.b = y.a")
