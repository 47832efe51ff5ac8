import math
from decimal import Decimal
from fractions import Fraction

import pytest
import sympy

from probdb import QueryError, Result
from probdb.common.answers import Answers, Bounds
from probdb.common.columns import to_columns
from probdb.common.options import Options
from probdb.execution.finishing import finish
from probdb.logic.formula import TRUE, Var
from probdb.logic.query import Query
from probdb.parse.statement import Cutoff, Moment, Ordering, Statement

THETA = sympy.Symbol("theta")


def query(*types):
    return Query(tuple(Var(f"v{i}") for i in range(len(types))), types, TRUE)


def answers(rows, width, method="lifted", bounds=None, limit_reached=None):
    *values, probabilities = to_columns(rows, width + 1)
    bounds = None if bounds is None else Bounds(*to_columns(bounds, 2))
    return Answers(values, probabilities, method, bounds, limit_reached)


def finished(rows, types=("INTEGER",), numbers="float", bounds=None, **clauses):
    statement = Statement((query(*types),), (), **clauses)
    found = answers(rows, len(types), bounds=bounds)
    return Result((), finish(statement, [found], Options(numbers=numbers)))


@pytest.mark.parametrize(
    ("numbers", "zero"), [("float", 0.0), ("rational", Fraction(0)), ("symbolic", sympy.S.Zero)]
)
def test_an_impossible_boolean_query_still_has_its_row(numbers, zero):
    ((value,),) = finished([], (), numbers).rows
    assert (value, type(value)) == (zero, type(zero))


def test_the_most_probable_come_first_and_ties_by_value():
    rows = [(None, 0.5), (3, 0.1), (2, 0.5), (1, 0.9), (1, 0.5)]
    assert finished(rows).rows == [(1, 0.9), (1, 0.5), (2, 0.5), (None, 0.5), (3, 0.1)]


def test_many_rows_come_most_probable_first():
    rows = [(i, 1 / (i + 1)) for i in range(6000)]
    assert finished(rows).rows == rows
    assert finished(rows[::-1]).rows == rows


def test_bounds_follow_their_rows():
    rows = [(i, i / 10) for i in range(1, 7)]
    result = finished(
        rows,
        bounds=[(p / 2, p) for _, p in rows],
        having=(Cutoff(1, ">", Decimal("0.1")), '"0" <> 3'),
        order=(Ordering('"0" % 2'), Ordering(0, descending=True)),
        offset=1,
        limit=2,
        outputs=('-"0"', 1),
    )
    assert (result.rows, result.bounds) == ([(-4, 0.4), (-2, 0.2)], [(0.2, 0.4), (0.1, 0.2)])


@pytest.mark.parametrize(
    ("p", "operator", "value", "passes"),
    [
        (0.29999999999999993, ">=", "0.3", True),
        (0.30000000000000004, ">", "0.3", False),
        (1 - 1e-15, "<", "1", True),
        (1e-300, ">", "0", True),
        (Fraction(1, 10), "=", "0.1", True),
        (sympy.Rational(1, 10), ">", "0.1", False),
    ],
)
def test_a_cutoff_ignores_rounding_and_nothing_else(p, operator, value, passes):
    assert bool(finished([(1, p)], having=(Cutoff(1, operator, Decimal(value)),)).rows) == passes


@pytest.mark.parametrize(
    ("type_name", "ascending"),
    [
        ("ENUM('low', 'high')", ["low", "high", None]),
        ("DOUBLE", [-1.0, math.inf, math.nan, None]),
        ("INTEGER[]", [[1], [1, None], [2], None]),
    ],
)
def test_values_are_ordered_as_duckdb_orders_them(type_name, ascending):
    rows = [(value, 0.5) for value in ascending]
    assert finished(rows[::-1], (type_name,), order=(Ordering(0),)).rows == rows


def test_symbolic_probabilities_can_be_listed_but_not_ranked():
    rows = [(2, THETA), (1, 1 - THETA)]
    assert finished(rows).rows == finished(rows, order=(Ordering(0),), limit=2).rows == rows[::-1]
    for clauses in ({"order": (Ordering(1),)}, {"having": (Cutoff(1, ">", 0),)}, {"limit": 1}):
        with pytest.raises(QueryError, match=r"(?i)symbolic"):
            finished(rows, **clauses)


@pytest.mark.parametrize("half", [0.5, Fraction(1, 2), THETA])
def test_an_expectation_sums_weight_times_probability(half):
    rows = [("a", Decimal("1.5"), half), ("a", Decimal("0.5"), half), ("b", None, half)]
    result = finished(rows, ("VARCHAR", "DECIMAL(2,1)"), moments=(Moment(1, 1),))
    assert result.rows == [("a", 2 * half), ("b", 0)]


def test_expectations_are_joined_by_group_whether_summed_already_or_not():
    weighted = query("DOUBLE", "INTEGER")
    statement = Statement((weighted, weighted), (), moments=(Moment(1, 1), Moment(1, 1)))
    summed = answers([(float("nan"), 7.0)], 1)
    terms = [(float("nan"), 2, 0.5), (float("nan"), -4, 0.5)]
    estimated = answers(terms, 2, "approx", [(0.25, 0.75)] * 2, "time")
    result = Result((), finish(statement, [summed, estimated], Options()))
    assert [row[1:] for row in result.rows] == [(7, -1)]
    assert (result.method, result.bounds) == ("approx", [(-2.5, 0.5)])
