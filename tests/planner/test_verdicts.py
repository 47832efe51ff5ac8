"""Verdicts against the theory's own criteria."""

import itertools
import random
from functools import reduce
from operator import and_, or_

import pytest
from oracle import ARITIES, Q_W, H, Node, join, load, random_tables, random_union, text_of, union

from probdb.parse.reader import read
from probdb.planner import verdicts
from probdb.planner.reasons import reason_for


@pytest.fixture(scope="module")
def db(shared_db):
    return load(shared_db, {name: [(*[1] * arity, 0.5)] for name, arity in ARITIES.items()})


@pytest.fixture
def decide(db):
    def run(text):
        verdict = verdicts.decide(read(text, None, db._catalog).queries[0])
        return verdict.if_no_nulls or verdict

    with db._engine.snapshot():
        yield run


def monotone_functions(n):
    """Each, other than the two constants, as the clauses of its CNF."""
    subsets = [s for k in range(1, n + 1) for s in map(set, itertools.combinations(range(n), k))]
    antichains = [[]]
    for subset in subsets:
        antichains += [[*c, subset] for c in antichains if not any(s <= subset for s in c)]
    return antichains[1:]


def test_every_monotone_function_of_the_four_parts_of_h_3(decide):
    functions = monotone_functions(4)
    assert len(functions) == 166  # the fourth Dedekind number, less the constants
    for clauses in functions:
        subsets = (c for k in range(len(clauses) + 1) for c in itertools.combinations(clauses, k))
        mobius = sum((-1) ** len(chosen) for chosen in subsets if len(set().union(*chosen)) == 4)
        body = reduce(and_, (reduce(or_, (H[i] for i in clause)) for clause in clauses))
        verdict = decide(str(body))
        assert verdict.safe == (mobius == 0), clauses
        assert verdict.safe or verdict.proved_hard


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("S(x,y) S(y,x)", True),
        ("V(x,y,z) V(y,x,z)", True),
        ("V(x,y,z) V(y,z,x) V(z,x,y)", True),
        ("S(1,x) S(x,2)", True),
        ("S(x,x) S(x,y)", True),
        ("R(x) S(x,y) | T(u) S(u,v)", True),
        ("R(x) S(x,y) T(y) | S(u,v)", True),
        ("R(x) S(x,y) | S(u,v) T(v) | R(a) T(b)", True),
        ("R(x) S(x,y) T(y)", False),
        ("R(x) S(x,y) | S(u,v) T(v)", False),
        ("S(x,y) S(y,z)", False),
        ("R(x) S(x,y) S(y,x)", False),
        ("R(x) S(x,y) R(y)", False),
    ],
)
def test_queries_with_known_verdicts(decide, text, safe):
    assert decide(str(union(text))).safe == safe


@pytest.mark.parametrize("seed", range(5))
def test_without_self_joins_safe_means_hierarchical(decide, seed):
    rng = random.Random(seed)
    for _ in range(20):
        names = rng.sample(sorted(ARITIES), 4)
        atoms = [Node(name, tuple(rng.sample("wxyz", ARITIES[name]))) for name in names]
        places = [{atom for atom in atoms if variable in atom.terms} for variable in "wxyz"]
        nested = all(a & b in (a, b, set()) for a, b in itertools.combinations(places, 2))
        assert decide(str(join(atoms))).safe == nested, atoms


def rewritten(node, rng, names):
    """An equivalent query: renamed, shuffled, and with parts that add nothing."""
    parts = [rewritten(part, rng, names) for part in node.parts]
    if node.kind in ("and", "or"):
        parts += rng.sample(parts, 1)
        rng.shuffle(parts)
    if node.kind == "or":
        parts.append(parts[0] & union("T(t)"))
    if node.kind == "and" and (atoms := [part for part in parts if part.kind in ARITIES]):
        parts.append(join([Node(atoms[0].kind, tuple("lmn"[: len(atoms[0].terms)]))]))
    return Node(node.kind, tuple(names.get(term, term) for term in node.terms), tuple(parts))


@pytest.mark.parametrize("seed", range(25))
def test_an_equivalent_query_has_the_same_verdict_and_value(db, seed):
    rng = random.Random(1000 + seed)
    body, head = random_union(rng)
    other = rewritten(body, rng, dict(zip("xyz", rng.sample("abc", 3), strict=True)))
    load(db, random_tables(rng, body, other))
    results = [db.query(text_of(each, head)) for each in (body, other)]
    assert results[0].method == results[1].method
    values = [{row[:-1]: row[-1] for row in result} for result in results]
    assert values[0] == pytest.approx(values[1], rel=1e-9)


def test_the_reason_tells_a_proof_from_a_failure_to_find_a_plan(decide):
    assert "proved #P-hard" in reason_for(decide("R(x), S(x, y), T(y)"))
    assert "no plan found" in reason_for(decide("R(x), S(x, y), not T(y)"))
    assert decide("R(x), not S(x, _)").safe


def test_past_the_planning_limit_a_query_is_grounded_and_explain_says_so(db, monkeypatch):
    monkeypatch.setattr(verdicts, "PLANNING_STEPS", 30)
    load(db, {"R": [(1, 0.5)], "S": [(1, 1, 0.5)]})
    text = "R(first), S(first, second)"
    explanation, result = db.explain(text), db.query(text)
    assert (explanation.safe, explanation.method) == (None, "dldd")
    assert "reached its limit" in explanation.reason
    assert (result.method, result.probability) == ("dldd", 0.25)


def test_a_short_search_beyond_unions_ends_in_no_plan_found(db, monkeypatch):
    monkeypatch.setattr(verdicts, "_STEPS_BEYOND_UNIONS", 30)
    load(db, {"R": [(1, 0.5)], "S": [(1, 1, 0.5)]})
    text = "R(only), not S(only, _)"
    explanation, result = db.explain(text), db.query(text)
    assert (explanation.safe, explanation.method) == (False, "dldd")
    assert "no plan found in 30 steps" in explanation.reason
    assert (result.method, result.probability) == ("dldd", 0.25)


def test_where_planning_drags_small_data_is_grounded_until_a_plan_is_known(db, monkeypatch):
    monkeypatch.setattr(verdicts, "QUICK_STEPS", 30)
    load(db, {"R": [(1, 0.5)], "S": [(1, 1, 0.5)]})
    text = "R(slow), S(slow, plan)"
    assert (db.query(text).method, db.query(text).probability) == ("dldd", 0.25)
    assert db.explain(text).method == db.query(text).method == "lifted"


def test_where_planning_drags_and_grounding_is_hard_planning_goes_on(db, monkeypatch):
    monkeypatch.setattr(verdicts, "QUICK_STEPS", 30)
    cells = [(x, y, 0.01) for x in range(40) for y in range(40)]
    singles = [(x, 0.5) for x in range(40)]
    load(db, {"R": singles, "T": singles} | dict.fromkeys(["S1", "S2", "S3"], cells))
    assert db.query(str(Q_W).replace("y", "far"), timeout=0.05).method == "lifted"
