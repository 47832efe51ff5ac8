"""A few seeds of the random tester, the cases that it once found, and the tester itself."""

from dataclasses import replace

import pytest

from fuzz.cases import Case, Tester
from fuzz.tables import Table


@pytest.fixture(scope="module")
def tester():
    return Tester()


@pytest.mark.parametrize("seed", range(20))
def test_random_queries_agree_with_every_world(tester, seed):
    assert [f"{failure}\n{case}" for case, failure in tester.failures(seed)] == []


# Paste what `make fuzz` prints.
FOUND = [
    Case(
        "SELECT a FROM u WHERE NOT EXISTS (SELECT 'v' FROM s GROUP BY a, b HAVING count(*) = 1)",
        {"s": Table(), "u": Table()},
        {"method": "approx", "margin": 0.2, "seed": 1},
    ),
    Case(
        "SELECT a FROM s WHERE EXISTS (SELECT 1 FROM u WHERE m = b HAVING count(*) > 0)",
        {"s": Table(rows=((2, -1, 0.5),)), "u": Table(rows=((1, -0.5, "U", 0.5),))},
    ),
    Case(
        "SELECT t1.a AS c0 FROM s t1 WHERE t1.b NOT IN (SELECT t2.a FROM s t2)",
        {"s": Table(rows=((1, 2, 0.5), (1, None, 0.3), (2, 3, 0.4)), exclusive=True)},
    ),
    Case(
        "WITH RECURSIVE w(a, b) AS (FROM s UNION SELECT w.a, s.b FROM w, s WHERE w.b = s.a) "
        "SELECT b FROM w x WHERE EXISTS (SELECT 1 FROM w WHERE w.b < x.a HAVING max(w.a) = 1)",
        {"s": Table(rows=((1, 2, 0.5), (2, 1, 0.3), (3, 1, 0.4)))},
    ),
]


@pytest.mark.parametrize("case", FOUND)
def test_cases_that_once_failed(tester, case):
    assert tester.check(case) is None


def test_a_planted_fault_is_found_and_shrunk():
    class LosesAnswers(Tester):
        def _outcome(self, case):
            rows = super()._outcome(case)
            return rows[1:] if isinstance(rows, list) else rows

    faulty = LosesAnswers()
    cases = (replace(case, given=None) for seed in range(20) for case in faulty.cases(seed))
    case = next(case for case in cases if " JOIN " in str(case.text) and faulty.check(case))
    small, failure = faulty.shrunk(case, faulty.check(case))
    assert failure.kind == "wrong answer"
    assert len(str(small.text)) < len(str(case.text))
    assert sum(len(table.rows) for table in small.tables.values()) <= 2
