"""Conditions, from SQL's three truth values into two."""

from collections.abc import Sequence

from sqlglot import exp

from ...errors import QueryError
from ...logic.formula import (
    FALSE,
    NULL,
    TRUE,
    Const,
    Equal,
    Formula,
    conjunction,
    disjunction,
    negation,
)
from ...logic.simplify import either, shared_conjuncts, without
from ..faults import Fault, located
from ..limits import measure
from ..literals import UNTYPED, Literal, literal
from ..values import OPPOSITE, Operand, Variable, assign, compare, family, interchangeable
from .calls import aggregates, counts_rows, later_clauses
from .certain import Uncertain, detach
from .expressions import Template, bind, holds_query, operand
from .scope import Scope
from .spellings import definitions, faithful
from .syntax import Node, Unsupported, bare, offset, operands, render

COMPARISONS: dict[type[Node], str] = {
    exp.EQ: "=",
    exp.NEQ: "!=",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
}
# A longer list of alternatives is a filter, of no use to the planner but costly for it.
_MAX_ALTERNATIVES = 16


def condition(node: Node, scope: Scope, truth: bool = True) -> Formula:
    """Where a condition is TRUE or, if `truth` is false, FALSE. NULL is neither."""
    scope.context.size_limit.spend(1)
    node = bare(node)
    with located(offset(node)):
        return _as_logic(node, scope, truth) or _as_test(node, scope, truth)


class Values:
    """Gives expressions their variables, and gathers the formulas that define those."""

    def __init__(self) -> None:
        self.definitions: list[Formula] = []
        self.known: dict[Node, Variable] = {}  # by bound tree

    def variable(self, node: Node, scope: Scope, name: str = "value") -> Variable:
        simple = operand(node, scope)
        if isinstance(simple, Variable):
            return simple
        if found := self.subquery(bare(node), scope):
            return found
        tree = self.bind(node, scope)
        if tree not in self.known:
            self.known[tree] = self._define(simple or tree, node, scope, name)
        return self.known[tree]

    def bind(self, node: Node, scope: Scope) -> Node:
        return bind(node, scope, lambda part: self.subquery(part, scope))

    def subquery(self, node: Node, scope: Scope) -> Variable | None:
        """A variable for one over uncertain rows, used as a value."""
        return self._truth(node, scope) or self._scalar(node, scope)

    def _define(self, value: Literal | Node, node: Node, scope: Scope, name: str) -> Variable:
        if isinstance(value, Literal):
            result = scope.context.fresh(name, value.type)
            self.definitions.append(assign(result, value))
            return result
        with located(offset(node)):
            column = Template(render(value), scope.context).describe()
        if column.collated or (node.find(exp.Collate) and column.type == "VARCHAR"):
            raise Unsupported("A value with a collation", node)
        result = scope.context.fresh(name, column.type)
        self.definitions += definitions(result, value, scope.context)
        return result

    def _truth(self, node: Node, scope: Scope) -> Variable | None:
        """A variable for EXISTS, IN, ANY or ALL over uncertain rows, used as a value."""
        if not _is_quantified(node) or _is_certain(node, scope):
            return None
        if node not in self.known:
            true, false = condition(node, scope, True), condition(node, scope, False)
            scope.context.size_limit.spend(2 * measure(false))
            cases = [(true, Const(True)), (false, Const(False))]
            if not isinstance(node, exp.Exists):
                cases.append((conjunction([negation(true), negation(false)]), NULL))
            result = self.known[node.copy()] = scope.context.fresh("holds", "BOOLEAN")
            self.definitions.append(
                disjunction(conjunction([case, Equal(result.var, value)]) for case, value in cases)
            )
        return self.known[node]

    def _scalar(self, node: Node, scope: Scope) -> Variable | None:
        """An aggregate without GROUP BY never has the second row that would be an error."""
        select, context = node.unnest() if isinstance(node, exp.Subquery) else None, scope.context
        if not isinstance(select, exp.Select) or select.args.get("group"):
            return None
        if not aggregates(later_clauses(select), context.schema) or _is_certain(node, scope):
            return None
        if node not in self.known:
            mark, rows = context.mark(), context.translate(node, scope, False)
            if len(rows.fields) != 1:
                raise Fault(f"The subquery yields {len(rows.fields)} columns, not 1.", offset(node))
            value = self.known[node.copy()] = rows.fields[0].value
            context.spellings.pop(value, None)
            cases = [context.close(rows.formula, mark, [value])]
            if select.args.get("having"):
                is_empty = negation(context.close(rows.formula, mark))
                cases.append(conjunction([is_empty, Equal(value.var, NULL)]))
            self.definitions.append(disjunction(cases))
        return self.known[node]


def equality(left: Operand, right: Operand, scope: Scope) -> Formula:
    return compare("=", left, right, scope.context.schema)


def _as_logic(node: Node, scope: Scope, truth: bool) -> Formula | None:
    """The condition in terms that the planner understands, if it has such a form."""
    if _is_quantified(node):
        if counts_rows(node, scope.context.schema) and _is_certain(node, scope):
            return None
        try:
            return _quantified(node, scope, truth)
        except QueryError:
            if _is_certain(node, scope):
                return None
            raise
    match node:
        case exp.Not():
            return condition(node.this, scope, not truth)
        case exp.And() | exp.Or():
            return _connected(node, scope, truth)
        case exp.Boolean() | exp.Null():
            return TRUE if node.this is truth else FALSE
        case exp.Is() | exp.NullSafeEQ() | exp.NullSafeNEQ():
            holds = _identical(node, scope)
            positive = truth != bool(node.args.get("negate") or isinstance(node, exp.NullSafeNEQ))
            return holds if holds is None or positive else negation(holds)
        case exp.EQ() | exp.NEQ() if same := _same_rows(node, scope):
            return same if truth == isinstance(node, exp.EQ) else negation(same)
        case exp.Between() if not node.args.get("symmetric"):
            low = _comparison(">=", node.this, node.args["low"], scope, truth)
            high = _comparison("<=", node.this, node.args["high"], scope, truth)
            return low and high and (conjunction if truth else either)([low, high])
        case exp.Column() if (flag := operand(node, scope)) and flag.type == "BOOLEAN":
            return equality(flag, literal(truth), scope)
    if type(node) in COMPARISONS:
        return _comparison(COMPARISONS[type(node)], node.this, node.expression, scope, truth)
    return None


def _as_test(node: Node, scope: Scope, truth: bool) -> Formula:
    mark, values = scope.context.mark(), Values()
    template = faithful(values.bind(node, scope), scope.context)
    return scope.context.close(conjunction([*values.definitions, template.test(truth)]), mark)


def _connected(node: exp.And | exp.Or, scope: Scope, truth: bool) -> Formula | None:
    parts = operands(node, type(node))
    if isinstance(node, exp.And) == truth:
        return conjunction(condition(part, scope, truth) for part in parts)
    if len(parts) > _MAX_ALTERNATIVES and not node.find(exp.Query):
        return None
    alternatives = [condition(part, scope, truth) for part in parts]
    # A join condition that every alternative repeats is still a join.
    shared = shared_conjuncts(alternatives)
    return conjunction([*shared, either(without(shared, one) for one in alternatives)])


def _comparison(
    operator: str, left: Node, right: Node, scope: Scope, truth: bool
) -> Formula | None:
    context, values = scope.context, Values()
    mark = context.mark()
    first, second = (operand(n, scope) or values.subquery(bare(n), scope) for n in (left, right))
    if first is None or second is None or _is_cast(first, second) or _is_cast(second, first):
        return None
    holds = compare(operator if truth else OPPOSITE[operator], first, second, context.schema)
    return context.close(conjunction([*values.definitions, holds]), mark) if values.known else holds


def _is_cast(given: Operand, other: Operand) -> bool:
    """Whether DuckDB would convert this literal, as in `size = '3'` or `flag = 1`."""
    if not isinstance(given, Literal) or family(given.type) == family(other.type):
        return False
    return isinstance(other, Literal) or family(other.type) in ("number", "BOOLEAN")


def _identical(node: Node, scope: Scope) -> Formula | None:
    """Where `IS` or `IS NOT DISTINCT FROM` holds. It is never NULL."""
    if isinstance(node, exp.Is) and isinstance(node.expression, exp.Boolean):
        return condition(node.this, scope, node.expression.this)
    left, right = operand(node.this, scope), operand(node.expression, scope)
    if not isinstance(left, Variable) or right is None:
        return None
    if isinstance(right, Variable):
        return Equal(left.var, right.var) if interchangeable(left.type, right.type) else None
    return Equal(left.var, NULL) if right.type == UNTYPED else None


def _same_rows(node: Node, scope: Scope) -> Formula | None:
    """`(a, b) = (c, d)` as a join. Inside a row, DuckDB takes NULL for a value like any other."""
    rows = bare(node.this), bare(node.expression)
    left, right = (row.expressions if isinstance(row, exp.Tuple) else [] for row in rows)
    if not left or len(left) != len(right):
        return None
    pairs = zip(left, right, strict=True)
    tests = [exp.NullSafeEQ(this=one.copy(), expression=other.copy()) for one, other in pairs]
    joins = [_identical(test, scope) for test in tests]
    if not any(joins):
        return None
    return conjunction(j or condition(test, scope) for j, test in zip(joins, tests, strict=True))


def _is_quantified(node: Node) -> bool:
    return (isinstance(node, exp.Exists | exp.In) or type(node) in COMPARISONS) and holds_query(
        node
    )


def _is_certain(node: Node, scope: Scope) -> bool:
    try:
        detach(node, scope)
    except (Uncertain, QueryError):
        return False
    return True


def _quantified(node: Node, scope: Scope, truth: bool) -> Formula:
    if isinstance(node, exp.Exists):
        mark = scope.context.mark()
        found = scope.context.close(scope.context.translate(node.this, scope, False).formula, mark)
        return found if truth else negation(found)
    if isinstance(node, exp.In):
        return _any("=", node.this, node.args["query"], scope, truth)
    operator, query = COMPARISONS[type(node)], node.expression.this
    if isinstance(node.expression, exp.All):
        return _any(OPPOSITE[operator], node.this, query, scope, not truth)
    return _any(operator, node.this, query, scope, truth)


def _any(operator: str, left: Node, query: Node, scope: Scope, truth: bool) -> Formula:
    """`left operator ANY (query)`: TRUE if some row's comparison is, FALSE if every row's is."""
    context, values = scope.context, Values()
    start = context.mark()
    items = bare(left).expressions if isinstance(bare(left), exp.Tuple) else [left]
    sought = [operand(item, scope) or values.variable(item, scope) for item in items]
    mark = context.mark()
    rows = context.translate(query, scope, False)
    if len(rows.fields) != len(sought):
        raise Fault(f"The subquery yields {len(rows.fields)} columns, not {len(sought)}.")
    if len(sought) > 1 and operator != "=":
        raise Unsupported("ANY or ALL on several columns", left)
    pairs = [(one, field.value) for one, field in zip(sought, rows.fields, strict=True)]
    holds = [compare(operator, one, other, context.schema) for one, other in pairs]
    cases = [conjunction(holds)] if truth else _not_false(holds, pairs)
    context.size_limit.spend(measure(rows.formula) * (len(cases) - 1))
    found = [context.close(conjunction([rows.formula, case]), mark) for case in cases]
    verdict = found if truth else map(negation, found)
    return context.close(conjunction([*values.definitions, *verdict]), start)


def _not_false(holds: list[Formula], pairs: Sequence[tuple[Operand, Variable]]) -> list[Formula]:
    """The ways for a row's comparison to be TRUE or NULL, kept apart so that each stays a join."""
    ways = [[true, *map(_is_null, pair)] for true, pair in zip(holds, pairs, strict=True)]
    return ways[0] if len(ways) == 1 else [conjunction(map(disjunction, ways))]


def _is_null(value: Operand) -> Formula:
    if isinstance(value, Variable):
        return Equal(value.var, NULL)
    return TRUE if value.type == UNTYPED else FALSE
