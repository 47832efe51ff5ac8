"""The one evaluator in Python: a diagram in any algebra, and its gradient in long decimals.

Floats are evaluated in the kernel, which comes here only where they would lose digits.
"""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import accumulate
from operator import mul

import numpy as np

from ..arithmetic.algebra import Algebra, N
from ..arithmetic.decimals import Decimals, Pair
from ..ground.meter import Meter
from .diagram import AND, CHOICE, DECISION, FALSE, NOT, OR, SUM, TRUE, XOR, Diagram, Node

_BYTES_PER_NODE, _BYTES_PER_DECIMAL_NODE = 64, 1000


def evaluate(
    diagram: Diagram,
    weights: Sequence[N],
    algebra: Algebra[N],
    meter: Meter,
    roots: Sequence[int] | None = None,
) -> list[N]:
    """For each root, or for some. Values can be long, so each goes after its last use."""
    meter.spend(_BYTES_PER_NODE * len(diagram.ops))
    nodes: Iterable[tuple[int, Node]] = enumerate(diagram.nodes(meter))
    if roots is not None:
        nodes = ((number, diagram.node(number)) for number in diagram.below(roots))
    last_uses, values = _last_uses(diagram), dict[int, N]()
    for number, (op, label, children) in nodes:
        meter.spend()
        values[number] = _value(op, label, [values[child] for child in children], weights, algebra)
        for child in children:
            if last_uses[child] == number:
                values.pop(child, None)
    return [values[root] for root in (diagram.roots.tolist() if roots is None else roots)]


def derivatives(
    diagram: Diagram, weights: Sequence[Pair], root_weights: Sequence[Decimal], meter: Meter
) -> list[Decimal]:
    """Of the weighted sum of the roots, by each variable, in one pass back."""
    meter.spend(_BYTES_PER_DECIMAL_NODE * len(diagram.ops))
    algebra, values = Decimals(), list[Pair]()
    for op, label, children in diagram.nodes(meter):
        values.append(_value(op, label, [values[child] for child in children], weights, algebra))
    adjoints, gradient = [Decimal(0)] * len(values), [Decimal(0)] * len(weights)
    for root, weight in zip(diagram.roots.tolist(), root_weights, strict=True):
        adjoints[root] += weight
    for number in reversed(range(len(values))):
        meter.spend()
        op, label, children = diagram.node(number)
        parts = [values[child] for child in children]
        if op == DECISION:
            change, high, low = _partials(CHOICE, [weights[label], parts[1], parts[0]])
            gradient[label] += adjoints[number] * change
        partials = (low, high) if op == DECISION else _partials(op, parts)
        for child, partial in zip(children, partials, strict=True):
            adjoints[child] += adjoints[number] * partial
    return gradient


def _value(op: int, label: int, parts: list[N], weights: Sequence[N], algebra: Algebra[N]) -> N:
    if op == DECISION:
        is_leaf = parts[0] is algebra.zero and parts[1] is algebra.one
        return weights[label] if is_leaf else algebra.either(weights[label], parts[1], parts[0])
    if op in (AND, OR):
        return algebra.all_of(parts) if op == AND else algebra.any_of(parts)
    if op in (FALSE, TRUE):
        return algebra.one if op == TRUE else algebra.zero
    if op == CHOICE:
        return algebra.either(*parts)
    if op == SUM:
        return algebra.total([(label, algebra.one), *((1, part) for part in parts)])
    negated = algebra.complement(parts[-1])
    if op == XOR:
        return algebra.either(parts[0], negated, parts[1])
    return negated if op == NOT else algebra.either(parts[0], parts[1], negated)


def _partials(op: int, parts: list[Pair]) -> Iterator[Decimal]:
    """A node's derivative by each child. Nothing is divided, since a child may be 0."""
    if op == CHOICE:
        test, then, otherwise = parts
        yield from (then[0] * otherwise[1] - then[1] * otherwise[0], *test)
    elif op in (AND, OR):
        factors = [part[op == OR] for part in parts]
        before = accumulate(factors, mul, initial=Decimal(1))
        after = list(accumulate(reversed(factors[1:]), mul, initial=Decimal(1)))
        yield from map(mul, before, reversed(after))
    elif op in (NOT, SUM):
        yield from [Decimal(1 if op == SUM else -1)] * len(parts)
    else:
        yield from (no - yes if op == XOR else yes - no for yes, no in reversed(parts))


def _last_uses(diagram: Diagram) -> list[int]:
    parents = np.repeat(np.arange(len(diagram.ops)), np.diff(diagram.offsets))
    last = np.zeros(len(diagram.ops), np.int64)
    np.maximum.at(last, diagram.children, parents)
    last[diagram.roots] = -1
    return list(last.tolist())
