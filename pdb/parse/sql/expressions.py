"""Row-level expressions, which DuckDB evaluates as they were written."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import InvalidOperation

from sqlglot import exp

from ...errors import QueryError
from ...logic.formula import Computed, Test, Var
from ...logic.schema import Column
from ..faults import Fault, located
from ..literals import Literal, literal, number
from ..names import fold, quoted
from ..values import Operand, Variable, constant, placeholder
from .calls import aggregates, is_measure, later_clauses
from .certain import check_function, detach, instead_of
from .scope import Context, Scope
from .syntax import Node, Unsupported, bare, called, offset, render

# Gives the variable for a node that needs more than DuckDB's evaluation, and None for others.
Special = Callable[[Node], Variable | None]

# A variable in a bound tree. No query holds a NUL, so nothing else looks like it.
_SLOT = re.compile("\0([0-9]+)\0")
_DATE_TYPES = (exp.DType.DATE, exp.DType.TIMESTAMPNTZ)
# Numerals that a constant would lose something of: a whole DECIMAL, and a negative zero.
_LEFT_TO_ENGINE = re.compile(r".*\.|-[0.]+e.*", re.I)
_OUTER_ROW = "outer row"
_REFUSED: dict[type[Node], str] = {
    exp.Window: "A window function",
    exp.Columns: "COLUMNS",
    exp.Star: "* inside an expression",
    exp.PositionalColumn: "A positional column",
    exp.Unnest: "UNNEST",
    exp.Placeholder: "This kind of parameter",
}


@dataclass(frozen=True)
class Template:
    """The text of an expression, with a slot for each variable."""

    text: str
    context: Context

    @property
    def variables(self) -> list[Variable]:
        positions = dict.fromkeys(map(int, _SLOT.findall(self.text)))
        return [self.context.variables[position] for position in positions]

    def fill(self, texts: Mapping[Variable, str]) -> str:
        return _SLOT.sub(lambda slot: texts[self.context.variables[int(slot[1])]], self.text)

    def describe(self) -> Column:
        """DuckDB's verdict. The WHERE makes it refuse whatever is not a function of one row."""
        names = {variable: quoted(f"({variable.var.name})") for variable in self.variables}
        row = ", ".join(f"CAST(NULL AS {v.type}) AS {name}" for v, name in names.items())
        sql = self.fill(names)
        select = f"SELECT {sql} FROM (SELECT {row or 1}) WHERE ({sql}) IS NULL"
        return self.context.schema.describe(select)[0]

    def test(self, truth: bool) -> Test:
        """Where the expression is TRUE or, if `truth` is false, FALSE."""
        sql, terms = self._with_placeholders()
        if self.describe().type != "BOOLEAN":
            sql = f"CAST({sql} AS BOOLEAN)"
        return Test(sql if truth else f"NOT ({sql})", terms)

    def computed(self, result: Var) -> Computed:
        return Computed(result, *self._with_placeholders())

    def _with_placeholders(self) -> tuple[str, tuple[Var, ...]]:
        texts = {v: placeholder(position, v.type) for position, v in enumerate(self.variables, 1)}
        return self.fill(texts), tuple(variable.var for variable in texts)


def operand(node: Node, scope: Scope) -> Operand | None:
    """The column or the literal that a node is, if it is no more than that."""
    node = bare(node)
    if isinstance(node, exp.Column) and not node.is_star:
        field, members = scope.resolve(node)
        return None if members else field.value
    return literal_of(node)


def literal_of(node: Node) -> Literal | None:
    match node := bare(node):
        case exp.Null():
            return literal(None)
        case exp.Boolean():
            return literal(node.this)
        case exp.Literal() if node.is_string:
            return literal(node.this)
        case exp.Literal() | exp.Neg(this=exp.Literal(is_string=False)):
            if _LEFT_TO_ENGINE.fullmatch(render(node)):
                return None
            try:
                return number(render(node))
            except (InvalidOperation, ValueError):
                raise Fault(f"{render(node)} is not a number.", offset(node)) from None
        case exp.Cast(this=exp.Literal(is_string=True)):
            is_date = node.to.is_type(*_DATE_TYPES) and not node.to.expressions  # which would round
            instant = constant(literal(node.name), render(node.to))
            return literal(instant.value) if instant and is_date else None
    return None


def bind(node: Node, scope: Scope, special: Special) -> Node:
    """A copy of an expression with a slot for each column. Equal expressions give equal trees."""

    def visit(part: Node) -> Node:
        if variable := special(part):
            return slot(variable, scope.context)
        if isinstance(part, exp.Query) or holds_query(part):
            return bind_certain(part, scope)
        if isinstance(part, exp.Column) and not part.is_star and id(part) not in local:
            return _column(part, scope)
        _check_row_level(part, scope)
        return part

    root = exp.Paren(this=bare(node).copy())
    for call in list(root.find_all(exp.Anonymous)):
        if isinstance(call.parent, exp.Dot) and call.arg_key == "expression":
            _restore_columns(call.parent.this, scope)
        elif called(call) == "struct_pack":
            _name_members(call)
    local = set(map(id, _local_names(root)))
    bound: Node = root.transform(visit, copy=False).this
    return bound


def bind_certain(node: Node, scope: Scope) -> Node:
    """An expression around a subquery of certain tables, which may be correlated."""
    advice = "Use a join, EXISTS or IN."
    with instead_of(Unsupported("A scalar subquery that is not an aggregate", node, advice)):
        inner = detach(node, scope)
        outer = _outer_columns(inner, scope)
        text = render(inner)
        with located(offset(node)):
            _correlated(text, outer, scope.context).describe()
    for name in list(outer):
        # Only DuckDB knows whether an unqualified name is found inside the subquery.
        fewer = {other: variable for other, variable in outer.items() if other != name}
        try:
            _correlated(text, fewer, scope.context).describe()
        except QueryError:
            continue
        outer = fewer
    for select in inner.find_all(exp.Select) if outer else ():
        for call in aggregates(later_clauses(select), scope.context.schema):
            owners = [c.table or fold(c.name) in outer for c in call.find_all(exp.Column)]
            if owners and all(owner in (True, _OUTER_ROW) for owner in owners):
                raise Unsupported("An aggregate of an outer query's columns", node)
    return exp.Literal(this=f"({_correlated(text, outer, scope.context).text})", is_string=False)


def holds_query(node: Node) -> bool:
    """Whether the node is EXISTS, IN, ANY, ALL or ARRAY over a subquery."""
    if isinstance(node, exp.Binary) and isinstance(node.expression, exp.Any | exp.All):
        node = node.expression
    elif isinstance(node, exp.In):
        return bool(node.args.get("query"))
    parts = node.iter_expressions()
    if isinstance(node, exp.Any | exp.All | exp.Exists):
        return any(isinstance(part, exp.Query | exp.Values) for part in parts)
    return any(isinstance(part, exp.Select | exp.SetOperation) for part in parts)


def slot(variable: Variable, context: Context) -> Node:
    return exp.Var(this=f"\0{context.positions[variable.var]}\0")


def over(tree: Node, known: Mapping[Node, Variable], context: Context) -> Template:
    """A bound tree, with the variables of `known` in place of the parts that they stand for."""
    replaced = tree.transform(lambda part: slot(known[part], context) if part in known else part)
    return Template(render(replaced), context)


def check_grouped(
    template: Template, groups: Iterable[Variable], node: Node, name: str, advice: str
) -> None:
    if not set(template.variables) <= set(groups):
        written = name or re.sub(r'"([^"]*) #\d+"', r"\1", render(node))  # see `column_for`
        message = f"{written} has no single value for an answer. {advice}"
        raise Fault(message, offset(node))


def _column(column: exp.Column, scope: Scope) -> Node:
    field, members = scope.resolve(column)
    tree = slot(field.value, scope.context)
    for member in members:
        tree = exp.Dot(this=exp.Paren(this=tree), expression=exp.to_identifier(member, quoted=True))
    return tree


def _local_names(root: Node) -> Iterator[exp.Column]:
    """What looks like a column, but is bound by a lambda or a list comprehension around it."""
    for binder in root.find_all(exp.Lambda, exp.Comprehension):
        names = binder.expressions or [binder.args.get(key) for key in ("expression", "position")]
        bound = {fold(name.name) for name in names if name}
        for part in binder.iter_expressions():
            if part.arg_key != "iterator":
                yield from (c for c in part.find_all(exp.Column) if fold(c.parts[0].name) in bound)


def _restore_columns(receiver: Node, scope: Scope) -> None:
    """In `name.upper()` and `(a + b).abs()`, sqlglot leaves bare identifiers for the columns."""
    for first in list(receiver.find_all(exp.Identifier)):
        parent = first.parent
        is_operand = isinstance(parent, exp.Condition) and not isinstance(parent, exp.Column)
        is_label = first.arg_key == ("expression" if isinstance(parent, exp.Dot) else "this") and (
            isinstance(parent, exp.Dot | exp.PropertyEQ | exp.Kwarg | exp.Anonymous)
        )
        if not is_operand or is_label or first.find_ancestor(exp.Query):
            continue
        place: Node = first
        column = exp.Column(this=first.copy())
        if isinstance(parent, exp.Dot) and isinstance(parent.expression, exp.Identifier):
            place, column = parent, exp.Column(this=parent.expression.copy(), table=first.copy())
        if scope.find(column.name, column.table) or scope.find(first.name):
            place.replace(exp.Paren(this=column))


def _name_members(call: Node) -> None:
    """In `struct_pack(a)` the member is called after the column, which is about to be replaced."""
    for argument in list(call.expressions):
        if isinstance(column := bare(argument), exp.Column) and not column.is_star:
            argument.replace(exp.PropertyEQ(this=column.this.copy(), expression=column.copy()))


def _check_row_level(node: Node, scope: Scope) -> None:
    if check_function(node, scope.context.schema) == "aggregate":
        raise Unsupported(f"The aggregate {called(node)}() in this place", node)
    if isinstance(node, exp.Window) and any(map(is_measure, node.walk())):
        advice = "Save the answers with CREATE TABLE AS, and query those."
        raise Fault(f"A window function cannot read conf() or a moment. {advice}", offset(node))
    if type(node) in _REFUSED or called(node) == "unnest":
        raise Unsupported(_REFUSED.get(type(node), "UNNEST"), node)


def _outer_columns(node: Node, scope: Scope) -> dict[str, Variable]:
    """The columns of the outer query that a subquery may mean, by their names in the outer row."""
    found = {}
    for column in list(node.find_all(exp.Column)):
        if column.is_star or column.db or (column.table and _is_inner_table(column)):
            continue
        try:
            field = scope.find(column.name, column.table)
        except QueryError:
            continue  # ambiguous outside, so DuckDB must find it inside
        if field:
            name = fold(f"{column.table}.{column.name}".lstrip("."))
            found[name] = field.value
            if column.table:
                column.replace(exp.column(name, _OUTER_ROW, quoted=True))
    return found


def _is_inner_table(column: exp.Column) -> bool:
    select = column.parent_select
    while select:
        for source in select.find_all(exp.Table, exp.TableAlias):
            name = source.alias_or_name
            if source.parent_select is select and fold(name) == fold(column.table):
                return True
        select = select.parent_select
    return False


def _correlated(text: str, outer: Mapping[str, Variable], context: Context) -> Template:
    """The variables stay outside the subquery, where none of its own names can capture them."""
    if not outer:
        return Template(text, context)
    row = ", ".join(f"{slot(v, context).name} AS {quoted(name)}" for name, v in outer.items())
    return Template(f"(SELECT {text} FROM (SELECT {row}) AS {quoted(_OUTER_ROW)})", context)
