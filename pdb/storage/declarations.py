"""How a declaration is stored: as the last line of comments, which DuckDB keeps with the table.

The table's comment holds the declaration and the names that its columns had. While they still
have them, nothing else is read. Each column that the declaration names holds a copy too, with
its own name at the time. Comments follow a column that is renamed, so these tell where each
role has gone, and either kind of comment survives the loss of the other.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..errors import DataError, QueryError, did_you_mean
from ..logic.schema import Column, Key, Table
from ..parse.names import fold
from ..sql.quoting import quote, quote_text
from .duck import DuckDBEngine
from .entries import Entry

FORMAT = 1
PROBABILITY_NAMES = ("p", "prob", "probability", "confidence", "match_probability")
_MARK = "probdb:"

Names = str | Sequence[str]
_Record = dict[str, Any]


@dataclass(frozen=True)
class Declaration:
    prob: str | None = None
    key: tuple[str, ...] | None = None
    exclusive: tuple[str, ...] | None = None

    @classmethod
    def of(
        cls,
        owner: str,
        columns: Sequence[str],
        prob: object,
        key: Names | None,
        exclusive: Names | None,
    ) -> "Declaration":
        """From a caller's arguments, with each name spelled as in `columns`."""
        declared = cls(
            None if prob is None else _spelling(prob, "prob", owner, columns),
            _spellings(key, "key", owner, columns) or None,
            _spellings(exclusive, "exclusive", owner, columns),
        )
        if declared.prob is None and declared.exclusive is not None:
            raise QueryError(f"exclusive needs a probability column, but {owner} is certain.")
        if declared.prob in (*(declared.key or ()), *(declared.exclusive or ())):
            raise QueryError(f"The probability {prob} cannot be part of key or exclusive.")
        return declared

    @property
    def columns(self) -> set[str]:
        probability = () if self.prob is None else (self.prob,)
        return {*probability, *(self.key or ()), *(self.exclusive or ())}

    def applied_to(self, table: Table) -> Table:
        column = {column.name: column for column in table.columns}.__getitem__
        return replace(
            table,
            probability=None if self.prob is None else column(self.prob),
            keys=(Key(tuple(map(column, self.key)), enforced=False),) if self.key else (),
            exclusive=None if self.exclusive is None else tuple(map(column, self.exclusive)),
        )


def probability_like(columns: Iterable[Column]) -> str | None:
    """The name of a column that `load` would take for the probability."""
    named = (column for column in columns if fold(column.name) in PROBABILITY_NAMES)
    return next((c.name for c in named if c.type.startswith(("DOUBLE", "FLOAT", "DECIMAL"))), None)


def undeclared_warning(table: str, column: str) -> str:
    return (
        f"{table} has a column {column} but no declaration, so its rows count as certain. "
        f'Declare it with prob="{column}", or with prob=None if they are.'
    )


def read(engine: DuckDBEngine, entry: Entry, columns: Sequence[str]) -> Declaration | None:
    """The declaration of a table or view, in terms of its present `columns`."""
    record = _record(entry.name, entry.comment)
    if record and record.get("columns") == list(columns):
        return _follow(entry, record, dict(zip(columns, columns, strict=True)))
    comments = column_comments(engine, entry)
    marks = {name: _record(entry.name, comments.get(name)) for name in columns}
    record = record or next(filter(None, marks.values()), None)
    if record is None:
        return None
    # A column whose comment someone has overwritten can be known only by its name.
    renamed = {name: name for name, mark in marks.items() if not mark and comments.get(name)}
    renamed |= {mark.get("column", ""): name for name, mark in marks.items() if mark}
    return _follow(entry, record, renamed)


def write(
    engine: DuckDBEngine,
    entry: Entry,
    columns: Sequence[str],
    declaration: Declaration,
    comments: Mapping[str, str],
) -> None:
    """Store a declaration in place of any other. `comments` are the columns' present ones."""
    record = {"format": FORMAT, **asdict(declaration)}
    whole = _comment(entry.comment, record | {"columns": list(columns)})
    statements = [f"COMMENT ON {'VIEW' if entry.is_view else 'TABLE'} {entry.source} IS {whole}"]
    for name in columns:
        mark = record | {"column": name} if name in declaration.columns else None
        if mark or name in comments:
            text = _comment(comments.get(name), mark)
            statements.append(f"COMMENT ON COLUMN {entry.source}.{quote(name)} IS {text}")
    engine.run(";".join(statements))


def to_text(declaration: Declaration) -> str:
    """For an engine that keeps a declaration in one piece, and cannot follow renamed columns."""
    return _MARK + json.dumps({"format": FORMAT, **asdict(declaration)})


def from_text(table: str, text: str | None) -> Declaration:
    record = _record(table, text) or {}
    key, exclusive = (record.get(role) for role in ("key", "exclusive"))
    return Declaration(
        record.get("prob"), key and tuple(key), None if exclusive is None else tuple(exclusive)
    )


def column_comments(engine: DuckDBEngine, entry: Entry) -> dict[str, str]:
    sql = "SELECT table_oid, column_name, comment FROM duckdb_columns() WHERE comment <> ''"
    rows = engine.remember(sql, lambda: engine.rows(sql))
    return {name: comment for table, name, comment in rows if table == entry.oid}


def _follow(entry: Entry, record: _Record, renamed: Mapping[str, str]) -> Declaration:
    def now(name: str) -> str:
        if name not in renamed:
            raise DataError(
                f"Table {entry.name} was declared with a column {name}, which has been dropped "
                "or has lost its comment. Declare the table again, with prob=None if it is certain."
            )
        return renamed[name]

    prob, key, exclusive = record.get("prob"), record.get("key"), record.get("exclusive")
    return Declaration(
        None if prob is None else now(prob),
        # What is left of a key is not a key, and no answer depends on one.
        tuple(map(now, key)) if key and renamed.keys() >= set(key) else None,
        None if exclusive is None else tuple(map(now, exclusive)),
    )


def _record(table: str, comment: str | None) -> _Record | None:
    line = next(filter(_is_record, (comment or "").split("\n")), None)
    if line is None:
        return None
    try:
        record: _Record = json.loads(line.removeprefix(_MARK))
        is_newer = record["format"] > FORMAT
        if not is_newer:
            _check_shape(record)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise DataError(f"The declaration of {table} is damaged. Declare it again.") from None
    if is_newer:
        raise DataError(
            f"Table {table} is declared in format {record['format']}, but this version of "
            f"probdb reads only format {FORMAT}. Upgrade probdb."
        )
    return record


def _check_shape(record: _Record) -> None:
    lists = [record[role] for role in ("key", "exclusive") if record.get(role) is not None]
    if not all(isinstance(names, list) for names in lists):
        raise TypeError
    names = [record.get("column", ""), *(name for names in lists for name in names)]
    if not isinstance(record["prob"], str | None) or not all(isinstance(n, str) for n in names):
        raise TypeError


def _is_record(line: str) -> bool:
    return line.startswith(_MARK + "{")


def _comment(present: str | None, record: _Record | None) -> str:
    """A SQL literal for the user's part of a comment, followed by the record."""
    lines = [line for line in present.split("\n") if not _is_record(line)] if present else []
    if record:
        lines.append(_MARK + json.dumps(record))
    return quote_text("\n".join(lines)) if lines else "NULL"


def _spellings(
    names: Names | None, argument: str, owner: str, columns: Sequence[str]
) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = names if isinstance(names, list | tuple | set | frozenset) else [names]
    return tuple(dict.fromkeys(_spelling(name, argument, owner, columns) for name in listed))


def _spelling(name: object, argument: str, owner: str, columns: Sequence[str]) -> str:
    if not isinstance(name, str):
        raise QueryError(f"{argument} takes column names, not {name!r}.")
    for column in columns:
        if fold(column) == fold(name):
            return column
    raise QueryError(
        f"{argument}: {owner} has no column {name}. Its columns are {', '.join(columns)}."
        + did_you_mean(name, columns)
    )
