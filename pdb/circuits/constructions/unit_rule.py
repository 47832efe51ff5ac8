"""Rewrites an FBDD for a monotone function to follow the unit rule.

A unit is a variable that makes the function true by itself, and the rule is to test units first.
Each 1-edge gains a test for every unit that it creates, and the later tests of those go. So N
nodes become at most (Δ + 1) * N, where Δ is the most units that one variable can create.
"""

from .builder import ONE, ZERO, Builder


def follow_unit_rule(builder: Builder, root: int) -> int:
    # Per node: the disjunction of its units, as a chain of tests; and the node with those false.
    units = {ZERO: ZERO, ONE: ZERO}
    without_units = {ZERO: ZERO, ONE: ONE}
    for node in builder.reachable([root]):
        if node < builder.sinks:
            continue
        variable, low, high = builder.nodes[node]
        if high == ONE:
            units[node] = builder.decision(variable, units[low], ONE)
            without_units[node] = without_units[low]
        else:
            created = _difference(builder, units[high], units[low])
            tested = _any_of(builder, created, without_units[high])
            units[node] = units[low]
            without_units[node] = builder.decision(variable, without_units[low], tested)
    return _any_of(builder, _difference(builder, units[root], ZERO), without_units[root])


def _difference(builder: Builder, chain: int, other: int) -> list[int]:
    """The variables of one chain that the other lacks. A tail that they share is not walked."""
    builder.meter.spend()
    own, theirs = [], set()
    while chain != other:
        if chain > other:
            variable, chain, _ = builder.nodes[chain]
            own.append(variable)
        else:
            variable, other, _ = builder.nodes[other]
            theirs.add(variable)
    return [variable for variable in own if variable not in theirs]


def _any_of(builder: Builder, variables: list[int], otherwise: int) -> int:
    for variable in reversed(variables):
        otherwise = builder.decision(variable, otherwise, ONE)
    return otherwise
