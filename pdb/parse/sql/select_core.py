"""One SELECT, from its FROM clause to its GROUP BY."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import duckdb
from sqlglot import exp

from ...logic.formula import Atom, Exists, Formula, Var, conjunction, exists, substitute
from ...logic.schema import ROW_ID
from ...logic.simplify import conjuncts
from ..faults import Fault, located
from ..names import fold
from ..values import Variable, assign
from .calls import measures
from .conditions import Values, condition
from .expressions import check_grouped, over, slot
from .joins import from_clause
from .scope import Field, Relation, Scope
from .syntax import Node, Unsupported, accept, bare, offset, render

CLAUSES = ("with_", "expressions", "distinct", "from_", "joins", "where", "group", "having")


@dataclass(frozen=True)
class Item:
    """A column of the select list."""

    name: str
    node: Node
    value: Variable | None  # None if it waits for a measure


class SelectCore:
    """The rows of a SELECT before they are grouped, with a variable for each of its expressions."""

    def __init__(self, rows: Relation, scope: Scope, start: int) -> None:
        self.scope = scope.inner(rows.fields)
        self.items: list[Item] = []
        self.keys: list[Variable] | None = None  # of GROUP BY
        self.is_grouped = False  # whether its rows are groups already
        self.values = Values()
        self._rows = rows
        self.start = start
        self._copies: dict[Variable, Variable] = {}
        self.filters: list[Formula] = []

    @classmethod
    def read(cls, select: exp.Select, scope: Scope, counted: bool) -> "SelectCore":
        """Everything but HAVING, whose meaning depends on where the SELECT stands."""
        if distinct := select.args.get("distinct"):
            accept(distinct)
        if not select.expressions:
            raise Fault("A SELECT needs at least one column.", offset(select))
        scope, start = scope.with_ctes(select), scope.context.mark()
        core = cls(from_clause(select, scope, counted), scope, start)
        for node in select.expressions:
            core.add_item(node)
        if where := select.args.get("where"):
            core.filters.append(condition(where.this, core.scope))
        if group := group_of(select):
            core._group(group)
        return core

    @property
    def outputs(self) -> list[Variable]:
        return [item.value for item in self.items if item.value]

    @property
    def identifying_outputs(self) -> list[Variable]:
        return [variable for variable in self.outputs if variable in self._rows.identity]

    def expressions(self, variables: list[Variable]) -> dict[Node, Variable]:
        """The bound trees that these variables stand for, other than their own slots."""
        known = {tree: value for tree, value in self.values.known.items() if value in variables}
        for copy, original in self._copies.items():
            if copy in variables and original not in variables:
                known[slot(original, self.scope.context)] = copy
        return known

    def add_item(self, node: Node) -> None:
        if isinstance(node, exp.Star) or (isinstance(node, exp.Column) and node.is_star):
            with located(offset(node)):
                for name, value in list(self.star(node)):
                    self._add(name, slot(value, self.scope.context), value)
            return
        expression = node.this if isinstance(node, exp.Alias) else node
        if measures(expression):
            self.items.append(Item(node.alias or column_name(node), expression, None))
            return
        value = self.values.variable(expression, self.scope, node.alias)
        if isinstance(node, exp.Alias):
            self.scope = replace(
                self.scope, aliases=(*self.scope.aliases, Field(node.alias, value))
            )
        self._add(node.alias or self._name(node), expression, value)

    def add_having(self, node: Node) -> None:
        """A condition on the groups' own values filters their rows just as well."""
        if self.keys is None:
            raise Fault("HAVING needs GROUP BY, an aggregate or conf().", offset(node))
        scope = self.scope
        if not self.is_grouped:
            aliases = {fold(alias.name) for alias in scope.aliases}
            # An alias comes before a column that is not grouped.
            hidden = {
                f for f in scope.fields if fold(f.name) in aliases and f.value not in self.keys
            }
            fields = (replace(f, merged=True) if f in hidden else f for f in scope.fields)
            scope = replace(scope, fields=tuple(fields))
            self._check_grouped(node, scope)
        self.filters.append(condition(node, scope))

    def project(self, variables: Iterable[Variable]) -> Formula:
        """The formula whose only free variables, of this SELECT's, are these."""
        parts = [self._rows.formula, *self.values.definitions, *self.filters]
        return self.scope.context.close(conjunction(parts), self.start, variables)

    def count(self, variables: list[Variable]) -> tuple[Formula, list[Variable]]:
        """Project but keep duplicates. Returns also the further variables that this leaves free."""
        identity = [v for v in dict.fromkeys(self._rows.identity) if v not in variables]
        parts = []
        for part in conjuncts(self.project([*variables, *identity])):
            if isinstance(part, Exists):
                # A row's values follow from its identity, so joins need no quantifier.
                # They get new names, since the body of a rule brings its own.
                joined = [v for v in _row_values(part.part) if v.var in part.variables]
                freed = {v.var: self.scope.context.fresh(v.var.name, v.type) for v in joined}
                identity += freed.values()
                body = substitute(part.part, {var: new.var for var, new in freed.items()})
                part = exists((var for var in part.variables if var not in freed), body)
            parts.append(part)
        return conjunction(parts), identity

    def _add(self, name: str, node: Node, value: Variable) -> None:
        context = self.scope.context
        if value in self.outputs or context.positions[value.var] < self.start:
            # Each column has a variable of its own, which an outer join may set to NULL.
            source, value = value, context.fresh(name, value.type)
            self.values.definitions.append(assign(value, source))
            self._copies[value] = source
            if source in context.spellings:
                context.spellings[value] = context.spellings[source]
        self.items.append(Item(name, node, value))

    def _name(self, node: Node) -> str:
        if not isinstance(column := bare(node), exp.Column):
            return column_name(node)
        field, members = self.scope.resolve(column)
        return members[-1] if members else field.name

    def star(self, node: Node) -> Iterator[tuple[str, Variable]]:
        star, table = (node.this, fold(node.table)) if isinstance(node, exp.Column) else (node, "")
        accept(star, "except_", "replace", "rename")
        fields = [f for f in self.scope.fields if (f.table == table if table else not f.merged)]
        if not fields:
            raise Fault(f"There is no table {table} here." if table else "* needs a FROM clause.")
        excluded = {
            f for column in star.args.get("except_") or () for f in _matching(column, fields)
        }
        names = {
            f: a.alias for a in star.args.get("rename") or () for f in _matching(a.this, fields)
        }
        for alias in star.args.get("replace") or ():
            if len(_matching(exp.column(alias.alias), fields)) > 1:
                raise Fault(f"* has several columns {alias.alias} to replace.")
        replaced = {
            field: self.values.variable(alias.this, self.scope, alias.alias)
            for alias in star.args.get("replace") or ()
            for field in _matching(exp.column(alias.alias), fields)
        }
        for field in fields:
            if field.starred and field not in excluded:
                yield names.get(field, field.name), replaced.get(field) or field.grouped().value

    def _group(self, group: exp.Group) -> None:
        accept(group, "expressions", "all")
        keys = [self._key(node) for node in group.expressions]
        self.keys = list(dict.fromkeys(self.outputs if group.args.get("all") else keys))
        if not group.args.get("all"):
            for item in self.items:
                if item.value and item.value not in self.keys:
                    self._check_grouped(item.node, self.scope, item.name)
        self.keys = list(dict.fromkeys([*self.outputs, *self.keys]))

    def _key(self, node: Node) -> Variable:
        refuse_grouping_sets(node)
        if not is_position(node):
            return self.values.variable(node, self.scope)
        position = int(bare(node).name)
        value = self.items[position - 1].value if 1 <= position <= len(self.items) else None
        if value is None:
            raise Fault(f"GROUP BY {position} does not name a column to group by.", offset(node))
        return value

    def _check_grouped(self, node: Node, scope: Scope, name: str = "") -> None:
        context, keys = scope.context, self.keys or []
        template = over(self.values.bind(node, scope), self.expressions(keys), context)
        constants = context.variables[: self.start]
        check_grouped(template, keys + constants, node, name, "Add it to GROUP BY.")


def group_of(select: exp.Select) -> exp.Group | None:
    """DuckDB ignores a GROUP BY ALL beside constants alone."""
    group: exp.Group | None = select.args.get("group")
    items = select.expressions
    is_constant = not any(item.find(exp.Column, exp.Star) or measures(item) for item in items)
    return None if group and group.args.get("all") and is_constant else group


def refuse_grouping_sets(node: Node) -> None:
    if isinstance(node, exp.Rollup | exp.Cube | exp.GroupingSets | exp.Tuple):
        name = "GROUPING SETS" if isinstance(node, exp.GroupingSets | exp.Tuple) else node.key
        raise Unsupported(name.upper(), node)


def is_position(node: Node) -> bool:
    return isinstance(bare(node), exp.Literal) and bare(node).is_int


def column_name(node: Node) -> str:
    """What DuckDB calls an expression that has no alias."""
    text = render(node)
    if isinstance(node, exp.Literal):
        return text
    try:
        return str(duckdb.SQLExpression(text).get_name())
    except duckdb.Error:
        return text


def _matching(column: Node, fields: list[Field]) -> list[Field]:
    name, table = fold(column.name), fold(column.text("table"))
    found = [f for f in fields if fold(f.name) == name and table in ("", f.table)]
    if not found:
        raise Fault(f"* does not cover a column {render(column)}.")
    return found


def _row_values(formula: Formula) -> list[Variable]:
    """The variables that stand in a row whose identity is known."""
    values = {
        term: Variable(term, column.type)
        for atom in conjuncts(formula)
        if isinstance(atom, Atom) and ROW_ID in atom.columns
        for column, term in zip(atom.columns, atom.terms, strict=True)
        if isinstance(term, Var)
    }
    return list(values.values())
