"""The text of scripts, from files and pipes."""

import codecs
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import DataError


def read_script(path: Path) -> str:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return "".join(_lines(file, str(path)))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None


def piped_lines() -> Iterator[str]:
    assert isinstance(sys.stdin.buffer, io.BufferedReader)
    return _lines(sys.stdin.buffer, "the input")


def _lines(stream: io.BufferedReader, origin: str) -> Iterator[str]:
    """UTF-8, or UTF-16 after its byte-order mark."""
    wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    try:
        with io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig") as text:
            yield from text
    except UnicodeError:
        raise DataError(f"Cannot read {origin}: it is not UTF-8 or UTF-16 text.") from None
