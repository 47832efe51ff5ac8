"""Spark's tables and views, with what has been declared about them.

A declaration is a property of its table. Temporary views have no properties, so theirs are
settings of the session.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..errors import DataError, Error, QueryError, did_you_mean
from ..logic.schema import Column, Table, View
from ..sql import trees
from ..sql.quoting import quote, split_name
from ..storage import declarations, functions
from ..storage.catalog import Catalog
from ..storage.checks import check_declared
from ..storage.declarations import Declaration, Names, probability_like, undeclared_warning
from ..storage.duck import DuckDBEngine, Parameters
from ..storage.store import Output, Special
from .dialect import backquote, source_of, to_spark
from .engine import SparkEngine
from .types import column_of, is_padded, portable, spark_name

_PROPERTY = "probdb.declaration"
_NAME_PART = r"`(?:[^`]|``)*`|[^.`]+"


class _Entry(NamedTuple):
    name: str
    full: str  # quoted and qualified, as Spark reads it
    is_view: bool
    is_temporary: bool


class SparkCatalog:
    """A `Store` that asks Spark afresh in each snapshot."""

    def __init__(self, session: Any, read_only: bool) -> None:
        self.engine = SparkEngine(session, read_only)
        self._session = session
        self._undeclared: set[str] = set()  # as last found

    def engine_name(self) -> str:
        return "Spark"

    def find(self, name: Sequence[str], namespace: Sequence[str] = ()) -> Table | None:
        with self.engine.snapshot():
            entry = self._entry(name)
            if entry and entry.full not in self.engine.tables:
                self.engine.tables[entry.full] = self._table(entry, self._declaration(entry))
            return self.engine.tables[entry.full] if entry else None

    def table_names(self) -> list[str]:
        rows = self.engine.execute("SHOW TABLES", None)[1]
        return sorted(name for _, name, _ in rows if not re.match("probdb_[0-9a-f]{16}", name))

    def listed(self, name: str = "") -> dict[str, Table | View | Error]:
        found: dict[str, Table | View | Error] = {}
        with self.engine.snapshot():
            for entry in map(self._existing, [name] if name else self.table_names()):
                try:
                    table = self._table(entry, self._declaration(entry))
                    found[entry.name] = self.engine.tables[entry.full] = table
                except Error as error:
                    found[entry.name] = error
        return found

    def describe(self, select: str) -> tuple[Column, ...]:
        return Catalog(self.engine.scratch).describe(select)

    def function_kind(self, name: str) -> str | None:
        return functions.function_kind(self.engine.scratch, name)

    def declare(
        self,
        name: str,
        *,
        prob: str | None,
        key: Names | None = None,
        exclusive: Names | None = None,
    ) -> None:
        self.engine.require_writable()
        with self.engine.snapshot():
            entry = self._existing(name)
            columns = self._session.table(entry.full).columns
            declaration = Declaration.of(entry.name, columns, prob, key, exclusive)
            table = self.engine.tables[entry.full] = self._table(entry, declaration)
            check_declared(self.engine, table)
            self._store(entry, declaration)

    def size(self, table: Table) -> None:
        return None

    def execute(self, sql: str, params: Parameters | None, special: Special) -> Output:
        return special(sql, params) or self.engine.execute(sql, params)

    def overlooked(self, table: Table) -> list[str]:
        entry = next((name for name, its in self.engine.tables.items() if its == table), None)
        if entry in self._undeclared and (name := probability_like(table.columns)):
            return [undeclared_warning(table.name, name)]
        return []

    def may_vary(self, table: Table) -> bool:
        return False  # views must be deterministic, since nothing here can tell

    def copy_of(self, table: Table) -> Table:
        return table

    @contextmanager
    def receiving(self, name: str, replace: bool) -> Iterator[Catalog]:
        """Read on the driver, into a temporary view. Spark's own readers suit large files."""
        self.engine.require_writable()
        local = Catalog(DuckDBEngine())
        try:
            yield local
            entry = local.existing(name)
            declaration, columns = local.declaration(entry) or Declaration(), local.columns(entry)
            _require_numbers(declaration.applied_to(Table(name, "", columns)))
            casts = (f"{quote(c.name)}::{portable(c.type)} AS {quote(c.name)}" for c in columns)
            with local.engine.connection() as connection:
                select = f"SELECT {', '.join(casts)} FROM {entry.source}"
                rows = connection.sql(select).to_arrow_table()
        finally:
            local.engine.close()
        with self.engine.snapshot():
            if not replace and self._entry([name]):
                raise DataError(f"Table {name} already exists. Pass replace=True to replace it.")
            schema = ", ".join(f"{backquote(c.name)} {spark_name(c.type)}" for c in columns)
            self._session.createDataFrame(rows, schema).createOrReplaceTempView(backquote(name))
            self._store(self._existing(name), declaration)

    def _entry(self, name: Sequence[str]) -> _Entry | None:
        catalog = self._session.catalog
        try:
            found = catalog.getTable(backquote(*name))
        except Exception as error:
            if type(error).__name__ != "AnalysisException":
                raise
            return None
        path = [*([] if found.isTemporary else [found.catalog]), *(found.namespace or ())]
        is_view = found.isTemporary or found.tableType == "VIEW"
        return _Entry(found.name, backquote(*path, found.name), is_view, found.isTemporary)

    def _existing(self, name: object) -> _Entry:
        if not isinstance(name, str) or not name:
            raise QueryError(f"A table's name must be some text, not {name!r}.")
        entry = self._entry([name]) or self._entry(split_name(name) or [name])
        if entry is None:
            raise QueryError(f"There is no table {name}.{did_you_mean(name, self.table_names())}")
        return entry

    def _table(self, entry: _Entry, declaration: Declaration) -> Table:
        fields = self._session.table(entry.full).schema.fields
        columns = tuple(map(column_of, fields))
        names = [column.name for column in columns]
        self.engine.padded[entry.full] = [field.name for field in fields if is_padded(field)]
        for name, times in Counter(map(str.lower, names)).items():
            if times > 1:
                raise QueryError(
                    f"Table {entry.name} has {times} columns called {name}, if case is ignored as "
                    "it is in queries. Rename them in a Spark view."
                )
        for missing in declaration.columns.difference(names):
            raise DataError(
                f"Table {entry.name} was declared with a column {missing}, which it no longer "
                "has. Declare the table again, with prob=None if it is certain."
            )
        if entry.is_view:
            self._require_own_rows(entry)
        has_rowid = "rowid" not in map(str.lower, names)
        table = Table(entry.name, source_of(entry.full), columns, has_rowid=has_rowid)
        return _require_numbers(declaration.applied_to(table))

    def _require_own_rows(self, view: _Entry) -> None:
        """A view over uncertain rows is neither certain nor independent of them."""
        ((plans,),) = self._session.sql(f"EXPLAIN EXTENDED SELECT * FROM {view.full}").collect()
        analysed = plans.partition("== Analyzed")[2].partition("== Optimized")[0]
        # The first alias is the view's own.
        for alias in set(re.findall(r"SubqueryAlias (.*)", analysed)[1:]):
            parts = [_unquoted(part) for part in re.findall(_NAME_PART, alias)]
            read = self._entry(parts)
            if read and read != view and self._declaration(read).prob is not None:
                raise QueryError(
                    f"The view {view.name} reads the uncertain table {read.name}, which is not "
                    "supported on Spark. Write the view into the query, as a CTE."
                )

    def _declaration(self, entry: _Entry) -> Declaration:
        if entry.is_temporary:
            text = self._session.conf.get(self._setting(entry), "")
        else:
            properties = self._session.sql(f"SHOW TBLPROPERTIES {entry.full}").collect()
            text = dict(map(tuple, properties)).get(_PROPERTY)
        (self._undeclared.discard if text else self._undeclared.add)(entry.full)
        return declarations.from_text(entry.name, text)

    def _store(self, entry: _Entry, declaration: Declaration) -> None:
        text = declarations.to_text(declaration)
        if entry.is_temporary:
            self._session.conf.set(self._setting(entry), text)
        else:
            pair = f"'{_PROPERTY}' = {to_spark(trees.literal(text), self.engine)}"
            kind = "VIEW" if entry.is_view else "TABLE"
            self._session.sql(f"ALTER {kind} {entry.full} SET TBLPROPERTIES ({pair})").collect()

    def _setting(self, view: _Entry) -> str:
        minds_case = self._session.conf.get("spark.sql.caseSensitive").lower() == "true"
        return f"{_PROPERTY}.{view.full if minds_case else view.full.lower()}"


def _unquoted(part: str) -> str:
    return part[1:-1].replace("``", "`") if part.startswith("`") else part


def _require_numbers(table: Table) -> Table:
    if table.symbolic:
        raise QueryError(
            f"{table.name}: probabilities stored as text or symbols are not supported on Spark."
        )
    return table
