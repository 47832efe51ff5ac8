"""The `probdb` command. Libraries are imported late, so that each use pays only for its own."""

import gc
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import Error
from . import terminal
from .arguments import parse_arguments
from .settings import SETTINGS

if TYPE_CHECKING:
    from .. import Database
    from .session import Session

# What a Unix shell reports for a program that a signal has ended.
_INTERRUPTED = 128 + signal.SIGINT
_PIPE_CLOSED = 128 + 13


def run() -> None:
    """The installed command, which has the process to itself."""
    # Imports make many objects and no garbage. Looking for some would take a fifth of a short run.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy would start threads that stay idle
    status = main()
    gc.freeze()  # nor is there any point in looking for it on the way out
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    terminal.prepare_streams()
    arguments = parse_arguments(argv)
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        terminal.note("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:
        _discard_output()
        terminal.complain(str(error))
        return 1
    except Error as error:
        terminal.complain(str(error))
        return 1


def _run(arguments: Namespace) -> int:
    if arguments.version:
        terminal.write([terminal.banner()])
        return 0
    from .commands import Quit
    from .output import Printer
    from .session import Session

    options = {name: value for name, value in vars(arguments).items() if name in SETTINGS}
    with _open_database(arguments) as database:
        session = Session(database, Printer(arguments.format, arguments.raw), options)
        with suppress(Quit):
            _run_steps(session, arguments)
        return int(session.failed and not session.interactive)


def _open_database(arguments: Namespace) -> "Database":
    from .. import connect
    from .attaching import spark_session

    target = arguments.database if arguments.spark is None else spark_session(arguments.spark)
    return connect(target, read_only=arguments.read_only)


def _run_steps(session: "Session", arguments: Namespace) -> None:
    from .commands import load_file
    from .lexer import split, split_lines
    from .scripts import piped_lines

    session.in_flags = True
    for name, path in arguments.loads:
        if not session.attempt(partial(load_file, session, name, path)):
            return
    if arguments.demo:
        from .demo import run_demo

        run_demo(session)
    for step in arguments.steps:
        session.in_flags = not isinstance(step, Path)
        if not (session.run_file(step) if isinstance(step, Path) else session.run(split(step))):
            return
    if arguments.demo or arguments.steps:
        return
    session.in_flags = False
    if sys.stdin.isatty():
        from .interactive import interact

        interact(session)
    else:
        for statement in split_lines(piped_lines()):
            session.run([statement], "the input")


def _discard_output() -> None:
    """Python flushes standard output once more at exit, which would fail again, noisily."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
