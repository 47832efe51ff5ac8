"""Tells a file's format, and picks its reader."""

import os
import re
from contextlib import suppress

from ..errors import DataError, QueryError, did_you_mean
from ..storage.duck import DuckDBEngine
from .frames import select_typed
from .request import Request
from .rows import select_columns
from .text import delimited, json_files
from .text.columns import Grid, read_columns
from .text.large import select_large
from .text.textfile import TextFile

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BINARY_EXTENSIONS = ("parquet", "xlsx", "xlsm", "xlsb", "xls", "ods")


def select_file(engine: DuckDBEngine, request: Request) -> str:
    file = _open(request)
    if file.head.startswith(b"PAR1"):
        request.allow_only()
        source = f"read_parquet({file.sql_path}, hive_partitioning = false)"
        with request.blamed():
            engine.bind(f"FROM {source}")
        return select_typed(engine, source, request)
    if file.head.startswith(_WORKBOOK_MARKS):
        from .text.workbooks import read_workbook

        request.allow_only("decimal", "date_format", "sheet")
        return _select_grid(engine, read_workbook(file, request), request)
    if file.extension in _BINARY_EXTENSIONS:
        raise request.error(f"it is damaged, or is not a .{file.extension} file")
    return _select_text(engine, file, request)


def _open(request: Request) -> TextFile:
    path = request.label
    if re.match(r"\w\w+://", path):
        raise request.error("only local files can be loaded. Download it first")
    path = os.path.abspath(path if os.path.lexists(path) else os.path.expanduser(path))
    try:
        file = TextFile(path, request)
    except FileNotFoundError:
        folder, name = os.path.split(path)
        neighbours = []
        with suppress(OSError):
            neighbours = os.listdir(folder)
        hint = did_you_mean(name, neighbours)
        raise DataError(f"{request.label}: there is no such file.{hint}") from None
    except ValueError as error:
        raise QueryError(f"{request.label!r} is not a path: {error}.") from None
    if not file.head:
        raise request.error("the file is empty")
    return file


def _select_text(engine: DuckDBEngine, file: TextFile, request: Request) -> str:
    """A large file is left to DuckDB if it can be. Any other is read here, cell by cell."""
    is_json = json_files.is_json(file)
    reader = json_files if is_json else delimited
    request.allow_only("encoding", "decimal", "date_format", *(() if is_json else ("delimiter",)))
    # DuckDB would take 2024-01-02 for January, whatever the caller says.
    if not file.is_small and "%Y-%d" not in (request.date_format or ""):
        for in_utf8 in (file.unpacked, file.recoded):
            try:
                return select_large(engine, reader.examine(engine, in_utf8(), request), request)
            except DataError:
                request.notes.clear()
    return _select_grid(engine, reader.read(file, request), request)


def _select_grid(engine: DuckDBEngine, grid: Grid, request: Request) -> str:
    values = [column.values for column in read_columns(grid, request)]
    return select_columns(engine, grid.names, values, request)
