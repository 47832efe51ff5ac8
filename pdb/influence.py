"""Ranks rows by how much they matter: along the safe plan if there is one, else the circuit."""

from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np

from .answers import Row, making_rows
from .ground.compiling import checked_answer, refuse_alternatives
from .ground.influence import influence_by_circuit
from .ground.pinning import pinned
from .lifted.gradient import Gradients, gradients
from .lifted.unrolling import unroll
from .logic.query import Query
from .logic.schema import Table
from .options import Options, require_choice
from .routing import verdict_for
from .storage.checks import check_query, check_tables
from .storage.engine import Engine
from .storage.fetching import rows_by_id

Ranking = list[tuple[str, Row, float]]


def influence(
    engine: Engine, query: Query, answer: Row | None, measure: str, options: Options
) -> Ranking:
    """Largest magnitude first. Rows that make no difference are left out."""
    require_choice("measure", measure, ("gradient", "shapley"))
    refuse_alternatives(query, "influence")
    checked_answer(query, answer)
    check_query(engine, query)
    if measure == "gradient" and not any(table.symbolic for table in query.tables):
        event = query if answer is None else pinned(engine, query, answer)
        if (ranking := _by_plan(engine, event)) is not None:
            return ranking
    return influence_by_circuit(engine, query, answer, measure, options)


def _by_plan(engine: Engine, query: Query) -> Ranking | None:
    verdict = verdict_for(engine, query)
    if verdict.plan is None:
        return None
    check_tables(engine, [], verdict.keys)
    found = gradients(unroll(engine, query, verdict, with_rows=True), verdict.plan)
    return _ranked(engine, {table: each for table, each in found.items() if len(each.values)})


def _ranked(engine: Engine, found: dict[Table, Gradients]) -> Ranking:
    """Making a million entries takes longer than finding them, so each is touched only once."""
    if not found:
        return []
    with ThreadPoolExecutor(engine.threads()) as pool:
        keys = [-abs(each.values) for each in found.values()]
        orders = list(pool.map(np.argsort, keys))
    # A stable sort only has to merge the tables' runs.
    merged = np.concatenate(list(map(np.take, keys, orders))).argsort(kind="stable")
    turns = np.repeat(np.arange(len(keys), dtype=np.int32), list(map(len, keys)))[merged]
    with making_rows():
        entries = [
            zip(repeat(table.name), rows_by_id(engine, table, ids[order]), values[order].data)
            for (table, (ids, values)), order in zip(found.items(), orders, strict=True)
        ]
        return list(map(next, map(entries.__getitem__, turns.data)))
