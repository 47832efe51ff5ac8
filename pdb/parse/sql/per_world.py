"""Splits any query into what DuckDB runs in each sampled world, and what is asked of the results.

    SELECT a, expected(median(b)) FROM s GROUP BY a ORDER BY 2

becomes `SELECT a, median(b) FROM s GROUP BY a`, and over its rows a plain SELECT with the measures,
the order and the limit. That one is then read as any other is.
"""

from itertools import takewhile

from sqlglot import exp

from ...logic.aggregation import PerWorld
from ...logic.formula import Atom
from ...logic.program import derived_table
from ...logic.schema import Column
from ..faults import Fault
from ..names import fold, quoted
from .calls import aggregates, later_clauses, measures, moments
from .certain import cuts_rows, detach, picks_first
from .grouping import MIXED, column_for, name_items
from .scope import Field, Relation, Scope
from .select_core import SelectCore, is_position
from .syntax import Node, bare, called, operands, render

_TOTALS = ("count", "sum", "avg", "min", "max")
_BY_ROW_ORDER = (
    *("any_value", "arbitrary", "first", "last"),
    *("array_agg", "group_concat", "list", "listagg", "string_agg"),
)


def sampled_select(query: Node, scope: Scope) -> tuple[SelectCore, exp.Select]:
    """The core of the SELECT over the worlds' rows, and that SELECT."""
    inner, outer = query.copy(), exp.Select()
    for key in ("limit", "offset"):
        outer.set(key, inner.args.pop(key, None))
    outer.set("order", _take_order(inner))
    items, keys, arguments = [], list[Node](), list[Node]()
    waiting: list[Node | None] = []
    if isinstance(inner, exp.Select):
        items = [item.copy() for item in inner.expressions]
        name_items(asked := inner.copy())
        waiting = [item.copy() if measures(item) else None for item in asked.expressions]
        keys, arguments = _take_measures(inner, outer, scope)
    rows = _rows_in_each_world(inner, scope)
    width = len(rows.fields) - len(keys) - len(arguments)
    if len(items) != width or any(item.is_star for item in items):
        if any(waiting):
            raise Fault("* cannot stand beside a measure here.")
        if inner.args.get("joins") and any(c.table for c in outer.find_all(exp.Column)):
            raise Fault("Under *, the columns of a join no longer have their tables.")
        items = [exp.column(field.name, quoted=True) for field in rows.fields[:width]]
    sources = [*(item.unalias() for item in items), *keys, *arguments]
    columns = [column_for(node, number) for number, node in enumerate(sources)]
    selected = waiting if any(waiting) else [None] * width
    outer.set("expressions", [
        item or exp.alias_(column, field.name, quoted=True)
        for item, column, field in zip(selected, columns, rows.fields, strict=False)
    ])  # fmt: skip
    _replace(outer, {n: c for n, c in zip(sources, columns, strict=True) if not measures(n)})
    pairs = zip(columns, rows.fields, strict=True)
    fields = tuple(Field(column.name, field.value, starred=False) for column, field in pairs)
    core = SelectCore(Relation(fields, rows.formula), scope, 0)
    for item in outer.expressions:
        core.add_item(item)
    hidden = (field.value for field in fields[width : width + len(keys)])
    core.keys, core.is_grouped = list(dict.fromkeys([*core.outputs, *hidden])), True
    return core, outer


def _take_order(inner: Node) -> exp.Order | None:
    """DISTINCT ON needs it too, and leaves to the result only the keys that are selected."""
    if not (picks_first(inner) and inner.args.get("order")):
        order: exp.Order | None = inner.args.pop("order", None)
        return order
    names = {fold(item.alias_or_name) for item in inner.expressions}
    shown = [item.unalias() for item in inner.expressions]

    def is_selected(key: Node) -> bool:
        is_name = isinstance(key.this, exp.Column) and not key.this.table
        is_named = is_name and not names.isdisjoint([fold(key.this.name), "*"])
        return is_named or is_position(key.this) or key.this in shown

    keys = [key.copy() for key in takewhile(is_selected, inner.args["order"].expressions)]
    return exp.Order(expressions=keys) if keys else None


def _take_measures(
    inner: exp.Select, outer: exp.Select, scope: Scope
) -> tuple[list[Node], list[Node]]:
    """Moves them out. Selects in their place the keys and the aggregates that they need."""
    order = list(filter(None, [outer.args.get("order")]))
    names = {fold(item.alias) for item in inner.expressions if measures(item)}
    names |= {"prob"} - {fold(node.alias_or_name) for node in (*inner.expressions, *_keys(inner))}
    having = inner.args.get("having")
    tests = operands(having.this, exp.And) if having else []
    later = [
        test
        for test in tests
        if measures(test) or any(fold(render(c)) in names for c in test.find_all(exp.Column))
    ]
    clauses = [*later_clauses(inner), *order]
    if not later and not any(map(measures, clauses)):
        return [], []
    if moments(clauses) and aggregates(inner.expressions, scope.context.schema):
        raise Fault(MIXED)
    within = (part for call in moments(clauses) for part in call.iter_expressions())
    arguments = [*dict.fromkeys(node.copy() for node in aggregates(within, scope.context.schema))]
    if later:
        earlier = [test for test in tests if test not in later]
        inner.set("having", exp.Having(this=exp.and_(*earlier)) if earlier else None)
        outer.set("having", exp.Having(this=exp.and_(*later)))
    for item in filter(measures, list(inner.expressions)):
        item.replace(exp.Null())  # so that positions hold
    keys = _keys(inner)
    if (group := inner.args.get("group")) and group.find(exp.Rollup, exp.Cube, exp.GroupingSets):
        keys += [exp.Grouping(expressions=[key.copy()]) for key in keys]  # a total is no NULL
    if arguments and not inner.args.get("group"):
        inner.set("group", exp.Group(all=True))
    for node in (*keys, *arguments):
        inner.append("expressions", node.copy())
    return keys, arguments


def _keys(select: exp.Select) -> list[Node]:
    """What GROUP BY names."""
    group, keys = select.args.get("group"), []
    items = list(takewhile(lambda item: not item.is_star, select.expressions))  # of known places
    waiting = list(group.iter_expressions()) if group else []
    for node in waiting:
        if isinstance(node, exp.Rollup | exp.Cube | exp.GroupingSets | exp.Tuple | exp.Paren):
            waiting += node.iter_expressions()
        elif not is_position(node):
            keys.append(node.copy())
        elif 0 < (place := int(node.name)) <= len(items):
            keys.append(items[place - 1].unalias().copy())
    return list(dict.fromkeys(keys))


def _rows_in_each_world(query: Node, scope: Scope) -> Relation:
    context = scope.context
    context.reads = reads = list[Atom]()
    sql = render(detached := detach(query, scope))
    if all(atom.table.certain for atom in reads):
        raise Fault("It reads no uncertain table.")
    tables = (
        f"{PerWorld.name_of(place)} AS "
        f"(SELECT {', '.join(quoted(c.name) for c in atom.columns) or 1} FROM {atom.table.source})"
        for place, atom in enumerate(reads)
    )
    described = context.schema.describe(f"WITH {', '.join(tables)} FROM ({sql})")
    values = [context.fresh(column.name, column.type) for column in described]
    columns = [Column(f"c{place}", column.type) for place, column in enumerate(described)]
    definition = PerWorld(sql, tuple(reads), any(map(_needs_row_order, detached.walk())))
    table = derived_table("worlds", columns, definition, certain=False)
    fields = tuple(
        Field(column.name, value) for column, value in zip(described, values, strict=True)
    )
    return Relation(fields, Atom(table, table.columns, tuple(value.var for value in values)))


def _needs_row_order(node: Node) -> bool:
    """Whether its value goes by the order in which rows arrive, having no ORDER BY of its own."""
    if isinstance(node, exp.Query):
        return cuts_rows(node) and not node.args.get("order")
    if isinstance(node, exp.Window):
        is_total = called(node.this) in _TOTALS and not node.args.get("spec")
        return not (is_total or node.args.get("order"))
    return called(node) in _BY_ROW_ORDER and not node.find(exp.Order)


def _replace(select: exp.Select, columns: dict[Node, exp.Column]) -> None:
    """Puts columns in place of the expressions that they hold. An alias keeps its meaning."""
    names = {fold(item.alias) for item in select.expressions}
    waiting = later_clauses(select)
    while waiting:
        node = waiting.pop()
        column = None if isinstance(bare(node), exp.Literal) else columns.get(node)
        if isinstance(node, exp.Column):
            is_alias = not node.table and fold(node.name) in names and _is_sort_key(node)
            column = None if is_alias else column or _namesake(node, columns)
        if column:
            node.replace(column.copy())
        else:
            waiting += node.iter_expressions()


def _is_sort_key(node: Node) -> bool:
    """Inside an expression of ORDER BY, a table's column comes before an alias."""
    key = node.find_ancestor(exp.Ordered)
    return key is not None and bare(key.this) is node


def _namesake(wanted: exp.Column, columns: dict[Node, exp.Column]) -> exp.Column | None:
    """For a column that is written in another case, or with its table in only one place."""
    for node, column in reversed(columns.items()):
        is_alike = isinstance(node, exp.Column) and fold(node.name) == fold(wanted.name)
        if is_alike and len({fold(node.text("table")), fold(wanted.table)} - {""}) < 2:
            return column
    return None
