"""What queries know about tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from .program import Definition


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # as DuckDB spells it
    nullable: bool = True
    collated: bool = False
    spells: "Column | None" = None  # set if it is not stored, but holds that column's spellings


# A column that every table has in effect: a number that tells equal rows apart.
ROW_ID = Column("probdb row id", "BIGINT", nullable=False)


def has_spellings(type_name: str) -> bool:
    """Whether two values of this type can be equal and yet differ, as 0.0 and -0.0 do."""
    return re.search(r"\b(DOUBLE|FLOAT|INTERVAL)\b", type_name) is not None


def spelling_sql(value: str, type_name: str) -> str:
    """SQL for text that tells a value from its equals. It is NULL where there are none."""
    text = f"CAST({value} AS VARCHAR)"
    return f"CASE WHEN {value} = 0 THEN {text} END" if type_name in ("DOUBLE", "FLOAT") else text


# What the probabilities of a block may pass 1 by, once they have been rounded to a FLOAT.
BLOCK_ROUNDING = 1e-6


@dataclass(frozen=True)
class Key:
    """Columns on which no two rows agree, rows with a NULL among them aside."""

    columns: tuple[Column, ...]
    enforced: bool  # by the engine; any other key must be checked before a plan relies on it


@dataclass(frozen=True)
class Table:
    name: str  # for people, spelled as it was created
    source: str  # for a FROM clause: a quoted, qualified name or a parenthesised SELECT
    columns: tuple[Column, ...]  # the probability included
    probability: Column | None = None
    keys: tuple[Key, ...] = ()
    # Rows that agree on these columns are alternatives: at most one of them is present.
    exclusive: tuple[Column, ...] | None = None
    has_rowid: bool = False  # whether the engine's own `rowid` identifies rows
    constrained: bool = False  # whether the engine itself keeps probabilities within [0, 1]
    large: bool = False  # whether it pays to gather statistics of its rows for a query
    # Set for a derived relation, which has no stored rows and whose `source` is not SQL.
    definition: "Definition | None" = field(default=None, repr=False)

    def __hash__(self) -> int:
        return hash(self.source)

    @property
    def certain(self) -> bool:
        return self.probability is None

    @property
    def symbolic(self) -> bool:
        """Whether probabilities are stored as the text of expressions."""
        return self.probability is not None and self.probability.type == "VARCHAR"

    @property
    def spelling_columns(self) -> tuple[Column, ...]:
        """Columns that it has in effect, as it has ROW_ID."""
        spelled = (column for column in self.value_columns if has_spellings(column.type))
        return tuple(Column(f"spelling of {c.name}", "VARCHAR", spells=c) for c in spelled)

    @property
    def value_columns(self) -> tuple[Column, ...]:
        return tuple(column for column in self.columns if column != self.probability)


@dataclass(frozen=True)
class View:
    """An undeclared view. It may read uncertain tables, so a query must look inside it."""

    table: Table  # the view as a certain table, which it is if it reads only certain ones
    select: str
    namespace: tuple[str, ...]  # the database and schema in which `select` finds its names


class InPlace(NamedTuple):
    """What `uncertain(...)` names: files, or else a table or a variable of the caller's."""

    paths: tuple[str, ...]
    name: str
    options: tuple[tuple[str, Any], ...]  # as for `load`


class Tables(Protocol):
    """What a catalog can tell the parsers."""

    def find(self, name: Sequence[str], namespace: Sequence[str] = ()) -> Table | View | None:
        """Look up `[[database,] schema,] table` in any letter case, first in `namespace`."""

    def table_names(self) -> list[str]: ...

    def describe(self, select: str) -> tuple[Column, ...]:
        """The columns of a SELECT, which is not run. Raises QueryError if it is invalid."""

    def function_kind(self, name: str) -> str | None:
        """One of "scalar", "volatile", "aggregate", "table" and "user macro"; None if unknown."""

    def engine_name(self) -> str:
        """Only "DuckDB" can be handed whole subqueries as they were written."""


class Schema(Tables, Protocol):
    """All that a query's names can mean."""

    def in_place(self, source: InPlace) -> tuple[str, ...]:
        """The full name of a table that holds the source's rows, for as long as this query runs."""
