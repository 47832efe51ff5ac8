"""Appends gates to a lineage, a whole array of them at a time, folding constants away."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .lineage import Gate

Nodes = NDArray[np.int64]


class Gates:
    def __init__(self, variables: int) -> None:
        self.false, self.true = variables, variables + 1
        self._next = variables + 2
        self._kinds = [np.array([Gate.OR, Gate.AND], np.uint8)]
        self._sizes: list[Nodes] = [np.zeros(3, np.int64)]  # the first is the first offset
        self._children: list[Nodes] = [np.zeros(0, np.int64)]

    def arrays(self) -> tuple[NDArray[np.uint8], NDArray[np.int64], NDArray[np.int32]]:
        """The gates, offsets and children of a `Lineage`."""
        children = np.concatenate(self._children, dtype=np.int32, casting="same_kind")
        return np.concatenate(self._kinds), np.concatenate(self._sizes).cumsum(), children

    def across(self, kind: Gate, columns: Sequence[Nodes], count: int) -> Nodes:
        """`count` nodes, each a gate over one entry of every column."""
        if kind == Gate.NOT:
            return self._negate(*columns)
        if kind == Gate.XOR:
            return self._differ(*columns)
        if len(columns) < 2:
            return columns[0] if columns else np.full(count, self._neutral(kind))
        children = np.column_stack(columns).ravel()
        if not self._is_constant(children).any():
            return self._append(kind, np.full(count, len(columns)), children)
        return self.grouped(kind, np.arange(count).repeat(len(columns)), children, count)

    def grouped(self, kind: Gate, owners: Nodes, children: Nodes, count: int) -> Nodes:
        """`count` nodes, each the AND or the OR of the children it owns. `owners` is sorted."""
        result = np.full(count, self._neutral(kind))
        constant = self._is_constant(children)
        if constant.any():
            absorbing = self.true if kind == Gate.OR else self.false
            result[owners[children == absorbing]] = absorbing
            kept = ~constant & (result[owners] != absorbing)
            owners, children = owners[kept], children[kept]
        sizes = np.bincount(owners, minlength=count)
        alone = sizes[owners] == 1
        result[owners[alone]] = children[alone]
        several = sizes > 1
        result[several] = self._append(kind, sizes[several], children[~alone])
        return result

    def _negate(self, nodes: Nodes) -> Nodes:
        distinct, places = np.unique(nodes, return_inverse=True)
        result = np.where(distinct == self.false, self.true, self.false)
        varying = ~self._is_constant(distinct)
        result[varying] = self._append(Gate.NOT, np.full(varying.sum(), 1), distinct[varying])
        return result[places]

    def _differ(self, left: Nodes, right: Nodes) -> Nodes:
        swap = self._is_constant(right)
        left, right = np.where(swap, right, left), np.where(swap, left, right)
        result = right.copy()
        flipped, varying = left == self.true, ~self._is_constant(left)
        result[flipped] = self._negate(right[flipped])
        pairs = np.column_stack([left[varying], right[varying]])
        result[varying] = self._append(Gate.XOR, np.full(len(pairs), 2), pairs.ravel())
        return result

    def _neutral(self, kind: Gate) -> int:
        return self.true if kind == Gate.AND else self.false

    def _is_constant(self, nodes: Nodes) -> NDArray[np.bool_]:
        constant: NDArray[np.bool_] = (nodes == self.false) | (nodes == self.true)
        return constant

    def _append(self, kind: Gate, sizes: Nodes, children: Nodes) -> Nodes:
        self._kinds.append(np.full(len(sizes), kind, np.uint8))
        self._sizes.append(sizes)
        self._children.append(children)
        self._next += len(sizes)
        return np.arange(self._next - len(sizes), self._next)
