"""Answers a query through its lineage: ground, then count."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from ..common.answers import Answers, Row, making_rows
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
    return grounded_then("counting", _by_counting, engine, query, options, given, simplify=True)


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
    answers.seconds = {"grounding": grounded - started, stage: perf_counter() - grounded}
    sizes = {
        "lineage variables": len(grounding.lineage.probabilities),
        "lineage terms": grounding.terms,
    }
    answers.counts = sizes | answers.counts
    return answers


def _by_counting(grounding: Grounding, options: Options, limits: Limits) -> Answers:
    estimates = count(grounding.lineage, options, limits)
    kept = np.flatnonzero((estimates.states != State.DISCARDED) & (estimates.highs > 0))
    order = kept[np.argsort(-estimates.probabilities[kept], kind="stable")]
    states = estimates.states[order]
    bounds = None
    if (states != State.EXACT).any():
        lows, highs = estimates.lows[order].tolist(), estimates.highs[order].tolist()
        bounds = list(zip(lows, highs, strict=True))
    approximated = options.method == "approx" or (states == State.APPROXIMATE).any()
    return Answers(
        answer_rows(grounding, order.tolist(), estimates.probabilities.tolist()),
        "approx" if approximated else "dldd",
        bounds,
        estimates.limit_reached,
        counts=estimates.counts,
    )


def answer_rows(grounding: Grounding, roots: Sequence[int], values: Sequence[Any]) -> list[Row]:
    answers = grounding.answers
    with making_rows():
        return [answers[root] + (values[root],) for root in roots]
