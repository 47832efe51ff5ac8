"""Tables held by column, each a list, a NumPy array masked where it is NULL, or an Arrow array.

A million answers are sorted, cut and turned into a data frame without a Python object apiece.
Lists serve the types that arrays cannot hold exactly, and spare short runs the import of NumPy.
Arrow serves long results where it is installed. Numbers to compute with are never held in it.
"""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from numpy.typing import NDArray

Row = tuple[Any, ...]
Values: TypeAlias = "list[Any] | NDArray[Any]"
Positions: TypeAlias = "Sequence[int] | NDArray[Any]"

# Arrays hold these exactly, and turn into Python values much faster than rows do.
ARRAY_TYPES = frozenset(
    ["BOOLEAN", "TINYINT", "SMALLINT", "INTEGER", "BIGINT", "DOUBLE", "VARCHAR"]
)
# Python sees Ctrl-C only between calls into C, so rows are made this many at a time.
ROWS_AT_ONCE = 1 << 16


def is_arrow(column: Values) -> bool:
    return hasattr(column, "to_pylist")


def listed(column: Any) -> list[Any]:
    if isinstance(column, list):
        return column
    if is_arrow(column):  # by way of NumPy is many times faster, but would turn NULL into NaN
        column = column.to_pylist() if column.null_count else column.to_numpy()
    return column if isinstance(column, list) else column.tolist()


def has_null(column: Values) -> bool:
    if isinstance(column, list):
        return None in column
    mask = getattr(column, "mask", None)
    return bool(mask.any()) if mask is not None else column.dtype == object and None in column


def taken(column: Values, positions: Positions) -> Values:
    """
    >>> taken(["a", "b", "c"], [2, 0])
    ['c', 'a']
    """
    if isinstance(positions, range):
        return column[positions.start : positions.stop]
    if not isinstance(column, list):
        return column.take(positions) if len(positions) else column[:0]
    places = positions if isinstance(positions, Sequence) else positions.tolist()
    return list(map(column.__getitem__, places))


def joined(parts: Sequence[Values]) -> Values:
    if all(type(part).__name__ == "ndarray" for part in parts):
        import numpy

        return numpy.concatenate(parts)
    return [value for part in parts for value in listed(part)]


def descending(numbers: Values) -> Positions:
    """The positions of the numbers from the largest down. Equal ones keep their order."""
    unmoved = range(len(numbers))
    if isinstance(numbers, list):
        is_sorted = numbers == sorted(numbers, reverse=True)
        return unmoved if is_sorted else sorted(unmoved, key=numbers.__getitem__, reverse=True)
    return unmoved if (numbers[:-1] >= numbers[1:]).all() else (-numbers).argsort(kind="stable")


def to_columns(rows: Sequence[Row], width: int) -> list[Values]:
    return [list(map(itemgetter(place), rows)) for place in range(width)]


def to_rows(columns: Sequence[Values], count: int) -> list[Row]:
    if not columns:
        return [()] * count
    rows: list[Row] = []
    with making_rows():
        for start in range(0, count, ROWS_AT_ONCE):
            rows += zip(*(listed(c[start : start + ROWS_AT_ONCE]) for c in columns), strict=True)
    return rows


@contextmanager
def making_rows() -> Iterator[None]:
    """Python would look for cycles among the new tuples again and again, doubling the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            if not gc.get_freeze_count():  # files them as old, without the one pass that is due
                gc.freeze()
                gc.unfreeze()
            gc.enable()


def in_order_of_values(positions: Sequence[int], rows: Sequence[Row]) -> list[int]:
    """With NULLs last. They stay as they are if Python cannot order the values.

    >>> in_order_of_values([0, 1, 2], [(None,), (7,), (3,)])
    [2, 1, 0]
    """
    try:
        return sorted(positions, key=lambda at: [(value is None, value) for value in rows[at]])
    except TypeError:
        return list(positions)
