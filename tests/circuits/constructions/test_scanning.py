import itertools
import random
from functools import reduce
from operator import or_

import lineages
import numpy as np
from chains import fbdd_events

from probdb.circuits.constructions.builder import Builder
from probdb.circuits.constructions.scanning import scan_then_order
from probdb.circuits.constructions.transversals import ChainRow, Group, joining
from probdb.ground.meter import Limits, Meter
from probdb.planner.family import Member

ROWS = 10
WORLDS = lineages.Worlds(lineages.Builder([0.5] * ROWS))


def random_row(rng, variable, k):
    level, x, y = rng.randint(0, k + 1), rng.randint(0, 1), rng.randint(0, 1)
    groups = [Group(0, x), *(Group(link, (x, y)) for link in range(1, k)), Group(k, y)]
    return ChainRow(variable, level, tuple(groups[max(level - 1, 0) : level + 1]))


def random_function(rng, k, levels):
    """A truth table that skips a link where those tables have rows."""
    table = np.reshape([rng.random() < 0.5 for _ in range(2 ** (2 * k + 3))], [2] * (2 * k + 3))
    filled = table[tuple(slice(axis - k - 1 in levels, None) for axis in range(table.ndim))]
    by_link = filled.swapaxes(0, rng.randint(0, k))
    by_link[1] = by_link[0]
    return table


def inputs(rows, k):
    """The events h_k0, ..., h_kk, b_0, ..., b_k+1."""
    events, present = [0] * (2 * k + 3), WORLDS.events
    for a, b in itertools.product(rows, repeat=2):
        events[k + 1 + a.level] |= present[a.variable]
        if b.level == a.level + 1 and set(a.groups) & set(b.groups):
            events[a.level] |= present[a.variable] & present[b.variable]
    return events


def applied(table, events, within):
    if not events or not within:
        return within and within * bool(table)
    cases = zip(table, (~events[0], events[0]), strict=True)
    return reduce(or_, (applied(rest, events[1:], within & case) for rest, case in cases))


def test_random_functions_match_possible_worlds():
    rng = random.Random(0)
    for _ in range(80):
        k = rng.randint(1, 3)
        rows = [random_row(rng, variable, k) for variable in range(rng.randint(0, ROWS))]
        levels = rng.sample(range(k + 2), rng.randint(1, 3))
        member = Member((), (None,) * (k + 1), random_function(rng, k, levels), complete=True)
        builder = Builder(Meter(Limits(), "testing"))
        root = scan_then_order(builder, member, joining(rows, range(k + 1)), levels)
        computed = fbdd_events(builder, WORLDS.events, WORLDS.all)[root]
        assert computed == applied(member.function, inputs(rows, k), WORLDS.all)
