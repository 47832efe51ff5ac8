"""The joins of a layout, as SQL. What is selected from them is left to a subclass."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from sqlglot import exp

from ..logic.formula import Var
from ..sql import trees
from ..sql.joins import Join
from ..sql.trees import Tree, select_from
from .candidates import Candidates
from .layout import Group, Level, Scan


class LayoutJoins(ABC):
    def __init__(self, head: Sequence[Var], with_row_ids: bool = False) -> None:
        self.with_row_ids = with_row_ids
        self._fields: dict[Var, str] = {}
        self._candidates: dict[Candidates, str] = {}
        self.fields(head)

    @abstractmethod
    def define(self, kind: str, select: exp.Query) -> str:
        """A name under which later SELECTs can read this one."""

    @abstractmethod
    def group(self, group: Group) -> str:
        """The name of a relation with one row per value of the group's keys."""

    def fields(self, variables: Iterable[Var]) -> dict[Var, str]:
        """The column that holds each variable, the same in every relation."""
        for variable in (variables := list(variables)):
            stem = re.sub("[^a-z]", "", variable.name.lower())[:20] or "key"
            self._fields.setdefault(variable, f"{stem}_{len(self._fields)}")
        return {variable: self._fields[variable] for variable in variables}

    def key_columns(self, join: Join, keys: Iterable[Var]) -> list[Tree]:
        join.unbound()
        fields = self.fields(keys).items()
        return [trees.named(trees.term(key, join.scope), name) for key, name in fields]

    def level_join(self, level: Level) -> tuple[Join, dict[Group, str]]:
        """The level's rows, and the alias of each group in them."""
        join = Join(level.filters)
        join.present.update(level.assumed)
        if level.candidates is not None:
            join.add_relation(self._candidate_relation(level.candidates), self.fields(level.keys))
        aliases = {
            group: add(self.group(group), self.fields(group.keys))
            for groups, add in (
                (level.required, join.add_relation),
                (level.optional, join.add_optional),
            )
            for group in groups
        }
        join.unbound()  # a key that only an equation gives is in scope from here on
        return join, aliases

    def scan_join(self, scan: Scan) -> tuple[Join, str]:
        """The rows that a scan finds, and the alias of its table if it is uncertain."""
        join = Join(scan.match.conditions)
        aliases = [join.add_atom(atom, self.with_row_ids) for atom in scan.match.atoms]
        if scan.candidates is not None:
            self._restrict(join, scan.candidates, scan.keys)
        return join, aliases[0] if aliases else ""

    def _restrict(self, join: Join, candidates: Candidates, keys: Sequence[Var]) -> None:
        name, fields = self._candidate_relation(candidates), self.fields(keys)
        whole = len(keys) == len(candidates.keys)
        join.add_relation(name if whole else distinct(name, fields.values()), fields)

    def candidate_keys(self, candidates: Candidates, keys: Sequence[Var]) -> Join:
        self._restrict(join := Join(), candidates, keys)
        return join

    def _candidate_relation(self, candidates: Candidates) -> str:
        if candidates not in self._candidates:
            selects = []
            for query in candidates.joins:
                join = Join(query.conditions)
                for atom in query.atoms:
                    join.add_atom(atom)
                if candidates.outer is not None and candidates.needs_outer(query):
                    self._restrict(join, candidates.outer, candidates.inherited)
                selects.append(join.select(self.key_columns(join, candidates.keys)))
            names = self.fields(candidates.keys).values()
            everything = trees.union_all(selects or [_no_rows(names)])
            self._candidates[candidates] = self.define("candidates", distinct(everything, names))
        return self._candidates[candidates]


def distinct(source: str | exp.Query, names: Iterable[str]) -> exp.Select:
    select = select_from(source, map(trees.field, names))
    select.set("distinct", exp.Distinct())
    return select


def side_by_side(
    parts: Sequence[exp.Select], group: Group, keys: Sequence[str], columns: Sequence[Tree]
) -> exp.Select:
    """The outer join of a unique group's sources, which `columns` know as t0, t1 and so on."""
    aliases = [f"t{number}" for number in range(len(parts))]

    def key(name: str, sources: int) -> Tree:
        sides = [
            trees.field(name, alias) for alias in aliases[: 1 if group.left_joined else sources]
        ]
        return trees.call("coalesce", *sides) if sides[1:] else sides[0]

    select = exp.Select(
        expressions=[*(trees.named(key(name, len(parts)), name) for name in keys), *columns],
        from_=exp.From(this=trees.relation(parts[0], "t0")),
    )
    side = "LEFT" if group.left_joined else "FULL"
    for number, alias in list(enumerate(aliases))[1:]:
        on = trees.all_of(trees.same(key(k, number), trees.field(k, alias), True) for k in keys)
        select.append(
            "joins", exp.Join(this=trees.relation(parts[number], alias), side=side, on=on)
        )
    return select


def _no_rows(names: Iterable[str]) -> exp.Select:
    nulls = [trees.named(exp.Null(), name) for name in names]
    return exp.Select(expressions=nulls, where=exp.Where(this=trees.literal(False)))
