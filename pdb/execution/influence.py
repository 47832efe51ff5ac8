"""Ranks rows by how much they matter to one event, from the gradient of its probability."""

import math
from itertools import repeat

import numpy as np

from ..circuits.compiling import checked_answer
from ..circuits.function import Array, Chances, Precision
from ..common.columns import Row, making_rows
from ..common.options import Options, require_choice
from ..errors import QueryError
from ..ground.meter import Meter
from ..ground.one_answer import restricted_to
from ..logic.query import Query
from ..storage.engine import Engine
from ..storage.fetching import rows_by_id
from .preparing import Prepared, prepared

Ranking = list[tuple[str, Row, float]]

# Past this many nodes, it would take too long to redo a circuit for its smallest gradients.
_MOST_REDONE = 500_000


def influence(
    engine: Engine,
    query: Query,
    given: Query | None,
    answer: Row | None,
    measure: str,
    options: Options,
) -> Ranking:
    """Largest magnitude first. Rows that make no difference are left out."""
    require_choice("measure", measure, ("gradient", "shapley"))
    if given and measure == "shapley":
        raise QueryError(
            'measure="shapley" does not combine with given: without its rows, the evidence may '
            'be impossible. Use measure="gradient".'
        )
    if checked_answer(query, answer) is not None:
        query = restricted_to(engine, query, answer or ())
    found = prepared(engine, query, given, options)
    weights = np.ones(len(found.answers))
    if measure == "shapley":
        return _ranked(engine, found, _shapley_values(found, weights))
    is_large = found.is_lifted or len(found.function.diagram.ops) > _MOST_REDONE
    precision: Precision = "largest" if is_large else "each"
    return _ranked(engine, found, found.function.gradient(found.stored, weights, precision))


def _shapley_values(found: Prepared, weights: Array) -> Array:
    """A row's value is its p times the mean of its gradient at t * p, for t from 0 to 1 (Owen).

    That gradient is a polynomial in t with one degree per row, so Gauss-Legendre quadrature is
    exact with half as many points. Its features are no narrower than 1 / sqrt(rows), which makes
    5 * sqrt(rows) points enough for an error near exp(-50).
    """
    (present, absent), meter = found.stored, Meter(found.function.limits, "computing influence")
    rows, means = len(present), np.zeros(len(present))
    points, masses = np.polynomial.legendre.leggauss(1 + min(rows // 2, 5 * math.isqrt(rows)))
    for point, mass in zip(points, masses, strict=True):
        meter.spend()
        t, rest = (1 + point) / 2, (1 - point) / 2
        scaled = Chances(t * present, rest + t * absent)
        means += mass / 2 * found.function.gradient(scaled, weights, "weights")
    values: Array = means * present
    return values


def _ranked(engine: Engine, found: Prepared, values: Array) -> Ranking:
    """Making a million entries takes longer than finding them, so each is touched only once."""
    order = np.flatnonzero(values)
    order = order[np.argsort(-abs(values[order]), kind="stable")]
    starts = np.cumsum([0, *map(len, found.row_ids.values())])
    turns, entries = starts.searchsorted(order, "right") - 1, []
    for turn, (table, ids) in enumerate(found.row_ids.items()):
        own = order[turns == turn]
        rows = rows_by_id(engine, table, ids[own - starts[turn]])
        entries.append(zip(repeat(table.name), rows, values[own].data))
    with making_rows():
        return list(map(next, map(entries.__getitem__, turns.data)))
