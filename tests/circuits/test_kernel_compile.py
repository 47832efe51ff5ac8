"""Compiled diagrams obey their definition and compute the lineage."""

import itertools
import random
from functools import reduce
from operator import and_, or_, xor

import pytest
from lineages import (
    Builder,
    Worlds,
    h0_terms,
    random_case,
    random_dnf,
    random_monotone,
    random_product,
    uniform_dnf,
)

from probdb.circuits.diagram import Op
from probdb.circuits.recording import compile_lineage
from probdb.ground.meter import Limits

JOINS = {Op.AND: and_, Op.OR: or_, Op.XOR: xor, Op.EQUIV: xor, Op.NOT: xor}


def compiled(builder, kind, *roots):
    return compile_lineage(builder.lineage(*roots), kind, Limits(30))


def nodes(diagram):
    spans = itertools.pairwise(diagram.offsets.tolist())
    children = [diagram.children[first:last].tolist() for first, last in spans]
    return zip(diagram.ops.tolist(), diagram.labels.tolist(), children, strict=True)


def audit(diagram, worlds):
    """The event of each node, once it is seen to be read-once and decomposable."""
    events, tested = [], []
    for op, variable, children in nodes(diagram):
        below = set().union(*(tested[child] for child in children))
        if op == Op.DECISION:
            assert variable not in below
            low, high = (events[child] for child in children)
            event = worlds.events[variable] & high | ~worlds.events[variable] & low
            below.add(variable)
        else:
            assert len(below) == sum(len(tested[child]) for child in children)
            assert op not in (Op.XOR, Op.EQUIV) or len(children) == 2
            event = reduce(JOINS[op], (events[child] for child in children)) if children else 0
            event ^= worlds.all * (op in (Op.TRUE, Op.NOT, Op.EQUIV))
        events.append(event)
        tested.append(below)
    return events


def probability(diagram, p):
    values = []
    for op, _, children in nodes(diagram):
        inputs = [values[child] for child in children]
        if op == Op.DECISION:
            values.append((1 - p) * inputs[0] + p * inputs[1])
        elif op == Op.OR:
            values.append(reduce(lambda a, b: a + b - a * b, inputs))
        else:
            assert op in (Op.FALSE, Op.TRUE, Op.AND)
            values.append(reduce(lambda a, b: a * b, inputs, op != Op.FALSE))
    return values[diagram.roots[0]]


@pytest.mark.parametrize("kind", ["dldd", "fbdd"])
def test_random_lineage(kind):
    rng = random.Random(1)
    for _ in range(200):
        builder, roots = random_case(rng, most=10)
        diagram, worlds = compiled(builder, kind, *roots), Worlds(builder)
        events = audit(diagram, worlds)
        assert [events[root] for root in diagram.roots] == [worlds.events[root] for root in roots]
        assert kind == "dldd" or diagram.ops.max() <= Op.DECISION
        assert diagram.counts["nodes"] == len(diagram.ops)


def test_each_shape_gives_its_own_kind_of_node():
    builder = Builder([0.5] * 6)
    a, b = builder.dnf([(0, 1), (1, 2), (0, 2)]), builder.dnf([(3, 4), (4, 5), (3, 5)])
    roots = {
        Op.DECISION: a,
        Op.NOT: builder.no(a),
        Op.AND: builder.all(a, b),
        Op.OR: builder.any(a, b),
        Op.XOR: builder.odd(a, b),
        Op.EQUIV: builder.no(builder.odd(a, b)),
    }
    diagram = compiled(builder, "dldd", *roots.values())
    assert diagram.ops[diagram.roots].tolist() == list(roots)


def test_monotone_fbdds_follow_the_unit_rule():
    rng = random.Random(2)
    for _ in range(200):
        shapes = (random_dnf, random_monotone, random_product)
        builder, roots = random_case(rng, shapes=shapes, most=9, answers=1)
        diagram, worlds = compiled(builder, "fbdd", roots[0]), Worlds(builder)
        variables = worlds.events[: len(builder.probabilities)]
        for (op, variable, _), event in zip(nodes(diagram), audit(diagram, worlds), strict=True):
            units = [v for v, present in enumerate(variables) if present & event == present]
            assert op != Op.DECISION or not units or variable in units


def test_hierarchical_lineage_gives_one_decision_per_variable():
    """R(x), S(x, y), U(x, y, w), T(x, z), V(x, z, w), multiplied out."""
    fresh = itertools.count()

    def branch():
        return [(s, next(fresh)) for s in itertools.islice(fresh, 4) for _ in range(3)]

    terms = []
    for _ in range(10):
        r = next(fresh)
        terms += [(r, *left, *right) for left, right in itertools.product(branch(), branch())]
    builder, root = uniform_dnf(terms, 0.5)
    assert len(compiled(builder, "fbdd", root).ops) == len(builder.probabilities) + 2


def test_parity_gives_a_linear_fbdd():
    builder = Builder([0.5] * 200)
    assert len(compiled(builder, "fbdd", builder.odd(*range(200))).ops) == 2 * 200 + 1


@pytest.mark.parametrize(("kind", "length"), [("dldd", 3000), ("fbdd", 400)])
def test_a_long_path_gives_a_linear_diagram(kind, length):
    builder, root = uniform_dnf([(i, i + 1) for i in range(length)], 0.01)
    ends_absent, ends_present = 0.99, 0.01
    for _ in range(length):
        ends_absent, ends_present = (ends_absent + ends_present) * 0.99, ends_absent * 0.01
    diagram = compiled(builder, kind, root)
    assert probability(diagram, 0.01) == pytest.approx(1 - ends_absent - ends_present, rel=1e-9)
    assert len(diagram.ops) < 20 * length


def test_probabilities_do_not_shape_the_diagram():
    diagrams = [
        compiled(builder, "dldd", root)
        for builder, root in (uniform_dnf(h0_terms(4), p) for p in (0, 0.5, 1))
    ]
    assert list(nodes(diagrams[0])) == list(nodes(diagrams[1])) == list(nodes(diagrams[2]))
