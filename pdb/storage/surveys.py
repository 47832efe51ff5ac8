"""Quick looks at a large table, which can spare a query far more work than they take.

They are written for DuckDB, which keeps the least and greatest value of every block of rows.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from math import prod

from ..logic.schema import Column, Table
from .engine import Engine
from .quoting import quote

_INTEGER = re.compile(r"U?(TINY|SMALL)INT|U?INTEGER|BIGINT")
_BITS_PER_ROW, _MOST_BITS = 64, 1 << 28

Columns = tuple[Column, ...]


def surely_distinct(engine: Engine, table: Table, keys: Collection[Columns]) -> list[Columns]:
    """Those of `keys` on which a quick proof shows that no two rows agree."""
    columns = list(dict.fromkeys(c for key in keys for c in key if _INTEGER.fullmatch(c.type)))
    if not columns:
        return []
    ends = ", ".join(f"{end}({quote(c.name)})" for c in columns for end in ("min", "max"))
    ((count, *found),) = engine.rows(f"SELECT count(*), {ends} FROM {table.source}")
    ranges = {
        column: range(low, high + 1)
        for column, low, high in zip(columns, found[::2], found[1::2], strict=True)
        if low is not None
    }

    def is_proved(key: Columns) -> bool:
        integers = [column for column in key if column in ranges]
        choices = [*([column] for column in integers), integers]
        # With fewer values than rows, two rows must share one.
        wide = (each for each in choices if count <= _span(ranges[c] for c in each) < 1 << 62)
        if not (chosen := next(wide, None)):
            return False
        number, span = _packed(chosen, ranges), _span(ranges[column] for column in chosen)
        return _is_increasing(engine, table, number) or (
            span <= min(_BITS_PER_ROW * count, _MOST_BITS)
            and _fills_distinct_bits(engine, table, number, span)
        )

    return list(filter(is_proved, keys))


def with_tiny_probabilities(engine: Engine, tables: Sequence[Table], floor: float) -> set[Table]:
    """Those of the tables that have a probability between 0 and `floor`."""
    tests = [
        f"(SELECT 1 FROM {table.source} WHERE {p} > 0 AND {p} < {floor:e} LIMIT 1)"
        for table in tables
        if table.probability is not None and (p := quote(table.probability.name))
    ]
    found = engine.rows(f"SELECT {', '.join(tests)}")[0] if tests else ()
    return {table for table, has_one in zip(tables, found, strict=True) if has_one}


def _span(ranges: Iterable[range]) -> int:
    return prod(each.stop - each.start for each in ranges)


def _packed(columns: Sequence[Column], ranges: dict[Column, range]) -> str:
    """One number from 0 up for each combination of values."""
    number = ""
    for column in columns:
        digit = f"{quote(column.name)}::BIGINT - '{ranges[column].start}'::BIGINT"
        number = f"({number}) * {_span([ranges[column]])} + ({digit})" if number else digit
    return number


def _is_increasing(engine: Engine, table: Table, number: str) -> bool:
    """Rows stored in key order need no hash table. Others are found out at once."""
    pairs = f"SELECT n, lag(n, 1, -1) OVER () AS m FROM (SELECT {number} AS n FROM {table.source})"
    return not engine.rows(f"SELECT 1 FROM ({pairs}) WHERE n <= m OR n IS NULL LIMIT 1")


def _fills_distinct_bits(engine: Engine, table: Table, number: str, span: int) -> bool:
    """Counting in a bitmap is five times faster than by hashing."""
    bitmap = f"bitstring_agg({number}, 0::BIGINT, {span}::BIGINT)"
    return bool(engine.rows(f"SELECT bit_count({bitmap}) = count(*) FROM {table.source}")[0][0])
