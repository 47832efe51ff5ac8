"""Ranks rows by how much they matter: along the safe plan if there is one, else the circuit."""

from itertools import repeat
from typing import Any

import numpy as np

from .answers import Row, making_rows
from .ground.compiling import checked_answer, refuse_alternatives
from .ground.influence import influence_by_circuit
from .ground.pinning import pinned
from .lifted.gradient import gradients
from .lifted.unrolling import unroll
from .logic.query import Query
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
    ranking: Ranking = []
    magnitudes: list[Any] = [np.zeros(0)]
    with making_rows():
        for table, (ids, values) in found.items():
            order = np.argsort(-abs(values))
            rows = rows_by_id(engine, table, ids[order])
            ranking += zip(repeat(table.name), rows, values[order].tolist())
            magnitudes.append(-abs(values[order]))
        # A stable sort only has to merge the tables' runs.
        merged = np.argsort(np.concatenate(magnitudes), kind="stable")
        return list(map(ranking.__getitem__, merged.tolist()))
