"""Rewrites the trees that probdb builds for DuckDB so that they mean the same to Spark.

sqlglot sees to quoting and to the order of NULLs. The rest is here. In Spark, NaN is the greatest
number and equals itself, as in DuckDB; division by zero is an error and `ln(0)` is NULL, but no
plan does either.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from sqlglot import exp

from ..errors import QueryError
from ..sql import trees
from ..sql.quoting import quote
from ..sql.trees import Tree
from ..storage.engine import OPTIONAL_ORDER
from .types import spark_name

# A `Table.source` is this schema, then the table's whole Spark name as one identifier.
_SCHEMA = "probdb on spark"
# Multiplying by 2^29 + 1 and subtracting twice leaves the leading 24 bits of a double.
_SPLITTER = float(2**29 + 1)
_LARGEST_SPLIT = 1e290


class Side(NamedTuple):
    """Part of a user's expression, and which of the whole's arguments it takes, from 0."""

    sql: str
    arguments: list[int]


class Context(Protocol):
    def table(self, name: str, numbered: bool) -> str:
        """What to put after FROM for a table, with a column `rowid` if it is `numbered`."""

    def function(self, sql: str) -> str | None:
        """The function that computes a user's expression, or None if Spark's own SQL does."""

    def sides(self, sql: str) -> list[Side]:
        """The two that are better computed apart, if the expression is an equality of such."""


def backquote(*parts: str) -> str:
    if any("${" in part for part in parts):
        raise QueryError("A name with ${ in it is not supported on Spark, which would expand it.")
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def source_of(spark_table: str) -> str:
    return quote(_SCHEMA, spark_table)


def to_spark(tree: Tree, context: Context, pretty: bool = False) -> str:
    def computed(sql: str, arguments: list[Tree]) -> Tree | None:
        if (name := context.function(sql)) is None:
            return None
        values = [rewritten(argument.copy()) for argument in arguments]
        return trees.call(name, *values or [trees.literal(0)])

    def rewritten(node: Tree) -> Tree:
        if sql := trees.written_text(node):
            arguments = trees.arguments_of(node)
            if sides := context.sides(sql):
                left, right = (computed(s.sql, [arguments[n] for n in s.arguments]) for s in sides)
                assert left and right
                return exp.Paren(this=left.eq(right))
            if call := computed(sql, arguments):
                return call
        if isinstance(node, exp.Table) and node.db == _SCHEMA:
            source = context.table(node.name, _reads_row_ids(node))
            return exp.Table(this=exp.Var(this=source), alias=node.args.get("alias"))
        for child in list(node.iter_expressions()):
            if (new := rewritten(child)) is not child:
                child.replace(new)
        rule = _FUNCTIONS.get(node.name) if isinstance(node, exp.Anonymous) else None
        if rule:
            return rule(*node.expressions)
        return _NODES[type(node)](node) if type(node) in _NODES else node

    tree = tree.copy()
    if (order := tree.args.get("order")) and order.meta.get(OPTIONAL_ORDER):
        order.pop()  # it would cost a shuffle
    return rewritten(tree).sql("spark", copy=False, pretty=pretty)


def _reads_row_ids(table: exp.Table) -> bool:
    select = table.parent_select
    columns = select.find_all(exp.Column) if select else ()
    return any(column.name == "rowid" and column.table == table.alias for column in columns)


def _split_sum(value: Tree) -> Tree:
    """Spark has no compensated sum. Leading bits add up exactly, and the rest hardly matters."""
    finite = trees.call("greatest", value.copy(), trees.literal(-_LARGEST_SPLIT))
    finite = trees.call("least", finite, trees.literal(_LARGEST_SPLIT))
    finite = trees.call("if", value.is_(exp.Null()), exp.Null(), finite)
    scaled = finite * trees.literal(_SPLITTER)
    leading = exp.Paren(this=scaled - exp.Paren(this=scaled - finite))
    rest = exp.Paren(this=value) - leading
    return exp.Paren(this=exp.Sum(this=leading) + exp.Sum(this=rest))


def _atanh(value: Tree) -> Tree:
    """Spark's own takes two logarithms. The argument is between 0 and 1."""
    x, one = exp.Paren(this=value), trees.literal(1.0)
    finite = trees.literal(0.5) * trees.call("log1p", (x + x) / (one - x))
    return trees.call("if", x.eq(one), trees.literal(math.inf), finite)


def _is_finite(value: Tree) -> Tree:
    return exp.Paren(this=exp.Abs(this=value) < trees.literal(math.inf))


def _cast(cast: Tree) -> Tree:
    cast.set("to", exp.Var(this=spark_name(cast.args["to"].sql("duckdb"))))
    keyword = "TRY_CAST" if isinstance(cast, exp.TryCast) else "CAST"
    return trees.call(keyword, exp.Alias(this=cast.this, alias=cast.args["to"]))


def _literal(literal: Tree) -> Tree:
    """Spark would put a setting or an environment variable in place of ${name}, even in quotes."""
    if "${" not in literal.name:
        return literal
    return exp.Var(this=literal.sql("spark").replace("${", r"\u0024{"))


def _identifier(name: Tree) -> Tree:
    backquote(name.name)
    return name


def _window(window: Tree) -> Tree:
    if isinstance(window.this, exp.RowNumber) and not window.args.get("order"):
        window.set("order", exp.Order(expressions=[exp.Ordered(this=exp.Null())]))
    return window


def _cte(cte: Tree) -> Tree:
    """Spark has no MATERIALIZED, but it pushes no filter through a generator either."""
    if cte.args.get("materialized"):
        row = trees.call("inline", trees.call("array", trees.call("struct", exp.Star())))
        cte.set("this", trees.select_from(cte.this, [row]))
        cte.set("materialized", None)
    return cte


def _refuse_value(node: Tree) -> Tree:
    raise QueryError(f"The value {node.sql('duckdb')} is not supported in a query on Spark.")


_FUNCTIONS: dict[str, Callable[..., Tree]] = {
    "fsum": _split_sum,
    "atanh": _atanh,
    "isfinite": _is_finite,
    "hash": lambda *values: trees.call("xxhash64", *values),
}
_NODES: dict[type[Tree], Callable[[Tree], Tree]] = {
    exp.Cast: _cast,
    exp.TryCast: _cast,
    exp.Literal: _literal,
    exp.Identifier: _identifier,
    exp.Window: _window,
    exp.CTE: _cte,
    exp.Array: _refuse_value,
    exp.Struct: _refuse_value,
}
