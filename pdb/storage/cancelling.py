"""Makes Ctrl-C stop a running SQL statement.

On a signal DuckDB gives up the statement, but then waits for its worker threads, which it has not
told. One task can be the whole statement, so the handler has to interrupt the connection itself.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def forwarding_interrupts(interrupt: Callable[[], None]) -> Iterator[None]:
    """Have Ctrl-C call `interrupt` before it raises KeyboardInterrupt."""
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(*_: object) -> None:
        interrupt()
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, handle)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
