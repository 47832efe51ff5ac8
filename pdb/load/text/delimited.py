"""Cuts delimited text into cells."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import compress, islice

from ...errors import DataError
from ...sql.quoting import quote_text
from ...storage.duck import DuckDBEngine
from ..request import Request
from ._sniffer import CsvSniffer
from .columns import SPACES, Cell, Grid
from .large import LargeFile, surely_text
from .layout import Layout, find_table, is_total_label
from .sniffing import Shape, Sniffed, common_marks, sniff
from .textfile import TextFile

# Best first where several fit, since a comma may also be a decimal mark.
_DELIMITERS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_SAMPLED_LINES = 500
_SNIFFED_ROWS = 200
_LONGEST_FIELD = (1 << 31) - 1


@dataclass(frozen=True)
class _Table:
    """What a file's text, or the start of it, shows."""

    layout: Layout
    lines: list[int]  # on which each row starts
    delimiter: str
    width: int  # the number of fields in a row


def read(file: TextFile, request: Request) -> Grid:
    return _table_in(file.text(), file, request).layout.grid


def examine(engine: DuckDBEngine, file: TextFile, request: Request) -> LargeFile:
    text = "".join(islice(_lines(file.first_lines()), _SAMPLED_LINES))
    if text.count('"') % 2:  # the sample ends inside a quoted field
        text = text[: text.rfind("\n", 0, text.rfind('"')) + 1]
    table = _table_in(text, file, request)
    sample, places, delimiter = table.layout.grid, table.layout.places, table.delimiter
    if not table.layout.body or delimiter not in _DELIMITERS + " " or max(places) >= table.width:
        raise DataError("the rows are irregular")
    file, start, skipped = _rows_alone(file, table)
    is_crlf = file.head.partition(b"\n")[0].endswith(b"\r")
    texts = [str(place) for place in compress(places, surely_text(sample, request))]
    new_sniffer = partial(CsvSniffer, table.width, delimiter, is_crlf, texts, common_marks())
    sniffed = sniff(file, start, new_sniffer, b"\n", engine.threads())
    _require_only_rows(sniffed, table)
    spellings = [sniffed.columns[str(place)] for place in places]
    sample.columns = [
        [*cells, *(_unquoted(cell).strip(SPACES) or None for cell in column.examples.values())]
        for cells, column in zip(sample.columns, spellings, strict=True)
    ]
    request.has_lines_in_quotes = bool(sniffed.characters & {"\r", "\n"})
    options = {
        "auto_detect": "false",
        "header": "false",
        "compression": "'uncompressed'",
        "skip": str(skipped),
        "delim": quote_text(delimiter),
        "quote": quote_text('"'),
        "escape": quote_text('"'),
        "new_line": r"'\r\n'" if is_crlf else r"'\n'",
        "parallel": str(not (request.has_lines_in_quotes and request.is_serial)),
    }
    fields = [f"c{place}" for place in range(table.width)]
    return LargeFile(
        sample, sniffed, spellings, _unquoted, "read_csv", file.sql_path, options, fields, places
    )


def _rows_alone(file: TextFile, table: _Table) -> tuple[TextFile, int, int]:
    """The file, and the bytes and lines above its rows. A copy, if DuckDB might miscount those."""
    count = table.lines[table.layout.body[0]] - 1
    above = file.head.splitlines(keepends=True)[:count]
    start = sum(map(len, above)) or 3 * file.head.startswith(BOM_UTF8)
    gap = re.escape(table.delimiter.encode())
    cell = rb'(?:"[^"]*"|[^"%b\r\n]*)' % gap
    line = rb"(?:%b)?%b(?:%b%b)*" % (BOM_UTF8, cell, gap, cell)
    ending = b"\r\n" if file.head.partition(b"\n")[0].endswith(b"\r") else b"\n"
    if all(re.fullmatch(line + ending, each) for each in above):
        return file, start, count
    return file.copy(file.chunks(start)), 0, 0


def _require_only_rows(sniffed: Sniffed, table: _Table) -> None:
    """Below the sample there may be a wider row, a run of spaces, another header, or totals."""
    names = dict(zip(table.layout.places, table.layout.grid.names, strict=True))
    for place in range(table.width):
        column = sniffed.columns[str(place)]
        if place not in names:
            is_odd = column.shapes != {"empty"}
        else:
            is_odd = table.delimiter == " " and Shape("empty", False) in column.examples
            is_odd |= bool({names[place], f'"{names[place]}"'} & column.unusual)
        if is_odd:
            raise DataError("a row is irregular")
    line = sniffed.tail.rstrip(b"\r\n").rpartition(b"\n")[2].decode(errors="replace")
    if any(is_total_label(cell.strip('" ')) for cell in line.split(table.delimiter)):
        raise DataError("it may end in totals")


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if cell.startswith('"') else cell


def _table_in(text: str, file: TextFile, request: Request) -> _Table:
    delimiter = request.delimiter
    if declared := _SEPARATOR_LINE.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    with _long_fields():
        delimiter = delimiter or _find_delimiter(text[: 1 << 17], file.extension)
        rows, lines = _split(text, delimiter, request)
    layout = find_table(rows, lines, "line", request)
    if delimiter == ";":
        layout.grid.usual_decimal = None
    return _Table(layout, lines, delimiter, max(map(len, rows[-10:])))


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
