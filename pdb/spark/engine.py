"""The Spark engine: everything in which running SQL on Spark differs from DuckDB."""

import hashlib
import math
import os
import re
import threading
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray
from sqlglot import parse_one

from ..common import deadline
from ..common.caching import cached_method
from ..common.columns import Row, Values
from ..errors import DataError, Error, LimitError, QueryError
from ..logic.schema import Column, Table
from ..sql.quoting import quote, quote_text
from ..sql.trees import Tree
from ..storage.checks import check_probabilities
from ..storage.duck import DuckDBEngine, Parameters
from ..storage.engine import Candidate, LocalRoute, Route, Step, T
from . import expressions
from .dialect import Side, backquote, to_spark

Frame = Any  # a DataFrame, of a classic session or of Spark Connect

_DEFAULT_MEMORY = "2GB"
_BAD_PROBABILITY = "probdb found a bad probability"
_READING = re.compile(
    r"[\s(]*(select|show|desc|set|reset|use|with(?!.*\b(insert|merge|update|delete)\b))",
    re.IGNORECASE | re.DOTALL,
)
# Otherwise integers would overflow in silence, and quoted text would be misread.
_NEEDED_SETTINGS = {
    "spark.sql.ansi.enabled": "true",
    "spark.sql.parser.escapedStringLiterals": "false",
}


class SparkEngine:
    """An `Engine` on a caller's session, which stays open. Threads take turns."""

    row_position = "NULL"

    def __init__(self, session: Any, read_only: bool) -> None:
        self.session = session
        self.read_only = read_only
        # An empty database, which types expressions and reads sizes such as '8GB'.
        self.scratch = DuckDBEngine()
        self.scratch.rows("SET enable_external_access = false")
        # What the catalog has found in this snapshot, by the table's name in Spark.
        self.tables: dict[str, Table] = {}
        self.padded: dict[str, list[str]] = {}  # their CHAR(n) columns
        self._tag = unique_name()  # on this engine's jobs, so that only they are ever cancelled
        self._lock = threading.RLock()
        self._cleanups: ExitStack | None = None  # None outside a snapshot
        self._numbered: dict[str, str] = {}
        self._guarding = True
        self._is_tagging = False
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self.scratch.close()

    def require(self, feature: str) -> None:
        raise QueryError(f"{feature} is not supported on Spark.")

    def render(self, tree: Tree, pretty: bool = False) -> str:
        with self.snapshot():
            return to_spark(tree, self, pretty)

    def written(self, key: Hashable, build: Callable[[], Tree]) -> str:
        return self.render(build())

    def verbatim(self, sql: str) -> str:
        with self.snapshot():
            self._guarding = False
            try:
                return self.render(parse_one(sql, dialect="duckdb"))
            finally:
                self._guarding = True

    def rows(self, sql: str) -> list[Row]:
        return list(zip(*self.columns(sql), strict=True))

    def columns(self, sql: str, many: bool = False) -> list[Values]:
        with self.snapshot():
            return self.collect(self.session.sql(sql))

    def arrays(self, sql: str, many: bool = False) -> dict[str, NDArray[Any]]:
        with self.snapshot():
            table = self.session.sql(sql).toArrow()
        return {
            name: np.array(column.to_pylist(), object) if column.null_count else column.to_numpy()
            for name, column in zip(table.column_names, table.columns, strict=True)
        }

    def collect(self, frame: Frame) -> list[Values]:
        table = frame.toDF(*(f"c{n}" for n in range(len(frame.columns)))).toArrow()
        return [column.to_pylist() for column in table.columns]

    def execute(self, sql: str, parameters: Parameters | None) -> tuple[list[str], list[Row]]:
        """Spark's own SQL. Returns column names and rows."""
        if self.read_only and not _READING.match(sql):
            self.require_writable()
        with self._turn():
            frame = self.session.sql(sql, parameters or None)
            return frame.columns, [tuple(row) for row in frame.collect()]

    def require_writable(self) -> None:
        if self.read_only:
            raise QueryError("The database is open read-only, so it cannot be changed.")

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Spark has no transactions. This keeps tables' descriptions and their rows' numbers."""
        with self._turn():
            if self._cleanups is not None:
                yield
                return
            self._check_settings()
            self.tables.clear()
            try:
                with ExitStack() as self._cleanups:
                    yield
            finally:
                self._cleanups, self._numbered = None, {}

    @contextmanager
    def temporary(self, sql: str, *, name: str = "") -> Iterator[str]:
        with self.snapshot():
            yield self.keep(self.session.sql(sql), name)

    @contextmanager
    def temporary_of(self, arrays: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        with self.snapshot():
            yield self.keep(self.session.createDataFrame(pyarrow.table(dict(arrays))))

    def analyze(self, table: str) -> None:
        """Spark plans again as it runs."""

    @contextmanager
    def fixed_point(self, start: Tree, step: Step, most: int | None) -> Iterator[str]:
        with self.snapshot():
            latest = self.keep(self.session.sql(self.render(start)).distinct())
            known, table = self.keep(self.session.table(latest)), self.session.table
            following, size = self.render(step(latest, known)), table(latest).count()
            while size < (most or math.inf):
                self.keep(self.session.sql(following).subtract(table(known)), latest)
                if not (added := table(latest).count()):
                    break
                self.keep(table(known).union(table(latest)).coalesce(self.threads() * 64), known)
                size += added
            yield known

    def keep(self, frame: Frame, name: str | None = None) -> str:
        """Compute a frame, and hold it as a view until the snapshot ends."""
        assert self._cleanups is not None
        name = name or unique_name()
        self.checkpointed(frame).createOrReplaceTempView(name)
        self._cleanups.callback(self._drop, name)
        return name

    def checkpointed(self, frame: Frame) -> Frame:
        """Computed once. Only the checkpoint folder, if there is one, outlasts an executor."""
        if hasattr(self.session, "_jsc"):
            folder = self.session.sparkContext.getCheckpointDir()
        else:  # Spark Connect
            folder = self.session.conf.get("spark.checkpoint.dir", None)
        with self._turn():
            return frame.checkpoint() if folder else frame.localCheckpoint()

    @contextmanager
    def numbering(self, columns: Mapping[str, Sequence[str]]) -> Iterator[None]:
        """Meanwhile, these tables' numbered views store only the columns that are listed."""
        outer, self._numbered = self._numbered, {}
        try:
            for table, names in columns.items():
                self._number_rows(table, ", ".join(map(backquote, names)))
            yield
        finally:
            self._numbered = outer

    def table(self, name: str, numbered: bool) -> str:
        """Probabilities are checked as they are read, since a scan of their own would be dear."""
        found = self.tables[name]
        if numbered and found.has_rowid:
            return self._number_rows(name, "*")
        # Spark pads CHAR(n) as it compares, so 'a' and 'a ' would be one value and yet two.
        changed = {column: f"rtrim({column})" for column in map(backquote, self.padded[name])}
        if found.probability and self._guarding:
            p = backquote(found.probability.name)
            changed[p] = f"if({p} BETWEEN 0 AND 1, {p}, raise_error('{_BAD_PROBABILITY}'))"
        columns = (backquote(column.name) for column in found.columns)
        cells = (f"{changed[c]} AS {c}" if c in changed else c for c in columns)
        return f"(SELECT {', '.join(cells)} FROM {name})" if changed else name

    def function(self, sql: str) -> str | None:
        if expressions.is_native(sql):
            return None
        return self._registered(sql, self.session.conf.get("spark.sql.session.timeZone"))

    @cached_method
    def sides(self, sql: str) -> list[Side]:
        return expressions.sides_of_equality(sql, self.scratch)

    def deferred(self, write: Callable[[], T]) -> Callable[[], T]:
        text = write()  # tables are known only within their snapshot
        return lambda: text

    def guard(self, tables: Sequence[Table]) -> None:
        """`table` checks each probability as it is read."""

    def surely_distinct(self, candidates: Collection[Candidate]) -> set[Candidate]:
        return {each for each in candidates if self._has_distinct_bits(*each)}

    def grounded_route(self, local: LocalRoute) -> Route:
        from .grounding import answer_on_executors

        return partial(answer_on_executors, self)

    def memory_limit(self) -> int:
        """For the kernel in one task. Spark's own memory is set as usual."""
        size = self.session.conf.get("memory_limit", _DEFAULT_MEMORY).strip("'\" ")
        self.scratch.rows(f"SET memory_limit = {quote_text(size)}")
        return self.scratch.memory_limit()

    def threads(self) -> int:
        return int(self.session.conf.get("spark.task.cpus", "1"))

    @cached_method
    def _registered(self, sql: str, time_zone: str) -> str:
        name = "probdb_" + hashlib.sha256(f"{time_zone} {sql}".encode()).hexdigest()[:24]
        self.session.udf.register(name, expressions.function_for(sql, self.scratch, time_zone))
        return name

    def _has_distinct_bits(self, table: Table, key: Sequence[Column]) -> bool:
        """Neighbouring integers share a word of bits, which leaves far fewer groups to shuffle."""
        if key[-1].type not in ("INTEGER", "BIGINT"):
            return False
        *others, last = names = [quote(column.name) for column in key]
        rows = f"{table.source} WHERE {' AND '.join(f'{name} IS NOT NULL' for name in names)}"
        bits = f"bit_count(bit_or(1::BIGINT << ({last} & 31)::INT))"
        words = f"{rows} GROUP BY {', '.join([*others, f'{last} >> 5'])}"
        clashes = f"SELECT 1 FROM {words} HAVING {bits} < count(*)"
        return not self.rows(self.verbatim(f"SELECT count(*) FROM ({clashes})"))[0][0]

    def _number_rows(self, table: str, columns: str) -> str:
        """A view of a table with `rowid`. Spark's numbers can be relied on only once stored."""
        if table not in self._numbered:
            source = self.table(table, False)
            sql = f"SELECT {columns}, monotonically_increasing_id() AS rowid FROM {source}"
            self._numbered[table] = self.keep(self.session.sql(sql))
        return self._numbered[table]

    def _check_settings(self) -> None:
        for name, needed in _NEEDED_SETTINGS.items():
            if self.session.conf.get(name).lower() != needed:
                raise QueryError(f"probdb needs Spark's default for a setting: SET {name}={needed}")

    def _drop(self, view: str) -> None:
        with suppress(Exception):  # the session may be gone
            self.session.catalog.dropTempView(view)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """This thread's use of the session, which Ctrl-C and the deadline can stop."""
        if self._closed:
            raise Error("The database is closed.")
        with deadline.acquired(self._lock), self._translated(), ExitStack() as untag:
            if not self._is_tagging:
                self.session.addTag(self._tag)
                self._is_tagging = True
                untag.callback(self._untag)
            with deadline.cancelling(self._cancel):
                yield

    def _untag(self) -> None:
        self._is_tagging = False
        self.session.removeTag(self._tag)

    def _cancel(self) -> None:
        self.session.interruptTag(self._tag)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except Error:
            raise
        except KeyboardInterrupt:
            self._cancel()
            raise
        except Exception as error:
            if not type(error).__module__.startswith(("pyspark", "py4j", "grpc")):
                raise
            if _BAD_PROBABILITY in str(error):
                check_probabilities(self, [t for t in self.tables.values() if not t.certain])
            raise _error_for(error) from None


def unique_name() -> str:
    return f"probdb_{os.urandom(8).hex()}"


def _error_for(error: Exception) -> Error:
    text = str(error)
    if raised := re.search(r"^probdb\.errors\.(\w+): (.*)", text, re.MULTILINE):  # on an executor
        kinds = {kind.__name__: kind for kind in (DataError, LimitError, QueryError)}
        return kinds.get(raised[1], Error)(raised[2])
    if "spark.driver.maxResultSize" in text:
        return LimitError(
            "The answers are larger than spark.driver.maxResultSize. Raise that, ask for fewer "
            "with top=, or leave them on the executors with spark_frame."
        )
    if "No module named 'probdb'" in text:
        return Error(
            "Spark's executors cannot import probdb. Install it on each of them, in the Python "
            "that PYSPARK_PYTHON names."
        )
    message = "Spark: " + re.split(r"\n\s*(?:at |JVM stacktrace)|;\n", text.strip())[0]
    is_query = type(error).__name__ in ("AnalysisException", "ParseException")
    return QueryError(message) if is_query else Error(message)
