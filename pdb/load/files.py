"""Tells a file's format, and picks its reader."""

from ..errors import DataError
from ..storage.duck import DuckDBEngine
from .frames import select_typed
from .request import Request
from .rows import select_columns
from .text import delimited, json_files
from .text.columns import Grid, read_columns
from .text.large import select_large
from .text.textfile import TextFile, sql_path

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BINARY_EXTENSIONS = ("parquet", "xlsx", "xlsm", "xlsb", "xls", "ods")


def select_file(engine: DuckDBEngine, file: TextFile, request: Request) -> str:
    if not file.head:
        raise request.error("the file is empty")
    if file.is_parquet:
        request.allow_only()
        source = f"read_parquet({sql_path(file.path)}, hive_partitioning = false)"
        with request.blamed():
            engine.bind(f"FROM {source}")
        return select_typed(engine, source, request)
    if file.head.startswith(b"SQLite format 3\0"):
        from .sqlite import select_sqlite

        return select_sqlite(engine, file.path, request)
    if file.head.startswith(_WORKBOOK_MARKS):
        from .text.workbooks import read_workbook

        request.allow_only("decimal", "date_format", "sheet")
        return _select_grid(engine, read_workbook(file, request), request)
    if file.extension in _BINARY_EXTENSIONS:
        raise request.error(f"it is damaged, or is not a .{file.extension} file")
    return _select_text(engine, file, request)


def _select_text(engine: DuckDBEngine, file: TextFile, request: Request) -> str:
    """A large file is left to DuckDB if it can be. Any other is read here, cell by cell."""
    is_json = json_files.is_json(file)
    reader = json_files if is_json else delimited
    own = () if is_json else ("delimiter", "quote")
    request.allow_only("encoding", "decimal", "date_format", *own)
    # DuckDB would take 2024-01-02 for January, whatever the caller says.
    if not file.is_small and "%Y-%d" not in (request.options.date_format or ""):
        for in_utf8 in (file.unpacked, file.recoded):
            try:
                large = reader.examine(engine, in_utf8(), request)
                select = select_large(engine, large, request)
                return json_files.with_lists(engine, select, large.sample, request)
            except DataError:
                request.notes.clear()
    grid = reader.read(file, request)
    return json_files.with_lists(engine, _select_grid(engine, grid, request), grid, request)


def _select_grid(engine: DuckDBEngine, grid: Grid, request: Request) -> str:
    values = [column.values for column in read_columns(grid, request)]
    return select_columns(engine, grid.names, values, request)
