"""Standard output and standard error, whatever is at their other end."""

import codecs
import io
import os
import shutil
import sys
from collections.abc import Iterable
from typing import Literal, TextIO

from ..common.formatting import printable

Style = Literal["bold", "dim", "red", "yellow"]

_CODES = {"bold": "1", "dim": "2", "red": "1;31", "yellow": "1;33"}
_STAND_INS = str.maketrans(
    {"…": ">", "¬": "~", "∧": "&", "∨": "|", "μ": "mu", "∃": "exists ", "∀": "forall "}
    | dict(zip("─│├└", "-||`", strict=True))
)


def prepare_streams() -> None:
    """Files and pipes get UTF-8. A terminal keeps its encoding, with stand-ins for the rest."""
    codecs.register_error("probdb", _stand_in)
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # it was closed when the program started
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="probdb")


def banner() -> str:
    from importlib.metadata import version

    return f"probdb {version('probdb')}"


def write(lines: Iterable[str]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    sys.stdout.flush()


def write_text(text: str) -> None:
    write([printable(text.rstrip("\n"), keep="\n")])


def note(text: str) -> None:
    print(styled(printable(text, keep="\n"), "dim", sys.stderr), file=sys.stderr)


def warn(text: str) -> None:
    print(styled("Warning:", "yellow", sys.stderr), printable(text, keep="\n"), file=sys.stderr)


def complain(text: str) -> None:
    print(styled("Error:", "red", sys.stderr), printable(text, keep="\n"), file=sys.stderr)


def styled(text: str, style: Style, stream: TextIO) -> str:
    if is_capable(stream) and not os.environ.get("NO_COLOR"):
        return f"\x1b[{_CODES[style]}m{text}\x1b[0m"
    return text


def is_capable(stream: TextIO) -> bool:
    """Whether the stream is a terminal that understands escape codes."""
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def screen_width() -> int | None:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_STAND_INS)
    return text.encode("ascii", "backslashreplace").decode(), error.end
