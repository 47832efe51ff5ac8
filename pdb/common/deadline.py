"""The time limit on a whole call.

It holds for the calling thread, so no stage has to pass it on. When it has passed, a watchdog
cancels the statement that the engine is running, or else raises `Expired` in the thread much as
Ctrl-C would, which also stops sqlglot, SymPy and long loops. Work that can end with bounds asks
for an `allowance` instead, and stops by itself.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

from ..errors import LimitError

# For work that has stopped by itself to hand over its bounds.
_GRACE_SECONDS = 0.5
# An engine forgets a cancellation that comes just before its statement begins.
_RETRY_SECONDS = 0.02


class Expired(BaseException):
    """Becomes a `LimitError` in `within`. No handler of errors on the way may swallow it."""

    def __init__(self) -> None:
        self._deadline = _current.get()

    def __del__(self) -> None:
        # Python drops an exception that lands in a finalizer. It must then be raised again.
        if self._deadline:
            self._deadline.unwinding = False


class _Deadline:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.due = self.cut_off = monotonic() + seconds
        self.cancel: Callable[[], object] | None = None  # stops the engine's running statement
        self.is_enforced = False
        self.unwinding = False  # once it is, clean-ups must be left to finish
        self.lock = threading.Lock()

    def watch(self, thread: int, finished: threading.Event) -> None:
        while self.is_enforced:
            finished.wait(min(max(self.cut_off - monotonic(), _RETRY_SECONDS), 3600))
            with self.lock:
                if self.unwinding or not self.is_enforced or monotonic() < self.cut_off:
                    continue
                if self.cancel:
                    self.cancel()
                else:
                    self.unwinding = True
                    _expire(thread)


_current: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Start the clock."""
    if seconds is None:
        yield
        return
    token = _current.set(_Deadline(seconds))
    try:
        yield
    except Expired:
        raise LimitError(f"The query reached {limit_and_remedy()}") from None
    finally:
        _current.reset(token)


@contextmanager
def enforced() -> Iterator[None]:
    """Meanwhile the watchdog runs. What must not be cut short, such as a rollback, goes outside."""
    if (deadline := _current.get()) is None:
        yield
        return
    thread, finished = threading.get_ident(), threading.Event()
    deadline.is_enforced = True
    try:
        threading.Thread(target=deadline.watch, args=[thread, finished], daemon=True).start()
        check()
        yield
        check()
    finally:
        # An exception that is on its way lands within these lines. To withdraw it would leave
        # Python 3.11 looking for it ever after, and under a profiler looping.
        deadline.is_enforced = False
        with deadline.lock:
            deadline.unwinding = True
            finished.set()


@contextmanager
def cancelling(cancel: Callable[[], object]) -> Iterator[None]:
    """Around a statement that another thread can stop with `cancel`, and that then fails."""
    if (deadline := _current.get()) is None or not deadline.is_enforced:
        yield
        return
    with deadline.lock:
        outer, deadline.cancel = deadline.cancel, cancel
    try:
        yield
    except BaseException:
        check()
        raise
    finally:
        with deadline.lock:
            deadline.cancel = outer
    check()


@contextmanager
def acquired(lock: "threading.RLock") -> Iterator[None]:
    """Waiting for another thread's call to end counts too."""
    if not lock.acquire(blocking=False):
        while not lock.acquire(timeout=_RETRY_SECONDS):
            check()
    try:
        yield
    finally:
        lock.release()


def check() -> None:
    """Stop here if it is time to. Only code that the watchdog cannot reach needs to ask."""
    deadline = _current.get()
    if deadline and not deadline.unwinding and monotonic() >= deadline.cut_off:
        deadline.unwinding = True
        raise Expired


def remaining() -> float:
    deadline = _current.get()
    return math.inf if deadline is None else max(deadline.due - monotonic(), 0)


def allowance(timeout: float | None) -> float | None:
    """The seconds for work that stops by itself: `timeout`, or what is left if that is less."""
    deadline = _current.get()
    if deadline is None or remaining() > (timeout or math.inf):
        return timeout
    deadline.cut_off = deadline.due + _GRACE_SECONDS
    return max(remaining(), 1e-6)


def limit_and_remedy() -> str:
    """The end of a sentence about running out of time, which names the argument to raise."""
    deadline = _current.get()
    if deadline is None or (deadline.cut_off == deadline.due and remaining()):
        return "the time limit. Raise it with timeout= (None lifts it)."
    return f"the deadline of {deadline.seconds:g} s. Raise it with deadline= (None lifts it)."


def _expire(thread: int) -> None:
    import ctypes

    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(Expired))
