"""The things that a FROM clause joins: tables, views, CTEs and derived tables."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sqlglot import exp

from ...errors import QueryError
from ...logic.formula import Atom, Formula, Not, Or, atoms_of, children
from ...logic.schema import ROW_ID, Table, View
from ..faults import Fault, located
from ..names import fold
from .calls import counts_rows
from .certain import Uncertain, certain_table, detach, inside, instead_of, look_up
from .named import named_rows, written_size
from .recursive import recursive_table
from .scope import Cte, Field, Relation, Scope
from .syntax import Node, Unsupported, accept, called, offset

# To hand DuckDB a query is to write its CTEs and views into it, which may double it for each.
_MOST_WRITTEN_IN = 10


def source(node: Node, scope: Scope, counted: bool) -> Relation:
    """One item of a FROM clause, with its fields named as its alias says."""
    if isinstance(node, exp.Table) and isinstance(node.this, exp.Identifier):
        accept(node, "this", "db", "catalog", "alias", "joins")
        found = look_up(node, scope)
        with located(offset(node)):
            if isinstance(found, Table):
                relation = all_rows(found, scope, counted)
            else:
                relation = named_rows(found, node.name, scope, counted, _read_named)
    elif isinstance(node, exp.Subquery | exp.Lateral) and isinstance(
        node.this, exp.Query | exp.Values
    ):
        accept(node, "this", "alias", "joins")
        relation = derived(node.this, scope, counted, node.alias or "subquery")
    else:
        return _generated(node, scope, counted)
    return renamed(
        relation,
        node.alias_or_name if isinstance(node, exp.Table) else node.alias,
        node.alias_column_names,
    )


def derived(query: Node, scope: Scope, counted: bool, name: str) -> Relation:
    """A subquery. On certain tables it becomes one, unless the planner can use its structure."""
    if counts_rows(query, scope.context.schema):
        with suppress(QueryError, Uncertain):
            return all_rows(certain_table(query, scope, name), scope, counted)
    try:
        relation = scope.context.translate(query, scope, counted)
    except QueryError as refusal:
        with instead_of(refusal):
            return all_rows(certain_table(query, scope, name), scope, counted)
    if _is_better_hidden(relation.formula) and written_size(query, scope) <= _MOST_WRITTEN_IN:
        with suppress(QueryError, Uncertain):  # it is correlated, or only seemed certain
            return all_rows(certain_table(query, scope, name), scope, counted)
    return relation


def view_relation(view: View, scope: Scope, counted: bool) -> Relation:
    with inside(view, scope) as (query, its_scope):
        relation = derived(query, its_scope, counted, view.table.name)
        names = [column.name for column in view.table.columns]
        if len(names) == len(relation.fields):
            return renamed(relation, "", names)
        # The view's `*` covers probability columns, and here they are left out.
        relation, stored = renamed(relation, "", ()), iter(names)
        if not all(field.name in stored for field in relation.fields):
            raise Fault("Its * covers a probability column, so it must list its columns instead.")
        return relation


def all_rows(table: Table, scope: Scope, counted: bool) -> Relation:
    context = scope.context
    context.size_limit.spend(1)
    values = [context.fresh(column.name, column.type) for column in table.columns]
    fields = tuple(
        Field(column.name, value, column=column, starred=column != table.probability)
        for column, value in zip(table.columns, values, strict=True)
    )
    if table.definition:  # its rows are distinct
        atom = Atom(table, table.columns, tuple(variable.var for variable in values))
        return Relation(fields, atom, tuple(values) * counted)
    identity = (context.fresh("row", ROW_ID.type),) if counted else ()
    for column in table.spelling_columns:
        spelled = values[table.columns.index(column.spells)]
        values.append(context.spellings.setdefault(spelled, context.fresh("spelling", column.type)))
    columns = table.columns + table.spelling_columns + (ROW_ID,) * counted
    terms = tuple(variable.var for variable in (*values, *identity))
    return Relation(fields, Atom(table, columns, terms), identity)


def renamed(relation: Relation, table: str, names: Sequence[str]) -> Relation:
    """Qualify the fields, rename the first ones, and number repeated names as DuckDB does."""
    if len(names) > len(relation.fields):
        raise Fault(f"{table} has {len(relation.fields)} columns, but {len(names)} are named.")
    # Like `*`, a list of names skips the probability, unless it is long enough to cover it.
    covers_all = len(names) > sum(field.starred for field in relation.fields)
    new, taken, fields = iter(names), set[str](), []
    for field in relation.fields:
        name = stem = next(new, field.name) if field.starred or covers_all else field.name
        repeats = 0
        while fold(name) in taken:
            repeats += 1
            name = f"{stem}_{repeats}"
        taken.add(fold(name))
        fields.append(Field(name, field.value, fold(table), field.column, field.starred))
    return replace(relation, fields=tuple(fields))


def _read_named(found: Cte | View, name: str, scope: Scope, counted: bool) -> Relation:
    if isinstance(found, View):
        return view_relation(found, scope, counted)
    its_scope = replace(found.scope, context=scope.context)
    if found.recursive:
        try:
            table = certain_table(found.query, its_scope, name)
        except Uncertain:
            table = recursive_table(found.recursive, its_scope, counted)
        return all_rows(table, scope, counted)
    relation = derived(found.query, its_scope, counted, name)
    return renamed(relation, name, found.columns[: len(relation.fields)])


def _generated(node: Node, scope: Scope, counted: bool) -> Relation:
    """VALUES or a table function."""
    item = node.copy()
    item.set("joins", None)
    query = exp.Select(expressions=[exp.Star()], from_=exp.From(this=item))
    inner = node.this or node
    kind = called(inner) or inner.key
    name = node.alias or kind
    with instead_of(Unsupported(kind.upper(), node)):
        detach(query, scope)
    if any(scope.find(column.name, column.table) for column in item.find_all(exp.Column)):
        raise Unsupported("UNNEST, VALUES or a table function that reads a column", node)
    return renamed(all_rows(certain_table(query, scope, name), scope, counted), name, ())


def _is_better_hidden(formula: Formula) -> bool:
    atoms = list(atoms_of(formula))
    if not atoms or not all(atom.table.certain for atom in atoms):
        return False
    collated = any(column.collated for atom in atoms for column in atom.columns)
    return collated or _branches(formula)


def _branches(formula: Formula) -> bool:
    """Whether there is more to a formula than selection, projection and join."""
    if isinstance(formula, Or | Not):
        return any(atoms_of(formula))
    return any(map(_branches, children(formula)))
