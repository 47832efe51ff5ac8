"""The answers to a query, as the caller sees them."""

import importlib
from collections.abc import Iterator, Sequence
from typing import Any

from ..common.answers import Answers, Row
from ..common.formatting import counted, value_text
from ..common.tabulation import TextColumn, answer_columns, html_table, text_table
from ..errors import Error, QueryError

_ROWS_SHOWN = 50


class Result:
    """Rows whose last value is the answer's probability."""

    def __init__(self, columns: Sequence[str], answers: Answers) -> None:
        self._columns = list(columns)
        self._answers = answers

    @property
    def columns(self) -> list[str]:
        return self._columns

    @property
    def rows(self) -> list[Row]:
        """The answers, most probable first unless the query orders them."""
        return self._answers.rows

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
        return all(low == high for low, high in self._answers.bounds or ())

    @property
    def bounds(self) -> list[tuple[Any, Any]]:
        """One `(low, high)` per row; both are the probability itself where that is exact."""
        return self._answers.bounds or [(row[-1], row[-1]) for row in self.rows]

    def df(self) -> Any:
        """The rows as a pandas DataFrame. Fractions and SymPy expressions stay as they are."""
        pandas = _import_extra("pandas", "pandas")
        series = (_series(pandas, values) for values in self._values_by_column())
        frame = pandas.DataFrame(dict(zip(distinct_names(self.columns), series, strict=True)))
        return frame if self.rows else frame.astype({frame.columns[-1]: float})

    def arrow(self) -> Any:
        """The rows as an Arrow table. Fractions and SymPy expressions become their text."""
        arrow = _import_extra("pyarrow", "arrow")
        arrays = [_array(arrow, values) for values in self._values_by_column()]
        if not self.rows:
            arrays[-1] = arrow.array([], arrow.float64())
        return arrow.table(arrays, names=distinct_names(self.columns))

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        lines = text_table(self._text_columns(_ROWS_SHOWN))
        return "\n".join(lines + [f"({note})" for note in self._notes()])

    def _repr_html_(self) -> str:
        table = html_table(self._text_columns(_ROWS_SHOWN))
        return table + "".join(f"\n<p>{note}</p>" for note in self._notes())

    def _text_columns(self, limit: int | None) -> list[TextColumn]:
        bounds = None if self.exact else self.bounds[:limit]
        return answer_columns(self.columns, self.rows[:limit], bounds)

    def _notes(self) -> list[str]:
        if len(self) > _ROWS_SHOWN:
            return [f"first {_ROWS_SHOWN} of {self._size()}"]
        return [] if self.rows else ["no rows"]

    def _size(self) -> str:
        return counted(len(self), "row")

    def _values_by_column(self) -> list[list[Any]]:
        return [[row[i] for row in self.rows] for i in range(len(self.columns))]


def distinct_names(names: Sequence[str]) -> list[str]:
    """Column names with a number after each repeat. The last, the probability, keeps its name.

    >>> distinct_names(["a", "A", "prob", "prob"])
    ['a', 'A_1', 'prob_1', 'prob']
    """
    taken = {name.lower() for name in names}
    seen = {name.lower() for name in names[-1:]}
    distinct = []
    for name in names[:-1]:
        if name.lower() in seen:
            numbered = (f"{name}_{number}" for number in range(1, len(names) + 1))
            name = next(candidate for candidate in numbered if candidate.lower() not in taken)
        taken.add(name.lower())
        seen.add(name.lower())
        distinct.append(name)
    return [*distinct, *names[-1:]]


def _import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(f"This needs {module}: pip install 'probdb[{extra}]'") from error


def _series(pandas: Any, values: list[Any]) -> Any:
    # Left to itself, pandas turns integers with a NULL among them into floats, losing digits.
    if {type(value) for value in values} == {int, type(None)}:
        fits = all(value is None or -(2**63) <= value < 2**63 for value in values)
        return pandas.Series(values, dtype="Int64" if fits else object)
    return pandas.Series(values)


def _array(arrow: Any, values: list[Any]) -> Any:
    try:
        return arrow.array(values)
    except (arrow.ArrowException, OverflowError):
        return arrow.array([None if value is None else value_text(value) for value in values])
