"""The one way from a query's text to its result.

    text ─parse─▶ Statement ─route, or sample worlds─▶ Answers per query ─finish─▶ Result

Every method of `Database` that takes a query starts with `opened`. `query` goes all the way;
`explain` may stop after parsing; `compile`, `influence` and `spark_frame` leave before `finish`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from ..common import deadline
from ..common.answers import Answers
from ..common.options import Options
from ..errors import LimitError, QueryError, warn_of_uncertainty
from ..parse.literals import Parameters
from ..parse.statement import HOW_TO_SAMPLE
from ..storage.store import Store
from .finishing import finish
from .names import read_together
from .result import Result
from .routing import route
from .task import Task

_SECONDS_BEFORE_SAMPLING = 3


@contextmanager
def opened(
    store: Store,
    text: str,
    params: Parameters,
    options: Options,
    given: str | None = None,
    explains: bool = False,
) -> Iterator[Task]:
    """The parsed query. While this lasts, the data stands still and the deadline runs."""
    with deadline.within(options.deadline), store.engine.snapshot(), deadline.enforced():
        texts = [text] if given is None else [text, given]
        statements = read_together(texts, params, store, explains or options.accepts_error)
        task = Task.of(store, statements, options)
        for message in task.warnings():
            warn_of_uncertainty(message)
        yield task


def answer(task: Task) -> Answers:
    """The rows of the result. Where a limit was reached, they say so and hold bounds."""
    statement, options = task.statement, task.options
    if task.is_sampled:
        return _from_sampled_worlds(task)
    if not (statement.per_world and options.accepts_error and options.method == "auto"):
        return _routed(task)
    # Aggregates are exact where that is cheap.
    brief = min((options.timeout or math.inf) / 4, _SECONDS_BEFORE_SAMPLING)
    with suppress(LimitError):
        if not (
            answers := _routed(replace(task, options=replace(options, timeout=brief)))
        ).limit_reached:
            return answers
    return _from_sampled_worlds(task)


def _routed(task: Task) -> Answers:
    task = task.with_stable_copies()
    return finish(task.statement, route(task), task.options)


def _from_sampled_worlds(task: Task) -> Answers:
    from ..worlds.estimates import estimate

    task = replace(task, statement=task.statement.per_world or task.statement).with_stable_copies()
    statement, options = task.statement, task.options
    if not options.accepts_error:
        raise QueryError(f"{statement.why_only_sampled} {HOW_TO_SAMPLE}")
    if options.method not in ("auto", "approx"):
        raise QueryError(
            f'{statement.why_only_sampled} Only method="auto" or "approx" can estimate it.'
        )
    return finish(statement, estimate(task.engine, statement, task.given, options), options)


def result_of(task: Task) -> Result:
    answers = answer(task)
    result = Result(task.statement.columns, answers)
    if answers.limit_reached:
        error = LimitError(answers.limit_reached)
        error.result = result
        raise error
    if task.options.deadline is not None:
        _ = result.rows  # otherwise they are made when they are first read, after the deadline
    return result
