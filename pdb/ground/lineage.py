"""Lineage: the Boolean formulas, over uncertain rows, under which answers hold."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Gate(IntEnum):
    AND = 0  # true with no children
    OR = 1  # false with no children
    NOT = 2
    XOR = 3


@dataclass(frozen=True)
class Lineage:
    """One formula per answer, as a shared DAG in flat arrays.

    With V variables, node `v < V` is a variable and node `V + g` is gate `g`, whose children
    are `children[offsets[g]:offsets[g + 1]]`. Children may repeat, and come before their parents
    unless the lineage `is_recursive`. It is then a *ground program*, whose cycles of ANDs and ORs
    take their least fixed point.
    """

    probabilities: NDArray[np.float64]
    complements: NDArray[np.float64]  # 1 - p, kept apart so that it keeps its digits
    gates: NDArray[np.uint8]
    offsets: NDArray[np.int64]
    children: NDArray[np.int32]
    roots: NDArray[np.int32]
    # Per variable: variables with the same non-negative number exclude each other.
    blocks: NDArray[np.int32] | None = None
    # The node to condition every answer on.
    evidence: int | None = None
    is_recursive: bool = False
