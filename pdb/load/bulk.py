"""Has DuckDB read a large file, in the way that its first rows suggest.

Every cell is tested as it is converted. Rows that fail join the sample, and the file is read
again if that changes a column's type. DataError means that it must be read cell by cell.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from ..errors import DataError, Error, LimitError
from ..sql.quoting import quote, quote_text
from ..storage.duck import DuckDBEngine
from .census import Shape
from .columns import MISSING, SPACES, SQL_TYPES, Reading, is_all_missing, read_columns
from .layout import is_total_label
from .numerals import IDENTIFIER
from .request import Request
from .scan import Scan

_ISO_MOMENT = r"\d{4}-\d\d-\d\d[ T]([01]\d|2[0-3]):\d\d(:\d\d(\.\d{1,6})?)?"
# By kind: a test that `cell` spells `value` in the usual way. DuckDB's own casts would also take
# 007, 1_000 and 1.5 for integers.
_TESTS = {
    "integer": "{value}::VARCHAR = {cell}",
    "number": (
        "isfinite({value}) AND NOT contains({cell}, '_') AND "
        "CASE WHEN prefix({cell}, '0.') OR {cell} >= '1' AND contains({cell}, '.') THEN true "
        "ELSE NOT regexp_full_match({cell}, '{lossy}') END"
    ),
    "boolean": "{value}::VARCHAR = lower({cell})",
    "date": "strlen({cell}) = 10 AND {value} IS NOT NULL AND {cell} LIKE '____-__-__'",
    "time": "{value}::VARCHAR = {cell} AND {cell} < '24'",
    "timestamp": "{value} IS NOT NULL AND regexp_full_match({cell}, '{moment}')",
    "instant": (
        r"{value} IS NOT NULL AND regexp_full_match({cell}, '{moment}(Z|[-+]\d\d(:\d\d)?)')"
    ),
}
_LOSSY = rf"{IDENTIFIER.pattern}|[-+]?\d{{16,}}|\s.*|.*\s"
_MISFITS_FETCHED = 100
_ROWS_COMPARED = 20


@contextmanager
def stage_in_bulk(engine: DuckDBEngine, scan: Scan, request: Request) -> Iterator[str]:
    grid, tried, notes = scan.sample, list[str](), list(request.notes)
    if scan.strays:
        with copied(engine, scan.strays) as table:
            if engine.rows(f"FROM {table}"):
                raise DataError("there are more columns than the sample has")
    while True:
        request.notes[:] = notes
        readings = read_columns(grid, request)
        if scan.is_json and any(map(_needs_numbers_apart, readings, scan.shapes or ())):
            raise DataError("DuckDB would not tell numbers from text")
        select = _select(scan, readings, lenient=False)
        if select in tried:
            select = _select(scan, readings, lenient=True)
        if select in tried:
            raise DataError("some cells are spelled unusually")
        tried.append(select)
        with copied(engine, select) as table:
            sql = f"SELECT misfit FROM {table} WHERE misfit IS NOT NULL LIMIT {_MISFITS_FETCHED}"
            misfits = [cells for (cells,) in engine.rows(sql)]
            if not misfits:
                _verify_ends(engine, table, readings, scan.size)
                names = (f"v{place} AS {quote(name)}" for place, name in enumerate(grid.names))
                yield f"SELECT {', '.join(names)} FROM {table}"
                return
        for place, cells in enumerate(zip(*misfits, strict=True)):
            scan.add_cells(place, cells)


def _needs_numbers_apart(reading: Reading, shapes: set[Shape]) -> bool:
    """DuckDB gives JSON's numbers as text, with a decimal point and in its own spelling."""
    has_floats = any(Shape(name, False) in shapes for name in ("point", "exponent", "text"))
    return reading.decimal == "," or (reading.kind == "text" and has_floats)


def _select(scan: Scan, readings: Sequence[Reading], lenient: bool) -> str:
    """Columns v0, v1, ... and `misfit`. To be `lenient` with spaces and 85% takes more time."""
    texts, values, tests = [], [], ["true"]
    for place, (raw, reading) in enumerate(zip(scan.cells, readings, strict=True)):
        cell, name = f"t{place}", f"v{place}"
        if reading.kind == "text":
            value = _cleaned(cell, keep_empty=scan.is_json)
            tests.append(f"({cell} IS NULL OR NOT contains({cell}, chr(0)))")  # NFC would cut there
            if is_all_missing(reading.values):  # later cells may give it a type
                tests.append(_is_missing(value))
            if not scan.is_json:  # after spaces, a quote may or may not open a field
                tests.append(f"({cell} >= '!' OR {cell} IS NULL OR NOT contains({cell}, '\"'))")
        else:
            raw = _cleaned(raw, keep_empty=False) if lenient else raw
            value, test = _converted(cell, name, reading, lenient)
            tests.append(test)
        texts.append(f"{raw} AS {cell}")
        values.append(f"{value} AS {name}")
    cells, names = (", ".join(f"{kind}{n}" for n in range(len(readings))) for kind in "tv")
    spelled = f"SELECT {', '.join(texts)} FROM {scan.source.sql()}"
    return f"""
        SELECT {names}, CASE WHEN {" AND ".join(tests)} THEN NULL ELSE [{cells}] END AS misfit
        FROM (SELECT *, {", ".join(values)} FROM ({spelled}))"""


def _cleaned(cell: str, keep_empty: bool) -> str:
    ends_in_space = " OR ".join(f"suffix({cell}, '{space}')" for space in SPACES if space.isascii())
    is_plain = f"strlen({cell}) = length({cell}) AND {cell} >= '!' AND NOT ({ends_in_space})"
    cleaned = f"nfc_normalize(replace(trim({cell}, {quote_text(SPACES)}), chr(160), ' '))"
    cleaned = cleaned if keep_empty else f"nullif({cleaned}, '')"
    return f"CASE WHEN {is_plain} THEN {cell} ELSE {cleaned} END"


def _converted(cell: str, name: str, reading: Reading, lenient: bool) -> tuple[str, str]:
    """A cell's value, and a test of the cell in which that value is called `name`."""
    if reading.kind == "empty":
        return "NULL", f"{cell} IS NULL"
    if reading.kind not in _TESTS:
        raise DataError("DuckDB cannot read formulas")
    text = cell
    test = _TESTS[reading.kind].format(value=name, cell=cell, moment=_ISO_MOMENT, lossy=_LOSSY)
    if reading.decimal == ",":
        text, test = f"replace({text}, ',', '.')", f"{test} AND NOT contains({cell}, '.')"
    if reading.kind == "number" and lenient:
        text = f"replace({text}, '%', 'e-2')"
    if reading.kind == "number":
        text = f"CASE WHEN {cell} NOT IN ('NaN', 'nan', 'NAN') THEN {text} END"
    missing = f"{name} IS NULL AND {_is_missing(cell)}"
    return (
        f"TRY_CAST({text} AS {SQL_TYPES[reading.kind]})",
        f"CASE WHEN {test} THEN true ELSE {cell} IS NULL OR {missing} END",
    )


def _is_missing(cell: str) -> str:
    return f"coalesce(lower({cell}), '') IN ({', '.join(map(quote_text, sorted(MISSING)))})"


@contextmanager
def copied(engine: DuckDBEngine, select: str) -> Iterator[str]:
    """A temporary table of the rows. Any failure to read them is a DataError."""
    with ExitStack() as stack:
        try:
            if engine.in_transaction():
                # A malformed row would abort the caller's transaction, so rehearse outside it.
                with engine.connection() as connection, connection.cursor() as other:
                    other.execute(f"SELECT count(COLUMNS(*)) FROM ({select})").fetchall()
            table = stack.enter_context(engine.temporary(select))
        except LimitError:
            raise
        except Error as error:
            raise DataError(str(error)) from None
        yield table


def _verify_ends(engine: DuckDBEngine, table: str, readings: Sequence[Reading], size: int) -> None:
    """DuckDB must have started where the sample does, and met no blank row or row of totals."""
    values = f"SELECT * EXCLUDE (misfit) FROM {table}"
    count = min(size, _ROWS_COMPARED)
    expected = list(zip(*(reading.values[:count] for reading in readings), strict=True))
    blank = " AND ".join(f"v{place} IS NULL" for place in range(len(readings)))
    last = engine.rows(f"{values} WHERE rowid = (SELECT max(rowid) FROM {table})")
    if (
        engine.rows(f"{values} LIMIT {count}") != expected
        or engine.rows(f"{values} WHERE {blank} LIMIT 1")
        or any(is_total_label(cell) for row in last for cell in row)
    ):
        raise DataError("the file is not a plain table")
