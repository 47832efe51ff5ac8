"""Rules, CTEs and views that are shared, against possible worlds and closed forms."""

import itertools
import random
from fractions import Fraction

import pytest
from oracle import ARITIES, Node, Oracle, assert_answers, join, load, random_tables
from sql_worlds import RandomSql, Worlds
from sql_worlds import random_tables as random_sql_tables

import probdb
from probdb.logic import unfolding


@pytest.fixture
def nothing_written_out(monkeypatch):
    monkeypatch.setattr(unfolding, "_SMALL_ATOMS", -1)
    monkeypatch.setattr(unfolding, "_FEW_RULES", 0)
    monkeypatch.setattr(unfolding, "_MOST_SPECIALISATIONS", 2)


class Call(Node):
    def __str__(self):
        return f"{self.kind}({', '.join(map(str, self.terms))})"


def random_program(rng):
    """By name, each rule's head and body."""
    rules = {}

    def atom(variables):
        name = rng.choice([*"RS", *list(rules)[-2:] * 2])
        arity = ARITIES.get(name) or len(rules[name][0])
        return Call(name, tuple(rng.choice([*variables * 3, 1, 2]) for _ in range(arity)))

    def disjunct(head):
        while True:
            atoms = [atom(head + "xy") for _ in range(rng.randint(1, 2))]
            bound = "".join(sorted({t for a in atoms for t in a.terms if isinstance(t, str)}))
            if set(head) <= set(bound):
                return join(atoms + [~atom(bound)] * (rng.random() < 0.3), head)

    for number in range(rng.randint(2, 4)):
        head = "gh"[: rng.randint(0, 2)]
        parts = tuple(disjunct(head) for _ in range(rng.randint(1, 2)))
        rules[f"rule{number}"] = head, Node("or", parts=parts)
    return rules


def expanded(node, rules, names, serial):
    if node.kind == "exists":
        names = names | {variable: f"v{next(serial)}" for variable in node.terms}
    terms = tuple(names.get(term, term) for term in node.terms)
    if node.kind in rules:
        head, body = rules[node.kind]
        return expanded(body, rules, dict(zip(head, terms, strict=True)), serial)
    return Node(node.kind, terms, tuple(expanded(p, rules, names, serial) for p in node.parts))


@pytest.mark.parametrize("seed", range(16))
def test_random_programs(shared_db, nothing_written_out, seed):
    rng = random.Random(seed)
    rules = random_program(rng)
    text = " ".join(f"{name}({', '.join(head)}) :- {body}." for name, (head, body) in rules.items())
    head, body = rules[list(rules)[-1]]
    tables = random_tables(rng, Node("R") & Node("S"), rows=7)
    expected = Oracle(tables).answers(expanded(body, rules, {}, itertools.count()), head)
    load(shared_db, tables)
    for method in ("auto", "dldd"):
        assert_answers(shared_db.query(text, method=method).rows, expected)


@pytest.mark.parametrize("seed", range(8))
def test_random_ctes(nothing_written_out, seed):
    rng, worlds = random.Random(seed), Worlds()
    worlds.fill(random_sql_tables(rng, 3))
    sql = RandomSql(rng)
    ctes = f"WITH s AS ({sql.query(2, 0)}), c AS ({sql.query(2, 0)})"
    worlds.check(f"{ctes} SELECT * FROM ({sql.query(1, 1)})", method="dldd")
    worlds.check_expectation(f"({ctes} SELECT x.a FROM s x, c y WHERE x.a = y.b)", "count(*)")


@pytest.fixture
def db():
    with probdb.connect() as db:
        db.load("E", [(i, i + 1, 0.5) for i in range(200)], columns=["a", "b", "p"])
        db.load("R", [(1, 0.5)], columns=["x", "p"])
        yield db


def repeated(step, times):
    return "".join(step.format(i + 1, i) for i in range(times))


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("r0(y) :- E(0, y)." + repeated(" r{0}(y) :- r{1}(x), E(x, y).", 119), (120, 0.5**120)),
        ("r0(x) :- R(x)." + repeated(" r{0}(x) :- r{1}(x), r{1}(y).", 40), (1, 0.5)),
        ("r0 :- R(1)." + repeated(" r{0} :- R(1) xor r{1}.", 150), (0.5,)),
        (
            "WITH r0 AS (SELECT b FROM E WHERE a = 0)"
            + repeated(", r{0} AS (SELECT E.b FROM r{1} JOIN E ON r{1}.b = a)", 99)
            + " FROM r99",
            (100, 0.5**100),
        ),
        (
            "WITH r0 AS (FROM R)"
            + repeated(", r{0} AS (SELECT a.x FROM r{1} a, r{1} b)", 40)
            + " FROM r40",
            (1, 0.5),
        ),
    ],
    ids=["chain", "doubling", "nested", "chain of CTEs", "doubling CTEs"],
)
def test_long_programs(db, text, row):
    assert db.query(text, method="dldd").rows == [pytest.approx(row, rel=1e-9, abs=0)]


def test_a_chain_of_views(db):
    db.execute("CREATE VIEW v0 AS SELECT b FROM E WHERE a = 0")
    db.execute(repeated("CREATE VIEW v{0} AS SELECT E.b FROM v{1} JOIN E ON v{1}.b = a;", 11))
    for text in ("FROM v11", "Q(x) :- v11(x)."):
        assert db.query(text, method="dldd", numbers="rational").rows == [(12, Fraction(1, 4096))]


def test_a_safe_program_keeps_its_plan(db):
    text = "r0(x) :- R(x)." + repeated(" r{0}(x) :- r{1}(x) | E(x, {0}).", 8)
    assert dict(db.query(text, method="lifted").rows)[1] == 0.75


def test_evidence_shares_rows_with_the_rules(db):
    text = "r0(y) :- E(0, y)." + repeated(" r{0}(y) :- r{1}(x), E(x, y).", 9)
    given = text.replace("r9(y)", "Q")
    assert db.query(text, given=given, method="dldd").rows == [(10, 1.0)]


def test_a_rule_that_hides_a_table_warns_each_time(db):
    for _ in range(2):
        with pytest.warns(probdb.UncertaintyWarning, match="The rule r hides the table"):
            assert db.query("r(x) :- E(x, 3).").rows == [(2, 0.5)]
