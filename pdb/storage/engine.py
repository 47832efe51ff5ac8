"""What the rest of probdb asks of a SQL engine."""

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol

from ..common.answers import Row
from ..sql.trees import Tree

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Engine(Protocol):
    """Methods raise only `probdb.Error`, or KeyboardInterrupt once the statement has stopped."""

    # Whether tables are spread over machines: their rows have no order and every scan is dear.
    distributed: bool

    def close(self) -> None: ...

    def render(self, tree: Tree, pretty: bool = False) -> str:
        """The text, in this engine's dialect, of a tree written with DuckDB's functions."""

    def written(self, key: Hashable, build: Callable[[], Tree]) -> str:
        """As `render`, for a tree that `key` determines. The text may be kept from before."""

    def verbatim(self, sql: str) -> str:
        """As `render`, for plain DuckDB SQL that reads even bad probabilities as they are."""

    def rows(self, sql: str) -> list[Row]: ...

    def arrays(self, sql: str) -> "dict[str, NDArray[Any]]":
        """The result by column."""

    def snapshot(self) -> AbstractContextManager[None]:
        """Statements run inside see one state of the data, and no other thread's. Re-entrant."""

    def temporary(self, sql: str) -> AbstractContextManager[str]:
        """Keep a SELECT's result for the duration, under the plain name that this yields."""

    def memory_limit(self) -> int:
        """In bytes. The one setting governs SQL, grounding and compiling alike."""

    def threads(self) -> int: ...
