"""What stands behind a view or a subquery: tables, files and calls, through views and macros."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from ..parse.names import fold
from . import functions, views
from .entries import Entry, Path, listing

if TYPE_CHECKING:
    from .catalog import Catalog

_OPAQUE_FUNCTIONS = ("query", "query_table", "json_execute_serialized_sql")


class Provenance(NamedTuple):
    uncertain: list[Entry]
    undeclared: list[Entry]  # tables and frames that count as certain for want of a declaration
    files: list[str]  # likewise, each as it would stand after FROM
    random: list[str]  # why the rows differ from one query to the next, in words
    # Whether threads may give different rows: a sum of floats, or one pick among equals.
    order_dependent: bool


def provenance(catalog: "Catalog", select: str | None, path: Path = ()) -> Provenance:
    found: dict[str, list[object]] = {}
    for kind, thing in _walk(catalog, select, path):
        found.setdefault(kind, []).append(thing)
    lists = (list(dict.fromkeys(found.get(kind, ()))) for kind in Provenance._fields[:-1])
    return Provenance._make([*lists, "order_dependent" in found])


def _walk(catalog: "Catalog", select: str | None, path: Path) -> Iterator[tuple[str, object]]:
    engine, waiting, seen = catalog.engine, [(select, path, False)], set()
    while waiting:
        select, path, is_declared = place = waiting.pop()  # or is behind a view that is
        if select is None or place in seen:
            continue
        seen.add(place)
        for kind, name in views.references(engine, select):
            if kind == "sample":
                yield "random", "takes a sample"
            elif kind == "choice":
                yield "order_dependent", None
            elif kind == "file":
                yield from [] if is_declared else [("files", name[0])]
            elif kind == "function":
                function = catalog.function_kind(name[0])
                if function == "volatile" or fold(name[0]) in _OPAQUE_FUNCTIONS:
                    yield "random", f"calls {name[0]}()"
                elif function == "aggregate":
                    yield "order_dependent", None
                elif function == "user macro":
                    bodies = functions.macro_bodies(engine, name[0])
                    waiting += [(body, path, is_declared) for body in bodies]
            elif entry := listing(engine).find(name, path):
                declaration = catalog.declaration(entry)
                if declaration and declaration.prob is not None:
                    yield "uncertain", entry
                elif entry.is_view and (inner := views.select_of(engine, entry)):
                    waiting.append((inner, entry.path, is_declared or declaration is not None))
                elif declaration is None and not is_declared:
                    yield "undeclared", entry
