"""Containment and minimisation of conjunctive queries, by homomorphism.

The method is that of Chandra and Merlin (STOC 1977).
With conditions or negation a homomorphism still proves containment, but may miss one that
needs a case distinction. The planner makes those distinctions itself, in `fragments`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from .budget import Budget
from .conjunctive import Conjunctive, simplify
from .formula import Atom, Term, Var, free_variables, substitute

Mapping = dict[Var, Term]


def implies(narrow: Conjunctive, wide: Conjunctive, budget: Budget) -> bool:
    """Whether `wide` holds in every world in which `narrow` does."""
    return any(True for _ in _homomorphisms(wide.twin, narrow, narrow.atoms, budget))


def minimise(query: Conjunctive, budget: Budget) -> Conjunctive:
    """An equivalent query from which no atom can be dropped."""
    query = replace(query, negated=_widest([minimise(p, budget) for p in query.negated], budget))
    for atom in query.atoms:
        others = [other for other in query.atoms if other is not atom]
        if all(other.table != atom.table for other in others):
            continue
        for mapping in _homomorphisms(query.twin, query, others, budget):
            image = simplify(replace(query.twin.bind(mapping), variables=query.variables))
            assert image is not None, "equivalent to a query that is not false"
            return minimise(image, budget)
    return query


def _widest(queries: list[Conjunctive], budget: Budget) -> tuple[Conjunctive, ...]:
    """The union without the disjuncts that others contain."""
    kept: list[Conjunctive] = []
    for query in queries:
        if not any(implies(query, other, budget) for other in kept):
            kept = [other for other in kept if not implies(other, query, budget)] + [query]
    return tuple(kept)


def _homomorphisms(
    source: Conjunctive, target: Conjunctive, images: Sequence[Atom], budget: Budget
) -> Iterator[Mapping]:
    """The ways to send `source` into `target`, with its atoms landing on `images`."""
    quantified = set(source.variables)
    options = [
        [found for image in images if (found := _match(atom, image, quantified)) is not None]
        for atom in source.atoms
    ]
    budget.spend(1 + source.size)
    if not all(options):
        return
    conditions = [(c, free_variables(c) & quantified) for c in source.conditions]

    def keeps_conditions(mapping: Mapping, before: Mapping | None) -> bool:
        return all(
            target.constraints.decide(substitute(condition, mapping))
            for condition, needed in conditions
            if needed <= mapping.keys() and (before is None or not needed <= before.keys())
        )

    def extend(mapping: Mapping, open_options: list[list[Mapping]]) -> Iterator[Mapping]:
        if not open_options:
            yield mapping
            return
        budget.spend(len(open_options))
        fitting = [
            [new for new in choices if all(mapping.get(v, t) == t for v, t in new.items())]
            for choices in open_options
        ]
        tightest, *rest = sorted(fitting, key=len)
        for new in tightest:
            if keeps_conditions(mapping | new, mapping):
                yield from extend(mapping | new, rest)

    for mapping in extend({}, options) if keeps_conditions({}, None) else ():
        if len(mapping) == len(quantified) and all(
            any(implies(part.bind(mapping), other, budget) for other in target.negated)
            for part in source.negated
        ):
            yield mapping


def _match(atom: Atom, image: Atom, quantified: set[Var]) -> Mapping | None:
    if atom.table.source != image.table.source:
        return None
    mapping: Mapping = {}
    for term, wanted in zip(atom.terms, image.terms, strict=True):
        if isinstance(term, Var) and term in quantified:
            term = mapping.setdefault(term, wanted)
        if term != wanted:
            return None
    return mapping
