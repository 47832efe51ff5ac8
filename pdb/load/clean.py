"""Has DuckDB read a clean file straight into its types.

DuckDB would also take 007, 1_000 and 1.5 for integers, and to test each cell in SQL costs more than
to read it. A file is clean if its census shows only cells that DuckDB reads as probdb does.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

from ..errors import DataError, Error, LimitError
from ..sql.quoting import quote, quote_text
from ..storage.duck import DuckDBEngine
from .census import Shape
from .columns import SQL_TYPES, Cell, Grid, Reading, is_all_missing, read_columns, twin_decimals
from .normal_form import is_surely_normal
from .request import ReadSerially, Request
from .scan import Scan, Source

_ROWS_READ = 100  # the census has an example of whatever else matters
# By kind of column: the shapes that its cells may have, if they are not empty.
_SHAPES = {
    "empty": set(),
    "boolean": {"truth"},
    "integer": {"integer", "long"},
    "number": {"integer", "exponent"},
    "date": {"date"},
    "time": {"time"},
    "timestamp": {"date", "timestamp"},
    "instant": {"instant"},
}
_MARKED_SHAPES = {".": "point", ",": "comma"}


def stage_if_clean(
    engine: DuckDBEngine, scan: Scan, request: Request
) -> AbstractContextManager[str] | None:
    if scan.shapes is None:
        return None
    trial = replace(request, notes=[])
    try:
        readings = read_columns(_thinned(scan), trial)
    except DataError:  # more rows may settle it
        return None
    if not all(_fits(*column, scan.is_json) for column in zip(readings, scan.shapes, strict=True)):
        return None
    request.notes.extend(trial.notes)
    source = scan.source
    if any(reading.decimal == "," for reading in readings) and not scan.is_json:
        if source.options["delim"] == quote_text(","):
            return None
        source = source.having(decimal_separator=quote_text(","))
    if not scan.is_json and scan.census.characters & {"\r", "\n"}:
        if not request.is_serial and not engine.in_transaction():  # which a failure would abort
            return _on_trial(_select(scan, source, readings))
        source = source.having(parallel="false")
    return nullcontext(_select(scan, source, readings))


def _thinned(scan: Scan) -> Grid:
    """The sample, less rows that would only take time to read."""
    count = min(scan.size, _ROWS_READ)

    def thin(cells: Sequence[Cell]) -> list[Cell]:
        twins = [text for pair in twin_decimals(cells, ".,")[:1] for text in pair]
        return [*cells[:count], *twins, *cells[scan.size :]]

    def where(index: int) -> str:
        return scan.sample.where(index if index < count else scan.size)

    return replace(scan.sample, columns=list(map(thin, scan.sample.columns)), where=where)


def _fits(reading: Reading, shapes: set[Shape], is_json: bool) -> bool:
    names = {shape.name for shape in shapes}
    if reading.kind == "text":
        # Only one text is known, so if that is n/a, others such as 85% may yet be numbers.
        if "padded" in names or is_all_missing(reading.values):
            return False
        bare = {shape.name for shape in shapes if not shape.is_quoted}
        return not is_json or bare <= {"empty", "nested"}
    if reading.kind not in _SHAPES or (is_json and (Shape("empty", True) in shapes)):
        return False
    if reading.kind == "number" and not (is_json and reading.decimal == ","):
        names.discard(_MARKED_SHAPES[reading.decimal])
    return names - {"empty"} <= _SHAPES[reading.kind]


def _select(scan: Scan, source: Source, readings: Sequence[Reading]) -> str:
    text = "replace({}, chr(160), ' ')" if "\u00a0" in scan.census.characters else "{}"
    if not is_surely_normal(scan.census.characters, scan.census.clusters):
        text = f"nfc_normalize({text})"
    templates = {"text": text, "empty": "NULL"}
    values = (
        f"{templates.get(reading.kind, '{}').format(cell)} AS {quote(name)}"
        for name, cell, reading in zip(scan.sample.names, scan.cells, readings, strict=True)
    )
    types = (SQL_TYPES.get(reading.kind, "VARCHAR") for reading in readings)
    rows = source.sql(dict(zip(scan.places, types, strict=True)))
    return f"SELECT {', '.join(values)} FROM {rows}"


@contextmanager
def _on_trial(select: str) -> Iterator[str]:
    """DuckDB's threads guess where rows start, and fail if a line within quotes looks like one."""
    try:
        yield select
    except LimitError:
        raise
    except Error:
        raise ReadSerially from None
