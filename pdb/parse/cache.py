"""Keeps statements that have been read, for as long as the schema would give them again."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

from ..logic.schema import Column, InPlace, Schema, Table, View
from .statement import Statement

T = TypeVar("T")
_Question = tuple[str, tuple[Any, ...]]


def remembered(key: Hashable, schema: Schema, read: Callable[[Schema], Statement]) -> Statement:
    """What `read` gives, which must depend on nothing but the key and the schema."""
    kept = _kept(key)
    for replies, statement in kept[:1]:
        if all(getattr(schema, name)(*asked) == reply for (name, asked), reply in replies.items()):
            return statement
    recorder = _Recorder(schema)
    statement = read(recorder)
    kept[:] = [] if recorder.unanswered else [(recorder.replies, statement)]
    return statement


@lru_cache(maxsize=256)
def _kept(key: Hashable) -> list[tuple[dict[_Question, object], Statement]]:
    return []


class _Recorder:
    """A schema that notes what it was asked."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self.replies: dict[_Question, object] = {}
        self.unanswered = 0  # questions that raised an error, on which the reader may have acted

    def find(self, name: Sequence[str], namespace: Sequence[str] = ()) -> Table | View | None:
        return self._noted(self._schema.find, tuple(name), tuple(namespace))

    def table_names(self) -> list[str]:
        return self._noted(self._schema.table_names)

    def describe(self, select: str) -> tuple[Column, ...]:
        return self._noted(self._schema.describe, select)

    def function_kind(self, name: str) -> str | None:
        return self._noted(self._schema.function_kind, name)

    def engine_name(self) -> str:
        return self._noted(self._schema.engine_name)

    def in_place(self, source: InPlace) -> tuple[str, ...]:
        return self._noted(self._schema.in_place, source)

    def _noted(self, method: Callable[..., T], *arguments: Any) -> T:
        self.unanswered += 1
        self.replies[method.__name__, arguments] = reply = method(*arguments)
        self.unanswered -= 1
        return reply
