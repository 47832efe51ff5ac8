"""Lists a database's tables and views, and resolves names as DuckDB does."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..parse.names import fold
from ..sql.quoting import NAME_PATTERN, quote, split_name
from .duck import DuckDBEngine

Path = tuple[str, ...]  # a database, then a schema and any schemas nested in it

TEMPORARY: Path = ("temp", "main")

# One statement, since each costs about as much as the rest of a look-up.
_CONTENTS = """SELECT 'table', table_name, schema_oid, table_oid, comment,
           index_count + check_constraint_count > 0, sql, estimated_size
    FROM duckdb_tables()
    UNION ALL SELECT 'view', view_name, schema_oid, view_oid, comment, false, NULL, 0
    FROM duckdb_views() WHERE NOT internal
    UNION ALL SELECT 'schema', schema_name, parent_schema_oid, oid, database_name, false, NULL, 0
    FROM duckdb_schemas()
    UNION ALL SELECT 'session', current_database(), NULL, NULL, current_setting('search_path'),
           false, current_setting('default_collation'), 0"""


@dataclass(frozen=True)
class Entry:
    """A table or a view."""

    path: Path
    name: str
    oid: int = 0
    is_view: bool = False
    comment: str | None = None
    has_constraints: bool = False
    may_collate: bool = False
    definition: str | None = None  # a table's CREATE statement
    rows: int = 0  # roughly; 0 for a view

    @property
    def source(self) -> str:
        return quote(*self.path, self.name)


class Listing:
    """The tables and views at one moment."""

    def __init__(self, engine: DuckDBEngine) -> None:
        rows = engine.rows(_CONTENTS)
        session = next(row for row in rows if row[0] == "session")
        self._database, search_path, collation = session[1], session[4], session[6]
        schemas = {row[3]: row for row in rows if row[0] == "schema"}

        def path_of(schema: int) -> Path:
            _, name, parent, _, database, *_ = schemas[schema]
            return (*((database,) if parent is None else path_of(parent)), name)

        self._paths = {_folded(path): path for path in map(path_of, schemas)}
        self.schemas = [path for path in self._paths.values() if path[0] != "system"]
        self.entries = [
            Entry(
                path_of(at), name, oid, kind == "view", comment, checks,
                bool(collation) or "COLLATE" in (sql or ""), sql, n or 0,
            )
            for kind, name, at, oid, comment, checks, sql, n in rows
            if kind in ("table", "view")
        ]  # fmt: skip
        self._by_name = {_folded((*entry.path, entry.name)): entry for entry in self.entries}
        searched = list(map(split_name, re.findall(rf"(?:{NAME_PATTERN}\.?)+", search_path)))
        # `database.table` is sought only in schemas that the path lists with their database.
        self._spelled_out = [path for path in searched if path[1:]]
        self._search_path = [path if path[1:] else (self._database, *path) for path in searched]
        self._search_path.append((self._database, "main"))

    def find(self, name: Sequence[str], namespace: Sequence[str] = ()) -> Entry | None:
        """Temporary objects come first, even for the names inside a view."""
        first = [TEMPORARY, *([tuple(namespace)] if namespace else [])]
        places = self._qualify(tuple(name[:-1]), first)
        found = (self._by_name.get(_folded((*place, name[-1]))) for place in places)
        return next(filter(None, found), None)

    def place(self, qualifier: Sequence[str]) -> Path | None:
        """Where a new table goes whose name is qualified so; None if there is no such schema."""
        places = self._qualify(tuple(qualifier), [])
        return next(filter(None, (self._paths.get(_folded(place)) for place in places)), None)

    def short_name(self, entry: Entry) -> str:
        """The name, qualified only if it would not be found otherwise."""
        full = (*entry.path, entry.name)
        endings = (full[start:] for start in reversed(range(len(full))))
        return ".".join(next((name for name in endings if self.find(name) == entry), full))

    def _qualify(self, qualifier: Path, first: list[Path]) -> list[Path]:
        """What the leading parts of a name may stand for, best first."""
        searched = [*first, *self._search_path]
        if not qualifier:
            return searched
        as_schema = [(path[0], *qualifier) for path in searched]
        in_database = [p for p in first + self._spelled_out if _folded(p[:1]) == _folded(qualifier)]
        in_main = [(*qualifier, "main")] if len(qualifier) == 1 else []
        return [qualifier, *as_schema, *in_database, *in_main]


def listing(engine: DuckDBEngine) -> Listing:
    return engine.remember("listing", lambda: Listing(engine))


def _folded(parts: Sequence[str]) -> Path:
    return tuple(map(fold, parts))
