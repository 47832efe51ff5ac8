"""The public entry point: text is read, planned, answered by one of two routes, and finished."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self, cast

from .common.answers import Row
from .common.options import Method, Numbers, Options, Progress
from .errors import LimitError, QueryError
from .execution import routing
from .execution.result import Result
from .load import loading
from .logic.query import Query
from .parse.literals import Parameters
from .parse.reader import read_together
from .parse.statement import Statement
from .storage import statements
from .storage.catalog import Catalog
from .storage.checks import check_query
from .storage.duck import DuckDBEngine
from .storage.store import Store

if TYPE_CHECKING:
    from .circuits.circuit import Circuit
    from .explain.explanation import Explanation
    from .spark.catalog import SparkCatalog

Names = str | Sequence[str] | None


def connect(target: Any = None, *, read_only: bool = False) -> "Database":
    """A database in memory, in a DuckDB file, on a DuckDB connection or on a SparkSession."""
    if any(kind.__name__ == "SparkSession" for kind in type(target).__mro__):
        from .spark.catalog import SparkCatalog

        return Database(SparkCatalog(target, read_only))
    return Database(Catalog(DuckDBEngine(target, read_only)))


class Database:
    """Tables whose rows are probably true, and queries over them. Made by `connect`."""

    def __init__(self, _catalog: Store, /) -> None:
        self._catalog = _catalog
        self._engine = _catalog.engine
        self._progress: Progress | None = None

    def query(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        method: Method = "auto",
        numbers: Numbers = "float",
        given: str | None = None,
        epsilon: float | None = None,
        delta: float = 0.01,
        top: int | None = None,
        timeout: float | None = 60,
        seed: int | None = None,
    ) -> Result:
        """Every answer to SQL or first-order text, with its probability."""
        options = Options(method, numbers, epsilon, delta, timeout, seed, top, None, self._progress)
        with self._engine.snapshot():
            statement, evidence = self._read(text, params, given)
            return self._run(statement, options, evidence)

    def spark_frame(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        method: Method = "auto",
        given: str | None = None,
        epsilon: float | None = None,
        delta: float = 0.01,
        timeout: float | None = 60,
        seed: int | None = None,
    ) -> Any:
        """As `query`, on Spark, but the answers stay on the executors as a DataFrame."""
        if isinstance(self._catalog, Catalog):
            raise QueryError("spark_frame needs a database on Spark. Use query(...).df().")
        from .spark.frames import answers_frame

        options = Options(method, "float", epsilon, delta, timeout, seed)
        with self._engine.snapshot():
            statement, evidence = self._read(text, params, given)
            return answers_frame(self._on_spark.engine, statement, options, evidence)

    def explain(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        method: Method = "auto",
        analyze: bool = False,
    ) -> "Explanation":
        """How a query would be answered, and why. It is run only if `analyze`."""
        from .explain.building import explain

        options = Options(method, progress=self._progress)
        with self._engine.snapshot():
            statement, _ = self._read(text, params)
            return explain(self._engine, statement, options, analyze)

    def compile(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        kind: Literal["dldd", "fbdd"] = "dldd",
        answer: Row | None = None,
        timeout: float | None = 60,
    ) -> "Circuit":
        """The circuit of a Boolean query, or of one answer."""
        from .circuits.compiling import compile_query

        options = Options(timeout=timeout, progress=self._progress)
        with self._engine.snapshot():
            query = _single(self._read(text, params)[0], "compile")
            check_query(self._engine, query)
            return compile_query(self._engine, query, kind, answer, options)

    def influence(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        answer: Row | None = None,
        measure: Literal["gradient", "shapley"] = "gradient",
        timeout: float | None = 60,
    ) -> list[tuple[str, Row, float]]:
        """How much each row matters to a Boolean query, or to one answer. Largest first."""
        from .execution.influence import influence

        self._on_duckdb("influence")
        options = Options(timeout=timeout, progress=self._progress)
        with self._engine.snapshot():
            query = _single(self._read(text, params)[0], "influence")
            return influence(self._engine, query, answer, measure, options)

    def load(
        self,
        name: str,
        source: Any,
        *,
        columns: Sequence[str] | None = None,
        prob: str | None = "auto",
        key: Names = None,
        exclusive: Names = None,
        replace: bool = False,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        date_format: str | None = None,
        sheet: str | int | None = None,
    ) -> None:
        """Make a table of a file, a data frame or rows. All or nothing."""
        store = self._catalog
        load = partial(loading.load, store) if isinstance(store, Catalog) else self._on_spark.load
        load(
            name, source, columns=columns, prob=prob, key=key, exclusive=exclusive,
            replace=replace, encoding=encoding, delimiter=delimiter, decimal=decimal,
            date_format=date_format, sheet=sheet,
        )  # fmt: skip

    def declare(
        self, name: str, *, prob: str | None, key: Names = None, exclusive: Names = None
    ) -> None:
        """Say which column of an existing table or view is its probability, and what else holds."""
        self._catalog.declare(name, prob=prob, key=key, exclusive=exclusive)

    def execute(self, sql: str, params: Parameters | None = None) -> list[Row]:
        """Run ordinary SQL that ignores uncertainty. Returns its rows, if it has any."""
        return self._execute(sql, params)[1]

    def close(self) -> None:
        """Close the database. A connection that the caller passed in stays open."""
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _execute(self, sql: str, params: Parameters) -> tuple[list[str], list[Row]]:
        if isinstance(self._catalog, Catalog):
            return statements.execute(self._catalog, sql, params)
        return self._on_spark.engine.execute(sql, params)

    def _on_duckdb(self, feature: str) -> Catalog:
        if not isinstance(self._catalog, Catalog):
            raise QueryError(f"{feature} is not supported on Spark.")
        return self._catalog

    @property
    def _on_spark(self) -> "SparkCatalog":
        return cast("SparkCatalog", self._catalog)

    def _run(self, statement: Statement, options: Options, given: Query | None) -> Result:
        if options.top is not None and statement.sums:
            raise QueryError("top does not combine with expected(). Use ORDER BY and LIMIT.")
        answers = routing.run(self._engine, statement, options, given)
        result = Result(statement.columns, answers)
        if answers.limit_reached:
            error = LimitError(answers.limit_reached)
            error.result = result
            raise error
        return result

    def _read(
        self, text: str, params: Parameters, given: str | None = None
    ) -> tuple[Statement, Query | None]:
        texts = [text] if given is None else [text, given]
        statement, *rest = read_together(texts, params, self._catalog)
        evidence = _single(rest[0], "given") if rest else None
        if evidence and evidence.head:
            raise QueryError(
                "given must be a Boolean query, but this one has answer columns. "
                "In SQL, write SELECT conf() FROM ..."
            )
        return statement, evidence


def _single(statement: Statement, asker: str) -> Query:
    if statement.sums or statement.having or statement.limit is not None or statement.offset:
        raise QueryError(f"{asker} does not take a query with expected(), HAVING or LIMIT.")
    return statement.queries[0]
