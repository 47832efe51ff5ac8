"""Random SQL. Each method is a production, and returns a `Phrase`.

A scope is a list of (column, sort). `depth` bounds the nesting of queries.
"""

import itertools

from .phrases import optional, phrase
from .tables import COLUMNS, SCHEMA

LITERALS = {
    "number": ["1", "2", "3", "0", "2.5", "1e0", "NULL::INT"],
    "text": ["'u'", "'v'", "''"],
    "date": ["DATE '2020-01-01'", "DATE '2021-01-01'"],
}
# By the sort of their value: a template, and the sorts of its arguments.
FUNCTIONS = {
    "number": [
        ("({} + {})", "number", "number"),
        ("({} * {})", "number", "number"),
        ("(- {})", "number"),
        ("sign(1 / {})", "number"),
        ("abs({})", "number"),
        ("CAST({} AS INTEGER)", "number"),
        ("CAST({} AS DOUBLE)", "number"),
        ("length({})", "text"),
        ("day({})", "date"),
    ],
    "text": [("({} || {})", "text", "text"), ("upper({})", "text"), ("monthname({})", "date")],
    "date": [("({} + 1)", "date")],
}
COMPARISONS = ["=", "=", "=", "=", "<>", "<", "<=", ">", ">="]
JOINS = ["", "", "", "LEFT", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI"]
SET_OPERATIONS = ["UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"]


class Grammar:
    def __init__(self, rng):
        self.rng = rng
        self.numbers = itertools.count(1)
        self.tables = {name: [(c, COLUMNS[c][1]) for c in SCHEMA[name]] for name in SCHEMA}
        # Few tables to a statement make self-joins likely, and leave more doubt to each.
        self.favourites = rng.choices("rrssssttuuc", k=rng.randint(2, 4))

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *weighted):
        """Calls one of the (weight, production) pairs."""
        weights, productions = zip(*weighted, strict=True)
        return self.rng.choices(productions, weights)[0]()

    def sorts(self, count):
        return self.rng.choices(["number", "text", "date"], [12, 2, 1], k=count)

    # Queries

    def statement(self):
        depth = self.rng.choice([1, 1, 2, 2, 3])
        named = self.pick((15, list), (3, lambda: [self.cte(depth - 1)]), (2, self.recursive_cte))
        query = self.query(self.sorts(self.rng.choice([1, 1, 2, 3])), depth)
        return phrase("query", "{}{}", named, query)

    def cte(self, depth):
        name, sorts = f"w{next(self.numbers)}", self.sorts(2)
        body = self.query(sorts, depth)
        self.tables[name] = _outputs(sorts)
        self.favourites += [name] * 2
        return optional(f"WITH {name} AS ({{}}) ", body)

    def recursive_cte(self):
        """It only moves values about, so it ends."""
        name, sorts = f"w{next(self.numbers)}", ["number", "number"]
        (first, start), (own, known), (other, more) = (
            self.source(0), self.aliased(name, _outputs(sorts)), self.source(0)
        )  # fmt: skip
        seeds = [self.column(sort, start) for sort in sorts]
        steps = [self.column(sort, scope) for sort, scope in zip(sorts, (known, more), strict=True)]
        link = self.beside(self.comparison(known, more), known + more, 0)
        select = "SELECT {}::INT, {}::INT FROM {}"
        template = f"{select} UNION {select}, {{}} WHERE {{}}"
        body = phrase("recursion", template, *seeds, first, *steps, own, other, link)
        self.tables[name] = _outputs(sorts)
        self.favourites += [name] * 4
        return [f"WITH RECURSIVE {name}(c0, c1) AS (", body, ") "]

    def query(self, sorts, depth, outer=()):
        """Its columns are c0, c1, ... and have these sorts."""
        return self.pick(
            (8, lambda: self.select(sorts, depth, outer)),
            (2, lambda: self.grouped(sorts, depth, outer)),
            (2 * (depth > 0), lambda: self.set_operation(sorts, depth, outer)),
        )

    def set_operation(self, sorts, depth, outer):
        sides = [self.query(sorts, depth - 1, outer) for _ in range(2)]
        return phrase("query", f"({{}}) {self.rng.choice(SET_OPERATIONS)} ({{}})", *sides)

    def select(self, sorts, depth, outer):
        rows, scope = self.rows(depth, outer)
        values = [self.value(sort, scope, depth - 1) for sort in sorts]
        distinct = [optional("DISTINCT ")] if self.chance(0.2) else []
        return phrase("query", "SELECT {}{} FROM {}", distinct, _items(values), rows)

    def grouped(self, sorts, depth, outer, has_keys=None):
        rows, scope = self.rows(depth, outer)
        has_keys = self.chance(0.6) if has_keys is None else has_keys
        keys = self.rng.sample(scope, self.rng.choice([1, 1, 2]) * has_keys)
        values = [
            self.column(sort, keys) if keys and self.chance(0.5) else self.aggregate(sort, scope)
            for sort in sorts
        ]
        clauses = [f" GROUP BY {', '.join(name for name, _ in keys)}"] * has_keys
        if self.chance(0.4) or not any("(" in str(value) for value in values):
            other = self.value("number", keys or [("1", "number")], depth - 1)
            test = f" HAVING {{}} {self.rng.choice(COMPARISONS)} {{}}"
            clauses.append(optional(test, self.aggregate("number", scope), other))
        return phrase("query", "SELECT {} FROM {}{}", _items(values), rows, clauses)

    def aggregate(self, sort, scope):
        others = ["count", "count", "sum", "sum", "avg"] * (sort == "number")
        name = self.rng.choice(["min", "max", *others])
        argument = self.value(self.sorts(1)[0] if name == "count" else sort, scope, 0)
        if name == "count" and self.chance(0.5):
            argument = "*"
        elif self.chance(0.2):
            argument = [optional("DISTINCT "), argument]
        test = [optional(" FILTER ({})", self.row_test(scope, 0))] if self.chance(0.15) else []
        return phrase(sort, f"{name}({{}}){{}}", argument, test)

    def rows(self, depth, outer=()):
        """A FROM clause with its WHERE, and the scope that it offers."""
        first, scope = self.source(depth)
        parts = [first]
        for _ in range(self.rng.choice([0, 0, 1, 1, 2] if depth > 0 else [0, 0, 1])):
            join, scope = self.join(scope, depth - 1)
            parts.append(join)
        if outer:
            link = self.comparison(scope, outer)
            parts.append(optional(" WHERE {}", self.beside(link, [*scope, *outer], depth)))
        elif self.chance(0.6):
            parts.append(optional(" WHERE {}", self.condition(scope, depth)))
        return phrase("rows", "{}", parts), scope

    def join(self, scope, depth):
        if self.chance(0.1):
            lateral = depth >= 0 and self.chance(0.5)
            other, more = self.derived(depth, scope) if lateral else self.source(depth)
            return optional(f" CROSS JOIN {'LATERAL ' * lateral}{{}}", other), scope + more
        kind, (other, more) = self.rng.choice(JOINS), self.source(depth)
        shared = [name for name, _ in _bare(more) if [n for n, _ in _bare(scope)].count(name) == 1]
        shared = [name for name in shared if name in COLUMNS]
        if shared and self.chance(0.2):
            on = f"USING ({self.rng.choice(shared)})"
        else:
            inner = depth if kind == "" else 0
            on = phrase(
                "on", "ON {}", self.beside(self.comparison(scope, more), scope + more, inner)
            )
        visible = scope if kind in ("SEMI", "ANTI") else scope + more
        return optional(f" {kind} JOIN {{}} {{}}".replace("  ", " "), other, on), visible

    def source(self, depth):
        if depth > 0 and self.chance(0.3):
            return self.derived(depth - 1)
        name = self.rng.choice(self.favourites)
        return self.aliased(name, self.tables[name])

    def derived(self, depth, outer=()):
        sorts = self.sorts(2)
        return self.aliased(
            phrase("derived", "({})", self.query(sorts, depth, outer)), _outputs(sorts)
        )

    def aliased(self, source, columns):
        alias = f"t{next(self.numbers)}"
        scope = [(f"{alias}.{name}", sort) for name, sort in columns]
        return phrase("source", f"{{}} {alias}", source), scope

    # Values

    def column(self, sort, scope):
        names = [name for name, other in scope if other == sort]
        return phrase(sort, self.rng.choice(names or LITERALS[sort]))

    def value(self, sort, scope, depth):
        def simple(sort=sort):
            return self.value(sort, scope, 0)

        def function():
            template, *sorts = self.rng.choice(FUNCTIONS[sort])
            return phrase(sort, template, *map(simple, sorts))

        def case():
            test = self.condition(scope, depth)
            otherwise = optional(" ELSE {}", simple())
            return phrase(sort, "CASE WHEN {} THEN {}{} END", test, simple(), otherwise)

        either = self.rng.choice(["coalesce({}, {})", "nullif({}, {})", "greatest({}, {})"])
        return self.pick(
            (24, lambda: self.column(sort, scope)),
            (1.5, lambda: self.column(sort, [])),
            (2, function),
            (1.5, lambda: phrase(sort, either, simple(), simple())),
            (2 if depth > 0 else 0.5, case),
            (3 * (depth > 0), lambda: self.scalar(sort, scope, depth - 1)),
        )

    def scalar(self, sort, scope, depth):
        outer = scope if self.chance(0.6) else ()
        return phrase(sort, "({})", self.grouped([sort], depth, outer, has_keys=False))

    # Conditions

    def comparison(self, left, right):
        sort = self.rng.choice([s for _, s in left if s in dict(right).values()] or ["number"])
        operator = self.rng.choice([*COMPARISONS, "=", "=", "=", "IS NOT DISTINCT FROM"])
        sides = self.column(sort, left), self.column(sort, right)
        return phrase("condition", f"({{}} {operator} {{}})", *sides)

    def beside(self, condition, scope, depth):
        """The condition, now and then with another."""
        if self.chance(0.7):
            return condition
        connective = self.rng.choice(["AND", "AND", "OR"])
        other = self.condition(scope, depth)
        return phrase("condition", f"({{}} {connective} {{}})", condition, other)

    def condition(self, scope, depth):
        def connected():
            connective = self.rng.choice(["AND", "AND", "OR", "OR", "=", "IS DISTINCT FROM"])
            sides = self.condition(scope, depth), self.condition(scope, depth - 1)
            return phrase("condition", f"({{}} {connective} {{}})", *sides)

        def tested():
            test = self.rng.choice(["(NOT {})"] * 4 + ["({} IS NULL)", "({} IS NOT TRUE)"])
            return phrase("condition", test, self.condition(scope, depth))

        return self.pick(
            (5, lambda: self.row_test(scope, depth)),
            (1.5, connected),
            (1, tested),
            (6 * (depth > 0), lambda: self.subquery_test(scope, depth - 1)),
        )

    def row_test(self, scope, depth):
        sort = self.rng.choice(scope)[1]
        one, other = self.value(sort, scope, depth), self.value(sort, scope, 0)
        if self.chance(0.3):
            other = self.column(sort, [])
        tests = [f"{{}} {operator} {{}}" for operator in [*COMPARISONS, "IS DISTINCT FROM"]]
        tests += ["{} IS NULL", "{} IS NOT NULL"]
        tests += [f"{{}} {no}IN ({{}}, {LITERALS[sort][0]})" for no in ("", "NOT ")]
        test = self.rng.choice(tests)
        return phrase("condition", f"({test})", *[one, other][: test.count("{}")])

    def subquery_test(self, scope, depth):
        sort = self.rng.choice(scope)[1]
        query = self.query([sort], depth, scope if self.chance(0.6) else ())
        if self.chance(0.4):
            return phrase("condition", self.rng.choice(["EXISTS ({})", "(NOT EXISTS ({}))"]), query)
        operator = self.rng.choice(COMPARISONS)
        test = self.rng.choice(["IN", "IN", "NOT IN", f"{operator} ANY", f"{operator} ALL"])
        return phrase("condition", f"({{}} {test} ({{}}))", self.value(sort, scope, 0), query)


def _outputs(sorts):
    return [(f"c{i}", sort) for i, sort in enumerate(sorts)]


def _items(values):
    first, *rest = values
    later = [optional(f", {{}} AS c{i}", value) for i, value in enumerate(rest, 1)]
    return [first, " AS c0", *later]


def _bare(scope):
    return [(name.partition(".")[2], sort) for name, sort in scope]
