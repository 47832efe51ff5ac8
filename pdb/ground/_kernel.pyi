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
class TooTangled(Exception): ...

class Limits:
    def __init__(
        self, seconds: float, memory: float, threads: int, report: Callable[[float], None] | None
    ) -> None: ...

class LineageBuilder:
    def __init__(self, limits: Limits, fold_certain: bool) -> None: ...
    def add_rows(self, table: int, ids: NDArray[Any], *about: NDArray[Any] | None) -> _Nodes: ...
    def add_terms(
        self,
        keys: Sequence[NDArray[Any]],
        inputs: Sequence[_Nodes],
        wire: Sequence[tuple[int, int]],
    ) -> tuple[_Nodes, _Nodes]: ...
    def either(self, options: Sequence[_Nodes]) -> _Nodes: ...
    def gate(self, kind: int, children: Sequence[int]) -> int: ...
    def choices(self, table: int, groups: _Longs, masses: _Floats) -> _Nodes: ...
    def reserve(self, count: int) -> _Nodes: ...
    def define(self, reserved: _Nodes, options: Sequence[_Nodes]) -> None: ...
    def finish(
        self, roots: _Nodes
    ) -> tuple[
        dict[int, _Longs], _Nodes, tuple[_Floats, _Floats, _Bytes, _Longs, _Nodes], _Nodes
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
def without_cycles(lineage: Lineage, limits: Limits) -> tuple[_Bytes, _Longs, _Nodes, _Nodes]: ...

MOST_FIELDS: int

def distributions(
    lineage: Lineage,
    limits: Limits,
    groups: _Longs,
    count: int,
    fields: Sequence[object],
    amounts: _Floats | None,
) -> tuple[_Longs, _Longs, _Bytes, _Floats, _Floats, _Floats]: ...
def are_independent(lineage: Lineage, groups: _Longs) -> bool: ...

_Diagram = tuple[_Bytes, _Nodes, _Longs, _Nodes, _Nodes]
_Roots = tuple[_Floats, _Floats, _Floats]

def compile(
    lineage: Lineage, limits: Limits, kind: int, shares: bool
) -> tuple[_Diagram, dict[str, int]]: ...
def evaluate(diagram: object, limits: Limits, present: _Floats, absent: _Floats) -> _Roots: ...
def differentiate(
    diagram: object, limits: Limits, present: _Floats, absent: _Floats, weights: _Floats
) -> tuple[_Floats, _Floats, _Roots]: ...

class DiagramBuilder:
    def __init__(self, limits: Limits) -> None: ...
    def leaves(self, variables: NDArray[Any]) -> _Nodes: ...
    def gates(
        self, op: int, count: int, parents: NDArray[Any], children: _Nodes, constant: int
    ) -> _Nodes: ...
    def others(
        self,
        op: int,
        count: int,
        parents: NDArray[Any],
        children: _Nodes,
        before: bool,
        after: bool,
    ) -> _Nodes: ...
    def finish(self, roots: _Nodes) -> _Diagram: ...
