"""Reads `uncertain(source, option := value, ...)`, which stands for a table in a FROM clause."""

from pathlib import PurePath
from typing import Any

from sqlglot import exp

from ...logic.schema import InPlace, Schema
from ..faults import Fault, located
from ..names import fold
from .expressions import literal_of
from .syntax import Node, bare, called, offset, render

_USAGE = "Write uncertain('file') or uncertain(frame), with options such as prob := score."


def name_sources(query: Node, schema: Schema) -> None:
    """Put the name of a table in place of each call."""
    for table in list(query.find_all(exp.Table)):
        if table.this and called(table.this) == "uncertain":
            with located(offset(table)):
                source = _in_place(table.this)
                *qualifier, name = schema.in_place(source)
            if not table.alias:
                first = source.paths[0] if source.paths else source.name
                alias = table.args.get("alias") or exp.TableAlias()
                alias.set("this", exp.to_identifier(PurePath(first).name.partition(".")[0] or name))
                table.set("alias", alias)
            table.set("this", exp.Identifier(this=name, quoted=True).update_positions(table.this))
            for key, part in zip(("catalog", "db"), qualifier, strict=True):
                table.set(key, exp.to_identifier(part))


def _in_place(call: Node) -> InPlace:
    source, *named = call.expressions or [exp.Null()]
    options = []
    for option in named:
        if not isinstance(option, exp.PropertyEQ | exp.Kwarg | exp.EQ):
            raise Fault(_USAGE)
        options.append((fold(option.this.name), _value(option.expression)))
    if isinstance(source, exp.Column):
        return InPlace((), ".".join(part.name for part in source.parts), tuple(options))
    paths = source.expressions if isinstance(source, exp.Array) else [source]
    if not paths or not all(path.is_string for path in paths):
        raise Fault(_USAGE)
    return InPlace(tuple(path.name for path in paths), "", tuple(options))


def _value(node: Node) -> Any:
    """A name or an expression stands for its text."""
    if isinstance(node := bare(node), exp.Array | exp.Tuple):
        return tuple(map(_value, node.expressions))
    if isinstance(node, exp.Column):
        return node.name
    given = literal_of(node)
    return given.value if given and isinstance(given.value, str | int | None) else render(node)
