"""Recognises a CSV file that DuckDB's own typed reader takes exactly as probdb would.

That reader also takes 007, 1_000 and 1.5 for integers, and to test each cell in SQL costs nearly
as much as reading it. So one regular expression, for a whole row, is run over the text first.
"""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice

from ..duck import Connection, DuckDBEngine
from ..quoting import quote
from .columns import SPACES, SQL_TYPES, Reading, read_columns
from .csv_files import Sample
from .layout import is_total_label
from .request import Request
from .textfile import TextFile

_BLOCK_BYTES = 1 << 22
_MOST_COLUMNS = 100  # for more, the automaton may outgrow RE2's memory
_LONGEST_LINE = 1 << 19  # lines of twice this may pass, and DuckDB takes 2,000,000 bytes

_DATE = (
    r"[1-9]\d{3}-((0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"
    r"|([1-9]\d(0[48]|[2468][048]|[13579][26])|([2468][048]|[13579][26])00)-02-29"
)
_TIME = r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?"
_SPELLINGS = {
    "integer": r"0|-?[1-9]\d{0,17}",
    "number": (
        r"0|-?[1-9]\d{0,14}((e[-+]?|E-)\d\d?)?|-?(0|[1-9]\d{0,14})[mark]\d+([eE][-+]?\d\d?)?"
    ),
    "boolean": "true|false|True|False|TRUE|FALSE",
    "date": _DATE,
    "time": _TIME,
    "timestamp": f"({_DATE})[ T]{_TIME}",
    "instant": rf"({_DATE})[ T]{_TIME}(Z|[-+](0\d|1[0-4])(:[0-5]\d)?)",
}


def select_if_clean(
    engine: DuckDBEngine, file: TextFile, sample: Sample, request: Request
) -> str | None:
    """A SELECT of the file's rows, unless any of them needs mending or a closer look."""
    grid, delimiter = sample.layout.grid, sample.delimiter
    if delimiter not in ",;|\t" or not len(grid.names) == sample.width <= _MOST_COLUMNS:
        return None
    readings = read_columns(grid, request)
    marks = {reading.decimal for reading in readings if reading.kind == "number"} or {"."}
    start = _start(file, sample)
    row = _row(readings, delimiter)
    if start is None or row is None or len(marks) > 1 or delimiter in marks:
        return None
    ending = r"\r\n" if file.head.partition(b"\n")[0].endswith(b"\r") else r"\n"
    # Without groups to capture, RE2 needs only its automaton.
    pattern = f"({row}{ending})*({row})?".replace("(", "(?:")
    if not _all_match(engine, file.blocks(start, _BLOCK_BYTES), pattern, delimiter):
        return None
    values = (
        f"{f'nfc_normalize(c{place})' if reading.kind == 'text' else f'c{place}'} AS {quote(name)}"
        for place, (name, reading) in enumerate(zip(grid.names, readings, strict=True))
    )
    source = sample.source(file, [SQL_TYPES[reading.kind] for reading in readings], marks.pop())
    return f"SELECT {', '.join(values)} FROM {source}"


def _start(file: TextFile, sample: Sample) -> int | None:
    """The byte at which the rows start, if there is at most a plain header above them."""
    header = rb'(?:"[^"\r\n]*"|[^"\r\n{0}]*)(?:[{0}](?:"[^"\r\n]*"|[^"\r\n{0}]*))*(?<=[^\n])\r?\n'
    header = header.replace(b"{0}", sample.delimiter.encode())
    above = sample.layout.rows_above
    found = re.match(rb"(?:\xef\xbb\xbf)?+(?![\r\n])" + header * min(above, 1), file.head)
    return found.end() if found and above < 2 else None


def _row(readings: Sequence[Reading], delimiter: str) -> str | None:
    # A row of empty cells is no row, so one column must be filled throughout.
    filled = [place for place, reading in enumerate(readings) if None not in reading.values]
    if not filled or any(reading.kind not in SQL_TYPES for reading in readings):
        return None
    cells = []
    for place, reading in enumerate(readings):
        if reading.kind == "text":
            bare, quoted = _text(delimiter, ""), _text("", '|""')
        else:
            bare = quoted = _SPELLINGS[reading.kind].replace("mark", reading.decimal)
        cells.append(f'({bare}|"({quoted})"' + (")" if place == filled[-1] else '|""|)'))
    return f"[{delimiter}]".join(cells)


def _text(excluded: str, alternative: str) -> str:
    """Text on one line that trimming would not change."""
    inner, outer = (
        f'([^"\\x00{excluded}{spaces}]{alternative})' for spaces in ("\r\n\u00a0", SPACES)
    )
    return f"{outer}({inner}*{outer})?"


def _all_match(engine: DuckDBEngine, blocks: Iterator[bytes], pattern: str, delimiter: str) -> bool:
    """Whether every block matches, and the last does not end in what may be a row of totals."""
    threads, last = engine.threads(), b""
    with engine.connection() as connection, ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(blocks, threads)):
            if not all(pool.map(partial(_matches, connection, pattern), batch)):
                return False
            last = batch[-1]
    cells = last[last.rfind(b"\n", 0, -1) + 1 :].decode().split(delimiter)
    return not any(is_total_label(cell.strip('"\r\n')) for cell in cells)


def _matches(connection: Connection, pattern: str, block: bytes) -> bool:
    stretches = range(0, len(block) - _LONGEST_LINE, _LONGEST_LINE)
    if any(block.find(b"\n", at, at + _LONGEST_LINE) < 0 for at in stretches):
        return False
    with suppress(UnicodeDecodeError), connection.cursor() as cursor:
        cursor.execute("SELECT regexp_full_match($1, $2)", [block.decode(), pattern])
        return cursor.fetchall() == [(True,)]
    return False
