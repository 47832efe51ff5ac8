"""Reads a source whose columns already have types."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..duck import DuckDBEngine
from ..quoting import quote
from .request import Request


@contextmanager
def stage_typed(engine: DuckDBEngine, source: str, request: Request) -> Iterator[str]:
    found = engine.bind(f"FROM {source}")
    names = request.names([name for name, _ in found])
    values = [quote(name) for name, _ in found]
    yield (
        "SELECT "
        + ", ".join(f"{v} AS {quote(n)}" for v, n in zip(values, names, strict=True))
        + f" FROM {source}"
    )
