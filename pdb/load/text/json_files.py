"""Reads JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress, islice
from typing import Any

from ...errors import DataError
from ...sql.quoting import quote, quote_text
from ...storage.duck import DuckDBEngine
from ..request import Request
from ._sniffer import JsonSniffer
from .columns import SPACES, Cell, Grid
from .large import LargeFile, surely_text
from .layout import find_table
from .sniffing import common_marks, sniff
from .textfile import TextFile, sql_path

_SAMPLED_RECORDS = 500
_GAP = re.compile(r"\s*")
_GAP_IN_ARRAY = re.compile(r"\s*,?\s*")
# By DuckDB's name for a layout: what most likely ends a record.
_BOUNDARIES = {
    "array": rb"\}\s*,(?=\s*\{)",
    "newline_delimited": rb"\n",
    "unstructured": rb"\}(?=\s*\{)",
}


class _Array(str):
    """The text of a JSON array."""


def is_json(file: TextFile) -> bool:
    if file.extension in ("json", "jsonl", "ndjson", "csv", "tsv"):
        return "json" in file.extension
    return re.match(r'\s*(\{\s*"|\[\s*[{\[])', file.first_lines()) is not None


def read(file: TextFile, request: Request) -> Grid:
    try:
        values = list(_values(file.text(), _GAP))
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        found = error.doc[error.pos : error.pos + 20].partition("\n")[0]
        raise request.error(f"it is not valid JSON: {error.msg}, at {found!r}", where) from None
    except (ValueError, RecursionError) as error:
        raise request.error(f"it cannot be read as JSON: {error}") from None
    records = _records(values[0], request) if len(values) == 1 else values
    if records and all(isinstance(record, list) for record in records):
        rows = [list(map(_cell, record)) for record in records]
        return find_table(rows, range(1, len(rows) + 1), "record", request).grid
    return _grid(records, request, {})[0]


def examine(engine: DuckDBEngine, file: TextFile, request: Request) -> LargeFile:
    text = file.head.lstrip(b" \t\r\n").decode("utf-8", "replace")
    is_array = text.startswith("[")
    records: list[Any] = []
    with suppress(ValueError, RecursionError):  # the sample ends inside a record
        for record in islice(_values(text[is_array:], _GAP_IN_ARRAY), _SAMPLED_RECORDS):
            records.append(record)
    if len(records) < 2:
        raise DataError("not a sequence of records")
    layout = "array" if is_array else "newline_delimited" if _has_lines(text) else "unstructured"
    start = file.head.index(b"[") + 1 if is_array else 0
    sample, keys = _grid(records, request, {})
    texts = list(compress(keys, surely_text(sample, request)))
    texts = [json.dumps(key, ensure_ascii=escapes) for key in texts for escapes in (True, False)]
    new_sniffer = partial(JsonSniffer, layout, texts, common_marks())
    sniffed = sniff(file, start, new_sniffer, _BOUNDARIES[layout], engine.threads())
    columns = {json.loads(key): column for key, column in sniffed.columns.items()}
    later = {key: list(map(json.loads, found.examples.values())) for key, found in columns.items()}
    sample, keys = _grid(records, request, later)
    if len(columns) < len(sniffed.columns) or not all(key and "\0" not in key for key in keys):
        raise DataError("a key is spelled in two ways, or is no name for DuckDB")
    options = {"format": quote_text(layout), "compression": "'uncompressed'", "records": "true"}
    spellings, places = [columns[key] for key in keys], range(len(keys))
    path = sql_path(file.path)
    return LargeFile(
        sample, sniffed, spellings, _unquoted, "read_json", path, options, keys, places
    )


def with_lists(engine: DuckDBEngine, select: str, grid: Grid, request: Request) -> str:
    """Columns of arrays as lists, since the second item of a text would be a character."""
    lists = []
    for name, cells in zip(grid.names, grid.columns, strict=True):
        kinds, cell = set(map(type, cells)) - {type(None)}, quote(name)
        if _Array in kinds and (shape := kinds == {_Array} and _list_shape(engine, select, cell)):
            lists.append(f"from_json({cell}, {quote_text(shape)}) AS {cell}")
        elif _Array in kinds:
            request.notes.append(f"column {name} is JSON text: no one type of list fits its values")
    return f"SELECT * REPLACE ({', '.join(lists)}) FROM ({select})" if lists else select


def _list_shape(engine: DuckDBEngine, select: str, cell: str) -> str | None:
    """DuckDB's structure for the arrays in a column, if it loses nothing."""
    has_long = rf"bool_or(regexp_matches({cell}, '(^|[^\d.])\d{{16}}'))"
    structure = f"json_group_structure(TRY_CAST({cell} AS JSON))"
    ((shape, is_long),) = engine.rows(f"SELECT {structure}, {has_long} FROM ({select})")
    if not shape or shape[0] != "[" or (is_long and '"DOUBLE"' in shape):
        return None
    return re.sub(r'"(U?BIGINT|HUGEINT)"(?!:)', '"HUGEINT"' if is_long else '"BIGINT"', shape)


def _unquoted(cell: str) -> str:
    if not cell.startswith('"') and cell != "NaN":
        raise DataError("DuckDB would spell this number otherwise")
    return str(json.loads(cell)) if cell.startswith('"') else cell


def _has_lines(text: str) -> bool:
    """Whether the first line is one whole value."""
    try:
        json.loads(text.partition("\n")[0])
    except ValueError:
        return False
    return True


def _values(text: str, gap: re.Pattern[str]) -> Iterator[Any]:
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    at = 0
    while (skipped := gap.match(text, at)) and skipped.end() < len(text):
        value, at = decoder.raw_decode(text, skipped.end())
        yield value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"an object has the key {max(keys, key=keys.count)!r} twice")
    return members


def _records(document: Any, request: Request) -> list[Any]:
    """The rows of a file that holds one value."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    members = list(document.values())
    if {"columns", "data"} <= document.keys() and isinstance(document["data"], list):
        return [document["columns"], *document["data"]]
    names_probability = any(map(request.is_probability_name, document))
    if set(map(type, members)) == {dict} and (names_probability or request.options.prob is None):
        index = dict.fromkeys(label for member in members for label in member)  # as pandas writes
        return [{key: document[key].get(label) for key in document} for label in index]
    tables = [key for key, member in document.items() if _holds_records(member)]
    if len(tables) == 1 and not names_probability:
        if len(document) > 1:
            request.notes.append(f"read the records under {tables[0]!r}, and no other member")
        return list(document[tables[0]])
    if set(map(type, members)) == {list} and not tables:
        if len(set(map(len, members))) > 1:
            raise request.error("its columns differ in length")
        return [dict(zip(document, row, strict=True)) for row in zip(*members, strict=True)]
    return [document]


def _holds_records(member: Any) -> bool:
    return isinstance(member, list) and bool(member) and isinstance(member[0], dict)


def _grid(
    records: Sequence[Any], request: Request, later: Mapping[str, list[Any]]
) -> tuple[Grid, list[str]]:
    """The table with some `later` values below it, and the key of each column."""
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            problem = f"expected an object, but found {json.dumps(record)[:40]}"
            raise request.error(problem, f"record {number}")
    keys = request.keys([*records, later])
    raw = [[record.get(key) for record in records] + later.get(key, []) for key in keys]
    kinds = [set(map(type, column)) - {type(None)} for column in raw]
    names = request.names([key.strip(SPACES) for key in keys])

    def where(index: int) -> str:
        return f"record {index + 1}" if index < len(records) else "a later record"

    grid = Grid(names, [list(map(_cell, column)) for column in raw], where)
    # A writer that has numbers quotes digits on purpose. Some writers quote everything.
    if any(kind & {int, float} for kind in kinds):
        grid.texts = {place for place, kind in enumerate(kinds) if kind == {str}}
    return grid, keys


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip(SPACES)
    if isinstance(value, bool | list | dict):
        text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
        return _Array(text) if isinstance(value, list) else text
    return None if value != value else value
