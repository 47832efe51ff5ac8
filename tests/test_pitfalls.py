"""SQL that probabilistic engines are known to get wrong, with answers in closed form."""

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
