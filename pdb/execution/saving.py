"""CREATE TABLE AS, INSERT and COPY over a query, through `Database.execute`.

Where the query asks for probabilities, it is answered into a temporary table, and DuckDB runs the
statement with that table in the query's place. Any other query is ordinary SQL, which takes
uncertain rows for certain, and so earns a warning.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..common.columns import Row, listed
from ..common.formatting import distinct_names, value_text
from ..common.measures import names_a_measure
from ..common.options import Options
from ..errors import QueryError
from ..parse.statement import Statement
from ..sql.quoting import quote, split_name
from ..storage.catalog import Catalog
from ..storage.declarations import Declaration
from ..storage.duck import Parameters
from ..storage.entries import TEMPORARY, Entry, listing
from ..storage.store import Output, Store
from ..storage.transfers import Transfer, find_transfer
from .pipeline import opened, result_of

_SQL_QUERY = re.compile(
    r"""[\s(]* ( select | from | values | (with|table|(un)?pivot|describe|show|summarize)
        ( \s+ [^(:\s] | \s* \( \s* (select|from|with) \b ) )""",
    re.I | re.X,
)


class Rows(list[Row]):
    """What `execute` returns: a list of rows, which also knows the names of their `columns`."""

    def __init__(self, columns: list[str], rows: list[Row]) -> None:
        super().__init__(rows)
        self.columns = columns


def execute(
    store: Store, sql: str, params: Parameters | None, options: Options, given: str | None
) -> Rows:
    if not isinstance(sql, str):
        raise QueryError(f"Expected the text of a SQL statement, not {type(sql).__name__}.")
    save = partial(_save, store, options, given)
    transfer = find_transfer(sql)
    # DuckDB cannot split a script that holds first-order text, so that must stand alone.
    if given is not None or (transfer and _is_first_order(transfer)):
        if (output := save(sql, params)) is None:
            raise QueryError("given needs a statement that saves a query's answers.")
        return Rows(*output)
    return Rows(*store.execute(sql, params, save))


def _is_first_order(transfer: Transfer) -> bool:
    return not _SQL_QUERY.match(transfer.bare_query) and transfer.verb != "INSERT"


def _save(
    store: Store, options: Options, given: str | None, sql: str, params: Parameters | None
) -> Output | None:
    """None if the statement is ordinary SQL."""
    transfer = find_transfer(sql)
    if not transfer or not (
        given or _is_first_order(transfer) or names_a_measure(transfer.bare_query)
    ):
        return None
    store.engine.require(f"{transfer.verb} over a query's answers")
    assert isinstance(store, Catalog)
    if transfer.verb != "COPY":
        store.engine.require_writable()
    with store.engine.snapshot():
        if transfer.creates and not _has_room(store, transfer):
            return [], []
        with _answers_table(store, transfer.query, params, options, given) as table:
            output = store.execute(transfer.with_query(f"FROM {table}"), None, lambda *_: None)
        if transfer.creates and (created := _existing(store, transfer)):
            store.store(created, Declaration())  # meant to be certain, so no query warns of it
    return output


def _has_room(catalog: Catalog, transfer: Transfer) -> bool:
    """Refuses before the query runs rather than after. False if IF NOT EXISTS leaves it at that."""
    *qualifier, name = split_name(transfer.target)
    if listing(catalog.engine).place(qualifier) is None:
        raise QueryError(f"There is no schema {'.'.join(qualifier)}.")
    if transfer.replaces or not _existing(catalog, transfer):
        return True
    if transfer.only_if_new:
        return False
    raise QueryError(f"Table {name} already exists. Use CREATE OR REPLACE to replace it.")


def _existing(catalog: Catalog, transfer: Transfer) -> Entry | None:
    contents, (*qualifier, name) = listing(catalog.engine), split_name(transfer.target)
    path = TEMPORARY if transfer.temporary else contents.place(qualifier)
    return contents.find((*path, name)) if path else None


@contextmanager
def _answers_table(
    catalog: Catalog, text: str, params: Parameters | None, options: Options, given: str | None
) -> Iterator[str]:
    with opened(catalog, text, params, options, given) as task:
        columns = list(map(listed, result_of(task)._answers.columns))
    names, items = distinct_names(task.statement.columns), []
    for place, type_name in enumerate(_types(task.statement)):
        if type_name is None:
            columns[place], type_name = _numbers(columns[place], options)
        cast = f"::{type_name}[]" if type_name else ""
        items.append(f"unnest(${place + 1}{cast}) AS {quote(names[place])}")
    with catalog.engine.temporary(f"SELECT {', '.join(items)}", columns) as table:
        yield table


def _types(statement: Statement) -> Iterator[str | None]:
    """Of each column: None for a probability or expectation, and "" where DuckDB is to find it."""
    known = statement.group_types
    for cell in statement.outputs or range(len(statement.columns)):
        yield "" if isinstance(cell, str) else known[cell] if cell < len(known) else None


def _numbers(values: list[Any], options: Options) -> tuple[list[Any], str]:
    if options.numbers == "symbolic":
        return [value if value is None else value_text(value) for value in values], "VARCHAR"
    return [value if value is None else float(value) for value in values], "DOUBLE"
