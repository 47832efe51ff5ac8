"""What the names in one call's texts mean: stored tables, `uncertain(...)`, and earlier rules."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from ..logic.schema import Column, InPlace, Table, View
from ..parse.literals import Parameters, Positional
from ..parse.names import fold
from ..parse.reader import read
from ..parse.statement import Statement
from ..storage.catalog import Catalog
from ..storage.store import Store

if TYPE_CHECKING:
    from ..load.in_place import Sources


def read_together(
    texts: Sequence[str], params: Parameters, store: Store, may_sample: bool
) -> list[Statement]:
    """A query, then perhaps its evidence. A list of parameters must hold none that is unused."""
    shared = Positional(params) if isinstance(params, list | tuple) else params
    names, statements = Names(store), []
    for text in texts:
        statements.append(read(text, shared, names, may_sample))
        names.rules |= {fold(rule.name): rule for rule in statements[-1].rules}
    if isinstance(shared, Positional):
        shared.require_all_used()
    return statements


class Names:
    """A `Schema`."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.rules: dict[str, Table] = {}

    def find(self, name: Sequence[str], namespace: Sequence[str] = ()) -> Table | View | None:
        return self._store.find(name, namespace) or self.rules.get(fold(".".join(name)))

    def table_names(self) -> list[str]:
        return [*self._store.table_names(), *(rule.name for rule in self.rules.values())]

    def describe(self, select: str) -> tuple[Column, ...]:
        return self._store.describe(select)

    def function_kind(self, name: str) -> str | None:
        return self._store.function_kind(name)

    def engine_name(self) -> str:
        return self._store.engine_name()

    def in_place(self, source: InPlace) -> tuple[str, ...]:
        return self._sources.table(source)

    @cached_property
    def _sources(self) -> "Sources":
        from ..load.in_place import Sources

        self._store.engine.require("uncertain()")
        assert isinstance(self._store, Catalog)
        return Sources(self._store)
