"""What happens to every query between parsing and routing: warnings, and reading parts once."""

import itertools
import warnings

import duckdb
import pandas
import pytest

import probdb

WAYS = [{}, {"method": "dldd"}, {"method": "fbdd"}, {"numbers": "rational"}, {"method": "approx"}]


@pytest.fixture
def connection(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "seen.csv").write_text("bird,confidence\nwren,0.5\n")
    with duckdb.connect() as connection:
        connection.execute("CREATE TABLE plain AS SELECT 'wren' AS bird, 0.5 AS p")
        connection.register("frame", pandas.DataFrame({"bird": ["wren"], "prob": [0.5]}))
        yield connection


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("SELECT bird FROM plain", "plain has a column p"),
        ("Q(x) :- plain(x, _).", "plain has a column p"),
        ("SELECT max(bird) OVER () FROM plain", "plain has a column p"),
        ("SELECT bird FROM frame", "frame has a column prob"),
        ("SELECT bird FROM 'seen.csv'", "column confidence"),
        (
            "SELECT 'é', max(bird) FROM read_csv('seen.csv', header = true) AS s",
            "column confidence",
        ),
    ],
)
def test_probabilities_that_are_ignored_earn_a_warning_each_time(connection, text, named):
    for _ in range(2):
        with pytest.warns(probdb.UncertaintyWarning, match=named) as caught:
            probdb.connect(connection).query(text)
        assert [warning.filename for warning in caught] == [__file__]


def test_evidence_is_looked_at_too(connection):
    with pytest.warns(probdb.UncertaintyWarning, match="plain"):
        probdb.connect(connection).query("SELECT 1", given="plain('wren', _)")


def test_an_explicit_choice_is_not_questioned(connection):
    db = probdb.connect(connection)
    db.execute("CREATE VIEW sightings AS FROM 'seen.csv'; CREATE TABLE triples (s TEXT, p TEXT)")
    db.load("loaded", "seen.csv", prob=None)
    for name in ("plain", "frame", "sightings"):
        db.declare(name, prob=None)
    with warnings.catch_warnings(action="error"):
        for name in ("plain", "frame", "sightings", "loaded", "triples"):
            db.query(f"FROM {name}")


@pytest.fixture
def drifting(connection):
    """A view whose values change with each reading, as a parallel sum's last digits may."""
    readings = itertools.count()
    connection.create_function("drift", lambda k: 100 - 10 * k + next(readings), [int], int)
    connection.execute(
        "CREATE VIEW v AS SELECT k, max(drift(k)) AS n FROM range(3) t(k) GROUP BY k"
    )
    db = probdb.connect(connection)
    db.load("r", [(0, 0.5), (1, 0.25), (2, 0.125)], columns=["k", "p"])
    return db


@pytest.mark.parametrize("way", WAYS)
def test_a_view_that_may_vary_is_read_once(drifting, way):
    text = "SELECT a.n - b.n, a.n::DECIMAL(9, 1), k FROM r JOIN v a USING (k) JOIN v b USING (k)"
    found = {(gap, k): p for gap, _, k, p in drifting.query(text, **way)}
    assert found == pytest.approx({(0, 0): 0.5, (0, 1): 0.25, (0, 2): 0.125}, rel=0.05)


def test_the_copy_is_gone_afterwards_and_never_shows_in_explained_sql(drifting):
    explained = drifting.explain("Q(n) :- r(k), v(k, n).", analyze=True)
    assert len(drifting.execute(explained.sql)) == 3
    assert drifting.execute("FROM duckdb_tables() WHERE temporary") == []
