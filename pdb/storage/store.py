"""What a `Database` needs of a catalog, be it DuckDB's or Spark's."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Protocol

from ..common.columns import Row
from ..errors import Error
from ..logic.schema import Table, Tables, View
from .declarations import Names
from .duck import Parameters
from .engine import Engine

if TYPE_CHECKING:
    from .catalog import Catalog

# A statement's column names and rows. Both are empty if it only changes something.
Output = tuple[list[str], list[Row]]
# Runs a statement that ordinary SQL cannot, and returns None for any other.
Special = Callable[[str, Parameters | None], Output | None]


class Store(Tables, Protocol):
    @property
    def engine(self) -> Engine: ...

    def listed(self, name: str = "") -> dict[str, Table | View | Error]:
        """The table or view of that name, or each one; an error for one that cannot be read."""

    def size(self, table: Table) -> int | None:
        """The number of rows, where they are cheap to count."""

    def declare(
        self,
        name: str,
        *,
        prob: str | None,
        key: Names | None = None,
        exclusive: Names | None = None,
    ) -> None:
        """Check a table or view against a declaration, which then replaces any earlier one."""

    def receiving(self, name: str, replace: bool) -> AbstractContextManager["Catalog"]:
        """The DuckDB catalog into which to load a table, for it to end up in this store."""

    def execute(self, sql: str, params: Parameters | None, special: Special) -> Output:
        """Run the engine's own SQL, which ignores uncertainty."""

    def overlooked(self, table: Table) -> list[str]:
        """A warning for each thing behind a certain table that seems to have probabilities."""

    def may_vary(self, table: Table) -> bool:
        """Whether two readings in one snapshot could give different rows."""

    def copy_of(self, table: Table) -> Table:
        """The same table over a copy of its rows, which lasts as long as the snapshot."""
