"""What the rest of probdb asks of a SQL engine."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from ..common.answers import Answers
from ..common.columns import Row, Values
from ..common.options import Options
from ..logic.formula import Formula
from ..logic.query import Query
from ..logic.schema import Column, Table
from ..sql.trees import Tree

if TYPE_CHECKING:
    from numpy.typing import NDArray

T = TypeVar("T")
# Columns of a table that perhaps hold no NULL, and on which perhaps no two rows agree.
Candidate = tuple[Table, tuple[Column, ...]]
# Answer a query by grounding it, given any evidence: on some engine, and on one in particular.
LocalRoute = Callable[["Engine", Query, Options, Formula | None], Answers]
Route = Callable[[Query, Options, Formula | None], Answers]
# A SELECT over two tables: the rows that the last step added, and all rows so far.
Step = Callable[[str, str], Tree]

# Marks, in its `meta`, an ORDER BY that only saves sorting later. An engine may drop it.
OPTIONAL_ORDER = "optional"


class Engine(Protocol):
    """Methods raise only `probdb.Error`, or KeyboardInterrupt once the statement has stopped."""

    # SQL for a row's position in its table, for messages. NULL where rows have no order.
    row_position: str

    def close(self) -> None: ...

    def require(self, feature: str) -> None:
        """Refuse, by its name, a feature that only DuckDB has."""

    def render(self, tree: Tree, pretty: bool = False) -> str:
        """The text, in this engine's dialect, of a tree written with DuckDB's functions."""

    def written(self, key: Hashable, build: Callable[[], Tree]) -> str:
        """As `render`, for a tree that `key` determines. The text may be kept from before."""

    def verbatim(self, sql: str) -> str:
        """As `render`, for plain DuckDB SQL that reads even bad probabilities as they are."""

    def rows(self, sql: str) -> list[Row]: ...

    def columns(self, sql: str, many: bool = False) -> list[Values]:
        """The result by column, with the same values as `rows`. It may be long if `many`."""

    def arrays(self, sql: str, many: bool = False) -> "dict[str, NDArray[Any]]":
        """Columns of numbers or text, by name. They may be long if `many`."""

    def snapshot(self) -> AbstractContextManager[None]:
        """Statements run inside see one state of the data, and no other thread's. Re-entrant."""

    def temporary(self, sql: str, *, name: str = "") -> AbstractContextManager[str]:
        """Keep a SELECT's result for the duration, under the plain name that this yields."""

    def temporary_of(self, arrays: "Mapping[str, NDArray[Any]]") -> AbstractContextManager[str]:
        """The same for columns of numbers or text, by name."""

    def analyze(self, table: str) -> None:
        """Gather a temporary table's statistics, by which joins are ordered."""

    def fixed_point(self, start: Tree, step: Step, most: int | None) -> AbstractContextManager[str]:
        """As `temporary`, for the distinct rows that steps lead to. It may stop at `most`."""

    def deferred(self, write: Callable[[], T]) -> Callable[[], T]:
        """Text that may be asked for after the snapshot. It is written as late as it can be."""

    def guard(self, tables: Sequence[Table]) -> None:
        """See to it that a bad probability in these tables is a DataError, now or when read."""

    def surely_distinct(self, candidates: Collection[Candidate]) -> set[Candidate]:
        """Those whose rows a quick proof shows to differ on the columns."""

    def grounded_route(self, local: LocalRoute) -> Route:
        """`local` fetches lineage into this process. An engine may have a better place for it."""

    def memory_limit(self) -> int:
        """In bytes. The one setting governs SQL, grounding and compiling alike."""

    def threads(self) -> int: ...
