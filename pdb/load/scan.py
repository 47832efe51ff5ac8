"""What is known of a large text file before DuckDB reads it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..errors import DataError
from ..sql.quoting import quote_text
from .census import Census, Shape
from .columns import SPACES, Cell, Grid


@dataclass(frozen=True)
class Source:
    """A call of DuckDB's read_csv or read_json."""

    function: str
    path: str  # in SQL
    options: Mapping[str, str]  # in SQL
    fields: Sequence[str]

    def sql(self, types: Mapping[int, str] | None = None) -> str:
        """For a FROM clause. A field is text unless `types` has its place."""
        columns = (
            f"{quote_text(name)}: '{(types or {}).get(place, 'VARCHAR')}'"
            for place, name in enumerate(self.fields)
        )
        options = {"hive_partitioning": "false", **self.options}
        options["columns"] = f"{{{', '.join(columns)}}}"
        return f"{self.function}({', '.join([self.path, *map(' = '.join, options.items())])})"

    def having(self, **options: str) -> "Source":
        return replace(self, options={**self.options, **options})


@dataclass
class Scan:
    sample: Grid  # the first rows; below them, in each column, some later cells
    size: int  # how many first rows
    source: Source
    places: Sequence[int]  # the field of each column
    census: Census = field(default_factory=Census)
    # A SELECT that has a row if the file has values outside these columns, unless it has none.
    strays: str | None = None
    # All shapes in each column, if the census shows the file to be a plain table.
    shapes: Sequence[set[Shape]] | None = None

    @property
    def is_json(self) -> bool:
        """If so, an empty text is not NULL."""
        return self.source.function == "read_json"

    @property
    def cells(self) -> list[str]:
        """Each column, in a SELECT from the source."""
        return [f"#{place + 1}" for place in self.places]

    def add_cells(self, place: int, texts: Iterable[str | None]) -> None:
        """Put later cells of a column into the sample."""
        cells: list[Cell] = [text and (text.strip(SPACES) or None) for text in texts]
        column = self.sample.columns[place]
        if not self.is_json and self.sample.names[place] in set(cells) - set(column):
            raise DataError("the header may be repeated")
        self.sample.columns[place] = [*column, *cells]
