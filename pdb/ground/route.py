"""Answers a query through its lineage: ground, then count, a batch of answers at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from ..common.answers import Answers, Bounds, concatenated
from ..common.options import Options
from ..errors import LimitError
from ..logic.formula import Formula, Test, conjunction
from ..logic.query import Query
from ..parse.values import placeholder
from ..storage.engine import Engine
from .counting import State, count
from .grounding import Grounding, ground
from .meter import Limits, limit_message, limits_of
from .sizes import Crowded, Room

_BATCH_BYTES = 1 << 30
_WAYS, _MOST_SPLITS = 4, 6

Solver = Callable[[Grounding, Options, Limits], Answers]


def answer_by_lineage(
    engine: Engine, query: Query, options: Options, given: Formula | None = None
) -> Answers:
    return grounded_then("counting", _by_counting, engine, query, options, given, simplify=True)


def grounded_then(
    stage: str,
    solve: Solver,
    engine: Engine,
    query: Query,
    options: Options,
    given: Formula | None,
    simplify: bool,
) -> Answers:
    """What `solve` makes of the query's lineage, with the time and the size of each stage."""
    parts: list[Answers] = []
    if options.progress:
        options.progress("grounding", None)
    with engine.snapshot():
        started, spent = perf_counter(), 0.0
        for grounding in _batches(engine, query, given, simplify, options.timeout, ()):
            grounded = perf_counter()
            timeout = options.timeout and options.timeout - spent
            limits = limits_of(engine, replace(options, timeout=timeout and max(timeout, 1e-6)))
            if timeout is not None and timeout <= 0:
                raise LimitError(limit_message("time", limits, stage))
            answers = solve(grounding, options, limits)
            seconds = {"grounding": grounded - started, stage: perf_counter() - grounded}
            sizes = {
                "lineage variables": len(grounding.lineage.probabilities),
                "lineage terms": grounding.terms,
            }
            parts.append(replace(answers, seconds=seconds, counts=sizes | answers.counts))
            del grounding  # before the next one is made
            started, spent = perf_counter(), spent + seconds[stage]
    return concatenated(parts)


def _batches(
    engine: Engine,
    query: Query,
    given: Formula | None,
    simplify: bool,
    timeout: float | None,
    filters: tuple[str, ...],
) -> Iterator[Grounding]:
    """A lineage that needs too much memory is split by a hash of the answers, again if need be."""
    can_split = query.head and len(filters) < _MOST_SPLITS
    room = Room(min(_BATCH_BYTES, engine.memory_limit() / 2), filters) if can_split else None
    try:
        yield ground(engine, query, given, simplify=simplify, room=room, timeout=timeout)
        return
    except Crowded:
        place = len(filters) // 2 % len(query.head)
    value = placeholder(1, query.types[place])
    for way in range(_WAYS):
        sql = f"abs(hash(hash({value}), {len(filters)}) % {_WAYS}) = {way}"
        body = conjunction([query.body, Test(sql, (query.head[place],))])
        narrowed = replace(query, body=body)
        yield from _batches(engine, narrowed, given, simplify, timeout, (*filters, sql))


def _by_counting(grounding: Grounding, options: Options, limits: Limits) -> Answers:
    estimates = count(grounding.lineage, options, limits)
    keeps_all = options.keeps_unseen or not grounding.values
    kept = np.flatnonzero(estimates.possible if keeps_all else estimates.reported)
    order = kept[np.argsort(-estimates.probabilities[kept], kind="stable")]
    states = estimates.states[order]
    approximated = options.method == "approx" or (estimates.states == State.APPROXIMATE).any()
    is_exact = (states == State.EXACT).all()
    return Answers(
        grounding.values,
        estimates.probabilities,
        "approx" if approximated else "dldd",
        None if is_exact else Bounds(estimates.lows, estimates.highs),
        estimates.limit_reached,
        counts=estimates.counts,
    ).take(order)
