"""Has DuckDB read a large file, and get the table that reading each cell in Python would give.

`columns.py` is shown the first rows, one cell of each shape, and every unusual spelling. DuckDB
then casts the cells that have a shape, and looks the others up among Python's values. A DataError
here means only that the file must be read cell by cell, which mends it or says what is wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...errors import DataError
from ...sql.quoting import quote, quote_text
from ...storage.duck import DuckDBEngine
from ..request import Request
from ..rows import select_columns
from .columns import SPACES, Cell, Grid, Reading, is_all_missing, read_columns
from .sniffing import Shape, Sniffed, Spellings

# By kind of column: its type, and the shapes that DuckDB casts to it as `columns.py` would.
_CASTS = {
    "empty": ('"NULL"', set[str]()),
    "boolean": ("BOOLEAN", {"truth"}),
    "integer": ("BIGINT", {"integer", "long"}),
    "number": ("DOUBLE", {"integer", "exponent"}),
    "formula": ("VARCHAR", {"integer", "exponent"}),
    "date": ("DATE", {"date"}),
    "time": ("TIME", {"time"}),
    "timestamp": ("TIMESTAMP", {"date", "timestamp"}),
    "instant": ("TIMESTAMPTZ", {"instant"}),
}
_FRACTION_SHAPES = {".": "point", ",": "comma"}


@dataclass
class LargeFile:
    sample: Grid  # the first rows, and below them in each column an example of each shape
    sniffed: Sniffed
    spellings: Sequence[Spellings]  # of each column
    decode: Callable[[str], str]  # from a cell's spelling to the text that DuckDB gives for it
    function: str  # read_csv or read_json
    path: str  # in SQL
    options: dict[str, str]  # in SQL
    fields: Sequence[str]  # DuckDB's names for all that a record holds
    places: Sequence[int]  # the field of each column

    @property
    def is_json(self) -> bool:
        return self.function == "read_json"

    @property
    def keeps_empty_text(self) -> bool:
        return self.is_json or self.options["allow_quoted_nulls"] == "False"

    def call(self, types: Sequence[str]) -> str:
        """For a FROM clause, given the type in which to read each column."""
        by_place = dict(zip(self.places, types, strict=True))
        fields = (
            f"{quote_text(name)}: '{by_place.get(place, 'VARCHAR')}'"
            for place, name in enumerate(self.fields)
        )
        options = self.options | {"columns": f"{{{', '.join(fields)}}}", "hive_partitioning": "0"}
        return f"{self.function}({', '.join([self.path, *map(' = '.join, options.items())])})"


def surely_text(sample: Grid, request: Request) -> list[bool]:
    """Whether each column is text whatever comes later, so that its spellings do not matter."""
    try:
        readings = read_columns(sample, replace(request, notes=[]))
    except DataError:  # later rows may settle it
        return [False] * len(sample.names)
    return [reading.kind == "text" and not is_all_missing(reading.values) for reading in readings]


def select_large(engine: DuckDBEngine, file: LargeFile, request: Request) -> str:
    unusual = [sorted(set(map(file.decode, column.unusual))) for column in file.spellings]
    columns: list[Sequence[Cell]] = [
        [*cells, *(text.strip(SPACES) or None for text in texts)]
        for cells, texts in zip(file.sample.columns, unusual, strict=True)
    ]
    readings = read_columns(replace(file.sample, columns=columns), request)
    if any(reading.decimal == "," for reading in readings) and not file.is_json:
        file.options["decimal_separator"] = "'.'" if file.options["delim"] == "','" else "','"
    types, selected, joins = [], [], []
    for place, reading in enumerate(readings):
        name, cell = file.sample.names[place], f"c{place}"
        kind, value = _conversion(file, file.spellings[place], reading, cell)
        if (texts := unusual[place]) and reading.kind != "text":
            values = reading.values[-len(texts) :]
            value, join = _looked_up(engine, cell, value, name, texts, values, request)
            joins += join
        types.append(kind)
        selected.append(f"{value} AS {quote(name)}")
    cells = [f"#{field + 1} AS c{place}" for place, field in enumerate(file.places)]
    cells += ["row_number() OVER () AS line"] * bool(joins)
    rows = f"(SELECT {', '.join(cells)} FROM {file.call(types)}) file"
    order = " ORDER BY file.line ASC" if joins else ""
    return f"SELECT {', '.join(selected)} FROM {' '.join([rows, *joins])}{order}"


def _conversion(file: LargeFile, column: Spellings, reading: Reading, cell: str) -> tuple[str, str]:
    """The type in which to read a column, and the value of a cell that has a shape."""
    cell = f"file.{cell}"
    if "padded" in column.shapes:
        trimmed = f"trim({cell}, {quote_text(SPACES)})"
        cell = trimmed if file.is_json else f"if({cell} = '', '', nullif({trimmed}, ''))"
    bare = {shape.name for shape in column.examples if not shape.is_quoted}
    has_floats = file.is_json and bare & {"point", "exponent", "text"}
    if has_floats and (reading.kind == "text" or reading.decimal == ","):
        raise DataError("DuckDB would give these numbers as text in its own spelling")
    if reading.kind == "text":
        if "\u00a0" in file.sniffed.characters:
            cell = f"replace({cell}, chr(160), ' ')"
        return "VARCHAR", cell if file.sniffed.is_nfc else f"nfc_normalize({cell})"
    kind, shapes = _CASTS[reading.kind]
    if reading.kind in ("number", "formula"):
        shapes = shapes | {_FRACTION_SHAPES[reading.decimal]}
    if column.shapes - shapes - {"empty", "text", "padded"}:
        raise DataError("a cell does not mean what its shape suggests")
    if reading.kind == "empty":
        return "VARCHAR", "NULL"
    has_empty_text = Shape("empty", True) in column.examples and file.keeps_empty_text
    is_plain = column.shapes <= shapes | {"empty"} and not has_empty_text
    if is_plain and quote_text(reading.decimal) == file.options.get("decimal_separator", "'.'"):
        return kind, cell
    if has_empty_text:  # DuckDB moves a bare TRY_CAST into its reader, where it fails
        cell = f"nullif({cell}, '')"
    if reading.decimal == ",":
        cell = f"replace({cell}, ',', '.')"
    if reading.kind == "formula":
        cell = f"TRY_CAST({cell} AS DOUBLE)"
    return "VARCHAR", f"TRY_CAST({cell} AS {kind})"


def _looked_up(
    engine: DuckDBEngine,
    cell: str,
    usual: str,
    name: str,
    texts: Sequence[str],
    values: Sequence[Any],
    request: Request,
) -> tuple[str, list[str]]:
    """The value of a cell that may be one of `texts`, and any join that it needs."""
    if all(value is None for value in values):
        missing = ", ".join(map(quote_text, texts))
        return f"if(file.{cell} IN ({missing}), NULL, {usual})", []
    # Under the column's own name, a probability is stored as one.
    select = select_columns(engine, [f"{name} as text", name], [texts, values], request)
    kind, table = engine.bind(select)[1][1], f"{cell}_values"
    join = f"LEFT JOIN ({select}) {table}(cell, value) ON file.{cell} = {table}.cell"
    return f"if({table}.cell IS NULL, {usual}::{kind}, {table}.value)", [join]
