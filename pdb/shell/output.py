"""Results on standard output, as a table, CSV or JSON."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

from .. import Result
from ..common.columns import Row, to_columns
from ..common.formatting import counted, distinct_names, printable, value_text
from ..common.tabulation import TextColumn, answer_columns, histogram, plain_columns, text_table
from ..errors import DataError
from . import terminal

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
_PLAIN_NUMBER = re.compile(r"[-+]\d+(\.\d+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


@dataclass
class Printer:
    format: str = "table"
    raw: bool = False
    # The most rows in a table on a terminal. Files and pipes always get them all.
    rows: int | None = 40

    _path: str | None = None  # where results go, in place of standard output
    _once: bool = False
    _mode: str = "w"

    def redirect(self, path: str | None, once: bool) -> None:
        """The file keeps what it holds until there is a result to put in its place."""
        self._path, self._once, self._mode = path, once, "w"

    @contextmanager
    def _destination(self) -> Iterator[None]:
        path, mode = self._path, self._mode
        if path is None:
            yield
            return
        self._path, self._mode = None if self._once else path, "a"
        try:
            with open(path, mode, encoding="utf-8", errors="probdb") as file, redirect_stdout(file):
                yield
        except OSError as error:
            raise DataError(f"Cannot write {path}: {error.strerror}.") from None

    def text(self, text: str) -> None:
        with self._destination():
            terminal.write_text(text)

    def result(self, result: Result) -> None:
        with self._destination():
            self._result(result)

    def _result(self, result: Result) -> None:
        if self.format == "table":
            notes = [result.method] if result.exact else [result.method, "~ marks an estimate"]
            bounds = None if result.exact else result.bounds[: self._limit()]
            columns = answer_columns(result.columns, result[: self._limit()], bounds)
            self._table(columns, len(result), *notes)
            if sys.stdout.isatty() and len(result.columns) == 2:
                terminal.write(filter(None, [histogram(to_columns(result.rows, 2))]))
        elif result.exact:
            self._records(result.columns, result.rows)
        else:
            names = [*result.columns, *(f"{result.columns[-1]}_{end}" for end in ("low", "high"))]
            pairs = zip(result.rows, result.bounds, strict=True)
            self._records(names, [(*row, *bounds) for row, bounds in pairs])

    def scores(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        """Rows whose last value is to be shown as a probability is."""
        self._rows(names, rows, partial(answer_columns, bounds=None))

    def plain(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        self._rows(names, rows, plain_columns)

    def _rows(
        self, names: Sequence[str], rows: Sequence[Row], laid_out: Callable[..., list[TextColumn]]
    ) -> None:
        with self._destination():
            if self.format == "table":
                self._table(laid_out(names, rows[: self._limit()]), len(rows))
            else:
                self._records(names, rows)

    def _limit(self) -> int | None:
        return self.rows if sys.stdout.isatty() else None

    def _table(self, columns: Sequence[TextColumn], total: int, *notes: str) -> None:
        header, rule, *body = text_table(columns, terminal.screen_width())
        lines = [terminal.styled(header, "bold", sys.stdout), rule, *body]
        if sys.stdout.isatty():
            size = counted(total, "row")
            if len(body) < total:
                size = f"first {len(body):,} of {size}"
                notes = (*notes, ".set rows none shows all")
            lines.append(terminal.styled(f"({'; '.join([size, *notes])})", "dim", sys.stdout))
        terminal.write(lines)

    def _records(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        if self.format == "json":
            terminal.write(_json_lines(distinct_names(names), rows))
            return
        lines = (",".join(_csv_field(value, self.raw) for value in row) for row in [names, *rows])
        terminal.write(map(printable, lines) if sys.stdout.isatty() else lines)


def _csv_field(value: Any, raw: bool) -> str:
    """NULL is an empty field, and the empty string a pair of quotes."""
    if value is None:
        return ""
    text = value_text(value)
    is_number = isinstance(value, int | float | Decimal | Fraction)
    if not (raw or is_number) and _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if not text or _NEEDS_QUOTES.search(text) else text


def _json_lines(names: Sequence[str], rows: Sequence[Row]) -> Iterator[str]:
    if not rows:
        yield "[]"
    keys = [f"{_json(name)}: " for name in names]
    for number, row in enumerate(rows, 1):
        record = ", ".join(key + _json(value) for key, value in zip(keys, row, strict=True))
        yield f"{'[' if number == 1 else ' '}{{{record}}}{']' if number == len(rows) else ','}"


def _json(value: Any) -> str:
    """Unlike json.dumps, keeps every digit of a Decimal, and never writes a bare NaN."""
    match value:
        case None:
            return "null"
        case int() | Decimal():
            return value_text(value)
        case float() if math.isfinite(value):
            return repr(value)
        case list() | tuple():
            return "[" + ", ".join(map(_json, value)) + "]"
        case dict():
            pairs = (f"{_json(value_text(key))}: {_json(item)}" for key, item in value.items())
            return "{" + ", ".join(pairs) + "}"
    text = value_text(value)
    readable = text.isprintable() and sys.stdout.encoding.lower() == "utf-8"
    return json.dumps(text, ensure_ascii=not readable)
