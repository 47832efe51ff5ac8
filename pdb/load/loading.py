"""Creates a table from a file, a data frame or Python rows: all of it or nothing."""

import os
from collections.abc import Callable, Mapping
from functools import partial

from ..errors import DataError, Error, LimitError, QueryError, warn_of_uncertainty
from ..logic.schema import Column, Table
from ..sql.quoting import split_name
from ..storage import declarations
from ..storage.catalog import Catalog
from ..storage.checks import check_declared
from ..storage.declarations import Declaration
from ..storage.duck import DuckDBEngine
from ..storage.entries import TEMPORARY, Entry, listing
from ..storage.store import Store
from .probabilities import warn_of_words, with_probability
from .request import LoadOptions, Request, python_call, python_literal


def load(catalog: Catalog, name: str, source: object, options: LoadOptions) -> None:
    engine = catalog.engine
    engine.require_writable()
    if not isinstance(name, str) or not name.strip():
        raise QueryError(f"A table's name must be some text, not {name!r}.")
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    call = partial(python_call, name, "..." if path is None else python_literal(path))
    request = Request(name if path is None else path, options, name, call)
    place = partial(_destination, engine, request)
    with engine.lock:
        if path is not None:
            place()  # fail before a long read rather than after it
        # Checking the new table spares reading a file twice, but DuckDB has no savepoints with
        # which to take it back inside the caller's transaction.
        create(engine, source, request, place, can_undo=not engine.in_transaction())


def create(
    engine: DuckDBEngine,
    source: object,
    request: Request,
    place: Callable[[], tuple[Entry, Entry | None]],
    can_undo: bool,
) -> None:
    """`place` gives the table to create, and what it replaces."""

    def attempt(select: str) -> None:
        with engine.snapshot():
            select, prob = with_probability(engine, select, request)
            found = tuple(Column(*column) for column in engine.bind(select))
            names, options = [column.name for column in found], request.options
            declaration = Declaration.of(request.label, names, prob, options.key, options.exclusive)
            entry, old = place()
            if can_undo:
                _create(engine, entry, old, select, request)
            rows = entry.source if can_undo else f"({select})"
            table = declaration.applied_to(Table(request.label, rows, found))
            warn_of_words(engine, table, request)
            check_declared(engine, table)
            request.warn()
            if not can_undo:
                _create(engine, entry, old, select, request)
            declarations.write(engine, entry, names, declaration, {})

    with request.temporaries:
        request.is_serial = engine.in_transaction()  # which a failure would abort
        select = _select(engine, source, request)
        try:
            attempt(select)
        except Error as error:
            if request.is_serial or not request.has_lines_in_quotes or type(error) is LimitError:
                raise
            request.is_serial = True
            attempt(_select(engine, source, request))


def warn_of_forgetting(store: Store, name: str, unstated: list[str]) -> None:
    """Where a table is about to be replaced, and these parts of its declaration go unmentioned."""
    try:
        (old,) = store.listed(name).values()
    except Error:
        return
    if not isinstance(old, Table):
        return
    keys = [key.columns for key in old.keys if not key.enforced]
    for role, columns in (("exclusive", old.exclusive), ("key", next(iter(keys), None))):
        if role in unstated and columns is not None:
            had = f"{role}={python_literal([column.name for column in columns])}"
            warn_of_uncertainty(
                f"{old.name} was declared with {had}, which the new table forgets. Pass that "
                f"again, or {role}=None if it no longer holds."
            )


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
    if _is_in_files(source):
        from .places import select_files

        return select_files(engine, source, request)
    request.allow_only()
    from .frames import is_frame, select_frame, select_typed
    from .rows import select_dict, select_rows

    if isinstance(source, Table):
        return select_typed(engine, source.source, request)
    read = select_dict if isinstance(source, Mapping) else select_rows
    return (select_frame if is_frame(source) else read)(engine, source, request)


def _is_in_files(source: object) -> bool:
    paths = source if isinstance(source, list | tuple) and source else [source]
    is_open = hasattr(type(source), "read") or hasattr(source, "__enter__")
    return all(isinstance(path, str | os.PathLike) for path in paths) or (
        is_open and hasattr(source, "read")
    )


def _destination(engine: DuckDBEngine, request: Request) -> tuple[Entry, Entry | None]:
    """The table to create, and what it replaces. A dot is part of the name, or follows a schema."""
    contents, name = listing(engine), request.name
    *qualifier, last = split_name(name) or [name]
    if not (qualifier and contents.place(qualifier)) or contents.find([name]):
        qualifier, last = [], name
    old = contents.find([*qualifier, last])
    if old and not request.options.replace:
        raise DataError(f"Table {old.name} already exists.{request.calls({'replace': True})}")
    path = old.path if old and not old.is_view else contents.place(qualifier)
    assert path is not None
    return Entry(path, last), old
