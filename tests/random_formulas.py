"""Random range-restricted formulas over small tables, and their meaning world by world.

An event is an int with one bit per world, and a world is any subset of the uncertain rows.
"""

import itertools
from fractions import Fraction
from functools import cache, reduce
from operator import and_, or_, xor

from probdb.ground.lineage import Gate
from probdb.logic.formula import (
    FALSE,
    TRUE,
    And,
    Atom,
    Computed,
    Const,
    Equal,
    Exists,
    Less,
    Not,
    Or,
    Test,
    Var,
    Xor,
    bound_variables,
    children,
    free_variables,
    not_null,
)
from probdb.logic.query import Query
from probdb.logic.schema import Column, Table

VALUES = (1, 2, 3, None)
VARIABLES = tuple(map(Var, "xyzw"))
A, B, P = Column("a", "INTEGER"), Column("b", "INTEGER"), Column("p", "DOUBLE")
# No formula mentions this column, so that atoms match rows which differ.
N = Column("n", "INTEGER")
TABLES = (
    Table("r", "r", (A, P), P, has_rowid=True),
    Table("s", "s", (A, B, P), P, has_rowid=True),
    Table("t", "(SELECT * FROM t)", (A, B, N, P), P),
    Table("c", "c", (A, B), has_rowid=True),
)
FUNCTIONS = {
    "$1 % 2 = 1": lambda a: a is not None and a % 2 == 1,
    "$1 + $2 > 3": lambda a, b: None not in (a, b) and a + b > 3,
    "$1 % 3 + 1": lambda a: None if a is None else a % 3 + 1,
}


def random_rows(rng):
    """Rows by table name. Probabilities differ, so that each identifies its row."""
    chances = iter(rng.sample(range(1, 100), 12))

    def row(table):
        values = [rng.choice(VALUES) for _ in table.value_columns]
        return tuple(values if table.certain else [*values, next(chances) / 100])

    return {table.name: [row(table) for _ in range(rng.choice([0, 3, 4, 4]))] for table in TABLES}


def store(engine, rows):
    for table in TABLES:
        columns = ", ".join(f"{column.name} {column.type}" for column in table.columns)
        engine.rows(f"CREATE OR REPLACE TABLE {table.name} ({columns})")
        for row in rows[table.name]:
            engine.rows(f"INSERT INTO {table.name} VALUES ({', '.join('?' * len(row))})", row)


def random_query(rng, depth=3):
    while True:
        body = _formula(rng, depth)
        free = sorted(free_variables(body), key=str)
        head = tuple(variable for variable in free if rng.random() < 0.4)
        if hidden := tuple(variable for variable in free if variable not in head):
            body = Exists(hidden, body)
        if bound_variables(body) >= set(head) and _is_restricted(body):
            return Query(head, ("INTEGER",) * len(head), body)


def _is_restricted(formula):
    if isinstance(formula, Exists):
        outside = frozenset(free_variables(formula))
        if not bound_variables(formula.part, outside) >= set(formula.variables):
            return False
    return all(map(_is_restricted, children(formula)))


def _formula(rng, depth):
    kind = rng.choice("aac" if depth == 0 else "a&&&&||^!EE")
    if kind == "a":
        table = rng.choice(TABLES)
        columns = tuple(c for c in (A, B) if c in table.columns and rng.random() < 0.9)
        return Atom(table, columns, tuple(_term(rng) for _ in columns))
    if kind == "c":
        return _condition(rng)
    parts = tuple(_formula(rng, rng.randrange(depth)) for _ in range(rng.randint(2, 3)))
    if kind == "!":
        return Not(_formula(rng, depth - 1))
    if kind == "E":
        part = _formula(rng, depth - 1)
        hidden = [v for v in sorted(free_variables(part), key=str) if rng.random() < 0.6]
        part = Exists(tuple(hidden), part) if hidden else part
        return Not(part) if rng.random() < 0.4 else part
    return And(parts) if kind == "&" else Or(parts) if kind == "|" else Xor(parts[:2])


def _term(rng):
    return Const(rng.choice(VALUES)) if rng.random() < 0.12 else rng.choice(VARIABLES)


def _condition(rng):
    x, y, term = rng.choice(VARIABLES), rng.choice(VARIABLES), _term(rng)
    return rng.choice(
        [
            Equal(x, term),
            Equal(x, Const(rng.choice(VALUES))),
            Less(x, term),
            not_null(x),
            Test("$1 % 2 = 1", (x,)),
            Test("$1 + $2 > 3", (x, y)),
            Computed(x, "$1 % 3 + 1", (y,)),
            rng.choice([TRUE, FALSE]),
        ]
    )


class Worlds:
    def __init__(self, rows):
        self.rows = rows
        chances = [row[-1] for table in TABLES if not table.certain for row in rows[table.name]]
        self.all = (1 << 2 ** len(chances)) - 1
        self.present = {chance: self.all // ((1 << 2**n) + 1) for n, chance in enumerate(chances)}

    def answers(self, query):
        """The event of each answer that holds in some world."""
        events = {
            values: self.event(query.body, dict(zip(query.head, values, strict=True)))
            for values in itertools.product(VALUES, repeat=len(query.head))
        }
        return {values: event for values, event in events.items() if event}

    def event(self, formula, scope):
        if isinstance(formula, Exists):
            choices = itertools.product(VALUES, repeat=len(formula.variables))
            inner = (scope | dict(zip(formula.variables, c, strict=True)) for c in choices)
            return reduce(or_, (self.event(formula.part, each) for each in inner))
        if isinstance(formula, And | Or | Xor | Not):
            gate = Gate[type(formula).__name__.upper()]
            return self._gate(gate, [self.event(part, scope) for part in children(formula)])
        values = [scope[term] if isinstance(term, Var) else term.value for term in formula.terms]
        if not isinstance(formula, Atom):
            return self.all * _holds(formula, values)
        table = formula.table
        places = [table.columns.index(column) for column in formula.columns]
        rows = [row for row in self.rows[table.name] if [row[n] for n in places] == values]
        return reduce(or_, (self.all if table.certain else self.present[r[-1]] for r in rows), 0)

    def probability(self, event):
        """Exact, with each stored probability read as the decimal that it prints as."""

        @cache
        def below(bits, chances):
            if not bits or not chances:
                return Fraction(bits)
            half, chance = 2 ** (len(chances) - 1), Fraction(str(chances[-1]))
            present, absent = bits & ((1 << half) - 1), bits >> half
            return chance * below(present, chances[:-1]) + (1 - chance) * below(
                absent, chances[:-1]
            )

        return below(event, tuple(self.present))

    def nodes(self, lineage):
        """The event of every node of a lineage."""
        events = [self.present[chance] for chance in lineage.probabilities]
        for gate, start, end in zip(
            lineage.gates, lineage.offsets, lineage.offsets[1:], strict=False
        ):
            events.append(self._gate(gate, [events[n] for n in lineage.children[start:end]]))
        return events

    def _gate(self, gate, events):
        if gate == Gate.NOT:
            return self.all ^ events[0]
        if gate == Gate.AND:
            return reduce(and_, events, self.all)
        return reduce(or_ if gate == Gate.OR else xor, events, 0)


def _holds(condition, values):
    if isinstance(condition, Equal):
        return values[0] == values[1]
    if isinstance(condition, Less):
        return VALUES.index(values[0]) < VALUES.index(values[1])
    if isinstance(condition, Test):
        return FUNCTIONS[condition.sql](*values)
    return values[0] == FUNCTIONS[condition.sql](*values[1:])
