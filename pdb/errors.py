"""Every error that probdb raises on purpose, and its warning."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from typing import Any, Self

_CONTEXT_WIDTH = 60
_INSIDE = ("probdb.", "contextlib")


class Error(Exception):
    """The base of all probdb errors. The database stays usable and unchanged."""


class QueryError(Error):
    """A statement or an argument is malformed, or uses a construct that is not supported."""

    line: int | None = None
    column: int | None = None

    @classmethod
    def _at(cls, message: str, text: str, offset: int) -> Self:
        """The error for a fault at `text[offset]`, quoted with a caret under it."""
        start = text.rfind("\n", 0, offset) + 1
        before = text[start:offset].expandtabs(1)
        after = text[offset:].partition("\n")[0][:_CONTEXT_WIDTH].rstrip()
        line, column = text.count("\n", 0, offset) + 1, len(before) + 1
        if len(before) > _CONTEXT_WIDTH:
            before = "..." + before[-_CONTEXT_WIDTH:]
        quoted = f"  {before}{after}\n  {' ' * len(before)}^"
        error = cls(f"line {line}, column {column}: {message}\n{quoted}")
        error.line, error.column = line, column
        return error


class DataError(Error):
    """A table or a file holds something that cannot be read or cannot be true."""


class UnsafeQueryError(Error):
    """`method="lifted"` was asked of a query that has no safe plan."""


class LimitError(Error):
    """A limit on time, memory or size was reached.

    `result` is a `Result` with bounds for the answers, where there are any, or else None.
    """

    result: Any = None


class LineageTooLarge(LimitError):
    """Grounding was refused before it began."""


class UncertaintyWarning(UserWarning):
    """Rows may not be as uncertain as they were meant to be. The message says what to do."""


def warn_of_uncertainty(message: str) -> None:
    warnings.warn(message, UncertaintyWarning, callers_level())


def callers_level() -> int:
    """The `stacklevel` of the user's own line, for a function however deep in probdb."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        level, frame = level + 1, frame.f_back
    return level


def impossible_evidence() -> QueryError:
    return QueryError("The evidence is impossible: its probability is 0.")


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A suggestion to append to a message, or nothing.

    >>> did_you_mean("knws", ["Knows", "likes"])
    ' Did you mean Knows?'
    """
    spellings = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]}?" if close else ""
