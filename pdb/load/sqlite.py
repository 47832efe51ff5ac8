"""Reads a table of a SQLite file, with the standard library: DuckDB would need a download."""

import sqlite3
from contextlib import closing
from pathlib import Path

from ..parse.names import fold
from ..sql.quoting import quote
from ..storage.duck import DuckDBEngine
from .request import Request
from .rows import select_columns

_TABLES = "SELECT name FROM sqlite_master WHERE type = ? AND name NOT LIKE 'sqlite^_%' ESCAPE '^'"


def select_sqlite(engine: DuckDBEngine, path: str, request: Request) -> str:
    request.allow_only("sheet")
    try:
        with closing(sqlite3.connect(f"{Path(path).as_uri()}?mode=ro", uri=True)) as source:
            cursor = source.execute(f"SELECT * FROM {quote(_chosen(source, request))}")
            names, rows = [column[0] for column in cursor.description], cursor.fetchall()
    except sqlite3.Error as error:
        raise request.error(f"it cannot be read as SQLite: {error}") from None
    columns = [[row[place] for row in rows] for place in range(len(names))]
    return select_columns(engine, request.names(names), columns, request)


def _chosen(source: sqlite3.Connection, request: Request) -> str:
    tables, views = ([name for (name,) in source.execute(_TABLES, [k])] for k in ("table", "view"))
    sheet = request.options.sheet
    wanted = request.name if sheet is None else str(sheet)
    named = [name for name in tables + views if fold(name) == fold(wanted)]
    if named or (len(tables) == 1 and sheet is None):
        return str((named or tables)[0])
    fixes = ({"sheet": name} for name in tables)
    raise request.error(f"it has no table called {wanted}", None, *fixes)
