"""CTEs and views as rules, each read once however often it is named."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from sqlglot import exp

from ...errors import QueryError
from ...logic.formula import Atom, atoms_of
from ...logic.program import rule_table
from ...logic.schema import Column, View
from ...logic.unfolding import is_small, written_out
from ..limits import check_width, measure
from ..names import fold
from .certain import look_up
from .scope import Context, Cte, Named, Relation, Scope
from .syntax import Node, Unsupported, parse_query

# Reads the query of a CTE or a view. The flag asks for the rows' identity.
Read = Callable[[Cte | View, str, Scope, bool], Relation]


def named_rows(found: Cte | View, name: str, scope: Scope, counted: bool, read: Read) -> Relation:
    """The rows of a CTE or a view, with new variables."""
    if isinstance(found, Cte) and found.scope.has_columns:  # so it may be correlated
        return read(found, name, scope, counted)
    context = scope.context
    if (found, counted) not in context.named:
        # From the bottom up, since a chain of them can be deeper than Python's stack.
        with suppress(Unsupported):  # a query that names it may still get by
            for other, its_name in _needed(found, context, counted):
                _define(other, its_name, context, counted, read)
        _define(found, name, context, counted, read)
    return _instance(context.named[found, counted], context)


def written_size(query: Node, scope: Scope) -> int:
    """How many CTEs and views would be written into a query, of those that have been read."""
    sizes = scope.context.written_sizes
    return sum(sizes.get(found, 0) for found, _ in _mentions(query, scope))


def _needed(root: Cte | View, context: Context, counted: bool) -> list[tuple[Cte | View, str]]:
    """What the root names, directly or not, and is yet to be read. Each follows what it names."""
    order: list[tuple[Cte | View, str]] = []
    seen, stack = {root}, [((root, ""), _mentions(*_source(root, context)))]
    while stack:
        for mention in stack[-1][1]:
            if (found := mention[0]) not in seen and (found, counted) not in context.named:
                seen.add(found)
                stack.append((mention, _mentions(*_source(found, context))))
                break
        else:
            order.append(stack.pop()[0])
    return order[:-1]


def _source(found: Cte | View, context: Context) -> tuple[Node, Scope]:
    if isinstance(found, Cte):
        return found.query, found.scope
    try:
        return parse_query(found.select, None), Scope(context, namespace=found.namespace)
    except QueryError:  # which reading it will report
        return exp.Null(), Scope(context)


def _mentions(query: Node, scope: Scope) -> Iterator[tuple[Cte | View, str]]:
    """The CTEs and views that a query names, other than by a name that it defines itself."""
    own = {fold(cte.alias) for cte in query.find_all(exp.CTE)}
    for table in query.find_all(exp.Table):
        if isinstance(table.this, exp.Identifier) and fold(table.name) not in own:
            found = None
            with suppress(QueryError):
                found = look_up(table, scope)
            if isinstance(found, Cte | View):
                yield found, table.name


def _define(found: Cte | View, name: str, context: Context, counted: bool, read: Read) -> None:
    inner = context.apart()
    relation = read(found, name, Scope(inner), counted)
    head = tuple(inner.spelled([*(field.value for field in relation.fields), *relation.identity]))
    check_width(len(relation.identity), "columns that tell duplicate rows apart")
    body = inner.close(relation.formula, 0, head)
    measure(body)
    columns = tuple(Column(variable.var.name, variable.type) for variable in head)
    table = rule_table(name, columns, tuple(variable.var for variable in head), body)
    context.named[found, counted] = Named(table, head, relation, inner.spellings)
    context.written_sizes[found] = 1 + written_size(*_source(found, context))


def _instance(named: Named, context: Context) -> Relation:
    table, relation = named.table, named.relation
    new = {old: context.fresh(old.var.name, old.type) for old in named.head}
    context.spellings |= {
        new[old]: new[named.spellings[old]] for old in new if old in named.spellings
    }
    atom = Atom(table, table.columns, tuple(variable.var for variable in new.values()))
    # A collated column is refused unless it proves unused, which shows only in place.
    collated = any(c.collated for each in atoms_of(relation.formula) for c in each.columns)
    fields = tuple(replace(field, value=new[field.value]) for field in relation.fields)
    identity = tuple(new[variable] for variable in relation.identity)
    if not (collated or is_small(table)):
        return Relation(fields, atom, identity)
    context.size_limit.spend(measure(formula := written_out(atom)))
    return Relation(fields, formula, identity)
