"""The lineage depends on the set of terms alone, however their numbers are spread."""

import numpy as np
import pytest

from probdb.ground import _kernel
from probdb.ground.counting import kernel_limits
from probdb.ground.lineage import Gate
from probdb.ground.meter import Limits


def assembled(keys, columns):
    """For each key in order, its terms in order, as tuples of ids. All ids are of one table."""
    builder = _kernel.LineageBuilder(kernel_limits(Limits(threads=2)), False)
    inputs = [builder.add_rows(0, ids, None, None, None) for ids in columns]
    wire = [(-1, place) for place in range(len(columns))] + [(Gate.AND, len(columns))]
    nodes, examples = builder.add_terms([keys], inputs, wire)
    ids, _, (_, _, gates, offsets, children), roots = builder.finish(nodes)
    ids, offsets, children = ids[0].tolist(), offsets.tolist(), children.tolist()
    assert ids == sorted(set(ids))

    def terms(node):
        gate = node - len(ids)
        below = children[offsets[gate] : offsets[gate + 1]]
        if gates[gate] == Gate.AND:
            return [tuple(ids[child] for child in below)]
        return [term for child in below for term in terms(child)]

    return list(zip(keys[examples].tolist(), map(terms, roots.tolist()), strict=True))


@pytest.mark.parametrize("spread", [3, 1000, 2**63 - 1])
@pytest.mark.parametrize(("count", "width"), [(1, 2), (300, 12), (40_000, 2), (40_000, 6)])
def test_terms_are_grouped_once_each_in_any_order(count, width, spread):
    rng = np.random.default_rng(count)
    table = rng.integers(-spread, spread, (count, 1 + width))
    table[:, 0] = rng.choice(table[:20, 0], count)
    table[::3, :-1] = table[0, :-1]  # terms that only their last input tells apart
    table[1::7] = table[0]
    found = assembled(table.T[0], table.T[1:])
    expected = {}
    for key, *term in table.tolist():
        expected.setdefault(key, set()).add(tuple(term))
    assert [(key, sorted(terms)) for key, terms in found] == [
        (key, sorted(expected[key])) for key in sorted(expected)
    ]
    shuffled = rng.permutation(table).T
    assert assembled(shuffled[0], shuffled[1:]) == found
