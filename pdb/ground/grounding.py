"""Grounds a query: the lineage of all its answers, in a few statements.

`relations` decides which joins to run, `selects` writes them, `sizes` checks that they fit, and
`assembly` turns what they return into a `Lineage`.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from ..common.answers import Row
from ..errors import DataError
from ..logic.formula import FALSE, Formula
from ..logic.program import stored_atoms
from ..logic.query import Query
from ..logic.schema import Table
from ..storage.engine import Engine
from ..storage.fetching import rows_by_id
from .assembly import assemble, plain_answers
from .collapsing import mark_collapsible
from .gates import Nodes
from .lineage import Lineage
from .one_answer import restricted_to
from .relations import Relations
from .selects import Selects
from .sizes import check_size, count_rows

_CACHED_QUERIES = 128


class Fact(NamedTuple):
    """The row behind a variable."""

    table: Table
    row: Row  # without the probability
    stored: Any  # the probability, as the table holds it


@dataclass(frozen=True)
class Grounding:
    # One per root of the lineage. A Boolean query has the one answer `()`, possible or not.
    answers: list[Row]
    lineage: Lineage
    terms: int
    # Variables are numbered table by table, in this order.
    row_ids: dict[Table, Nodes] = field(repr=False)
    engine: Engine = field(repr=False)

    def facts(self) -> list[Fact]:
        """One per variable. Call it inside the snapshot in which the query was grounded."""
        return [
            Fact(table, row[:-1], row[-1])
            for table, ids in self.row_ids.items()
            for row in rows_by_id(self.engine, table, ids, with_probability=True)
        ]


def ground(
    engine: Engine,
    query: Query,
    given: Formula | None = None,
    answer: Row | None = None,
    *,
    simplify: bool = False,
) -> Grounding:
    """The lineage of every answer, or of the one `answer`, with `given` as its evidence.

    With `simplify`, the lineage is good only for counting: rows of probability 0 or 1 become
    constants, and one variable may stand for several rows.
    """
    with engine.snapshot():
        asked = query if answer is None else restricted_to(engine, query, answer)
        grounding = _ground(engine, asked, given, simplify)
    if grounding.answers or answer is None:
        return grounding
    never = replace(grounding.lineage, roots=np.array([_false(grounding.lineage)], np.int32))
    return replace(grounding, answers=[tuple(answer)], lineage=never)


def _ground(engine: Engine, query: Query, given: Formula | None, simplify: bool) -> Grounding:
    rows = table_sizes(engine, query, given)
    selects = plan_joins(query, given, simplify, rows)
    refuse_if_large(engine, selects, rows)
    columns = {}
    if selects.fetched:
        columns = engine.arrays(engine.written((selects, "lineage"), selects.lineage))
    assembly = assemble(selects.wired, selects.roots, columns, fold_certain=simplify)
    lineage = assembly.lineage
    possible = (lineage.roots != _false(lineage)) | (not query.head)
    if not query.head or not possible.any():
        answers: list[Row] = [()] * len(possible)
    elif selects.has_plain_answers:
        answers = plain_answers(selects.roots[0], columns)
    else:
        answers = engine.rows(engine.written((selects, "answers"), selects.answers))
    if len(answers) != len(possible):
        raise DataError("A view that the query reads gives different rows on each reading.")
    return Grounding(
        list(compress(answers, possible.tolist())),
        replace(lineage, roots=lineage.roots[possible]),
        assembly.terms,
        assembly.row_ids,
        engine,
    )


def plan_joins(
    query: Query, given: Formula | None, simplify: bool, rows: Mapping[str, int]
) -> Selects:
    # Sizes steer the plan only roughly, so that tables can grow without it being made again.
    rough = tuple((source, 4 ** (count.bit_length() // 2)) for source, count in rows.items())
    return _plan(query, given, simplify, rough)


def refuse_if_large(engine: Engine, selects: Selects, rows: Mapping[str, int]) -> None:
    check_size(selects, rows, engine.memory_limit(), partial(_value, engine, selects))


def _false(lineage: Lineage) -> int:
    """The first gate of an assembled lineage is the constant false."""
    return len(lineage.probabilities)


def _value(
    engine: Engine, selects: Selects, key: Hashable | None, build: Callable[[], exp.Query]
) -> Any:
    sql = engine.render(build()) if key is None else engine.written((selects, key), build)
    return engine.rows(sql)[0][0]


def table_sizes(engine: Engine, query: Query, given: Formula | None) -> dict[str, int]:
    in_evidence = (atom.table for atom in stored_atoms(given or FALSE))
    tables = tuple(dict.fromkeys([*query.tables, *in_evidence]))
    if not tables:
        return {}
    (counts,) = engine.rows(engine.written(("sizes", tables), partial(count_rows, tables)))
    return {table.source: count for table, count in zip(tables, counts, strict=True)}


@lru_cache(_CACHED_QUERIES)
def _plan(
    query: Query, given: Formula | None, simplify: bool, rows: tuple[tuple[str, int], ...]
) -> Selects:
    relations = Relations(dict(rows))
    roots = [relations.root(query.body, query.head, query.types)]
    roots += [] if given is None else [relations.root(given)]
    if simplify:
        mark_collapsible(roots, relations.rows)
    return Selects(roots, skip_impossible=simplify)
