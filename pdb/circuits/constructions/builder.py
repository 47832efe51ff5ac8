"""Builds FBDDs from the sinks up, with equal nodes shared and needless tests left out."""

from collections.abc import Sequence

import numpy as np

from ...ground.meter import ENTRY_BYTES, Meter
from ..diagram import Diagram, Op

ZERO, ONE = 0, 1


class Builder:
    """Nodes are numbers, of which the first are the sinks."""

    def __init__(self, meter: Meter, sinks: int = 2) -> None:
        self.meter = meter
        self.sinks = sinks
        # Per node: its variable, low child and high child. A sink has -1 and itself.
        self.nodes = [(-1, sink, sink) for sink in range(sinks)]
        self._numbers: dict[tuple[int, int, int], int] = {}

    def decision(self, variable: int, low: int, high: int) -> int:
        if low == high:
            return low
        key = variable, low, high
        node = self._numbers.setdefault(key, len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(key)
            self.meter.spend(ENTRY_BYTES)
        return node

    def reachable(self, roots: Sequence[int]) -> list[int]:
        """In order, children first."""
        reached = bytearray(max(roots) + 1)
        for root in roots:
            reached[root] = True
        for node in reversed(range(self.sinks, len(reached))):
            if reached[node]:
                _, low, high = self.nodes[node]
                reached[low] = reached[high] = True
        return list(np.flatnonzero(reached).tolist())

    def diagram(self, roots: Sequence[int]) -> Diagram:
        assert self.sinks == 2
        kept = np.array(self.reachable(roots))
        table = np.array([self.nodes[node] for node in kept.tolist()], np.int32)
        decides = kept >= self.sinks
        return Diagram(
            ops=np.minimum(kept, Op.DECISION).astype(np.uint8),
            labels=table[:, 0].copy(),
            offsets=np.append(0, 2 * decides.cumsum()),
            children=kept.searchsorted(table[decides, 1:].ravel()).astype(np.int32),
            roots=kept.searchsorted(roots).astype(np.int32),
        )
