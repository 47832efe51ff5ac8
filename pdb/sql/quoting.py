"""Puts users' names and text into SQL."""

import re
from collections.abc import Iterable

from ..parse.names import quoted

# One name as DuckDB prints it.
NAME_PATTERN = r'(?:"(?:[^"]|"")*"|[^\s".,()]+)'


def quote(*parts: str) -> str:
    """A name, qualified if it has several parts.

    >>> print(quote("main", 'a "b"'))
    "main"."a ""b\"\"\"
    """
    return ".".join(map(quoted, parts))


def quote_each(names: Iterable[str]) -> str:
    return ", ".join(map(quote, names))


def quote_text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def split_name(name: str) -> tuple[str, ...]:
    """The parts of a qualified name, without their quotes."""
    parts = re.findall(NAME_PATTERN, name)
    return tuple(p[1:-1].replace('""', '"') if p.startswith('"') else p for p in parts)
