"""How a query is to be answered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Method = Literal["auto", "lifted", "dldd", "fbdd", "approx"]
Numbers = Literal["float", "rational", "symbolic"]

# Told what is being done and, where known, which fraction of it is finished.
Progress = Callable[[str, float | None], None]


@dataclass(frozen=True)
class Options:
    method: Method = "auto"
    numbers: Numbers = "float"
    epsilon: float | None = None
    delta: float = 0.01
    timeout: float | None = 60
    seed: int | None = None
    # Answers that are certainly outside the `top` most probable, or certainly less probable
    # than `threshold`, will be discarded, so a route need not finish or return them.
    top: int | None = None
    threshold: float | None = None
    progress: Progress | None = None
