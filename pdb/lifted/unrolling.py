"""A plan unrolled over the data, for arithmetic that SQL cannot do.

The engine still does every join. It numbers the rows of each group, and hands over arrays that
say which row feeds which.
"""

from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from ..common.columns import Row
from ..logic.formula import Formula, Var
from ..logic.query import Query
from ..logic.schema import ROW_ID
from ..planner.plan import Case, Plan, Verdict
from ..sql import trees
from ..sql.joins import Join
from ..sql.trees import Tree, select_from
from ..storage.engine import Engine
from .layout import Group, Level, Scan, Source, arrange
from .relations import LayoutJoins, distinct, side_by_side
from .shortcuts import shortcuts_for
from .statement import typed
from .support import reachable

Array = NDArray[Any]


@dataclass
class LevelRows:
    size: int
    slots: dict[Group, Array]  # each row's number in a group, from 1; 0 where it has none
    conditions: dict[Formula, Array]


@dataclass
class ScanRows:
    chances: Array
    row_ids: Array  # empty unless they were asked for


@dataclass
class Unrolled:
    plan: Plan
    top: Level
    answers: list[Row] = field(default_factory=list)  # one per row of `top`
    levels: dict[Level, LevelRows] = field(default_factory=dict)
    scans: dict[Scan, ScanRows] = field(default_factory=dict)
    # For each row of a source, the number of the group's row that it goes into.
    parents: dict[Source, Array] = field(default_factory=dict)
    sizes: dict[Group, int] = field(default_factory=dict)  # with the missing row 0
    # For each row of a group with an excluded key, from 1, the number of the rows that share its
    # other keys. Slot `sizes[group] + n - 1` stands for all those with the number n together.
    # The rows of a group with a range are numbered in the order of their keys.
    wholes: dict[Group, Array] = field(default_factory=dict)


def unroll(
    engine: Engine, query: Query, verdict: Verdict, only: str | None = None, with_rows: bool = False
) -> Unrolled:
    """`only` names a relation of the answers wanted, with the columns of a `Valuation`.

    Chances are the stored text, or `with_rows` floats that come with their rows' ids.
    """
    assert verdict.plan is not None
    with ExitStack() as temporaries:
        unroller = _Unroller(engine, query.head, temporaries, only, with_rows)
        top = arrange(query, verdict, shortcuts_for(engine, query, verdict))
        return unroller.run(top, verdict.plan, query.types)


class _Unroller(LayoutJoins):
    def __init__(
        self,
        engine: Engine,
        head: Sequence[Var],
        temporaries: ExitStack,
        only: str | None,
        with_rows: bool,
    ) -> None:
        super().__init__(head, with_rows)
        self._engine = engine
        self._head = head
        self._temporaries = temporaries
        self._only = only
        self._groups: dict[Group, str] = {}
        self._wholes: dict[Group, str] = {}

    def run(self, top: Level, plan: Plan, types: Sequence[str]) -> Unrolled:
        self._result = Unrolled(plan, top)
        join, columns = self._level_columns(top, [plan])
        keys = self.key_columns(join, top.keys)
        rows = self.define("answers", _numbered(join.select(keys + columns or [_unit()])))

        def in_order(expressions: Iterable[Tree]) -> str:
            select = select_from(rows, expressions)
            select.set("order", trees.ascending(["id"]))
            return self._engine.render(select)

        names = ["id", *(column.alias for column in columns)]
        self._keep_level(top, [plan], self._engine.arrays(in_order(map(trees.field, names))))
        values = map(typed, map(trees.field, self.fields(top.keys).values()), types)
        found = self._engine.rows(in_order([*values, trees.field("id")]))
        self._result.answers = [row[:-1] for row in found]
        return self._result

    def define(self, kind: str, select: exp.Query) -> str:
        return self._temporaries.enter_context(self._engine.temporary(self._engine.render(select)))

    def group(self, group: Group) -> str:
        if group not in self._groups:
            members = {source: self._source_rows(source) for source in group.sources}
            is_join = group.unique and not group.private
            name = self._groups[group] = (self._joined if is_join else self._grouped)(
                group, members
            )
            ((size,),) = self._engine.rows(self._engine.render(trees.count_of(name)))
            self._result.sizes[group] = size + 1
            if group.excluded:
                self._number_wholes(group, name)
        return self._groups[group]

    def _grouped(self, group: Group, members: dict[Source, exp.Select]) -> str:
        fields = self.fields(group.keys)
        copies = [rows.copy() for rows in members.values()]
        if group.range:  # so that each value that is asked about has a row
            join = self.candidate_keys(group.range.candidates, group.keys)
            copies.append(join.select(self.key_columns(join, group.keys)))
        name = self.define("group", _numbered_keys(copies, fields.values(), bool(group.range)))
        for source, rows in members.items():
            join = Join()
            own, numbers = join.add_relation(rows, fields), join.add_relation(name, fields)
            carried = [trees.field(e.alias, own) for e in rows.expressions[len(fields) :]]
            select = join.select([trees.field("id", numbers), *carried])
            self._keep_source(source, self._arrays(select))
        return name

    def _joined(self, group: Group, members: dict[Source, exp.Select]) -> str:
        """Scans with at most one row for each key need no join back to their group."""
        keys, carried = self.fields(group.keys).values(), ["p", *["row_id"] * self.with_row_ids]
        columns = [
            trees.named(trees.field(column, f"t{n}"), f"{column}{n}")
            for n in range(len(members))
            for column in carried
        ]
        joined = side_by_side(list(members.values()), group, list(keys), columns)
        # Stored first, since numbering the rows as they come would leave the join one thread.
        name = self.define("group", _numbered(self.define("joined", joined)))
        wanted = map(trees.field, ["id", *(column.alias for column in columns)])
        gaps = (
            trees.named(trees.field(f"p{n}").is_(exp.Null()), f"missing{n}")
            for n in range(len(members))
        )
        arrays = self._arrays(select_from(name, [*wanted, *gaps]))
        for n, source in enumerate(members):
            missing = arrays[f"missing{n}"]
            found = ~missing if missing.any() else slice(None)
            own = {column: np.asarray(arrays[f"{column}{n}"])[found] for column in carried}
            self._keep_source(source, own | {"id": arrays["id"][found]})
        return name

    def _number_wholes(self, group: Group, name: str) -> None:
        fields, join = self.fields(group.other_keys), Join()
        self._wholes[group] = self.define("whole", _numbered_keys([name], fields.values()))
        own, whole = (join.add_relation(each, fields) for each in (name, self._wholes[group]))
        select = join.select([trees.named(trees.field("id", whole), "whole")])
        select = select.order_by(exp.Ordered(this=trees.field("id", own)), copy=False)
        self._result.wholes[group] = self._arrays(select)["whole"]

    def _source_rows(self, source: Source) -> exp.Select:
        if isinstance(source, Scan):
            join, alias = self.scan_join(source)
            self._keep_wanted(join, [key for key in source.keys if key != source.excluded])
            columns = [_unit()] if source.match.certain else self._scan_columns(source, alias)
        else:
            join, columns = self._level_columns(source.level, [p.body for p in source.leaves])
            if source.excluded:
                join.unbound()
                join.scope[source.excluded] = join.scope[source.leaves[0].separator]
        return join.select(self.key_columns(join, source.keys) + (columns or [_unit()]))

    def _scan_columns(self, scan: Scan, alias: str) -> list[Tree]:
        table = scan.match.atoms[0].table
        assert table.probability is not None
        if self.with_row_ids:
            row_id = trees.column(table, ROW_ID, alias)
            return [
                trees.named(trees.probability(table, alias), "p"),
                trees.named(row_id, "row_id"),
            ]
        return [
            trees.named(trees.cast(trees.column(table, table.probability, alias), "VARCHAR"), "p")
        ]

    def _level_columns(self, level: Level, roots: Sequence[Plan]) -> tuple[Join, list[Tree]]:
        join, aliases = self.level_join(level)
        self._keep_wanted(join, level.keys)
        columns = [self._slot(join, group, aliases[group]) for group in level.groups]
        for condition in _conditions(level, roots):
            holds = exp.Paren(this=trees.condition(condition, join.scope, join.present))
            columns.append(exp.Coalesce(this=holds, expressions=[trees.literal(False)]))
        return join, [trees.named(column, f"c{i}") for i, column in enumerate(columns)]

    def _slot(self, join: Join, group: Group, alias: str) -> Tree:
        fallbacks = [trees.literal(0)]
        if group.excluded and not group.range:
            whole = join.add_optional(self._wholes[group], self.fields(group.other_keys))
            first = trees.literal(self._result.sizes[group] - 1)
            fallbacks.insert(0, trees.field("id", whole) + first)
        return exp.Coalesce(this=trees.field("id", alias), expressions=fallbacks)

    def _keep_wanted(self, join: Join, keys: Sequence[Var]) -> None:
        fields = self.fields(key for key in keys if key in self._head)
        if self._only is not None and fields:
            join.unbound()
            join.add_relation(distinct(self._only, fields.values()), fields)

    def _arrays(self, select: exp.Select) -> dict[str, Array]:
        return self._engine.arrays(self._engine.render(select))

    def _keep_source(self, source: Source, arrays: dict[str, Array]) -> None:
        self._result.parents[source] = arrays["id"]
        if not isinstance(source, Scan):
            self._keep_level(source.level, [project.body for project in source.leaves], arrays)
        elif not source.match.certain:
            self._result.scans[source] = ScanRows(arrays["p"], arrays.get("row_id", np.zeros(0)))

    def _keep_level(self, level: Level, roots: Sequence[Plan], arrays: dict[str, Array]) -> None:
        columns = (arrays[f"c{i}"] for i in range(len(arrays)))
        slots = dict(zip(level.groups, columns, strict=False))
        conditions = dict(zip(_conditions(level, roots), columns, strict=False))
        self._result.levels[level] = LevelRows(len(arrays["id"]), slots, conditions)


def _conditions(level: Level, roots: Sequence[Plan]) -> list[Formula]:
    cases = (node for node in reachable(roots, level.known) if isinstance(node, Case))
    return list(dict.fromkeys(case.condition for case in cases))


def _unit() -> Tree:
    return trees.named(trees.literal(1), "unit")


def _numbered_keys(
    sources: Sequence[str | exp.Query], names: Collection[str], in_order: bool = False
) -> exp.Select:
    if not names:
        return _numbered(exp.Select(expressions=[_unit()]))
    each = [select_from(source, map(trees.field, names)) for source in sources]
    return _numbered(distinct(trees.union_all(each), names), names if in_order else ())


def _numbered(rows: str | exp.Query, by: Collection[str] = ()) -> exp.Select:
    number = exp.Window(
        this=exp.RowNumber(), order=trees.ascending(by) if by else None, over="OVER"
    )
    return select_from(rows, [exp.Star(), trees.named(number, "id")])
