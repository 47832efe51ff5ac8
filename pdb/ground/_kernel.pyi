from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .lineage import Lineage

_Floats = NDArray[np.float64]
_Bytes = NDArray[np.uint8]
_Nodes = NDArray[np.int32]

class ImpossibleEvidence(Exception): ...

class Limits:
    def __init__(
        self, seconds: float, memory: float, threads: int, report: Callable[[float], None] | None
    ) -> None: ...

def count(
    lineage: Lineage,
    limits: Limits,
    epsilon: float,
    margin: float,
    delta: float,
    seed: int,
    sampling_only: bool,
    top: int,
    threshold: float,
) -> tuple[tuple[_Floats, _Floats, _Floats, _Bytes], str, tuple[float, float], dict[str, int]]: ...
def compile(
    lineage: Lineage, limits: Limits, decisions_only: bool
) -> tuple[tuple[_Bytes, _Nodes, NDArray[np.int64], _Nodes, _Nodes], dict[str, int]]: ...
