"""One ordered diagram for all of h_k0, ..., h_kk, of size O(k * 2**(k + t) * n**2).

Rows that join R(x) want to be read x by x, and rows that join T(y) want to be read y by y. Only a
transversal, an unbroken chain of rows from an R(x) to a T(y), wants both. If at most t
transversals are independent, then by König's theorem t values of x and y meet them all. The
diagram tests those rows of R and T first and remembers them, and the conflict is gone.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ...common.caching import cached_method
from ...ground.meter import ENTRY_BYTES
from ...planner.family import depends_on
from .builder import Builder


class Group(NamedTuple):
    """The rows of tables `link` and `link + 1` that join on one value."""

    link: int
    value: Hashable

    def across(self, level: int) -> int:
        """The level of the group's other table."""
        return 2 * self.link + 1 - level


class ChainRow(NamedTuple):
    variable: int
    level: int  # the place of its table in the chain
    groups: tuple[Group, ...]


# The rows that one table has in a group.
_Side = tuple[Group, int]
# The outputs that are true or no longer matter, as bits; and the sides with a row that is present
# and may yet find a partner.
_State = tuple[int, frozenset[_Side]]


def ordered_diagram(builder: Builder, rows: Sequence[ChainRow], sinks: NDArray[Any]) -> int:
    """Tests the rows in the order given, and ends at `sinks[h_k0, ..., h_kk, b_0, ..., b_k+1]`."""
    outputs = _Outputs(sinks)
    last = {(group, row.level): row for row in rows for group in row.groups}
    unread = set(last)
    states: dict[_State, int] = {(outputs.settled(0), frozenset()): 0}
    layers = []
    for row in rows:
        builder.meter.spend(ENTRY_BYTES * len(states))
        unread -= {(group, row.level) for group in row.groups if last[group, row.level] == row}
        step = _Step(row, unread, outputs)
        following: dict[_State, int] = {}
        layers.append(
            [
                [following.setdefault(after, len(following)) for after in step.outcomes(state)]
                for state in states
            ]
        )
        states = following
    below = [outputs.sink(found) for found, _ in states]
    for row, layer in zip(reversed(rows), reversed(layers), strict=True):
        below = [builder.decision(row.variable, below[low], below[high]) for low, high in layer]
    return below[0]


def joining(rows: Sequence[ChainRow], links: Container[int]) -> list[ChainRow]:
    """The rows, left only in the groups of these links that have rows of both their tables."""
    sides = {(group, row.level) for row in rows for group in row.groups}
    live = {g for g, level in sides if g.link in links and (g, g.across(level)) in sides}
    return [row._replace(groups=tuple(g for g in row.groups if g in live)) for row in rows]


def reading_order(rows: Sequence[ChainRow], cover: Sequence[Group] = ()) -> list[ChainRow]:
    """An order in which few groups are open at once, apart from those of the cover."""
    return [row for tree in reading_trees(rows, cover) for row in tree]


def reading_trees(rows: Sequence[ChainRow], cover: Sequence[Group] = ()) -> list[list[ChainRow]]:
    """The reading order, in runs that share no group outside the cover."""
    members: dict[Group, list[ChainRow]] = defaultdict(list)
    for row in rows:
        for group in row.groups:
            members[group].append(row)
    entered = set(cover)

    # Without the cover, the groups form trees no deeper than the chain is long.
    def visit(group: Group) -> Iterator[ChainRow]:
        entered.add(group)
        leading_to: dict[Group | None, list[ChainRow]] = defaultdict(list)
        for row in members[group]:
            leading_to[next((g for g in row.groups if g not in entered), None)].append(row)
        yield from leading_to.pop(None, [])
        for other, bundle in leading_to.items():
            assert other is not None
            yield from bundle
            yield from visit(other)

    trees = [[row for group in cover for row in members[group] if len(row.groups) == 1]]
    for group in sorted(members, key=lambda group: -len(members[group])):
        if group not in entered:
            trees.append(list(visit(group)))
    unread = dict.fromkeys(rows, True)
    return [[row for row in tree if unread.pop(row, False)] for tree in [*trees, list(rows)]]


def transversal_cover(rows: Sequence[ChainRow], k: int, most: int) -> list[Group] | None:
    """The fewest groups of links 0 and k that meet every transversal; None if over `most`."""
    origins: dict[Group, set[Group]] = defaultdict(set)
    for row in sorted(rows, key=lambda row: row.level):
        if len(row.groups) == 2:
            before, after = row.groups
            origins[after] |= {before} if before.link == 0 else origins[before]
    ends = [(x, y) for y, found in origins.items() if y.link == k for x in found]
    covers = (_vertex_cover(ends, size) for size in range(most + 1))
    return next((cover for cover in covers if cover is not None), None)


def _vertex_cover(edges: list[tuple[Group, Group]], size: int) -> list[Group] | None:
    if not edges:
        return []
    ((busiest, degree),) = Counter(end for edge in edges for end in edge).most_common(1)
    if len(edges) > size * degree:
        return None
    # A cover holds either a vertex or all its neighbours.
    neighbours = [end for edge in edges if busiest in edge for end in edge if end != busiest]
    for chosen in ([busiest], neighbours):
        if len(chosen) <= size:
            rest = [(x, y) for x, y in edges if x not in chosen and y not in chosen]
            if (cover := _vertex_cover(rest, size - len(chosen))) is not None:
                return chosen + cover
    return None


class _Outputs:
    def __init__(self, sinks: NDArray[Any]) -> None:
        self._sinks = sinks
        self.links = sinks.ndim // 2

    def sink(self, found: int) -> int:
        return int(self._sinks[tuple(-(found >> axis & 1) for axis in range(self._sinks.ndim))])

    @cached_method
    def settled(self, found: int) -> int:
        """Counts as true the outputs that cannot change the outcome, so that states merge."""
        axes = range(self._sinks.ndim)
        rest = self._sinks[tuple(slice(-(found >> axis & 1), None) for axis in axes)]
        return sum(1 << axis for axis in axes if not depends_on(rest, axis))


class _Step:
    """What testing one row does to a state."""

    def __init__(self, row: ChainRow, unread: set[_Side], outputs: _Outputs) -> None:
        self._outputs = outputs
        self._nonempty = 1 << (outputs.links + row.level)
        sides = {(g, row.level): (g, g.across(row.level)) for g in row.groups}
        self._partners = [(partner, 1 << partner[0].link) for partner in sides.values()]
        self._waiting = {own for own, partner in sides.items() if partner in unread}
        self._expired = {partner for own, partner in sides.items() if own not in unread}

    def outcomes(self, state: _State) -> tuple[_State, _State]:
        """If the row is absent, and if it is present."""
        found, waiting = state
        more = found | self._nonempty
        for partner, output in self._partners:
            if partner in waiting:
                more |= output
        more = self._outputs.settled(more)
        waiting -= self._expired
        still = frozenset(side for side in waiting | self._waiting if not more >> side[0].link & 1)
        return (found, waiting), (more, still)
