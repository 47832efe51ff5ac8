"""Refuses a join whose lineage would not fit in memory, without running it.

Each step is taken only if the one before leaves the matter open:

1. The product of the sizes of the tables not joined on an observed key, which is free.
2. The size of the join along a spanning tree, by summing counts from the leaves up. That takes
   time linear in the tables, and is exact unless cycles or conditions link tables further.
3. Counting the join over ever larger samples of the tables, stopping at the limit.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from math import inf, sqrt
from typing import NamedTuple

from sqlglot import exp

from ..errors import LineageTooLarge
from ..logic.formula import Test, Var
from ..logic.schema import ROW_ID, Table
from ..logic.scoping import conditions_on
from ..sql import trees
from ..sql.joins import Join
from ..sql.trees import Tree
from ..storage.engine import Engine
from .assembly import Columns
from .relations import AnyRelation, Relation, Source, Union, Use, in_order, variables_of
from .selects import Selects, key_fields

# What a term, and each of its inputs, takes in the engine, in transit and in the lineage.
_BYTES_PER_INPUT = 48
# Nodes are numbered with 32 bits.
_MOST_BYTES = _BYTES_PER_INPUT * 2**30
# Even in batches, more terms than these would take too long to be what was meant.
_MOST_STREAMED = 500_000_000
_FIRST_SAMPLE_TERMS = 10**6
_SAMPLE_GROWTH = 300
_TABLE_SAMPLE_GROWTH = 5
_CONVINCING_TERMS = 200
_HASH_RANGE = 2**30


def count_rows(tables: Sequence[Table]) -> exp.Query:
    def count(table: Table) -> Tree:
        rows = exp.From(this=trees.scan(table, "t"))
        return exp.Subquery(this=exp.Select(expressions=[exp.Count(this=exp.Star())], from_=rows))

    return exp.Select(expressions=[trees.named(count(t), f"n{n}") for n, t in enumerate(tables)])


class Room(NamedTuple):
    """Less than all the memory, for the joins that could be split into batches of answers."""

    size: float
    filters: tuple[str, ...]  # the SQL of the tests that have narrowed this batch


class Crowded(Exception):
    """A join needs more than its `Room`. Smaller batches would help."""


class Sizes:
    """`rows` has the size of each table, by its source. `nodes` is filled as they are stored."""

    def __init__(
        self, engine: Engine, selects: Selects, rows: Mapping[str, int], room: Room | None = None
    ) -> None:
        self.nodes: dict[AnyRelation, int] = {}
        self._engine, self._selects, self._rows, self._room = engine, selects, rows, room
        self._vouched: dict[Relation, int] = {}  # with the terms that there is room for
        self._memory = engine.memory_limit()
        self._left = float(min(self._memory, _MOST_BYTES))
        self._share = min(self._left, room.size if room else inf) / (2 * len(selects.relations))

    def of(self, source: Source) -> int:
        return (
            self.nodes[source.relation]
            if isinstance(source, Use)
            else self._rows[source.table.source]
        )

    def check(self, relation: AnyRelation, roughly: bool = False) -> float:
        """Refuse unless its joins fit. Returns a bound on their terms.

        `roughly`, a sample may vouch for a join. That must then be `fetched`, or else `confirm`ed.
        """
        if isinstance(relation, Union):
            return sum(map(self.check, relation.joins))
        if not isinstance(relation, Relation):
            return 0
        terms, cost = self._product_bound(relation), bytes_per_term(relation)
        if (relation.wire or len(relation.sources) > 1) and terms * cost > self._share:
            most = self._most_terms(relation)
            if (terms := self._measure(relation, most, roughly)) > most:
                raise self._refusal(relation)
            if roughly and terms == most:
                self._vouched[relation] = int(most)
                return terms
        self._left -= terms * cost if relation.wire else 0
        return terms

    def confirm(self, relation: Relation) -> None:
        if self._vouched.pop(relation, None) is not None:
            self.check(relation)

    def fetched(self, relation: Relation, fetch: Callable[[int | None], Columns]) -> Columns:
        """`fetch` is told how many terms to stop at."""
        most = self._vouched.pop(relation, None)
        columns = fetch(None if most is None else most + 1)
        if most is not None and len(next(iter(columns.values()))) > most:
            del columns
            raise self._refusal(relation)
        return columns

    def _is_batched(self, relation: Relation) -> bool:
        room = self._room
        return bool(room and (relation is self._selects.roots[0] or _is_narrowed(relation, room)))

    def _most_terms(self, relation: Relation) -> float:
        size = self._room.size if self._room and self._is_batched(relation) else inf
        return min(self._left, size) // bytes_per_term(relation)

    def _refusal(self, relation: Relation) -> Exception:
        if self._room and self._room.filters:
            can_split = self._is_batched(relation)
        else:
            can_split = (
                self._room is not None
                and self._measure(relation, _MOST_STREAMED, roughly=True) <= _MOST_STREAMED
            )
        most = self._left / bytes_per_term(relation)
        return Crowded() if can_split else _too_large(relation, most, self._memory)

    def _product_bound(self, relation: Relation) -> float:
        terms, known = 1.0, set[Var]()
        sources: list[Source] = sorted(relation.atoms, key=self.of, reverse=True)
        sources += sorted(relation.required, key=lambda use: -len(use.variables))
        for source in sources:
            if isinstance(source, Use):
                is_fixed = known.issuperset(source.variables)  # it has each value of its keys once
            else:
                is_fixed = any(key.fixes(source, known) for key in self._selects.observed_keys)
            terms *= 1 if is_fixed else self.of(source)
            known |= variables_of(source)
        return terms

    def _measure(self, relation: Relation, room: float, roughly: bool) -> float:
        """A bound on a join's terms that exceeds `room` only if they do; `room` for a guess."""
        if not relation.sources:
            return 1
        engine, selects = self._engine, self._selects

        def sampled(fraction: float, most: int) -> float:
            sql = engine.render(_count_sample(selects, relation, fraction, most))
            return float(engine.rows(sql)[0][0])

        along_tree = partial(_count_along_tree, selects, relation)
        bound = float(
            engine.rows(engine.written((selects, "size", relation), along_tree))[0][0] or 0
        )
        if bound <= room:
            return bound
        fraction = _FIRST_SAMPLE_TERMS / min(bound, 1e300)
        while fraction < 0.25:
            enough = max(_CONVINCING_TERMS, round(2 * room * fraction))
            if (found := sampled(fraction, enough)) >= enough:
                return inf
            if roughly and found + 3 * sqrt(found) + 10 < room * fraction:
                return room
            fraction *= max(_SAMPLE_GROWTH, _TABLE_SAMPLE_GROWTH ** len(relation.sources))
        return sampled(1, int(room) + 1)


def _is_narrowed(relation: Relation, room: Room) -> bool:
    """Whether the batch's latest filter has reached it."""
    tests = (part.sql for part in relation.conditions if isinstance(part, Test))
    return bool(room.filters) and room.filters[-1] in tests


def bytes_per_term(relation: Relation) -> int:
    return _BYTES_PER_INPUT * (1 + len(relation.inputs))


def _too_large(relation: Relation, room: float, memory: int) -> LineageTooLarge:
    names = ", ".join(dict.fromkeys(_table_names(relation)))
    return LineageTooLarge(
        f"The lineage is too large to ground: the join of {names} has more than the "
        f"{int(room):,} terms that fit under the memory limit of {memory / 2**20:,.0f} MiB. "
        "Narrow the query, or raise the limit, as in SET memory_limit = '32GB'."
    )


def _table_names(relation: Relation) -> list[str]:
    below = in_order([relation])
    joins = [each for each in below if isinstance(each, Relation)]
    joins += [member for each in below for member in each.members]
    return [atom.table.name for join in joins for atom in join.atoms]


def _count_along_tree(selects: Selects, relation: Relation) -> exp.Query:
    root, below = _spanning_tree(relation.sources)

    def weights(source: Source, shared: Sequence[Var]) -> exp.Select:
        """For each value of the shared variables, how many ways the subtree can be matched."""
        own = variables_of(source)
        join = Join(conditions_on(own, relation.conditions))
        selects.add_source(join, source)
        factors = [trees.literal(1.0)]
        for child in below[source]:
            link = sorted(own & variables_of(child), key=lambda variable: variable.name)
            alias = join.add_relation(weights(child, link), key_fields(link))
            factors.append(trees.field("weight", alias))
        total = exp.Sum(this=reduce(lambda a, b: exp.Mul(this=a, expression=b), factors))
        keys = [trees.named(trees.term(v, join.scope), k) for v, k in key_fields(shared).items()]
        select = join.select([trees.named(total, "weight"), *keys])
        if shared:
            select.set("group", exp.Group(expressions=[trees.term(v, join.scope) for v in shared]))
        return select

    return weights(root, [])


def _spanning_tree(sources: list[Source]) -> tuple[Source, dict[Source, list[Source]]]:
    """The tree that keeps most shared variables, which is a join tree if there is one."""
    variables = {source: variables_of(source) for source in sources}
    root = max(variables, key=lambda source: len(variables[source]))
    below: dict[Source, list[Source]] = {root: []}
    while len(below) < len(variables):
        edges = ((a, b) for a in below for b in variables if b not in below)
        parent, child = max(edges, key=lambda edge: len(variables[edge[0]] & variables[edge[1]]))
        below[parent].append(child)
        below[child] = []
    return root, below


def _count_sample(selects: Selects, relation: Relation, fraction: float, most: int) -> exp.Query:
    """Count, up to `most`, the terms in a sample that holds each with chance `fraction`."""
    join, aliases = selects.join(relation)
    sources = relation.sources
    kept = trees.literal(round(_HASH_RANGE * fraction ** (1 / len(sources))))
    for salt, source in enumerate(sources if fraction < 1 else []):
        values = [*_identity(source, aliases[source]), trees.literal(salt)]
        # Hashed twice, so that the samples of one table under two salts are unrelated.
        mixed = trees.call("hash", trees.call("hash", *values))
        place = exp.Abs(this=exp.Mod(this=mixed, expression=trees.literal(_HASH_RANGE)))
        join.add_filter(exp.LT(this=place, expression=kept.copy()))
    terms = join.select([trees.named(trees.literal(1), "term")])
    terms.set("limit", exp.Limit(expression=trees.literal(most)))
    return trees.count_of(terms)


def _identity(source: Source, alias: str) -> list[Tree]:
    if isinstance(source, Use):
        return [trees.field(name, alias) for name in key_fields(source.variables).values()]
    columns = [ROW_ID] if source.table.has_rowid else source.table.columns
    return [trees.column(source.table, column, alias) for column in columns]
