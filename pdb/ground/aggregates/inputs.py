"""Fetches the rows of an aggregation as arrays of numbers.

Groups, and the arguments of min and max, may have any type. They stay in the engine, in
dictionaries that number them in order.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from ...errors import LimitError
from ...logic.aggregation import Aggregate
from ...logic.formula import Var
from ...sql import trees
from ...sql.joins import Join
from ...sql.trees import Tree
from ...storage.engine import Engine
from ..relations import Aggregated
from ..selects import NODE, key_fields

Array = NDArray[Any]
CODE, GROUP = "code", "grp"

_INTEGERS = re.compile(r"BOOLEAN|U?(TINYINT|SMALLINT|INTEGER)|BIGINT")
_SHORT_DECIMAL = re.compile(r"DECIMAL\((?:\d|1[0-8]), ?(\d+)\)")


class Argument(NamedTuple):
    """An aggregate's argument in each row."""

    known: Array  # whether it is not NULL
    # 0 for NULL. Integers to multiply by `unit`, floats, or Fractions; for min and max, codes.
    values: Array
    unit: Fraction = Fraction(1)
    dictionary: str = ""


class Inputs:
    """`rows` has a column for each of the aggregation's inputs, and the `others` to fetch."""

    def __init__(
        self,
        engine: Engine,
        relation: Aggregated,
        rows: exp.Query,
        others: Sequence[str],
        stored: ExitStack,
        groups: exp.Query | None = None,
    ) -> None:
        self.aggregation = aggregation = relation.aggregation
        self._engine, self._stored, self._rows = engine, stored, rows
        self._names = key_fields(aggregation.inputs)
        self._join = join = Join()
        alias = join.add_relation(rows.copy(), self._names)
        columns = {name: trees.field(name, alias) for name in others}
        self.group_count, self.dictionary = 1, ""
        if aggregation.head:
            self.dictionary, columns[GROUP] = self._coded(aggregation.head, groups)
            self.group_count = engine.rows(engine.render(trees.count_of(self.dictionary)))[0][0]
        about = [self._ask(f"a{n}", each, columns) for n, each in enumerate(aggregation.aggregates)]
        named = list(map(trees.named, columns.values(), columns))
        select = join.select(named)
        if NODE in others:  # so that a seed repeats an estimate
            select.set("order", trees.ascending([NODE]))
        self.columns = engine.arrays(engine.render(select))
        size = len(self.columns[others[0]])
        self.groups: Array = self.columns.get(GROUP, np.zeros(size, np.int64))
        self.arguments = [self._argument(f"a{n}", size, *each) for n, each in enumerate(about)]

    def with_values(
        self, arrays: Mapping[str, Array], values: Sequence[Tree | Argument]
    ) -> exp.Select:
        """Rows of group values and aggregates, and then the `arrays`.

        An aggregate is an expression of those, or else the value whose code array `v{place}` holds.
        """
        join, group = Join(), Var(GROUP)
        codes = {Var(f"v{n}"): f"v{n}" for n, v in enumerate(values) if isinstance(v, Argument)}
        table = self._stored.enter_context(self._engine.temporary_of(arrays))
        alias = join.add_relation(table, {group: GROUP} | codes)
        join.present.add(group)
        columns = []
        if self.dictionary:
            keys = join.add_relation(self.dictionary, {group: CODE})
            columns = [
                trees.field(name, keys) for name in key_fields(self.aggregation.head).values()
            ]
        for place, value in enumerate(values):
            if isinstance(value, Argument):
                found = join.add_optional(value.dictionary, {Var(f"v{place}"): CODE})
                value = trees.field("k0", found)
            columns.append(trees.cast(value, self.aggregation.aggregates[place].type))
        named = [trees.named(column, f"k{n}") for n, column in enumerate(columns)]
        return join.select([*named, *(trees.field(name, alias) for name in arrays)])

    def _coded(self, variables: Sequence[Var], source: exp.Query | None = None) -> tuple[str, Tree]:
        """A dictionary of the variables' values, and each row's code in it."""
        names = key_fields(variables)
        if source is None:
            fields = (trees.named(trees.field(self._names[v]), name) for v, name in names.items())
            source = trees.select_from(self._rows.copy(), fields)
        code = trees.named(trees.rank_from_zero(names.values()), CODE)
        select = trees.select_from(source, [*map(trees.field, names.values()), code])
        select.set("group", exp.Group(expressions=list(map(trees.field, names.values()))))
        table = self._stored.enter_context(self._engine.temporary(self._engine.render(select)))
        return table, trees.field(CODE, self._join.add_relation(table, names))

    def _ask(
        self, name: str, aggregate: Aggregate, columns: dict[str, Tree]
    ) -> tuple[Fraction, str]:
        """Add an argument's columns. Returns its unit and its dictionary."""
        if aggregate.argument is None:
            return Fraction(1), ""
        value = self._join.scope[aggregate.argument]
        columns[f"{name}_known"] = exp.Not(this=exp.Is(this=value.copy(), expression=exp.Null()))
        if aggregate.is_extreme:
            dictionary, columns[name] = self._coded([aggregate.argument])
            return Fraction(1), dictionary
        if aggregate.function == "count":
            return Fraction(1), ""
        type_name, scale = self.aggregation.inputs[aggregate.argument], 0
        if short := _SHORT_DECIMAL.fullmatch(type_name):
            scale = int(short[1])
            wide = trees.cast(value.copy(), f"DECIMAL(38, {scale})")
            value = exp.Mul(this=wide, expression=trees.literal(10**scale))
        kind = "DOUBLE" if type_name in ("DOUBLE", "FLOAT") else "VARCHAR"
        kind = "BIGINT" if short or _INTEGERS.fullmatch(type_name) else kind
        zero = trees.cast(trees.literal(0), kind)
        columns[name] = exp.Coalesce(this=trees.cast(value.copy(), kind), expressions=[zero])
        return Fraction(1, 10**scale), ""

    def _argument(self, name: str, size: int, unit: Fraction, dictionary: str) -> Argument:
        known = self.columns.get(f"{name}_known", np.ones(size, bool))
        values = self.columns[name] if name in self.columns else known.astype(np.int64)
        if values.dtype == object:
            values = np.array(list(map(Fraction, values)), object)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise LimitError(
                "The distribution of a sum or an average is exact only for finite values. "
                "Leave out the NaN and the infinities, or accept an estimate, as with margin=0.01."
            )
        return Argument(known, values, unit, dictionary)
