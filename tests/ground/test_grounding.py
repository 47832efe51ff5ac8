import math
import random
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pytest
from random_formulas import Worlds, random_query, random_rows, store

from probdb.errors import LimitError, QueryError
from probdb.ground import grounding as grounding_module
from probdb.ground import joining, observed_keys
from probdb.ground.grounding import ground
from probdb.ground.lineage import Gate
from probdb.logic.formula import FALSE, TRUE, Atom, Not, Var
from probdb.logic.query import Query
from probdb.logic.schema import ROW_ID
from probdb.parse.reader import read
from probdb.storage.catalog import Catalog
from probdb.storage.duck import DuckDBEngine

H3 = "h0 :- r(x), s1(x, y). h1 :- s1(x, y), s2(x, y). h2 :- s2(x, y), s3(x, y). "
Q_W = H3 + "h3 :- s3(x, y), t(y). Q :- (h0 | h2), (h0 | h3), (h1 | h3)."


@pytest.fixture
def engine():
    engine = DuckDBEngine()
    yield engine
    engine.close()


def create(engine, exclusive=None, **selects):
    for name, select in selects.items():
        engine.rows(f"CREATE OR REPLACE TABLE {name} AS {select}")
        Catalog(engine).declare(name, prob="p", exclusive=exclusive)


def query(engine, text):
    return read(text, None, Catalog(engine)).queries[0]


def unary(n):
    return f"SELECT i AS a, 0.5::DOUBLE AS p FROM range({n}) t(i)"


def square(n):
    return f"SELECT i AS a, j AS b, 0.5::DOUBLE AS p FROM range({n}) t(i), range({n}) u(j)"


def constant(grounding):
    """True or False if the one root is a gate without children."""
    lineage = grounding.lineage
    (root,) = lineage.roots
    gate = root - len(lineage.probabilities)
    assert gate >= 0
    assert lineage.offsets[gate] == lineage.offsets[gate + 1]
    return bool(lineage.gates[gate] == Gate.AND)


def events(worlds, grounding):
    nodes = worlds.nodes(grounding.lineage)
    pairs = zip(grounding.answers, grounding.lineage.roots, strict=True)
    return {answer: nodes[root] for answer, root in pairs if nodes[root]}


@pytest.mark.parametrize("seed", range(12))
def test_lineage_holds_in_the_same_worlds_as_the_formula(engine, seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(joining, "_WORTH_NARROWING", 0)
    if seed % 3:
        monkeypatch.setattr(observed_keys, "_WORTH_OBSERVING", 0)
    rng = random.Random(seed)
    rows = random_rows(rng)
    store(engine, rows)
    worlds = Worlds(rows)
    for _ in range(10):
        asked = random_query(rng, depth=4)
        assert events(worlds, ground(engine, asked)) == worlds.answers(asked), asked


@pytest.mark.parametrize("seed", range(6))
def test_one_answer_evidence_and_facts(engine, seed):
    rng = random.Random(seed)
    rows = random_rows(rng)
    store(engine, rows)
    worlds = Worlds(rows)
    for _ in range(5):
        asked = random_query(rng)
        while (evidence := random_query(rng)).head:
            pass
        expected = worlds.answers(asked)
        answer = rng.choice([*expected, (3,) * len(asked.head)])
        grounding = ground(engine, asked, evidence.body, answer)
        lineage, nodes = grounding.lineage, worlds.nodes(grounding.lineage)
        assert grounding.answers == [answer]
        assert [nodes[root] for root in lineage.roots] == [expected.get(answer, 0)]
        assert nodes[lineage.evidence] == worlds.event(evidence.body, {})
        for fact, chance in zip(grounding.facts(), lineage.probabilities, strict=True):
            assert fact.stored == chance
            assert (*fact.row, chance) in rows[fact.table.name]


@pytest.mark.parametrize(("key", "own_terms"), [("i", 0), ("i // 2", 40), ("least(i, 38)", 40)])
def test_a_table_is_joined_directly_on_a_key_that_it_happens_to_have(
    engine, monkeypatch, key, own_terms
):
    monkeypatch.setattr(observed_keys, "_WORTH_OBSERVING", 0)
    monkeypatch.setattr(observed_keys, "_FIRST_ROWS", 8)
    wide = "SELECT {} AS a, i AS other, 0.5::DOUBLE AS p FROM range(40) t(i)"
    create(engine, r=wide.format(key), s=square(3), t=wide.format("i"))
    assert ground(engine, query(engine, "r(a: x), s(x, y), t(a: y)")).terms == 9 + own_terms


def test_bodies_without_atoms(engine):
    assert constant(ground(engine, Query((), (), TRUE))) is True
    assert constant(ground(engine, Query((), (), FALSE))) is False
    assert ground(engine, Query((Var("x"),), ("INTEGER",), FALSE)).answers == []


def test_equal_rows_are_two_variables_and_a_row_used_twice_is_one(engine):
    create(engine, r="FROM (VALUES (1, 0.5), (1, 0.5)) t(a, p)")
    grounding = ground(engine, query(engine, "r(x), r(y), x <= y"))
    assert [fact.row for fact in grounding.facts()] == [(1,), (1,)]


def test_row_ids_tell_equal_rows_of_a_view_apart(engine):
    engine.rows("CREATE VIEW v AS FROM (VALUES (1, 0.5), (1, 0.5)) t(a, p)")
    Catalog(engine).declare("v", prob="p")
    body = Atom(Catalog(engine).find(["v"]), (ROW_ID,), (Var("row"),))
    grounding = ground(engine, Query((Var("row"),), ("BIGINT",), body))
    assert grounding.lineage.roots.tolist() == [0, 1]


def test_rows_inserted_by_the_open_transaction(engine):
    create(engine, r=unary(2))
    with engine.snapshot():
        engine.rows("INSERT INTO r VALUES (7, 0.25)")
        facts = ground(engine, query(engine, "r(x), x > 0")).facts()
    assert [(fact.row, fact.stored) for fact in facts] == [((1,), 0.5), ((7,), 0.25)]


def test_q_w_is_not_multiplied_out(engine):
    n = 12
    create(engine, r=unary(n), t=unary(n), s1=square(n), s2=square(n), s3=square(n))
    grounding = ground(engine, query(engine, Q_W))
    assert grounding.terms == 4 * n**2
    assert len(grounding.lineage.probabilities) == 3 * n**2 + 2 * n


@pytest.mark.parametrize(
    "text",
    [
        "s(x, y), s(x, z), s(x, w), y > 0",
        "Q(x) :- s(x, y), r(y), s(z, x), r(z).",
        "Q(x) :- r(x), not (exists y. s(x, y), r(y)).",
        "r(x), (exists y. r(y), y < x), (exists z. r(z), z > x)",
    ],
)
def test_independent_branches_add_up(engine, text):
    n = 30
    create(engine, r=unary(n), s=square(n))
    assert ground(engine, query(engine, text)).terms < 4 * n**2


def test_a_large_subquery_is_narrowed_to_the_candidates(engine):
    create(engine, r=unary(3), s=square(300))
    engine.rows("SET memory_limit = '100MB'")
    grounding = ground(
        engine, query(engine, "Q(x) :- r(x), not (exists y, z. s(x, y), s(y, z), z < y).")
    )
    assert grounding.answers == [(0,), (1,), (2,)]


def test_simplifying_turns_sure_rows_into_constants(engine):
    create(engine, r="FROM (VALUES (1, 1.0), (2, 0.0), (3, 0.5)) t(a, p)")
    asked = query(engine, "Q(x) :- r(x).")
    assert ground(engine, asked).lineage.probabilities.tolist() == [1, 0, 0.5]
    assert ground(engine, asked, simplify=True).answers == [(1,), (3,)]
    assert constant(ground(engine, asked, answer=(1,), simplify=True)) is True


@pytest.mark.parametrize("chance", [1e-200, 1e-9, 0.3, 1 - 2**-40])
def test_private_rows_of_a_large_table_are_merged(engine, chance):
    create(
        engine, s=f"SELECT i % 17500 AS a, i AS b, '{chance}'::DOUBLE AS p FROM range(70000) t(i)"
    )
    lineage = ground(engine, query(engine, "Q(x) :- s(x, y)."), simplify=True).lineage
    absent = (1 - Fraction(chance)) ** 4
    assert len(lineage.probabilities) == 17500
    assert np.allclose(lineage.probabilities, float(1 - absent), rtol=1e-13, atol=0)
    assert np.allclose(lineage.complements, float(absent), rtol=1e-13, atol=0)


def test_rows_that_are_mentioned_again_or_by_evidence_are_not_merged(engine):
    create(engine, r=unary(70_000))
    some, nothing = query(engine, "r(x)"), query(engine, "r(x), x < 0")
    twice = query(engine, "(exists x. r(x)) xor r(0)")
    for asked, count in [(some, 1), (nothing, 0), (twice, 70_001)]:
        assert ground(engine, asked, simplify=True).terms <= 2 * count
    assert len(ground(engine, twice, simplify=True).lineage.probabilities) == 70_000
    given = ground(engine, Query((), (), TRUE), Not(some.body), simplify=True)
    assert len(given.lineage.probabilities) == 70_000


def test_decimals_keep_their_complement(engine):
    create(engine, r="SELECT 1 AS a, 0.999999999999999::DECIMAL(16, 15) AS p")
    (complement,) = ground(engine, query(engine, "r(x)")).lineage.complements
    assert complement == pytest.approx(1e-15, rel=1e-12, abs=0)


def test_blocks_follow_the_exclusive_columns(engine):
    rows = "FROM (VALUES (1, 1, 0.1), (NULL, 2, 0.2), (1, 3, 0.3), (NULL, 4, 0.4)) t(a, b, p)"
    create(engine, exclusive=["a"], s=rows, u=rows)
    create(engine, r=unary(1))
    blocks = ground(engine, query(engine, "s(x, y) | u(x, y) | r(x)")).lineage.blocks
    assert blocks.tolist() == [0, 1, 0, 1, 2, 3, 2, 3, -1]


def test_the_same_data_gives_the_same_lineage(engine):
    create(engine, s=square(40) + " ORDER BY hash(i, j)")
    asked = query(engine, "Q(x) :- s(x, y), s(y, z), s(z, x).")
    first = ground(engine, asked).lineage
    engine.rows("SET disabled_optimizers = 'join_order,build_side_probe_side'")
    assert np.array_equal(first.children, ground(engine, asked).lineage.children)


def test_statements_are_kept_but_results_are_not(engine):
    create(engine, r=unary(2))
    asked = query(engine, "Q(x) :- r(x).")
    ground(engine, asked)
    engine.rows("UPDATE r SET a = a + 5")
    hits = grounding_module._plan.cache_info().hits
    assert ground(engine, asked).answers == [(5,), (6,)]
    assert grounding_module._plan.cache_info().hits == hits + 1


VALUES = [
    ("true", True),
    ("9007199254740993", 2**53 + 1),
    ("1e30::DOUBLE::HUGEINT", int(1e30)),
    ("1.10", Decimal("1.10")),
    ("0.1::FLOAT", float(np.float32(0.1))),
    ("'inf'::DOUBLE", math.inf),
    ("'it''s $1'", "it's $1"),
    ("DATE '2024-02-29'", date(2024, 2, 29)),
    ("TIMESTAMP '2024-02-29 12:00:01.5'", datetime(2024, 2, 29, 12, 0, 1, 500000)),
    ("INTERVAL 26 HOUR", timedelta(hours=26)),
    ("'\\xAA'::BLOB", b"\xaa"),
    ("[1, NULL]", [1, None]),
    ("{'x': 'a', 'y z': [2]}", {"x": "a", "y z": [2]}),
    (f"'{UUID(int=7)}'::UUID", UUID(int=7)),
]


@pytest.mark.parametrize(("sql", "value"), VALUES)
def test_answers_keep_their_type_and_can_be_asked_for(engine, sql, value):
    create(engine, r=f"FROM (VALUES ({sql}, 0.25), (NULL, 0.5)) t(a, p)")
    asked = query(engine, "Q(x) :- r(x).")
    assert repr(ground(engine, asked).answers) == repr([(value,), (None,)])
    for answer, chance in ((value, 0.25), (None, 0.5)):
        assert ground(engine, asked, answer=(answer,)).lineage.probabilities.tolist() == [chance]


def test_nan_is_one_answer_apart_from_null(engine):
    create(engine, r="FROM (VALUES ('nan'::DOUBLE, 0.1), ('nan', 0.2), (NULL, 0.3)) t(a, p)")
    asked = query(engine, "Q(x) :- r(x).")
    assert repr(ground(engine, asked).answers) == "[(nan,), (None,)]"
    assert len(ground(engine, asked, answer=(math.nan,)).lineage.probabilities) == 2


@pytest.mark.parametrize("value", [9, 0.6, 10**30])
def test_a_value_that_is_no_answer_has_false_lineage(engine, value):
    create(engine, r=unary(2))
    assert constant(ground(engine, query(engine, "Q(x) :- r(x)."), answer=(value,))) is False


@pytest.mark.parametrize("answer", [(), (1,), 1, "ab", ("1", None), (1, "soon"), (1, object())])
def test_a_malformed_answer_is_refused(engine, answer):
    create(engine, r="SELECT 1 AS a, DATE '2024-01-01' AS b, 0.5 AS p")
    with pytest.raises(QueryError, match="answer"):
        ground(engine, query(engine, "Q(x, y) :- r(x, y)."), answer=answer)


@pytest.mark.parametrize(
    "text",
    [
        "s(a, b), s(b, c), s(c, d), s(d, e), s(e, f), s(f, a)",
        "r(x), r(y), x != y",
        "Q(x, y) :- r(x), r(y).",
        "r(x), not (exists y. r(y), y < x)",
    ],
)
def test_a_join_of_billions_of_terms_is_refused(engine, text):
    create(engine, r=unary(100_000), s=square(100))
    with pytest.raises(LimitError, match=r"memory limit of .* SET memory_limit"):
        ground(engine, query(engine, text))


def test_a_long_path_is_grounded_hop_by_hop(engine):
    create(engine, s=square(100))
    asked = query(engine, "s(a, b), s(b, c), s(c, d), s(d, e), s(e, f), s(f, g), s(g, h)")
    assert ground(engine, asked).terms <= 2 * 100**3


def test_the_limit_follows_the_setting(engine):
    create(engine, s=square(60))
    asked = query(engine, "s(x, y), s(y, z), s(z, x)")
    engine.rows("SET memory_limit = '30MB'")
    with pytest.raises(LimitError, match="join of s"):
        ground(engine, asked)
    engine.rows("SET memory_limit = '300MB'")
    assert ground(engine, asked).terms == 60**3


def test_a_join_that_conditions_keep_small_is_not_refused(engine):
    create(engine, r=unary(3000))
    engine.rows("SET memory_limit = '100MB'")
    assert ground(engine, query(engine, "r(x), r(y), x < y, y < 4")).terms == 6


def test_negating_nothing_is_true(engine):
    create(engine, r=unary(0))
    assert constant(ground(engine, Query((), (), Not(query(engine, "r(x)").body)))) is True
