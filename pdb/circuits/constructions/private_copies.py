"""Turns a DLDD of N nodes into an FBDD of at most N * 2**(log(N)**2).

Independent children are tested one after another: the sinks of a private copy of the lighter
child lead on to the heavier one, or to its negation, which stays shared. A path enters at most
log N lighter children, and those choices tell the copies of a node apart.
"""

from collections.abc import Generator

from ...ground.meter import Meter, memoized
from ..diagram import AND, DECISION, FALSE, NOT, OR, TRUE, XOR, Diagram
from .builder import ONE, ZERO, Builder

# A node of the DLDD, and the nodes of the FBDD that stand in for its 0-sink and its 1-sink.
_Copy = tuple[int, int, int]


def to_fbdd(diagram: Diagram, meter: Meter) -> Diagram:
    builder = Builder(meter)
    weights = _weights(diagram, meter)

    def convert(copy: _Copy) -> Generator[_Copy, int, int]:
        node, zero, one = copy
        op, variable, children = diagram.node(node)
        if op in (FALSE, TRUE) or zero == one:
            return one if op == TRUE else zero
        if op == DECISION:
            low, high = children
            return builder.decision(variable, (yield low, zero, one), (yield high, zero, one))
        if op == NOT:
            return (yield children[0], one, zero)
        children.sort(key=weights.__getitem__, reverse=True)
        if op == AND:
            for child in children:
                one = yield child, zero, one
            return one
        if op == OR:
            for child in children:
                zero = yield child, zero, one
            return zero
        heavy, light = children
        plain, negated = (yield heavy, zero, one), (yield heavy, one, zero)
        return (yield (light, plain, negated) if op == XOR else (light, negated, plain))

    converted = memoized(convert, meter)
    return builder.diagram([converted((root, ZERO, ONE)) for root in diagram.roots.tolist()])


def _weights(diagram: Diagram, meter: Meter) -> list[int]:
    """The most tests that one assignment takes. Like a count of nodes, this is at most N and
    halves in a lighter child; unlike it, it takes linear time to find."""
    weights: list[int] = []
    for op, _, children in diagram.nodes(meter):
        below = [weights[child] for child in children]
        weights.append(1 + max(below) if op == DECISION else sum(below))
    return weights
