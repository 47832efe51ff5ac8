"""conf() and the moments, and the expressions, filters and orders that wait for them."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from sqlglot import exp

from ...logic.query import Query
from ..faults import Fault, located
from ..names import fold
from ..statement import Cell, Cutoff, Moment, Ordering, Statement
from ..values import MIRRORED, Variable, family
from .aggregates import Call, aggregated, function_of
from .calls import MOMENTS, aggregates, is_measure, measures
from .conditions import COMPARISONS
from .expressions import bind, check_grouped, literal_of, over
from .grouping import AGGREGATE
from .select_core import SelectCore
from .subqueries import as_query
from .syntax import Node, Unsupported, accept, bare, called, offset, operands

_CONF = exp.Anonymous(this="conf")


class Measures:
    """Lays out the wide row: the group's values, then one number for each distinct measure."""

    def __init__(self, core: SelectCore, having: Node | None, order: Node | None) -> None:
        self._core, self._having, self._order = core, having, order
        self._context = core.scope.context
        clauses = [*(item.node for item in core.items), having, order]
        calls = [call for node in clauses if node for call in measures(node)]
        for call in calls:
            if called(call) == "conf" and call.expressions:
                raise Fault("conf() takes no arguments.", offset(call))
        self._expects = any(called(call) != "conf" for call in calls)
        # Without a measure the answers are just a set, whatever GROUP BY says.
        self._groups = core.keys if calls and core.keys is not None else core.outputs
        self._columns = self._result_columns()
        # The last column's measure comes last, since bounds and the default order follow it.
        last = measures(self._columns[-1][1])[-1:]
        distinct = [call for call in dict.fromkeys(calls) if call not in last]
        self._numbers = {call: self._context.fresh("number", "DOUBLE") for call in distinct + last}
        wide = [*self._groups, *self._numbers.values()]
        self._cells: dict[Variable, Cell] = {variable: i for i, variable in enumerate(wide)}
        self._named: dict[str, Variable] = {}

    def statement(self) -> Statement:
        outputs = [self._output(*column) for column in self._columns]
        having = tuple(self._filters())
        order = tuple(self._orderings(outputs))
        if self._expects:
            sums = [call for call in map(self._plain_sum, self._numbers) if call]
            all_sums = len(sums) == len(self._numbers)
            parts = self._by_linearity(sums) if all_sums else map(self._moment, self._numbers)
            queries, moments = zip(*parts, strict=True)
        else:
            queries, moments = (self._query(self._groups),), ()
        names = tuple(name for name, _, _ in self._columns)
        whole = outputs == list(range(len(self._groups) + len(queries)))
        cells = None if whole else tuple(outputs)
        return Statement(queries, names, moments, cells, having, order=order)

    def _result_columns(self) -> list[tuple[str, Node, Variable | None]]:
        """The select list, with the probability last and once."""
        items = self._core.items
        asked = [item for item in items if called(bare(item.node)) == "conf"]
        columns = [(item.name, item.node, item.value) for item in items if item not in asked]
        if asked or not self._expects:
            name = next((item.name for item in asked if item.name != "conf()"), "prob")
            columns.append((name, _CONF, None))
        return columns

    def _output(self, name: str, node: Node, value: Variable | None) -> Cell:
        variable = value or self._variable(node)
        if node is not _CONF or name != "prob" or self._is_aliased(name):
            self._named.setdefault(fold(name), variable)
        return self._cells[variable]

    def _variable(self, node: Node, sorting: bool = False) -> Variable:
        """The variable for an expression over the wide row. `_cells` says how to get its value."""
        tree = bind(node, self._core.scope, lambda part: self._special(part, sorting))
        template = over(tree, self._core.expressions(self._groups), self._context)
        advice = "Select it, or write conf() or prob for the answer's own probability."
        check_grouped(template, self._cells, node, "", advice)
        if isinstance(tree, exp.Var) or tree in self._core.expressions(self._groups):
            return template.variables[0]
        with located(offset(node)):
            variable = self._context.fresh("value", template.describe().type)
        cells = self._cells.items()
        texts = {v: f'"{cell}"' if isinstance(cell, int) else f"({cell})" for v, cell in cells}
        self._cells[variable] = template.fill(texts)
        return variable

    def _special(self, node: Node, sorting: bool) -> Variable | None:
        if isinstance(node, exp.Query):
            raise Unsupported("A subquery in ORDER BY, or beside conf() or expected(),", node)
        if is_measure(node):
            return self._numbers[node]
        found = self._result_column(node)
        # Inside an expression of ORDER BY, a table's column comes before an alias.
        fields = (field for field in self._core.scope.fields if field.starred)
        if sorting and found in self._groups and fold(node.name) in (fold(f.name) for f in fields):
            return None
        return found

    def _result_column(self, node: Node) -> Variable | None:
        """The column of the result that a name means, unless it means a grouped one first."""
        if not isinstance(node, exp.Column) or node.table:
            return None
        name = fold(node.name)
        if any(fold(f.name) == name and f.value in self._groups for f in self._core.scope.fields):
            return None
        return self._by_name(name)

    def _by_name(self, name: str) -> Variable | None:
        """`prob` means the answer's probability, unless an ordinary column has that name."""
        stored = (fold(field.name) for field in self._core.scope.fields if field.starred)
        means_conf = name == "prob" and name not in stored
        return self._named.get(name) or (self._numbers.get(_CONF) if means_conf else None)

    def _is_aliased(self, name: str) -> bool:
        return any(fold(item.name) == name for item in self._core.items)

    def _filters(self) -> Iterator[Cutoff | str]:
        for node in operands(self._having.this, exp.And) if self._having else ():
            columns = (self._result_column(column) for column in node.find_all(exp.Column))
            if not measures(node) and all(c is None or c in self._groups for c in columns):
                self._core.add_having(node)
            elif cutoffs := self._cutoffs(node):
                yield from cutoffs
            else:
                cell = self._cells[self._variable(node)]
                yield cell if isinstance(cell, str) else f'"{cell}"'

    def _cutoffs(self, node: Node) -> list[Cutoff]:
        """The condition as comparisons of a measure with numbers, if that is all it is."""
        if isinstance(node, exp.Between) and not node.args.get("symmetric"):
            subject, limits = node.this, [(">=", node.args["low"]), ("<=", node.args["high"])]
        elif type(node) not in COMPARISONS:
            return []
        elif literal_of(node.this):
            subject, limits = node.expression, [(MIRRORED[COMPARISONS[type(node)]], node.this)]
        else:
            subject, limits = node.this, [(COMPARISONS[type(node)], node.expression)]
        cell = self._cells[self._variable(subject)]
        cutoffs = [
            Cutoff(cell, operator, given.value)
            for operator, limit in limits
            if isinstance(cell, int) and cell >= len(self._groups)
            if (given := literal_of(limit)) and family(given.type) == "number"
        ]
        return cutoffs if len(cutoffs) == len(limits) else []

    def _orderings(self, outputs: list[Cell]) -> Iterator[Ordering]:
        for ordered in self._order.expressions if self._order else ():
            accept(ordered, "this", "desc", "nulls_first")
            node = bare(ordered.this)
            everything = isinstance(node, exp.Var) and node.name.upper() == "ALL"
            for key in outputs if everything else [self._sort_key(node)]:
                descending, nulls_first = ordered.args.get("desc"), ordered.args.get("nulls_first")
                yield Ordering(key, bool(descending), bool(nulls_first))

    def _sort_key(self, node: Node) -> Cell:
        if isinstance(node, exp.Literal) and node.is_int:
            # Positions follow the select list as written. One more is the probability.
            columns = [(item.node, item.value) for item in self._core.items]
            columns += [(_CONF, None)] * (len(self._columns) > len(columns))
            if not 1 <= int(node.name) <= len(columns):
                raise Fault(f"ORDER BY {node.name} does not name a column.", offset(node))
            node, value = columns[int(node.name) - 1]
        else:
            plain = isinstance(node, exp.Column) and not node.table
            aliases = {fold(alias.name): alias.value for alias in self._core.scope.aliases}
            name = fold(node.name)
            value = self._by_name(name) if plain else None
            # Of several columns with one name, DuckDB takes the last that has it as an alias.
            if value and aliases.get(name) in self._groups:
                value = aliases[name]
        return self._cells[value or self._variable(node, sorting=True)]

    def _query(self, head: list[Variable]) -> Query:
        return as_query(head, self._core.project(head))

    def _is_aggregate(self, node: Node) -> bool:
        return aggregates([node], self._context.schema) == [node]

    def _plain_sum(self, call: Node) -> Call | None:
        """The count or sum of an expected(), if it can share its rows with others."""
        if called(call) != "expected" or len(call.expressions) != 1 or call.find(exp.Query):
            return None
        argument = bare(call.expressions[0])
        if not self._is_aggregate(argument) or function_of(argument) not in ("count", "sum"):
            return None
        return None if (found := Call.of(argument)).is_distinct else found

    def _moment(self, call: Node) -> tuple[Query, Moment]:
        groups, core = list(self._groups), self._core
        if called(call) == "conf":
            return self._query(groups), Moment(len(groups), None)
        how, argument = _kind_of(call), bare(next(call.iter_expressions()))
        name = argument.meta.get(AGGREGATE)
        if not name and not self._is_aggregate(argument):
            advice = "It takes one aggregate, as in expected(sum(x)). Put any arithmetic outside."
            raise Fault(f"{called(call)}() cannot take this argument. {advice}", offset(call))
        is_conditioned = (name or function_of(argument)) not in ("count", "sum")
        how = replace(how, groups=len(groups), is_conditioned=is_conditioned)
        if name:
            value = core.values.variable(argument, core.scope)
            body = core.project([*groups, value])
        elif how.is_linear:
            return self._by_linearity([Call.of(argument)])[0]
        else:
            body, (value,) = aggregated(core, groups, [Call.of(argument)], is_total=False)
        if family(value.type) != "number":
            raise Fault(f"{called(call)}() needs numbers, not {value.type}.", offset(call))
        head = list(dict.fromkeys([*groups, value]))
        return as_query(head, body), replace(how, weight=head.index(value))

    def _by_linearity(self, calls: list[Call]) -> list[tuple[Query, Moment]]:
        """An expected count or sum adds up the probability of each row that could count.

        One query has the weights of all the calls. One with DISTINCT must come alone.
        """
        head, weights = list(self._groups), list[Variable | None]()
        for call in calls:
            weight = None
            if call.argument is not None:
                value = self._core.values.variable(call.argument, self._core.scope)
                weight = self._weight(call, value)
                head = list(dict.fromkeys([*head, *[value] * call.is_distinct, weight]))
            weights.append(weight)
        if calls[0].is_distinct:
            query = self._query(head)
        else:
            body, identity = self._core.count(head)
            query = as_query(head + identity, body)
        places = (head.index(weight) if weight else None for weight in weights)
        return [(query, Moment(len(self._groups), place)) for place in places]

    def _weight(self, call: Call, value: Variable) -> Variable:
        assert call.argument is not None
        if call.function == "count":
            is_null = exp.Is(this=exp.Paren(this=call.argument.copy()), expression=exp.Null())
            counts = exp.cast(is_null.not_(), "INT")
            return self._core.values.variable(counts, self._core.scope, "counts")
        if family(value.type) != "number":
            raise Fault(f"sum() needs numbers, not {value.type}.", offset(call.argument))
        return value


def _kind_of(call: Node) -> Moment:
    name, arguments = called(call) or "", list(call.iter_expressions())
    if name != "quantile" and len(arguments) == 1:
        return Moment(0, None, MOMENTS[name])
    level = literal_of(arguments[1]) if name == "quantile" and len(arguments) == 2 else None
    if level and family(level.type) == "number" and 0 <= level.value <= 1:
        return Moment(0, None, "quantile", level=Fraction(str(level.value)))
    wanted = " and a number from 0 to 1" * (name == "quantile")
    raise Fault(f"{name}() takes one aggregate{wanted}.", offset(call))
