"""The public API. Each method gathers its arguments into `Options`, and hands over to a stage."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Literal, Self

from .common.columns import Row
from .common.options import Method, Numbers, Options, Progress
from .errors import QueryError, did_you_mean
from .execution import pipeline, routing, saving
from .execution.result import Result
from .execution.task import Task
from .load import loading
from .load.request import LoadOptions
from .parse.literals import Parameters
from .storage.catalog import Catalog
from .storage.checks import check_query
from .storage.duck import DuckDBEngine
from .storage.store import Store
from .storage.summaries import Summary, summaries

if TYPE_CHECKING:
    from .circuits.circuit import Circuit
    from .circuits.model import Model
    from .explain.explanation import Explanation

Names = str | Sequence[str] | None


class _Unstated:
    """A default that means None, but can be told from a None that the caller has chosen."""

    def __repr__(self) -> str:
        return "None"


_UNSTATED: Any = _Unstated()


def connect(target: Any = None, *, read_only: bool = False) -> "Database":
    """A database in memory, in a DuckDB file, on a DuckDB connection or on a SparkSession."""
    if any(kind.__name__ == "SparkSession" for kind in type(target).__mro__):
        from .spark.catalog import SparkCatalog

        return Database(SparkCatalog(target, read_only))
    return Database(Catalog(DuckDBEngine(target, read_only)))


class Database:
    """Tables whose rows are probably true, and queries over them. Made by `connect`."""

    # Called, if set, with what a long query is doing and what share of that is done.
    progress: Progress | None = None

    def __init__(self, _catalog: Store, /) -> None:
        self._catalog = _catalog
        self._engine = _catalog.engine

    def query(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        method: Method = "auto",
        numbers: Numbers = "float",
        given: str | None = None,
        epsilon: float | None = None,
        margin: float | None = None,
        delta: float = 0.01,
        top: int | None = None,
        timeout: float | None = 60,
        deadline: float | None = None,
        seed: int | None = None,
    ) -> Result:
        """Every answer to SQL or first-order text, with its probability."""
        with self._opened(
            text, params, given, method=method, numbers=numbers, epsilon=epsilon, margin=margin,
            delta=delta, top=top, timeout=timeout, deadline=deadline, seed=seed,
        ) as task:  # fmt: skip
            return pipeline.result_of(task)

    def spark_frame(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        method: Method = "auto",
        given: str | None = None,
        epsilon: float | None = None,
        margin: float | None = None,
        delta: float = 0.01,
        timeout: float | None = 60,
        deadline: float | None = None,
        seed: int | None = None,
    ) -> Any:
        """As `query`, on Spark, but the answers stay on the executors as a DataFrame."""
        if isinstance(self._catalog, Catalog):
            raise QueryError("spark_frame needs a database on Spark. Use query(...).df().")
        from .spark.frames import answers_frame, plain_query

        with self._opened(
            text, params, given, method=method, epsilon=epsilon, margin=margin, delta=delta,
            timeout=timeout, deadline=deadline, seed=seed,
        ) as task:  # fmt: skip
            query = plain_query(task.statement)
            plans = routing.checked_plans(task.engine, query, task.options, task.given)
            return answers_frame(task.engine, task.statement, plans, task.options, task.given)

    def explain(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        method: Method = "auto",
        analyze: bool = False,
        epsilon: float | None = None,
        margin: float | None = None,
        deadline: float | None = None,
    ) -> "Explanation":
        """How a query would be answered, and why. It is run only if `analyze`."""
        from .explain.building import explain

        options = self._options(method=method, epsilon=epsilon, margin=margin, deadline=deadline)
        with pipeline.opened(self._catalog, text, params, options, explains=True) as task:
            return explain(task, analyze)

    def compile(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        kind: Literal["dldd", "fbdd"] = "dldd",
        answer: Row | None = None,
        timeout: float | None = 60,
        deadline: float | None = None,
    ) -> "Circuit":
        """The circuit of a Boolean query, or of one answer."""
        from .circuits.compiling import compile_query

        with self._opened(text, params, timeout=timeout, deadline=deadline) as task:
            query = task.with_stable_copies().only_query("compile")
            check_query(task.engine, query)
            return compile_query(task.engine, query, kind, answer, task.options)

    def influence(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        answer: Row | None = None,
        measure: Literal["gradient", "shapley"] = "gradient",
        given: str | None = None,
        timeout: float | None = 60,
        deadline: float | None = None,
    ) -> list[tuple[str, Row, float]]:
        """How much each row matters to a Boolean query, or to one answer. Largest first."""
        from .execution.influence import influence

        self._engine.require("influence")
        with self._opened(text, params, given, timeout=timeout, deadline=deadline) as task:
            task = task.with_stable_copies()
            query = task.only_query("influence")
            return influence(task.engine, query, task.given, answer, measure, task.options)

    def prepare(
        self,
        text: str,
        params: Parameters | None = None,
        *,
        given: str | None = None,
        timeout: float | None = 60,
        deadline: float | None = None,
    ) -> "Model":
        """A query, with all its answers, as a function of its rows' probabilities."""
        from .execution.preparing import model_of

        self._engine.require("prepare")
        with self._opened(text, params, given, timeout=timeout, deadline=deadline) as task:
            task = task.with_stable_copies()
            return model_of(task.engine, task.only_query("prepare"), task.given, task.options)

    def load(
        self,
        name: str,
        source: Any,
        *,
        columns: Sequence[str] | None = None,
        prob: str | None = "auto",
        key: Names = _UNSTATED,
        exclusive: Names = _UNSTATED,
        replace: bool = False,
        encoding: str | None = None,
        delimiter: str | None = None,
        quote: str | None = None,
        decimal: str | None = None,
        date_format: str | None = None,
        sheet: str | int | None = None,
    ) -> None:
        """Make a table of files, a data frame, columns or rows. All or nothing."""
        roles = {"key": key, "exclusive": exclusive}
        stated: dict[str, Any] = {role: v for role, v in roles.items() if v is not _UNSTATED}
        options = LoadOptions(
            columns, prob, **stated, replace=replace, encoding=encoding, delimiter=delimiter,
            quote=quote, decimal=decimal, date_format=date_format, sheet=sheet,
        )  # fmt: skip
        if replace and prob is not None:
            loading.warn_of_forgetting(self._catalog, name, [r for r in roles if r not in stated])
        with self._catalog.receiving(name, replace) as catalog:
            loading.load(catalog, name, source, options)

    def declare(
        self, name: str, *, prob: str | None, key: Names = None, exclusive: Names = None
    ) -> None:
        """Say which column of an existing table or view is its probability, and what else holds."""
        self._catalog.declare(name, prob=prob, key=key, exclusive=exclusive)

    def execute(self, sql: str, params: Parameters | None = None, **options: Any) -> saving.Rows:
        """Run ordinary SQL that ignores uncertainty. Returns its rows, if it has any.

        CREATE TABLE AS, INSERT and COPY save the answers to a query that asks for probabilities,
        which takes the `options` of `query`.
        """
        known = Database.query.__kwdefaults__ or {}
        for name in options.keys() - known:
            raise QueryError(f"execute has no option {name}.{did_you_mean(name, known)}")
        given = options.pop("given", None)
        return saving.execute(self._catalog, sql, params, self._options(**options), given)

    def tables(self, name: str | None = None) -> list[Summary]:
        """What is known of each table and view, or of the one that is named."""
        return summaries(self._catalog, name)

    def close(self) -> None:
        """Close the database. A connection that the caller passed in stays open."""
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _options(self, **arguments: Any) -> Options:
        return Options(**arguments, progress=self.progress)

    def _opened(
        self, text: str, params: Parameters, given: str | None = None, **arguments: Any
    ) -> AbstractContextManager[Task]:
        return pipeline.opened(self._catalog, text, params, self._options(**arguments), given)
