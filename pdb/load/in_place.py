"""Loads what `uncertain(...)` names into temporary tables, which last as long as the snapshot."""

import os
import sys
from dataclasses import fields
from pathlib import PurePath
from typing import Any

from ..errors import QueryError, callers_level, did_you_mean
from ..logic.schema import InPlace, Table, View
from ..parse.literals import literal
from ..parse.names import fold
from ..sql.quoting import split_name
from ..storage.catalog import Catalog
from ..storage.entries import TEMPORARY, Entry
from ..storage.provenance import provenance
from .loading import create
from .request import Fix, LoadOptions, Request

_OPTIONS = [option.name for option in fields(LoadOptions) if option.name != "replace"]


class Sources:
    """Those of one query and its evidence. The same source twice is the same events."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._loaded: dict[object, tuple[LoadOptions, Entry]] = {}

    def table(self, named: InPlace) -> tuple[str, ...]:
        options, source = _options(named), self._source(named)
        paths = tuple(os.path.realpath(os.path.expanduser(path)) for path in named.paths)
        identity = paths or (source.source if isinstance(source, Table) else id(source))
        if (identity, options.sheet) not in self._loaded:
            self._loaded[identity, options.sheet] = options, self._load(named, source, options)
        first, entry = self._loaded[identity, options.sheet]
        if first != options:
            raise QueryError(
                "uncertain() has read this source with other options. Make them equal."
            )
        return (*entry.path, entry.name)

    def _source(self, named: InPlace) -> Any:
        """As in DuckDB, a name is a table's, or else that of a variable where the query is run."""
        if named.paths:
            return named.paths[0] if len(named.paths) == 1 else list(named.paths)
        found = self._catalog.find(split_name(named.name))
        table = found.table if isinstance(found, View) else found
        if table and not provenance(self._catalog, f"FROM {table.source}").uncertain:
            return table
        caller = sys._getframe(callers_level() - 1)
        for names in (caller.f_locals, caller.f_globals):
            if named.name in names:
                return names[named.name]
        if table:
            raise QueryError(f"{table.name} is uncertain already. Name it without uncertain().")
        raise QueryError(f"There is no table or variable {named.name}. A file's name takes quotes.")

    def _load(self, named: InPlace, source: Any, options: LoadOptions) -> Entry:
        paths = named.paths[0] if len(named.paths) == 1 else named.paths
        spelled = named.name or literal(paths).sql

        def call(fix: Fix) -> str:
            listed = (f"{option} := {literal(value).sql}" for option, value in fix.items())
            return f"uncertain({', '.join([spelled, *listed])})"

        name = call({})
        while any(fold(entry.name) == fold(name) for _, entry in self._loaded.values()):
            name += "'"
        engine, entry = self._catalog.engine, Entry(TEMPORARY, name)
        label = named.name or ", ".join(named.paths)
        request = Request(label, options, PurePath(label).stem, call)
        engine.until_snapshot_ends.callback(engine.attempt, f"DROP TABLE IF EXISTS {entry.source}")
        create(engine, source, request, lambda: (entry, None), can_undo=True)
        return entry


def _options(named: InPlace) -> LoadOptions:
    given = dict(named.options)
    for option in given.keys() - _OPTIONS:
        hint = did_you_mean(option, _OPTIONS) or f" There are: {', '.join(_OPTIONS)}."
        raise QueryError(f"uncertain() has no option {option}.{hint}")
    if isinstance(given.get("prob"), int):
        given["prob"] = str(given["prob"])
    return LoadOptions(**given)
