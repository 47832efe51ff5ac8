"""Finds the calls that belong to one SELECT: its aggregates, and its measures.

A *measure* speaks of all worlds at once: conf(), expected(), and stddev() or quantile() of an
aggregate. The last three are *moments*.
"""

from collections.abc import Callable, Iterable
from typing import Literal

from sqlglot import exp

from ...logic.schema import Schema
from .syntax import Node, called

MOMENTS: dict[str, Literal["mean", "stddev", "quantile"]] = {
    "expected": "mean",
    "stddev": "stddev",
    "quantile": "quantile",
}
_IS_MOMENT = "is moment"
_NOT_IN_DUCKDB = ("conf", "expected")  # and to ask it about an unknown name is slow


def mark_moments(query: Node, schema: Schema) -> None:
    """Tell these from DuckDB's own aggregates, whose arguments hold no aggregate."""
    for call in query.walk():
        if called(call) in MOMENTS and not isinstance(call.parent, exp.Window):
            call.meta[_IS_MOMENT] = bool(aggregates(call.iter_expressions(), schema))


def is_measure(node: Node) -> bool:
    name = called(node)
    return name in _NOT_IN_DUCKDB or (name in MOMENTS and bool(node.meta.get(_IS_MOMENT)))


def measures(node: Node) -> list[Node]:
    """Those in an expression, its subqueries aside."""
    return _outermost([node], is_measure)


def moments(nodes: Iterable[Node]) -> list[Node]:
    return [call for node in nodes for call in measures(node) if called(call) != "conf"]


def aggregates(nodes: Iterable[Node], schema: Schema) -> list[Node]:
    """Those outside subqueries, windows and measures. Each includes its FILTER."""

    def is_call(part: Node) -> bool:
        name = called(part.this if isinstance(part, exp.Filter) else part)
        return is_measure(part) or (name is not None and schema.function_kind(name) == "aggregate")

    return [call for call in _outermost(nodes, is_call) if not is_measure(call)]


def counts_rows(node: Node, schema: Schema) -> bool:
    """Whether an aggregate or EXCEPT ALL stands anywhere in it."""

    def counts(part: Node) -> bool:
        if isinstance(part, exp.Except):
            return not part.args.get("distinct")
        if (name := called(part)) is None or name in _NOT_IN_DUCKDB:
            return False
        return schema.function_kind(name) == "aggregate"

    return any(map(counts, node.walk()))


def later_clauses(select: Node) -> list[Node]:
    """What is evaluated after grouping."""
    return [*select.expressions, *filter(None, map(select.args.get, ("having", "order")))]


def _outermost(nodes: Iterable[Node], is_wanted: Callable[[Node], bool]) -> list[Node]:
    def ends(part: Node) -> bool:
        return isinstance(part, exp.Query | exp.Window) or is_wanted(part)

    return [part for node in nodes for part in node.dfs(prune=ends) if is_wanted(part)]
