"""Compiled lineage: a decomposable logic decision diagram (DLDD) in flat arrays."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Op(IntEnum):
    FALSE = 0
    TRUE = 1
    DECISION = 2  # children: low, high
    NOT = 3
    AND = 4
    OR = 5
    XOR = 6  # two children
    EQUIV = 7  # two children


@dataclass(frozen=True)
class Diagram:
    """Node `n` has children `children[offsets[n]:offsets[n + 1]]`, which come before it.

    No path tests a variable twice, and the children of AND, OR, XOR and EQUIV share no
    variable. An FBDD is a diagram with only sinks and decisions.
    """

    ops: NDArray[np.uint8]
    variables: NDArray[np.int32]  # per node: the lineage variable that it tests, or -1
    offsets: NDArray[np.int64]
    children: NDArray[np.int32]
    roots: NDArray[np.int32]
    # For EXPLAIN ANALYZE: what compiling it took, such as "width" or "cache hits".
    counts: dict[str, int] = field(default_factory=dict, compare=False)
