"""SQL's meaning, the slow and obvious way: DuckDB runs the query once in every possible world."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import duckdb
import pytest

import probdb

COLUMNS = {"r": "a", "s": "ab", "t": "a", "c": "ab"}
CERTAIN = "c"


def random_tables(rng, uncertain=4):
    """Rows with NULLs and duplicates. Only a few are in doubt, so that worlds are few."""
    rows = [
        (name, [rng.choice([1, 2, 3, 1, 2, None]) for _ in COLUMNS[name]])
        for name in "rrrsssstt" + CERTAIN * 3
    ]
    doubtful = rng.sample(range(9), uncertain)
    tables = {name: [] for name in COLUMNS}
    for i, (name, values) in enumerate(rows):
        chance = rng.randint(1, 9) / 10 if i in doubtful else rng.choice([1.0, 1.0, 1.0, 0.0])
        tables[name].append((*values, 1.0 if name == CERTAIN else chance))
    return tables


class Worlds:
    """The tables r(a), s(a, b) and t(a), which are uncertain, and c(a, b), which is not."""

    def __init__(self):
        self.db = probdb.connect()
        self.plain = duckdb.connect(config={"threads": 1})
        for name, columns in COLUMNS.items():
            typed = ", ".join(f"{column} INTEGER" for column in columns)
            self.db.execute(f"CREATE TABLE {name} ({typed}{', p PROBABILITY' * (name != CERTAIN)})")
        self.plain.execute("CREATE TABLE rows (name TEXT, bit INT, a INT, b INT)")
        for name, columns in COLUMNS.items():
            self.plain.execute(
                f"CREATE VIEW {name} AS SELECT {', '.join(columns)} FROM rows "
                f"WHERE name = '{name}' AND getvariable('world') & bit = bit"
            )

    def fill(self, tables):
        self.chances, stored = [], []
        for name, rows in tables.items():
            kept = [row[:-1] if name == CERTAIN else row for row in rows]
            self.db.execute(f"DELETE FROM {name}")
            self.db.execute(f"INSERT INTO {name} VALUES {_values(kept)}")
            for *values, chance in rows:
                if chance:
                    bit = 0 if chance == 1 else 1 << len(self.chances)
                    self.chances += [Fraction(str(chance))] * (chance != 1)
                    stored.append((name, bit, *[*values, None][:2]))
        self.plain.execute(f"DELETE FROM rows; INSERT INTO rows VALUES {_values(stored)}")
        self.tables = tables

    def results(self, text):
        """The weight of each world, and the query's rows in it."""
        for present in itertools.product((0, 1), repeat=len(self.chances)):
            world = sum(bit << i for i, bit in enumerate(present))
            pairs = zip(present, self.chances, strict=True)
            weight = math.prod(chance if bit else 1 - chance for bit, chance in pairs)
            yield weight, self.plain.execute(f"SET VARIABLE world = {world}; {text}").fetchall()

    def answers(self, text):
        found = Counter()
        for weight, rows in self.results(text):
            found.update(dict.fromkeys(rows, weight))
        return found

    def check(self, text, reference=None, method="auto"):
        """probdb's answers to `text` are DuckDB's to `reference`, which is `text` by default."""
        expected = {row: float(p) for row, p in self.answers(reference or text).items()}
        rows = [row for row in self.db.query(text, method=method).rows if row != (0,)]
        assert len(rows) == len(expected), (text, self.tables, rows, expected)
        got = {row[:-1]: row[-1] for row in rows}
        assert got == pytest.approx(expected, rel=1e-9), (text, self.tables)

    def check_expectation(self, rows, aggregate, group=""):
        """`rows` is a FROM clause and what follows it."""
        tail = f"FROM {rows} GROUP BY {group}" if group else f"FROM {rows}"
        keys = f"{group}, " if group else ""
        expected = Counter()
        for weight, found in self.results(f"SELECT {keys}{aggregate} {tail}"):
            expected.update({row[:-1]: float(weight * (row[-1] or 0)) for row in found})
        text = f"SELECT {keys}expected({aggregate}) {tail}"
        got = {row[:-1]: row[-1] for row in self.db.query(text).rows}
        assert got == pytest.approx(dict(expected), rel=1e-9, abs=1e-12), (text, self.tables)


def _values(rows):
    return ", ".join(
        f"({', '.join('NULL' if v is None else repr(v) for v in row)})" for row in rows
    )


class RandomSql:
    """Random queries whose columns are all integers."""

    def __init__(self, rng):
        self.rng = rng
        self.aliases = (f"t{number}" for number in itertools.count())

    def query(self, width, depth, outer=()):
        rng = self.rng
        if depth and rng.random() < 0.2:
            operation = rng.choice(["UNION", "UNION ALL", "INTERSECT", "EXCEPT"])
            return f" {operation} ".join(f"({self.query(width, depth - 1, outer)})" for _ in "ab")
        rows, columns = self.rows(depth, outer)
        values = [self.value(columns) for _ in range(width)]
        items = ", ".join(f"{value} AS {name}" for value, name in zip(values, "ab", strict=False))
        distinct, group = rng.choice([("", ""), ("", ""), ("DISTINCT ", ""), ("", " GROUP BY ALL")])
        return f"SELECT {distinct}{items} FROM {rows}{group}"

    def rows(self, depth, outer=()):
        """A FROM clause with its WHERE, and the columns that it offers."""
        rng = self.rng
        text, columns = self.source(depth)
        for _ in range(rng.choice([0, 0, 1, 1, 2]) if depth else rng.choice([0, 0, 1])):
            other, more = self.source(depth - 1)
            kind = rng.choice(["", "", "LEFT", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI"])
            on = f"{rng.choice(columns)} {rng.choice('===<')} {rng.choice(more)}"
            if rng.random() < 0.2:
                on += f" AND {self.condition(columns + more, 0)}"
            text += f" {kind} JOIN {other} ON {on}"
            columns += [] if kind in ("SEMI", "ANTI") else more
        if outer or rng.random() < 0.6:
            text += f" WHERE {self.condition([*columns, *outer], depth)}"
        return text, columns

    def source(self, depth):
        alias = next(self.aliases)
        if depth > 0 and self.rng.random() < 0.3:
            return f"({self.query(2, depth - 1)}) {alias}", [f"{alias}.a", f"{alias}.b"]
        name = self.rng.choice("rrsssstc")
        return f"{name} {alias}", [f"{alias}.{column}" for column in COLUMNS[name]]

    def value(self, columns):
        one, other = self.rng.choice(columns), self.rng.choice(columns)
        return self.rng.choice([one] * 8 + [f"{one} + {other}", f"coalesce({one}, 2)", "1 + 1"])

    def condition(self, columns, depth):
        rng = self.rng
        one, other = self.value(columns), rng.choice([*columns, *columns, "1", "2"])
        operator, chance = rng.choice(["=", "=", "=", "<>", "<", ">="]), rng.random()
        if chance < 0.25:
            first, second = self.condition(columns, depth), self.condition(columns, 0)
            return f"{rng.choice(['', 'NOT '])}({first} {rng.choice(['AND', 'OR'])} {second})"
        if depth > 0 and chance < 0.7:
            query = self.query(1, depth - 1, columns if rng.random() < 0.5 else ())
            tests = ["EXISTS", "NOT EXISTS", f"{one} IN", f"{one} NOT IN"]
            tests += [f"{one} {operator} ANY", f"{one} {operator} ALL"]
            return f"{rng.choice(tests)} ({query})"
        tests = ["IS NULL", "IS NOT NULL", "IN (1, 3)", f"IS DISTINCT FROM {other}"]
        return f"{one} {rng.choice([*tests, *[f'{operator} {other}'] * 8])}"
