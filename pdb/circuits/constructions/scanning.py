"""An FBDD of polynomial size for g(h, b), where g skips an h_kl once some tables have a row.

An empty table breaks the chain, and so does the skipped link once those tables have a row. Either
way no transversal is left, but each way needs its own order. So the FBDD first scans the tables
for a row, and then reads the rest in the order that suits what it found.

The FBDD of Beame et al. remembers where each scan stopped. This one forgets most: a scan also
reads the rows that empty cells cut off from the skipped link, and the tree of groups in which a
scan stops is the next to be finished.
"""

from collections.abc import Container, Generator, Sequence
from typing import NamedTuple

from ...common.caching import cached_method
from ...ground.meter import ENTRY_BYTES, memoized
from ...planner.family import Member, depends_on
from .builder import ONE, ZERO, Builder
from .residuals import Function, Residuals
from .transversals import ChainRow, joining, reading_trees

# About how many new sets of rows each residual holds.
_SETS_PER_RESIDUAL = 4


class _Order:
    """The rows of some tables, tree by tree."""

    def __init__(self, trees: list[list[ChainRow]], levels: Container[int]) -> None:
        self.homes = {row.variable: number for number, tree in enumerate(trees) for row in tree}
        self._trees = [[row.variable for row in tree if row.level in levels] for tree in trees]
        self._sets = [sum(1 << variable for variable in tree) for tree in self._trees]

    def first_of(self, rows: int, tree: int, place: int) -> tuple[int, int, int]:
        """The variable to test, with its tree and place. The tree given is finished first."""
        if not rows & self._sets[tree]:
            tree, place = next(n for n, members in enumerate(self._sets) if rows & members), 0
        while not rows >> self._trees[tree][place] & 1:
            place += 1
        return self._trees[tree][place], tree, place


class _Cursor(NamedTuple):
    scanning: int | None  # the level of the table
    order: _Order
    tree: int
    place: int


class _Schedule:
    def __init__(self, member: Member, rows: Sequence[ChainRow], levels: Sequence[int]) -> None:
        self._rows = rows
        self._links = range(len(member.links))
        self._skipped = next(
            link for link in self._links if not depends_on(member.given_rows_in(levels), link)
        )
        # The last scan leaves the fewest tables unread behind it, if it is nearest to the link.
        self._levels = sorted(levels, key=lambda level: -abs(level - self._skipped - 0.5))

    def cursor(self, function: Function, last_variable: int | None) -> _Cursor:
        """Where to go on, at the start and whenever a scan ends."""
        level, link = self.scanning(function), self._skipped
        if level is None and link in function.axes:
            link = min(set(self._links) - function.axes)
        order = self._order(link, level)
        return _Cursor(level, order, 0 if last_variable is None else order.homes[last_variable], 0)

    @cached_method
    def scanning(self, function: Function) -> int | None:
        return next((n for n in self._levels if len(self._links) + n in function.axes), None)

    @cached_method
    def _order(self, skipped: int, scanning: int | None) -> _Order:
        trees = reading_trees(joining(self._rows, set(self._links) - {skipped}))
        trees.sort(key=lambda tree: all(row.level not in self._levels for row in tree))
        levels = range(len(self._links) + 1)
        if scanning is not None:
            levels = levels[scanning:] if scanning > skipped else levels[: scanning + 1]
        return _Order(trees, levels)


def scan_then_order(
    builder: Builder, member: Member, rows: Sequence[ChainRow], levels: Sequence[int]
) -> int:
    """`levels` are tables, such that the function skips a link if they all have a row."""
    residuals, schedule = Residuals(rows, member.function), _Schedule(member, rows, levels)
    size = 2 * ENTRY_BYTES + _SETS_PER_RESIDUAL * len(rows) // 8
    # Any order is right for a residual, so it keeps that of the first path to reach it.
    numbers = {residuals.start: 0}
    states = [(residuals.start, schedule.cursor(residuals.start.function, None))]

    def build(number: int) -> Generator[int, int, int]:
        residual, (scanning, order, tree, place) = states[number]
        if not residual.function.axes:
            return ONE if residual.function.constant else ZERO
        builder.meter.spend(size)
        variable, tree, place = order.first_of(residual.rows, tree, place)
        children = []
        for present in (False, True):
            after = residuals.after(residual, variable, present)
            child = numbers.setdefault(after, len(states))
            if child == len(states):
                if schedule.scanning(after.function) == scanning:
                    states.append((after, _Cursor(scanning, order, tree, place + 1)))
                else:
                    states.append((after, schedule.cursor(after.function, variable)))
            children.append((yield child))
        return builder.decision(variable, *children)

    return memoized(build, builder.meter)(0)
