"""Tells which answer each term of the root belongs to, by integers, without grouping in SQL.

The root is the largest join, and to group it by its keys costs several times the join itself. An
integer is its own code. Any other key is looked up in a dictionary of the values of a source
that is smaller than the join. The kernel then groups the terms as it sorts them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from ..common.columns import Values, taken
from ..logic.formula import Var
from ..sql import trees
from ..sql.joins import Join
from ..storage.engine import Engine
from .assembly import Columns
from .relations import Source, Use
from .selects import Selects, key_fields, slots

_INTEGERS = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT")
_CODE = "code"


class AnswerCodes:
    def __init__(self, selects: Selects, sources: tuple[Source | None, ...]) -> None:
        """Each of the root's keys has a source for its dictionary, or None if it needs none."""
        self._selects, self._sources, self._root = selects, sources, selects.roots[0]
        self._names = list(key_fields(self._root.keys).values())

    @classmethod
    def of(cls, selects: Selects, is_small: Callable[[Source], bool]) -> "AnswerCodes | None":
        """None if some key has no cheap code."""
        root, sources = selects.roots[0], list[Source | None]()
        for key, type_name in zip(root.keys, root.types, strict=True):
            source = next((source for source in root.sources if _binds(source, key)), None)
            if type_name not in _INTEGERS and not (source and is_small(source)):
                return None
            sources.append(None if type_name in _INTEGERS else source)
        return cls(selects, tuple(sources))

    def terms(self, engine: Engine, many: bool, most: int | None) -> Columns:
        """The root's slots, and a code in place of each key."""
        sql = engine.written((self._selects, self._sources), self._coded_terms)
        return engine.arrays(sql if most is None else f"{sql} LIMIT {most}", many)

    def sort_keys(self, terms: Columns) -> list[NDArray[Any]]:
        keys: list[NDArray[Any]] = []
        for column in map(terms.__getitem__, self._names):
            has_nulls = hasattr(column, "mask")  # to import np.ma takes longer than a small query
            keys += [np.ma.getmaskarray(column), np.ma.filled(column, 0)] if has_nulls else [column]
        return keys

    def answers(self, engine: Engine, terms: Columns, rows: NDArray[Any]) -> list[Values]:
        """The keys of these terms."""
        columns: list[Values] = [terms[name][rows] for name in self._names]
        for place in (place for place, source in enumerate(self._sources) if source):
            key = (self._selects, self._sources, place)
            values, _ = engine.columns(engine.written(key, partial(self._in_order, place)))
            columns[place] = taken(values, columns[place])
        return columns

    def _coded_terms(self) -> exp.Query:
        join, keys = Join(), key_fields(self._root.keys)
        terms = join.add_relation(self._selects.terms(self._root), keys)
        columns = [trees.field(name, terms) for name in slots(self._root).values()]
        for place, (key, name) in enumerate(keys.items()):
            code = trees.field(name, terms)
            if self._sources[place]:
                code = trees.field(_CODE, join.add_relation(self._dictionary(place), {key: name}))
            columns.append(trees.named(code, name))
        return join.select(columns)

    def _dictionary(self, place: int) -> exp.Select:
        join, source, name = Join(), self._sources[place], self._names[place]
        assert source is not None
        self._selects.add_source(join, source)
        value = trees.cast(join.scope[self._root.keys[place]], self._root.types[place])
        code = trees.named(trees.rank_from_zero([name]), _CODE)
        select = trees.select_from(
            join.select([trees.named(value, name)]), [trees.field(name), code]
        )
        select.set("group", exp.Group(expressions=[trees.field(name)]))
        return select

    def _in_order(self, place: int) -> exp.Select:
        select = self._dictionary(place)
        select.set("order", trees.ascending([_CODE]))
        return select


def _binds(source: Source, key: Var) -> bool:
    return key in (source.variables if isinstance(source, Use) else source.terms)
