"""The whole pipeline: under threads, after changes to the schema, and on mangled text."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from mutations import mutated
from oracle import H_0, Q_W, Oracle, assert_answers, load, random_tables

import probdb


def test_threads_may_share_a_database_and_its_circuits():
    tables = random_tables(random.Random(1), H_0, Q_W, domain=(1, 2), rows=14, repeats=False)
    expected = {body: Oracle(tables).answers(body) for body in (H_0, Q_W)}
    with probdb.connect() as db, ThreadPoolExecutor(4) as pool:
        circuit = load(db, tables).compile(str(H_0))

        def work(n):
            db.load(f"own{n}", [(n, 0.5)], columns=["a", "p"])
            for body in expected:
                assert_answers(db.query(str(body)), expected[body])
            assert_answers([(circuit.probability(),)], expected[H_0])
            return db.query(f"Q(x) :- own{n}(x).").rows

        assert list(pool.map(work, range(12))) == [[(n, 0.5)] for n in range(12)]


def test_a_query_sees_one_state_of_data_that_another_thread_replaces():
    with probdb.connect() as db, ThreadPoolExecutor(2) as pool:

        def replace(n):
            db.load("r", [(n, 0.5), (n, 0.5)], columns=["a", "p"], replace=True)

        replace(0)
        writing = pool.submit(lambda: [replace(n) for n in range(20)])
        seen = [db.query("Q(x) :- r(x).", method="dldd").rows for _ in range(20)]
        writing.result()
    assert [[row[-1] for row in rows] for rows in seen] == [[0.75]] * 20


@pytest.mark.parametrize("text", ["SELECT a FROM r", "Q(x) :- r(a: x)."])
@pytest.mark.filterwarnings("ignore::probdb.UncertaintyWarning")
def test_nothing_kept_from_one_query_outlives_a_change(shared_db, text):
    db = shared_db
    db.execute("CREATE OR REPLACE TABLE r AS SELECT 1 AS a, 0.5 AS p, 0.25 AS q")
    assert db.query(text).rows == [(1, 1.0)]
    for change, rows in [
        (lambda: db.declare("r", prob="p"), [(1, 0.5)]),
        (lambda: db.execute("UPDATE r SET p = 0.1"), [(1, 0.1)]),
        (lambda: db.declare("r", prob="q"), [(1, 0.25)]),
        (lambda: db.execute("ALTER TABLE r ALTER a TYPE VARCHAR"), [("1", 0.25)]),
        (lambda: db.execute("CREATE OR REPLACE TABLE r AS SELECT 2 AS a"), [(2, 1.0)]),
    ]:
        change()
        assert db.query(text).rows == rows


@pytest.mark.parametrize("seed", range(2))
def test_only_probdb_errors_escape(shared_db, seed):
    db, rng, answered = shared_db, random.Random(seed), 0
    for name in ("r", "t"):
        db.load(name, [(1, 0.5), (None, 0.25)], columns=["a", "p"], replace=True)
    for name in ("s", "big"):
        db.load(name, [(1, 2, 0.5), (2, None, 0.5)], columns=["a", "b", "p"], replace=True)
    db.load("c", [(1, 2)], columns=["a", "b"], prob=None, replace=True)
    for _ in range(250):
        with suppress(probdb.Error):
            db.query(mutated(rng), {"k": 1}, method=rng.choice(["auto", "dldd"]), timeout=1)
            answered += 1
    assert answered > 10


def test_a_list_of_parameters_is_shared_with_the_evidence_and_all_used(shared_db):
    shared_db.load("m", [(1, 0.9), (2, 0.5)], columns=["a", "p"])
    query, given = "SELECT a FROM m WHERE a >= {}", "SELECT conf() FROM m WHERE a = {}"
    rows = shared_db.query(query.format("$1"), [1, 2], given=given.format("$2")).rows
    assert rows == [(2, 1.0), (1, 0.9)]
    with pytest.raises(probdb.QueryError, match="Parameter 2 of 2 is not used"):
        shared_db.query(query.format("?"), [1, 2], given=given.format("?"))


def test_expressions_reach_duckdb_as_they_were_written(shared_db):
    shared_db.load("j", [(1, '{"a": 2}', 0.5)], columns=["a", "doc", "p"])
    text = "SELECT reduce([1, 2, a], lambda x, y: x + y), doc::JSON -> '$..a' FROM j"
    assert shared_db.query(text).rows == [(4, ["2"], 0.5)]


def test_spark_frame_is_refused_without_spark(shared_db):
    with pytest.raises(probdb.QueryError, match="needs a database on Spark"):
        shared_db.spark_frame("SELECT 1")


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("EXPLAIN SELECT 1", r"explain\(query\)"),
        ("0.9::a. Q :- a.", "A probability belongs to a row of a table"),
        (r"R(x), \+ R(y)", "Negation is written not"),
    ],
)
def test_wrong_turns_get_a_hint(text, hint):
    with pytest.raises(probdb.QueryError, match=hint):
        probdb.connect().query(text)


@pytest.mark.parametrize("given", ["big(_)", "SELECT conf() FROM big"])
def test_evidence_names_the_querys_rules(given):
    db = probdb.connect()
    db.load("R", [(1, 0.5), (2, 0.5), (3, 0.5)], columns=["a", "p"])
    result = db.query("big(x) :- R(x), x > 1. Q(x) :- R(x).", given=given)
    assert dict(result.rows) == pytest.approx({1: 0.5, 2: 2 / 3, 3: 2 / 3})
