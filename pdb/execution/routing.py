"""Chooses the route of one query. The first of these that applies is taken.

1. A query that is one aggregation goes by its groups' distributions.
2. If planning drags and the data is small, grounding gets a brief try.
3. A safe plan runs as SQL.
4. On large tables, the bounds from dissociation may already meet `epsilon`.
5. The query is grounded, and counted in the kernel or, for exact numbers, through a circuit.
"""

import math
from dataclasses import replace
from functools import cache
from time import perf_counter

from ..common import deadline
from ..common.answers import Answers
from ..common.columns import listed
from ..common.options import Options
from ..errors import LimitError, LineageTooLarge, UnsafeQueryError
from ..lifted.route import Planned, answer_given, totals_by_plan
from ..logic.aggregation import aggregations
from ..logic.formula import conjunction
from ..logic.query import Query
from ..parse.statement import Moment
from ..planner.plan import Verdict
from ..planner.reasons import reason_for
from ..planner.verdicts import decide, try_deciding
from ..storage.checks import check_query
from ..storage.engine import Engine
from ..storage.nulls import has_nulls
from .task import Task

_MOST_TERMS = 2**32
_FEW_ROWS = 20_000
_BRIEF_SECONDS = 2


def route(task: Task) -> list[Answers]:
    """The answers to each of a task's queries: at least those that can reach its result."""
    (query, *others), moments = task.statement.queries, task.statement.moments
    if set(others) - {query} or not all(moment.is_linear for moment in moments):
        pairs = zip(task.statement.queries, moments, strict=True)
        return [_route(task, query, (moment,))[0] for query, moment in pairs]
    first, *rest = _route(task, query, moments)
    return [first, *(rest or [replace(first, seconds={}, counts={})] * len(others))]


def _route(task: Task, query: Query, moments: tuple[Moment, ...]) -> list[Answers]:
    """The totals of each moment, or else the one set of answers that they are all taken over."""
    statement, options = task.statement, task.options
    if options.numbers != "float":
        task.engine.require(f'numbers="{options.numbers}"')
    top, threshold = statement.within_reach(options.top), statement.threshold
    options = replace(options, top=top, threshold=threshold)
    if moments and moments[0].is_linear:  # a sum is within its error if each term is
        delta = max(options.delta / _MOST_TERMS, math.ulp(0))
        options = replace(options, delta=delta, keeps_unseen=True)
    elif moments:
        method = "dldd" if options.method == "approx" else options.method
        options = replace(options, method=method, epsilon=None, margin=None)
    return _answer(task.engine, query, options, task.given, moments)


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
    engine: Engine, query: Query, options: Options, given: Query | None, moments: tuple[Moment, ...]
) -> list[Answers]:
    if options.numbers == "float" and any(table.symbolic for table in _joint(query, given).tables):
        return [_from_fractions(engine, query, options, given)]
    started, moment = perf_counter(), moments[0] if len(moments) == 1 else None
    if aggregations(query.body) and (
        whole := _by_distribution(engine, query, options, given, moment)
    ):
        return [replace(whole, seconds={"aggregating": perf_counter() - started})]
    if options.method == "auto" and (early := _grounded_if_easier(engine, query, options, given)):
        spent = perf_counter() - started - sum(early.seconds.values())
        return [replace(early, seconds={"planning": spent} | early.seconds)]
    plans = checked_plans(engine, query, options, given)
    planned, rest = perf_counter(), list[Answers]()
    if not plans:
        first = _grounded(engine, query, options, given)
    elif given is None:
        first, *rest = totals_by_plan(engine, plans[0], options, moments)
    else:
        first = answer_given(engine, plans[0], plans[1], options)
    stages = first.seconds or {"running SQL": perf_counter() - planned}
    return [replace(first, seconds={"planning": planned - started} | stages), *rest]


def _by_distribution(
    engine: Engine, query: Query, options: Options, given: Query | None, moment: Moment | None
) -> Answers | None:
    from ..ground.aggregates.route import LoneAggregation

    if options.method in ("fbdd", "approx") or options.numbers == "symbolic":
        return None
    lone = LoneAggregation.of(engine, query, given.body if given else None)
    if lone is None or (options.method == "lifted" and not lone.scanned):
        return None
    check_query(engine, _joint(query, given))
    return lone.answers(engine, options, moment)


def _grounded_if_easier(
    engine: Engine, query: Query, options: Options, given: Query | None
) -> Answers | None:
    """Where planning drags and the data is small, a brief try at grounding comes first."""
    joint = _joint(query, given)
    if all(map(try_deciding, [joint] if given is None else [joint, given])):
        return None
    from ..ground.grounding import table_sizes

    if sum(table_sizes(engine, joint, None).values()) > _FEW_ROWS:
        return None
    check_query(engine, joint)
    brief = replace(options, timeout=min(options.timeout or math.inf, _BRIEF_SECONDS))
    try:
        answers = _grounded(engine, query, brief, given)
    except LimitError:
        return None
    return None if answers.limit_reached and deadline.remaining() else answers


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


def _grounded(engine: Engine, query: Query, options: Options, given: Query | None) -> Answers:
    # Imported late, with NumPy and the kernel, since most queries never need them.
    from ..lifted.bounds import dissociation_bounds, narrowed, within

    if options.method == "fbdd" or options.numbers != "float":
        from ..circuits.route import answer_by_circuit as locally
    else:
        from ..ground.route import answer_by_lineage as locally
    can_bound = given is None and options.numbers == "float"
    is_large = any(table.large for table in query.tables)
    bounded = cache(lambda: dissociation_bounds(engine, query) if can_bound else None)
    if options.tolerance and is_large and (enough := within(bounded(), options.tolerance)):
        return enough
    try:
        answers = engine.grounded_route(locally)(query, options, given.body if given else None)
    except LineageTooLarge as refusal:
        if (found := bounded()) is None:
            raise
        return within(found, options.tolerance) or replace(found, limit_reached=str(refusal))
    # On a large lineage, the kernel may not have got as far as its own bounds.
    return narrowed(answers, bounded()) if answers.limit_reached and is_large else answers


def _from_fractions(engine: Engine, query: Query, options: Options, given: Query | None) -> Answers:
    """Probabilities stored as text may all be numbers, such as 1/3. A symbol is an error."""
    method = "dldd" if options.method == "approx" else options.method
    exact = replace(options, method=method, numbers="rational", epsilon=None, margin=None)
    (answers,) = _answer(engine, query, exact, given, ())
    return replace(answers, probabilities=list(map(float, listed(answers.probabilities))))
