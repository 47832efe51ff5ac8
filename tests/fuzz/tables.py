"""Small random tables with NULLs, duplicates, keys and alternatives, and their worlds."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction

MOST_WORLDS = 48

# Each column's type, its sort in the grammar, and values that often meet those of other columns.
COLUMNS = {
    "a": ("INTEGER", "number", [1, 2, 3, 1, 2]),
    "b": ("BIGINT", "number", [1, 2, 3, 1, 2, -1, 0]),
    "d": ("DOUBLE", "number", [1.0, 2.0, 2.5, 0.0, -0.0]),
    "m": ("DECIMAL(4, 1)", "number", [1, 2, 2.5, -0.5]),
    "x": ("VARCHAR", "text", ["u", "v", "U", "", "u"]),
    "e": ("DATE", "date", ["2020-01-01", "2020-01-02", "2021-06-30"]),
}
SCHEMA = {"r": "ax", "s": "ab", "t": "bde", "u": "amx", "c": "abe"}
CERTAIN = "c"


@dataclass(frozen=True)
class Table:
    """Rows end in their probability. A key, or a block of alternatives, is the first column."""

    rows: tuple = ()
    key: bool = False
    exclusive: bool = False

    def blocks(self):
        """The positions of the rows that exclude each other."""
        found = {}
        for i, row in enumerate(self.rows):
            found.setdefault(row[0] if self.exclusive else i, []).append(i)
        return list(found.values())

    def simpler(self):
        if self.key or self.exclusive:
            yield Table(self.rows)
        for i, row in enumerate(self.rows):
            before, after = self.rows[:i], self.rows[i + 1 :]
            yield replace(self, rows=before + after)
            if row[-1] != 1 and not self.exclusive:
                yield replace(self, rows=(*before, (*row[:-1], 1), *after))


def random_tables(rng, names, has_nulls=True):
    while True:
        tables = {name: _random_table(rng, name, 5 / len(names), has_nulls) for name in names}
        if math.prod(map(len, _choices(tables))) <= MOST_WORLDS:
            return tables


def _random_table(rng, name, doubtful, has_nulls):
    """About `doubtful` rows are neither sure nor impossible."""
    kind = "plain" if name == CERTAIN else rng.choice(["plain"] * 3 + ["key", "exclusive"])
    size, rows, left = rng.choice([0, 2, 3, 3, 4, 4, 5, 5, 6]), [], {}
    for _ in range(size):
        values = [rng.choice(COLUMNS[column][2] + [None] * has_nulls) for column in SCHEMA[name]]
        if kind == "plain" and rows and rng.random() < 0.15:
            values = rng.choice(rows)[:-1]
        if kind != "plain" and (values[0] is None or (kind == "key" and values[0] in left)):
            continue
        tenths = rng.randint(1, 9) if rng.random() < doubtful / size else rng.choice([10] * 7 + [0])
        if kind == "exclusive":
            tenths = min(rng.choice([tenths, 3, 5]), left.get(values[0], 10))
        left[values[0]] = left.get(values[0], 10) - tenths
        rows.append((*values, 1 if name == CERTAIN else tenths / 10))
    return Table(tuple(rows), kind == "key", kind == "exclusive")


def _choices(tables):
    """For each block, what can happen to it: (probability, (table, position) or None)."""
    for name, table in tables.items():
        for block in table.blocks():
            present = [(Fraction(str(table.rows[i][-1])), (name, i)) for i in block]
            absent = (1 - sum(chance for chance, _ in present), None)
            yield [choice for choice in [*present, absent] if choice[0]]


def worlds_of(tables):
    """Each world's probability, and its rows as a set of (table, position)."""
    return [
        (math.prod((chance for chance, _ in world), start=Fraction(1)), {row for _, row in world})
        for world in itertools.product(*_choices(tables))
    ]


def create(name, rows, last=None):
    """SQL that makes a table. `last` is the name and type of the column that ends each row."""
    columns = [f"{column} {COLUMNS[column][0]}" for column in SCHEMA[name[-1]]]
    columns += [last] if last else []
    values = ", ".join(f"({', '.join(map(_literal, row[: len(columns)]))})" for row in rows)
    filling = f"; INSERT INTO {name} VALUES {values}" if rows else ""
    return f"CREATE OR REPLACE TABLE {name} ({', '.join(columns)}){filling}"


def _literal(value):
    return "NULL" if value is None else f"'{value}'"  # quoted, since SQL reads -0.0 as 0


def load(db, tables):
    for name, table in tables.items():
        db.execute(create(name, table.rows, None if name == CERTAIN else "p DOUBLE"))
        if name != CERTAIN:
            first = [SCHEMA[name][0]]
            key, exclusive = (first if held else None for held in (table.key, table.exclusive))
            db.declare(name, prob="p", key=key, exclusive=exclusive)
