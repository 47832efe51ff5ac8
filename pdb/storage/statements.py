"""Runs ordinary SQL, which ignores uncertainty but keeps declarations true."""

import re
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from duckdb import Statement, StatementType

from ..errors import DataError, Error, QueryError, warn_of_uncertainty
from ..logic.schema import Table
from ..parse.literals import check_text
from ..parse.names import fold
from ..sql.quoting import split_name
from .checks import check_probabilities
from .declarations import Declaration
from .duck import Parameters
from .entries import TEMPORARY, Entry, listing
from .probability_type import ProbabilityColumn, find_probability_column
from .provenance import provenance
from .store import Output, Special
from .transfers import find_transfer

if TYPE_CHECKING:
    from .catalog import Catalog

_WRITES = (StatementType.INSERT, StatementType.UPDATE, StatementType.MERGE_INTO, StatementType.COPY)
_READS = (StatementType.SELECT, StatementType.TRANSACTION, StatementType.SET)
# Neither BEGIN nor CHECKPOINT, which is a CALL, can run inside a transaction.
_BARE = (StatementType.TRANSACTION, StatementType.CALL)
_COPIES = (StatementType.CREATE, StatementType.INSERT, StatementType.COPY)
_COMMIT = re.compile(r"(?:^|\*/)\s*(commit|end)\b", re.IGNORECASE | re.MULTILINE)
_READS_TABLE = re.compile(r"\b(from|table|select|pivot|unpivot)\b", re.IGNORECASE)
_EXPORT_WARNING = "EXPORT DATABASE leaves out declarations. Declare the tables again after IMPORT."


def execute(catalog: "Catalog", sql: str, params: Parameters | None, special: Special) -> Output:
    """Run statements, all or none. Returns the last one's column names and rows, if it has any."""
    check_text(sql)
    engine = catalog.engine
    with engine.connection(quoting_sql=True) as connection:
        statements = connection.extract_statements(sql)
    with engine.lock:
        was_open = _in_transaction(catalog)
        kinds = {statement.type for statement in statements}
        # The caller's own transaction was not begun READ ONLY, so DuckDB would let it write.
        if (was_open or StatementType.TRANSACTION in kinds) and not kinds.issubset(_READS):
            engine.require_writable()
        together = not was_open and kinds.isdisjoint(_BARE)
        output: Output = [], []
        try:
            with engine.snapshot() if together else nullcontext():
                for statement in statements:
                    own = _own(params, statement)
                    output = special(statement.query, own) or _run(
                        catalog, statement, own, together
                    )
        except BaseException:
            if not was_open:
                engine.attempt("ROLLBACK")  # the statements' own BEGIN
            raise
    return output


def _in_transaction(catalog: "Catalog") -> bool:
    try:
        return catalog.engine.in_transaction()
    except Error:
        return True  # an aborted one, which still takes ROLLBACK


def _own(params: Parameters | None, statement: Statement) -> Parameters | None:
    """The parameters that one statement of several uses."""
    if not statement.named_parameters:
        return None
    if not isinstance(params, Mapping):
        return params
    used = set(map(fold, statement.named_parameters))
    return {name: value for name, value in params.items() if fold(str(name)) in used}


def _run(
    catalog: "Catalog", statement: Statement, params: Parameters | None, can_undo: bool
) -> Output:
    engine, sql = catalog.engine, statement.query
    if statement.type == StatementType.EXPORT:
        warn_of_uncertainty(_EXPORT_WARNING)
    if statement.type == StatementType.TRANSACTION and _COMMIT.search(sql) and engine.is_aborted():
        engine.run("ROLLBACK")  # which is what DuckDB would do, and then report success
        raise Error("Nothing was committed: an earlier failure had aborted the transaction.")
    if statement.type in _BARE:
        names, rows = engine.run(sql, params)
    else:
        with engine.snapshot():
            if statement.type in _COPIES:
                _warn_of_copy(catalog, sql)
            if statement.type in (StatementType.CREATE, StatementType.ALTER):
                names, rows = _define(catalog, sql, params)
            elif statement.type in _WRITES and can_undo:
                names, rows = _write(catalog, sql, params)
            else:
                names, rows = engine.run(sql, params)
    is_status = statement.type != StatementType.SELECT and names in (["Count"], ["Success"])
    return ([], []) if is_status else (names, rows)


def _warn_of_copy(catalog: "Catalog", sql: str) -> None:
    """Where uncertain rows go to a table or file that will not say so. Declaring it is a choice."""
    transfer = find_transfer(sql) if _READS_TABLE.search(sql) else None
    if transfer is None or not (sources := provenance(catalog, transfer.query).uncertain):
        return
    if transfer.verb == "INSERT":
        target = listing(catalog.engine).find(split_name(transfer.target))
        if target is None or catalog.declaration(target) is not None:
            return
    advice = {
        "CREATE TABLE AS": ", or use CREATE VIEW to keep the uncertainty",
        "INSERT": ", or first declare the table, with prob=None if it is to be certain",
    }
    warn_of_uncertainty(
        f"The rows of {', '.join(source.name for source in sources)} were read as if certain, and "
        f"the copy is certain. Select conf() to save probabilities{advice.get(transfer.verb, '')}."
    )


def _write(catalog: "Catalog", sql: str, params: Parameters | None) -> Output:
    """Refuse a bad probability at once, except in a table that is being repaired."""
    sound = []
    for entry in _mentioned(catalog, sql):
        with suppress(DataError):
            table = None if entry.is_view else catalog.read(entry)
            if isinstance(table, Table) and not table.certain:
                check_probabilities(catalog.engine, [table])
                sound.append(table)
    output = catalog.engine.run(sql, params)
    check_probabilities(catalog.engine, sound)
    return output


def _define(catalog: "Catalog", sql: str, params: Parameters | None) -> Output:
    if column := find_probability_column(sql):
        return _define_probability(catalog, column, params)
    if "comment" not in fold(sql):
        return catalog.engine.run(sql, params)
    # COMMENT ON would overwrite a declaration, so write it again afterwards.
    before = {}
    for entry in _mentioned(catalog, sql):
        with suppress(Error):
            before[entry.oid] = catalog.declaration(entry), catalog.columns(entry)
    output = catalog.engine.run(sql, params)
    for entry in _mentioned(catalog, sql):
        declaration, columns = before.get(entry.oid, (None, None))
        if declaration and columns == catalog.columns(entry):
            catalog.store(entry, declaration)
    return output


def _define_probability(
    catalog: "Catalog", column: ProbabilityColumn, params: Parameters | None
) -> Output:
    def target() -> Entry | None:
        contents = listing(catalog.engine)
        if not column.creates_table:
            return contents.find(column.table)
        path = TEMPORARY if column.temporary else contents.place(column.table[:-1])
        return contents.find((*path, column.table[-1])) if path else None

    declaration, old = Declaration(), target()
    if old and not column.creates_table:
        if any(fold(other.name) == fold(column.name) for other in catalog.columns(old)):
            return catalog.engine.run(column.plain_sql, params)
        with suppress(DataError):  # the old probability column has been dropped
            declaration = catalog.declaration(old) or declaration
        if declaration.prob is not None:
            raise QueryError(f"{old.name} already has a probability column, {declaration.prob}.")
    output = catalog.engine.run(column.plain_sql, params)
    new = target()
    # CREATE TABLE IF NOT EXISTS may have done nothing.
    if new and not (column.creates_table and old and old.oid == new.oid):
        catalog.store(new, replace(declaration, prob=column.name))
    return output


def _mentioned(catalog: "Catalog", sql: str) -> list[Entry]:
    """The tables that a statement may be about."""
    text = fold(sql).replace('"', "")
    entries = listing(catalog.engine).entries
    return [entry for entry in entries if fold(entry.name).replace('"', "") in text]
