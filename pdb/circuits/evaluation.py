"""The probability of every node of a diagram, in one pass from the sinks up."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic.algebra import Algebra, N
from ..ground.meter import Meter
from .diagram import Diagram, Op

# Plain integers, which the loops over nodes compare faster than members of an enumeration.
FALSE, TRUE, DECISION, NOT, AND, OR, XOR, EQUIV = map(int, Op)

_NODES_PER_CHECK = 1024
_PAIR_BYTES = 64


class Chances(NamedTuple):
    """Probabilities and their complements: floats, Decimals, or NumPy arrays of floats."""

    true: list[Any]
    false: list[Any]


def chances(diagram: Diagram, variables: Chances, meter: Meter) -> Chances:
    """Per node. Nothing is subtracted, so both sides keep their relative precision."""
    meter.spend(_PAIR_BYTES * len(diagram.ops))
    present, absent = variables
    true: list[Any] = []
    false: list[Any] = []
    for op, variable, children in nodes(diagram, meter):
        if op == DECISION:
            low, high = children
            p = absent[variable] * true[low] + present[variable] * true[high]
            q = absent[variable] * false[low] + present[variable] * false[high]
        elif op == AND:
            p, q = _conjunction(children, true, false)
        elif op == OR:
            q, p = _conjunction(children, false, true)
        elif op == NOT:
            q, p = true[children[0]], false[children[0]]
        elif op in (XOR, EQUIV):
            a, b = children
            differ = true[a] * false[b] + false[a] * true[b]
            agree = true[a] * true[b] + false[a] * false[b]
            p, q = (differ, agree) if op == XOR else (agree, differ)
        else:
            p, q = (1, 0) if op == TRUE else (0, 1)
        true.append(p)
        false.append(q)
    return Chances(true, false)


def probabilities(diagram: Diagram, variables: Chances, meter: Meter) -> list[Any]:
    """Per root, scaled so that rounding cannot take one above 1."""
    true, false = chances(diagram, variables, meter)
    return [true[root] / (true[root] + false[root]) for root in diagram.roots.tolist()]


def evaluate(diagram: Diagram, weights: Sequence[N], algebra: Algebra[N], meter: Meter) -> list[N]:
    """Per root, in exact arithmetic. Values can be long, so each goes after its last use."""
    meter.spend(_PAIR_BYTES * len(diagram.ops))
    last_uses = _last_uses(diagram)
    values: dict[int, N] = {}
    for node, (op, variable, children) in enumerate(nodes(diagram, meter)):
        meter.spend()
        parts = [values[child] for child in children]
        if op == DECISION:
            values[node] = algebra.either(weights[variable], parts[1], parts[0])
        else:
            values[node] = _combine(op, parts, algebra)
        for child in children:
            if last_uses[child] == node:
                values.pop(child, None)
    return [values[root] for root in diagram.roots.tolist()]


def nodes(diagram: Diagram, meter: Meter) -> Iterator[tuple[int, int, list[int]]]:
    """The operation, variable and children of each node, children first."""
    for start in range(0, len(diagram.ops), _NODES_PER_CHECK):
        meter.spend()
        stop = start + _NODES_PER_CHECK
        offsets = diagram.offsets[start : stop + 1]
        children = diagram.children[offsets[0] : offsets[-1]].tolist()
        yield from zip(
            diagram.ops[start:stop].tolist(),
            diagram.variables[start:stop].tolist(),
            [children[first:last] for first, last in pairwise((offsets - offsets[0]).tolist())],
            strict=True,
        )


def node_at(diagram: Diagram, node: int) -> tuple[int, int, list[int]]:
    first, last = diagram.offsets.item(node), diagram.offsets.item(node + 1)
    return (
        diagram.ops.item(node),
        diagram.variables.item(node),
        diagram.children[first:last].tolist(),
    )


def _conjunction(children: list[int], true: list[Any], false: list[Any]) -> tuple[Any, Any]:
    p, q = 1, 0
    for child in children:
        q = q + p * false[child]
        p = p * true[child]
    return p, q


def _combine(op: int, parts: list[N], algebra: Algebra[N]) -> N:
    if op in (AND, TRUE):
        return algebra.all_of(parts)
    if op in (OR, FALSE):
        return algebra.any_of(parts)
    negated = algebra.complement(parts[-1])
    if op == XOR:
        return algebra.either(parts[0], negated, parts[1])
    return algebra.either(parts[0], parts[1], negated) if op == EQUIV else negated


def _last_uses(diagram: Diagram) -> list[int]:
    parents = np.repeat(np.arange(len(diagram.ops)), np.diff(diagram.offsets))
    last = np.zeros(len(diagram.ops), np.int64)
    np.maximum.at(last, diagram.children, parents)
    last[diagram.roots] = -1
    return list(last.tolist())
