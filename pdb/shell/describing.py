"""What `.tables` and `.schema` show."""

from collections.abc import Iterator
from typing import Any

from .. import Database
from ..common.columns import Row
from . import terminal

Listed = tuple[list[str], list[Row]]


def describe_tables(database: Database, name: str = "") -> Listed:
    """One row for the table of that name, or for each."""
    rows = [(t.name, t.kind, t.size, ", ".join(t.columns)) for t in _sound(database, name)]
    return ["table", "kind", "rows", "columns"], rows


def describe_columns(database: Database, name: str = "") -> Listed:
    rows = [
        (table.name, column, type_name, ", ".join(_roles(table, column)))
        for table in _sound(database, name)
        for column, type_name in table.columns.items()
    ]
    return ["table", "column", "type", "role"], rows


def _sound(database: Database, name: str) -> Iterator[Any]:
    for table in database.tables(name):
        if table.problem:
            terminal.warn(f"{table.name} cannot be queried: {table.problem}")
        else:
            yield table


def _roles(table: Any, column: str) -> list[str]:
    roles = ["probability"] if column == table.prob else []
    roles += [f"key ({', '.join(key)})" for key in table.keys if column in key]
    if column in (table.exclusive or ()):
        roles.append(f"exclusive ({', '.join(table.exclusive)})")
    return roles
