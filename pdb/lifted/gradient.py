"""The derivative of a plan's probability by every row's: one pass forward, and one back.

Both passes work on the arrays of an unrolled plan. Where the plan subtracts, the pass back also
tracks how large the terms were. If they dwarf every gradient, floats have cancelled to noise,
and the same code runs again on arrays of long decimals.
"""

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ..arithmetic import decimals
from ..common.caching import cached_method
from ..logic.schema import Table
from ..planner import plan as plans
from ..planner.plan import Plan
from .layout import Group, Level, Scan, Source
from .support import reachable
from .unrolling import Array, Unrolled

# How far the largest gradient may fall below the terms that it sums, and keep nine digits.
_MOST_CANCELLATION = 1e5
_NOISE = {False: 1e-14, True: Decimal("1e-380")}


class Gradients(NamedTuple):
    row_ids: Array
    values: Array


def gradients(unrolled: Unrolled, plan: Plan) -> dict[Table, Gradients]:
    """For one answer, over tables without alternatives. A row not listed has gradient 0."""
    with np.errstate(divide="ignore"):
        found, sure = _Passes(unrolled, long=False).run(plan)
    if not sure:
        with decimals.long_arithmetic():
            found, _ = _Passes(unrolled, long=True).run(plan)
    return found


class _Chance(NamedTuple):
    occurs: Any
    fails: Any

    def flipped(self) -> "_Chance":
        return _Chance(self.fails, self.occurs)


class _Slope(NamedTuple):
    """A derivative of the query's probability, and the sum of its terms' magnitudes."""

    value: Any
    size: Any

    def times(self, factor: Any, size: Any = None) -> "_Slope":
        value = self.value * factor
        if size is None and self.size is self.value:
            return _Slope(value, value)
        return _Slope(value, self.size * (factor if size is None else size))

    def plus(self, other: "_Slope") -> "_Slope":
        value = self.value + other.value
        plain = self.size is self.value and other.size is other.value
        return _Slope(value, value if plain else self.size + other.size)

    def each(self, change: Callable[[Array], Array]) -> "_Slope":
        value = change(self.value)
        return _Slope(value, value if self.size is self.value else change(self.size))


class _Passes:
    def __init__(self, unrolled: Unrolled, long: bool) -> None:
        self._unrolled = unrolled
        self._long = long
        self._sure = True
        self._rows: dict[Table, list[tuple[Array, _Slope]]] = {}

    def run(self, plan: Plan) -> tuple[dict[Table, Gradients], bool]:
        """The gradients, and whether enough of their digits are left. It runs only once."""
        ones = self._filled(self._unrolled.levels[self._unrolled.top].size, 1)
        slopes: dict[Plan, _Slope] = {}
        _add(slopes, self._unrolled.top, plan, _Slope(ones, ones))
        self._backward(self._unrolled.top, slopes)
        found, largest, terms = {}, 0.0, 0.0
        for table, parts in self._rows.items():
            ids, places = _numbered([ids for ids, _ in parts])
            value, size = self._filled(len(ids), 0), self._filled(len(ids), 0)
            for where, (_, slope) in zip(places, parts, strict=True):
                np.add.at(value, where, slope.value)
                np.add.at(size, where, slope.size)
            magnitude = abs(value)
            largest, terms = max(largest, magnitude.max(initial=0)), max(terms, size.max(initial=0))
            kept = np.flatnonzero(magnitude > size * _NOISE[self._long])
            found[table] = Gradients(ids[kept], value[kept].astype(float))
        sure = self._sure and float(terms) <= float(largest) * _MOST_CANCELLATION
        return found, sure

    @cached_method
    def _chance(self, level: Level, node: Plan) -> _Chance:
        rows = self._unrolled.levels[level]
        match node:
            case plans.Constant():
                return _Chance(*(self._filled(rows.size, node.value == v) for v in (True, False)))
            case plans.Lookup() | plans.Project():
                group, source = level.origin(node)
                slots = rows.slots[group]
                return _Chance(*(side[slots] for side in self._folded(group, source, node)))
            case plans.Case() if node.condition in level.known:
                return self._chance(level, node.parts[not level.known[node.condition]])
        parts = [self._chance(level, part) for part in node.parts]
        match node:
            case plans.Case():
                holds = rows.conditions[node.condition]
                return _Chance(*(np.where(holds, *sides) for sides in zip(*parts, strict=True)))
            case plans.Complement():
                return parts[0].flipped()
            case plans.IndependentJoin():
                return reduce(_both, parts)
            case plans.IndependentUnion():
                return reduce(_both, [part.flipped() for part in parts]).flipped()
            case plans.Conditioning():
                (p, q), *branches = parts
                return _Chance(*(p * high + q * low for high, low in zip(*branches, strict=True)))
        assert isinstance(node, plans.Mobius)
        terms = [w * part.occurs for (w, _), part in zip(node.terms, parts, strict=True)]
        occurs, size = node.constant + sum(terms), abs(node.constant) + sum(map(abs, terms))
        if not self._long:
            kept = np.minimum(occurs, 1 - occurs).max(initial=0)
            self._sure &= bool(np.max(size, initial=0) <= kept * _MOST_CANCELLATION)
            occurs = np.clip(occurs, 0, 1)
        return _Chance(occurs, 1 - occurs)

    @cached_method
    def _members(self, source: Source, leaf: Plan) -> _Chance:
        """Of the events that a leaf combines, one for each row of its source."""
        if not isinstance(source, Scan):
            return self._chance(source.level, leaf.parts[0])
        if source.match.certain:
            count = len(self._unrolled.parents[source])
            return _Chance(self._filled(count, 1), self._filled(count, 0))
        chances = self._unrolled.scans[source].chances
        if self._long:
            chances = np.array([Decimal(repr(p)) for p in chances.tolist()], object)
        return _Chance(chances, 1 - chances)

    @cached_method
    def _folded(self, group: Group, source: Source, leaf: Plan) -> _Chance:
        parents, size = self._unrolled.parents[source], self._unrolled.sizes[group]
        occurs, fails = self._members(source, leaf)
        if self._is_single(source):
            single = _Chance(self._filled(size, 0), self._filled(size, 1))
            single.occurs[parents], single.fails[parents] = occurs, fails
            return single
        if self._long:
            none = self._products(parents, fails, size)
            return _Chance(1 - none, none)
        logs = np.log1p(-np.minimum(occurs, 1))
        likely = np.flatnonzero(occurs > 0.5)
        logs[likely] = np.log(fails[likely])
        total = np.bincount(parents, logs, size)
        return _Chance(-np.expm1(total), np.exp(total))

    @cached_method
    def _is_single(self, source: Source) -> bool:
        return bool(np.bincount(self._unrolled.parents[source]).max(initial=0) < 2)

    def _backward(self, level: Level, slopes: dict[Plan, _Slope]) -> None:
        inner: dict[Level, dict[Plan, _Slope]] = {}
        for node in _parents_first(level, list(slopes)):
            slope = slopes.pop(node)
            if not isinstance(node, plans.Lookup | plans.Project):
                for part, share in self._shares(level, node, slope):
                    _add(slopes, level, part, share)
                continue
            _, source = level.origin(node)
            if isinstance(source, Scan) and source.match.certain:
                continue
            share = self._member_shares(level, node, slope)
            if isinstance(source, Scan):
                ids = self._unrolled.scans[source].row_ids
                assert ids is not None
                self._rows.setdefault(source.match.atoms[0].table, []).append((ids, share))
            else:
                assert isinstance(node, plans.Project)
                _add(inner.setdefault(source.level, {}), source.level, node.body, share)
        for each in inner.items():
            self._backward(*each)

    def _shares(self, level: Level, node: Plan, slope: _Slope) -> Iterator[tuple[Plan, _Slope]]:
        """What a node passes on to each of its parts."""
        match node:
            case plans.Case():
                holds = self._unrolled.levels[level].conditions[node.condition]
                yield from ((node.then, slope.times(holds)), (node.otherwise, slope.times(~holds)))
            case plans.Complement():
                yield node.part, slope.times(-1, 1)
            case plans.IndependentJoin() | plans.IndependentUnion():
                side = isinstance(node, plans.IndependentUnion)
                factors = [self._chance(level, part)[side] for part in node.parts]
                for place, part in enumerate(node.parts):
                    others = factors[:place] + factors[place + 1 :]
                    yield part, slope.times(reduce(np.multiply, others))
            case plans.Conditioning():
                event, high, low = (self._chance(level, part) for part in node.parts)
                rise, fall = high.occurs * low.fails, high.fails * low.occurs
                yield node.event, slope.times(rise - fall, rise + fall)
                yield node.then, slope.times(event.occurs)
                yield node.otherwise, slope.times(event.fails)
            case plans.Mobius():
                yield from ((term, slope.times(weight, abs(weight))) for weight, term in node.terms)

    def _member_shares(self, level: Level, leaf: Plan, slope: _Slope) -> _Slope:
        """A member of a union matters exactly where all the others fail."""
        group, source = level.origin(leaf)
        slots, size = self._unrolled.levels[level].slots[group], self._unrolled.sizes[group]
        parents = self._unrolled.parents[source]
        slope = slope.each(lambda values: self._sums(slots, values, size)[parents])
        if self._is_single(source):
            return slope
        fails = self._members(source, leaf).fails
        certain = fails == 0
        if not certain.any():
            return slope.times(self._folded(group, source, leaf).fails[parents] / fails)
        fails = np.where(certain, 1, fails)
        alone = np.bincount(parents[certain], minlength=size)[parents] == certain
        return slope.times(self._products(parents, fails, size)[parents] / fails * alone)

    def _filled(self, size: int, value: int) -> Array:
        return np.full(size, Decimal(value), object) if self._long else np.full(size, float(value))

    def _sums(self, places: Array, values: Array, size: int) -> Array:
        totals = self._filled(size, 0)
        np.add.at(totals, places, values)
        return totals

    def _products(self, places: Array, values: Array, size: int) -> Array:
        totals = self._filled(size, 1)
        np.multiply.at(totals, places, values)
        return totals


def _both(one: _Chance, other: _Chance) -> _Chance:
    return _Chance(one.occurs * other.occurs, one.fails + one.occurs * other.fails)


def _add(slopes: dict[Plan, _Slope], level: Level, node: Plan, slope: _Slope) -> None:
    node = next(reachable([node], level.known))  # past the cases that the level has settled
    slopes[node] = slopes[node].plus(slope) if node in slopes else slope


def _parents_first(level: Level, roots: list[Plan]) -> list[Plan]:
    @cache
    def height(node: Plan) -> int:
        return 1 + max(map(height, node.parts), default=0)

    return sorted(reachable(roots, level.known), key=height, reverse=True)


def _numbered(parts: list[Array]) -> tuple[Array, list[Array]]:
    """Sorted ids that include those of all parts, and where each part's stand among them."""
    last = max(ids.max(initial=0) for ids in parts)
    if last < 4 * sum(map(len, parts)):
        return np.arange(last + 1), parts
    distinct = np.unique(np.concatenate(parts))
    return distinct, list(map(distinct.searchsorted, parts))
