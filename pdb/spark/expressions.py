"""Users' row-level expressions, which are DuckDB's SQL on every engine.

The two engines disagree on much: rounding in casts, division by zero, a backslash in LIKE, the
first day of the week. So only plain comparisons are left to Spark. Any other expression is
evaluated on the executors by DuckDB itself, a batch of rows at a time.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pyarrow
from pyspark.sql.functions import arrow_udf
from sqlglot import exp

from ..errors import QueryError
from ..parse.sql.syntax import parse_fragment
from ..parse.values import family
from ..sql import trees
from ..sql.quoting import quote_text
from ..sql.trees import Tree
from ..storage.duck import DuckDBEngine
from .dialect import Side
from .types import portable, spark_name

_COMPARISONS = (
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ),
    *(exp.In, exp.Between, exp.Like),
)
_EXACT_NUMBER = re.compile(r"TINYINT|SMALLINT|INT|BIGINT|DOUBLE")
_COMPARED_ALIKE = ({"VARCHAR"}, {"DATE"}, {"TINYINT", "SMALLINT", "INTEGER", "BIGINT"})
_PLAIN_NUMBER = re.compile(r"\d{1,15}(\.\d{1,3})?")
_CLOCK = re.compile(
    r"\b(now|today|age|current_\w+|get_current_\w+|local(time|timestamp)|transaction_timestamp)\b",
    re.IGNORECASE,
)


def is_native(sql: str) -> bool:
    """Whether Spark gives the expression the meaning that DuckDB does.

    >>> is_native("$1 IN ('a', 'b') OR $2 LIKE 'c%'"), is_native("upper($1) = 'A'")
    (True, False)
    """
    return _is_native(parse_fragment(sql))


def _is_native(node: Tree) -> bool:
    parts = list(node.iter_expressions())
    if isinstance(node, exp.Paren | exp.Not | exp.And | exp.Or):
        return all(map(_is_native, parts))
    if isinstance(node, exp.Like) and (
        not node.expression.is_string or "\\" in node.expression.name
    ):
        return False
    return isinstance(node, _COMPARISONS) and set(map(_family, parts)) in ({"text"}, {"number"})


def _family(operand: Tree) -> str | None:
    if isinstance(operand, exp.Placeholder) or operand.is_string:
        return "text"
    if isinstance(operand, exp.TryCast) and isinstance(operand.this, exp.Placeholder):
        name = operand.to.sql("duckdb")
        return family(portable(name)) if _EXACT_NUMBER.fullmatch(name) else None
    is_plain = isinstance(operand, exp.Literal) and _PLAIN_NUMBER.fullmatch(operand.name)
    return "number" if is_plain else None


def function_for(sql: str, scratch: DuckDBEngine, time_zone: str) -> Any:
    """A Spark function of the expression's arguments, or of one idle argument if it has none."""
    if clock := _CLOCK.search(re.sub("'[^']*'", "", sql)):
        raise QueryError(
            f"{clock[0]} is not supported on Spark, where each executor would read its own clock. "
            "Pass the time as a parameter."
        )
    text, type_name = _bound(sql, scratch)
    select = f"SELECT CAST({text} AS {portable(type_name)}) FROM batch"
    return arrow_udf(_evaluator(select, time_zone), spark_name(type_name))


def sides_of_equality(sql: str, scratch: DuckDBEngine) -> list[Side]:
    """Those of `f(a) = g(b)`, if Spark compares them as DuckDB does. It can then join on them."""
    test = parse_fragment(sql).unnest()
    if not isinstance(test, exp.EQ) or test.find(exp.Collate) or _is_native(test):
        return []
    sides = [_renumbered(side) for side in (test.this, test.expression)]
    if not all(side.arguments for side in sides):
        return []
    types = {_bound(side.sql, scratch)[1] for side in sides}
    return sides if any(types <= alike for alike in _COMPARED_ALIKE) else []


def _renumbered(side: Tree) -> Side:
    side = exp.Paren(this=side.copy())
    placeholders = list(side.find_all(exp.Placeholder))
    used = sorted({int(placeholder.name) - 1 for placeholder in placeholders})
    for placeholder in placeholders:
        placeholder.set("this", str(used.index(int(placeholder.name) - 1) + 1))
    return Side(side.sql("duckdb"), used)


def _bound(sql: str, scratch: DuckDBEngine) -> tuple[str, str]:
    """The expression over the columns a0, a1 and so on, and its type."""
    placeholders = list(parse_fragment(sql).find_all(exp.Placeholder))
    count = max((int(placeholder.name) for placeholder in placeholders), default=0)
    names = [f"a{n}" for n in range(count)]
    text = trees.instantiated(sql, list(map(trees.field, names))).sql("duckdb")
    # A placeholder stands bare only for text. Any other is cast.
    bare = {int(p.name) - 1 for p in placeholders if not isinstance(p.parent, exp.TryCast)}
    row = [f"NULL{'::VARCHAR' * (n in bare)} AS {name}" for n, name in enumerate(names)]
    ((_, found),) = scratch.bind(f"SELECT {text} FROM (SELECT {', '.join(row) or 1})")
    return text, found


def _evaluator(select: str, time_zone: str) -> Callable[..., Any]:
    def evaluate(*columns: pyarrow.Array) -> pyarrow.Array:
        batch = pyarrow.table(columns, names=[f"a{n}" for n in range(len(columns))])
        with _worker(time_zone).connection() as connection:
            connection.register("batch", batch)
            result: Any = connection.sql(select).to_arrow_table()
        return result.column(0).combine_chunks()

    return evaluate


@lru_cache(maxsize=1)
def _worker(time_zone: str) -> DuckDBEngine:
    engine = DuckDBEngine()
    engine.rows(f"SET threads = 1; SET TimeZone = {quote_text(time_zone)}")
    return engine
