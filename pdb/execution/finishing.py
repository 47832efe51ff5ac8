"""Turns answers into a result: sums expectations, then filters, orders, cuts and projects."""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import duckdb

from ..common.answers import Answers, Bounds
from ..common.columns import Positions, Values, descending, in_order_of_values, listed, to_rows
from ..common.options import Options
from ..errors import QueryError
from ..parse.statement import Cell, Cutoff, Ordering, Statement
from ..parse.values import family
from ..storage.duck import scratch_database
from .expectations import as_number, expectations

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
# Up to this many rows, numbers lose their noise, and equal ones go by their rows' values.
_FEW_ROWS = 2000


def finish(statement: Statement, answers: list[Answers], options: Options) -> Answers:
    """The result's columns, from the answers to each of the statement's queries.

    The answers behind an expectation may be summed already, to a total for each group.
    """
    wide = expectations(statement, answers, options) if statement.moments else answers[0]
    if not wide.count and not statement.group_types:
        bounds = wide.bounds and Bounds([0.0], [0.0])
        wide = replace(wide, probabilities=[as_number(0, options.numbers)], bounds=bounds)
    if 0 < wide.count <= _FEW_ROWS and wide.bounds is None:
        width = len(statement.group_types)
        numbers = [list(map(_denoised, listed(each))) for each in wide.columns[width:]]
        wide = replace(
            wide, values=[*wide.values[:width], *numbers[:-1]], probabilities=numbers[-1]
        )
    for test in statement.having:
        wide = wide.take([i for i, passes in enumerate(_passes(statement, wide, test)) if passes])
    if options.top is not None:
        wide = wide.take(_most_probable_first(wide, must_rank=True)[: options.top])
    stop = None if statement.limit is None else statement.offset + statement.limit
    wide = wide.take(_ordered(statement, wide)[statement.offset : stop])
    if statement.outputs is None:
        return wide
    *shown, last = (_column(statement, wide, cell) for cell in statement.outputs)
    return replace(wide, values=shown, probabilities=last)


def _denoised(number: Any) -> Any:
    """Without the noise in its last digits: a stored 0.85 comes back as 0.85, and equals tie.

    >>> _denoised(0.1 + 0.2), _denoised(1 - 1e-15)
    (0.3, 0.999999999999999)
    """
    if not isinstance(number, float):
        return number
    rounded = float(f"{number:.14g}")
    return rounded if abs(rounded - number) <= _NOISE * abs(number) and rounded != 1 else number


def _passes(statement: Statement, wide: Answers, test: Cutoff | str) -> list[Any]:
    if isinstance(test, str):
        return _evaluate(statement, wide, f"CAST({test} AS BOOLEAN)")
    holds, values = _COMPARISONS[test.operator], _numeric(wide, test.position)
    if any(isinstance(value, Fraction) for value in values) and math.isfinite(test.value):
        exact = as_number(test.value, "rational")
        return [value is not None and holds(value, exact) for value in values]
    cutoff = float(test.value)
    slack = _ROUNDING * min(abs(cutoff), abs(1 - cutoff)) if math.isfinite(cutoff) else 0
    return [
        value is not None and holds(cutoff if abs(value - cutoff) <= slack else value, cutoff)
        for value in values
    ]


def _numeric(wide: Answers, position: int) -> list[Any]:
    """A column of probabilities or expectations, as floats, Fractions or None."""
    values = listed(wide.columns[position])
    if isinstance(next((v for v in values if v is not None), 0), float | Fraction | int):
        return values
    if not all(getattr(value, "is_number", True) for value in values):
        raise QueryError(
            "A symbolic probability has no size, so HAVING, ORDER BY and expressions cannot use it."
        )
    return [
        v if v is None else Fraction(str(v)) if getattr(v, "is_Rational", True) else float(v)
        for v in values
    ]


def _ordered(statement: Statement, wide: Answers) -> Positions:
    """Positions of the rows in the query's order, and within that the most probable first."""
    order = _most_probable_first(wide, statement.limit is not None and not statement.order)
    if statement.order and not isinstance(order, Sequence):
        order = order.tolist()
    for ordering in reversed(statement.order):
        keys = _sort_keys(statement, wide, ordering)
        nulls = [i for i in order if keys[i] is None]
        rest = [i for i in order if keys[i] is not None]
        rest.sort(key=keys.__getitem__, reverse=ordering.descending)
        order = nulls + rest if ordering.nulls_first else rest + nulls
    return order


def _most_probable_first(wide: Answers, must_rank: bool) -> Positions:
    chances = wide.probabilities
    try:
        if isinstance(chances, list) or wide.count <= _FEW_ROWS:
            chances = [-math.inf if value is None else value for value in _numeric(wide, -1)]
    except QueryError:
        if must_rank:
            raise QueryError(
                "Symbolic probabilities have no order, so top cannot be used, and LIMIT needs "
                "ORDER BY."
            ) from None
        chances = [0] * wide.count
    if wide.count > _FEW_ROWS:
        return descending(chances)
    order = in_order_of_values(range(wide.count), to_rows(wide.values, wide.count))
    return sorted(order, key=chances.__getitem__, reverse=True)


def _sort_keys(statement: Statement, wide: Answers, ordering: Ordering) -> list[Any]:
    key, types = ordering.key, statement.group_types
    if isinstance(key, int):
        if key >= len(types):
            return _numeric(wide, key)
        values = listed(wide.columns[key])
        python_orders_it = types[key] in ("VARCHAR", "DATE") or family(types[key]) == "number"
        if python_orders_it and all(value == value for value in values):
            return values
        key = f'"{key}"'
    rank = f"CASE WHEN ({key}) IS NOT NULL THEN rank() OVER (ORDER BY {key}) END"
    return _evaluate(statement, wide, rank)


def _column(statement: Statement, wide: Answers, cell: Cell) -> Values:
    return _evaluate(statement, wide, cell) if isinstance(cell, str) else wide.columns[cell]


def _evaluate(statement: Statement, wide: Answers, sql: str) -> list[Any]:
    """An expression's value in each row, from a DuckDB of its own that can see nothing else."""
    if not wide.count:
        return []
    types = (*statement.group_types, *["DOUBLE"] * len(statement.queries))
    columns, values = [f"unnest(range({wide.count})) AS position"], []
    for i, type_name in enumerate(types):
        if f'"{i}"' in sql:
            columns.append(f'unnest(CAST(? AS {type_name}[])) AS "{i}"')
            is_value = i < len(statement.group_types)
            cells = listed(wide.columns[i]) if is_value else _numeric(wide, i)
            values.append([c if is_value or c is None else float(c) for c in cells])
    select = f"SELECT {sql} FROM (SELECT {', '.join(columns)}) ORDER BY position"
    try:
        with scratch_database() as scratch:
            return [value for (value,) in scratch.execute(select, values).fetchall()]
    except duckdb.Error as error:
        raise QueryError(str(error).partition("\n")[0]) from None
