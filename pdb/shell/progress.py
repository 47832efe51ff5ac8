"""A progress display on standard error, for work that turns out to take a while."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..common.formatting import printable
from . import terminal

_QUIET_SECONDS = 0.5
_REFRESH_SECONDS = 0.1


class ProgressDisplay:
    def __init__(self) -> None:
        self._state: tuple[str, float | None] = ("", None)

    def report(self, stage: str, fraction: float | None) -> None:
        self._state = (stage, fraction)

    @contextmanager
    def showing(self, stage: str) -> Iterator[None]:
        if not terminal.is_capable(sys.stderr):
            yield
            return
        self.report(stage, None)
        finished = threading.Event()
        painter = threading.Thread(target=self._paint, args=[finished], daemon=True)
        painter.start()
        try:
            yield
        finally:
            finished.set()
            painter.join()

    def _paint(self, finished: threading.Event) -> None:
        started = time.monotonic()
        if finished.wait(_QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        with Live(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as live:
            while not finished.wait(_REFRESH_SECONDS):
                stage, fraction = self._state
                bar = ProgressBar(None if fraction is None else 1, fraction or 0, width=20)
                share = "" if fraction is None else f"{fraction:.0%}  "
                status = f"{share}{time.monotonic() - started:.1f} s  Ctrl-C cancels"
                line = Table.grid(padding=(0, 2))
                line.add_row(Text(printable(stage)), bar, Text(status, style="dim"))
                live.update(line, refresh=True)
