"""A safe plan as one SQL statement over floating-point numbers.

>>> from probdb.lifted.layout import NO_SHORTCUTS
>>> for definition in valuation(*planned("Q(x) :- S(x, y)."), NO_SHORTCUTS).definitions:
...     print(definition.sql("duckdb"))
group_1 AS (SELECT x_0, TANH(COALESCE(FSUM(s0), 0.0e0)) AS s0 FROM (...) AS part GROUP BY x_0)
level_2 AS (SELECT t0.x_0 AS x_0, t0.s0 AS v0 FROM group_1 AS t0)
answers_3 AS (SELECT CAST(x_0 AS INT) AS x_0, (2.0e0 * v0) / (1.0e0 + v0) AS probability ...)
"""

from collections.abc import Collection, Hashable
from functools import partial
from itertools import count
from typing import NamedTuple

from sqlglot import exp

from ..logic.formula import Formula
from ..logic.query import Query
from ..logic.schema import Table
from ..planner.plan import Lookup, Plan, Verdict
from ..sql import trees
from ..sql.joins import Join
from ..sql.trees import Tree, select_from
from .floats import Bounded, Formulas, Summand, Total, summand
from .layout import Fold, Group, Level, Range, Scan, Shortcuts, arrange
from .relations import LayoutJoins, side_by_side
from .scalars import ZERO, Layers, Scalar

PROBABILITY, ERROR = "probability", "error"

# Engines copy a projection's expressions into a filter above it, once for each use.
_LAYERS_BEFORE_BARRIER = 3


class Valuation(NamedTuple):
    """A WITH clause whose relation `name` has the answer columns and then PROBABILITY."""

    definitions: list[exp.CTE]
    name: str
    columns: list[str]
    bounded: bool  # whether a column ERROR follows


def valuation(query: Query, verdict: Verdict, shortcuts: Shortcuts) -> Valuation:
    """Every possible answer with its probability, and perhaps some whose probability is 0."""
    assert verdict.plan is not None
    level = arrange(query, verdict, shortcuts)
    writer = _Writer(query, shortcuts.no_tiny_p)
    chance = writer.formulas(level).chance(verdict.plan, True)
    outputs = {PROBABILITY: chance.value} | ({} if chance.error is ZERO else {ERROR: chance.error})
    layers = Layers(list(outputs.values()))
    source = writer.computed(level, layers)
    fields = list(writer.fields(query.head).values())
    columns = [
        trees.named(typed(trees.field(name), type_name), name)
        for name, type_name in zip(fields, query.types, strict=True)
    ]
    columns += [trees.named(layers.tree(scalar), name) for name, scalar in outputs.items()]
    barrier = len(layers.steps()) > _LAYERS_BEFORE_BARRIER
    name = writer.define("answers", select_from(source, columns), materialized=barrier)
    return Valuation(writer.finished(), name, fields, ERROR in outputs)


def typed(tree: Tree, type_name: str) -> Tree:
    return tree if type_name == '"NULL"' else trees.cast(tree, type_name)


class _Writer(LayoutJoins):
    """Works from the answers down, so that each group computes only the totals asked of it."""

    def __init__(self, query: Query, no_tiny_p: Collection[Table]) -> None:
        super().__init__(query.head)
        self._no_tiny_p = no_tiny_p
        self._serial = count(1)
        self._selects: dict[str, exp.Query] = {}
        self._barriers: set[str] = set()
        self._groups: dict[Group, str] = {}
        self._totals: dict[Group, dict[Total, str]] = {}

    def formulas(self, level: Level) -> Formulas:
        single = [leaf for group in level.groups if group.unique for leaf in group.leaves]
        no_tiny_p = [
            leaf
            for group in level.groups
            for leaf in group.leaves
            if isinstance(leaf, Lookup) and not group.excluded
            if any(atom.table in self._no_tiny_p for atom in leaf.match.atoms)
        ]
        return Formulas(level.known, single, no_tiny_p)

    def define(self, kind: str, select: exp.Query, materialized: bool = False) -> str:
        name = f"{kind}_{next(self._serial)}"
        self._selects[name] = select
        if materialized:
            self._barriers.add(name)
        return name

    def group(self, group: Group) -> str:
        if group not in self._groups:
            self._groups[group], self._totals[group] = f"group_{next(self._serial)}", {}
        return self._groups[group]

    def finished(self) -> list[exp.CTE]:
        """All definitions, each after those that it reads."""
        # Levels share groups of scans, whose totals are known only once every level has asked.
        while waiting := [g for g, name in self._groups.items() if name not in self._selects]:
            folds = (g for g in waiting if any(isinstance(s, Fold) for s in g.sources))
            self._write_group(next(folds, waiting[0]))
        ordered: dict[str, None] = {}
        stack = list(self._selects)
        while stack:
            tables = self._selects[stack[-1]].find_all(exp.Table)
            reads = [t.name for t in tables if not t.this.args.get("quoted") and not t.db]
            missing = [name for name in reads if name in self._selects and name not in ordered]
            stack.extend(missing) if missing else ordered.setdefault(stack.pop())
        return [
            exp.CTE(
                this=self._selects[name],
                alias=exp.TableAlias(this=exp.Identifier(this=name)),
                materialized=name in self._barriers or None,
            )
            for name in ordered
        ]

    def computed(self, level: Level, layers: Layers) -> str:
        """A relation with the level's keys and the columns of all the layers."""
        join, aliases = self.level_join(level)
        fallbacks = {
            group: join.add_optional(f"{self.group(group)}_whole", self.fields(group.other_keys))
            for group in level.groups
            if group.excluded and not group.range
        }

        def read(name: Hashable) -> Tree:
            if not isinstance(name, Total):
                condition: Formula = name  # type: ignore[assignment]
                return trees.condition(condition, join.scope, join.present)
            group, _ = level.origin(name.leaf)
            column = self._totals[group].setdefault(name, f"s{len(self._totals[group])}")
            value = trees.field(column, aliases[group])
            if group in level.required:
                return value
            whole = [trees.field(column, fallbacks[group])] if group in fallbacks else []
            return exp.Coalesce(this=value, expressions=[*whole, trees.literal(0.0)])

        columns = self.key_columns(join, level.keys)
        columns += [trees.named(read(name), column) for column, name in layers.inputs.items()]
        source = self.define("level", join.select(columns or [trees.named(trees.literal(1), "v")]))
        for step in layers.steps():
            source = self.define("step", select_from(source, [exp.Star(), *step]))
        return source

    def _write_group(self, group: Group) -> None:
        name, totals = self._groups[group], self._totals[group]
        parts = [
            self._scan_rows(source, totals)
            if isinstance(source, Scan)
            else self._fold_rows(source, totals)
            for source in group.sources
        ]
        keys = list(self.fields(group.keys).values())
        if group.unique:
            self._selects[name] = _single_rows(parts, group, keys, totals)
        elif not group.excluded:
            self._selects[name] = _summed(trees.union_all(parts), keys, totals, finish=True)
        else:
            if group.range:  # so that each value that is asked about has a row
                join = self.candidate_keys(group.range.candidates, group.keys)
                parts.append(_rows(join, self.key_columns(join, group.keys), totals, {}))
            each = self.define("each", _summed(trees.union_all(parts), keys, totals, finish=False))
            others = list(self.fields(group.other_keys).values())
            if not group.range:
                self._selects[f"{name}_whole"] = _summed(each, others, totals, finish=True)
            rests = [
                trees.named(
                    _finished(total, _sum_of_others(column, others, keys, group.range)), column
                )
                for total, column in totals.items()
            ]
            self._selects[name] = select_from(each, [*map(trees.field, keys), *rests])

    def _scan_rows(self, scan: Scan, totals: dict[Total, str]) -> exp.Select:
        join, alias = self.scan_join(scan)

        def chance(present: bool) -> Bounded:
            return Bounded(
                Scalar(partial(trees.probability, scan.match.atoms[0].table, alias, present))
            )

        def tree(scalar: Scalar) -> Tree:
            assert scalar.build is not None
            return scalar.build(*map(tree, scalar.operands))

        own = {
            t: tree(summand(t.summand, chance, scan.large)) for t in totals if t.leaf in scan.leaves
        }
        return _rows(join, self.key_columns(join, scan.keys), totals, own)

    def _fold_rows(self, fold: Fold, totals: dict[Total, str]) -> exp.Select:
        formulas = self.formulas(fold.level)
        bodies: dict[Plan, Plan] = {project: project.body for project in fold.leaves}
        scalars = {
            total: summand(total.summand, partial(formulas.chance, bodies[total.leaf]), fold.large)
            for total in totals
            if total.leaf in bodies
        }
        layers, join = Layers(list(scalars.values())), Join()
        fields = self.fields(fold.level.keys)
        if fold.excluded:
            fields[fold.excluded] = fields.pop(fold.leaves[0].separator)
        join.add_relation(self.computed(fold.level, layers), fields)
        own = {total: layers.tree(scalar) for total, scalar in scalars.items()}
        return _rows(join, self.key_columns(join, fold.keys), totals, own)


def _rows(
    join: Join, keys: list[Tree], totals: dict[Total, str], own: dict[Total, Tree]
) -> exp.Select:
    """A source's rows: its keys, its own summands, and nothing for those of other sources."""
    nothing = partial(trees.cast, exp.Null(), "DOUBLE")
    summands = [trees.named(own.get(t) or nothing().copy(), column) for t, column in totals.items()]
    return join.select(keys + summands or [trees.named(trees.literal(1), "v")])


def _single_rows(
    parts: list[exp.Select], group: Group, keys: list[str], totals: dict[Total, str]
) -> exp.Select:
    if len(parts) == 1:
        return parts[0]
    columns = [
        trees.named(_or_zero(trees.field(column, f"t{group.leaves.index(total.leaf)}")), column)
        for total, column in totals.items()
    ]
    return side_by_side(parts, group, keys, columns)


def _summed(
    rows: str | exp.Query, keys: list[str], totals: dict[Total, str], finish: bool
) -> exp.Select:
    columns = list(map(trees.field, keys))
    for total, column in totals.items():
        # Compensated, since a plain sum of millions of rows could lose the ninth digit.
        function = {Summand.COUNT: "sum", Summand.FACTOR: "product"}.get(total.summand, "fsum")
        value = trees.call(function, trees.field(column))
        if total.summand is Summand.FACTOR:
            value = exp.Sub(this=trees.literal(1.0), expression=value)
        value = _or_zero(value)
        columns.append(trees.named(_finished(total, value) if finish else value, column))
    select = select_from(rows, columns or [exp.Count(this=exp.Star())])
    if keys:
        select.set("group", exp.Group(expressions=list(map(trees.field, keys))))
    return select


def _sum_of_others(column: str, partition: list[str], order: list[str], only: Range | None) -> Tree:
    """The rows before plus the rows after. Taking this one from the total could cancel."""

    def side(**bounds: object) -> Tree:
        window = exp.Window(
            this=exp.Sum(this=trees.field(column)),
            partition_by=list(map(trees.field, partition)),
            order=trees.ascending(order),
            spec=exp.WindowSpec(kind="ROWS", **bounds),
            over="OVER",
        )
        return _or_zero(window)

    before = side(
        start="UNBOUNDED", start_side="PRECEDING", end=trees.literal(1), end_side="PRECEDING"
    )
    after = side(
        start=trees.literal(1), start_side="FOLLOWING", end="UNBOUNDED", end_side="FOLLOWING"
    )
    if only is None:
        return exp.Add(this=before, expression=after)
    one_side = before if only.is_below else after
    return exp.Add(this=one_side, expression=trees.field(column)) if only.is_inclusive else one_side


def _or_zero(tree: Tree) -> Tree:
    return exp.Coalesce(this=tree, expressions=[trees.literal(0.0)])


def _finished(total: Total, value: Tree) -> Tree:
    return trees.call(total.function, value) if total.function else value
