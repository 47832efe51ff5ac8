"""Aggregate calls over a SELECT's rows, as atoms over `Aggregation`s."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast, get_args

from sqlglot import exp

from ...logic.aggregation import Aggregate, Aggregation, Function
from ...logic.formula import (
    NULL,
    Atom,
    Const,
    Equal,
    Formula,
    bound_variables,
    conjunction,
    disjunction,
    free_variables,
)
from ...logic.program import derived_table
from ...logic.schema import Column
from ...logic.simplify import quantify
from ..faults import located
from ..limits import measure
from ..values import Variable, answer_type, family
from .scope import Context
from .select_core import SelectCore
from .syntax import Node, Unsupported, bare, called, offset, render

_SYNONYMS = {"mean": "avg", "count_star": "count"}


class Call(NamedTuple):
    function: Function
    argument: Node | None  # None for count(*); NULL in the rows that a FILTER drops
    is_distinct: bool
    node: Node

    @classmethod
    def of(cls, node: Node) -> "Call":
        call = bare(node)
        test = call.expression.this if isinstance(call, exp.Filter) else None
        call = call.this if test else call
        name, arguments = function_of(call), list[Any](call.iter_expressions())
        if name not in get_args(Function):
            raise Unsupported(f"The aggregate {name}()", call)
        if is_distinct := len(arguments) == 1 and isinstance(arguments[0], exp.Distinct):
            arguments = arguments[0].expressions
        if name == "count" and not is_distinct and list(map(render, arguments)) in ([], ["*"]):
            arguments = [exp.Literal.number(1)] if test else [None]
        is_method = isinstance(node.parent, exp.Dot) and node.arg_key == "expression"
        if is_method or len(arguments) != 1 or isinstance(arguments[0], exp.Order):
            raise Unsupported(f"This form of {name}()", call)
        argument = arguments[0]
        if test:
            argument = exp.Case(ifs=[exp.If(this=test.copy(), true=argument.copy())])
        return cls(cast(Function, name), argument, is_distinct and name not in ("min", "max"), node)

    @property
    def counts_duplicates(self) -> bool:
        return not self.is_distinct and self.function not in ("min", "max")


def function_of(aggregate: Node) -> str:
    aggregate = bare(aggregate)
    name = called(aggregate.this if isinstance(aggregate, exp.Filter) else aggregate) or ""
    return _SYNONYMS.get(name, name)


def aggregated(
    core: SelectCore, keys: Sequence[Variable], calls: Sequence[Call], is_total: bool
) -> tuple[Formula, list[Variable]]:
    """A formula over the keys and a new variable for each call. It may be correlated."""
    context = core.scope.context
    arguments = [
        None if call.argument is None else core.values.variable(call.argument, core.scope)
        for call in calls
    ]
    values = [
        context.fresh(call.function, _type_of(call, argument, context))
        for call, argument in zip(calls, arguments, strict=True)
    ]
    # DISTINCT takes other rows than the rest do, so it has an aggregation of its own.
    sets: dict[Variable | None, list[int]] = {}
    for place, call in enumerate(calls):
        sets.setdefault(arguments[place] if call.is_distinct else None, []).append(place)
    atoms = []
    for places in sets.values():
        inputs = list(dict.fromkeys([*keys, *filter(None, (arguments[n] for n in places))]))
        if any(calls[place].counts_duplicates for place in places):
            body, identity = core.count(inputs)
        else:
            body, identity = core.project(inputs), []
        results = {values[n]: (calls[n].function, arguments[n]) for n in places}
        rows = Rows(body, [*inputs, *identity], core.start, calls[0].node)
        atoms.append(aggregation_atom(rows, keys, results, is_total, context))
    return conjunction(atoms), values


class Rows(NamedTuple):
    body: Formula
    inputs: list[Variable]
    start: int  # variables made before this mark are an outer query's
    node: Node


def aggregation_atom(
    rows: Rows,
    keys: Sequence[Variable],
    results: dict[Variable, tuple[Function, Variable | None]],
    is_total: bool,
    context: Context,
) -> Atom:
    body, inputs = rows.body, rows.inputs
    if not inputs:  # a table needs a column
        inputs = [context.fresh("row", "INTEGER")]
        body = conjunction([body, Equal(inputs[0].var, Const(0))])
    measure(body)
    free = free_variables(body)
    outer = [v for v in context.variables[: rows.start] if v.var in free or v in inputs]
    head = list(dict.fromkeys([*outer, *keys]))
    definition = Aggregation(
        tuple(variable.var for variable in head),
        body,
        {variable.var: answer_type(variable.type) for variable in (*head, *inputs)},
        tuple(
            Aggregate(f, given.var if given else None, v.type) for v, (f, given) in results.items()
        ),
        is_total,
        _domain(outer, context, rows.node),
    )
    columns = [Column(v.var.name, answer_type(v.type)) for v in (*head, *results)]
    table = derived_table("aggregates", columns, definition, certain=False)
    return Atom(table, table.columns, tuple(variable.var for variable in (*head, *results)))


def _type_of(call: Call, argument: Variable | None, context: Context) -> str:
    if argument is None or call.function == "count":
        return "BIGINT"
    given = answer_type(argument.type)
    with located(offset(call.node)):
        (column,) = context.schema.describe(f"SELECT {call.function}(CAST(NULL AS {given}))")
    if call.function in ("sum", "avg") and family(column.type) != "number":
        raise Unsupported(f"{call.function}() of {given}", call.node)
    return column.type


def _domain(outer: Sequence[Variable], context: Context, node: Node) -> Formula:
    """Those of one item of a FROM clause have the values of some row of it, or are all NULL."""
    by_source: dict[Formula | None, list[Variable]] = {}
    for variable in outer:
        by_source.setdefault(context.origins.get(variable), []).append(variable)
    parts = []
    for source, variables in by_source.items():
        own = [variable.var for variable in variables]
        if source is None or not bound_variables(source).issuperset(own):
            raise Unsupported("An aggregate that depends on a computed outer column", node)
        free = free_variables(source)
        others = (v.var for v in context.variables if v.var in free and v not in variables)
        padding = conjunction(Equal(var, NULL) for var in own)
        parts.append(disjunction([quantify(others, source, prune=True), padding]))
    return conjunction(parts)
