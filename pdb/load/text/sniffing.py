"""Finds how the cells of a whole file are spelled, with the C++ in `sniffer/`.

DuckDB guesses types from a sample, and its casts take 007, 1_000 and 1.5 for integers. To test
each cell in SQL doubles the time for JSON and for text beyond ASCII. The sniffer converts nothing.
It sorts cells into shapes, such as "integer", within which DuckDB's cast and `columns.py` agree,
and keeps one example of each. A cell of no such shape is kept as it is spelled.
"""

import re
import unicodedata
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from ...errors import DataError
from ._sniffer import Sniffer
from .textfile import TextFile

_CHUNK_BYTES = 1 << 18
_PART_BYTES = 1 << 22
_COMPOSING_LETTER = re.compile("JUNGSEONG|JONGSEONG|VOWEL SIGN")

Part = tuple[int, int | None]  # from one byte to another, or to the end


class Shape(NamedTuple):
    name: str  # from sniffer/shapes.hpp
    is_quoted: bool


@dataclass
class Spellings:
    """The cells of one column, as the file has them."""

    examples: dict[Shape, str] = field(default_factory=dict)
    unusual: set[str] = field(default_factory=set)  # all of shape "text" or "padded", if asked for

    @property
    def shapes(self) -> set[str]:
        return {shape.name for shape in self.examples}


@dataclass
class Sniffed:
    # By a CSV column's number or a JSON key.
    columns: dict[str, Spellings] = field(default_factory=lambda: defaultdict(Spellings))
    # In text, other than printable ASCII and `common_marks`.
    characters: set[str] = field(default_factory=set)
    # Each of those marks, after at most two characters of the cluster that it belongs to.
    clusters: set[str] = field(default_factory=set)
    tail: bytes = b""  # how the file ends

    def add(self, sniffer: Sniffer) -> None:
        for key, examples, unusual in sniffer.columns():
            for name, is_quoted, example in examples:
                self.columns[key].examples.setdefault(Shape(name, is_quoted), example)
            self.columns[key].unusual.update(unusual)
        self.characters.update(sniffer.characters())
        self.clusters.update(sniffer.clusters())

    @property
    def is_nfc(self) -> bool:
        """If so, DuckDB need not normalise the text, which takes twice as long as to read it."""
        return not any(map(_may_change, self.characters)) and all(map(_stays, self.clusters))


def sniff(
    file: TextFile,
    start: int,
    new_sniffer: Callable[[], Sniffer],
    boundary: bytes,
    threads: int,
    disguise: bytes | None = None,
) -> Sniffed:
    """The records from byte `start` on. The pattern `boundary` most likely ends one.

    `disguise` is a table that translates the bytes, to hide those that have no meaning here.
    """

    def feed(part: Part, sniffer: Sniffer | None = None) -> tuple[Sniffer, deque[bytes]]:
        sniffer, last_chunks = sniffer or new_sniffer(), deque[bytes](maxlen=2)
        for chunk in file.chunks(*part, _CHUNK_BYTES):
            sniffer.feed(chunk.translate(disguise) if disguise else chunk)
            last_chunks.append(chunk)
            if sniffer.is_stuck:
                break
        return sniffer, last_chunks

    cuts = file.cuts(start, _PART_BYTES, boundary)
    parts: list[Part] = list(zip([start, *cuts], [*cuts, None], strict=True))
    found, sniffer = Sniffed(), new_sniffer()
    with ExitStack() as stack:
        results: Iterator[tuple[Sniffer, deque[bytes]]] = map(feed, parts)
        if len(parts) > 1:  # a lone part may be long, and only this thread hears Ctrl-C
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(feed, parts)
        for part, result in zip(parts, results, strict=True):
            if sniffer.is_between_records:
                found.add(sniffer)
                sniffer, last_chunks = result
            else:  # the cut was inside a record, so the part's own result means nothing
                sniffer, last_chunks = feed(part, sniffer)
            if sniffer.is_stuck:
                break
    if sniffer.is_stuck or not sniffer.finish():
        raise DataError("a record is irregular")
    found.add(sniffer)
    found.tail = b"".join(last_chunks)
    return found


@cache
def common_marks() -> str:
    """Those whose clusters are collected. To list the rare ones too would slow the start."""
    codes = (*range(0x300, 0x3100), *range(0xFE00, 0xFE10))
    return "".join(mark for mark in map(chr, codes) if unicodedata.category(mark)[0] == "M")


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
