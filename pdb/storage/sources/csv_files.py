"""Reads delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

from ..quoting import quote_text
from .bulk import Scan
from .columns import SPACES, Cell, Grid
from .layout import Layout, find_table
from .request import Request
from .textfile import TextFile

# Best first where several fit, since a comma may also be a decimal mark.
_DELIMITERS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_SAMPLED_LINES = 2000
_SNIFFED_ROWS = 200
_LONGEST_FIELD = (1 << 31) - 1


@dataclass(frozen=True)
class Sample:
    """What a file's text, or the start of it, shows."""

    layout: Layout
    delimiter: str
    width: int  # the number of fields in a row

    def source(self, file: TextFile, types: Sequence[str], decimal: str = ".") -> str:
        """For a FROM clause, with columns c0, c1, ..."""
        columns = ", ".join(f"c{place}: '{kind}'" for place, kind in enumerate(types))
        return f"""read_csv(
            {file.sql_path}, auto_detect = false, hive_partitioning = false, header = false,
            compression = '{file.compression}', delim = {quote_text(self.delimiter)}, quote = '"',
            escape = '"', skip = {self.layout.rows_above}, columns = {{{columns}}},
            decimal_separator = '{decimal}')"""


def read(file: TextFile, request: Request) -> Grid:
    return _examine(file.text(), file, request).layout.grid


def sample(file: TextFile, request: Request) -> Sample:
    text = "".join(islice(_lines(file.first_lines()), _SAMPLED_LINES))
    if text.count('"') % 2:  # the sample ends inside a quoted field
        text = text[: text.rfind("\n", 0, text.rfind('"')) + 1]
    return _examine(text, file, request)


def scan(file: TextFile, start: Sample) -> Scan:
    source, places = start.source(file, ["VARCHAR"] * start.width), start.layout.places
    unnamed = [f"c{place} IS NOT NULL" for place in range(start.width) if place not in places]
    strays = f"SELECT 1 FROM {source} WHERE {' OR '.join(unnamed)} LIMIT 1" if unnamed else None
    return Scan(start.layout.grid, source, [f"c{place}" for place in places], strays)


def _examine(text: str, file: TextFile, request: Request) -> Sample:
    delimiter = request.delimiter
    if declared := _SEPARATOR_LINE.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    with _long_fields():
        delimiter = delimiter or _find_delimiter(text[: 1 << 17], file.extension)
        rows, lines = _split(text, delimiter, request)
    layout = find_table(rows, lines, "line", request)
    if delimiter == ";":
        layout.grid.usual_decimal = None
    return Sample(layout, delimiter, max(map(len, rows[-10:])))


def _find_delimiter(sample: str, extension: str) -> str:
    """The one that gives most rows the same number of fields, more than one. Quotes break a tie."""

    def first_rows(delimiter: str) -> list[list[str]]:
        reader = csv.reader(_lines(sample), delimiter=delimiter, skipinitialspace=True)
        return list(islice(reader, _SNIFFED_ROWS))

    def stray_quotes(delimiter: str) -> int:
        return sum(field.count('"') for row in first_rows(delimiter) for field in row)

    def agreement(delimiter: str) -> float:
        widths = [len(row) for row in first_rows(delimiter) if "".join(row).strip()]
        several = Counter(width for width in widths if width > 1)
        return max(several.values(), default=0) / max(len(widths), 1)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: (scores[delimiter], -stray_quotes(delimiter)))
    if scores[best] < 0.5 and extension not in ("csv", "tsv") and agreement(" ") > 0.9:
        return " "
    # A file of one column may have a semicolon in some text, but not as a rule.
    is_clear = scores[best] >= 0.5 or (scores[best] and best in sample.strip().split("\n")[-1])
    return best if is_clear else "\t" if extension == "tsv" else ","


def _split(text: str, delimiter: str, request: Request) -> tuple[list[list[Cell]], list[int]]:
    """The rows, and the line on which each starts."""
    with suppress(csv.Error):
        return _rows(text, delimiter, csv.QUOTE_MINIMAL)
    # Allow spaces after a closing quote.
    gap = re.escape(delimiter)
    quoted = rf'((?:^|(?<=[{gap}\r])) *"(?:[^"]|"")*+") +(?=[{gap}\r\n]|\Z)|"(?:[^"]|"")*+"'
    mended = re.sub(quoted, lambda match: match[1] or match[0], text, flags=re.MULTILINE)
    try:
        return _rows(mended, delimiter, csv.QUOTE_MINIMAL)
    except csv.Error as error:
        if delimiter == "\t":  # many writers of TSV give quotes no meaning
            return _rows(text, delimiter, csv.QUOTE_NONE)
        problem = 'a quote is not closed, or text follows it. Inside quotes, write " as ""'
        raise request.error(problem, f"line {error.args[0]}") from None


def _rows(text: str, delimiter: str, quoting: int) -> tuple[list[list[Cell]], list[int]]:
    reader = csv.reader(
        _lines(text),
        delimiter=delimiter,
        quoting=quoting,  # type: ignore[arg-type]
        skipinitialspace=True,
        strict=True,
    )
    rows: list[list[Cell]] = []
    lines = [1]
    try:
        for row in reader:
            rows.append([field.strip(SPACES) or None for field in row])
            lines.append(reader.line_num + 1)
    except csv.Error:
        raise csv.Error(lines[-1]) from None
    return rows, lines


def _lines(text: str) -> io.StringIO:
    return io.StringIO(text, newline="")


@contextmanager
def _long_fields() -> Iterator[None]:
    usual = csv.field_size_limit(_LONGEST_FIELD)
    try:
        yield
    finally:
        csv.field_size_limit(usual)
