"""Puts users' names and text into SQL."""

import re
import string
from collections.abc import Iterable

_TO_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)

# One name as DuckDB prints it.
NAME_PATTERN = r'(?:"(?:[^"]|"")*"|[^\s".,()]+)'


def quote(*parts: str) -> str:
    """A name, qualified if it has several parts.

    >>> print(quote("main", 'a "b"'))
    "main"."a ""b\"\"\"
    """
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def quote_each(names: Iterable[str]) -> str:
    return ", ".join(map(quote, names))


def quote_text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def split_name(name: str) -> tuple[str, ...]:
    """The parts of a qualified name, without their quotes."""
    parts = re.findall(NAME_PATTERN, name)
    return tuple(p[1:-1].replace('""', '"') if p.startswith('"') else p for p in parts)


def fold(name: str) -> str:
    """What a name is compared by. DuckDB ignores the case of ASCII letters only."""
    return name.translate(_TO_LOWER)
