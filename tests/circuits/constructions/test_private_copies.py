import math
import random

from lineages import Builder, Worlds, random_case

from probdb.circuits.constructions.private_copies import to_fbdd
from probdb.circuits.diagram import Op
from probdb.circuits.recording import compile_lineage
from probdb.ground.meter import Limits, Meter

METER = Meter(Limits(), "testing")


def converted(builder, root):
    dldd = compile_lineage(builder.lineage(root), "dldd", Limits(30))
    return dldd, to_fbdd(dldd, METER)


def test_random_dldds_become_equivalent_fbdds_within_the_bound():
    rng, seen = random.Random(0), set()
    for _ in range(150):
        builder, roots = random_case(rng, most=9, answers=1)
        root, worlds = rng.choice(roots), Worlds(builder)
        dldd, fbdd = converted(builder, root)
        seen.update(dldd.ops.tolist())
        events, tested = [], []
        for op, variable, children in fbdd.nodes(METER):
            assert op <= Op.DECISION
            below = set().union(*(tested[child] for child in children))
            assert variable not in below
            low, high = [events[child] for child in children] or [worlds.all * op] * 2
            events.append(worlds.events[variable] & high | ~worlds.events[variable] & low)
            tested.append(below | {variable} if children else below)
        assert events[fbdd.roots[0]] == worlds.events[root]
        size = len(dldd.ops)
        assert len(fbdd.ops) <= size * 2 ** math.log2(size) ** 2
    assert seen == set(Op) - {Op.CHOICE, Op.SUM}


def test_only_the_lighter_child_is_copied():
    """Copying the heavier one would double the size at each of the 100 XORs."""
    builder = Builder([0.5] * 201)
    root = 200
    for v in range(0, 200, 2):
        root = builder.odd(builder.all(root, v), v + 1)
    dldd, fbdd = converted(builder, root)
    assert len(fbdd.ops) <= 2 * len(dldd.ops)
