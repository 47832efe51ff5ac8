"""Answers a query through its lineage: ground, then count or compile."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from ..answers import Answers, Row, making_rows
from ..logic.formula import Formula
from ..logic.query import Query
from ..options import Options
from ..storage.engine import Engine
from .compiling import limits_of, probabilities_by_circuit
from .counting import State, count
from .grounding import Grounding, ground
from .meter import Limits


def answer_by_lineage(
    engine: Engine, query: Query, options: Options, given: Formula | None = None
) -> Answers:
    """The possible answers, most probable first unless the numbers are symbolic."""
    by_circuit = options.method == "fbdd" or options.numbers != "float"
    if options.progress:
        options.progress("grounding", None)
    with engine.snapshot():
        started = perf_counter()
        grounding = ground(engine, query, given, simplify=not by_circuit)
        grounded = perf_counter()
        limits = limits_of(engine, options)
        if by_circuit:
            answers = _by_circuit(query, grounding, options, limits)
        else:
            answers = _by_counting(grounding, options, limits)
    stage = "compiling" if by_circuit else "counting"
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
        _rows(grounding, order.tolist(), estimates.probabilities.tolist()),
        "approx" if approximated else "dldd",
        bounds,
        estimates.limit_reached,
        counts=estimates.counts,
    )


def _by_circuit(query: Query, grounding: Grounding, options: Options, limits: Limits) -> Answers:
    values, counts = probabilities_by_circuit(query, grounding, options, limits)
    order = [root for root, value in enumerate(values) if value != 0]
    if options.numbers != "symbolic":
        order.sort(key=values.__getitem__, reverse=True)
    method = "fbdd" if options.method == "fbdd" else "dldd"
    return Answers(_rows(grounding, order, values), method, counts=counts)


def _rows(grounding: Grounding, roots: Sequence[int], values: Sequence[Any]) -> list[Row]:
    answers = grounding.answers
    with making_rows():
        return [answers[root] + (values[root],) for root in roots]
