"""A query as a function of its rows: by its safe plan if there is one, and else by its lineage."""

from dataclasses import dataclass, replace

import numpy as np

from ..circuits.compiling import compile_grounding
from ..circuits.diagram import DECISION, FALSE
from ..circuits.function import Array, Chances, Function
from ..circuits.model import Model
from ..circuits.variables import stored_chances
from ..common.columns import Row, in_order_of_values, making_rows
from ..common.options import Options
from ..ground.grounding import ground
from ..ground.meter import limits_of
from ..lifted.circuit import circuit_of
from ..lifted.layout import Scan
from ..lifted.route import Planned
from ..lifted.unrolling import Unrolled, unroll
from ..logic.query import Query
from ..logic.schema import Table
from ..storage.engine import Engine
from ..storage.fetching import rows_by_id
from .routing import checked_plans


@dataclass(frozen=True)
class Prepared:
    function: Function
    answers: list[Row]
    row_ids: dict[Table, Array]  # the function's arguments, table by table
    stored: Chances
    is_lifted: bool


def model_of(engine: Engine, query: Query, given: Query | None, options: Options) -> Model:
    found = prepared(engine, query, given, options)
    with making_rows():
        rows = {table: list(rows_by_id(engine, table, ids)) for table, ids in found.row_ids.items()}
    return Model(found.function, found.answers, rows, found.stored)


def prepared(engine: Engine, query: Query, given: Query | None, options: Options) -> Prepared:
    tables = [*query.tables, *(given.tables if given else ())]
    if any(table.symbolic for table in tables):
        options = replace(options, method="dldd")
    if plans := checked_plans(engine, query, options, given):
        found = _by_plans(engine, plans, options)
    else:
        grounding = ground(engine, query, given.body if given else None)
        limits, progress = limits_of(engine, options), options.progress
        function = compile_grounding(
            query, grounding, "arithmetic", limits, progress, compact=False
        )
        stored = stored_chances(grounding)
        found = Prepared(function, grounding.answers, grounding.row_ids, stored, is_lifted=False)
    return _possible_in_order(found) if query.head else found


def _by_plans(engine: Engine, plans: list[Planned], options: Options) -> Prepared:
    """The query's, and then that of any evidence."""
    each = [unroll(engine, *planned, with_rows=True) for planned in plans]
    scans: dict[Table, list[tuple[Unrolled, Scan]]] = {}
    for unrolled in each:
        for scan in unrolled.scans:
            scans.setdefault(scan.match.atoms[0].table, []).append((unrolled, scan))
    variables, ids, present = {}, {}, [np.zeros(0)]
    for table, own in scans.items():
        found, first = [unrolled.scans[scan] for unrolled, scan in own], sum(map(len, present))
        ids[table], places = _numbered([rows.row_ids for rows in found])
        present.append(np.zeros(len(ids[table])))
        for (unrolled, scan), rows, where in zip(own, found, places, strict=True):
            present[-1][where] = rows.chances
            variables[id(unrolled), scan] = first + where
    limits = limits_of(engine, options)
    circuit = circuit_of(each, lambda unrolled, scan: variables[id(unrolled), scan], limits)

    # Only the rows that are left in the circuit matter.
    decisions = np.flatnonzero(circuit.ops == DECISION)
    matters = np.zeros(sum(map(len, present)), bool)
    matters[circuit.labels[decisions]] = True
    circuit.labels[decisions] = (matters.cumsum() - 1)[circuit.labels[decisions]]
    by_table = np.split(matters, np.cumsum(list(map(len, present))))[1:]
    row_ids = {table: ids[table][kept] for table, kept in zip(ids, by_table, strict=False)}
    stored = np.concatenate(present)[matters]
    function = Function(circuit, limits, has_evidence=len(plans) > 1)
    return Prepared(function, each[0].answers, row_ids, Chances(stored, 1 - stored), is_lifted=True)


def _numbered(parts: list[Array]) -> tuple[Array, list[Array]]:
    """Sorted ids that include those of all parts, and where each part's stand among them."""
    last = max(ids.max(initial=0) for ids in parts)
    if last < 4 * sum(map(len, parts)):
        return np.arange(last + 1), parts
    distinct = np.unique(np.concatenate(parts))
    return distinct, list(map(distinct.searchsorted, parts))


def _possible_in_order(found: Prepared) -> Prepared:
    """So that weights by position mean the same in every run."""
    diagram, answers = found.function.diagram, found.answers
    places = np.flatnonzero(diagram.ops[diagram.roots[: len(answers)]] != FALSE).tolist()
    places = in_order_of_values(places, answers)
    roots = np.concatenate([diagram.roots[places], diagram.roots[len(answers) :]])
    function = replace(found.function, diagram=replace(diagram, roots=roots))
    return replace(found, function=function, answers=[answers[place] for place in places])
