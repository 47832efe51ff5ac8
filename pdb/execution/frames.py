"""A result's columns as a pandas, Arrow or Polars table.

The types are those that the Python values would give, however a column happens to be held:
every integer has 64 bits, and in pandas dates and decimals are objects.
"""

import importlib
from collections.abc import Sequence
from typing import Any

from ..common.columns import Values, has_null, is_arrow, listed
from ..common.formatting import value_text
from ..errors import Error


def to_pandas(names: Sequence[str], columns: Sequence[Values]) -> Any:
    pandas = _imported("pandas", "pandas")
    series = (_series(pandas, _widened(column)) for column in columns)
    frame = pandas.DataFrame(dict(zip(names, series, strict=True)), copy=False)
    return frame if len(frame) else frame.astype({names[-1]: float})


def to_arrow(names: Sequence[str], columns: Sequence[Values]) -> Any:
    arrow = _imported("pyarrow", "arrow")
    arrays = [_array(arrow, _widened(column)) for column in columns]
    if not len(columns[-1]):
        arrays[-1] = arrow.array([], arrow.float64())
    return arrow.table(arrays, names=list(names))


def to_polars(names: Sequence[str], columns: Sequence[Values]) -> Any:
    return _imported("polars", "polars").from_arrow(to_arrow(names, columns))


def _imported(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(f"This needs {module}: pip install 'probdb[{extra}]'") from error


def _widened(column: Any) -> Any:
    if isinstance(column, list) or not len(column):
        return listed(column)
    if is_arrow(column):
        return column.cast("int64") if str(column.type).startswith("int") else column
    if hasattr(column, "filled") and not has_null(column):
        return _widened(column.filled())
    return column.astype("int64", copy=False) if column.dtype.kind == "i" else column


def _series(pandas: Any, values: Any) -> Any:
    # Left to itself, pandas turns integers with a NULL among them into floats, losing digits.
    if is_arrow(values):
        nullable = {values.type: pandas.Int64Dtype()} if values.type == "int64" else {}
        return values.to_pandas(types_mapper=nullable.get if values.null_count else None).copy()
    if not isinstance(values, list):
        if not hasattr(values, "mask"):
            return pandas.Series(values, copy=True)
        if values.dtype.kind == "i":
            return pandas.Series(pandas.arrays.IntegerArray(values.data, values.mask, copy=True))
        values = listed(values)
    if {type(value) for value in values} == {int, type(None)}:
        fits = all(value is None or -(2**63) <= value < 2**63 for value in values)
        return pandas.Series(values, dtype="Int64" if fits else object)
    return pandas.Series(values)


def _array(arrow: Any, values: Values) -> Any:
    try:
        return values if is_arrow(values) else arrow.array(values)
    except (arrow.ArrowException, OverflowError):
        return arrow.array([None if value is None else value_text(value) for value in values])
