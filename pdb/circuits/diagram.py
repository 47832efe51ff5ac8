"""A circuit in flat arrays: compiled lineage, or a safe plan unrolled over the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..ground.meter import Meter

_NODES_PER_CHECK = 1024

Node = tuple[int, int, list[int]]  # its operation, label and children


class Op(IntEnum):
    FALSE = 0
    TRUE = 1
    DECISION = 2  # on the variable of its label; children: low, high
    NOT = 3
    AND = 4
    OR = 5
    XOR = 6  # two children
    EQUIV = 7  # two children
    CHOICE = 8  # children: if, then, else
    SUM = 9  # of its label and its children


# Plain integers, which the loops over nodes compare faster than members of an enumeration.
FALSE, TRUE, DECISION, NOT, AND, OR, XOR, EQUIV, CHOICE, SUM = map(int, Op)


@dataclass(frozen=True)
class Diagram:
    """Node `n` has children `children[offsets[n]:offsets[n + 1]]`, which come before it.

    A decomposable logic decision diagram (DLDD) has no choices or sums. No path in it tests a
    variable twice, and the children of AND, OR, XOR and EQUIV share no variable. An FBDD has only
    sinks and decisions. Any other diagram is an arithmetic circuit, good for its numbers alone.
    """

    ops: NDArray[np.uint8]
    labels: NDArray[np.int32]
    offsets: NDArray[np.int64]
    children: NDArray[np.int32]
    roots: NDArray[np.int32]
    # For EXPLAIN ANALYZE: what compiling it took, such as "width" or "cache hits".
    counts: dict[str, int] = field(default_factory=dict, compare=False)

    def node(self, number: int) -> Node:
        first, last = self.offsets.item(number), self.offsets.item(number + 1)
        return self.ops.item(number), self.labels.item(number), self.children[first:last].tolist()

    def nodes(self, meter: Meter) -> Iterator[Node]:
        """Children first."""
        for start in range(0, len(self.ops), _NODES_PER_CHECK):
            meter.spend()
            stop = start + _NODES_PER_CHECK
            offsets = self.offsets[start : stop + 1]
            children = self.children[offsets[0] : offsets[-1]].tolist()
            yield from zip(
                self.ops[start:stop].tolist(),
                self.labels[start:stop].tolist(),
                [children[a:b] for a, b in pairwise((offsets - offsets[0]).tolist())],
                strict=True,
            )

    def below(self, roots: Sequence[int]) -> list[int]:
        """These nodes and all that they reach, children first."""
        reached, waiting = set(roots), list(roots)
        while waiting:
            waiting += (new := set(self.node(waiting.pop())[2]) - reached)
            reached |= new
        return sorted(reached)
