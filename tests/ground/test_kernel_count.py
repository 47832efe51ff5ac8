"""Exact counting against possible worlds and closed forms."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from lineages import (
    Builder,
    Worlds,
    estimates,
    extreme,
    h0_probability,
    h0_terms,
    is_close,
    ordinary,
    random_case,
    triangle_terms,
    uniform_dnf,
)

from probdb.errors import QueryError
from probdb.ground.blocks import Tosses, to_independent
from probdb.ground.counting import State


def assert_exact(lineage, expected, **limits):
    result = estimates(lineage, **limits)
    assert result.limit_reached is None
    assert (result.states == State.EXACT).all()
    assert result.lows.tolist() == result.probabilities.tolist() == result.highs.tolist()
    for value, truth in zip(result.probabilities, expected, strict=True):
        assert value <= 1
        assert is_close(value, truth), (value, float(truth))
    return result


def add_blocks(rng, builder):
    builder.blocks = [rng.choice([-1, 0, 0, 3, 7]) for _ in builder.probabilities]
    for block in (0, 3, 7):
        members = [v for v, own in enumerate(builder.blocks) if own == block]
        shares = [rng.choice([0, 1, 2, 5, 11]) for _ in members]
        total = sum(shares) + rng.choice([0, 3]) or 1
        for member, share in zip(members, shares, strict=True):
            builder.probabilities[member] = Fraction(share, total)


@pytest.mark.parametrize("chance", [ordinary, extreme])
def test_random_lineage(chance):
    rng = random.Random(1)
    for _ in range(150):
        builder, roots = random_case(rng, chance)
        worlds = Worlds(builder)
        assert_exact(builder.lineage(*roots), map(worlds.probability, roots))


def test_random_evidence():
    rng = random.Random(2)
    for _ in range(200):
        builder, roots = random_case(rng, rng.choice([ordinary, extreme]), most=10)
        variables = range(len(builder.probabilities))
        scattered = builder.dnf(rng.choices(variables, k=2) for _ in range(4))
        evidence = rng.choice([roots[0], roots[1], scattered, builder.no(scattered)])
        roots += [0, builder.all(0, variables[-1])]
        lineage, worlds = builder.lineage(*roots, evidence=evidence), Worlds(builder)
        if worlds.probability(evidence):
            assert_exact(lineage, [worlds.probability(root, evidence) for root in roots])
        else:
            with pytest.raises(QueryError, match="impossible"):
                estimates(lineage)


def test_random_blocks():
    rng = random.Random(3)
    for _ in range(200):
        builder, roots = random_case(rng, most=14)
        add_blocks(rng, builder)
        worlds = Worlds(builder)
        evidence = roots[0] if worlds.probability(roots[0]) and rng.random() < 0.3 else None
        lineage = builder.lineage(*roots, evidence=evidence)
        assert_exact(lineage, [worlds.probability(root, evidence) for root in roots])
        exact = Tosses(lineage.blocks).exactly(builder.probabilities)
        assert to_independent(lineage).probabilities == pytest.approx([float(p) for p in exact])


@pytest.mark.parametrize("size", [3, 10, 49, 1000])
def test_a_full_block_leaves_exactly_nothing(size):
    builder = Builder([1 / size] * size, blocks=[0] * size)
    some = builder.any(*range(size))
    assert_exact(builder.lineage(some, builder.no(some), builder.all(0, 1)), [1, 0, 0])


def test_gates_without_children_and_no_roots():
    builder = Builder([])
    assert_exact(builder.lineage(builder.all(), builder.any(), builder.odd()), [1, 0, 0])
    assert_exact(builder.lineage(), [])


@pytest.mark.parametrize("p", [Fraction(1, 7), Fraction(1, 10**100), 1 - Fraction(1, 10**15)])
@pytest.mark.parametrize("n", [5, 8, 17])
def test_complete_h0(n, p):
    builder, root = uniform_dnf(h0_terms(n), p)
    truth = h0_probability(n, p)
    assert_exact(builder.lineage(root, builder.no(root)), [truth, 1 - truth])


def test_nested_h0_matches_its_terms():
    n, p = 14, Fraction(1, 5)
    builder = Builder([p] * (n * n + 2 * n))
    rows = [builder.dnf(term[1:] for term in h0_terms(n) if term[0] == x) for x in range(n)]
    root = builder.dnf(enumerate(rows))
    assert_exact(builder.lineage(root), [h0_probability(n, p)])


@pytest.mark.parametrize("memory", [None, 1 << 22])
@pytest.mark.parametrize(("n", "triangle_free"), [(7, 133501), (8, 4682270), (9, 246348115)])
def test_counts_triangle_free_graphs(n, triangle_free, memory):
    builder, root = uniform_dnf(triangle_terms(n), 0.5)
    truth = Fraction(triangle_free, 2 ** math.comb(n, 2))
    assert_exact(builder.lineage(builder.no(root)), [truth], memory=memory and memory << n // 3)


def test_a_boolean_combination_matches_inclusion_and_exclusion():
    rng, n = random.Random(4), 7
    builder = Builder(ordinary(rng) / 4 for _ in range(2 * n + 3 * n * n))
    cells = itertools.product(range(n), repeat=2)
    chains = [
        (x, *range(2 * n + 3 * i, 2 * n + 3 * i + 3), n + y) for i, (x, y) in enumerate(cells)
    ]
    h = [builder.dnf(chain[i : i + 2] for chain in chains) for i in range(4)]
    unions = [builder.any(*(h[int(i)] for i in of)) for of in ("02", "03", "13", "023", "013")]
    a, b, c, ab, bc = estimates(builder.lineage(*unions)).probabilities
    roots = builder.all(*unions[:3]), builder.odd(*unions[:2])
    assert_exact(builder.lineage(*roots), [a + b + c - ab - bc, 2 * ab - a - b])


def test_a_product_multiplied_out_is_not_wide():
    builder, root = uniform_dnf(list(itertools.product(range(70), range(70, 140))), Fraction(1, 99))
    assert_exact(builder.lineage(root), [(1 - Fraction(98, 99) ** 70) ** 2])


def test_a_deep_chain_of_gates():
    builder = Builder([0.25] * 50_001)
    node, truth = 0, 0.25
    for variable in range(1, 50_001, 2):
        node = builder.no(builder.any(builder.all(node, variable), builder.all(variable + 1, node)))
        truth = 1 - truth * (1 - 0.75**2)
    assert_exact(builder.lineage(node), [truth])


def path_ratio(length, p):
    """P(the last variable is present | no two neighbours on the path are)."""
    present = p
    for _ in range(length):
        present = (1 - present) * p / (1 - present * p)
    return present


def test_evidence_far_below_the_smallest_double():
    length = 20_000
    builder, violated = uniform_dnf([(i, i + 1) for i in range(length)], 0.75)
    lineage = builder.lineage(length, builder.all(3, 4), evidence=builder.no(violated))
    assert_exact(lineage, [path_ratio(length, 0.75), 0])


@pytest.mark.parametrize("negated", [True, False])
def test_each_answer_meets_only_its_own_part_of_the_evidence(negated):
    pairs, p = 20_000, 0.5 if negated else 0.001
    builder, some = uniform_dnf([(2 * i, 2 * i + 1) for i in range(pairs)], p)
    lineage = builder.lineage(
        *range(0, 2 * pairs, 2), evidence=builder.no(some) if negated else some
    )
    none = (1 - p * p) ** (pairs - 1)
    truth = 1 / 3 if negated else p * (1 - (1 - p) * none) / (1 - (1 - p * p) * none)
    assert estimates(lineage).probabilities == pytest.approx(np.full(pairs, truth), rel=1e-9)


@pytest.mark.parametrize(
    "fault",
    [
        {"children": np.array([0, 2], np.int32)},
        {"children": np.array([0, -1], np.int32)},
        {"offsets": np.array([0, 3])},
        {"gates": np.array([9], np.uint8)},
        {"roots": np.array([3], np.int32)},
        {"evidence": 3},
        {"probabilities": np.array([0.5, math.nan])},
        {"complements": np.array([0.5])},
    ],
)
def test_malformed_lineage_is_refused(fault):
    builder = Builder([0.5, 0.5])
    with pytest.raises(ValueError):
        estimates(replace(builder.lineage(builder.all(0, 1)), **fault))


@pytest.mark.parametrize("scale", [1e-2, 1e-40])
@pytest.mark.parametrize("seed", range(4))
def test_a_long_disjunction_of_mostly_private_rows(seed, scale):
    rng, count = random.Random(seed), 700
    chances = [rng.random() for _ in range(7)] + [scale * rng.random() for _ in range(2 * count)]
    builder = Builder(chances)
    meanings = {variable: lambda world, v=variable: world[v] for variable in range(5)}
    meanings[builder.any(0, 5, 6)] = lambda world: world[0] or world[5] or world[6]
    meanings[builder.no(1)] = lambda world: not world[1]
    meanings[builder.odd(2, 3)] = lambda world: world[2] != world[3]
    terms = [
        (rng.sample(list(meanings), rng.randint(0, 3)), [7 + 2 * i, 8 + 2 * i][: rng.randint(1, 2)])
        for i in range(count)
    ]
    # One term names this variable, which is not its own: a gate has it too.
    meanings[6] = lambda world: world[6]
    terms[0][0].append(6)
    expected = 0
    for world in itertools.product((False, True), repeat=7):
        weight = math.prod(p if holds else 1 - p for p, holds in zip(chances, world, strict=False))
        live = (own for shared, own in terms if all(meanings[node](world) for node in shared))
        logs = (math.log1p(-math.prod(chances[v] for v in own)) for own in live)
        expected += weight * -math.expm1(math.fsum(logs))
    root = builder.dnf(shared + own for shared, own in terms)
    assert_exact(builder.lineage(root, root), [expected] * 2)
