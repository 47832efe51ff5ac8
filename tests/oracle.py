"""The meaning of first-order queries, the slow and obvious way: by listing every possible world.

A query here is a small tree that can write itself as text, and that grounds itself by trying
every value for every variable. It shares no code with the parser, the planner or either route.
"""

import itertools
import re
from dataclasses import dataclass
from fractions import Fraction
from operator import eq, le, lt, ne

from lineages import Builder, Worlds, is_close

DOMAIN = (1, 2, 3)
ARITIES = {"R": 1, "T": 1, "S": 2, "U": 2, "V": 3, "S1": 2, "S2": 2, "S3": 2}
COMPARISONS = {"=": eq, "!=": ne, "<": lt, "<=": le}


@dataclass(frozen=True)
class Node:
    kind: str  # a table, a comparison, a connective, or "exists"
    terms: tuple = ()
    parts: tuple = ()

    def __str__(self):
        terms = ", ".join(map(str, self.terms))
        if self.kind in ARITIES:
            return f"{self.kind}({terms})"
        if self.kind in COMPARISONS:
            return terms.replace(",", f" {self.kind}")
        if self.kind in ("exists", "not"):
            return f"({f'exists {terms}.' if terms else 'not'} {self.parts[0]})"
        return "(" + f" {self.kind} ".join(map(str, self.parts)) + ")"

    def __and__(self, other):
        return Node("and", parts=(self, other))

    def __or__(self, other):
        return Node("or", parts=(self, other))

    def __xor__(self, other):
        return Node("xor", parts=(self, other))

    def __invert__(self):
        return Node("not", parts=(self,))

    def walk(self):
        yield self
        for part in self.parts:
            yield from part.walk()


def join(atoms, head=""):
    """The atoms together, with every variable outside the head quantified."""
    terms = {term for atom in atoms for term in atom.terms if isinstance(term, str)}
    bound = sorted(terms - set(head))
    body = Node("and", parts=tuple(atoms))
    return Node("exists", tuple(bound), (body,)) if bound else body


def union(text, head=""):
    """From text such as `R(x) S(x,1) | T(y)`."""

    def atom(name, terms):
        return Node(name, tuple(int(t) if t.isdigit() else t for t in terms.split(",")))

    joins = (re.findall(r"(\w+)\((.*?)\)", part) for part in text.split("|"))
    return Node("or", parts=tuple(join([atom(*each) for each in j], head) for j in joins))


H = [union(t) for t in ("R(x) S1(x,y)", "S1(x,y) S2(x,y)", "S2(x,y) S3(x,y)", "S3(x,y) T(y)")]
H_0 = union("R(x) S(x,y) T(y)")
Q_W = (H[0] | H[2]) & (H[0] | H[3]) & (H[1] | H[3])
Q_9 = (H[0] | H[3]) & (H[1] | H[3]) & (H[2] | H[3]) & (H[0] | H[1] | H[2])


def text_of(body, head=""):
    return f"Q({', '.join(head)}) :- {body}." if head else str(body)


def random_union(rng, negation=False):
    """A body and its head: self-joins, constants, repeats, comparisons, perhaps negation."""
    head = "gh"[: rng.choice([0, 0, 1, 1, 2])]

    def atom(variables):
        name = rng.choice("RTSSSUV")
        pool = [*variables * 4, *DOMAIN[:2]]
        return Node(name, tuple(rng.choice(pool) for _ in range(ARITIES[name])))

    def disjunct():
        while True:
            atoms = [atom(head + "xyz") for _ in range(rng.randint(1, 3))]
            bound = "".join(sorted({t for a in atoms for t in a.terms if isinstance(t, str)}))
            if bound and set(head) <= set(bound):
                break
        if rng.random() < 0.25:
            sides = (rng.choice(bound), rng.choice([*bound, 2]))
            atoms.append(Node(rng.choice(list(COMPARISONS)), sides))
        if negation:
            inner = join([Node("U", (rng.choice(bound), "w")), atom(bound + "w")], bound)
            atoms.append(~rng.choice([atom(bound), inner]))
        return join(atoms, head)

    return Node("or", parts=tuple(disjunct() for _ in range(rng.randint(1, 2)))), head


def ordinary(rng):
    return rng.choice([0.0, 1.0]) if rng.random() < 0.1 else rng.randint(1, 19) / 20


def random_tables(rng, *bodies, chance=ordinary, rows=12, domain=DOMAIN, repeats=True):
    """About `rows` rows, over the tables that the bodies read."""
    names = sorted({node.kind for body in bodies for node in body.walk()} & ARITIES.keys())
    tables = {}
    for name in names:
        cells = list(itertools.product(domain, repeat=ARITIES[name]))
        share = round(rows * ARITIES[name] / sum(map(ARITIES.get, names)))
        chosen = rng.sample(cells, max(1, min(share, len(cells))))
        chosen += chosen[:1] * (repeats and rng.random() < 0.3)
        tables[name] = [(*cell, chance(rng)) for cell in chosen]
    return tables


def load(db, tables, **options):
    """`options` holds, by table, more arguments for `load`."""
    for name, rows in tables.items():
        columns = [*"abc"[: ARITIES[name]], "p"]
        db.load(name, rows, columns=columns, replace=True, **options.get(name, {}))
    return db


class Oracle:
    """In each of the `exclusive` tables, rows with the same first value exclude each other."""

    def __init__(self, tables, exclusive=()):
        self.facts = [(name, row) for name, rows in tables.items() for row in rows]
        firsts = [(name, row[0]) for name, row in self.facts]
        self._blocks = [firsts.index(first) if first[0] in exclusive else -1 for first in firsts]

    def answers(self, body, head="", given=None):
        """Each possible answer's probability, as a Fraction."""
        builder = self._builder()
        candidates = list(itertools.product(DOMAIN, repeat=len(head)))
        roots = [self._ground(builder, body, dict(zip(head, c, strict=True))) for c in candidates]
        evidence = None if given is None else self._ground(builder, given, {})
        worlds = Worlds(builder)
        chances = [worlds.probability(root, evidence) for root in roots]
        return {answer: p for answer, p in zip(candidates, chances, strict=True) if p}

    def gradients(self, body, scope=None):
        """By `(table, values)`, for rows that are neither sure nor impossible."""
        builder = self._builder()
        root = self._ground(builder, body, scope or {})
        absent = [builder.no(variable) for variable in range(len(self.facts))]
        worlds = Worlds(builder)
        return {
            (name, row[:-1]): worlds.probability(root, i) - worlds.probability(root, absent[i])
            for i, (name, row) in enumerate(self.facts)
        }

    def _builder(self):
        return Builder([Fraction(str(row[-1])) for _, row in self.facts], self._blocks)

    def _ground(self, builder, node, scope):
        if node.kind == "exists":
            choices = itertools.product(DOMAIN, repeat=len(node.terms))
            scopes = (scope | dict(zip(node.terms, each, strict=True)) for each in choices)
            return builder.any(*[self._ground(builder, node.parts[0], each) for each in scopes])
        if node.parts:
            gate = {"and": builder.all, "or": builder.any, "xor": builder.odd, "not": builder.no}
            return gate[node.kind](*[self._ground(builder, part, scope) for part in node.parts])
        values = tuple(scope.get(term, term) for term in node.terms)
        if node.kind in COMPARISONS:
            return builder.all() if COMPARISONS[node.kind](*values) else builder.any()
        matches = [(name, row[:-1]) == (node.kind, values) for name, row in self.facts]
        return builder.any(*itertools.compress(itertools.count(), matches))


def assert_answers(rows, expected, tolerance=1e-9):
    rows = [tuple(row) for row in rows if tuple(row) != (0,)]
    assert sorted(row[:-1] for row in rows) == sorted(expected)
    for *answer, p in rows:
        assert 0 < p <= 1
        assert is_close(p, expected[tuple(answer)], tolerance), (answer, p, expected)
