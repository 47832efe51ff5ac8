"""The FROM clause, outer joins included."""

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from ...logic.formula import (
    NULL,
    TRUE,
    Const,
    Equal,
    Formula,
    conjunction,
    disjunction,
    free_variables,
    negation,
)
from ...logic.simplify import quantify
from ..faults import Fault, located
from ..limits import measure
from ..names import fold
from ..values import Variable, common_type
from .conditions import condition, equality
from .expressions import slot
from .scope import Context, Field, Relation, Scope
from .sources import renamed, source
from .spellings import definitions
from .syntax import Node, Unsupported, accept, is_plain, offset


def from_clause(select: exp.Select, scope: Scope, counted: bool) -> Relation:
    """`counted` asks for the identity of the rows, so that duplicates can be counted."""
    if not select.args.get("from_"):
        return Relation((), TRUE)
    return _joined(select.args["from_"].this, scope, counted, select.args.get("joins") or ())


def _joined(first: Node, scope: Scope, counted: bool, more: Sequence[exp.Join] = ()) -> Relation:
    """An item with the joins that follow it, which sqlglot may have hung on the item itself."""
    # A comma binds more loosely than JOIN.
    chains: list[tuple[Node, list[exp.Join]]] = [(first, [])]
    for join in (*(first.args.get("joins") or ()), *more):
        if is_plain(join):
            chains.append((join.this, list(join.this.args.get("joins") or ())))
        else:
            chains[-1][1].append(join)
    fields: list[Field] = []
    parts = []
    for item, joins in chains:
        parts.append(_chain(item, joins, scope.inner(fields), counted))
        fields += parts[-1].fields
    identity = tuple(variable for part in parts for variable in part.identity)
    return Relation(tuple(fields), conjunction(part.formula for part in parts), identity)


def _chain(first: Node, joins: Sequence[exp.Join], scope: Scope, counted: bool) -> Relation:
    start = scope.context.mark()
    relation = _item(first, scope, counted)
    for join in joins:
        with located(offset(join)):
            relation = _join(relation, start, join, scope, counted)
    return relation


def _item(node: Node, scope: Scope, counted: bool) -> Relation:
    inner = node.this
    if not isinstance(node, exp.Subquery) or not _is_join(inner):
        with located(offset(node)):
            relation = source(node, scope, counted)
        variables = scope.context.spelled(field.value for field in relation.fields)
        scope.context.origins |= dict.fromkeys(variables, relation.formula)
        return relation
    accept(node, "this", "alias", "joins")
    relation = _joined(inner, scope, counted)
    if not node.alias:
        return relation
    fields = tuple(field for field in relation.fields if not field.merged)
    return renamed(replace(relation, fields=fields), node.alias, node.alias_column_names)


def _is_join(node: Node) -> bool:
    """Whether parentheses around this group a join, rather than a query."""
    if isinstance(node, exp.Subquery):
        return bool(node.alias or node.args.get("joins")) or _is_join(node.this)
    return isinstance(node, exp.Table)


def _join(left: Relation, start: int, join: exp.Join, scope: Scope, counted: bool) -> Relation:
    """The variables of `left` are those made since `start`."""
    _check(join)
    context = scope.context
    middle = context.mark()
    filters = join.kind in ("SEMI", "ANTI")
    lateral = scope if join.side in ("RIGHT", "FULL") else scope.inner(left.fields)
    right = _joined(join.this, lateral, counted and not filters)
    end = context.mark()
    pairs = _shared_columns(left, right, join, context)
    on = conjunction(equality(one.value, other.value, scope) for one, other in pairs)
    if join.args.get("on"):
        on = condition(join.args["on"], scope.inner(left.fields + right.fields))
    if filters:
        found = context.close(conjunction([right.formula, on]), middle)
        kept = found if join.kind == "SEMI" else negation(found)
        return replace(left, formula=conjunction([left.formula, kept]))
    sides = (left, context.variables[start:middle]), (right, context.variables[middle:end])
    joined = _combined(join.side, *sides, on, context, counted)
    return _merge(joined, pairs, join.side, context)


def _check(join: exp.Join) -> None:
    accept(join, "this", "on", "using", "side", "kind", "method")
    if join.method not in ("", "NATURAL"):
        raise Unsupported(f"{join.method} JOIN", join)
    kinds = ("", "OUTER") if join.side else ("", "INNER", "CROSS", "SEMI", "ANTI")
    if join.kind not in kinds or is_plain(join):
        raise Unsupported(f"{join.side} {join.kind} JOIN".strip(), join)
    ways = [join.args.get("on"), join.args.get("using"), join.method, join.kind == "CROSS"]
    if sum(map(bool, ways)) != 1:
        raise Fault("A JOIN needs one of ON, USING, NATURAL and CROSS.")


def _shared_columns(
    left: Relation, right: Relation, join: exp.Join, context: Context
) -> list[tuple[Field, Field]]:
    names = [name.name for name in join.args.get("using") or ()]
    if join.method:
        mine, theirs = (
            [fold(field.name) for field in side.fields if field.starred and not field.merged]
            for side in (left, right)
        )
        names = [name for name in mine if name in theirs]
        if not names:
            raise Fault("The two sides of this NATURAL JOIN share no column.")
    pairs = []
    for name in dict.fromkeys(map(fold, names)):
        one, other = (Scope(context, side.fields).find(name) for side in (left, right))
        if one is None or other is None:
            raise Fault(f"The column {name} of USING is not on both sides of the join.")
        pairs.append((one, other))
    return pairs


# A side of a join, and all the variables that it made.
_Side = tuple[Relation, list[Variable]]


def _combined(
    side: str, left: _Side, right: _Side, on: Formula, context: Context, counted: bool
) -> Relation:
    fields, identity = left[0].fields + right[0].fields, left[0].identity + right[0].identity
    if not side:
        return Relation(fields, conjunction([left[0].formula, right[0].formula, on]), identity)
    kept, optional = (right, left) if side == "RIGHT" else (left, right)
    matched = conjunction([optional[0].formula, on])
    formula = conjunction([kept[0].formula, disjunction([matched, _absent(optional, on, context)])])
    if side == "FULL":
        cases = [formula, conjunction([right[0].formula, _absent(left, on, context)])]
        if counted:
            # Two unmatched rows, one from each side, might otherwise be NULL throughout alike.
            tag = context.fresh("side", "INTEGER")
            identity += (tag,)
            cases = [conjunction([case, Equal(tag.var, Const(i))]) for i, case in enumerate(cases)]
        formula = disjunction(cases)
    return Relation(fields, formula, identity)


def _absent(side: _Side, on: Formula, context: Context) -> Formula:
    """No row of this side matches, and so its variables are NULL."""
    relation, variables = side
    context.size_limit.spend(measure(relation.formula))
    own = [variable.var for variable in variables]
    found = quantify(own, conjunction([relation.formula, on]), prune=True)
    visible = {field.value.var for field in relation.fields} | {v.var for v in relation.identity}
    visible |= free_variables(relation.formula)
    return conjunction([negation(found), *(Equal(var, NULL) for var in own if var in visible)])


def _merge(
    joined: Relation, pairs: list[tuple[Field, Field]], side: str, context: Context
) -> Relation:
    """USING shows each pair of columns as one, in the left one's place."""
    fields, parts = list(joined.fields), [joined.formula]
    for one, other in pairs:
        value = other.value if side == "RIGHT" else one.value
        if side == "FULL":
            value = context.fresh(
                one.name, common_type([value.type, other.value.type], context.schema)
            )
            first, second = (slot(field.value, context) for field in (one, other))
            parts += definitions(value, exp.Coalesce(this=first, expressions=[second]), context)
        fields[fields.index(other)] = replace(other, merged=True, is_shared=False)
        at = fields.index(one)
        shared = replace(one, value=value, table="", is_shared=True)
        fields[at : at + 1] = [shared, replace(one, merged=True, is_shared=False)]
    return Relation(tuple(fields), conjunction(parts), joined.identity)
