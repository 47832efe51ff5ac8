"""What remains of g(h, b) once some rows have been tested, in any order.

Sets of rows are integers, with a bit for each row.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ...common.caching import cached_method
from ...planner.family import depends_on
from .transversals import ChainRow, Group

_Known = dict[tuple[tuple[int, ...], bytes], "Function"]


class Function:
    """g with some of its inputs settled. Equal functions are one object."""

    def __init__(self, table: NDArray[Any], known: _Known) -> None:
        self.axes = frozenset(axis for axis, length in enumerate(table.shape) if length > 1)
        self.constant = int(table.flat[0])  # if there are no axes
        self._table = table
        self._known = known

    @classmethod
    def of(cls, table: NDArray[Any], known: _Known) -> "Function":
        links = table.ndim // 2
        for link in range(links):
            # h_kl is false anyway unless both its tables have a row.
            with_rows = table.take([-1], links + link).take([-1], links + link + 1)
            if not depends_on(with_rows, link):
                table = table.take([0], link)
        table = table[tuple(slice(1 + depends_on(table, axis)) for axis in range(table.ndim))]
        return known.setdefault((table.shape, table.tobytes()), cls(table, known))

    @cached_method
    def given(self, axis: int, value: bool) -> "Function":
        return self.of(self._table.take([-int(value)], axis), self._known)


class Residual(NamedTuple):
    function: Function
    # Per input of the function: the untested rows that would make it true alone, and those
    # that would do so with another untested row.
    units: tuple[int, ...]
    pairs: tuple[int, ...]

    @property
    def rows(self) -> int:
        """Those that can still change the outcome."""
        rows = 0
        for axis in self.function.axes:
            rows |= self.units[axis] | self.pairs[axis]
        return rows


class Residuals:
    """For rows that are only in groups where they have a partner."""

    def __init__(self, rows: Sequence[ChainRow], table: NDArray[Any]) -> None:
        links = table.ndim // 2
        sides: dict[tuple[Group, int], int] = defaultdict(int)
        units, pairs = [0] * table.ndim, [0] * table.ndim
        for row in rows:
            units[links + row.level] |= 1 << row.variable
            for group in row.groups:
                sides[group, row.level] |= 1 << row.variable
                pairs[group.link] |= 1 << row.variable
        # Per row: each input that it bears on, with its own side of the group and the other.
        self._roles = {
            row.variable: [
                (links + row.level, 0, 0),
                *((g.link, sides[g, row.level], sides[g, g.across(row.level)]) for g in row.groups),
            ]
            for row in rows
        }
        function = Function.of(table, {})
        for axis in function.axes:
            if not units[axis] and not pairs[axis]:
                function = function.given(axis, False)
        self.start = _trimmed(function, units, pairs)

    def after(self, residual: Residual, variable: int, present: bool) -> Residual:
        function, units, pairs = residual.function, list(residual.units), list(residual.pairs)
        row = 1 << variable
        for axis, own, partners in self._roles[variable]:
            if units[axis] & row:
                units[axis] ^= row
                if present:
                    function = function.given(axis, True)
            elif pairs[axis] & row:
                pairs[axis] ^= row
                if present:
                    units[axis] |= pairs[axis] & partners
                if present or not pairs[axis] & own:
                    pairs[axis] &= ~(own | partners)
            else:
                continue
            if not units[axis] and not pairs[axis]:
                function = function.given(axis, False)
        if function is residual.function:
            return Residual(function, tuple(units), tuple(pairs))
        return _trimmed(function, units, pairs)


def _trimmed(function: Function, units: list[int], pairs: list[int]) -> Residual:
    for axis in set(range(len(units))) - function.axes:
        units[axis] = pairs[axis] = 0
    return Residual(function, tuple(units), tuple(pairs))
