"""The multi-output FBDD, against truth tables and its bound."""

import itertools
import random
from functools import cache

import numpy as np
import pytest

from probdb.circuits.constructions.builder import Builder
from probdb.circuits.constructions.multi_output import multi_output_fbdd
from probdb.circuits.constructions.residuals import Residuals
from probdb.circuits.constructions.transversals import ChainRow, Group
from probdb.ground.meter import Limits, Meter

FUNCTIONS = {
    "or": (1, lambda a, b: a or b),
    "xor": (1, lambda a, b: a != b),
    "and not": (1, lambda a, b: a and not b),
    "majority": (2, lambda a, b, c: a + b + c > 1),
}


def chain(k, n, pairs):
    groups = [(0, [Group(0, x)]) for x in range(n)] + [(k + 1, [Group(k, y)]) for y in range(n)]
    for (x, y), level in itertools.product(pairs, range(1, k + 1)):
        before, after = x if level == 1 else (x, y), y if level == k else (x, y)
        groups.append((level, [Group(level - 1, before), Group(level, after)]))
    return [ChainRow(number, level, tuple(own)) for number, (level, own) in enumerate(groups)]


def any_fbdd(f, k, rows, choose):
    """An FBDD for f(h) that tests whichever row `choose` picks."""
    table = np.array([f(*bits) for bits in itertools.product([0, 1], repeat=k + 1)], bool)
    residuals = Residuals(rows, table.reshape([2] * (k + 1) + [1] * (k + 2)))
    builder = Builder(Meter(Limits(), "testing"))

    @cache
    def node(residual):
        if not residual.function.axes:
            return residual.function.constant
        variable = choose([row.variable for row in rows if residual.rows >> row.variable & 1])
        low, high = (node(residuals.after(residual, variable, value)) for value in (False, True))
        return builder.decision(variable, low, high)

    return builder.diagram([node(residuals.start)])


def outputs(k, rows, worlds):
    """For each world, the bits h_k0, ..., h_kk."""
    found = np.zeros(len(worlds), int)
    for one, other in itertools.combinations(rows, 2):
        for group in set(one.groups) & set(other.groups) if one.level != other.level else ():
            found |= (worlds >> one.variable & worlds >> other.variable & 1) << group.link
    return found


def sinks_reached(builder, root, worlds):
    table, at = np.array(builder.nodes), np.full(len(worlds), root)
    while (at >= builder.sinks).any():
        at = table[at, 1 + (worlds >> table[at, 0].clip(0) & 1)]
    return at


def assert_read_once(builder, root):
    below = {}
    for node in builder.reachable([root]):
        variable, low, high = builder.nodes[node]
        tested = below[low] | below[high] if node >= builder.sinks else set()
        assert variable not in tested
        below[node] = tested | {variable}


@pytest.mark.parametrize("order", ["rows first", "links first", "free"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_all_outputs_are_right_and_the_size_is_within_the_bound(name, order):
    (k, f), rng = FUNCTIONS[name], random.Random(name + order)
    n = 5 if k == 1 else 4
    rows = chain(k, n, [*((x, x) for x in range(n)), (0, 1), (2, 1)][: n + 3 - k])
    fbdd = any_fbdd(f, k, rows, {"rows first": min, "links first": max, "free": rng.choice}[order])
    builder, root = multi_output_fbdd(fbdd, rows, k, Meter(Limits(), "testing"))
    worlds = np.arange(2 ** len(rows))
    assert (sinks_reached(builder, root, worlds) == outputs(k, rows, worlds)).all()
    assert_read_once(builder, root)
    assert len(builder.reachable([root])) <= k * 2**k * n**3 * len(fbdd.ops)
