"""Counts, bounds or samples lineage in the C++ kernel."""

import math
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ..common.options import Options, Progress
from ..errors import LimitError, impossible_evidence
from . import _kernel
from .blocks import to_independent
from .lineage import Lineage
from .meter import Limits, limit_message

_TOO_DENSE = "The recursion is too densely connected to count exactly. Narrow the query."


class State(IntEnum):
    EXACT = 0
    APPROXIMATE = 1  # within epsilon or the margin
    UNFINISHED = 2  # a limit came first, so only the bounds hold
    DISCARDED = 3  # outside `top` or below `threshold`


@dataclass(frozen=True)
class Estimates:
    """One entry per root of the lineage, with `lows <= probabilities <= highs`."""

    probabilities: NDArray[np.float64]
    lows: NDArray[np.float64]
    highs: NDArray[np.float64]
    states: NDArray[np.uint8]
    # Set when some root is unfinished: which limit, and how to raise it.
    limit_reached: str | None
    counts: dict[str, int]

    @property
    def possible(self) -> NDArray[np.bool_]:
        """Those that are still wanted, and not known to be impossible."""
        possible: NDArray[np.bool_] = (self.states != State.DISCARDED) & (self.highs > 0)
        return possible

    @property
    def reported(self) -> NDArray[np.bool_]:
        """Less those that no sample has shown to be possible, which a margin lets go."""
        seen: NDArray[np.bool_] = (self.probabilities > 0) | (self.states == State.UNFINISHED)
        return self.possible & seen


def count(lineage: Lineage, options: Options, limits: Limits) -> Estimates:
    """The probability of every root, given the lineage's evidence.

    Reaching a limit raises nothing: the roots still open come back with their bounds.
    """
    seed = secrets.randbits(64) if options.seed is None else options.seed % 2**64
    with limited(limits, "counting"):
        arrays, limit, feasible, counts = _kernel.count(
            to_independent(lineage),
            kernel_limits(limits, options.progress, "counting"),
            epsilon=options.tolerance,
            margin=options.margin or 0.0,
            delta=options.delta,
            seed=seed,
            sampling_only=options.method == "approx",
            top=min(options.top or 0, len(lineage.roots)),
            threshold=options.threshold or 0.0,
        )
    if not limit:
        return Estimates(*arrays, None, counts)
    message = _TOO_DENSE if limit == "width" else limit_message(limit, limits, "counting")
    message += advice(*feasible, options)
    if lineage.is_recursive and not options.accepts_error:
        message += " The bounds come from sampling, and fail with probability at most 1e-12."
    return Estimates(*arrays, message, counts)


def advice(epsilon: float, margin: float, options: Options) -> str:
    """Names round tolerances, no tighter than these, which the kernel expects to meet in time.

    >>> advice(0.0031, 0.00012, Options())
    ' Or accept an estimate: epsilon=0.005 or margin=0.0002 should finish in that time.'
    """
    steps = [float(f"{digit}e{power}") for power in range(-12, 0) for digit in (1, 2, 5)]
    found = [("epsilon", epsilon, options.tolerance), ("margin", margin, options.margin or 0)]
    offers = [
        f"{name}={next(step for step in steps if step >= least)}"
        for name, feasible, failed in found
        if feasible and (least := max(feasible, 2 * failed)) <= steps[-1]
    ]
    if not offers:
        return ""
    change = "a larger error" if options.accepts_error else "an estimate"
    return f" Or accept {change}: {' or '.join(offers)} should finish in that time."


def without_cycles(lineage: Lineage, limits: Limits) -> Lineage:
    if not lineage.is_recursive:
        return lineage
    with limited(limits, "unfolding the recursion"):
        gates, offsets, children, roots = _kernel.without_cycles(lineage, kernel_limits(limits))
    return replace(
        lineage, gates=gates, offsets=offsets, children=children, roots=roots, is_recursive=False
    )


@contextmanager
def limited(limits: Limits, activity: str) -> Iterator[None]:
    """Around a call into the kernel, whose exceptions it words."""
    try:
        yield
    except _kernel.ImpossibleEvidence:
        raise impossible_evidence() from None
    except (MemoryError, TimeoutError) as error:
        limit = "memory" if isinstance(error, MemoryError) else "time"
        raise LimitError(limit_message(limit, limits, activity)) from None


def kernel_limits(
    limits: Limits, progress: Progress | None = None, activity: str = ""
) -> _kernel.Limits:
    return _kernel.Limits(
        seconds=math.inf if limits.seconds is None else limits.seconds,
        memory=math.inf if limits.memory is None else limits.memory,
        threads=max(limits.threads, 1),
        report=(lambda fraction: progress(activity, fraction or None)) if progress else None,
    )
