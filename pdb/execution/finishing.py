"""Turns answers into a result: sums expectations, then filters, orders, cuts and projects."""

import math
import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import duckdb

from ..common.answers import Answers, Row, hashable
from ..common.options import Numbers
from ..errors import QueryError
from ..parse.statement import Cell, Cutoff, Ordering, Statement, Sum
from ..parse.values import family

Bounds = tuple[float, float]
_Term = tuple[Any, Any, Bounds | None]  # of an expectation: a weight, a probability, its bounds

_COMPARISONS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
# A stored 0.3 may come back as 0.29999999999999993, and must still pass `conf() >= 0.3`.
_ROUNDING = 1e-13
_NOISE = 1e-15
# Up to this many rows, numbers are tidied, and equal ones put in the order of their rows' values.
_FEW_ROWS = 2000


def finish(
    statement: Statement, answers: list[Answers], numbers: Numbers = "float", top: int | None = None
) -> Answers:
    """The result's rows, from the answers to each of the statement's queries.

    The answers behind an expectation may be summed already, to rows of a group and its total.
    `numbers` gives its type to a zero that has to be supplied.
    """
    wide = _expectations(statement, answers, numbers) if statement.sums else answers[0]
    if not wide.rows and not statement.group_types:
        nothing = (_convert(0, numbers),) * len(statement.queries)
        wide = replace(wide, rows=[nothing], bounds=None if wide.bounds is None else [(0.0, 0.0)])
    few = 0 < len(wide.rows) <= _FEW_ROWS
    if few and isinstance(wide.rows[0][-1], float) and wide.bounds is None:
        wide = replace(wide, rows=[(*row[:-1], _tidy(row[-1])) for row in wide.rows])
    for test in statement.having:
        passed = _passes(statement, wide.rows, test)
        wide = _pick(wide, [i for i, passes in enumerate(passed) if passes])
    if top is not None:
        wide = _pick(wide, _most_probable_first(wide.rows, must_rank=True)[:top])
    stop = None if statement.limit is None else statement.offset + statement.limit
    wide = _pick(wide, _ordered(statement, wide.rows)[statement.offset : stop])
    if statement.outputs is None:
        return wide
    columns = [_column(statement, wide.rows, cell) for cell in statement.outputs]
    return replace(wide, rows=list(zip(*columns, strict=True)))


def _tidy(number: float) -> float:
    """Without the noise in its last digits: a stored 0.85 comes back as 0.85, and equals tie.

    >>> _tidy(0.1 + 0.2), _tidy(1 - 1e-15)
    (0.3, 0.999999999999999)
    """
    rounded = float(f"{number:.14g}")
    return rounded if abs(rounded - number) <= _NOISE * abs(number) and rounded != 1 else number


def _pick(answers: Answers, chosen: Sequence[int]) -> Answers:
    rows, bounds = answers.rows, answers.bounds
    if chosen == range(len(rows)):
        return answers
    bounds = None if bounds is None else [bounds[i] for i in chosen]
    return replace(answers, rows=[rows[i] for i in chosen], bounds=bounds)


def _expectations(statement: Statement, answers: list[Answers], numbers: Numbers) -> Answers:
    """One row per group. Its bounds are those of its last number."""
    triples = list(zip(statement.sums, statement.queries, answers, strict=True))
    groups: dict[Any, Row] = {}
    totals = []
    for how, query, part in triples:
        terms: dict[Any, list[_Term]] = {}
        for i, row in enumerate(part.rows):
            key = hashable(row[: how.groups])
            groups.setdefault(key, row[: how.groups])
            weight = _weight(how, row, summed=len(row) <= len(query.head))
            terms.setdefault(key, []).append(
                (weight, row[-1], part.bounds[i] if part.bounds else None)
            )
        if part.bounds and not part.limit_reached:
            _refuse_cancelling_estimates(terms.values())
        totals.append(terms)
    rows = [
        (*group, *(_total(terms.get(key, []), numbers) for terms in totals))
        for key, group in groups.items()
    ]
    bounds = None
    if any(part.bounds is not None for part in answers):
        bounds = [_total_bounds(totals[-1].get(key, [])) for key in groups]
    return _merged(answers, rows, bounds)


def _refuse_cancelling_estimates(sums: Iterable[list[_Term]]) -> None:
    for terms in sums:
        estimated = any(weight and ends and ends[0] < ends[1] for weight, _, ends in terms)
        weights = [weight for weight, _, _ in terms]
        if estimated and min(weights) < 0 < max(weights):
            raise QueryError(
                "expected(sum()) over values of both signs cannot be estimated to a relative "
                "error. Leave out epsilon, or sum the positive and the negative values apart."
            )


def _merged(answers: list[Answers], rows: list[Row], bounds: list[Bounds] | None) -> Answers:
    seconds, counts = Counter[str](), Counter[str]()
    for part in answers:
        seconds.update(part.seconds)
        counts.update(part.counts)
    method = max((part.method for part in answers), key=["lifted", "dldd", "fbdd", "approx"].index)
    stopped = next((part.limit_reached for part in answers if part.limit_reached), None)
    return Answers(rows, method, bounds, stopped, dict(seconds), dict(counts))


def _weight(how: Sum, row: Row, summed: bool) -> Any:
    return 1 if how.weight is None or summed else row[how.weight] or 0


def _total(terms: list[_Term], numbers: Numbers) -> Any:
    if not terms:
        return _convert(0, numbers)
    if isinstance(terms[0][1], float):
        products = [float(weight) * chance for weight, chance, _ in terms]
        with suppress(ValueError, OverflowError):  # of infinite weights
            return math.fsum(products)
        return sum(products)
    return sum(chance * _convert(weight, "rational") for weight, chance, _ in terms)


def _total_bounds(terms: list[_Term]) -> Bounds:
    ends = [sorted(float(w) * float(end) for end in bounds or (p, p)) for w, p, bounds in terms]
    return sum(low for low, _ in ends), sum(high for _, high in ends)


def _convert(value: Any, numbers: Numbers) -> Any:
    if numbers == "float":
        return float(value)
    if not math.isfinite(value):
        raise QueryError(f"The value {value} has no exact form. Use numbers='float'.")
    exact = Fraction(str(value))
    if numbers == "rational":
        return exact
    import sympy

    return sympy.Rational(exact.numerator, exact.denominator)


def _passes(statement: Statement, rows: list[Row], test: Cutoff | str) -> list[Any]:
    if isinstance(test, str):
        return _evaluate(statement, rows, f"CAST({test} AS BOOLEAN)")
    holds, values = _COMPARISONS[test.operator], _numeric(rows, test.position)
    if values and not isinstance(values[0], float) and math.isfinite(test.value):
        exact = _convert(test.value, "rational")
        return [holds(value, exact) for value in values]
    cutoff = float(test.value)
    slack = _ROUNDING * min(abs(cutoff), abs(1 - cutoff)) if math.isfinite(cutoff) else 0
    return [holds(cutoff if abs(value - cutoff) <= slack else value, cutoff) for value in values]


def _numeric(rows: list[Row], position: int) -> list[Any]:
    """A column of probabilities or expectations, as floats or Fractions."""
    values = [row[position] for row in rows]
    if not values or isinstance(values[0], float | Fraction | int):
        return values
    if not all(getattr(value, "is_number", True) for value in values):
        raise QueryError(
            "A symbolic probability has no size, so HAVING, ORDER BY and expressions cannot use it."
        )
    return [Fraction(str(v)) if getattr(v, "is_Rational", True) else float(v) for v in values]


def _ordered(statement: Statement, rows: list[Row]) -> Sequence[int]:
    """Positions of the rows in the query's order, and within that the most probable first."""
    order = _most_probable_first(rows, statement.limit is not None and not statement.order)
    for ordering in reversed(statement.order):
        keys = _sort_keys(statement, rows, ordering)
        nulls = [i for i in order if keys[i] is None]
        rest = [i for i in order if keys[i] is not None]
        rest.sort(key=keys.__getitem__, reverse=ordering.descending)
        order = nulls + rest if ordering.nulls_first else rest + nulls
    return order


def _most_probable_first(rows: list[Row], must_rank: bool) -> Sequence[int]:
    order: Sequence[int] = range(len(rows))
    try:
        chances = _numeric(rows, -1)
    except QueryError:
        if must_rank:
            raise QueryError(
                "Symbolic probabilities have no order, so top cannot be used, and LIMIT needs "
                "ORDER BY."
            ) from None
        chances = [0] * len(rows)
    if len(rows) <= _FEW_ROWS:
        with suppress(TypeError):  # of values that Python cannot order
            order = sorted(order, key=lambda i: [(value is None, value) for value in rows[i][:-1]])
    elif chances == sorted(chances, reverse=True):
        return order
    return sorted(order, key=chances.__getitem__, reverse=True)


def _sort_keys(statement: Statement, rows: list[Row], ordering: Ordering) -> list[Any]:
    key, types = ordering.key, statement.group_types
    if isinstance(key, int):
        if key >= len(types):
            return _numeric(rows, key)
        values = [row[key] for row in rows]
        python_orders_it = types[key] in ("VARCHAR", "DATE") or family(types[key]) == "number"
        if python_orders_it and all(value == value for value in values):
            return values
        key = f'"{key}"'
    rank = f"CASE WHEN ({key}) IS NOT NULL THEN rank() OVER (ORDER BY {key}) END"
    return _evaluate(statement, rows, rank)


def _column(statement: Statement, rows: list[Row], cell: Cell) -> list[Any]:
    return _evaluate(statement, rows, cell) if isinstance(cell, str) else [r[cell] for r in rows]


def _evaluate(statement: Statement, rows: list[Row], sql: str) -> list[Any]:
    """An expression's value in each row, from a DuckDB of its own that can see nothing else."""
    if not rows:
        return []
    types = (*statement.group_types, *["DOUBLE"] * len(statement.queries))
    columns, values = [f"unnest(range({len(rows)})) AS position"], []
    for i, type_name in enumerate(types):
        if f'"{i}"' in sql:
            columns.append(f'unnest(CAST(? AS {type_name}[])) AS "{i}"')
            is_value = i < len(statement.group_types)
            values.append(
                [row[i] for row in rows] if is_value else [*map(float, _numeric(rows, i))]
            )
    select = f"SELECT {sql} FROM (SELECT {', '.join(columns)}) ORDER BY position"
    try:
        with duckdb.connect(config={"enable_external_access": False, "threads": 1}) as connection:
            return [value for (value,) in connection.execute(select, values).fetchall()]
    except duckdb.Error as error:
        raise QueryError(str(error).partition("\n")[0]) from None
