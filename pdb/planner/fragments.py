"""Splits tables into fragments, until any two atoms match the same rows or none in common.

No table is really split. A query is rewritten into cases of a row-local condition, `x = 1` or
`x != 1` for instance, and `overlap` then sees that atoms under contrary conditions are
independent. Only atoms that can match the same row are split. These are the shattering and the
ranking of Dalvi and Suciu (JACM 2012).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

from ..logic.conjunctive import Conjunctive, linked, simplify
from ..logic.formula import (
    Atom,
    Equal,
    Formula,
    Less,
    Not,
    Term,
    Var,
    free_variables,
    substitute,
)
from .overlap import Facts, Overlaps

Attribute = tuple[str, int]  # a table's source, and a position in its atoms


@dataclass(frozen=True)
class Shattering:
    """Queries whose variable must be told apart from a constant or a parameter."""

    value: Term
    variables: dict[Conjunctive, Var]

    def apply(self, query: Conjunctive) -> list[Conjunctive]:
        if query not in self.variables:
            return [query]
        equation = Equal(self.variables[query], self.value)
        return cases(query, [equation, Not(equation)])


def find_shattering(
    queries: Sequence[Conjunctive], facts: Facts, overlaps: Overlaps
) -> Equal | Shattering | None:
    """An open equation between parameters, or else a split on a value, that parts two atoms."""
    known = overlaps.known(facts)
    splits: dict[Term, dict[Conjunctive, Var]] = {}
    for query, other in product(queries, repeat=2):
        for site, model in overlaps.pairs(query, other, facts):
            for i in site.positions:
                term, theirs = site.atom.terms[i], model.atom.terms[i]
                if not site.is_fixed(term):
                    assert isinstance(term, Var)
                    for value in model.values_told_apart[i]:
                        if site.constraints.equal(term, value) is None:
                            splits.setdefault(value, {}).setdefault(query, term)
                elif model.is_fixed(theirs) and known.equal(term, theirs) is None:
                    return Equal(term, theirs)
    return next((Shattering(value, variables) for value, variables in splits.items()), None)


def align_filters(
    query: Conjunctive, union: Sequence[Conjunctive], facts: Facts, overlaps: Overlaps
) -> list[Conjunctive]:
    """The query in the cases of a filter that an overlapping atom has, if there is one."""
    filters = dict.fromkeys(
        (site, condition)
        for other in union
        for site, model in overlaps.pairs(query, other, facts)
        for condition in model.filters
    )
    for site, condition in filters:
        mine = substitute(condition, dict(zip(site.column_variables, site.atom.terms, strict=True)))
        if free_variables(mine) & site.quantified and site.constraints.decide(mine) is None:
            return cases(query, [mine, Not(mine)])
    return [query]


def rank(
    query: Conjunctive, domains: dict[Attribute, int], overlaps: Overlaps
) -> list[Conjunctive]:
    """The query in the cases x < y, x = y and y < x of two columns that draw on one domain."""
    for site in overlaps.sites(query):
        source, terms = site.atom.table.source, site.atom.terms
        for i, j in combinations(site.positions, 2):
            x, y = terms[i], terms[j]
            if site.is_fixed(x) or site.is_fixed(y) or domains[source, i] != domains[source, j]:
                continue
            orders: list[Formula] = [Less(x, y), Equal(x, y), Less(y, x)]
            if not any(map(site.constraints.decide, orders)):
                return cases(query, orders)
    return [query]


def domains_of(queries: Sequence[Conjunctive]) -> dict[Attribute, int]:
    """Numbers the columns, alike where quantified variables join them."""
    holders: dict[Attribute, list[tuple[int, Term]]] = {}
    for index, query in enumerate(queries):
        for attribute, term in places(query.all_atoms):
            quantified = [(index, term)] if term in query.all_variables else []
            holders.setdefault(attribute, []).extend(quantified)
    groups = linked(list(holders), holders.__getitem__)
    return {attribute: number for number, group in enumerate(groups) for attribute in group}


def places(atoms: Sequence[Atom]) -> Iterator[tuple[Attribute, Term]]:
    for atom in atoms:
        for position, term in enumerate(atom.terms):
            yield (atom.table.source, position), term


def cases(query: Conjunctive, conditions: Sequence[Formula]) -> list[Conjunctive]:
    """The query as a union over conditions of which one always holds."""
    variables = free_variables(conditions[0])
    for part in query.negated:
        if not variables.isdisjoint(part.all_variables):
            others = tuple(other for other in query.negated if other is not part)
            return [replace(query, negated=(*others, *cases(part, conditions)))]
    return list(filter(None, (simplify(query.where(condition)) for condition in conditions)))
