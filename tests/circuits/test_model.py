"""Prepared queries, against running the query again and against finite differences."""

import numpy as np
import pytest

import probdb

ROWS = [(1, 1, 0.2), (1, 2, 0.3), (2, 2, 0.4), (2, 3, 0.5), (3, 1, 0.6)]
QUERIES = [
    "Q(x) :- s(x, y).",
    "s(x, y), s(y, z), s(z, x)",
    "Q(x) :- s(x, y), not s(y, x).",
    "p(y) :- s(1, y). p(z) :- p(y), s(y, z).",
    "SELECT count(*) FROM s WHERE b > 1",
]


def filled(db, rows, exclusive):
    db.load("s", rows, columns=["a", "b", "p"], exclusive=exclusive, replace=True)
    return db


@pytest.mark.parametrize("given", [None, "s(1, 2) | s(3, 1)"])
@pytest.mark.parametrize("exclusive", [None, "a"])
@pytest.mark.parametrize("text", QUERIES)
def test_a_model_is_the_query_as_a_function(shared_db, text, exclusive, given):
    model = filled(shared_db, ROWS, exclusive).prepare(text, given=given)
    rng = np.random.default_rng(0)
    batch = rng.uniform(0.05, 0.45, (11, len(model.rows)))
    changed = dict(zip((row for _, row in model.rows), batch[-1].tolist(), strict=True))
    rows = [(a, b, changed.get((a, b), 0.1)) for a, b, _ in ROWS]
    again = {
        row[:-1]: row[-1] for row in filled(shared_db, rows, exclusive).query(text, given=given)
    }
    wanted = [again.get(answer, 0) for answer in model.answers]
    assert model.evaluate(batch)[-1] == pytest.approx(wanted, rel=1e-9)
    weights, steps = rng.normal(size=len(model.answers)), 1e-6 * np.eye(len(model.rows))
    slopes = (model.evaluate(batch[0] + steps) - model.evaluate(batch[0] - steps)) @ weights / 2e-6
    assert model.gradient(batch[0], weights) == pytest.approx(slopes, abs=1e-6)


def test_a_model_outlives_its_database_and_checks_its_arguments():
    with probdb.connect() as db:
        model = filled(db, ROWS[:2], "a").prepare("s(x, y)")
    assert (model.answers, model.rows) == ([()], [("s", (1, 1)), ("s", (1, 2))])
    assert model.evaluate() == pytest.approx([0.5])
    for bad in ([0.6, 0.6], [-0.1, 0.5], [np.nan, 0.5]):
        with pytest.raises(probdb.DataError):
            model.evaluate(bad)


def test_compile_and_influence_take_alternatives_and_evidence(shared_db):
    db, text = filled(shared_db, ROWS, "a"), "s(x, y), s(y, 1)"
    for kind in ("dldd", "fbdd"):
        assert db.compile(text, kind=kind).probability() == pytest.approx(
            db.query(text).probability
        )
    model = db.prepare(text, given="s(2, y)")
    slopes = {
        row: slope
        for (_, row), slope in zip(model.rows, model.gradient(), strict=True)
        if abs(slope) > 1e-12
    }
    found = {
        row: value for _, row, value in db.influence(text, given="s(2, y)") if abs(value) > 1e-12
    }
    assert found == pytest.approx(slopes)


def test_a_circuit_too_large_for_memory_is_refused():
    db = probdb.connect()
    db.load("r", [(i, 0.5) for i in range(22)], columns=["a", "p"])
    db.load("t", [(i, 0.5) for i in range(22)], columns=["a", "p"])
    filled(db, [(a, b, 0.1) for a in range(22) for b in range(22)], None)
    db.execute("SET memory_limit = '100MB'")
    with pytest.raises(probdb.LimitError, match="memory"):
        db.compile("r(x), s(x, y), t(y)")
