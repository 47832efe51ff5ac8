"""Makes Ctrl-C reach a running SQL statement.

DuckDB looks for signals only between the tasks that the calling thread runs. While that thread
waits for a worker, Ctrl-C goes unnoticed, so another thread has to interrupt the connection.
"""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE_SECONDS = 0.05


@contextmanager
def forwarding_interrupts(interrupt: Callable[[], None]) -> Iterator[None]:
    """Call `interrupt` for as long as a SIGINT has come that Python has not yet acted on."""
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    noticed = threading.Event()

    def notice(*_: object) -> None:
        noticed.set()
        raise KeyboardInterrupt

    def watch() -> None:
        with reader:
            while received := reader.recv(1):
                # A later interrupt could hit the ROLLBACK that follows, so stop once noticed.
                while received[0] == signal.SIGINT and not noticed.wait(_PATIENCE_SECONDS):
                    interrupt()

    reader, writer = socket.socketpair()
    with writer:
        writer.setblocking(False)
        threading.Thread(target=watch, daemon=True).start()
        previous = signal.set_wakeup_fd(writer.fileno())
        try:
            signal.signal(signal.SIGINT, notice)
            yield
        finally:
            noticed.set()
            signal.set_wakeup_fd(previous)
            signal.signal(signal.SIGINT, signal.default_int_handler)
