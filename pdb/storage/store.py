"""What a `Database` needs of a catalog, be it DuckDB's or Spark's."""

from typing import Protocol

from ..errors import Error
from ..logic.schema import Schema, Table, View
from .declarations import Names
from .engine import Engine


class Store(Schema, Protocol):
    @property
    def engine(self) -> Engine: ...

    def listed(self, name: str = "") -> dict[str, Table | View | Error]:
        """The table or view of that name, or each one; an error for one that cannot be read."""

    def declare(
        self,
        name: str,
        *,
        prob: str | None,
        key: Names | None = None,
        exclusive: Names | None = None,
    ) -> None:
        """Check a table or view against a declaration, which then replaces any earlier one."""
