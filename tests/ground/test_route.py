import random
from fractions import Fraction

import pytest
import sympy
from random_formulas import Worlds, random_query, random_rows, store

from probdb.circuits.route import answer_by_circuit
from probdb.common.options import Options
from probdb.errors import QueryError
from probdb.ground.route import answer_by_lineage
from probdb.parse.reader import read
from probdb.storage.catalog import Catalog
from probdb.storage.duck import DuckDBEngine

WAYS = [("dldd", "float"), ("fbdd", "float"), ("auto", "rational"), ("fbdd", "rational")]


def answered(engine, query, options, given):
    by_circuit = options.method == "fbdd" or options.numbers != "float"
    return (answer_by_circuit if by_circuit else answer_by_lineage)(engine, query, options, given)


@pytest.fixture
def engine():
    engine = DuckDBEngine()
    yield engine
    engine.close()


def ask(engine, select, text, given=None, exclusive=None, **options):
    catalog = Catalog(engine)
    engine.rows(f"CREATE OR REPLACE TABLE s AS {select}")
    catalog.declare("s", prob="p", exclusive=exclusive)
    evidence = given and read(given, None, catalog).queries[0].body
    query = read(text, None, catalog).queries[0]
    return answered(engine, query, Options(**options), evidence)


def values(*rows):
    return f"FROM (VALUES {', '.join(map(str, rows))}) t(a, b, p)"


@pytest.mark.parametrize("seed", range(12))
def test_probabilities_match_possible_worlds(engine, seed):
    method, numbers = WAYS[seed % len(WAYS)]
    rng = random.Random(seed)
    rows = random_rows(rng)
    store(engine, rows)
    worlds = Worlds(rows)
    for _ in range(6):
        query, evidence = random_query(rng), random_query(rng)
        known = 0 if evidence.head else worlds.event(evidence.body, {})
        given, known = (evidence.body, known) if known else (None, worlds.all)
        expected = {
            answer: worlds.probability(event & known) / worlds.probability(known)
            for answer, event in worlds.answers(query).items()
            if event & known
        }
        answers = answered(engine, query, Options(method, numbers), given)
        found = {row[:-1]: row[-1] for row in answers.rows()}
        close = pytest.approx({k: float(p) for k, p in expected.items()}, rel=1e-12, abs=0)
        assert found == (close if numbers == "float" else expected), query
        assert list(found.values()) == sorted(found.values(), reverse=True)
        assert (answers.method, answers.bounds) == ("fbdd" if method == "fbdd" else "dldd", None)


@pytest.mark.parametrize(("method", "numbers"), WAYS)
def test_alternatives_under_evidence(engine, method, numbers):
    rows = values((1, 1, 0.5), (1, 2, 0.25), (1, 3, 0.125))
    options = {"exclusive": ["a"], "method": method, "numbers": numbers}
    answers = ask(engine, rows, "Q(y) :- s(x, y).", given="not s(1, 1)", **options)
    assert [(y, float(p)) for y, p in answers.rows()] == [
        (2, pytest.approx(0.5)),
        (3, pytest.approx(0.25)),
    ]


@pytest.mark.parametrize(("method", "numbers"), WAYS)
@pytest.mark.parametrize("text", ["Q(x) :- s(x, y).", "Q(x) :- s(x, 9)."])
@pytest.mark.parametrize("given", ["s(9, 9)", "s(2, 2)", "s(1, 1), not (exists y. s(1, y))"])
def test_impossible_evidence_is_an_error(engine, method, numbers, text, given):
    with pytest.raises(QueryError, match="impossible"):
        ask(engine, values((1, 1, 0.5), (2, 2, 0.0)), text, given, method=method, numbers=numbers)


def test_symbolic_answers(engine):
    rows = values((1, 2, "theta"), (2, 1, "1/3"))
    ((found,),) = ask(engine, rows, "s(x, y), s(y, x)", numbers="symbolic").rows()
    assert found.subs(*found.free_symbols, sympy.Rational(1, 2)) == Fraction(1, 6)


def test_approximation_is_reported_and_repeatable(engine):
    rows = values((1, 2, 0.5), (2, 3, 0.5), (3, 4, 0.5))
    first, second = (
        ask(engine, rows, "s(x, y), s(y, z)", method="approx", epsilon=0.05, delta=1e-6, seed=1)
        for _ in range(2)
    )
    assert first.method == "approx"
    assert first.rows() == second.rows() == [(pytest.approx(0.375, rel=0.05),)]


def test_approximating_exact_numbers_is_refused(engine):
    with pytest.raises(QueryError, match=r"approx.*rational"):
        ask(engine, values((1, 2, 0.5)), "s(x, y)", method="approx", numbers="rational")


def test_a_time_limit_leaves_bounds(engine):
    graph = "SELECT i, j, 0.05 AS p FROM range(30) t(i), range(30) u(j) WHERE i < j"
    answers = ask(engine, graph, "s(x, y), s(y, z), s(x, z)", timeout=0.05)
    ((low, high),) = answers.bounds.pairs()
    assert "timeout" in answers.limit_reached
    assert 0 < low <= answers.rows()[0][0] <= high <= 1


def test_stages_and_sizes_are_reported(engine):
    stages = []
    rows = values((1, 2, 0.5), (2, 3, 0.5), (3, 4, 0.5))
    answers = ask(engine, rows, "s(x, y), s(y, x)", progress=lambda stage, _: stages.append(stage))
    assert stages[0] == "grounding"
    assert list(answers.seconds) == ["grounding", "counting"]
    assert answers.rows() == []
    assert answers.counts["lineage terms"] == 0
