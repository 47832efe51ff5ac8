"""Quick looks at large tables, which can spare a query far more work than they take.

They are written for DuckDB, which keeps the least and greatest value of every row group.
Each kind of question is one statement for all tables, so that they are read side by side.
"""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from math import prod
from typing import Any, TypeVar

from ..logic.schema import Column, Table
from ..sql.quoting import quote
from .engine import Candidate, Engine

T = TypeVar("T")

_INTEGER = re.compile(r"U?(TINY|SMALL)INT|U?INTEGER|BIGINT")
_BITS_PER_ROW, _MOST_BITS = 64, 1 << 28


def surely_distinct(engine: Engine, candidates: Collection[Candidate]) -> set[Candidate]:
    """Those that a quick proof bears out: rows stored in order, or integers in a narrow range."""
    integers = {
        (table, key): columns
        for table, key in candidates
        if (columns := [column for column in key if _INTEGER.fullmatch(column.type)])
    }
    firsts = {(table, key): (table, columns[0]) for (table, key), columns in integers.items()}
    tests: dict[Hashable, str] = {each: _null_in(*each) for each in integers}
    faults = _ask(engine, tests | {first: _out_of_order(*first) for first in firsts.values()})
    integers = {each: columns for each, columns in integers.items() if not faults[each]}
    proved = {each for each in integers if not faults[firsts[each]]}
    rest = {each: columns for each, columns in integers.items() if each not in proved}
    extents = _ask(engine, {each: _extents(each[0], columns) for each, columns in rest.items()})
    bitmaps = {
        (table, key): sql
        for (table, key), columns in rest.items()
        if (sql := _bitmap_test(table, columns, extents[table, key]))
    }
    return proved | {candidate for candidate, holds in _ask(engine, bitmaps).items() if holds}


def with_tiny_probabilities(engine: Engine, tables: Sequence[Table], floor: float) -> set[Table]:
    """Those of the tables that may have a probability between 0 and `floor`."""
    tests = {
        table: f"SELECT 1 FROM {table.source} WHERE {p} > 0 AND {p} < {floor:e} LIMIT 1"
        for table in tables
        if table.probability is not None
        and not table.symbolic
        and (p := quote(table.probability.name))
    }
    found = _ask(engine, tests)
    return {table for table in tables if table.symbolic or found.get(table)}


def without_nulls(engine: Engine, candidates: Sequence[Candidate]) -> set[Table]:
    """The tables that have no NULL in these columns."""
    found = _ask(engine, {table: _null_in(table, columns) for table, columns in candidates})
    return {table for table, null in found.items() if not null}


def _ask(engine: Engine, selects: Mapping[T, str]) -> dict[T, Any]:
    """The one value that each SELECT gives, or None."""
    if not selects:
        return {}
    numbered = (f"SELECT {n}, * FROM ({sql})" for n, sql in enumerate(selects.values()))
    values = {row[0]: row[1] for row in engine.rows(" UNION ALL ".join(numbered))}
    return {question: values.get(n) for n, question in enumerate(selects)}


def _null_in(table: Table, columns: Sequence[Column]) -> str:
    tests = " OR ".join(f"{quote(column.name)} IS NULL" for column in columns)
    return f"SELECT 1 FROM {table.source} WHERE {tests or 'false'} LIMIT 1"


def _out_of_order(table: Table, column: Column) -> str:
    name = quote(column.name)
    pairs = f"SELECT {name} AS n, lag({name}) OVER () AS m FROM {table.source}"
    return f"SELECT 1 FROM ({pairs}) WHERE n <= m LIMIT 1"


def _extents(table: Table, columns: Sequence[Column]) -> str:
    ends = ", ".join(f"min({quote(c.name)}), max({quote(c.name)})" for c in columns)
    return f"SELECT [count(*), {ends}] FROM {table.source}"


def _bitmap_test(table: Table, key: Sequence[Column], extents: list[int]) -> str | None:
    """Counting values in a bitmap is five times faster than by hashing."""
    rows, *ends = extents
    if not rows:
        return None
    lows = dict(zip(key, ends[::2], strict=True))
    spans = {c: high - lows[c] + 1 for c, high in zip(key, ends[1::2], strict=True)}
    for columns in [*([column] for column in key), key]:
        span = prod(spans[column] for column in columns)
        # With fewer values than rows, two rows must share one.
        if rows <= span <= min(_BITS_PER_ROW * rows, _MOST_BITS):
            number = ""
            for column in columns:
                name = quote(column.name)
                digit = f"({name}::BIGINT - '{lows[column]}'::BIGINT)" if lows[column] else name
                number = (
                    f"({number} * {spans[column]} + {digit}::INT)" if number else f"{digit}::INT"
                )
            bitmap = f"bitstring_agg({number}, 0, {span})"
            return f"SELECT bit_count({bitmap}) = {rows} FROM {table.source}"
    return None
