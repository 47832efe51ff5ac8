from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lineage import Lineage

_Floats = NDArray[np.float64]
_Bytes = NDArray[np.uint8]
_Nodes = NDArray[np.int32]
_Longs = NDArray[np.int64]

class ImpossibleEvidence(Exception): ...

class Limits:
    def __init__(
        self, seconds: float, memory: float, threads: int, report: Callable[[float], None] | None
    ) -> None: ...

class LineageBuilder:
    def __init__(self, limits: Limits, fold_certain: bool) -> None: ...
    def add_rows(self, table: int, ids: NDArray[Any], *about: NDArray[Any] | None) -> None: ...
    def add_terms(
        self,
        keys: Sequence[NDArray[Any]],
        inputs: Sequence[tuple[NDArray[Any] | None, int | _Nodes]],
        wire: Sequence[tuple[int, int]],
    ) -> tuple[_Nodes, _Nodes]: ...
    def either(self, options: Sequence[_Nodes]) -> _Nodes: ...
    def reserve(self, count: int) -> _Nodes: ...
    def define(self, reserved: _Nodes, options: Sequence[_Nodes]) -> None: ...
    def finish(
        self, roots: _Nodes
    ) -> tuple[
        tuple[_Nodes, _Longs, _Nodes], tuple[_Floats, _Floats, _Bytes, _Longs, _Nodes], _Nodes
    ]: ...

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
