"""Tells what kind of function a name stands for."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from ..common.columns import Row
from ..errors import Error
from ..parse.names import fold
from ..sql.quoting import quote
from .duck import DuckDBEngine
from .entries import Path, listing

# Listing DuckDB's functions takes longer than most queries, so the usual ones are spelled out.
COMMON = {
    **dict.fromkeys(("avg", "count", "count_star", "max", "min", "sum"), "aggregate"),
    **dict.fromkeys(("abs", "ceil", "exp", "floor", "greatest", "least", "ln", "round"), "scalar"),
    **dict.fromkeys(("concat", "contains", "length", "lower", "replace", "upper"), "scalar"),
    **dict.fromkeys(("starts_with", "substr", "substring", "trim"), "scalar"),
    **dict.fromkeys(("date_part", "date_trunc", "day", "month", "year"), "scalar"),
}
_FUNCTIONS = """
    SELECT function_name, function_type, stability, internal, macro_definition
    FROM duckdb_functions() WHERE function_type <> 'pragma'"""
# Of a name's overloads, the kind that is listed first here wins.
_PRECEDENCE = ("user macro", "volatile", "aggregate", "scalar", "table")
_FEW_SCHEMAS = 20


def function_kind(engine: DuckDBEngine, name: str) -> str | None:
    name = fold(name)
    usual = COMMON.get(name) or built_in().get(name)
    if usual and engine.remember(f"built in {name}", lambda: _is_surely_built_in(engine, name)):
        return usual
    return _kinds(_listed(engine)).get(name)


def macro_bodies(engine: DuckDBEngine, name: str) -> list[str]:
    """A SELECT for each overload of a user's macro."""
    return [
        body if kind == "table_macro" else f"SELECT {body}"
        for macro, kind, _, internal, body in _listed(engine)
        if fold(macro) == fold(name) and not internal
    ]


@cache
def built_in() -> dict[str, str]:
    # On a connection of its own, since a caller's Python functions are listed as built in.
    engine = DuckDBEngine()
    try:
        return _kinds(_listed(engine))
    finally:
        engine.close()


def _is_surely_built_in(engine: DuckDBEngine, name: str) -> bool:
    """Whether no schema has a macro that hides it. Asking a few is quicker than the whole list."""

    def lacks_it(schema: Path) -> bool:
        try:
            engine.bind(f"SELECT {quote(*schema, name)}()")
        except Error as error:
            return "Referenced table" in str(error)  # DuckDB has tried it as a column's method
        return False

    schemas = listing(engine).schemas
    return len(schemas) <= _FEW_SCHEMAS and all(map(lacks_it, schemas))


def _listed(engine: DuckDBEngine) -> list[Row]:
    return engine.remember(_FUNCTIONS, lambda: engine.rows(_FUNCTIONS))


def _kinds(functions: Iterable[Row]) -> dict[str, str]:
    found: dict[str, set[str]] = defaultdict(set)
    macros = []
    for name, kind, stability, internal, body in functions:
        found[fold(name)].add(_kind(kind, stability, internal))
        if kind == "macro" and "SELECT" not in body:
            macros.append((fold(name), body))
    # A built-in macro, such as geomean, is what the functions that it calls make it.
    for name, body in macros * 2:
        for called in re.findall(r'(\w+)"?\(', body):
            if called != "error":  # volatile only so that it is not evaluated early
                found[name] |= found.get(called, set()) & {"aggregate", "volatile"}
    return {name: min(kinds, key=_PRECEDENCE.index) for name, kinds in found.items()}


def _kind(kind: str, stability: str | None, internal: bool) -> str:
    if not internal and "macro" in kind:
        return "user macro"
    if kind.startswith("table"):
        return "table"
    if kind in ("aggregate", "window"):
        return "aggregate"
    return "volatile" if stability == "VOLATILE" else "scalar"
