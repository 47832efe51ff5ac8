"""Tells from a census that a file's text is in Unicode's NFC already.

For DuckDB to normalise it would take twice as long as to read it.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

_COMPOSING_LETTER = re.compile("JUNGSEONG|JONGSEONG|VOWEL SIGN")


@cache
def common_marks() -> str:
    """Those whose clusters a census collects. To list the rare ones too would slow the start."""
    codes = (*range(0x300, 0x3100), *range(0xFE00, 0xFE10))
    return "".join(mark for mark in map(chr, codes) if unicodedata.category(mark)[0] == "M")


def is_surely_normal(characters: Iterable[str], clusters: Iterable[str]) -> bool:
    return not any(map(_may_change, characters)) and all(map(_stays, clusters))


def _may_change(character: str) -> bool:
    """Whether normalising may replace it, move it, or join it to the one before."""
    return (
        unicodedata.category(character).startswith("M")
        or not unicodedata.is_normalized("NFC", character)
        or _COMPOSING_LETTER.search(unicodedata.name(character, "")) is not None
    )


def _stays(cluster: str) -> bool:
    """A mark may join a letter across other marks, so that letter must be in sight."""
    return unicodedata.is_normalized("NFC", cluster) and 0 in map(unicodedata.combining, cluster)
