"""What `.tables` and `.schema` show."""

from collections.abc import Iterable, Iterator

from ..common.answers import Row
from ..database import Database
from ..errors import Error
from ..logic.schema import Column, Table, View
from . import terminal

Listed = tuple[list[str], list[Row]]


def describe_tables(database: Database, name: str = "") -> Listed:
    """One row for the table of that name, or for each."""
    rows = []
    for label, found in _tables(database, name):
        table = found.table if isinstance(found, View) else found
        kind = "view" if isinstance(found, View) else "certain" if table.certain else "uncertain"
        size = None if isinstance(found, View) else _size(database, table)
        rows.append((label, kind, size, _names(table.columns)))
    return ["table", "kind", "rows", "columns"], rows


def describe_columns(database: Database, name: str = "") -> Listed:
    rows = []
    for label, found in _tables(database, name):
        table = found.table if isinstance(found, View) else found
        rows += [(label, c.name, c.type, ", ".join(_roles(table, c))) for c in table.columns]
    return ["table", "column", "type", "role"], rows


def _tables(database: Database, name: str) -> Iterator[tuple[str, Table | View]]:
    for label, found in database._catalog.listed(name).items():
        if isinstance(found, Error):
            terminal.warn(f"{label} cannot be queried: {found}")
        else:
            yield label, found


def _size(database: Database, table: Table) -> int | None:
    engine = database._engine
    return None if engine.distributed else engine.rows(f"SELECT count(*) FROM {table.source}")[0][0]


def _roles(table: Table, column: Column) -> list[str]:
    roles = ["probability"] if column == table.probability else []
    roles += [f"key ({_names(key.columns)})" for key in table.keys if column in key.columns]
    if column in (table.exclusive or ()):
        roles.append(f"exclusive ({_names(table.exclusive or ())})")
    return roles


def _names(columns: Iterable[Column]) -> str:
    return ", ".join(column.name for column in columns)
