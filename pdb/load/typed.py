"""Reads a source whose columns already have types."""

from ..sql.quoting import quote
from ..storage.duck import DuckDBEngine
from .request import Request


def select_typed(engine: DuckDBEngine, source: str, request: Request) -> str:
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
