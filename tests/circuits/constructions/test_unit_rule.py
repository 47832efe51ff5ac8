import random

import lineages
from chains import fbdd_events

from probdb.circuits.constructions.builder import ONE, ZERO, Builder
from probdb.circuits.constructions.unit_rule import follow_unit_rule
from probdb.ground.meter import Limits, Meter

VARIABLES = range(8)


def careless_fbdd(rng, builder, terms):
    """Tests whichever variable comes up, units or not."""
    if not terms or frozenset() in terms:
        return ONE if terms else ZERO
    variable = rng.choice(sorted(frozenset().union(*terms)))
    low = careless_fbdd(rng, builder, {term for term in terms if variable not in term})
    high = careless_fbdd(rng, builder, {term - {variable} for term in terms})
    return builder.decision(variable, low, high)


def violations(builder, root, events, variables):
    found = 0
    for node in builder.reachable([root]):
        units = [v for v in VARIABLES if variables[v] & events[node] == variables[v]]
        found += node > ONE and bool(units) and builder.nodes[node][0] not in units
    return found


def test_monotone_fbdds_are_rewritten_within_the_bound():
    rng, mended = random.Random(0), 0
    worlds = lineages.Worlds(lineages.Builder([0.5] * len(VARIABLES)))
    for _ in range(200):
        terms = {frozenset(term) for term in lineages.random_terms(rng, VARIABLES, most=8)}
        builder = Builder(Meter(Limits(), "testing"))
        before = careless_fbdd(rng, builder, terms)
        after = follow_unit_rule(builder, before)
        events = fbdd_events(builder, worlds.events, worlds.all)
        assert events[after] == events[before]
        assert not violations(builder, after, events, worlds.events)
        mended += bool(violations(builder, before, events, worlds.events))
        # A variable can make units only of those that it shares a term with.
        degree = max(len({u for term in terms if v in term for u in term} - {v}) for v in VARIABLES)
        assert len(builder.reachable([after])) <= max(degree, 1) * len(builder.reachable([before]))
    assert mended > 100
