"""Creates a table from a file, a data frame or Python rows: all of it or nothing."""

import os
from collections.abc import Sequence

from ..errors import DataError, Error, LimitError, QueryError
from ..logic.schema import Column, Table
from ..sql.quoting import split_name
from ..storage import declarations
from ..storage.catalog import Catalog
from ..storage.checks import check_declared
from ..storage.declarations import Declaration, Names
from ..storage.duck import DuckDBEngine
from ..storage.entries import TEMPORARY, Entry, listing
from .request import Request


def load(
    catalog: Catalog,
    name: str,
    source: object,
    *,
    columns: Sequence[str] | None = None,
    prob: str | None = "auto",
    key: Names | None = None,
    exclusive: Names | None = None,
    replace: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
) -> None:
    engine = catalog.engine
    engine.require_writable()
    if not isinstance(name, str) or not name.strip():
        raise QueryError(f"A table's name must be some text, not {name!r}.")
    label = os.fsdecode(source) if isinstance(source, str | os.PathLike) else name
    request = Request(label, columns, prob, encoding, delimiter, decimal, date_format, sheet)

    def attempt(select: str) -> None:
        can_undo = not engine.in_transaction()
        with engine.snapshot():
            found = tuple(Column(*column) for column in engine.bind(select))
            names = [column.name for column in found]
            declaration = Declaration.of(label, names, request.probability(names), key, exclusive)
            entry, old = _destination(engine, name, replace)
            # Checking the new table spares reading a file twice, but DuckDB has no savepoints
            # with which to take it back inside the caller's transaction.
            if can_undo:
                _create(engine, entry, old, select, request)
            rows = entry.source if can_undo else f"({select})"
            check_declared(engine, declaration.applied_to(Table(label, rows, found)))
            request.warn()
            if not can_undo:
                _create(engine, entry, old, select, request)
            declarations.write(engine, entry, names, declaration, {})

    with engine.lock, request.temporaries:
        if isinstance(source, str | os.PathLike):
            _destination(engine, name, replace)  # fail before a long read rather than after it
        request.is_serial = engine.in_transaction()  # which a failure would abort
        try:
            attempt(_select(engine, source, request))
        except Error as error:
            if request.is_serial or not request.has_lines_in_quotes or type(error) is LimitError:
                raise
            request.is_serial = True
            attempt(_select(engine, source, request))


def _create(
    engine: DuckDBEngine, entry: Entry, old: Entry | None, select: str, request: Request
) -> None:
    if old and old.is_view:
        engine.run(f"DROP VIEW {old.source}")
    kind = "TEMP TABLE" if entry.path == TEMPORARY else "TABLE"
    with request.blamed():
        engine.run(f"CREATE OR REPLACE {kind} {entry.source} AS {select}")


def _select(engine: DuckDBEngine, source: object, request: Request) -> str:
    """A SELECT of the rows. Each reader is imported when it is needed."""
    if isinstance(source, str | os.PathLike):
        from .files import select_file

        return select_file(engine, request)
    request.allow_only()
    from .frames import is_frame, select_frame
    from .rows import select_rows

    return (select_frame if is_frame(source) else select_rows)(engine, source, request)


def _destination(engine: DuckDBEngine, name: str, replace: bool) -> tuple[Entry, Entry | None]:
    """The table to create, and what it replaces. A dot is part of the name, or follows a schema."""
    contents = listing(engine)
    *qualifier, last = split_name(name) or [name]
    if not (qualifier and contents.place(qualifier)) or contents.find([name]):
        qualifier, last = [], name
    old = contents.find([*qualifier, last])
    if old and not replace:
        raise DataError(f"Table {old.name} already exists. Pass replace=True to replace it.")
    path = old.path if old and not old.is_view else contents.place(qualifier)
    assert path is not None
    return Entry(path, last), old
