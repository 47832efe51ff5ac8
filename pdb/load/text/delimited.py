"""Cuts delimited text into cells."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, islice

from ...errors import DataError
from ...sql.quoting import quote_text
from ...storage.duck import DuckDBEngine
from ..request import Request
from ._sniffer import CsvSniffer
from .columns import SPACES, Cell, Grid, is_typed
from .comments import MARKS, blank_comments
from .large import LargeFile, surely_text
from .layout import Layout, find_table, is_total_label
from .sniffing import Shape, Sniffed, common_marks, sniff
from .textfile import TextFile, sql_path

# Best first where several fit, since a comma may also be a decimal mark.
_DELIMITERS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_MARKED_LINES = re.compile(r"(?:(?:[#%][^\r\n]*| *)(?:\r\n?|\n))*")
_EXTRA_SPACES = re.compile(rb"(?m)^ +| +(?=[ \r\n]|\Z)")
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
    is_numbered: bool  # whether each row starts with a number that R gave it


def read(file: TextFile, request: Request) -> Grid:
    text = file.text()
    table = _table_in(text, file, request)
    grid = table.layout.grid
    if request.options.quote != "" and '""' in text and any(None in c for c in grid.columns):
        _keep_empty_texts(text, table, file, request)
    return grid


def _keep_empty_texts(text: str, table: _Table, file: TextFile, request: Request) -> None:
    """Where some empty cells are quoted and others are not, the writer tells '' from NULL."""
    gap, layout = re.escape(table.delimiter), table.layout
    quoted = re.compile(rf'(?:^|(?<=[{gap}\r])) *"((?:[^"]|"")*+)"', re.MULTILINE)
    marked = quoted.sub(lambda cell: cell[0] if cell[1] else '"x"', text)
    rows = _cells(marked, file, replace(request, notes=[]), table.delimiter)[0]
    restored: list[Sequence[Cell]] = [
        [
            "" if cell is None and any(rows[index][place : place + 1]) else cell
            for cell, index in zip(column, layout.body, strict=True)
        ]
        for column, place in zip(layout.grid.columns, layout.places, strict=True)
    ]
    if any(None in column for column in restored):
        layout.grid.columns = restored


def examine(engine: DuckDBEngine, file: TextFile, request: Request) -> LargeFile:
    text = "".join(islice(_lines(file.first_lines()), _SAMPLED_LINES))
    has_quotes = request.options.quote != ""
    if has_quotes and text.count('"') % 2:  # the sample ends inside a quoted field
        text = text[: text.rfind("\n", 0, text.rfind('"')) + 1]
    table = _table_in(text, file, request)
    sample, places, delimiter = table.layout.grid, table.layout.places, table.delimiter
    if not table.layout.body or delimiter not in _DELIMITERS + " " or max(places) >= table.width:
        raise DataError("the rows are irregular")
    if delimiter == " " and _EXTRA_SPACES.search(text.encode()) and b'"' not in file.content():
        return examine(engine, file.copy([_EXTRA_SPACES.sub(b"", file.content())]), request)
    file, start, skipped = _rows_alone(file, table)
    is_crlf = file.head.partition(b"\n")[0].endswith(b"\r")
    texts = [str(place) for place in compress(places, surely_text(sample, request))]
    new_sniffer = partial(CsvSniffer, table.width, delimiter, is_crlf, texts, common_marks())
    disguise = None if has_quotes else bytes.maketrans(b'"', b"`")
    sniffed = sniff(file, start, new_sniffer, b"\n", engine.threads(), disguise)
    _require_only_rows(sniffed, table)
    spellings = [sniffed.columns[str(place)] for place in places]
    empties = {shape for column in spellings for shape in column.examples if shape.name == "empty"}
    keeps_empty_text = len(empties) > 1

    def example(cell: str) -> Cell:
        return "" if keeps_empty_text and cell == '""' else _unquoted(cell).strip(SPACES) or None

    sample.columns = [
        [*cells, *map(example, column.examples.values())]
        for cells, column in zip(sample.columns, spellings, strict=True)
    ]
    request.has_lines_in_quotes = bool(sniffed.characters & {"\r", "\n"})
    if request.has_lines_in_quotes and _doubts_quotes(delimiter, request):
        raise DataError("a stray quote may have merged rows")
    options = {
        "auto_detect": "false",
        "header": "false",
        "compression": "'uncompressed'",
        "skip": str(skipped),
        "delim": quote_text(delimiter),
        "quote": quote_text('"' * has_quotes),
        "escape": quote_text('"' * has_quotes),
        "allow_quoted_nulls": str(not keeps_empty_text),
        "new_line": r"'\r\n'" if is_crlf else r"'\n'",
        "parallel": str(not (request.has_lines_in_quotes and request.is_serial)),
    }
    fields = [f"c{place}" for place in range(table.width)]
    path = sql_path(file.path)
    return LargeFile(
        sample, sniffed, spellings, _unquoted, "read_csv", path, options, fields, places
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
            is_odd = column.shapes != {"integer" if table.is_numbered and not place else "empty"}
        else:
            is_odd = table.delimiter == " " and Shape("empty", False) in column.examples
            is_odd |= bool({names[place], f'"{names[place]}"'} & column.unusual)
        if is_odd or (place == 0 and any(cell.startswith(MARKS) for cell in column.unusual)):
            raise DataError("a row is irregular")
    line = sniffed.tail.rstrip(b"\r\n").rpartition(b"\n")[2].decode(errors="replace")
    if any(is_total_label(cell.strip('" ')) for cell in line.split(table.delimiter)):
        raise DataError("it may end in totals")


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if cell.startswith('"') else cell


def _table_in(text: str, file: TextFile, request: Request) -> _Table:
    rows, lines, delimiter = _cells(text, file, request, request.options.delimiter)
    blank_comments(rows, lines, delimiter, request)
    has_row_names = _add_heading_for_row_names(rows, delimiter, text, request)
    layout = find_table(rows, lines, "line", request)
    grid = layout.grid
    if delimiter == ";":
        grid.usual_decimal = None
    is_numbered = has_row_names and all(str(cell).isdigit() for cell in grid.columns[0])
    if is_numbered:
        del grid.names[0], grid.columns[0], layout.places[0]
    return _Table(layout, lines, delimiter, max(map(len, rows[-10:])), is_numbered)


def _cells(
    text: str, file: TextFile, request: Request, delimiter: str | None
) -> tuple[list[list[Cell]], list[int], str]:
    """The rows, the line on which each starts, and the delimiter."""
    if declared := _SEPARATOR_LINE.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    above = next(_MARKED_LINES.finditer(text))[0]
    with _long_fields():
        sample = (text[len(above) :] or text)[: 1 << 17]
        if request.options.quote == "":
            sample = sample.replace('"', "`")
        delimiter = delimiter or _find_delimiter(sample, file.extension)
        # A comment's quotes mean nothing, and need not be closed.
        comments = re.sub(r"(?m)^[#%]+ .*", lambda line: line[0].replace('"', ""), above)
        rows, lines = _split(comments + text[len(above) :], delimiter, request)
    return rows, lines, delimiter


def _add_heading_for_row_names(
    rows: list[list[Cell]], delimiter: str, text: str, request: Request
) -> bool:
    """R's `write.table` starts each row with a name of its own, and gives those no heading."""
    header, *body = [row for row in rows if row] or [[]]
    if request.options.columns or not (delimiter in " \t" or text.startswith('"')):
        return False
    if not body or any(map(is_typed, header)) or any(len(row) != len(header) + 1 for row in body):
        return False
    names = {row[0] for row in body}
    if len(names) < len(body) or None in names or all(row[-1] is None for row in body):
        return False
    header.insert(0, "row_name")
    request.notes.append(
        "its header is one name short, so each row's first cell is its name, as in R"
    )
    return True


def _find_delimiter(sample: str, extension: str) -> str:
    """The one that gives most rows the same number of fields, more than one. Quotes break a tie."""

    def first_rows(delimiter: str) -> list[list[str]]:
        lines = (line.rstrip(" \r\n") + "\n" for line in _lines(sample.replace('\\"', "")))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return list(islice(reader, _SNIFFED_ROWS))

    def stray_quotes(delimiter: str) -> int:
        return sum(field.count('"') for row in first_rows(delimiter) for field in row)

    def agreement(delimiter: str) -> float:
        widths = [len(row) for row in first_rows(delimiter) if "".join(row).strip()]
        if delimiter == " " and widths[1:2] == [sum(widths[:1]) + 1]:  # R's header is one short
            del widths[0]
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
    if request.options.quote == "":
        return _rows(text, delimiter, csv.QUOTE_NONE)
    rows, lines = _split_at_quotes(text, delimiter, request)
    if _doubts_quotes(delimiter, request) and lines[-1] > len(lines):
        bare = _rows(text, delimiter, csv.QUOTE_NONE)[0]
        for row, start, end in zip(rows, lines, lines[1:], strict=False):
            spanned = {len(line) for line in bare[start - 1 : end - 1] if line}
            if end > start + 1 and spanned == {len(row)} != {1}:
                problem = f"a quote joins {end - start} lines that each look like a row"
                raise request.error(problem, f"line {start}", {"quote": ""}, {"quote": '"'})
    return rows, lines


def _doubts_quotes(delimiter: str, request: Request) -> bool:
    """Many writers of TSV give quotes no meaning."""
    return delimiter in "\t " and request.options.quote is None


def _split_at_quotes(
    text: str, delimiter: str, request: Request
) -> tuple[list[list[Cell]], list[int]]:
    with suppress(csv.Error):
        return _rows(text, delimiter, csv.QUOTE_MINIMAL)
    # Allow spaces after a closing quote.
    gap = re.escape(delimiter)
    quoted = rf'((?:^|(?<=[{gap}\r])) *"(?:[^"]|"")*+") +(?=[{gap}\r\n]|\Z)|"(?:[^"]|"")*+"'
    mended = re.sub(quoted, lambda match: match[1] or match[0], text, flags=re.MULTILINE)
    try:
        return _rows(mended, delimiter, csv.QUOTE_MINIMAL)
    except csv.Error as error:
        if text.startswith('"') and '\\"' in text:  # as R writes a quote within quotes
            with suppress(csv.Error):
                return _rows(text.replace('\\"', '""'), delimiter, csv.QUOTE_MINIMAL)
        if delimiter == "\t" and request.options.quote is None:
            return _rows(text, delimiter, csv.QUOTE_NONE)
        problem = 'a quote is not closed, or text follows it. Inside quotes, write " as ""'
        raise request.error(problem, f"line {error.args[0]}", {"quote": ""}) from None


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
