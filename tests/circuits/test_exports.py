"""Each format is read back here, by a reader that knows only the format."""

import json
import math
import random
import re
from datetime import date
from decimal import Decimal
from functools import reduce
from operator import and_, or_

import chains
import pytest
from chains import Q_W, Worlds, query

from probdb import QueryError

ROWS = chains.random_rows(random.Random(3), 3, most=10)
WORLDS = Worlds(ROWS)
FUNCTIONS = [Q_W, "h0 xor h3", "not (h0 xor h3)", "h1 & not (h0 | h3)"]
FUNCTIONS += ["b0 | b1 | b4", "b0 & not (b0)", "b0 | not (b0)"]
DOT_LINE = r'  n\d+ (-> n\d+( \[style=dashed\])?|\[label="([^"\\]|\\.)*"(, \w+=\w+)*\]);'


@pytest.fixture(scope="module")
def db():
    with chains.database(ROWS) as db:
        yield db


def read_nnf(text, variables):
    """The root's event, once ANDs are seen to be decomposable and ORs deterministic."""
    (tag, *sizes), *lines = map(str.split, text.splitlines())
    events, mentioned, edges = [], [], 0
    for kind, *fields in lines:
        numbers = [int(field) for field in fields]
        if kind == "L":
            (literal,) = numbers
            events.append(variables[abs(literal) - 1] ^ WORLDS.all * (literal < 0))
            mentioned.append({abs(literal)})
            continue
        decided = numbers.pop(0) if kind == "O" else 0
        count, *children = numbers
        assert count == len(children)
        edges += count
        inputs = [events[child] for child in children]
        mentioned.append(set().union(*(mentioned[child] for child in children)))
        if kind == "A":
            assert len(mentioned[-1]) == sum(len(mentioned[child]) for child in children)
            events.append(reduce(and_, inputs, WORLDS.all))
        else:
            assert count in (0, 2) and reduce(or_, inputs, 0) == sum(inputs)
            if decided:
                assert not inputs[0] & ~variables[decided - 1]
                assert not inputs[1] & variables[decided - 1]
            events.append(sum(inputs))
    assert [tag, *map(int, sizes)] == ["nnf", len(lines), edges, len(variables)]
    return events[-1]


def weighted_model_count(text):
    lines = [line.split() for line in text.splitlines()]
    weights = {int(line[3]): float(line[4]) for line in lines if line[:3] == ["c", "p", "weight"]}
    (_, tag, variables, count), *clauses = (line for line in lines if line[0] != "c")
    assert (tag, int(count)) == ("cnf", len(clauses))
    assert all(clause[-1] == "0" for clause in clauses)
    clauses = [{int(field) for field in clause[:-1]} for clause in clauses]
    models = [frozenset()]
    for variable in range(1, int(variables) + 1):
        decided = [clause for clause in clauses if max(map(abs, clause)) == variable]
        longer = (model | {literal} for model in models for literal in (variable, -variable))
        models = [model for model in longer if all(clause & model for clause in decided)]
    return sum(math.prod(weights[literal] for literal in model) for model in models)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_exports_mean_what_the_query_means(db, function):
    event = WORLDS.event(3, function)
    for kind in ("dldd", "fbdd"):
        circuit = db.compile(query(3, function), kind=kind)
        assert read_nnf(circuit.to_nnf(), WORLDS.variables(circuit)) == event
    count = weighted_model_count(circuit.to_dimacs())
    assert count == pytest.approx(WORLDS.probability(event), rel=1e-12)


def test_json_holds_values_of_any_type(db):
    row = (date(2020, 1, 2), Decimal("1.50"), b"\xff", None, math.inf, (1, 2))
    db.execute(
        "CREATE TABLE Mixed (a DATE, b DECIMAL(4, 2), c BLOB, d INT, e DOUBLE, f INT[],"
        " p PROBABILITY)"
    )
    db.execute("INSERT INTO Mixed VALUES (?, ?, ?, ?, ?, ?, 0.1)", list(row))
    circuit = db.compile("SELECT conf() FROM mixed")
    (variable,) = json.loads(json.dumps(circuit.to_dict(), allow_nan=False))["variables"]
    exported = ["2020-01-02", 1.5, "\\xFF", None, "inf", [1, 2]]
    assert variable == {"table": "Mixed", "row": exported, "p": 0.1}
    for values in (row, (*exported[:-1], (1, 2))):
        assert circuit.probability({("Mixed", values): 0.25}) == 0.25


def test_dot_draws_every_node_and_edge(db):
    circuit = db.compile(query(3, "h0 xor not (h2 & h3)"))
    nodes, text = circuit.to_dict()["nodes"], circuit.to_dot()
    edges = [
        (str(parent), str(child), " [style=dashed]" * (child == node.get("low")))
        for parent, node in enumerate(nodes)
        for child in node.get("children") or [node[k] for k in ("low", "high") if k in node]
    ]
    assert re.findall(r"n(\d+) -> n(\d+)(.*);", text) == edges
    assert text.count("label=") == len(nodes)
    assert 'label="S1(0, 0)"' in text


def test_dot_keeps_hostile_text_inside_its_label(db):
    values = ['"]; evil -> x; //', "back\\", "two\nlines", "\\N&lt;", "\x1b[2J\x00"]
    db.load('a"b', [(value, 0.5) for value in values], columns=["v", "p"])
    first, *lines, last = db.compile('"a""b"(x)').to_dot().splitlines()
    assert (first, last) == ("digraph circuit {", "}")
    assert all(re.fullmatch(DOT_LINE, line) and line.isprintable() for line in lines)
    assert sum('label="a\\"b(' in line for line in lines) == len(values)


def test_symbols_are_text_in_json_and_refused_in_dimacs(db):
    db.load("coin", [(1, "theta")], columns=["a", "p"])
    circuit = db.compile("coin(x)")
    assert circuit.to_dict()["variables"] == [{"table": "coin", "row": [1], "p": "theta"}]
    with pytest.raises(QueryError, match=r"DIMACS takes numbers.*coin has theta"):
        circuit.to_dimacs()
