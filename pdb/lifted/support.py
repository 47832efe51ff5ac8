"""Where a plan's probability can be other than 0.

A leaf that finds no row has probability 0. Knowing which leaves and conditions a plan cannot do
without lets its SQL use inner joins and filters.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

from ..logic.formula import Formula
from ..planner.plan import (
    Case,
    Complement,
    Conditioning,
    Constant,
    IndependentJoin,
    IndependentUnion,
    Lookup,
    Mobius,
    Plan,
    Project,
)

Known = Mapping[Formula, bool]


def reachable(roots: Sequence[Plan], known: Known) -> Iterator[Plan]:
    """The nodes that share the roots' parameters: down to the leaves, not into projections."""
    seen, stack = set[Plan](), list(reversed(roots))
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if isinstance(node, Case) and node.condition in known:
            stack.append(node.then if known[node.condition] else node.otherwise)
            continue
        yield node
        if not isinstance(node, Project):
            stack.extend(reversed(node.parts))


def necessary_conditions(roots: Sequence[Plan]) -> dict[Formula, bool]:
    """The truth values that conditions must have for any root to be possible."""
    conditions = dict.fromkeys(n.condition for n in reachable(roots, {}) if isinstance(n, Case))
    return {
        condition: holds
        for condition in conditions
        for holds in (True, False)
        if vanishes(roots, (), {condition: not holds})
    }


def vanishes(roots: Sequence[Plan], missing: Collection[Plan], known: Known) -> bool:
    """Whether every root is 0 if the leaves in `missing` are, whatever the other leaves are."""

    @cache
    def value(node: Plan) -> int | None:
        match node:
            case Constant():
                return int(node.value)
            case Lookup() | Project():
                return 0 if node in missing else None
            case Complement():
                return None if (inner := value(node.part)) is None else 1 - inner
            case IndependentJoin() | IndependentUnion():
                values, deciding = set(map(value, node.parts)), isinstance(node, IndependentUnion)
                return deciding if deciding in values else None if None in values else not deciding
            case Case():
                return either(known.get(node.condition), node.then, node.otherwise)
            case Conditioning():
                return either(value(node.event), node.then, node.otherwise)
        assert isinstance(node, Mobius)
        if node.monotone and 0 in map(value, node.parts):
            return 0
        total = node.constant
        for weight, term in node.terms:
            if (inner := value(term)) is None:
                return None
            total += weight * inner
        return total

    def either(test: int | None, then: Plan, otherwise: Plan) -> int | None:
        if test is not None:
            return value(then if test else otherwise)
        return value(then) if value(then) == value(otherwise) else None

    return all(value(root) == 0 for root in roots)
