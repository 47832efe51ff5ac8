"""The DuckDB engine."""

import itertools
import os
import re
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import duckdb

from ..common.answers import Row
from ..errors import DataError, Error, LimitError, QueryError
from ..sql.quoting import quote_text
from ..sql.trees import Tree
from .cancelling import forwarding_interrupts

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
_LONGEST_KEPT = 100_000
_SQL_EXCERPT = re.compile(r"\s*\nLINE \d+:.*", re.DOTALL)

# In place of DuckDB's messages, where the cause lies with probdb.
_HINTS = {
    r"^Catalog Error: .*Function with name (conf|expected) does not exist": (
        "conf() and expected() work only in a query, and in the shell's CREATE TABLE ... AS a "
        "query. Other SQL ignores uncertainty."
    ),
    r'^Conversion Error: .* -> "NULL"\)': (
        "A column that was loaded without any value has no type yet. Give it one, as in "
        "ALTER TABLE t ALTER c TYPE INTEGER."
    ),
}

# Engines on one connection share its transaction, so they share a lock too.
_locks: WeakKeyDictionary[Connection, AbstractContextManager[Any]] = WeakKeyDictionary()
_kept: WeakKeyDictionary[Connection, dict[str, Any]] = WeakKeyDictionary()
_serial_numbers = itertools.count(1)


class DuckDBEngine:
    """An `Engine` in memory, on a file, or on a caller's connection. Threads take turns."""

    distributed = False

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

    def close(self) -> None:
        """Close the connection, unless it is the caller's."""
        with self.lock, _translated():
            self._closed = True
            if self._owned:
                self._connection.close()

    def render(self, tree: Tree, pretty: bool = False) -> str:
        try:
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
            return connection.execute(_parsed(connection, sql), parameters).fetchall()

    def arrays(self, sql: str) -> "dict[str, NDArray[Any]]":
        with self.connection() as connection:
            return connection.execute(_parsed(connection, sql)).fetchnumpy()

    def run(self, sql: str, parameters: Parameters | None = None) -> tuple[list[str], list[Row]]:
        """Run a statement that may change the schema. Returns column names and rows."""
        with self.connection(quoting_sql=True) as connection:
            if self._remembered:
                self._remembered.clear()
            connection.execute(sql, parameters)
            return [column[0] for column in connection.description or ()], connection.fetchall()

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
            with forwarding_interrupts(self._connection.interrupt):
                yield self._connection

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """A transaction that an exception rolls back, or else the one that is already open."""
        with self.lock:
            if self._remembered is not None:
                yield
                return
            ours = not self.in_transaction()
            try:
                self._remembered = {}
                if ours:
                    self.rows("BEGIN TRANSACTION READ ONLY" if self.read_only else "BEGIN")
                yield
                if ours:
                    self.rows("COMMIT")
            except BaseException:
                if ours:
                    self.attempt("ROLLBACK")
                raise
            finally:
                self._remembered = None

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
    def temporary(self, sql: str, parameters: Parameters | None = None) -> Iterator[str]:
        name = temporary_name()
        try:
            self.rows(f"CREATE TEMP TABLE {name} AS {sql}", parameters)
            yield name
        finally:
            self.attempt(f"DROP TABLE IF EXISTS temp.main.{name}")

    def attempt(self, sql: str) -> None:
        """Clean up, where a failure means that there is nothing left to clean."""
        with suppress(Error):
            self.rows(sql)

    def require_writable(self) -> None:
        if self.read_only:
            raise QueryError("The database is open read-only, so it cannot be changed.")

    def memory_limit(self) -> int:
        amount, unit = self._setting("memory_limit").split()
        return int(float(amount) * 2 ** _BYTES[unit])

    def threads(self) -> int:
        return int(self._setting("threads"))

    def _setting(self, name: str) -> Any:
        return self.rows(f"SELECT current_setting('{name}')")[0][0]


def _parsed(connection: Connection, sql: str) -> Any:
    """A SELECT is parsed only once, which saves a third of the time of a small one."""
    if not sql.startswith(("SELECT", "WITH")) or len(sql) > _LONGEST_KEPT:
        return sql
    kept = _room_for(sql)
    if not kept:
        kept[:] = connection.extract_statements(sql)
    return kept[0] if len(kept) == 1 else sql


@lru_cache(maxsize=1024)
def _room_for(key: Hashable) -> list[Any]:
    """Keeps a statement, since writing or parsing it takes longer than a small query runs."""
    return []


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
