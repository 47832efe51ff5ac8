"""Looks inside views."""

import json
import re
from collections.abc import Iterator

from ..parse.names import fold
from ..sql.quoting import NAME_PATTERN
from .duck import DuckDBEngine
from .entries import Entry

_DEFINITION = re.compile(
    rf"CREATE (?:\w+ )*?VIEW (?:{NAME_PATTERN}\.?)++ "
    rf"(?P<aliases>\((?:{NAME_PATTERN}(?:, )?)++\) )?AS (?P<select>.*);\s*",
    re.DOTALL,
)
_FRAME_SCAN = re.compile(r"SELECT \* FROM \w+_scan\w*\(\) AS __duckdb\w+")
_FILE = re.compile(r"\.(csv|tsv|parquet|json|jsonl|ndjson|gz|zst)$", re.IGNORECASE)
_READS_FILE = re.compile(r"""['"]|read_|parquet_scan""", re.IGNORECASE)
_CHOOSING = ("LIMIT_", "DISTINCT_MODIFIER", "WINDOW_")


def select_of(engine: DuckDBEngine, view: Entry) -> str | None:
    """The SELECT that defines a view; None if it stands for a registered data frame."""
    ((sql,),) = engine.rows(f"SELECT sql FROM duckdb_views() WHERE view_oid = {view.oid}")
    parts = _DEFINITION.fullmatch(sql or "")
    if parts is None or _FRAME_SCAN.fullmatch(parts["select"]):
        return None
    if parts["aliases"]:
        return f"SELECT * FROM ({parts['select']}) AS renamed{parts['aliases'].strip()}"
    return parts["select"]


def references(engine: DuckDBEngine, select: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """What a SELECT mentions, by DuckDB's own parser: a "table", "file" or "function".

    A "sample" is a random choice of rows, and a "choice" one among rows that tie.
    """
    ((tree,),) = engine.rows("SELECT json_serialize_sql($1::VARCHAR, skip_null := true)", [select])
    waiting: list[tuple[object, frozenset[str]]] = [(json.loads(tree), frozenset())]
    while waiting:
        node, local = waiting.pop()
        if isinstance(node, list):
            waiting += [(child, local) for child in node]
        elif isinstance(node, dict):
            # A CTE hides a table from the CTEs after it and from the body, but not from itself.
            for cte in node.pop("cte_map", {}).get("map", ()):
                waiting.append((cte, local))
                local |= {fold(cte["key"])}
            waiting += [(child, local) for child in node.values()]
            name = tuple(node.get("qualified_name", {}).get("path", ()))
            if node.get("type") == "BASE_TABLE" and (name[1:] or fold(name[0]) not in local):
                yield "table", name
            if node.get("type") == "TABLE_FUNCTION" or _FILE.search(node.get("table_name", "")):
                start, length = node["query_location"], node["query_location_length"]
                if _READS_FILE.match(text := select.encode()[start : start + length].decode()):
                    yield "file", (text,)
            if str(node.get("type")).startswith(_CHOOSING) or node.get("group_expressions"):
                yield "choice", ()
            if "function_name" in node:
                yield "function", (node["function_name"],)
            if node.get("sample"):
                yield "sample", ()
