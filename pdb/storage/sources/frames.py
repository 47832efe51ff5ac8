"""Reads pandas, Polars and Arrow data, and DuckDB relations."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ...errors import Error
from ..duck import DuckDBEngine, temporary_name
from .request import Request
from .rows import stage_columns
from .typed import select_typed


def is_frame(source: object) -> bool:
    return hasattr(source, "__arrow_c_stream__") or hasattr(source, "collect_schema")


@contextmanager
def stage_frame(engine: DuckDBEngine, frame: Any, request: Request) -> Iterator[str]:
    library = type(frame).__module__.partition(".")[0]
    if library == "pandas":
        frame = _with_plain_index(frame.to_frame() if frame.ndim == 1 else frame, request)
        if any(dtype == "object" for dtype in frame.dtypes):
            # These may hold anything, and DuckDB would guess their type from a sample.
            columns = [_python_values(frame[name]) for name in frame.columns]
            with stage_columns(engine, list(frame.columns), columns, request) as select:
                yield select
            return
    elif library == "polars":
        frame = frame.collect() if hasattr(frame, "collect") else frame
        if any(str(dtype) == "Object" for dtype in getattr(frame, "dtypes", ())):
            columns = [series.to_list() for series in frame.get_columns()]
            with stage_columns(engine, request.names(frame.columns), columns, request) as select:
                yield select
            return
    with ExitStack() as stack:
        view = stack.enter_context(request.reading(_registered(engine, frame, library)))
        # Copied first, since a stream can be read only once.
        table = stack.enter_context(request.reading(engine.temporary(f"FROM {view}")))
        yield select_typed(engine, table, request)


def _with_plain_index(frame: Any, request: Request) -> Any:
    """An index that has a name is data, so it becomes columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return frame.set_axis(request.names([str(name) for name in frame.columns]), axis="columns")


def _python_values(series: Any) -> list[Any]:
    values = series.to_numpy() if series.dtype == "float32" else series.tolist()
    return [None if gap else value for value, gap in zip(values, series.isna(), strict=True)]


class _Stream:
    """Shows DuckDB only the standard Arrow interface, which it reads without pyarrow."""

    def __init__(self, frame: Any) -> None:
        self.__arrow_c_stream__ = frame.__arrow_c_stream__


@contextmanager
def _registered(engine: DuckDBEngine, frame: Any, library: str) -> Iterator[str]:
    name = temporary_name()
    with engine.connection() as connection:
        if library in ("duckdb", "_duckdb"):
            frame = frame.to_arrow_table()  # it may belong to this very connection
        connection.register(name, _Stream(frame) if library == "polars" else frame)
    try:
        yield name
    finally:
        with suppress(Error), engine.connection() as connection:
            connection.unregister(name)
