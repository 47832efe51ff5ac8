import itertools
import random

import numpy as np
import pytest

from probdb.circuits.constructions.builder import Builder
from probdb.circuits.constructions.transversals import (
    ChainRow,
    Group,
    joining,
    ordered_diagram,
    reading_order,
    transversal_cover,
)
from probdb.ground.meter import Limits, Meter


def chain(k, n, whole, rng):
    """Rows on an n x n grid. Each cell lacks one S row, unless `whole(x, y)`."""
    found = [(0, [Group(0, x)]) for x in range(n)] + [(k + 1, [Group(k, y)]) for y in range(n)]
    for x, y in itertools.product(range(n), repeat=2):
        groups = [Group(0, x), *(Group(link, (x, y)) for link in range(1, k)), Group(k, y)]
        missing = None if whole(x, y) else rng.randint(1, k)
        found += [(s, groups[s - 1 : s + 1]) for s in range(1, k + 1) if s != missing]
    rng.shuffle(found)
    rows = [ChainRow(v, level, tuple(groups)) for v, (level, groups) in enumerate(found)]
    return joining(rows, range(k + 1))


def outputs(rows, present):
    sides = {(group, row.level) for row in rows if present[row.variable] for group in row.groups}
    return {group.link for group, level in sides if (group, level + 1) in sides}


@pytest.mark.parametrize(
    ("k", "n", "t"), [(1, 16, 2), (2, 12, 0), (2, 12, 1), (2, 12, 3), (2, 24, 2), (3, 10, 2)]
)
def test_one_diagram_gives_every_output_within_the_bound(k, n, t):
    rng = random.Random(0)
    rows = chain(k, n, lambda x, y: x < (t + 1) // 2 or y < t // 2, rng)
    cover = transversal_cover(rows, k, most=6)
    assert len(cover) == t
    builder = Builder(Meter(Limits(), "testing"), sinks=2 ** (k + 1))
    sinks = np.arange(builder.sinks).reshape([2] * (k + 1) + [1] * (k + 2))
    root = ordered_diagram(builder, reading_order(rows, cover), sinks)
    assert len(builder.reachable([root])) <= 2 * k * 2 ** (k + t) * n**2
    reached = set()
    for _ in range(100):
        density = rng.choice([0.03, 0.1, 0.2])
        present = [rng.random() < density for _ in rows]
        node = root
        while node >= builder.sinks:
            variable, *children = builder.nodes[node]
            node = children[present[variable]]
        assert {link for link in range(k + 1) if node >> k - link & 1} == outputs(rows, present)
        reached.add(node)
    assert len(reached) >= 4


def test_the_cover_is_as_small_as_the_largest_set_of_independent_transversals():
    rng = random.Random(1)
    for _ in range(40):
        cells = set(rng.sample(list(itertools.product(range(5), repeat=2)), rng.randint(0, 9)))
        independent = max(
            sum(cell in cells for cell in enumerate(ys)) for ys in itertools.permutations(range(5))
        )
        rows = chain(2, 5, lambda *cell, cells=cells: cell in cells, rng)
        cover = transversal_cover(rows, 2, most=5)
        assert len(cover) == independent
        assert all(Group(0, x) in cover or Group(2, y) in cover for x, y in cells)
        assert not cells or transversal_cover(rows, 2, most=independent - 1) is None
