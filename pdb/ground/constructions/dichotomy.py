"""An FBDD of polynomial size for g(h, b), where g(h, 1, ..., 1) skips some h_kl.

An empty table breaks the chain, and so does the skipped link once every table has a row. Either
way no transversal is left, but each way needs its own order. So the FBDD first scans the tables
for a row, and goes on to the ordered diagram for what it found, less the rows that it has read.
"""

from collections import Counter
from collections.abc import Generator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...logic.schema import Column
from ...planner.family import Member, depends_on
from ..diagram import Diagram
from ..grounding import Fact
from ..meter import Meter, memoized
from .builder import Builder
from .transversals import (
    ChainRow,
    Group,
    joining,
    ordered_diagram,
    reading_order,
    transversal_cover,
)
from .unit_rule import follow_unit_rule

# Each one more doubles the size, and soon the kernel's search does better.
_MOST_TRANSVERSALS = 6

_INTEGERS = {sign + size + "INT" for sign in ("", "U") for size in ("TINY", "SMALL", "BIG", "HUGE")}
_INTEGERS |= {"INTEGER", "UINTEGER"}
_PLAIN_TYPES = ("VARCHAR", "BOOLEAN", "UUID", "BLOB", "DECIMAL", "ENUM", "DOUBLE", "FLOAT", "DATE")


def family_fbdd(member: Member, facts: Sequence[Fact], meter: Meter) -> Diagram | None:
    """None if the query is on the hard side and its rows have many independent transversals."""
    rows = _chain_rows(member, facts)
    if rows is None:
        return None
    builder = Builder(meter)
    if member.easy:
        root = _scan_then_order(builder, member, rows)
    else:
        rows = joining(rows, range(len(member.links)))
        cover = transversal_cover(rows, len(member.links) - 1, _MOST_TRANSVERSALS)
        if cover is None:
            return None
        root = ordered_diagram(builder, reading_order(rows, cover), member.function)
    if _is_monotone(member.function):
        root = follow_unit_rule(builder, root)
    return builder.diagram([root])


def _scan_then_order(builder: Builder, member: Member, rows: list[ChainRow]) -> int:
    levels = _tables_to_scan(member, rows)
    # One for each scanned table being the first that is empty, and one for none being empty.
    cases = [
        _Case(builder, [r for r in rows if r.level != empty], member.given_rows_in(levels[:stage]))
        for stage, empty in enumerate([*levels, None])
    ]
    # Setting rows costs least in the order in which the next diagram tests them.
    scans = [
        [row.variable for row in case.order if row.level == level]
        for level, case in zip(levels, cases[1:], strict=True)
    ]

    @cache
    def scan(stage: int, roots: tuple[int, ...]) -> int:
        if stage == len(scans):
            return roots[0]
        node, later = roots[0], list(zip(cases[stage + 1 :], roots[1:], strict=True))
        first_rows = []
        for variable in scans[stage]:
            present = tuple(case.restricted((root, variable, True)) for case, root in later)
            first_rows.append((variable, scan(stage + 1, present)))
            later = [(case, case.restricted((root, variable, False))) for case, root in later]
        for variable, high in reversed(first_rows):
            node = builder.decision(variable, node, high)
        return node

    return scan(0, tuple(case.root for case in cases))


def _tables_to_scan(member: Member, rows: list[ChainRow]) -> list[int]:
    """Each multiplies the size by its number of rows, so as few and as small as will do."""
    sizes = Counter(row.level for row in rows)
    levels = sorted(range(len(member.tables)), key=sizes.__getitem__)
    for level in levels[::-1]:
        if member.is_easy_given_rows_in(set(levels) - {level}):
            levels.remove(level)
    return levels


_Restriction = tuple[int, int, bool]


class _Case:
    """The ordered diagram for rows with no transversal, in which variables can be set."""

    def __init__(self, builder: Builder, rows: list[ChainRow], function: NDArray[Any]) -> None:
        used = {link for link in range(function.ndim // 2) if depends_on(function, link)}
        self.order = reading_order(joining(rows, used))
        self.root = ordered_diagram(builder, self.order, function)
        self.restricted = memoized(self._restrict, builder.meter)
        self._builder = builder
        self._ranks = {row.variable: rank for rank, row in enumerate(self.order)}

    def _restrict(self, restriction: _Restriction) -> Generator[_Restriction, int, int]:
        node, variable, value = restriction
        tested, low, high = self._builder.nodes[node]
        if tested == variable:
            return high if value else low
        if tested < 0 or self._ranks[tested] > self._ranks[variable]:
            return node
        low, high = (yield low, variable, value), (yield high, variable, value)
        return self._builder.decision(tested, low, high)


def _chain_rows(member: Member, facts: Sequence[Fact]) -> list[ChainRow] | None:
    """None unless Python can tell which rows join, just as the engine would."""
    positions: list[list[tuple[int, list[int]]]] = [[] for _ in member.tables]
    for number, link in enumerate(member.links):
        if link is None:
            continue
        if not all(map(_compare_plainly, link.keys(), link.values())):
            return None
        for level, columns in ((number, link.keys()), (number + 1, link.values())):
            index = member.tables[level].value_columns.index
            positions[level].append((number, [index(column) for column in columns]))
    levels = {table: level for level, table in enumerate(member.tables)}
    rows = []
    for variable, fact in enumerate(facts):
        if fact.table not in levels:  # only in a part that another absorbs
            continue
        level = levels[fact.table]
        keys = [(link, tuple(fact.row[i] for i in places)) for link, places in positions[level]]
        # The engine holds NaN equal to itself.
        if any(value != value for _, key in keys for value in key):
            return None
        groups = tuple(Group(link, key) for link, key in keys if None not in key)
        rows.append(ChainRow(variable, level, groups))
    return rows


def _compare_plainly(left: Column, right: Column) -> bool:
    plain = left.type.partition("(")[0] in _PLAIN_TYPES and not left.type.endswith("]")
    return {left.type, right.type} <= _INTEGERS or (plain and left.type == right.type)


def _is_monotone(function: NDArray[np.bool_]) -> bool:
    levels = function.astype(np.int8)
    return all((np.diff(levels, axis=axis) >= 0).all() for axis in range(function.ndim))
