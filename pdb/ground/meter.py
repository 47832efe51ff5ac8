"""Limits on time and memory, and a meter that holds the work done in Python to them."""

import math
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass
from time import monotonic
from typing import TypeVar

from ..common import deadline
from ..common.options import Options
from ..errors import LimitError
from ..storage.engine import Engine

Call = TypeVar("Call", bound=Hashable)
Value = TypeVar("Value")

# A dictionary entry with a small tuple for its key, and room for the table to double.
ENTRY_BYTES = 250


@dataclass(frozen=True)
class Limits:
    seconds: float | None = None
    memory: int | None = None  # bytes
    threads: int = 1


def limits_of(engine: Engine, options: Options) -> Limits:
    return Limits(deadline.allowance(options.timeout), engine.memory_limit(), engine.threads())


class Meter:
    """The time from now on, and the memory, that one activity may take."""

    def __init__(self, limits: Limits, activity: str) -> None:
        self._limits = limits
        self._activity = activity
        self._deadline = math.inf if limits.seconds is None else monotonic() + limits.seconds
        self._memory = math.inf if limits.memory is None else limits.memory

    def spend(self, size: int = 0) -> None:
        """Account for `size` more bytes, and look at the clock."""
        self._memory -= size
        if self._memory < 0:
            raise LimitError(limit_message("memory", self._limits, self._activity))
        if monotonic() > self._deadline:
            raise LimitError(limit_message("time", self._limits, self._activity))


def limit_message(limit: str, limits: Limits, activity: str) -> str:
    activity = activity[0].upper() + activity[1:]
    if limit == "time":
        return f"{activity} reached {deadline.limit_and_remedy()}"
    size = "" if limits.memory is None else f" of {limits.memory / 2**20:,.0f} MiB"
    return f"{activity} reached the memory limit{size}. Raise it with SET memory_limit."


def memoized(
    step: Callable[[Call], Generator[Call, Value, Value]], meter: Meter
) -> Callable[[Call], Value]:
    """A recursive function with a cache, and with no use for the machine's stack.

    `step` yields the argument of each recursive call, and is sent the result.

    >>> def triangle(n):
    ...     return n and n + (yield n - 1)
    >>> memoized(triangle, Meter(Limits(), "adding"))(5000)
    12502500
    """
    known: dict[Call, Value] = {}

    def function(start: Call) -> Value:
        stack = [] if start in known else [(start, step(start))]
        sent: Value | None = None
        while stack:
            call, running = stack[-1]
            try:
                inner = running.send(sent)  # type: ignore[arg-type]
                while inner in known:
                    inner = running.send(known[inner])
                stack.append((inner, step(inner)))
                sent = None
                meter.spend(ENTRY_BYTES)
            except StopIteration as finished:
                known[call] = sent = finished.value
                stack.pop()
        return known[start]

    return function
