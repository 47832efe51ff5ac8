"""Tells a file's format, and picks its reader."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress

from ..errors import DataError, QueryError, did_you_mean
from ..storage.duck import DuckDBEngine
from . import csv_files, json_files
from .bulk import stage_in_bulk
from .clean import stage_if_clean
from .columns import Grid, read_columns
from .copies import utf8_forms
from .request import Request
from .rows import stage_columns
from .textfile import TextFile
from .typed import select_typed

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BINARY_EXTENSIONS = ("parquet", "xlsx", "xlsm", "xlsb", "xls", "ods")


@contextmanager
def stage_file(engine: DuckDBEngine, request: Request) -> Iterator[str]:
    file = _open(request)
    if file.head.startswith(b"PAR1"):
        request.allow_only()
        source = f"read_parquet({file.sql_path}, hive_partitioning = false)"
        with request.blamed():
            engine.bind(f"FROM {source}")
        yield select_typed(engine, source, request)
        return
    if file.head.startswith(_WORKBOOK_MARKS):
        from .workbooks import read_workbook

        request.allow_only("decimal", "date_format", "sheet")
        staging = _stage_grid(engine, read_workbook(file, request), request)
    elif file.extension in _BINARY_EXTENSIONS:
        raise request.error(f"it is damaged, or is not a .{file.extension} file")
    else:
        staging = _stage_text(engine, file, request)
    with staging as select:
        yield select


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


@contextmanager
def _stage_text(engine: DuckDBEngine, file: TextFile, request: Request) -> Iterator[str]:
    """A large file is left to DuckDB if it can be. Any other is read here, cell by cell."""
    is_json = json_files.is_json(file)
    request.allow_only("encoding", "decimal", "date_format", *(() if is_json else ("delimiter",)))
    # DuckDB would take 2024-01-02 for January, whatever the caller says.
    is_day_first = "%Y-%d" in (request.date_format or "")
    for form in () if file.is_small or is_day_first else utf8_forms(file, request):
        with ExitStack() as stack:
            try:
                utf8 = stack.enter_context(form)
                select = stack.enter_context(_stage_large(engine, utf8, is_json, request))
            except DataError:  # the full reading will mend it, or say what is wrong
                request.notes.clear()
                continue
            yield select
            return
    grid = (json_files if is_json else csv_files).read(file, request)
    with _stage_grid(engine, grid, request) as select:
        yield select


def _stage_large(
    engine: DuckDBEngine, file: TextFile, is_json: bool, request: Request
) -> AbstractContextManager[str]:
    scan = (json_files if is_json else csv_files).scan(file, request, engine.threads())
    return stage_if_clean(engine, scan, request) or stage_in_bulk(engine, scan, request)


def _stage_grid(engine: DuckDBEngine, grid: Grid, request: Request) -> AbstractContextManager[str]:
    values = [column.values for column in read_columns(grid, request)]
    return stage_columns(engine, grid.names, values, request)
