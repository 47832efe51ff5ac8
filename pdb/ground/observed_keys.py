"""Finds the keys that tables have, though no one declared them.

An atom that may match many rows gets a relation of its own, so that it does not multiply the join.
For a large table that is dear, and most often needless: the join is on a key. What is observed
here decides only the shape of the joins, and never a probability.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from sqlglot import exp

from ..logic.formula import Atom, Var
from ..logic.schema import Column, Table
from ..logic.scoping import picks_rows
from ..sql import trees
from ..storage.engine import Engine
from .relations import AnyRelation, Relation, Use, variables_of

_WORTH_OBSERVING = 2**16
# Most columns that repeat do so within these many rows, which spares reading the rest.
_FIRST_ROWS = 2**14


class ObservedKey(NamedTuple):
    table: Table
    columns: tuple[Column, ...]

    def fixes(self, atom: Atom, known: Collection[Var]) -> bool:
        """Whether values for these variables leave the atom at most one row."""
        return atom.table == self.table and set(self.columns) <= set(_columns_of(atom, known))


def observed_keys(
    engine: Engine, relations: Sequence[AnyRelation], rows: Mapping[str, int]
) -> frozenset[ObservedKey]:
    """Those that would save one of these relations."""
    joins = (join for relation in relations for join in relation.members)
    wanted = {key for join in joins for key in _wanted_keys(join)}
    if all(rows[key.table.source] < _WORTH_OBSERVING for key in wanted):
        return frozenset()

    def repeats(key: ObservedKey, limit: int | None) -> bool:
        return bool(engine.rows(engine.written((key, limit), partial(_repeated, key, limit))))

    return frozenset(key for key in wanted if not (repeats(key, _FIRST_ROWS) or repeats(key, None)))


def _wanted_keys(join: Relation) -> Iterator[ObservedKey]:
    for use in join.required:
        if atom := _whole_table(use):
            others = set[Var]().union(*(variables_of(s) for s in join.sources if s != use))
            pairs = zip(use.relation.keys, use.variables, strict=True)
            if columns := _columns_of(atom, {key for key, variable in pairs if variable in others}):
                yield ObservedKey(atom.table, columns)


def _whole_table(use: Use) -> Atom | None:
    """The relation's atom, if it does no more than group the rows of one stored table."""
    relation = use.relation
    if not isinstance(relation, Relation) or relation.uses or len(relation.atoms) != 1:
        return None
    (atom,) = relation.atoms
    is_whole = not any(map(picks_rows, [atom, *relation.conditions]))
    return atom if is_whole and atom.table.has_rowid else None


def _columns_of(atom: Atom, variables: Collection[Var]) -> tuple[Column, ...]:
    places = zip(atom.columns, atom.terms, strict=True)
    return tuple(column for column, term in places if term in variables)


def _repeated(key: ObservedKey, limit: int | None) -> exp.Query:
    """Has a row if two rows, of the first `limit`, agree on the key."""
    names = [f"k{place}" for place in range(len(key.columns))]
    values = (trees.column(key.table, column, "t") for column in key.columns)
    rows = exp.select(*map(trees.named, values, names)).from_(trees.scan(key.table, "t"))
    groups = trees.select_from(rows.limit(limit) if limit else rows, [trees.literal(1)])
    many = exp.GT(this=exp.Count(this=exp.Star()), expression=trees.literal(1))
    return groups.group_by(*map(trees.field, names)).having(many).limit(1)
