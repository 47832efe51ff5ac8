"""Runs a query in many worlds, and keeps the rows of each.

A world is a 64-bit number. A row is present in it if the hash of that number with the row's own
key falls in the row's range, so every use of the row agrees. Alternatives share a key, and have
ranges that do not overlap. This is the idea of MCDB (Jampani et al., SIGMOD 2008).
"""

import random
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import duckdb
from sqlglot import exp

from ..errors import QueryError
from ..logic.aggregation import PerWorld
from ..logic.schema import ROW_ID, Table
from ..sql import trees
from ..sql.quoting import quote, quote_each
from ..storage.engine import Engine

WORLD, ROW = "probdb_world", "probdb_row"
_BITS = 53
# Past so many rows, DuckDB is as quick world by world, and its plans are better.
_FEW_ROWS = 5000
_ROWS_AT_ONCE = 250_000
_TRIED_BOTH_WAYS = 8


class Worlds:
    """The random choices for some uncertain tables."""

    def __init__(self, engine: Engine, rng: random.Random, stored: ExitStack) -> None:
        self._engine, self._rng, self._stored = engine, rng, stored
        self._copies: dict[Table, str] = {}

    def draw(self, count: int) -> list[int]:
        return [self._rng.getrandbits(64) for _ in range(count)]

    def present(self, table: Table, world: str) -> str:
        """What follows FROM for the table's rows in one world."""
        return table.source if table.certain else f"{self.copy_of(table)} WHERE {self.holds(world)}"

    @staticmethod
    def holds(world: str) -> str:
        """Whether a row of a copy is present."""
        toss = f"(hash(xor(probdb_key, {world}::UBIGINT)) >> {64 - _BITS})"
        return f"({toss} BETWEEN probdb_first AND probdb_last)"

    def copy_of(self, table: Table) -> str:
        """Its possible rows, with their keys and ranges, and with their ids as ROW."""
        if table.symbolic:
            raise QueryError(
                f"Sampling needs numbers, but the probabilities of {table.name} are text."
            )
        if table not in self._copies:
            self._copies[table] = self._stored.enter_context(
                self._engine.temporary(self._keyed(table))
            )
        return self._copies[table]

    def _keyed(self, table: Table) -> str:
        row = trees.named(trees.column(table, ROW_ID, "t"), ROW)
        chance = trees.named(trees.probability(table, "t"), "probdb_chance")
        columns = (exp.column(column.name, "t", quoted=True) for column in table.columns)
        rows = exp.select(*columns, row, chance).from_(trees.scan(table, "t", with_row_id=True))
        width = f"CAST(probdb_chance * {2**_BITS} AS UBIGINT)"
        block, end = ROW, width
        if table.exclusive is not None:
            among = f"PARTITION BY {quote_each(c.name for c in table.exclusive) or 0}"
            block = f"min({ROW}) OVER ({among})"
            end = f"CAST(sum({width}) OVER ({among} ORDER BY {ROW}) AS UBIGINT)"
        key = f"hash(xor(hash({block}), {self._rng.getrandbits(64)}::UBIGINT))"
        return (
            f"SELECT *, {key} AS probdb_key, {end} - {width} AS probdb_first, "
            f"{end} - 1 AS probdb_last FROM ({self._engine.render(rows)}) WHERE {width} > 0 "
            f"ORDER BY {ROW}"
        )


def each_of(worlds: Sequence[int]) -> str:
    """A table of them, for a FROM clause."""
    return f"unnest({list(worlds)}::UBIGINT[]) AS probdb_worlds({WORLD})"


class Results:
    """A table of WORLD and the query's columns, which grows as worlds are `add`ed."""

    def __init__(self, engine: Engine, table: Table, worlds: Worlds, stored: ExitStack) -> None:
        assert isinstance(table.definition, PerWorld)
        self._engine, self._definition, self._worlds = engine, table.definition, worlds
        typed = (f"NULL::{column.type} AS {column.name}" for column in table.columns)
        empty = f"SELECT 0::UBIGINT AS {WORLD}, {', '.join(typed)} LIMIT 0"
        self.name = stored.enter_context(engine.temporary(empty))
        copies = (worlds.copy_of(a.table) for a in self._definition.reads if not a.table.certain)
        size = sum(engine.rows(f"SELECT count(*) FROM {copy}")[0][0] for copy in copies)
        self._at_once = _ROWS_AT_ONCE // max(size, 50)
        if size > _FEW_ROWS or not self._decorrelates():
            self._at_once = 1

    def add(self, worlds: Sequence[int]) -> Iterator[int]:
        """Yields the size of each batch, once it is done."""
        for start in range(0, len(worlds), self._at_once):
            batch = worlds[start : start + self._at_once]
            select = self._together(batch) if self._at_once > 1 else self._alone(batch[0])
            self._engine.rows(f"INSERT INTO {self.name} {select}")
            yield len(batch)

    def _alone(self, world: int) -> str:
        return f"SELECT {world}::UBIGINT, * FROM ({self._in(str(world))})"

    def _together(self, worlds: Sequence[int]) -> str:
        return f"FROM {each_of(worlds)}, LATERAL ({self._in(WORLD)})"

    def _in(self, world: str) -> str:
        reads = self._definition.reads
        return self._over([self._worlds.present(atom.table, world) for atom in reads])

    def _over(self, sources: Sequence[str]) -> str:
        tables = (
            f"{PerWorld.name_of(place)} AS NOT MATERIALIZED "
            f"(SELECT {quote_each(c.name for c in atom.columns) or 1} FROM {source})"
            for place, (atom, source) in enumerate(
                zip(self._definition.reads, sources, strict=True)
            )
        )
        return f"WITH {', '.join(tables)} FROM ({self._definition.sql})"

    def _decorrelates(self) -> bool:
        """Whether DuckDB can run many worlds as one query, and then gives each the same rows."""
        rows = (
            ", ".join(f"NULL::{column.type} AS {quote(column.name)}" for column in atom.columns)
            for atom in self._definition.reads
        )
        sources = [f"(SELECT {row or 1} FROM range(2) n(n) WHERE n = {WORLD})" for row in rows]
        try:  # elsewhere, since a failure would abort the transaction
            with duckdb.connect(config={"enable_external_access": False, "threads": 1}) as scratch:
                scratch.execute(f"EXPLAIN FROM {each_of([0, 1])}, LATERAL ({self._over(sources)})")
        except duckdb.Error:
            return False
        worlds = self._worlds.draw(_TRIED_BOTH_WAYS)
        alone = [row for world in worlds for row in self._engine.rows(self._alone(world))]
        return set(map(repr, alone)) == set(map(repr, self._engine.rows(self._together(worlds))))
