"""Finds out which of a plan's precautions the data, as it stands, makes needless.

A lookup groups its rows in case two are equal, and sums logarithms in case some are very
unlikely. On a large table either costs more than checking that it is not so.
"""

from functools import lru_cache

from ..logic.constraints import polarity
from ..logic.formula import Const, is_null_test
from ..logic.query import Query
from ..logic.schema import Table
from ..planner.plan import Lookup, Verdict, nodes
from ..storage import surveys
from ..storage.engine import Engine
from ..storage.surveys import Columns
from .floats import may_magnify_errors
from .layout import Scan, Shortcuts, arrange, blocks_of

# 1 - product(1 - p) has a relative error of up to 2.3e-16 over the least p. With this floor for
# each lookup, those of a whole plan add up to less than 1e-10.
_FLOOR_PER_LOOKUP = 3e-6


def shortcuts_for(engine: Engine, query: Query, verdict: Verdict) -> Shortcuts:
    keys, floor = _questions(query, verdict)
    distinct = [
        (table, key)
        for table, asked in keys.items()
        for key in surveys.surely_distinct(engine, table, asked)
    ]
    tables = list(keys) if floor else []
    tiny = surveys.with_tiny_probabilities(engine, tables, floor)
    return Shortcuts(frozenset(distinct), frozenset(tables) - tiny)


@lru_cache(maxsize=256)
def _questions(query: Query, verdict: Verdict) -> tuple[dict[Table, list[Columns]], float]:
    """By large table, the columns that may be a key; and the least probability, or 0 if none do."""
    assert verdict.plan is not None
    keys: dict[Table, list[Columns]] = {t: [] for t in query.tables if t.large and not t.certain}
    if not keys:
        return {}, 0
    for block in blocks_of(arrange(query, verdict, exclusions=True)):
        for scan in (s for group in block.groups if not group.unique for s in group.sources):
            if isinstance(scan, Scan) and scan.keys and _reads_all_rows(scan):
                table = scan.match.atoms[0].table
                if table in keys and scan.key_columns not in keys[table]:
                    keys[table].append(scan.key_columns)
    lookups = sum(isinstance(node, Lookup) for node in nodes(verdict.plan))
    return keys, 0 if may_magnify_errors(verdict.plan) else _FLOOR_PER_LOOKUP * lookups


def _reads_all_rows(scan: Scan) -> bool:
    """Otherwise a proof about the whole table could cost more than grouping the rows found."""
    if scan.match.certain or scan.candidates or scan.excluded:
        return False
    constants = any(isinstance(term, Const) for term in scan.match.atoms[0].terms)
    return not constants and all(is_null_test(polarity(c)[0]) for c in scan.match.conditions)
