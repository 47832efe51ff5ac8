"""Reads pandas, Polars and Arrow data, and DuckDB relations."""

from contextlib import AbstractContextManager
from datetime import date
from typing import Any

from ..sql.quoting import quote
from ..storage.duck import DuckDBEngine
from .request import Request
from .rows import select_columns

_PLAIN_OBJECTS: dict[frozenset[type], str] = {
    frozenset({str}): "VARCHAR",
    frozenset({bool}): "BOOLEAN",
    frozenset({date}): "DATE",
}


def is_frame(source: object) -> bool:
    return hasattr(source, "__arrow_c_stream__") or hasattr(source, "collect_schema")


def select_frame(engine: DuckDBEngine, frame: Any, request: Request) -> str:
    library = type(frame).__module__.partition(".")[0]
    if library == "pandas":
        frame = _with_plain_index(frame.to_frame() if frame.ndim == 1 else frame, request)
        if not _has_plain_objects(engine, frame, request):
            columns = [_python_values(frame[name]) for name in frame.columns]
            return select_columns(engine, list(frame.columns), columns, request)
    elif library == "polars":
        frame = frame.collect() if hasattr(frame, "collect") else frame
        if any(str(dtype) == "Object" for dtype in getattr(frame, "dtypes", ())):
            columns = [series.to_list() for series in frame.get_columns()]
            return select_columns(engine, request.names(frame.columns), columns, request)
    view = request.keep(_registered(engine, frame, library))
    if not hasattr(type(frame), "shape"):  # a stream, which can be read only once
        view = request.keep(engine.temporary(f"FROM {view}"))
    return select_typed(engine, view, request)


def select_typed(engine: DuckDBEngine, source: str, request: Request) -> str:
    """From a source whose columns already have types."""
    found = engine.bind(f"FROM {source}")
    names = request.names([name for name, _ in found])
    probability = request.probability_place(names)
    selected = []
    for place, (name, kind) in enumerate(found):
        value = quote(name)
        if kind.startswith("ENUM") and kind.endswith(")"):  # a frame's categories
            value, kind = f"{value}::VARCHAR", "VARCHAR"
        if place == probability and kind == "VARCHAR":
            misfit = f"SELECT 1 FROM {source} WHERE TRY_CAST({value} AS DOUBLE) IS NULL LIMIT 1"
            value += "" if engine.rows(misfit) else "::DOUBLE"
        selected.append(f"{value} AS {quote(names[place])}")
    return f"SELECT {', '.join(selected)} FROM {source}"


def _with_plain_index(frame: Any, request: Request) -> Any:
    """An index that has a name is data, so it becomes columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return frame.set_axis(request.names([str(name) for name in frame.columns]), axis="columns")


def _has_plain_objects(engine: DuckDBEngine, frame: Any, request: Request) -> bool:
    """A column of objects may hold anything, and DuckDB guesses its type from a sample."""
    names = [name for name in frame.columns if frame[name].dtype == "object"]
    if any(map(request.is_probability_name, names)):
        return False
    types = [_PLAIN_OBJECTS.get(_types_in(frame[name])) for name in names]
    if None in types or not names:
        return not names
    view = request.keep(_registered(engine, frame[names], "pandas"))
    return [kind for _, kind in engine.bind(f"FROM {view}")] == types


def _types_in(series: Any) -> frozenset[type]:
    types = frozenset(map(type, series.to_numpy()))
    return types if len(types) == 1 else frozenset(map(type, series.dropna().to_numpy()))


def _python_values(series: Any) -> list[Any]:
    values = series.to_numpy() if series.dtype == "float32" else series.tolist()
    return [None if gap else value for value, gap in zip(values, series.isna(), strict=True)]


class _Stream:
    """Shows DuckDB only the standard Arrow interface, which it reads without pyarrow."""

    def __init__(self, frame: Any) -> None:
        self.__arrow_c_stream__ = frame.__arrow_c_stream__


def _registered(engine: DuckDBEngine, frame: Any, library: str) -> AbstractContextManager[str]:
    if library in ("duckdb", "_duckdb"):
        with engine.connection():
            frame = frame.to_arrow_table()  # it may belong to this very connection
    return engine.registered(_Stream(frame) if library == "polars" else frame)
