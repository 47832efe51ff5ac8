"""The one way from a query's text to its result.

    text ─parse─▶ Statement ─read_once─▶ ─route─▶ Answers per query ─finish─▶ Result

Every method of `Database` that takes a query starts with `opened`. `query` goes all the way;
`explain` may stop after parsing; `compile`, `influence` and `spark_frame` leave before `finish`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ..common import deadline
from ..common.answers import Answers
from ..common.options import Options
from ..errors import LimitError, warn_of_uncertainty
from ..parse.literals import Parameters
from ..storage.store import Store
from .finishing import finish
from .names import read_together
from .result import Result
from .routing import route
from .task import Task


@contextmanager
def opened(
    store: Store, text: str, params: Parameters, options: Options, given: str | None = None
) -> Iterator[Task]:
    """The parsed query. While this lasts, the data stands still and the deadline runs."""
    with deadline.within(options.deadline), store.engine.snapshot(), deadline.enforced():
        statements = read_together([text] if given is None else [text, given], params, store)
        task = Task.of(store, statements, options)
        for message in task.warnings():
            warn_of_uncertainty(message)
        yield task


def answer(task: Task) -> Answers:
    """The rows of the result. Where a limit was reached, they say so and hold bounds."""
    task = task.read_once()
    each = [route(task, query, total) for query, total in task.parts()]
    return finish(task.statement, each, task.options)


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
