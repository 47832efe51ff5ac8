"""Samples worlds until every answer is within the error that was asked for.

The number of worlds doubles from look to look, and look k may fail with probability delta / 2^k.
A probability gets Chernoff's bounds, and a quantile those of Dvoretzky, Kiefer and Wolfowitz: both
are guaranteed. A mean and a standard deviation get those of Maurer and Pontil (COLT 2009) from
the range of the values that were seen, so theirs are only asymptotic.
"""

import math
import random
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from time import monotonic
from typing import Any, NamedTuple

from ..common import deadline, statistics
from ..common.answers import Answers, Bounds, hashable
from ..common.columns import Row, to_columns
from ..common.options import Options
from ..errors import LimitError
from ..ground.meter import Limits, limit_message
from ..logic.formula import atoms_of
from ..logic.query import Query
from ..parse.statement import Moment, Statement
from ..storage.checks import check_tables
from ..storage.engine import Engine
from .drawing import WORLD, Results, Worlds
from .evidence import Evidence

_FIRST_LOOK, _MOST_AT_ONCE = 1000, 20_000
_TRIED_AT_ONCE = 2048  # against the evidence


class _Estimate(NamedTuple):
    answer: Row
    value: Any
    low: Any
    high: Any
    is_done: bool


def estimate(
    engine: Engine, statement: Statement, given: Query | None, options: Options
) -> list[Answers]:
    """For each query its answers, or else its moment for each group."""
    (atom,), started = atoms_of(statement.queries[0].body), monotonic()
    check_tables(engine, [*statement.queries[0].tables, *(given.tables if given else ())])
    limits = Limits(deadline.allowance(options.timeout))
    end = started + (limits.seconds or math.inf)
    parts = list(zip(statement.queries, statement.moments or [None], strict=True))
    with ExitStack() as stored:
        worlds = Worlds(engine, random.Random(options.seed), stored)
        results = Results(engine, atom.table, worlds, stored)
        evidence = Evidence(engine, given, worlds, options) if given else None
        count, delta = 0, options.delta / 2
        goal = _enough_for(options.margin, delta) if options.margin else _FIRST_LOOK
        while True:
            for done in _sampled(results, worlds, evidence, goal - count):
                count += done
                if options.progress:
                    options.progress("sampling worlds", count / goal)
                if is_late := monotonic() > end and count < goal:
                    break
            look = _Look(engine, results.name, count, math.log(2 / delta), options)
            found = [list(look.at(query, moment)) for query, moment in parts] if count else []
            is_done = not is_late and all(each.is_done for part in found for each in part)
            if is_done or is_late:
                break
            goal, delta = 2 * goal, delta / 2
    stopped = (
        None
        if is_done
        else f"{limit_message('time', limits, 'sampling worlds')} Or accept a larger margin."
    )
    if not count:
        raise LimitError(stopped)
    about = Answers(
        [],
        [],
        "approx",
        None,
        stopped,
        {"sampling worlds": monotonic() - started},
        {"worlds": count},
    )
    widths = [moment.groups if moment else len(query.head) for query, moment in parts]
    return [_answers(about, *each) for each in zip(found, widths, strict=True)]


def _enough_for(margin: float, delta: float) -> int:
    """By Hoeffding's inequality."""
    return math.ceil(math.log(2 / delta) / (2 * margin**2))


def _sampled(
    results: Results, worlds: Worlds, evidence: Evidence | None, count: int
) -> Iterator[int]:
    """Adds so many worlds. Yields, often, how many it has added since it last did."""
    while count:
        drawn = worlds.draw(_TRIED_AT_ONCE if evidence else min(count, _MOST_AT_ONCE))
        drawn = evidence.among(drawn)[:count] if evidence else drawn
        count -= len(drawn)
        yield 0
        yield from results.add(drawn)


def _answers(about: Answers, found: list[_Estimate], width: int) -> Answers:
    answers, values, lows, highs, _ = to_columns(found, 5)
    columns = to_columns(list(answers), width)
    return replace(about, values=columns, probabilities=values, bounds=Bounds(lows, highs))


class _Look(NamedTuple):
    engine: Engine
    table: str
    worlds: int
    surprise: float  # ln(2 / the chance that an interval may miss)
    options: Options

    def at(self, query: Query, moment: Moment | None) -> Iterator[_Estimate]:
        (atom,) = atoms_of(query.body)
        names = dict(zip(atom.terms, (column.name for column in atom.columns), strict=True))
        columns = ", ".join([*(names[variable] for variable in query.head), ""])
        sql = f"SELECT {columns}count(DISTINCT {WORLD}) FROM {self.table} GROUP BY ALL"
        rows = self.engine.rows(f"{sql} ORDER BY ALL ASC NULLS LAST")
        if moment is None or moment.weight is None:
            yield from (self._probability(row[:-1], row[-1]) for row in rows)
            return
        groups: dict[Any, list[Row]] = {}
        for row in (row for row in rows if row[-1]):
            groups.setdefault(hashable(row[: moment.groups]), []).append(row)
        for own in groups.values():
            known = (row for row in own if row[moment.weight] is not None)
            seen = [(float(row[moment.weight]), row[-1]) for row in known]
            yield self._statistic(own[0][: moment.groups], seen, moment)

    def _probability(self, answer: Row, hits: int) -> _Estimate:
        share, allowed = hits / self.worlds, self.surprise / self.worlds
        low, high = _chernoff(share, allowed, 0.0), _chernoff(share, allowed, 1.0)
        return _Estimate(answer, share, low, high, self._suffices(share, low, high, 1))

    def _statistic(self, answer: Row, seen: list[tuple[float, int]], moment: Moment) -> _Estimate:
        count = sum(times for _, times in seen)
        if not moment.is_conditioned and count < self.worlds:
            seen, count = [*seen, (0.0, self.worlds - count)], self.worlds
        if not count:
            return _Estimate(answer, None, None, None, True)
        span = max(seen)[0] - min(seen)[0]
        share = math.sqrt(self.surprise / (2 * count))
        if moment.level is not None:
            levels = (min(1.0, max(0.0, moment.level + side * share)) for side in (-1, 1))
            value, low, high = (
                statistics.quantile(seen, at) for at in (float(moment.level), *levels)
            )
            is_done = share <= (self.options.margin or 0) or self._suffices(value, low, high, 0)
        else:
            value, spread = statistics.mean(seen), math.sqrt(statistics.variance(seen))
            error = min(share * span, 2 * share * spread + 5 * share**2 * span)
            if moment.statistic == "stddev":
                value, error = spread, 2 * share * span
            low, high = value - error, value + error
            is_done = self._suffices(value, low, high, span)
        is_rare = count < (self.options.margin or 0) * self.worlds
        # Even where every world agreed, it is an estimate.
        low, high = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
        return _Estimate(answer, value, low, high, is_done or is_rare or not math.isfinite(value))

    def _suffices(self, value: float, low: float, high: float, span: float) -> bool:
        relative = self.options.tolerance * min(abs(low), abs(high)) * (low * high > 0)
        error = max(high - value, value - low)
        return error <= max((self.options.margin or 0) * span, relative) * (1 + 1e-9)


@lru_cache(maxsize=1 << 16)
def _chernoff(share: float, allowed: float, end: float) -> float:
    """The probability farthest towards `end` whose relative entropy to the share is allowed.

    >>> round(_chernoff(0.0, 0.01, 1.0), 5)
    0.00995
    """
    near, far = share, end
    while near != (middle := (near + far) / 2) != far:
        sides = ((share, middle), (1 - share, 1 - middle))
        entropy = sum(seen * math.log(seen / true) for seen, true in sides if seen)
        near, far = (middle, far) if entropy <= allowed else (near, middle)
    return far
