"""Inclusion-exclusion with equivalent terms merged: the Möbius function of the CNF lattice.

Write N(e) for the event that no query of the union e holds. Then N(e) N(f) = N(e | f), so any
Boolean combination is a polynomial in these events, and its probability is the same sum of
their probabilities. For a conjunction of clauses c, the product of the 1 - N(c) has a term
for each element of the CNF lattice, with that element's Möbius value as its coefficient
(Dalvi and Suciu, JACM 2012). A hard element does no harm where that value is 0.
"""

from collections.abc import Iterable
from functools import cache, reduce

from .events import ALL, ANY, Event, Events, is_monotone

# A union, as all the connected queries that imply it. Equivalent unions are then equal sets.
Union = frozenset[int]
Polynomial = dict[Union, int]

TOP: Union = frozenset()


def expand(event: Event, events: Events) -> Polynomial:
    """The event as a polynomial. A monotone one keeps the elements whose coefficient is 0."""
    members = events.members(event)

    def closed(number: int) -> Union:
        return frozenset(other for other in members if events.implies(other, number))

    def times(left: Polynomial, right: Polynomial) -> Polynomial:
        events.budget.spend(len(left) * len(right))
        product: Polynomial = {}
        for union, weight in left.items():
            for other, factor in right.items():
                product[union | other] = product.get(union | other, 0) + weight * factor
        return product

    def clauses(part: Event) -> list[Union]:
        if isinstance(part, int):
            return [closed(part)]
        each = [clauses(inner) for inner in events.ordered(part.parts)]
        if part.operator == ALL:
            return strongest(clause for found in each for clause in found)
        return reduce(lambda left, right: strongest(a | b for a in left for b in right), each)

    def strongest(unions: Iterable[Union]) -> list[Union]:
        kept: list[Union] = []
        for union in sorted(dict.fromkeys(unions), key=len):
            events.budget.spend(1 + len(kept) // 8)
            if not any(other <= union for other in kept):
                kept.append(union)
        return kept

    @cache
    def polynomial(part: Event) -> Polynomial:
        if isinstance(part, int):
            none = {closed(abs(part)): 1}
            return none if part < 0 else _complement(none)
        each = [polynomial(inner) for inner in events.ordered(part.parts)]
        if part.operator == ALL:
            return reduce(lambda left, right: _sum((1, times(left, right))), each)
        weight = -1 if part.operator == ANY else -2
        return reduce(lambda a, b: _sum((1, a), (1, b), (weight, times(a, b))), each)

    if not is_monotone(event):
        return {TOP: 0} | polynomial(event)
    return reduce(times, (_complement({clause: 1}) for clause in clauses(event)))


def _complement(polynomial: Polynomial) -> Polynomial:
    return _sum((1, {TOP: 1}), (-1, polynomial))


def _sum(*weighted: tuple[int, Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for weight, polynomial in weighted:
        for union, coefficient in polynomial.items():
            total[union] = total.get(union, 0) + weight * coefficient
    return {union: coefficient for union, coefficient in total.items() if coefficient}
