"""The tables of a database, with what has been declared about them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from hashlib import sha256
from itertools import starmap

from ..common.columns import Row
from ..errors import DataError, Error, QueryError, did_you_mean
from ..logic.schema import Column, Key, Table, View
from ..parse.names import fold
from ..sql.quoting import quote, quote_each, quote_text, split_name
from . import declarations, functions, statements, views
from .checks import check_declared
from .declarations import Declaration, Names, probability_like, undeclared_warning
from .duck import DuckDBEngine, Parameters
from .entries import TEMPORARY, Entry, listing
from .provenance import Provenance, provenance
from .store import Output, Special

# Under every collation, the text 'é' sorts before 'f' or equals another spelling of itself.
_COLLATION_TEST = "COLUMNS(*) < 'f' OR COLUMNS(*) IN ('É', 'e\u0301')"
LARGE_TABLE_ROWS = 100_000


class Catalog:
    """A `Store` that reads the database afresh in each snapshot, so it is never stale."""

    def __init__(self, engine: DuckDBEngine) -> None:
        self.engine = engine

    def find(self, name: Sequence[str], namespace: Sequence[str] = ()) -> Table | View | None:
        with self.engine.snapshot():
            entry = listing(self.engine).find(name, namespace)
            return self.read(entry) if entry else None

    def table_names(self) -> list[str]:
        contents = listing(self.engine)
        return sorted(map(contents.short_name, contents.entries), key=fold)

    def listed(self, name: str = "") -> dict[str, Table | View | Error]:
        found: dict[str, Table | View | Error] = {}
        with self.engine.snapshot():
            contents = listing(self.engine)
            for entry in [self.existing(name)] if name else contents.entries:
                try:
                    found[contents.short_name(entry)] = self.read(entry)
                except Error as error:
                    found[contents.short_name(entry)] = error
        return dict(sorted(found.items(), key=lambda item: item[0].lower()))

    def engine_name(self) -> str:
        return "DuckDB"

    def describe(self, select: str) -> tuple[Column, ...]:
        with self.engine.snapshot():
            try:
                columns = [Column(*column) for column in self.engine.bind(select)]
            except DataError as error:
                raise QueryError(str(error)) from None
            return self._with_collations(columns, f"({select.rstrip().rstrip(';')}\n)")

    def function_kind(self, name: str) -> str | None:
        return functions.function_kind(self.engine, name)

    def size(self, table: Table) -> int | None:
        entry = listing(self.engine).find(split_name(table.source))
        if entry is None or entry.is_view:
            return None
        return int(self.engine.rows(f"SELECT count(*) FROM {table.source}")[0][0])

    def receiving(self, name: str, replace: bool) -> AbstractContextManager["Catalog"]:
        return nullcontext(self)

    def execute(self, sql: str, params: Parameters | None, special: Special) -> Output:
        return statements.execute(self, sql, params, special)

    def overlooked(self, table: Table) -> list[str]:
        if not table.certain or (table.has_rowid and not probability_like(table.columns)):
            return []
        behind, notes = self._behind(table), []
        for entry in behind.undeclared:
            if name := probability_like(self.columns(entry)):
                notes.append(undeclared_warning(entry.name, name))
        for file in behind.files:
            with suppress(Error):  # its arguments come from the query around it
                if name := probability_like(starmap(Column, self.engine.bind(f"FROM {file}"))):
                    notes.append(
                        f"{file} has a column {name}, but DuckDB's readers give rows that are "
                        "certain. Load the file or name it in uncertain(...), with prob=None if "
                        "they are."
                    )
        return notes

    def may_vary(self, table: Table) -> bool:
        return not table.has_rowid and self._behind(table).order_dependent

    def copy_of(self, table: Table) -> Table:
        # The name follows from the source, so that the plans and SQL kept for it serve again.
        name = f"probdb_copy_{sha256(repr(table).encode()).hexdigest()[:24]}"
        columns = quote_each(column.name for column in table.columns)
        select = f"FROM {table.source} AS source({columns})"
        self.engine.until_snapshot_ends.enter_context(self.engine.temporary(select, name=name))
        return replace(table, source=quote(*TEMPORARY, name))

    def _behind(self, table: Table) -> Provenance:
        select = f"FROM {table.source}"
        return self.engine.remember(f"behind {select}", lambda: provenance(self, select))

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
            entry = self.existing(name)
            columns = self.columns(entry)
            names = [column.name for column in columns]
            declaration = Declaration.of(entry.name, names, prob, key, exclusive)
            check_declared(self.engine, self._table(entry, columns, declaration))
            self.store(entry, declaration)

    def store(self, entry: Entry, declaration: Declaration) -> None:
        """Write a declaration without checking the rows."""
        names = [column.name for column in self.columns(entry)]
        comments = declarations.column_comments(self.engine, entry)
        declarations.write(self.engine, entry, names, declaration, comments)

    def declaration(self, entry: Entry) -> Declaration | None:
        names = [column.name for column in self.columns(entry)]
        return declarations.read(self.engine, entry, names)

    def read(self, entry: Entry) -> Table | View:
        return self.engine.remember(f"table {entry.source}", lambda: self._read(entry))

    def columns(self, entry: Entry) -> tuple[Column, ...]:
        return self.engine.remember(f"columns {entry.source}", lambda: self._columns(entry))

    def existing(self, name: object) -> Entry:
        if not isinstance(name, str):
            raise QueryError(f"A table's name must be text, not {name!r}.")
        contents = listing(self.engine)
        entry = contents.find([name]) or contents.find(split_name(name) or [name])
        if entry is None:
            raise QueryError(f"There is no table {name}.{did_you_mean(name, self.table_names())}")
        return entry

    def _read(self, entry: Entry) -> Table | View:
        declaration = self.declaration(entry)
        table = self._table(entry, self.columns(entry), declaration or Declaration())
        if not entry.is_view or (declaration and not self._unfixed(entry)):
            return table
        select = views.select_of(self.engine, entry)
        return View(table, select, entry.path) if select else table

    def _columns(self, entry: Entry) -> tuple[Column, ...]:
        if entry.is_view:
            return self.describe(f"SELECT * FROM {entry.source}")
        sql = f'SELECT name, type, NOT "notnull" FROM pragma_table_info({quote_text(entry.source)})'
        columns = [Column(*row) for row in self._about(entry, sql)]
        return self._with_collations(columns, entry.source) if entry.may_collate else tuple(columns)

    def _about(self, table: Entry, sql: str) -> list[Row]:
        """The answer to a question that the table's definition settles."""
        version, kept = (table.oid, table.definition), self.engine.kept
        if sql not in kept or kept[sql][0] != version:
            kept[sql] = version, self.engine.rows(sql)
        rows: list[Row] = kept[sql][1]
        return rows

    def _with_collations(self, columns: list[Column], source: str) -> tuple[Column, ...]:
        """DuckDB does not report collations, so see how each text column would compare."""
        places = [place for place, column in enumerate(columns) if column.type == "VARCHAR"]
        if places:
            picked = ", ".join(f"#{place + 1}" for place in places)
            sample = ", ".join(["'é'"] * len(places))
            typed = f"SELECT {picked} FROM {source} WHERE false UNION ALL SELECT {sample}"
            (verdicts,) = self.engine.rows(f"SELECT {_COLLATION_TEST} FROM ({typed})")
            for place, collated in zip(places, verdicts, strict=True):
                columns[place] = replace(columns[place], collated=collated)
        return tuple(columns)

    def _table(self, entry: Entry, columns: tuple[Column, ...], declared: Declaration) -> Table:
        if entry.is_view and declared.columns:
            self._require_fixed_rows(entry)
        table = declared.applied_to(Table(entry.name, entry.source, columns))
        if entry.is_view:
            return table
        has_rowid = all(fold(column.name) != "rowid" for column in columns)
        table = replace(table, has_rowid=has_rowid, large=entry.rows >= LARGE_TABLE_ROWS)
        return self._with_constraints(table, entry) if entry.has_constraints else table

    def _with_constraints(self, table: Table, entry: Entry) -> Table:
        constraints = self._about(
            entry,
            "SELECT constraint_type, constraint_column_names, expression "
            f"FROM duckdb_constraints() WHERE table_oid = {entry.oid}",
        )
        by_name = {fold(column.name): column for column in table.columns}
        enforced = [
            Key(tuple(by_name[fold(name)] for name in names), enforced=True)
            for kind, names, _ in constraints
            if kind in ("PRIMARY KEY", "UNIQUE")
        ]
        # An index compares bytes, so it lets in values that a collation makes equal.
        keys = [key for key in enforced if not any(column.collated for column in key.columns)]
        covered = [set(key.columns) for key in keys]
        keys += [key for key in table.keys if set(key.columns) not in covered]
        checks = {expression for kind, _, expression in constraints if kind == "CHECK"}
        return replace(table, keys=tuple(keys), constrained=_is_constrained(table, checks))

    def _require_fixed_rows(self, view: Entry) -> None:
        """A declared view's rows are events of their own, so they must depend on no others."""
        for reason in self._unfixed(view):
            raise QueryError(
                f"View {view.name} {reason}, so it cannot have a declaration of its own. "
                "Leave it undeclared (prob=None), or store its rows in a table."
            )

    def _unfixed(self, view: Entry) -> list[str]:
        """Why a view's rows are not always the same, if they are not."""

        def reasons() -> list[str]:
            behind = provenance(self, views.select_of(self.engine, view), view.path)
            return [f"reads the uncertain table {e.name}" for e in behind.uncertain] + behind.random

        return self.engine.remember(f"unfixed {view.source}", reasons)


def _is_constrained(table: Table, checks: set[str]) -> bool:
    """Whether NOT NULL and a CHECK, as DuckDB prints it, keep probabilities within [0, 1]."""
    column = table.probability
    if column is None or column.nullable or column.type == "VARCHAR":
        return False
    forms = ("({0} BETWEEN 0 AND 1)", "(({0} >= 0) AND ({0} <= 1))")
    return any(
        f.format(name) in checks for f in forms for name in (column.name, quote(column.name))
    )
