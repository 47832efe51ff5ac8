"""Grounds a query: the lineage of all its answers.

`joining` decides which joins to run, helped by `observed_keys`. `selects` writes them, `sizes`
checks that each will fit, and `assembly` turns what they return into a `Lineage`. The relations
are taken from the bottom up, and the nodes of each are stored for the joins above it.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from ..common.columns import ROWS_AT_ONCE, Row, Values, taken, to_columns, to_rows
from ..common.options import Options
from ..logic.formula import FALSE, Formula
from ..logic.program import stored_atoms
from ..logic.query import Query
from ..logic.schema import Table
from ..sql import trees
from ..sql.joins import Join
from ..storage.engine import Engine
from ..storage.fetching import rows_by_id
from .aggregates.nested import OUTCOME, possible_rows
from .answer_codes import AnswerCodes
from .assembly import Assembler, Assembly
from .collapsing import mark_collapsible
from .fixed_points import FixedPoint
from .joining import RelationBuilder
from .lineage import Lineage
from .meter import limits_of
from .observed_keys import ObservedKey, observed_keys
from .one_answer import restricted_to
from .relations import Aggregated, AnyRelation, Recursive, Relation, Source
from .selects import NODE, Selects, has_table, is_constant, key_fields
from .sizes import Room, Sizes, count_rows

_CACHED_QUERIES = 128


class Fact(NamedTuple):
    """The row behind a variable."""

    table: Table
    row: Row  # without the probability
    stored: Any  # the probability, as the table holds it


@dataclass(frozen=True)
class Grounding:
    # A column for each variable of the head, and an entry for each root of the lineage.
    # A Boolean query has the one answer `()`, possible or not.
    values: Sequence[Values]
    lineage: Lineage
    terms: int
    # Variables are numbered table by table, in this order.
    row_ids: dict[Table, NDArray[np.int64]] = field(repr=False)
    engine: Engine = field(repr=False)

    @cached_property
    def answers(self) -> list[Row]:
        return to_rows(self.values, len(self.lineage.roots))

    def facts(self) -> list[Fact]:
        """One per variable. Call it inside the snapshot in which the query was grounded."""
        return [
            Fact(table, row[:-1], row[-1])
            for table, ids in self.row_ids.items()
            for row in rows_by_id(self.engine, table, ids, with_probability=True)
        ]


def ground(
    engine: Engine,
    query: Query,
    given: Formula | None = None,
    answer: Row | None = None,
    *,
    simplify: bool = False,
    room: Room | None = None,
    timeout: float | None = 60,
) -> Grounding:
    """The lineage of every answer, or of the one `answer`, with `given` as its evidence.

    With `simplify`, the lineage is good only for counting: rows of probability 0 or 1 become
    constants, and one variable may stand for several rows. `timeout` is for aggregates.
    """
    with engine.snapshot():
        asked = query if answer is None else restricted_to(engine, query, answer)
        grounding = _ground(engine, asked, given, simplify, room, timeout)
    if answer is None or grounding.answers:
        return grounding
    never = replace(grounding.lineage, roots=np.array([_false(grounding.lineage)], np.int32))
    return replace(grounding, values=to_columns([answer], len(answer)), lineage=never)


def stored_lineage(
    engine: Engine,
    selects: Selects,
    rows: Mapping[str, int],
    timeout: float | None,
    stored: ExitStack,
) -> Lineage:
    """For counting, with a root for each node of the first relation, whose table stays `stored`."""
    grounder = _Grounder(engine, selects, rows, None, True, timeout, stored)
    return grounder.run(with_answers=False)[1].lineage


def _ground(
    engine: Engine,
    query: Query,
    given: Formula | None,
    simplify: bool,
    room: Room | None,
    timeout: float | None,
) -> Grounding:
    rows = table_sizes(engine, query, given)
    selects = plan_joins(query, given, simplify, rows)
    if observed := observed_keys(engine, selects.relations, rows):
        selects = plan_joins(query, given, simplify, rows, observed)
    with ExitStack() as stored:
        values, assembly = _Grounder(engine, selects, rows, room, simplify, timeout, stored).run()
    lineage = assembly.lineage
    if query.head and not (possible := lineage.roots != _false(lineage)).all():
        kept = np.flatnonzero(possible)
        values = [taken(column, kept) for column in values or [[]] * len(query.head)]
        lineage = replace(lineage, roots=lineage.roots[kept])
    return Grounding(values, lineage, assembly.terms, assembly.row_ids, engine)


class _Grounder:
    def __init__(
        self,
        engine: Engine,
        selects: Selects,
        rows: Mapping[str, int],
        room: Room | None,
        simplify: bool,
        timeout: float | None,
        stored: ExitStack,
    ) -> None:
        self._timeout = timeout
        self._engine, self._selects, self._rows, self._stored = engine, selects, rows, stored
        self._sizes = Sizes(engine, selects, rows, room)
        self._assembler = Assembler(simplify, engine.threads())

    def run(self, with_answers: bool = True) -> tuple[list[Values], Assembly]:
        """The answers and their lineage."""
        selects, values = self._selects, []
        for relation in selects.relations:
            if relation is selects.roots[0] and relation.keys and with_answers:
                values = self._ground_answers(selects.roots[0])
            elif isinstance(relation, Recursive):
                self._find_facts(relation.stratum)
            elif isinstance(relation, Aggregated):
                self._aggregate(relation)
            else:
                self._sizes.check(relation)
                self._store(relation)
                self._add_terms(relation)
        for relation in (each for each in selects.wired if isinstance(each, Recursive)):
            for member in relation.members:
                self._sizes.check(member)
            self._add_terms(relation)
        return values, self._assembler.finish(selects.roots)

    def _ground_answers(self, root: Relation) -> list[Values]:
        engine, terms = self._engine, self._sizes.check(root, roughly=True)
        is_join = len(root.sources) > 1

        def is_small(source: Source) -> bool:
            return is_join and self._sizes.of(source) <= terms

        if codes := AnswerCodes.of(self._selects, is_small):
            columns = self._sizes.fetched(root, partial(codes.terms, engine, terms > ROWS_AT_ONCE))
            rows = self._assembler.add_by_keys(root, codes.sort_keys(columns), columns)
            return codes.answers(engine, columns, rows)
        self._sizes.confirm(root)
        self._store(root)
        self._add_terms(root)
        names = [*key_fields(root.keys).values(), NODE]
        select = trees.select_from(self._selects.name(root), map(trees.field, names))
        select.set("order", trees.ascending([NODE]))
        return engine.columns(engine.render(select), self._sizes.nodes[root] > ROWS_AT_ONCE)[:-1]

    def _find_facts(self, stratum: list[Recursive]) -> None:
        if stratum[0] in self._sizes.nodes:
            return
        engine, facts = self._engine, FixedPoint(self._selects, stratum)
        table = facts.find(engine, max(self._rows.values(), default=0), self._stored)
        for relation in stratum:
            self._sizes.nodes[relation] = 1
            if has_table(relation):
                nodes = self._selects.nodes(relation, facts.facts_of(relation, table))
                self._keep(relation, engine.render(nodes))
            if relation in self._selects.wired:
                self._assembler.reserve(relation, self._sizes.nodes[relation])

    def _aggregate(self, relation: Aggregated) -> None:
        engine, selects, assembler = self._engine, self._selects, self._assembler
        limits = limits_of(engine, Options(timeout=self._timeout))
        rows, options = possible_rows(engine, selects, relation, assembler, limits, self._stored)
        self._keep(relation, engine.render(selects.nodes(relation, rows.copy())))
        join, keys = Join(), key_fields(relation.keys)
        aliases = {OUTCOME: join.add_relation(rows, keys)}
        aliases[NODE] = join.add_relation(selects.name(relation), keys)
        pairs = engine.arrays(
            engine.render(join.select(list(starmap(trees.field, aliases.items()))))
        )
        assembler.add_options(relation, pairs[NODE], pairs[OUTCOME], options)

    def _store(self, relation: AnyRelation) -> None:
        self._sizes.nodes[relation] = 1
        if has_table(relation):
            nodes = partial(self._selects.nodes, relation)
            self._keep(relation, self._written(("nodes", relation), nodes))

    def _keep(self, relation: AnyRelation, sql: str) -> None:
        name = self._selects.name(relation)
        self._stored.enter_context(self._engine.temporary(sql, name=name))
        self._sizes.nodes[relation] = self._count(name)
        if relation in self._selects.in_long_joins:
            self._engine.analyze(name)

    def _add_terms(self, relation: AnyRelation) -> None:
        def fetched(member: Relation) -> Mapping[str, NDArray[Any]]:
            if is_constant(member):
                return {}
            build = partial(self._selects.numbered_terms, relation, member)
            many = any(self._sizes.of(source) > ROWS_AT_ONCE for source in member.sources)
            return self._engine.arrays(self._written(member, build), many)

        if relation in self._selects.wired:
            terms = list(map(fetched, relation.members))
            self._assembler.add(relation, self._sizes.nodes[relation], terms)

    def _count(self, table: str) -> int:
        return int(self._engine.rows(f"SELECT count(*) FROM {table}")[0][0])

    def _written(self, key: Hashable, build: Callable[[], exp.Query]) -> str:
        return self._engine.written((self._selects, key), build)


def plan_joins(
    query: Query,
    given: Formula | None,
    simplify: bool,
    rows: Mapping[str, int],
    observed: frozenset[ObservedKey] = frozenset(),
) -> Selects:
    # Sizes steer the plan only roughly, so that tables can grow without it being made again.
    rough = tuple((source, 4 ** (count.bit_length() // 2)) for source, count in rows.items())
    return _plan(query, given, simplify, rough, observed)


def _false(lineage: Lineage) -> int:
    """The first gate of an assembled lineage is the constant false."""
    return len(lineage.probabilities)


def table_sizes(engine: Engine, query: Query, given: Formula | None) -> dict[str, int]:
    in_evidence = (atom.table for atom in stored_atoms(given or FALSE))
    tables = tuple(dict.fromkeys([*query.tables, *in_evidence]))
    if not tables:
        return {}
    (counts,) = engine.rows(engine.written(("sizes", tables), partial(count_rows, tables)))
    return {table.source: count for table, count in zip(tables, counts, strict=True)}


@lru_cache(_CACHED_QUERIES)
def _plan(
    query: Query,
    given: Formula | None,
    simplify: bool,
    rows: tuple[tuple[str, int], ...],
    observed: frozenset[ObservedKey],
) -> Selects:
    relations = RelationBuilder(dict(rows), observed)
    roots = [relations.root(query.body, query.head, query.types)]
    roots += [] if given is None else [relations.root(given)]
    if simplify:
        mark_collapsible(roots, dict(rows))
    return Selects(roots, skip_impossible=simplify, observed_keys=observed)
