"""Ranks rows by how much they matter: along the safe plan if there is one, else the circuit."""

from concurrent.futures import Future, ThreadPoolExecutor
from itertools import repeat

import numpy as np

from ..circuits.compiling import checked_answer, refuse_alternatives
from ..circuits.influence import influence_by_circuit
from ..common.answers import Row, making_rows
from ..common.options import Options, require_choice
from ..ground.one_answer import restricted_to
from ..lifted.gradient import Gradients, gradients
from ..lifted.unrolling import Array, unroll
from ..logic.query import Query
from ..logic.schema import Table
from ..storage.checks import check_query, check_tables
from ..storage.engine import Engine
from ..storage.fetching import rows_by_id
from .routing import verdict_for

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
        event = query if answer is None else restricted_to(engine, query, answer)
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
        runs = [pool.submit(_largest_first, each) for each in found.values()]
        turns = pool.submit(lambda: _turns([run.result().values for run in runs]))
        entries = [
            zip(repeat(table.name), rows_by_id(engine, table, ids), values.data)
            for table, (ids, values) in zip(found, map(Future.result, runs), strict=True)
        ]
    with making_rows():
        return list(map(next, map(entries.__getitem__, turns.result().data)))


def _largest_first(found: Gradients) -> Gradients:
    order = np.argsort(-abs(found.values))
    return Gradients(found.row_ids[order], found.values[order])


def _turns(runs: list[Array]) -> Array:
    """Which run each entry comes from. A stable sort only has to merge them."""
    merged = np.argsort(-abs(np.concatenate(runs)), kind="stable")
    return np.repeat(np.arange(len(runs), dtype=np.int32), list(map(len, runs)))[merged]
