"""A SELECT with aggregates, read in two layers.

The inner one has FROM, WHERE and GROUP BY, and gives an `Aggregation`. The outer one is a plain
SELECT from that, in which each aggregate and each grouped expression has become a column.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sqlglot import exp

from ...errors import QueryError
from ...logic.schema import Schema
from ..faults import Fault
from ..names import fold
from ..values import Variable
from .aggregates import Call, aggregated, function_of
from .calls import aggregates, later_clauses, measures, moments
from .conditions import Values, condition
from .joins import from_clause
from .scope import Field, Relation, Scope
from .select_core import SelectCore, column_name, is_position, refuse_grouping_sets
from .syntax import Node, Unsupported, accept, bare, offset, render

MIXED = (
    "An aggregate has one value in each world, so it cannot be selected beside a moment over "
    "all worlds. Put it in expected() too."
)
AGGREGATE = "aggregate"  # in the `meta` of a column that stands for one: the function's name


def has_aggregates(select: Node, schema: Schema) -> bool:
    return bool(aggregates(later_clauses(select), schema))


def read_select(select: exp.Select, scope: Scope, counted: bool) -> tuple[SelectCore, exp.Select]:
    """The core, and the SELECT whose HAVING and ORDER BY are to be read against it."""
    if not has_aggregates(select, scope.context.schema):
        return SelectCore.read(select, scope, counted), select
    select = select.copy()
    return _Grouping(select, scope.with_ctes(select)).outer_core(), select


def column_for(node: Node, number: int) -> exp.Column:
    """Named for messages, and apart from any other."""
    column = exp.column(f"{render(node)} #{number}", quoted=True)
    column.meta[AGGREGATE] = function_of(node)
    column.this.meta["start"] = offset(node)
    return column


def name_items(select: Node) -> None:
    """So that expressions keep their names when their parts are replaced."""
    for item in select.expressions:
        if not isinstance(bare(item), exp.Alias | exp.Column | exp.Star):
            name = exp.to_identifier(column_name(item), quoted=True)
            item.replace(exp.Alias(this=item.copy(), alias=name))


class _Grouping:
    def __init__(self, select: exp.Select, scope: Scope) -> None:
        if distinct := select.args.get("distinct"):
            accept(distinct)
        if moments(later_clauses(select)) and aggregates(select.expressions, scope.context.schema):
            raise Fault(MIXED, offset(select))
        name_items(select)
        self._select, self._scope, self._schema = select, scope, scope.context.schema
        clauses = later_clauses(select)
        within = (part for call in moments(clauses) for part in call.iter_expressions())
        self._nodes = aggregates([*clauses, *within], self._schema)
        for node in self._nodes:
            call = node.this if isinstance(node, exp.Filter) else node
            if aggregates(call.iter_expressions(), self._schema):
                advice = "For its spread over worlds, use expected(), stddev() or quantile()."
                raise Fault(f"One aggregate cannot hold another. {advice}", offset(node))
        counted = any(Call.of(node).counts_duplicates for node in self._nodes)
        start = scope.context.mark()
        self._inner = SelectCore(from_clause(select, scope, counted), scope, start)

    def outer_core(self) -> SelectCore:
        select, inner = self._select, self._inner
        if where := select.args.get("where"):
            inner.filters.append(condition(self._without_aliases(where.this), inner.scope))
        keys = list(dict.fromkeys(self._keys()))
        calls = {node.copy(): self._call(node) for node in self._nodes}
        formula, values = aggregated(inner, keys, list(calls.values()), is_total=not keys)
        columns = {node: column_for(node, number) for number, node in enumerate(calls)}
        for node in self._nodes:
            node.replace(columns[node].copy())
        added = [*zip(columns.values(), values, strict=True), *self._grouped_expressions(keys)]
        fields = [replace(f, is_ungrouped=f.value not in keys) for f in inner.scope.fields]
        fields += (Field(column.name, value, starred=False) for column, value in added)
        for key in keys:
            inner.scope.context.spellings.pop(key, None)  # SQL may keep any one of equal values
        outer = SelectCore(Relation(tuple(fields), formula), self._scope, inner.start)
        outer.is_grouped = True
        for item in select.expressions:
            outer.add_item(item)
        outer.keys = list(dict.fromkeys([*outer.outputs, *keys]))
        return outer

    def _call(self, node: Node) -> Call:
        node, fields = self._without_aliases(node), self._inner.scope.fields
        columns = [
            c for c in node.find_all(exp.Column) if not c.find_ancestor(exp.Query, exp.Lambda)
        ]
        owners = [self._inner.scope.resolve(column)[0] for column in columns if not column.is_star]
        if owners and not any(owner in fields for owner in owners):
            raise Unsupported("An aggregate of an outer query's columns", node)
        return Call.of(node)

    def _keys(self) -> Iterator[Variable]:
        inner, items = self._inner, self._select.expressions
        group = self._select.args.get("group") or exp.Group()
        accept(group, "expressions", "all")
        nodes = [self._key(node) for node in group.expressions]
        for item in filter(self._is_plain, items) if group.args.get("all") else ():
            if item.is_star:
                if not all(self._reads_rows(alias.this) for alias in item.find_all(exp.Alias)):
                    raise Unsupported("GROUP BY ALL with a constant under *", item)
                yield from (value for _, value in inner.star(item))
            elif self._reads_rows(node := self._without_aliases(item.unalias())):
                nodes.append(node)
        yield from (inner.values.variable(node, inner.scope) for node in nodes)

    def _reads_rows(self, node: Node) -> bool:
        """If not it is no key for GROUP BY ALL, and may leave a row where there are no groups."""
        hidden = (replace(field, is_ungrouped=True) for field in self._inner.scope.fields)
        try:
            Values().variable(node, self._scope.inner(hidden))
        except QueryError:
            return True
        return False

    def _key(self, node: Node) -> Node:
        refuse_grouping_sets(node)
        if not is_position(node):
            return self._without_aliases(node)
        position, items = int(bare(node).name), self._select.expressions
        if any(item.is_star for item in items[:position]):
            raise Unsupported("GROUP BY a position under *", node)
        if not (1 <= position <= len(items) and self._is_plain(items[position - 1])):
            raise Fault(f"GROUP BY {position} does not name a column to group by.", offset(node))
        return self._without_aliases(items[position - 1].unalias())

    def _is_plain(self, item: Node) -> bool:
        item = self._without_aliases(item.unalias())
        return not measures(item) and not aggregates([item], self._schema)

    def _without_aliases(self, node: Node, depth: int = 0) -> Node:
        """A copy with the expressions of the select list in place of their names."""
        own = {fold(field.name) for field in self._inner.scope.fields}
        items = (item for item in self._select.expressions if isinstance(item, exp.Alias))
        named = {fold(item.alias): item.this for item in items if fold(item.alias) not in own}

        def written_out(part: Node) -> Node:
            is_name = isinstance(part, exp.Column) and not part.table
            meant = named.get(fold(part.name)) if is_name else None
            if meant is None or depth > len(named) or part.find_ancestor(exp.Query, exp.Lambda):
                return part
            return exp.Paren(this=self._without_aliases(meant, depth + 1))

        return node.transform(written_out)

    def _grouped_expressions(self, keys: list[Variable]) -> Iterator[tuple[exp.Column, Variable]]:
        """Puts a column wherever the later clauses repeat an expression of GROUP BY."""
        inner = self._inner
        known = {tree: key for tree, key in inner.values.known.items() if key in keys}
        kinds, number = set(map(type, known)), len(self._nodes)
        waiting = later_clauses(self._select) if known else []
        while waiting:
            node, key = waiting.pop(), None
            if type(node) in kinds and node.find(exp.Column) and not self._means_alias(node, keys):
                with suppress(QueryError):  # as where it holds an aggregate's column
                    key = known.get(node) or known.get(inner.values.bind(node, inner.scope))
            if key:
                yield (column := column_for(node, number := number + 1)), key
                node.replace(column.copy())
            elif not isinstance(node, exp.Query):
                waiting += node.iter_expressions()

    def _means_alias(self, node: Node, keys: list[Variable]) -> bool:
        """In HAVING, an alias comes before a column that is not grouped."""
        aliases = {fold(item.alias) for item in self._select.expressions}
        aliases -= {fold(field.name) for field in self._inner.scope.fields if field.value in keys}
        names = (fold(column.name) for column in node.find_all(exp.Column) if not column.table)
        return node.find_ancestor(exp.Having) is not None and not aliases.isdisjoint(names)
