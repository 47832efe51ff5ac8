"""Quick looks at large tables, which can spare a query far more work than they take.

They are written for DuckDB, which keeps the least and greatest value of every block of rows.
Each kind of question is one statement for all tables, so that they are read side by side.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from math import prod
from typing import Any, TypeVar

from ..logic.schema import Column, Table
from .engine import Engine
from .quoting import quote

T = TypeVar("T")
# Columns of a table on which, perhaps, no two rows agree.
Candidate = tuple[Table, tuple[Column, ...]]

_INTEGER = re.compile(r"U?(TINY|SMALL)INT|U?INTEGER|BIGINT")
_BITS_PER_ROW, _MOST_BITS = 64, 1 << 28


def surely_distinct(engine: Engine, candidates: Collection[Candidate]) -> set[Candidate]:
    """Those that a quick proof bears out: rows stored in order, or integers in a narrow range."""
    integers = {
        (table, key): columns
        for table, key in candidates
        if (columns := [column for column in key if _INTEGER.fullmatch(column.type)])
    }
    firsts = {candidate: (candidate[0], columns[0]) for candidate, columns in integers.items()}
    disorder = _ask(engine, {first: _out_of_order(*first) for first in firsts.values()})
    proved = {candidate for candidate, first in firsts.items() if not disorder[first]}
    rest = {each: columns for each, columns in integers.items() if each not in proved}
    places = ((table, column) for (table, _), columns in rest.items() for column in columns)
    extents = _ask(engine, {place: _extent(*place) for place in places})
    bitmaps = {
        (table, key): sql
        for (table, key), columns in rest.items()
        if (sql := _bitmap_test(table, {column: extents[table, column] for column in columns}))
    }
    return proved | {candidate for candidate, holds in _ask(engine, bitmaps).items() if holds}


def with_tiny_probabilities(engine: Engine, tables: Sequence[Table], floor: float) -> set[Table]:
    """Those of the tables that have a probability between 0 and `floor`."""
    tests = {
        table: f"SELECT 1 FROM {table.source} WHERE {p} > 0 AND {p} < {floor:e} LIMIT 1"
        for table in tables
        if table.probability is not None and (p := quote(table.probability.name))
    }
    return {table for table, found in _ask(engine, tests).items() if found}


def _ask(engine: Engine, selects: Mapping[T, str]) -> dict[T, Any]:
    """The one value that each SELECT gives, or None."""
    if not selects:
        return {}
    (values,) = engine.rows("SELECT " + ", ".join(f"({sql})" for sql in selects.values()))
    return dict(zip(selects, values, strict=True))


def _out_of_order(table: Table, column: Column) -> str:
    name = quote(column.name)
    pairs = f"SELECT {name} AS n, lag({name}) OVER () AS m FROM {table.source}"
    return f"SELECT 1 FROM ({pairs}) WHERE n <= m OR n IS NULL LIMIT 1"


def _extent(table: Table, column: Column) -> str:
    name = quote(column.name)
    return f"SELECT [count(*), min({name}), max({name})] FROM {table.source}"


def _bitmap_test(table: Table, extents: dict[Column, list[Any]]) -> str | None:
    """Counting values in a bitmap is five times faster than by hashing."""
    spans = {c: high - low + 1 for c, (_, low, high) in extents.items() if low is not None}
    rows = next(iter(extents.values()))[0]
    for columns in [*([column] for column in spans), list(spans)]:
        span = prod(spans[column] for column in columns)
        # With fewer values than rows, two rows must share one.
        if columns and rows <= span <= min(_BITS_PER_ROW * rows, _MOST_BITS):
            number = "0"
            for column in columns:
                digit = f"{quote(column.name)}::BIGINT - '{extents[column][1]}'::BIGINT"
                number = f"({number}) * {spans[column]} + ({digit})"
            bitmap = f"bitstring_agg({number}, 0::BIGINT, {span}::BIGINT)"
            return f"SELECT bit_count({bitmap}) = count(*) FROM {table.source}"
    return None
