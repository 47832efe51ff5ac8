"""The answers to a query, as the caller sees them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from html import escape
from typing import Any, overload

from ..common.answers import Answers
from ..common.columns import Row
from ..common.formatting import counted, distinct_names
from ..common.tabulation import TextColumn, answer_columns, histogram, html_table, text_table
from ..errors import QueryError
from . import frames

_ROWS_SHOWN = 50


class Result:
    """Rows whose last value is the answer's probability."""

    def __init__(self, columns: Sequence[str], answers: Answers) -> None:
        self._columns = list(columns)
        self._answers = answers
        self._fetched = 0

    @property
    def columns(self) -> list[str]:
        return self._columns

    @cached_property
    def rows(self) -> list[Row]:
        """The answers, most probable first unless the query orders them."""
        return self._answers.rows()

    @property
    def probability(self) -> Any:
        """The probability of a Boolean query: a float, a Fraction or a SymPy expression."""
        if len(self.columns) != 1:
            raise QueryError(
                "Only a Boolean query has a single probability, and this one has the columns "
                f"{', '.join(self.columns)}. Each of `rows` ends in its own probability."
            )
        if len(self) != 1:
            raise QueryError(f"There is no single probability: the result has {self._size()}.")
        return self.rows[0][0]

    @property
    def method(self) -> str:
        """One of "lifted", "dldd", "fbdd" and "approx"."""
        return self._answers.method

    @property
    def exact(self) -> bool:
        """Whether every probability is exact."""
        return self._answers.exact

    @property
    def bounds(self) -> list[tuple[Any, Any]]:
        """One `(low, high)` per row; both are the probability itself where that is exact."""
        return self._answers.bounds_or_points().pairs()

    def fetchone(self) -> Row | None:
        """The next row that has not been fetched, or None. `rows` always holds them all."""
        self._fetched += 1
        return self.rows[self._fetched - 1] if self._fetched <= len(self) else None

    def fetchall(self) -> list[Row]:
        """The rows that have not been fetched."""
        start, self._fetched = self._fetched, len(self)
        return self.rows[start:]

    def df(self) -> Any:
        """The rows as a pandas DataFrame. Fractions and SymPy expressions stay as they are."""
        return frames.to_pandas(distinct_names(self.columns), self._answers.columns)

    def arrow(self) -> Any:
        """The rows as an Arrow table. Fractions and SymPy expressions become their text."""
        return frames.to_arrow(distinct_names(self.columns), self._answers.columns)

    def pl(self) -> Any:
        """The rows as a Polars DataFrame, with the types of `arrow`."""
        return frames.to_polars(distinct_names(self.columns), self._answers.columns)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        return self.rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return self._answers.count

    def __repr__(self) -> str:
        lines = text_table(self._text_columns())
        lines += [f"({note})" for note in self._notes()]
        return "\n".join([*lines, *filter(None, [histogram(self._answers.columns)])])

    def _repr_html_(self) -> str:
        table = html_table(self._text_columns())
        drawn = histogram(self._answers.columns)
        figure = f"<pre>{escape(drawn)}</pre>\n" if drawn else ""
        return figure + table + "".join(f"\n<p>{note}</p>" for note in self._notes())

    def _text_columns(self) -> list[TextColumn]:
        shown = self._answers.take(range(min(len(self), _ROWS_SHOWN)))
        bounds = None if self.exact else shown.bounds_or_points().pairs()
        return answer_columns(self.columns, shown.rows(), bounds)

    def _notes(self) -> list[str]:
        if len(self) > _ROWS_SHOWN:
            return [f"first {_ROWS_SHOWN} of {self._size()}"]
        return [] if len(self) else ["no rows"]

    def _size(self) -> str:
        return counted(len(self), "row")
