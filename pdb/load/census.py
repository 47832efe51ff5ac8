"""Finds the shapes of cell in each column of a whole file, with the C++ in `scanner/`."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple

from ._scanner import Scanner
from .textfile import TextFile

_BLOCK_BYTES = 1 << 18
_PART_BYTES = 1 << 22

Part = tuple[int, int | None]  # from one byte to another, or to the end


class Shape(NamedTuple):
    name: str  # from scanner/shapes.hpp
    is_quoted: bool


@dataclass
class Census:
    # By a CSV column's number or a JSON key: the first cell of each shape, as the file spells it.
    examples: dict[str, dict[Shape, str]] = field(default_factory=dict)
    # In text, other than printable ASCII and the marks that the scanner was given.
    characters: set[str] = field(default_factory=set)
    # Each of those marks, after at most two characters of the cluster that it belongs to.
    clusters: set[str] = field(default_factory=set)
    tail: bytes = b""  # how the file ends
    is_whole: bool = False  # or else it stopped at a record that is not plainly written

    def add(self, scanner: Scanner) -> None:
        for key, name, is_quoted, example in scanner.examples():
            self.examples.setdefault(key, {}).setdefault(Shape(name, is_quoted), example)
        self.characters.update(scanner.characters())
        self.clusters.update(scanner.clusters())


def take_census(
    file: TextFile, start: int, new_scanner: Callable[[], Scanner], boundary: bytes, threads: int
) -> Census:
    """Scan the records from byte `start` on. The pattern `boundary` most likely ends one."""

    def scan(part: Part, scanner: Scanner | None = None) -> tuple[Scanner, deque[bytes]]:
        scanner, last_blocks = scanner or new_scanner(), deque[bytes](maxlen=2)
        for block in file.blocks(*part, _BLOCK_BYTES):
            scanner.feed(block)
            last_blocks.append(block)
            if scanner.is_stuck:
                break
        return scanner, last_blocks

    cuts = file.cuts(start, _PART_BYTES, boundary)
    parts: list[Part] = list(zip([start, *cuts], [*cuts, None], strict=True))
    census, scanner = Census(), new_scanner()
    with ExitStack() as stack:
        scans: Iterator[tuple[Scanner, deque[bytes]]] = map(scan, parts)
        if len(parts) > 1:  # a lone part may be long, and only this thread hears Ctrl-C
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            scans = pool.map(scan, parts)
        for part, scanned in zip(parts, scans, strict=True):
            if scanner.is_between_records:
                census.add(scanner)
                scanner, last_blocks = scanned
            else:  # the cut was inside a record, so the part's own scan means nothing
                scanner, last_blocks = scan(part, scanner)
            if scanner.is_stuck:
                break
    census.is_whole, census.tail = not scanner.is_stuck and scanner.finish(), b"".join(last_blocks)
    census.add(scanner)
    return census
