"""Evaluates an unrolled plan in any algebra: Fractions, SymPy, or long decimals."""

from collections.abc import Callable
from functools import cache
from typing import Generic, TypeVar

from ..arithmetic.algebra import Algebra
from ..common.answers import Row
from ..common.caching import cached_method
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
from .floats import is_disjoint
from .layout import Group, Level, Scan, Source
from .unrolling import Unrolled

N = TypeVar("N")


def evaluate(
    unrolled: Unrolled, plan: Plan, algebra: Algebra[N], read: Callable[[str], N]
) -> list[tuple[Row, N]]:
    """Each answer with its probability, which may be 0. `read` makes a stored text a number."""
    values = _Evaluator(unrolled, algebra, cache(read)).column(unrolled.top, plan)
    return list(zip(unrolled.answers, values, strict=True))


class _Evaluator(Generic[N]):
    def __init__(self, unrolled: Unrolled, algebra: Algebra[N], read: Callable[[str], N]) -> None:
        self._unrolled = unrolled
        self._algebra = algebra
        self._read = read

    @cached_method
    def column(self, level: Level, node: Plan) -> list[N]:
        """The node's probability in each row of the level."""
        algebra, rows = self._algebra, self._unrolled.levels[level]
        match node:
            case Constant():
                return [algebra.one if node.value else algebra.zero] * rows.size
            case Lookup() | Project():
                group, source = level.origin(node)
                return list(
                    map(self._leaf(group, source, node).__getitem__, rows.slots[group].tolist())
                )
            case Case() if node.condition in level.known:
                return self.column(
                    level, node.then if level.known[node.condition] else node.otherwise
                )
        parts = zip(*[self.column(level, part) for part in node.parts], strict=True)
        match node:
            case Case():
                tests = rows.conditions[node.condition].tolist()
                return [pair[not holds] for holds, pair in zip(tests, parts, strict=True)]
            case Complement():
                return [algebra.complement(value) for (value,) in parts]
            case IndependentJoin():
                return list(map(algebra.all_of, parts))
            case IndependentUnion():
                return list(map(algebra.any_of, parts))
            case Conditioning():
                return [algebra.either(*values) for values in parts]
        assert isinstance(node, Mobius)
        weights = [node.constant, *(weight for weight, _ in node.terms)]
        return [
            algebra.total(zip(weights, (algebra.one, *values), strict=True)) for values in parts
        ]

    @cached_method
    def _leaf(self, group: Group, source: Source, leaf: Lookup | Project) -> list[N]:
        """The leaf's probability in each row of its group."""
        algebra, parents = self._algebra, self._unrolled.parents[source].tolist()
        if not isinstance(source, Scan):
            assert isinstance(leaf, Project)
            values = self.column(source.level, leaf.body)
        elif source.match.certain:
            values = [algebra.one] * len(parents)
        else:
            values = list(map(self._read, self._unrolled.scans[source].chances.tolist()))
        members: list[list[N]] = [[] for _ in range(self._unrolled.sizes[group])]
        for parent, value in zip(parents, values, strict=True):
            members[parent].append(value)

        def combined(events: list[N]) -> N:
            if len(events) < 2:
                return events[0] if events else algebra.zero
            if is_disjoint(leaf):
                return algebra.total((1, event) for event in events)
            return algebra.any_of(events)

        values = list(map(combined, members))
        if not group.excluded:
            return values
        return _of_the_others(values, self._unrolled.wholes[group].tolist(), combined)


def _of_the_others(values: list[N], wholes: list[int], combined: Callable[[list[N]], N]) -> list[N]:
    """For each row after the first, the others of its whole combined; then each whole itself."""
    nothing = combined([])
    before, after = ([nothing] * max(wholes, default=1) for _ in range(2))
    others = [nothing]
    for whole, value in zip(wholes, values[1:], strict=True):
        others.append(before[whole - 1])
        before[whole - 1] = combined([before[whole - 1], value])
    for row, whole in reversed(list(enumerate(wholes, 1))):
        others[row] = combined([others[row], after[whole - 1]])
        after[whole - 1] = combined([after[whole - 1], values[row]])
    return others + before
