"""What either route hands back, before ordering and presentation."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

Row = tuple[Any, ...]


@dataclass
class Answers:
    # The values of the query's head, then the probability. Impossible answers are left out.
    rows: list[Row]
    method: str
    # One (low, high) per row; None when every row is exact.
    bounds: list[tuple[float, float]] | None = None
    # Set when a limit stopped the work: which limit, and how to raise it.
    limit_reached: str | None = None
    # For EXPLAIN ANALYZE: seconds per stage, and counts such as "lineage terms" or "width".
    seconds: dict[str, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)


def hashable(value: Any) -> Any:
    """A key under which values that SQL groups together are equal."""
    if isinstance(value, tuple | list | dict):
        return tuple(map(hashable, value.items() if isinstance(value, dict) else value))
    return math.nan if value != value else value


@contextmanager
def making_rows() -> Iterator[None]:
    """Python would look for cycles among the new tuples again and again, doubling the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            if not gc.get_freeze_count():  # files them as old, without the one pass that is due
                gc.freeze()
                gc.unfreeze()
            gc.enable()
