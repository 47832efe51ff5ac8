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

from ..common.columns import listed
from ..errors import QueryError
from ..logic.aggregation import PerWorld
from ..logic.schema import ROW_ID, Column, Table
from ..sql import trees
from ..sql.quoting import quote, quote_each
from ..storage.duck import scratch_database
from ..storage.engine import Engine

WORLD, ROW = "probdb_world", "probdb_row"
_BITS = 53
# Past so many rows, DuckDB is as quick world by world, and its plans are better.
_FEW_ROWS = 5000
_ROWS_AT_ONCE = 250_000
_TRIED_BOTH_WAYS = 8
_RANGE_COLUMNS = [Column(f"probdb_{name}", "UBIGINT") for name in ("key", "first", "last")]


class Worlds:
    """The random choices for some uncertain tables."""

    def __init__(self, engine: Engine, rng: random.Random, stored: ExitStack) -> None:
        self._engine, self._rng, self._stored = engine, rng, stored
        self._copies: dict[Table, str] = {}

    def draw(self, count: int) -> list[int]:
        return [self._rng.getrandbits(64) for _ in range(count)]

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
            end = f"CAST(sum({width}) OVER ({among} ORDER BY {ROW} ASC) AS UBIGINT)"
        key = f"hash(xor(hash({block}), {self._rng.getrandbits(64)}::UBIGINT))"
        return (
            f"SELECT *, {key} AS probdb_key, {end} - {width} AS probdb_first, "
            f"{end} - 1 AS probdb_last FROM ({self._engine.render(rows)}) WHERE {width} > 0 "
            f"ORDER BY {ROW} ASC"
        )


def is_present(world: str) -> str:
    """Whether a row of a copy is, in a world."""
    toss = f"(hash(xor(probdb_key, {world}::UBIGINT)) >> {64 - _BITS})"
    return f"({toss} BETWEEN probdb_first AND probdb_last)"


class Results:
    """A table of WORLD and the query's columns, which grows as worlds are `add`ed."""

    def __init__(self, engine: Engine, table: Table, worlds: Worlds, stored: ExitStack) -> None:
        assert isinstance(table.definition, PerWorld)
        self._engine, self._definition = engine, table.definition
        tables = [atom.table for atom in self._definition.reads]
        self._sources = [each.source if each.certain else worlds.copy_of(each) for each in tables]
        typed = (f"NULL::{column.type} AS {column.name}" for column in table.columns)
        empty = f"SELECT 0::UBIGINT AS {WORLD}, {', '.join(typed)} LIMIT 0"
        self.name = stored.enter_context(engine.temporary(empty))
        copies = (worlds.copy_of(each) for each in tables if not each.certain)
        size = sum(engine.rows(f"SELECT count(*) FROM {copy}")[0][0] for copy in copies)
        self._at_once = _ROWS_AT_ONCE // max(size, 50)
        goes_alone = size > _FEW_ROWS or self._definition.needs_row_order
        if goes_alone or not self._decorrelates(worlds.draw(_TRIED_BOTH_WAYS)):
            self._at_once = 1

    def add(self, worlds: Sequence[int]) -> Iterator[int]:
        """Yields the size of each batch, once it is done."""
        for start in range(0, len(worlds), self._at_once):
            batch = worlds[start : start + self._at_once]
            if self._at_once > 1:
                select = self._together(batch, self._sources)
            else:
                select = self._alone(batch[0], self._sources)
            self._engine.rows(f"INSERT INTO {self.name} {select}")
            yield len(batch)

    def _alone(self, world: int, sources: Sequence[str]) -> str:
        return f"SELECT {world}::UBIGINT, * FROM ({self._in(str(world), sources)})"

    def _together(self, worlds: Sequence[int], sources: Sequence[str]) -> str:
        each = f"unnest({list(worlds)}::UBIGINT[]) AS probdb_worlds({WORLD})"
        return f"FROM {each}, LATERAL ({self._in(WORLD, sources)})"

    def _in(self, world: str, sources: Sequence[str]) -> str:
        tables = []
        for place, (atom, source) in enumerate(zip(self._definition.reads, sources, strict=True)):
            columns = quote_each(column.name for column in atom.columns) or 1
            present = "" if atom.table.certain else f" WHERE {is_present(world)}"
            rows = f"SELECT {columns} FROM {source}{present}"
            tables.append(f"{PerWorld.name_of(place)} AS NOT MATERIALIZED ({rows})")
        return f"WITH {', '.join(tables)} FROM ({self._definition.sql})"

    def _decorrelates(self, worlds: Sequence[int]) -> bool:
        """Whether DuckDB can run many worlds as one query, and then gives each the same rows.

        That may depend on the data. It is tried on a copy, as a failure would end the transaction.
        """
        names = [f"t{place}" for place in range(len(self._sources))]
        try:
            with scratch_database() as scratch:
                for atom, source, name in zip(
                    self._definition.reads, self._sources, names, strict=True
                ):
                    columns = [*atom.columns, *(() if atom.table.certain else _RANGE_COLUMNS)]
                    select = f"SELECT {quote_each(c.name for c in columns)} FROM {source}"
                    values = self._engine.columns(f"{select} LIMIT {_FEW_ROWS}")
                    cells = (f"unnest(?::{c.type}[]) AS {quote(c.name)}" for c in columns)
                    scratch.execute(
                        f"CREATE TABLE {name} AS SELECT {', '.join(cells)}",
                        list(map(listed, values)),
                    )
                ways = [
                    self._together(worlds, names),
                    " UNION ALL ".join(self._alone(w, names) for w in worlds),
                ]
                together, alone = (set(map(repr, scratch.execute(sql).fetchall())) for sql in ways)
        except duckdb.Error:
            return False
        return together == alone
