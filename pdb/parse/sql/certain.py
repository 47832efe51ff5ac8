"""Hands DuckDB the parts of a query that read only certain tables, in all of its SQL."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlglot import exp

from ...errors import QueryError, did_you_mean
from ...logic.aggregation import PerWorld
from ...logic.formula import Atom, Var
from ...logic.schema import Schema, Table, View
from ..faults import Fault, located
from ..names import fold
from .calls import is_measure
from .scope import Cte, Scope, recursive_part
from .syntax import (
    Node,
    Unsupported,
    called,
    offset,
    parse_fragment,
    parse_query,
    render,
    spell_out,
)

# Others, such as query_table, may reach an uncertain table by its name.
_TABLE_FUNCTIONS = {
    *("range", "generate_series", "unnest", "repeat", "json_each", "json_tree", "glob"),
    *("read_csv", "read_csv_auto", "read_parquet", "parquet_scan", "read_text", "read_blob"),
    *("read_json", "read_json_auto", "read_ndjson", "read_ndjson_auto"),
}
_FILE_SUFFIXES = (".csv", ".tsv", ".parquet", ".json", ".jsonl", ".ndjson", ".gz", ".zst")
_REFUSED: dict[type[Node], str] = {
    exp.TableSample: "Sampling",
    exp.Summarize: "SUMMARIZE",
    exp.Describe: "DESCRIBE",
}


class Uncertain(Exception):
    """The part reads an uncertain table after all."""


class _OtherEngine(Uncertain):
    """The part is certain, but its tables are not in DuckDB. The argument says where."""


def certain_table(query: Node, scope: Scope, name: str = "subquery") -> Table:
    """A table whose source is the query."""
    source = f"({render(detach(query, scope))})"
    with located(offset(query)):
        return Table(name, source, scope.context.schema.describe(f"SELECT * FROM {source}"))


@contextmanager
def instead_of(refusal: QueryError) -> Iterator[None]:
    """Give DuckDB a part that could not be read as logic. If that fails too, say the better why."""
    try:
        yield
    except _OtherEngine as engine:
        raise (refusal.on(str(engine)) if isinstance(refusal, Unsupported) else refusal) from None
    except Uncertain:
        raise refusal from None
    except QueryError:
        if isinstance(refusal, Unsupported):
            raise
        raise refusal from None


def detach(node: Node, scope: Scope) -> Node:
    """A copy that means the same anywhere, and each time it runs. Raises `Uncertain`."""
    root = exp.Paren(this=node.copy())
    parts = list(root.walk())
    scope.context.size_limit.spend(sum(isinstance(part, exp.Select) for part in parts) * 10)
    for part in parts:
        if isinstance(part, exp.Table) and not _is_call(part) and not _names_inner_cte(part):
            _qualify(part, scope)
    for part in parts:
        _check_repeatable(part, scope.context.schema)
        if isinstance(part, exp.Query) and cuts_rows(part):
            break_ties(part)
    spell_out(key for key in root.find_all(exp.Ordered) if _orders_a_query(key))
    if (engine := scope.context.schema.engine_name()) != "DuckDB":
        raise _OtherEngine(engine)
    detached: Node = root.this.pop()
    return detached


def _orders_a_query(key: exp.Ordered) -> bool:
    """Rather than a window or an aggregate, whose text may name a column."""
    return key.parent is not None and isinstance(key.parent.parent, exp.Query)


def look_up(table: exp.Table, scope: Scope) -> Cte | Table | View:
    name = [part.name for part in table.parts]
    if len(name) == 1 and fold(name[0]) in scope.ctes:
        return scope.ctes[fold(name[0])]
    schema = scope.context.schema
    with located(offset(table)):
        if found := schema.find(name, scope.namespace):
            return found
        if name[-1].lower().endswith(_FILE_SUFFIXES):
            source = render(exp.Literal.string(".".join(name)))
            return Table(name[-1], f"(FROM {source})", schema.describe(f"FROM {source}"))
        hint = did_you_mean(name[-1], [*schema.table_names(), *scope.ctes])
        raise Fault(f"There is no table called {'.'.join(name)}.{hint}")


@contextmanager
def inside(view: View, scope: Scope) -> Iterator[tuple[Node, Scope]]:
    """A view's query and the scope of it. Its faults are reported where the view is named."""
    try:
        yield parse_query(view.select, None), Scope(scope.context, namespace=view.namespace)
    except Fault as fault:
        fault.args, fault.offset = (f"In the view {view.table.name}: {fault}",), None
        raise


def check_function(node: Node, schema: Schema) -> str | None:
    """The kind of function that a node calls, which must give the same result each time."""
    name = called(node)
    kind = schema.function_kind(name) if name else None
    if kind == "volatile":
        problem = "its value would differ each time that the plan reads it"
    elif kind == "user macro":
        problem = "a macro could hide an uncertain table. Write out its definition"
    elif is_measure(node):
        problem = "it can stand only in the outermost SELECT list, HAVING and ORDER BY"
    else:
        return kind
    raise Fault(f"{name}() is not supported here: {problem}.", offset(node))


def break_ties(query: Node) -> None:
    """Make the order total, so that every evaluation picks the same rows."""
    order = query.args.get("order")
    if order is None:
        # A plain scan keeps the order of its table.
        if not _is_scan(query):
            query.set("order", exp.Order(expressions=[exp.Ordered(this=exp.var("ALL"))]))
    elif not isinstance(order.expressions[0].this, exp.Var):
        assert isinstance(query, exp.Query)
        keys: list[Node] = [exp.Literal.number(i + 1) for i in range(len(query.selects))]
        if any(item.is_star or item.find(exp.Columns) for item in query.selects):
            keys = [exp.Columns(this=exp.Star())]
        for key in keys:
            order.append("expressions", exp.Ordered(this=key))


def picks_first(query: Node) -> bool:
    distinct = query.args.get("distinct")
    return isinstance(distinct, exp.Distinct) and bool(distinct.args.get("on"))


def cuts_rows(query: Node) -> bool:
    return bool(query.args.get("limit") or query.args.get("offset")) or picks_first(query)


def _is_scan(query: Node) -> bool:
    """Whether the rows come from one source, in the order that it gives them."""
    shuffles = any(query.args.get(key) for key in ("joins", "group", "distinct"))
    if shuffles or isinstance(query, exp.SetOperation):
        return False
    source = query.args["from_"].this if query.args.get("from_") else query.args.get("this")
    if not isinstance(source, exp.Query):
        return True
    if source.args.get("order"):
        break_ties(source)
        return True
    return _is_scan(source)


def _is_call(source: Node) -> bool:
    return not isinstance(source.this, exp.Identifier | exp.Query)


def _check_repeatable(node: Node, schema: Schema) -> None:
    check_function(node, schema)
    if type(node) in _REFUSED:
        raise Fault(f"{_REFUSED[type(node)]} is not supported in a query.", offset(node))
    if isinstance(node, exp.Table | exp.Lateral) and _is_call(node):
        name = render(node.this or node).partition("(")[0].strip('"').lower()
        if name not in _TABLE_FUNCTIONS:
            message = (
                f"The table function {name} is not supported: it could hide an uncertain table."
            )
            raise Fault(message, offset(node))


def _names_inner_cte(table: exp.Table) -> bool:
    """Whether a WITH clause around the table, within the detached part, defines its name."""
    path: list[Node] = [table]
    while not table.db and (parent := path[-1].parent):
        visible: list[Node] = []
        if isinstance(parent, exp.With):
            visible = parent.expressions[: path[-1].index]
            if any(step is recursive_part(path[-1]) for step in path):
                visible.append(path[-1])
        elif (clause := parent.args.get("with_")) and clause is not path[-1]:
            visible = clause.expressions
        if any(fold(cte.alias) == fold(table.name) for cte in visible):
            return True
        path.append(parent)
    return False


def _qualify(table: exp.Table, scope: Scope) -> None:
    """Replace a name by what it stands for here."""
    found = look_up(table, scope)
    alias = table.args.get("alias") or exp.TableAlias()
    alias.set("this", alias.this or table.this.copy())
    names: Sequence[str] = ()
    if isinstance(found, Cte):
        source: Node = exp.Subquery(this=detach(found.query, found.scope))
        names = found.columns
    elif isinstance(found, View):
        with located(offset(table)), inside(found, scope) as (query, its_scope):
            source = exp.Subquery(this=detach(query, its_scope))
        if scope.context.reads is None:
            source = _stored(found.table)
        elif not query.is_star:
            names = [column.name for column in found.table.columns]
    elif (reads := scope.context.reads) is not None:
        source = _in_one_world(found, table, reads)
    else:
        source = _stored(found)
    for name in names[len(alias.columns) :]:
        alias.append("columns", exp.to_identifier(name, quoted=True))
    for key, part in table.args.items():
        if key not in ("this", "db", "catalog"):
            source.set(key, part)
    source.set("alias", alias)
    table.replace(source)


def _stored(table: Table) -> Node:
    if not table.certain or table.definition:
        raise Uncertain
    source: Node = parse_fragment(f"FROM {table.source}").args["from_"].this
    return source


def _in_one_world(table: Table, node: exp.Table, reads: list[Atom]) -> Node:
    """The probability is a column there only if the query names it."""
    if table.definition:
        raise Uncertain
    columns, query = table.value_columns, node.root()
    if table.probability and any(
        fold(column.name) == fold(table.probability.name) for column in query.find_all(exp.Column)
    ):
        stars = (star for star in query.find_all(exp.Star) if not called(star.parent or star))
        if any(stars) or any(join.method == "NATURAL" for join in query.find_all(exp.Join)):
            raise Fault(f"With * or NATURAL, it cannot also read {table.probability.name}.")
        columns = table.columns
    atom = Atom(table, columns, tuple(Var(f"{table.name}.{column.name}") for column in columns))
    reads += [] if atom in reads else [atom]
    return exp.to_table(PerWorld.name_of(reads.index(atom)))
