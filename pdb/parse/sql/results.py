"""The outermost query, where conf(), expected(), ORDER BY and LIMIT have their meaning."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sqlglot import exp

from ...errors import QueryError
from ...logic.aggregation import aggregations, note_comparisons
from ...logic.formula import Atom, Var
from ...logic.query import Query
from ...logic.schema import Column, Schema, Table
from ..faults import Fault, located
from ..limits import SizeLimit
from ..literals import Parameters
from ..statement import HOW_TO_SAMPLE, Ordering, Statement
from ..values import answer_type
from .calls import counts_rows, later_clauses, mark_moments, moments
from .certain import Uncertain, break_ties, detach, instead_of
from .expressions import literal_of
from .grouping import read_select
from .in_place import name_sources
from .measures import Measures
from .per_world import sampled_select
from .scope import Scope
from .select_core import CLAUSES, SelectCore
from .sources import derived
from .subqueries import new_scope
from .syntax import Node, Unsupported, accept, bare, called, offset, parse_query, render

_MODIFIERS = ("order", "limit", "offset")


def read_sql(text: str, params: Parameters, schema: Schema, may_sample: bool) -> Statement:
    query = parse_query(text, params)
    name_sources(query, schema)
    mark_moments(query, schema)
    query = _without_parentheses(query)
    try:
        statement = _exact_statement(query, new_scope(schema, SizeLimit()))
    except QueryError as refusal:
        if not (estimated := _per_world(query, schema)):
            raise
        if may_sample:
            return replace(estimated, why_only_sampled=str(refusal))
        refusal.args = (f"{refusal} {HOW_TO_SAMPLE}",)
        raise
    bodies = [each.body for each in statement.queries]
    note_comparisons(bodies)
    if may_sample and aggregations(*bodies):
        return replace(statement, per_world=_per_world(query, schema))
    return statement


def _without_parentheses(query: Node) -> Node:
    """A LIMIT outside them goes by an ORDER BY inside."""
    if not isinstance(query, exp.Subquery):
        return query
    inner = _without_parentheses(query.this.pop())
    outside = {key: part for key, part in query.args.items() if part and key != "this"}
    is_only_ordered = [key for key in _MODIFIERS if inner.args.get(key)] == ["order"]
    movable = {"limit", "offset"} | (set() if inner.args.get("with_") else {"with_"})
    if outside and not (is_only_ordered and outside.keys() <= movable):
        query.set("this", inner)
        return query
    for key, part in outside.items():
        inner.set(key, part)
    return inner


def _exact_statement(query: Node, scope: Scope) -> Statement:
    if counts_rows(query, scope.context.schema):
        with suppress(QueryError, Uncertain):
            return _certain_statement(query, scope)
    try:
        with located(offset(query)):
            return _statement(query, scope)
    except QueryError as refusal:
        with instead_of(refusal):
            return _certain_statement(query, scope)


def _per_world(query: Node, schema: Schema) -> Statement | None:
    """None unless DuckDB could run the query in each world."""
    scope = new_scope(schema, SizeLimit())
    try:
        core, outer = sampled_select(query, scope)
        statement = _finished(core, outer)
        return None if core.filters else statement  # nothing would apply them to the worlds' rows
    except (QueryError, Uncertain):
        return None


def _statement(query: Node, scope: Scope) -> Statement:
    if isinstance(query, exp.Select):
        accept(query, *CLAUSES, *_MODIFIERS)
        return _finished(*read_select(query, scope, bool(moments(later_clauses(query)))))
    rows = query.copy()
    for key in _MODIFIERS:
        rows.set(key, None)
    core = SelectCore(derived(rows, scope, False, "subquery"), scope, 0)
    core.add_item(exp.Star())
    return _finished(core, query)


def _finished(core: SelectCore, query: Node) -> Statement:
    order, limit, skip = (query.args.get(key) for key in _MODIFIERS)
    return replace(
        Measures(core, query.args.get("having"), order).statement(),
        limit=_row_count(limit) if limit else None,
        offset=(_row_count(skip) or 0) if skip else 0,
    )


def _row_count(clause: Node) -> int | None:
    """The number in LIMIT, FETCH or OFFSET."""
    accept(clause, "expression", "count", "direction", "limit_options")
    if options := clause.args.get("limit_options"):
        accept(options, "rows")
    node = clause.args.get("expression") or clause.args.get("count") or exp.Literal.number(1)
    if node.name.upper() == "ALL" and not node.is_string:
        return None
    given = literal_of(node)
    if given is None:
        raise Unsupported("LIMIT or OFFSET with an expression", node)
    if given.value is not None and (type(given.value) is not int or given.value < 0):
        raise Fault("LIMIT and OFFSET take a whole number, 0 or more.", offset(node))
    count: int | None = given.value
    return count


def _certain_statement(query: Node, scope: Scope) -> Statement:
    """Any query on certain tables alone: its distinct rows, each with probability 1."""
    query, label = query.copy(), "prob"
    items = query.expressions if isinstance(query, exp.Select) else []
    if len(items) > 1 and called(bare(items[-1].unalias())) == "conf":
        label = items[-1].pop().alias or label
    ordered = bool(query.args.get("order"))
    detached = detach(query, scope)
    if ordered:
        break_ties(detached)
    select = render(detached)
    with located(offset(query)):
        described = scope.context.schema.describe(select)
    table = _distinct_rows(select, described, ordered)
    head = tuple(Var(column.name) for column in table.columns)
    types = tuple(answer_type(column.type) for column in table.columns)
    return Statement(
        (Query(head, types, Atom(table, table.columns, head)),),
        (*(column.name for column in described), label),
        outputs=(*range(len(described)), len(head)) if ordered else None,
        order=(Ordering(len(described)),) * ordered,
    )


def _distinct_rows(select: str, described: Sequence[Column], ordered: bool) -> Table:
    """If the rows are `ordered`, a last column holds the position at which each first came."""
    columns = [Column(f"column{i}", column.type) for i, column in enumerate(described, 1)]
    names = ", ".join(column.name for column in columns)
    rows = f"({select}) AS result({names})"
    if not ordered:
        return Table("result", f"(SELECT DISTINCT * FROM {rows})", tuple(columns))
    numbered = f"(SELECT *, row_number() OVER () AS place FROM {rows})"
    source = f"(SELECT {names}, min(place) AS place FROM {numbered} GROUP BY {names})"
    return Table("result", source, (*columns, Column("place", "BIGINT")))
