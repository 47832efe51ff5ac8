"""Chooses a polynomial construction for g(h, b), where the query or its rows allow one."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...ground.grounding import Fact
from ...ground.meter import Meter
from ...logic.schema import Column
from ...planner.family import Member, depends_on
from ..diagram import Diagram
from .builder import Builder
from .scanning import scan_then_order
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
    links = [link for link in range(len(member.links)) if depends_on(member.function, link)]
    rows = joining(rows, links)
    if member.easy and (levels := _tables_to_scan(member, rows)):
        root = scan_then_order(builder, member, rows, levels)
    else:
        cover = [] if member.easy else transversal_cover(rows, links[-1], _MOST_TRANSVERSALS)
        if cover is None:
            return None
        root = ordered_diagram(builder, reading_order(rows, cover), member.function)
    if _is_monotone(member.function):
        root = follow_unit_rule(builder, root)
    return builder.diagram([root])


def _tables_to_scan(member: Member, rows: list[ChainRow]) -> list[int]:
    """Each can multiply the size by its number of rows, so as few and as small as will do."""
    sizes = Counter(row.level for row in rows)
    levels = sorted(range(len(member.tables)), key=sizes.__getitem__)
    for level in levels[::-1]:
        if member.is_easy_given_rows_in(set(levels) - {level}):
            levels.remove(level)
    return levels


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
