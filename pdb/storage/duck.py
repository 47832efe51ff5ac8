"""The DuckDB engine."""

import itertools
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import duckdb
from sqlglot import exp

from ..common import deadline
from ..common.columns import ARRAY_TYPES, ROWS_AT_ONCE, Row, Values, making_rows, to_columns
from ..errors import DataError, Error, LimitError, QueryError
from ..logic.schema import Table
from ..parse.sql.syntax import spell_out
from ..sql.quoting import quote_text
from ..sql.trees import Tree
from . import statistics
from .arrow import arrow_columns
from .cancelling import forwarding_interrupts
from .checks import check_probabilities
from .engine import Candidate, LocalRoute, Route, Step

if TYPE_CHECKING:
    from numpy.typing import NDArray

Connection = duckdb.DuckDBPyConnection
Parameters = Sequence[Any] | Mapping[str, Any]
T = TypeVar("T")

_OWN_SETTINGS = """
    SET autoinstall_known_extensions = false;
    SET enable_progress_bar = false;
    SET python_enable_replacements = false"""
_BYTES = {"bytes": 0, "KiB": 10, "MiB": 20, "GiB": 30, "TiB": 40, "PiB": 50}
_HEADER_BYTES, _BLOCK_BYTES = 3 << 12, 1 << 18  # what a DuckDB file is made of
# Where a setting can give the same text another meaning: a division, and a struct's field names.
_PARSER_SETTINGS = {
    "/": "integer_division",
    ":=": "preserve_identifier_case",
    "{": "preserve_identifier_case",
}
_LONGEST_KEPT = 100_000
_SQL_EXCERPT = re.compile(r"\s*\nLINE \d+:.*", re.DOTALL)

ABORTED = (
    "DuckDB has aborted the open transaction, so none of its changes will be kept. "
    "Run ROLLBACK, and then repeat them."
)
# In place of DuckDB's messages, where the cause lies with probdb or they give no advice.
_HINTS = {
    r"^Catalog Error: .*Function with name (conf|expected) does not exist": (
        "conf() and expected() work only in a query, and where CREATE TABLE AS, INSERT or COPY "
        "saves its answers. Other SQL ignores uncertainty."
    ),
    r"^Catalog Error: Table Function with name uncertain does not exist": (
        "uncertain() works only in a query, and where its answers are saved. For a view or other "
        "SQL, load the source as a table."
    ),
    r"^TransactionContext Error: Current transaction is aborted": ABORTED,
    r'^Conversion Error: .* -> "NULL"\)': (
        "A column that was loaded without any value has no type yet. Give it one, as in "
        "ALTER TABLE t ALTER c TYPE INTEGER."
    ),
}

# Engines on one connection share its transaction, so they share a lock too.
_locks: "WeakKeyDictionary[Connection, threading.RLock]" = WeakKeyDictionary()
_kept: WeakKeyDictionary[Connection, dict[str, Any]] = WeakKeyDictionary()
_serial_numbers = itertools.count(1)


class DuckDBEngine:
    """An `Engine` in memory, on a file, or on a caller's connection. Threads take turns."""

    row_position = "row_number() OVER ()"

    def __init__(
        self, target: str | os.PathLike[str] | Connection | None = None, read_only: bool = False
    ) -> None:
        self.read_only = read_only
        self._owned = not isinstance(target, Connection)
        self._connection = target if isinstance(target, Connection) else _open(target, read_only)
        self.lock = _locks.setdefault(self._connection, threading.RLock())
        self.kept = _kept.setdefault(self._connection, {})  # for the catalog, between snapshots
        self._closed = False
        self._remembered: dict[str, Any] | None = None  # None outside a snapshot
        self.until_snapshot_ends = ExitStack()  # holds temporary tables

    def close(self) -> None:
        """Close the connection, unless it is the caller's."""
        with self.lock, _translated():
            self._closed = True
            if self._owned:
                self._connection.close()

    def require(self, feature: str) -> None:
        """DuckDB has them all."""

    def render(self, tree: Tree, pretty: bool = False) -> str:
        try:
            spell_out(tree.find_all(exp.Ordered))
            return tree.sql(dialect="duckdb", copy=False, pretty=pretty)
        except RecursionError:
            raise LimitError("The query is nested too deeply. Simplify it.") from None

    def written(self, key: Hashable, build: Callable[[], Tree]) -> str:
        kept: list[str] = _room_for(key)
        if not kept:
            kept.append(self.render(build()))
        return kept[0]

    def verbatim(self, sql: str) -> str:
        return sql

    def rows(self, sql: str, parameters: Parameters | None = None) -> list[Row]:
        with self.connection() as connection:
            return _fetched(connection.execute(self._parsed(sql), parameters))

    def columns(self, sql: str, many: bool = False) -> list[Values]:
        with self.connection() as connection:
            if many and (columns := arrow_columns(connection, sql)):
                return columns
            types = [str(c[1]) for c in connection.execute(self._parsed(sql)).description]
            # Importing NumPy takes longer than a small query.
            if (many or "numpy" in sys.modules) and ARRAY_TYPES.issuperset(types):
                return list(connection.fetchnumpy().values())
            return to_columns(_fetched(connection), len(types))

    def arrays(self, sql: str, many: bool = False) -> "dict[str, NDArray[Any]]":
        with self.connection() as connection:
            # A relation is bound twice, but is then computed whole on all threads, not streamed.
            found = (connection.sql if many else connection.execute)(self._parsed(sql)).fetchnumpy()
        return {name.lower(): array for name, array in found.items()}  # whatever the settings

    def run(self, sql: str, parameters: Parameters | None = None) -> tuple[list[str], list[Row]]:
        """Run a statement that may change the schema. Returns column names and rows."""
        with self.connection(quoting_sql=True) as connection:
            if self._remembered:
                self._remembered.clear()
            connection.execute(sql, parameters)
            return [column[0] for column in connection.description or ()], _fetched(connection)

    def bind(self, select: str) -> list[tuple[str, str]]:
        """The names and types of a SELECT's columns. A failure spares an open transaction."""
        with self.connection() as connection:
            kinds = [statement.type for statement in connection.extract_statements(select)]
            if kinds not in ([duckdb.StatementType.SELECT], [duckdb.StatementType.MULTI]):
                raise QueryError("Expected one SELECT statement.")
            relation = connection.sql(select)
            return list(zip(relation.columns, map(str, relation.types), strict=True))

    @contextmanager
    def connection(self, quoting_sql: bool = False) -> Iterator[Connection]:
        """The connection, for this thread alone and with its exceptions translated."""
        with self.lock, _translated(quoting_sql):
            if self._closed:
                raise Error("The database is closed.")
            stop = self._connection.interrupt
            with deadline.cancelling(stop), forwarding_interrupts(stop):
                yield self._connection

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """A transaction that an exception rolls back, or else the one that is already open."""
        with deadline.acquired(self.lock):
            if self._remembered is not None:
                yield
                return
            ours = not self.in_transaction()
            try:
                self._remembered = {}
                if ours:
                    self.rows("BEGIN TRANSACTION READ ONLY" if self.read_only else "BEGIN")
                with ExitStack() as self.until_snapshot_ends:
                    yield
                if ours:
                    self.rows("COMMIT")
            except BaseException as error:
                if ours:
                    self.attempt("ROLLBACK")
                elif isinstance(error, Error) and self.is_aborted() and ABORTED not in str(error):
                    error.args = (f"{error}\n{ABORTED}",)
                raise
            finally:
                self._remembered = None

    def is_aborted(self) -> bool:
        """Whether a failure has ended the caller's transaction, which now takes only ROLLBACK."""
        try:
            self.rows("SELECT 1")
        except Error as error:
            return ABORTED in str(error)
        return False

    def in_transaction(self) -> bool:
        # Trying BEGIN would abort an open transaction. Outside one, each statement has its own.
        question = "SELECT current_transaction_id()"
        with self.lock:
            return self.rows(question) == self.rows(question)

    def remember(self, key: str, compute: Callable[[], T]) -> T:
        """A fact about the schema, computed once in a snapshot."""
        with self.lock:
            known: dict[str, T] = {} if self._remembered is None else self._remembered
            if key not in known:
                known[key] = compute()
            return known[key]

    @contextmanager
    def temporary(
        self, sql: str, parameters: Parameters | None = None, name: str = ""
    ) -> Iterator[str]:
        name = name or temporary_name()
        try:
            self.rows(f"CREATE OR REPLACE TEMP TABLE {name} AS {sql}", parameters)
            yield name
        finally:
            self.attempt(f"DROP TABLE IF EXISTS temp.main.{name}")

    def temporary_of(self, arrays: "Mapping[str, NDArray[Any]]") -> AbstractContextManager[str]:
        return self.registered(dict(arrays))

    @contextmanager
    def registered(self, frame: Any) -> Iterator[str]:
        """A name under which SQL reads a Python object, for the duration."""
        name = temporary_name()
        try:
            with self.connection() as connection:
                connection.register(name, frame)
            yield name
        finally:
            with suppress(Error), self.connection() as connection:
                connection.unregister(name)

    def analyze(self, table: str) -> None:
        self.rows(f"ANALYZE temp.main.{table}")

    def fixed_point(self, start: Tree, step: Step, most: int | None) -> AbstractContextManager[str]:
        first, later = map(self.render, [start, step("probdb_facts", "recurring.probdb_facts")])
        facts = f"WITH RECURSIVE probdb_facts AS (({first}) UNION ({later})) FROM probdb_facts"
        return self.temporary(f"{facts} LIMIT {most}" if most else facts)

    def attempt(self, sql: str) -> None:
        """Clean up, where a failure means that there is nothing left to clean."""
        with suppress(Error):
            self.rows(sql)

    def require_writable(self) -> None:
        if self.read_only:
            raise QueryError("The database is open read-only, so it cannot be changed.")

    def deferred(self, write: Callable[[], T]) -> Callable[[], T]:
        return write

    def guard(self, tables: Sequence[Table]) -> None:
        check_probabilities(self, tables)

    def surely_distinct(self, candidates: Collection[Candidate]) -> set[Candidate]:
        return statistics.surely_distinct(self, [each for each in candidates if each[0].large])

    def grounded_route(self, local: LocalRoute) -> Route:
        return partial(local, self)

    def memory_limit(self) -> int:
        amount, unit = self._setting("memory_limit").split()
        return int(float(amount) * 2 ** _BYTES[unit])

    def threads(self) -> int:
        return int(self._setting("threads"))

    def _parsed(self, sql: str) -> Any:
        """A SELECT is parsed only once, which saves a third of the time of a small one."""
        if not sql.startswith(("SELECT", "WITH")) or len(sql) > _LONGEST_KEPT:
            return sql
        names = (name for mark, name in _PARSER_SETTINGS.items() if mark in sql)
        kept = _room_for((sql, *(self.remember(n, partial(self._setting, n)) for n in names)))
        if not kept:
            kept[:] = self._connection.extract_statements(sql)
        return kept[0] if len(kept) == 1 else sql

    def _setting(self, name: str) -> Any:
        return self.rows(f"SELECT current_setting('{name}')")[0][0]


def _fetched(connection: Connection) -> list[Row]:
    rows = connection.fetchmany(ROWS_AT_ONCE)
    if len(rows) == ROWS_AT_ONCE:
        with making_rows():
            while more := connection.fetchmany(ROWS_AT_ONCE):
                rows += more
                deadline.check()
    return rows


@lru_cache(maxsize=1024)
def _room_for(key: Hashable) -> list[Any]:
    """Keeps a statement, since writing or parsing it takes longer than a small query runs."""
    return []


@contextmanager
def scratch_database() -> Iterator[Connection]:
    """One that can see nothing else, and raises DuckDB's own errors."""
    isolated: dict[str, Any] = {"enable_external_access": False, "threads": 1}
    with duckdb.connect(config=isolated) as scratch, deadline.cancelling(scratch.interrupt):
        yield scratch


def temporary_name() -> str:
    return f"probdb_temporary_{next(_serial_numbers)}"


def _open(target: object, read_only: bool) -> Connection:
    if not isinstance(target, str | os.PathLike | None):
        kind = type(target).__name__
        raise QueryError(
            f"Cannot connect to a {kind}. Pass a path, a DuckDB connection or a SparkSession."
        )
    path = os.path.expanduser(target or ":memory:")
    in_memory = path.startswith(":memory:")
    if not in_memory:
        # DuckDB takes `md:x` or `s3://x` for a service, and would download its extension.
        path = os.path.abspath(path)
    try:
        with _translated():
            if not in_memory:
                _require_database(path)
            connection = duckdb.connect(path, read_only=read_only and not in_memory)
            connection.execute(_OWN_SETTINGS)
    except Error as error:
        raise DataError(f"Cannot open {path}: {error}") from None
    if in_memory or not os.access(os.path.dirname(path), os.W_OK):
        # By default DuckDB spills into the current folder, or beside the file.
        folder = os.path.join(tempfile.gettempdir(), f"probdb-{os.urandom(8).hex()}")
        with suppress(duckdb.Error):  # another connection to the database has spilled already
            connection.execute(f"SET temp_directory = {quote_text(folder)}")
    return connection


def _require_database(path: str) -> None:
    """DuckDB would open a CSV file as a database in memory, and SQLite's through a download."""
    size = os.path.getsize(path) if os.path.isfile(path) else None
    if size is None or (size > _HEADER_BYTES and size % _BLOCK_BYTES == _HEADER_BYTES):
        return
    # Reading the file here would release the lock of any connection that has it open.
    with suppress(duckdb.ResourceInUseException):
        duckdb.connect(f"duckdb:{path}", read_only=True).close()


@contextmanager
def _translated(quoting_sql: bool = False) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except Exception as error:
        # The client also raises plain Python errors, for values that it cannot convert.
        if "exceeded maximum execution time" in str(error):
            raise LimitError(
                "A statement reached DuckDB's own time limit. "
                "Raise it with SET max_execution_time = ... (0 lifts it)."
            ) from None
        if isinstance(error, duckdb.InterruptException) or str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        message = str(error) if quoting_sql else _SQL_EXCERPT.sub("", str(error))
        hints = (hint for sign, hint in _HINTS.items() if re.search(sign, message))
        raise _error_for(error, next(hints, message)) from None


def _error_for(error: Exception, message: str) -> Error:
    match error:
        case duckdb.OutOfMemoryException() | MemoryError():
            cause = message.partition("\n")[0] or "Out of memory"
            return LimitError(f"{cause}. Raise the limit with SET memory_limit = '...'.")
        case duckdb.ConnectionException():
            return Error(message)
        case duckdb.DataError() | duckdb.IntegrityError() | duckdb.IOException():
            return DataError(message)
        case duckdb.OperationalError() | duckdb.InternalError() | duckdb.FatalException():
            return Error(message)
    return QueryError(message)
