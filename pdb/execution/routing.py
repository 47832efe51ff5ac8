"""Sends each query of a statement down the lifted or the grounded route."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from time import perf_counter

from ..common.answers import Answers
from ..common.options import Options
from ..errors import LineageTooLarge, QueryError, UnsafeQueryError
from ..lifted.route import Planned, answer_by_plan, answer_given
from ..lifted.selections import Wanted
from ..logic.formula import conjunction
from ..logic.query import Query
from ..parse.statement import Statement, Sum
from ..planner.plan import Verdict
from ..planner.reasons import reason_for
from ..planner.verdicts import decide
from ..storage.checks import check_query
from ..storage.engine import Engine
from ..storage.nulls import has_nulls
from .finishing import finish

_MOST_TERMS = 2**32


def run(
    engine: Engine, statement: Statement, options: Options, given: Query | None = None
) -> Answers:
    """The rows of a statement's result, conditioned on a Boolean query if one is `given`."""
    if engine.distributed and options.numbers != "float":
        raise QueryError(f'numbers="{options.numbers}" is not supported on Spark.')
    top = options.top
    options = replace(options, top=statement.within_reach(top), threshold=statement.threshold)
    if statement.sums:  # a sum is within epsilon only if every one of its terms is
        options = replace(options, delta=max(options.delta / _MOST_TERMS, math.ulp(0)))
    queries = zip(statement.queries, statement.sums or [None], strict=True)
    each = [_answer(engine, query, options, given, total) for query, total in queries]
    return finish(statement, each, options.numbers, top)


def verdict_for(engine: Engine, query: Query, with_lattices: bool = False) -> Verdict:
    """The planner's verdict, less a plan that the data's NULLs rule out."""
    verdict = decide(query, with_lattices)
    if verdict.if_no_nulls is None or has_nulls(engine, query):
        return verdict
    return verdict.if_no_nulls


def checked_plans(
    engine: Engine, query: Query, options: Options, given: Query | None
) -> list[Planned]:
    """Safe plans for the query with its evidence, then for that alone; none if it is grounded.

    The tables have then been checked against all that the answer relies on.
    """
    joint = _joint(query, given)
    plans = _plans(engine, [joint] if given is None else [joint, given], options)
    check_query(engine, joint, [key for plan in plans for key in plan.verdict.keys])
    return plans


def _joint(query: Query, given: Query | None) -> Query:
    return query if given is None else replace(query, body=conjunction([query.body, given.body]))


def _answer(
    engine: Engine, query: Query, options: Options, given: Query | None, total: Sum | None
) -> Answers:
    if options.numbers == "float" and any(table.symbolic for table in _joint(query, given).tables):
        return _from_fractions(engine, query, options, given)
    started = perf_counter()
    plans = checked_plans(engine, query, options, given)
    planned = perf_counter()
    if plans:
        answers = _lifted(engine, plans, options, total)
        answers.seconds = {"running SQL": perf_counter() - planned}
    else:
        answers = _grounded(engine, query, options, given)
    return replace(answers, seconds={"planning": planned - started} | answers.seconds)


def _plans(engine: Engine, queries: list[Query], options: Options) -> list[Planned]:
    """A safe plan for each query, or none at all where they are to be grounded."""
    if options.method not in ("auto", "lifted"):
        return []
    plans = []
    for query in queries:
        verdict = verdict_for(engine, query)
        if verdict.plan is None:
            if options.method == "lifted":
                raise UnsafeQueryError(f'{reason_for(verdict)} Use method="auto" to ground it.')
            return []
        plans.append(Planned(query, verdict))
    return plans


def _lifted(engine: Engine, plans: list[Planned], options: Options, total: Sum | None) -> Answers:
    if len(plans) > 1:
        return Answers(answer_given(engine, plans[0], plans[1], options.numbers), "lifted")
    wanted = Wanted(options.top, options.threshold, total)
    return Answers(answer_by_plan(engine, plans[0], options.numbers, wanted), "lifted")


def _grounded(engine: Engine, query: Query, options: Options, given: Query | None) -> Answers:
    # Imported late, with NumPy and the kernel, since most queries never need them.
    from ..ground.route import answer_by_lineage
    from ..lifted.bounds import dissociation_bounds, narrowed, within

    route: Callable[..., Answers] = answer_by_lineage
    if options.method == "fbdd" or options.numbers != "float":
        from ..circuits.route import answer_by_circuit

        route = answer_by_circuit
    if engine.distributed:
        from ..spark.grounding import answer_on_executors

        route = answer_on_executors
    can_bound = given is None and options.numbers == "float"
    is_large = any(table.large for table in query.tables)
    bounded = cache(lambda: dissociation_bounds(engine, query) if can_bound else None)
    if options.tolerance and is_large and (enough := within(bounded(), options.tolerance)):
        return enough
    try:
        answers = route(engine, query, options, given.body if given else None)
    except LineageTooLarge as refusal:
        if (found := bounded()) is None:
            raise
        return within(found, options.tolerance) or replace(found, limit_reached=str(refusal))
    # On a large lineage, the kernel may not have got as far as its own bounds.
    return narrowed(answers, bounded()) if answers.limit_reached and is_large else answers


def _from_fractions(engine: Engine, query: Query, options: Options, given: Query | None) -> Answers:
    """Probabilities stored as text may all be numbers, such as 1/3. A symbol is an error."""
    method = "dldd" if options.method == "approx" else options.method
    exact = replace(options, method=method, numbers="rational", epsilon=None)
    answers = _answer(engine, query, exact, given, None)
    return replace(answers, rows=[(*row[:-1], float(row[-1])) for row in answers.rows])
