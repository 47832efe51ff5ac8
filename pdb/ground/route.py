"""Answers a query through its lineage: ground, then count."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from ..common.answers import Answers, Bounds
from ..common.columns import to_columns
from ..common.options import Options
from ..logic.formula import Formula
from ..logic.query import Query
from ..storage.engine import Engine
from .counting import State, count
from .grounding import Grounding, ground
from .meter import Limits, limits_of


def answer_by_lineage(
    engine: Engine, query: Query, options: Options, given: Formula | None = None
) -> Answers:
    """The possible answers, most probable first."""
    return grounded_then(
        "counting", partial(_by_counting, query), engine, query, options, given, simplify=True
    )


def grounded_then(
    stage: str,
    solve: Callable[[Grounding, Options, Limits], Answers],
    engine: Engine,
    query: Query,
    options: Options,
    given: Formula | None,
    simplify: bool,
) -> Answers:
    """What `solve` makes of the query's lineage, with the time and the size of each stage."""
    if options.progress:
        options.progress("grounding", None)
    with engine.snapshot():
        started = perf_counter()
        grounding = ground(engine, query, given, simplify=simplify)
        grounded = perf_counter()
        answers = solve(grounding, options, limits_of(engine, options))
    seconds = {"grounding": grounded - started, stage: perf_counter() - grounded}
    sizes = {
        "lineage variables": len(grounding.lineage.probabilities),
        "lineage terms": grounding.terms,
    }
    return replace(answers, seconds=seconds, counts=sizes | answers.counts)


def _by_counting(query: Query, grounding: Grounding, options: Options, limits: Limits) -> Answers:
    estimates = count(grounding.lineage, options, limits)
    kept = np.flatnonzero((estimates.states != State.DISCARDED) & (estimates.highs > 0))
    order = kept[np.argsort(-estimates.probabilities[kept], kind="stable")]
    states = estimates.states[order]
    approximated = options.method == "approx" or (states == State.APPROXIMATE).any()
    return Answers(
        to_columns(grounding.answers, len(query.head)),
        estimates.probabilities,
        "approx" if approximated else "dldd",
        Bounds(estimates.lows, estimates.highs) if (states != State.EXACT).any() else None,
        estimates.limit_reached,
        counts=estimates.counts,
    ).take(order)
