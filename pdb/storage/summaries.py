"""Tables and views as `Database.tables` describes them: in names, not in the planner's types."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from ..errors import Error
from ..logic.schema import Column, Table, View
from .store import Store


class Summary(NamedTuple):
    name: str
    kind: Literal["certain", "uncertain", "view", "broken"]
    size: int | None  # the number of rows, where they are cheap to count
    columns: dict[str, str]  # each one's type
    prob: str | None = None
    keys: tuple[tuple[str, ...], ...] = ()
    exclusive: tuple[str, ...] | None = None
    problem: str | None = None  # why a broken one cannot be queried


def summaries(store: Store, name: str | None) -> list[Summary]:
    with store.engine.snapshot():
        return [_summary(store, *entry) for entry in store.listed(name or "").items()]


def _summary(store: Store, name: str, found: Table | View | Error) -> Summary:
    if isinstance(found, Error):
        return Summary(name, "broken", None, {}, problem=str(found))
    if isinstance(found, View):
        return Summary(name, "view", None, _types(found.table))
    return Summary(
        name,
        "certain" if found.certain else "uncertain",
        store.size(found),
        _types(found),
        found.probability.name if found.probability else None,
        tuple(_names(key.columns) for key in found.keys),
        None if found.exclusive is None else _names(found.exclusive),
    )


def _types(table: Table) -> dict[str, str]:
    return {column.name: column.type for column in table.columns}


def _names(columns: Iterable[Column]) -> tuple[str, ...]:
    return tuple(column.name for column in columns)
