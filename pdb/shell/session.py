"""The state of one run of the shell, and what happens around every statement."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from .. import Database
from ..errors import Error, LimitError, QueryError
from . import terminal
from .advice import in_shell_syntax, setting_hint
from .commands import run_command
from .lexer import BARE_COMMANDS, Statement, split
from .output import Printer
from .progress import ProgressDisplay
from .scripts import read_script
from .statements import run_statement


class Session:
    def __init__(self, database: Database, printer: Printer, options: dict[str, Any]) -> None:
        self.database = database
        self.printer = printer
        self.options = options  # keyword arguments for `query`
        self.timer = False
        self.interactive = False
        self.failed = False
        self.in_flags = False  # whether what runs came from -l or -c
        self._open_scripts: list[str] = []
        self._display = ProgressDisplay()
        database.progress = self._display.report

    def run(self, statements: Iterable[Statement], origin: str | None = None) -> bool:
        """Run statements until one fails, and return whether none did."""
        for statement in statements:
            place = origin and f"line {statement.line} of {origin}"
            if not self.attempt(partial(self._run_one, statement.text), place):
                return False
        return True

    def run_file(self, path: Path) -> bool:
        script, identity = read_script(path), os.path.realpath(path)
        if identity in self._open_scripts:
            raise QueryError(f"{path} reads itself.")
        self._open_scripts.append(identity)
        try:
            return self.run(split(script), str(path))
        finally:
            self._open_scripts.pop()

    def attempt(self, action: Callable[[], None], place: str | None = None) -> bool:
        """Do the action or report why not, and return whether it was done."""
        try:
            action()
        except Error as error:
            self.failed = True
            self._report(error, place)
            return False
        return True

    @contextmanager
    def working(self, stage: str) -> Iterator[Database]:
        """For calls into the database: shows progress meanwhile, and warnings afterwards."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                with self._display.showing(stage):
                    yield self.database
            finally:
                for message in dict.fromkeys(str(warning.message) for warning in caught):
                    terminal.warn(in_shell_syntax(message, self.in_flags))

    def settings(self, *names: str) -> dict[str, Any]:
        """Those of these options that have been set."""
        return {name: self.options[name] for name in names if name in self.options}

    def confirm(self, text: str) -> None:
        """Tell a person that something was done. Scripts stay quiet."""
        if self.interactive:
            terminal.note(text)

    def _run_one(self, text: str) -> None:
        started, timed = time.perf_counter(), self.timer
        is_command = text.startswith(".") or text.lower() in BARE_COMMANDS
        (run_command if is_command else run_statement)(self, text)
        if timed and self.timer:
            terminal.note(f"Time: {time.perf_counter() - started:.3f} s")

    def _report(self, error: Error, place: str | None) -> None:
        has_bounds = isinstance(error, LimitError) and error.result is not None
        if isinstance(error, LimitError) and has_bounds:
            self.printer.result(error.result)
        terminal.complain(in_shell_syntax(str(error), self.in_flags))
        if place:
            terminal.note(f"The statement starts at {place}.")
        if has_bounds:
            terminal.note(_bounds_hint(self.options))
        elif hint := setting_hint(str(error)):
            terminal.note(hint)


def _bounds_hint(options: Mapping[str, Any]) -> str:
    error = next((name for name in ("epsilon", "margin") if options.get(name)), None)
    wanted = (
        f"a larger {error}" if error else "an estimate, as with .set epsilon 0.01 or --epsilon,"
    )
    return f"The bounds above are all that is known. Accept {wanted} or raise the timeout."
