"""Subqueries: SELECTs, and set operations on them."""

from collections.abc import Sequence

from sqlglot import exp

from ...logic.formula import (
    NULL,
    Computed,
    Const,
    Equal,
    Formula,
    Less,
    atoms_of,
    conjunction,
    exists,
    negation,
)
from ...logic.query import Query
from ...logic.schema import Schema, View, has_spellings
from ...logic.simplify import either
from ..faults import Fault, located
from ..limits import SizeLimit
from ..literals import literal
from ..values import Variable, answer_type, assign, check_uncollated, common_type
from .aggregates import Rows, aggregation_atom
from .calls import measures
from .certain import check_function
from .grouping import read_select
from .scope import Context, Field, Relation, Scope
from .select_core import CLAUSES, group_of
from .sources import derived, view_relation
from .syntax import Node, Unsupported, accept, offset, operands

# What a SELECT costs of the size_limit, besides its tables and conditions.
_SELECT_COST = 20


def new_scope(schema: Schema, size_limit: SizeLimit) -> Scope:
    return Scope(Context(schema, size_limit, translate))


def expand_view(view: View, schema: Schema, size_limit: SizeLimit) -> tuple[list[str], Query]:
    """The names of a view's columns, and the query that it stands for."""
    scope = new_scope(schema, size_limit)
    relation = view_relation(view, scope, counted=False)
    head = [field.value for field in relation.fields]
    query = as_query(head, scope.context.close(relation.formula, 0, head))
    return [field.name for field in relation.fields], query


def as_query(head: Sequence[Variable], body: Formula) -> Query:
    for atom in atoms_of(body):
        for column in atom.columns:
            check_uncollated(column)
    return Query(tuple(v.var for v in head), tuple(answer_type(v.type) for v in head), body)


def translate(query: Node, scope: Scope, counted: bool) -> Relation:
    """A query's rows. `counted` asks for their identity too, so that duplicates can be counted."""
    scope.context.size_limit.spend(_SELECT_COST)
    # The rows are a set, so ORDER BY alone changes nothing.
    for node in query.args["order"].walk() if query.args.get("order") else ():
        check_function(node, scope.context.schema)
    if isinstance(query, exp.Select):
        return _select(query, scope, counted)
    if isinstance(query, exp.SetOperation):
        accept(query, "with_", "this", "expression", "distinct", "order")
        return _set_operation(query, scope.with_ctes(query), counted)
    if isinstance(query, exp.Subquery):
        accept(query, "with_", "this", "order")
        return translate(query.this, scope.with_ctes(query), counted)
    raise Unsupported(query.key.upper(), query)


def _select(select: exp.Select, scope: Scope, counted: bool) -> Relation:
    accept(select, *CLAUSES, "order")
    for item in select.expressions:
        for call in measures(item):
            check_function(call, scope.context.schema)
    distinct, grouped = select.args.get("distinct"), bool(group_of(select))
    core, select = read_select(select, scope, counted and not distinct and not grouped)
    grouped = grouped or core.is_grouped
    if having := select.args.get("having"):
        for part in operands(having.this, exp.And):
            core.add_having(part)
    fields = tuple(Field(item.name, item.value) for item in core.items if item.value)
    for variable in core.outputs if distinct or grouped else ():
        scope.context.spellings.pop(variable, None)  # SQL may keep any one of equal values
    outputs = scope.context.spelled(core.outputs)
    if not counted:
        return Relation(fields, core.project(outputs))
    if distinct or grouped:
        identity = core.keys if core.keys and not distinct else core.outputs
        return Relation(fields, core.project(identity), tuple(identity))
    formula, identity = core.count(outputs)
    return Relation(fields, formula, (*core.identifying_outputs, *identity))


def _set_operation(node: exp.SetOperation, scope: Scope, counted: bool) -> Relation:
    context, keeps_duplicates = scope.context, not node.args.get("distinct")
    subtracts = keeps_duplicates and isinstance(node, exp.Except)
    if keeps_duplicates and counted and not isinstance(node, exp.Union):
        raise Unsupported(f"Counting the rows of {node.key.upper()} ALL", node.expression)
    counts_branches = subtracts or (counted and keeps_duplicates)
    start = context.mark()
    branches = [derived(query, scope, counts_branches, "subquery") for query in _branches(node)]
    with located(offset(node.expression)):
        fields = _common_fields(branches, context)
    outputs = [field.value for field in fields]
    for variable in outputs if keeps_duplicates and isinstance(node, exp.Union) else ():
        if has_spellings(variable.type):
            context.spellings[variable] = context.fresh("spelling", "VARCHAR")
    identity = [variable for branch in branches for variable in branch.identity]
    if counts_branches:
        identity.append(context.fresh("branch", "INTEGER"))
    parts = []
    for number, branch in enumerate(branches):
        links = []
        for new, old in zip(outputs, (field.value for field in branch.fields), strict=True):
            links.append(assign(new, old))
            if spelling := context.spellings.get(new):
                links.append(assign(spelling, context.spellings.get(old) or literal(None)))
        if counts_branches:
            links += [Equal(v.var, NULL) for v in identity[:-1] if v not in branch.identity]
            links.append(Equal(identity[-1].var, Const(number)))
            context.size_limit.spend(len(identity) // 10)
        kept = context.spelled(outputs) + identity
        parts.append(context.close(conjunction([branch.formula, *links]), start, kept))
    if subtracts:
        rows = Rows(either(parts), [*outputs, *identity], start, node)
        return Relation(fields, _surplus(rows, outputs, context))
    if isinstance(node, exp.Except):
        parts[1:] = map(negation, parts[1:])
    formula = either(parts) if isinstance(node, exp.Union) else conjunction(parts)
    return Relation(fields, formula, tuple(identity or outputs) if counted else ())


def _surplus(rows: Rows, outputs: list[Variable], context: Context) -> Formula:
    """Where the first branch has more copies of a row than the others have together."""
    sign, surplus = context.fresh("sign", "INTEGER"), context.fresh("surplus", "HUGEINT")
    signed = Computed(sign.var, "CASE WHEN $1 = 0 THEN 1 ELSE -1 END", (rows.inputs[-1].var,))
    rows = rows._replace(body=conjunction([rows.body, signed]), inputs=[*rows.inputs, sign])
    counted = aggregation_atom(rows, outputs, {surplus: ("sum", sign)}, False, context)
    return exists([surplus.var], conjunction([counted, Less(Const(0), surplus.var)]))


def _branches(node: exp.SetOperation) -> list[Node]:
    """The operands of a chain of one operation, which may be too long to recurse on."""
    branches, left = [node.expression], node.this
    while type(left) is type(node) and left.args.get("distinct") == node.args.get("distinct"):
        accept(left, "this", "expression", "distinct")
        branches.append(left.expression)
        left = left.this
    return [left, *reversed(branches)]


def _common_fields(branches: list[Relation], context: Context) -> tuple[Field, ...]:
    widths = dict.fromkeys(len(branch.fields) for branch in branches)
    if len(widths) > 1:
        counts = " and ".join(map(str, widths))
        raise Fault(f"The two sides of a set operation have {counts} columns.")
    fields = []
    for column in zip(*(branch.fields for branch in branches), strict=True):
        type_name = common_type((field.value.type for field in column), context.schema)
        fields.append(Field(column[0].name, context.fresh(column[0].name, type_name)))
    return tuple(fields)
