"""Finds out which of a plan's precautions the data, as it stands, makes needless.

A lookup groups its rows in case two are equal, and sums logarithms in case some are very
unlikely. On a large table either costs more than checking that it is not so.
"""

from functools import lru_cache
from typing import NamedTuple

from ..logic.constraints import polarity
from ..logic.formula import Const, is_null_test
from ..logic.query import Query
from ..logic.schema import ROW_ID, Table
from ..logic.unions import layouts_of
from ..planner.plan import Lookup, Verdict, nodes
from ..storage import statistics
from ..storage.engine import Candidate, Engine
from .floats import may_magnify_errors
from .layout import Level, Scan, Shortcuts, arrange, levels_of

# 1 - product(1 - p) has a relative error of up to 2.3e-16 over the least p. With this floor for
# each lookup, those of a whole plan add up to less than 1e-10.
_FLOOR_PER_LOOKUP = 3e-6


def shortcuts_for(engine: Engine, query: Query, verdict: Verdict) -> Shortcuts:
    tables, keys, floor, nullable = _questions(query, verdict)
    distinct = statistics.surely_distinct(engine, keys)
    tiny = statistics.with_tiny_probabilities(engine, tables, floor) if floor else set(tables)
    no_nulls = statistics.without_nulls(engine, nullable)
    return Shortcuts(frozenset(distinct), frozenset(tables) - tiny, frozenset(no_nulls))


class _Questions(NamedTuple):
    tables: list[Table]  # the large ones
    keys: list[Candidate]
    floor: float  # for their probabilities, or 0 if none would do
    nullable: list[Candidate]


@lru_cache(maxsize=256)
def _questions(query: Query, verdict: Verdict) -> _Questions:
    assert verdict.plan is not None
    tables = [table for table in query.tables if table.large and not table.certain]
    if not tables:
        return _Questions([], [], 0, [])
    levels = list(levels_of(arrange(query, verdict)))
    sources = (s for b in levels for group in b.groups if not group.unique for s in group.sources)
    scans = (s for s in sources if isinstance(s, Scan) and _reads_all_rows(s))
    keys = [(scan.match.atoms[0].table, scan.key_columns) for scan in scans]
    keys = [key for key in dict.fromkeys(keys) if key[0].large and ROW_ID not in key[1]]
    lookups = sum(isinstance(node, Lookup) for node in nodes(verdict.plan))
    floor = 0 if may_magnify_errors(verdict.plan) else _FLOOR_PER_LOOKUP * lookups
    nullable = _nullable_columns(query) if any(map(_tests_for_null, levels)) else []
    return _Questions(tables, keys, floor, nullable)


def _tests_for_null(level: Level) -> bool:
    """With no join to imply it. DuckDB takes such a test as selective, and turns joins around."""
    return len(level.required) < 2 and any(is_null_test(polarity(c)[0]) for c in level.filters)


def _nullable_columns(query: Query) -> list[Candidate]:
    """Of stored tables only, since their statistics answer for them."""
    return [
        (table, tuple(column for column in columns if column.nullable))
        for table, columns in layouts_of(query.body).items()
        if table.has_rowid
    ]


def _reads_all_rows(scan: Scan) -> bool:
    """Otherwise a proof about the whole table could cost more than grouping the rows found."""
    if scan.match.certain or scan.candidates or scan.excluded:
        return False
    constants = any(isinstance(term, Const) for term in scan.match.atoms[0].terms)
    return not constants and all(is_null_test(polarity(c)[0]) for c in scan.match.conditions)
