"""What is true: DuckDB's rows for a query in every world, and the probabilities that follow."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction

import duckdb

from .tables import SCHEMA, create, worlds_of


class Meaningless(Exception):
    """DuckDB itself refuses the query, in some world."""


class Worlds:
    """Each row is stored once, with a bit for every world that has it."""

    def __init__(self):
        self._duckdb = duckdb.connect(config={"threads": 1})
        self.tables = None

    def fill(self, tables):
        if tables == self.tables:
            return
        if len(worlds := worlds_of(tables)) > 63:  # as after shrinking has freed alternatives
            raise Meaningless("Too many worlds for the bits of a BIGINT.")
        self.tables = tables
        self.weights, self.present = zip(*worlds, strict=True)
        for name, table in tables.items():
            rows = [(*row[:-1], self._bits(name, i)) for i, row in enumerate(table.rows)]
            self._duckdb.execute(create(f"every_{name}", rows, "worlds BIGINT"))

    def rows(self, name, world):
        """A table's rows in the world of that number, without their probabilities."""
        rows = enumerate(self.tables[name].rows)
        return [row[:-1] for i, row in rows if (name, i) in self.present[world]]

    def run_sql(self, text, careful):
        """The query's rows in each world.

        One statement for all worlds is ten times as fast, but leans on DuckDB's decorrelation.
        So a failure is confirmed with `careful`: world by world, and without the optimizer.
        """
        count = len(self.weights)
        if not careful:
            try:
                found = [[] for _ in range(count)]
                lateral = f"FROM range({count}) _(world), LATERAL ({self._within('world', text)})"
                for world, *row in self._duckdb.execute(lateral).fetchall():
                    found[world].append(tuple(row))
                return found
            except duckdb.Error:
                pass
        try:
            self._duckdb.execute(f"PRAGMA {'disable' if careful else 'enable'}_optimizer")
            return [self._duckdb.execute(self._within(w, text)).fetchall() for w in range(count)]
        except duckdb.Error as error:
            self._recover()
            raise Meaningless(str(error)) from error
        finally:
            self._duckdb.execute("PRAGMA enable_optimizer")

    def _recover(self):
        """An internal error of DuckDB may invalidate the connection."""
        try:
            self._duckdb.execute("SELECT 1")
        except duckdb.Error:
            tables = self.tables
            self.__init__()
            self.fill(tables)

    def _bits(self, name, i):
        return sum(1 << world for world, rows in enumerate(self.present) if (name, i) in rows)

    def _within(self, world, text):
        tables = ", ".join(
            f"{name} AS NOT MATERIALIZED (SELECT {', '.join(SCHEMA[name])} FROM every_{name} "
            f"WHERE (worlds >> {world}) & 1 = 1)"
            for name in self.tables
        )
        return f"WITH {tables} FROM ({text})"


def comparable(row):
    """Numbers of any type as rounded floats, since an average depends on the order of its terms."""
    is_number = int | float | Decimal | Fraction
    return tuple(round(float(v), 9) if isinstance(v, is_number) and v == v else str(v) for v in row)


def probabilities(weights, results):
    """Each answer's probability, from the rows of each world."""
    found = Counter()
    for weight, rows in zip(weights, results, strict=True):
        found.update(dict.fromkeys(map(comparable, rows), weight))
    return +found
