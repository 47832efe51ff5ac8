"""Reads delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

from ..sql.quoting import quote_text
from ._scanner import CsvScanner
from .census import Census, take_census
from .columns import SPACES, Cell, Grid
from .layout import Layout, find_table, is_total_label
from .normal_form import common_marks
from .request import Request
from .scan import Scan, Source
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


def read(file: TextFile, request: Request) -> Grid:
    return _examine(file.text(), file, request).layout.grid


def scan(file: TextFile, request: Request, threads: int) -> Scan:
    text = "".join(islice(_lines(file.first_lines()), _SAMPLED_LINES))
    if text.count('"') % 2:  # the sample ends inside a quoted field
        text = text[: text.rfind("\n", 0, text.rfind('"')) + 1]
    sample = _examine(text, file, request)
    grid, places = sample.layout.grid, sample.layout.places
    found = Scan(grid, len(grid.columns[0]), _source(file, sample), places)
    unnamed = [place for place in range(sample.width) if place not in places]
    if unnamed:
        filled = " OR ".join(f"c{place} IS NOT NULL" for place in unnamed)
        found.strays = f"SELECT 1 FROM {found.source.sql()} WHERE {filled} LIMIT 1"
    start = _start(file, sample)
    if start is None or sample.delimiter not in _DELIMITERS or max(places) >= sample.width:
        return found
    is_crlf = file.head.partition(b"\n")[0].endswith(b"\r")
    new_scanner = partial(CsvScanner, sample.width, sample.delimiter, is_crlf, common_marks())
    census = found.census = take_census(file, start, new_scanner, b"\n", threads)
    examples = [census.examples.get(str(place), {}) for place in range(sample.width)]
    for column, place in enumerate(places):
        found.add_cells(column, map(_unquoted, examples[place].values()))
    has_strays = any(shape.name != "empty" for place in unnamed for shape in examples[place])
    if census.is_whole and not has_strays and not _may_end_in_totals(census, sample.delimiter):
        found.source = found.source.having(new_line=r"'\r\n'" if is_crlf else r"'\n'")
        found.shapes = [set(examples[place]) for place in places]
        found.strays = None
    return found


def _source(file: TextFile, sample: Sample) -> Source:
    options = {
        "auto_detect": "false",
        "header": "false",
        "skip": str(sample.layout.rows_above),
        "compression": quote_text(file.compression),
        "delim": quote_text(sample.delimiter),
        "quote": quote_text('"'),
        "escape": quote_text('"'),
    }
    return Source("read_csv", file.sql_path, options, [f"c{n}" for n in range(sample.width)])


def _start(file: TextFile, sample: Sample) -> int | None:
    """The byte at which the rows start, if there is at most a plain header above them."""
    header = rb'(?:"[^"\r\n]*"|[^"\r\n{0}]*)(?:[{0}](?:"[^"\r\n]*"|[^"\r\n{0}]*))*(?<=[^\n])\r?\n'
    header = header.replace(b"{0}", re.escape(sample.delimiter.encode()))
    above = sample.layout.rows_above
    found = re.match(rb"(?:\xef\xbb\xbf)?+(?![\r\n])" + header * min(above, 1), file.head)
    return found.end() if found and above < 2 else None


def _unquoted(cell: str) -> str | None:
    return (cell[1:-1].replace('""', '"') if cell.startswith('"') else cell) or None


def _may_end_in_totals(census: Census, delimiter: str) -> bool:
    line = census.tail.rstrip(b"\r\n").rpartition(b"\n")[2].decode(errors="replace")
    return any(is_total_label(cell.strip('"')) for cell in line.split(delimiter))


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
