"""Whether two atoms can match the same row, which is what makes two events dependent."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

from ..common.caching import cached_method
from ..logic.budget import Budget
from ..logic.conjunctive import Conjunctive
from ..logic.constraints import Constraints, polarity
from ..logic.formula import (
    NULL,
    Atom,
    Equal,
    Formula,
    Term,
    Var,
    free_variables,
    is_null_test,
    substitute,
)
from ..logic.schema import ROW_ID, Key, Table

# What is known about the parameters.
Facts = frozenset[Formula]
UsedKeys = frozenset[tuple[Table, Key]]


@dataclass(frozen=True, eq=False)
class Site:
    """An uncertain atom in its place, with all that must hold for a row there to matter."""

    atom: Atom
    conditions: tuple[Formula, ...]
    beside: tuple[Atom, ...]
    quantified: frozenset[Var]

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.conditions)

    @cached_property
    def positions(self) -> tuple[int, ...]:
        """Two rows that differ in one of these columns are independent."""
        block, columns = self.atom.table.exclusive, self.atom.columns
        return tuple(range(len(columns)) if block is None else map(columns.index, block))

    @cached_property
    def column_variables(self) -> list[Var]:
        return [Var(f"\0{position}") for position in range(len(self.atom.terms))]

    @cached_property
    def filters(self) -> list[Formula]:
        """The conditions on this row alone, in terms of `column_variables` and without sign.

        Guards against NULL are left out. Joins have them all over, and splitting on them
        would gain nothing.
        """
        pairs = zip(self.atom.terms, self.column_variables, strict=True)
        columns = {t: column for t, column in pairs if isinstance(t, Var) and t in self.quantified}
        return [
            substitute(condition, columns)
            for condition, _ in map(polarity, self.conditions)
            if free_variables(condition) & self.quantified <= columns.keys()
            and not is_null_test(condition)
        ]

    @cached_property
    def values_told_apart(self) -> list[list[Term]]:
        """For each position, the constants and parameters that it must equal or differ from."""
        equations = [f.terms for f in self.filters if isinstance(f, Equal)]
        return [
            [term]
            if self.is_fixed(term)
            else [
                value
                for sides in equations
                for side, value in (sides, sides[::-1])
                if side == column and value not in self.column_variables
            ]
            for term, column in zip(self.atom.terms, self.column_variables, strict=True)
        ]

    def is_fixed(self, term: Term) -> bool:
        return term not in self.quantified


Pair = tuple[Site, Site]


class Overlaps:
    """Answers about the queries of one planning run."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.sites = cache(_sites)
        self.known = cache(Constraints)

    def dependent(self, one: Conjunctive, other: Conjunctive, facts: Facts) -> bool:
        return bool(self._pairs(one, other) and self.pairs(one, other, facts))

    @cached_method
    def pairs(self, one: Conjunctive, other: Conjunctive, facts: Facts) -> list[Pair]:
        """The sites of `one` and of the twin of `other` that can match the same row."""
        return [pair for pair in self._pairs(one, other) if not facts or self._meets(*pair, facts)]

    @cached_method
    def _pairs(self, one: Conjunctive, other: Conjunctive) -> list[Pair]:
        self._budget.spend(1 + len(one.all_atoms) * len(other.all_atoms) // 8)
        return [
            (left, right)
            for left in self.sites(one)
            for right in self.sites(other.twin)
            if left.atom.table.source == right.atom.table.source
            and not _plainly_apart(left, right)
            and self._meets(left, right, frozenset())
        ]

    @cached_method
    def _meets(self, left: Site, right: Site, facts: Facts) -> bool:
        return self._closed(_same_row(left, right, facts)).satisfiable

    def _closed(self, conditions: list[Formula]) -> Constraints:
        self._budget.spend(2 + len(conditions) // 2)
        return Constraints(conditions)

    def keeps_apart(
        self, left: Site, right: Site, variables: tuple[Var, Var], facts: Facts
    ) -> UsedKeys | None:
        """If the sites can share a row only where `variables` agree, the keys that prove it."""
        meeting = [(left.atom.terms[i], right.atom.terms[i]) for i in left.positions]
        if variables in meeting:
            return frozenset()
        conditions, used = _same_row(left, right, facts), set[tuple[Table, Key]]()
        while (known := self._closed(conditions)).satisfiable and not known.equal(*variables):
            step = next(_chase(left.beside + right.beside, known), None)
            if step is None:
                return None
            used.add(step[0])
            conditions += step[1]
        return frozenset(used)


def _sites(query: Conjunctive) -> list[Site]:
    quantified = frozenset(query.all_variables)

    def within(
        part: Conjunctive, conditions: tuple[Formula, ...], beside: tuple[Atom, ...]
    ) -> Iterator[Site]:
        conditions, beside = conditions + part.conditions, beside + part.atoms
        for atom in part.atoms:
            if not atom.table.certain:
                yield Site(atom, conditions, beside, quantified)
        for negated in part.negated:
            yield from within(negated, conditions, beside)

    return list(within(query, (), ()))


def _plainly_apart(left: Site, right: Site) -> bool:
    """A quick test that settles most pairs of a shattered query."""
    for i in left.positions:
        for site, other in ((left, right), (right, left)):
            term = site.atom.terms[i]
            if site.is_fixed(term) and other.constraints.equal(term, other.atom.terms[i]) is False:
                return True
    return False


def _same_row(left: Site, right: Site, facts: Facts) -> list[Formula]:
    meeting = (Equal(left.atom.terms[i], right.atom.terms[i]) for i in left.positions)
    return [*facts, *left.conditions, *right.conditions, *meeting]


def keys_within(atom: Atom) -> list[Key]:
    """The keys all of whose columns the atom lists."""
    keys = (*atom.table.keys, Key((ROW_ID,), enforced=True))
    return sorted(
        (key for key in keys if set(key.columns) <= set(atom.columns)),
        key=lambda key: not key.enforced,
    )


def _chase(
    atoms: tuple[Atom, ...], known: Constraints
) -> Iterator[tuple[tuple[Table, Key], list[Formula]]]:
    """Atoms that agree on a key are one row: the key, and the equalities that follow."""
    for one, other in combinations(atoms, 2):
        if one.table.source != other.table.source:
            continue
        pairs = dict(zip(one.columns, zip(one.terms, other.terms, strict=True), strict=True))
        news: list[Formula] = [Equal(*pair) for pair in pairs.values() if not known.equal(*pair)]
        for key in keys_within(one) if news else ():
            if all(
                known.equal(*pairs[column])
                and (not column.nullable or known.equal(pairs[column][0], NULL) is False)
                for column in key.columns
            ):
                yield (one.table, key), news
