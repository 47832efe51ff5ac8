"""SQL that probabilistic engines are known to get wrong, with answers in closed form."""

import math

import pytest

import probdb

TABLES = {
    "r": (["a"], [(1, 0.5), (2, 0.8), (None, 0.2)]),
    "s": (["a", "b"], [(1, 1, 0.4), (1, 2, 0.5), (None, 3, 0.25)]),
    "edge": (["a", "b"], [(1, 2, 0.5), (2, 1, 0.4)]),
    "twins": (["a"], [(1, 0.5), (1, 0.5)]),
    "rare": (["a"], [(1, 1e-8), (1, 1e-8), (2, 1e-200)]),
    "many": (["a"], [(n, 0.1) for n in range(70)]),
}
CASES = {
    "equal rows are two events": ("FROM twins", {(1,): 0.75}),
    "a row under two aliases is one": (
        "SELECT x.a FROM r x JOIN r y USING (a)",
        {(1,): 0.5, (2,): 0.8},
    ),
    "a CTE used twice is one": (
        "WITH v AS (SELECT a FROM s) SELECT x.a FROM v x JOIN v y USING (a)",
        {(1,): 0.7},
    ),
    "two variables are no separator": (
        "SELECT 1 FROM edge x, edge y WHERE x.a = y.b AND x.b = y.a",
        {(1,): 0.2},
    ),
    "an answer does not filter the other use of its table": (
        "SELECT x.a FROM r x, r y WHERE y.a = 2",
        {(1,): 0.4, (2,): 0.8, (None,): 0.16},
    ),
    "tiny probabilities count and add up": ("FROM rare", {(1,): 2e-8 - 1e-16, (2,): 1e-200}),
    "NOT IN fails on a NULL": (
        "FROM r WHERE a NOT IN (SELECT a FROM s)",
        {(1,): 0.5 * 0.3 * 0.75, (2,): 0.8 * 0.75, (None,): 0.2 * 0.3 * 0.75},
    ),
    "a subquery inside CASE": (
        "SELECT CASE WHEN EXISTS (FROM edge WHERE edge.a > r.a) THEN a END FROM r WHERE a = 1",
        {(1,): 0.2, (None,): 0.3},
    ),
    "a column of USING is not ambiguous later": (
        "SELECT a FROM twins JOIN r USING (a) SEMI JOIN edge ON a >= edge.a",
        {(1,): 0.75 * 0.5 * 0.5},
    ),
    "NOT EXISTS does not": (
        "FROM r WHERE NOT EXISTS (FROM s WHERE s.a = r.a)",
        {(1,): 0.5 * 0.3, (2,): 0.8, (None,): 0.2},
    ),
    "EXCEPT matches NULL with NULL": (
        "FROM r EXCEPT SELECT a FROM s",
        {(1,): 0.5 * 0.3, (2,): 0.8, (None,): 0.2 * 0.75},
    ),
    "an outer join keeps rows without a partner": (
        "SELECT r.a, b FROM r LEFT JOIN s USING (a)",
        {(1, 1): 0.2, (1, 2): 0.25, (1, None): 0.15, (2, None): 0.8, (None, None): 0.2},
    ),
    "UNION ignores columns that are not selected": (
        "SELECT a FROM r UNION SELECT a FROM s WHERE b > 0",
        {(1,): 1 - 0.5 * 0.3, (2,): 0.8, (None,): 1 - 0.8 * 0.75},
    ),
    "more rows than a word has bits": ("SELECT 1 FROM many", {(1,): 1 - 0.9**70}),
}


@pytest.fixture(scope="module")
def loaded(shared_db):
    for name, (columns, rows) in TABLES.items():
        shared_db.load(name, rows, columns=[*columns, "p"])
    return shared_db


@pytest.mark.parametrize("method", ["auto", "dldd", "fbdd"])
@pytest.mark.parametrize("case", CASES)
def test_answers(loaded, case, method):
    sql, expected = CASES[case]
    rows = loaded.query(sql, method=method).rows
    assert len(rows) == len(expected)
    assert {row[:-1]: row[-1] for row in rows} == pytest.approx(expected, rel=1e-9, abs=0)


def test_limit_in_a_subquery_is_refused_rather_than_ignored(loaded):
    with pytest.raises(probdb.QueryError, match="LIMIT in a subquery"):
        loaded.query("FROM r WHERE a IN (SELECT a FROM s LIMIT 1)")


SPELLINGS = """
    CREATE TABLE f (x DOUBLE, i INTERVAL, p PROBABILITY);
    INSERT INTO f VALUES ('-0.0', '1 month', 0.6), (0, '30 days', 0.8);
    CREATE TABLE g (x DOUBLE, i INTERVAL); INSERT INTO g VALUES (0, '720 hours')"""
BOTH_ZEROS = {-math.inf: 0.6, math.inf: 0.8}
TOLD_APART = {
    "SELECT 1 / x FROM f WHERE x = 0": BOTH_ZEROS,
    "SELECT 1 / f.x FROM g JOIN f USING (x)": BOTH_ZEROS,
    "SELECT 1 / g.x FROM f JOIN g USING (x)": {math.inf: 0.92},
    "SELECT 1 / f.x FROM g LEFT JOIN f ON f.x = g.x": BOTH_ZEROS | {None: 0.08},
    "SELECT 1 / -y FROM (SELECT -x AS y FROM f) WHERE y = 0": BOTH_ZEROS,
    "SELECT 1 / x FROM (FROM f UNION ALL FROM f) WHERE x = 0": BOTH_ZEROS,
    "WITH w AS (FROM f, g a(b), g c(d), g e(h)) SELECT 1 / x FROM w WHERE x = b": BOTH_ZEROS,
    "SELECT 1 FROM f WHERE x = 0 AND signbit(x)": {1: 0.6},
    "SELECT f.i::TEXT FROM g JOIN f USING (i)": {"1 month": 0.6, "30 days": 0.8},
    "SELECT day(DATE '2024-01-01' + i) FROM f": {1: 0.6, 31: 0.8},
    "SELECT x * 2 FROM f": {0: 0.92},
}


@pytest.mark.parametrize("text", TOLD_APART)
def test_equal_values_that_an_expression_tells_apart(text):
    db = probdb.connect()
    db.execute(SPELLINGS)
    for options in ({}, {"method": "dldd"}, {"numbers": "rational"}):
        assert dict(db.query(text, **options).rows) == pytest.approx(TOLD_APART[text])


def test_one_connections_division_does_not_reach_another():
    for setting, wanted in (("true", [(7, 0.5), (6, 0.25)]), ("false", [(6, 0.25)])):
        db = probdb.connect()
        db.execute(f"SET integer_division = {setting}")
        db.load("R", [(6, 0.25), (7, 0.5)], columns=["x", "p"])
        assert db.query("SELECT x FROM R WHERE x / 2 = 3").rows == wanted


@pytest.mark.parametrize("macro", ["MACRO sign", "TEMP MACRO abs", "MACRO elsewhere.round"])
def test_a_macro_named_like_a_built_in_hides_no_table(macro):
    db, call = probdb.connect(), f"SELECT {macro.split()[-1]}(a) FROM r"
    db.load("r", [(1, 0.5)], columns=["a", "p"])
    db.execute(f"CREATE SCHEMA elsewhere; CREATE {macro}(x) AS EXISTS (FROM r WHERE a = x)")
    with pytest.raises(probdb.QueryError, match="a macro could hide an uncertain table"):
        db.query(call)


def test_a_stored_column_called_prob_comes_before_the_answers():
    db = probdb.connect()
    db.load("ranked", [("Ann", 0.1), ("Bob", 0.4)], columns=["who", "prob"], prob=None)
    assert db.query("SELECT who FROM ranked ORDER BY prob DESC LIMIT 1").rows == [("Bob", 1)]
    db.load("mixed", [("Ann", 7, 0.5), ("Bob", 9, 0.25)], columns=["who", "prob", "p"], prob="p")
    assert db.query("FROM mixed ORDER BY prob DESC")[0] == ("Bob", 9, 0.25)
    with pytest.raises(probdb.QueryError, match="prob has no single value"):
        db.query("SELECT who FROM mixed ORDER BY prob")


def test_a_block_that_rounding_takes_just_over_one():
    with probdb.connect() as db:
        db.execute("CREATE TABLE thirds AS SELECT 1 AS k, v, 1 / 3::FLOAT AS p FROM range(3) t(v)")
        db.declare("thirds", prob="p", exclusive=["k"])
        assert db.query("thirds(1, v)", numbers="rational").probability == 1
        assert db.query("not exists v. thirds(1, v)", numbers="rational").probability == 0
        assert db.compile("thirds(1, v)").probability() == 1
        model = db.prepare("thirds(1, v)")
        assert model.evaluate(model.p).tolist() == [1]


def test_upper_case_identifiers_stay_with_their_connection():
    for setting in ("uppercase", "true"):
        with probdb.connect() as db:
            db.execute(f"SET preserve_identifier_case = '{setting}'")
            db.load("cased", [(1, 0.5)], columns=["v", "p"])
            assert db.query("cased(v)", method="dldd").probability == 0.5
            assert dict(db.query("SELECT max(v) FROM cased")) == {1: 0.5, None: 0.5}


@pytest.mark.parametrize("numbers", ["float", "rational"])
def test_disjuncts_that_meet_only_at_null_do_not_share_a_separator(numbers):
    with probdb.connect() as db:
        db.execute("CREATE TABLE r (a INT, p DOUBLE); INSERT INTO r VALUES (1, 0.5), (3, 0.5)")
        db.execute("CREATE TABLE t (a INT, d DATE, p DOUBLE); INSERT INTO t VALUES (2, NULL, 0.25)")
        db.declare("r", prob="p")
        db.declare("t", prob="p", key=["d"])
        rows = "FROM t u FULL JOIN t v USING (d) FULL JOIN r w ON u.a = w.a"
        text = f"SELECT a FROM r WHERE (a * 2 IN (SELECT v.a {rows})) IS NULL"
        assert dict(db.query(text, numbers=numbers)) == {1: 3 / 8, 3: 1 / 2}
        text = f"SELECT a FROM r WHERE a * 2 NOT IN (SELECT v.a {rows})"
        assert db.query(text, numbers=numbers).rows == []
