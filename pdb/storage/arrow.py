"""Fetches a long result through Arrow, where that gives the very values that rows would."""

import re
from importlib.util import find_spec
from typing import Any

from duckdb import DuckDBPyConnection

from ..common.columns import ARRAY_TYPES, Values, listed

_ALSO_EXACT = re.compile(r"DATE|TIMESTAMP|DECIMAL\(\d+,\d+\)")


def arrow_columns(connection: DuckDBPyConnection, sql: str) -> list[Values] | None:
    """None where Arrow will not do. The last column holds probabilities, and comes as NumPy's."""
    if find_spec("pyarrow") is None:
        return None
    relation = connection.sql(sql)
    if not all(
        name in ARRAY_TYPES or _ALSO_EXACT.fullmatch(name) for name in map(str, relation.types)
    ):
        return None
    *values, last = relation.to_arrow_table().columns
    if not all(map(_fits_python, values)):
        return None
    return [*values, listed(last) if last.null_count else last.to_numpy()]


def _fits_python(column: Any) -> bool:
    """DuckDB has its own ways with infinite dates, and with years that Python lacks."""
    if not str(column.type).startswith(("date", "timestamp")):
        return True
    from pyarrow.compute import min_max

    try:
        min_max(column).as_py()
    except (OverflowError, ValueError):
        return False
    return True
