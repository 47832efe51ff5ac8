"""The ways in which a query can be answered, each in words for someone who has not read the theory.

An explanation opens with two lines: what will happen, and whether that is fast. A new route of
`execution/routing.py` gets a branch in `way_of`, and puts its details in `Way.sections`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ..execution.task import Task
from ..logic.aggregation import Aggregation, aggregations
from ..logic.printing import show
from ..logic.query import Query
from ..logic.recursion import clauses, fixpoint_of, strata
from ..planner.plan import Verdict


class Section(NamedTuple):
    """Further facts under a title, as a table of two columns."""

    title: str
    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Way:
    method: str  # as `Result.method` will name it
    action: str  # what will happen, on one line of at most 100 characters
    cost: str  # whether that is fast, likewise
    pace: Literal["fast", "depends", "slow"]  # the same as a colour
    reason: str | None = None  # in place of the planner's verdict, where that does not decide
    sections: Sequence[Section] = ()


_CERTAIN = Way(
    "lifted",
    "This query reads no uncertain table, so it runs as plain SQL and every answer is certain.",
    "It is as fast as the plain query.",
    "fast",
)
_LIFTED = Way(
    "lifted",
    "This query has a safe plan, which runs as SQL and gives exact probabilities.",
    "It is fast at any size: polynomial in the data, and usually close to the plain query.",
    "fast",
)
_REFUSED = Way(
    "lifted",
    'This query will be refused: method="lifted" needs a safe plan, and none was found.',
    'With method="auto" it is grounded, which is fast on sparse data and slow on dense data.',
    "slow",
)
_BY_LINEARITY = Section(
    "Expectations", [("By linearity", "each row adds its value times its probability")]
)
_GROUNDED = "This query will be grounded: the ways in which each answer can hold are listed, then "
_COUNTING = {"dldd": "counted.", "fbdd": "compiled.", "approx": "sampled."}


def way_of(task: Task, query: Query, verdict: Verdict) -> Way:
    """`verdict` is the planner's on `query`, the one of the statement which fares worst."""
    method, statement = task.options.method, task.statement
    if task.is_sampled:
        return _sampled(
            statement.why_only_sampled or 'method="approx" samples a query with aggregates.'
        )
    if aggregations(query.body):
        return _aggregated(task, query)
    if strata(query.body) and method != "lifted":
        return _recursive(query, method)
    if method not in ("auto", "lifted"):
        return _grounded(method, verdict)
    if verdict.safe:
        if all(table.certain for table in task.tables):
            return _CERTAIN
        return replace(_LIFTED, sections=[_BY_LINEARITY] if statement.moments else [])
    return _REFUSED if method == "lifted" else _grounded("dldd", verdict)


def _sampled(reason: str) -> Way:
    return Way(
        "approx",
        "This query can only be estimated: with a margin, DuckDB runs it in many sampled worlds.",
        "That costs up to 1,200 plain queries for margin=0.05, and 30,000 for margin=0.01.",
        "slow",
        reason,
    )


def _aggregated(task: Task, query: Query) -> Way:
    from ..ground.aggregates.route import LoneAggregation

    method, lone = task.options.method, LoneAggregation.of(task.engine, query, None)
    rows = [(_calls(each), show(each.body)) for each in aggregations(query.body)]
    sections = [Section("Aggregates", rows)]
    if lone and lone.scanned and method in ("auto", "lifted"):
        return Way(
            "lifted",
            "This query's aggregates are exact: each group's distribution is built row by row.",
            "It is fast, unless a group has very many possible values: pass margin then.",
            "fast",
            "The rows are independent, and no answer rests on two groups.",
            sections,
        )
    if method == "lifted":
        return replace(_REFUSED, sections=sections)
    if lone and method != "fbdd":
        action = "This query's aggregates are exact: each group is taken apart along its lineage."
        reason = "The rows of a group may rest on the same stored rows."
    else:
        action = "This query will be grounded, with each possible value of an aggregate as a row."
        reason = "An answer may rest on several groups, or on rows outside the aggregate."
    cost = "It is fast if groups are small or their rows share little. Otherwise pass margin."
    return Way("dldd" if method == "auto" else method, action, cost, "depends", reason, sections)


def _calls(aggregation: Aggregation) -> str:
    calls = (
        f"{a.function}({a.argument.name if a.argument else '*'})" for a in aggregation.aggregates
    )
    keys = ", ".join(variable.name for variable in aggregation.head)
    return ", ".join(calls) + f" by {keys}" * bool(keys)


def _recursive(query: Query, method: str) -> Way:
    rows = []
    for number, stratum in enumerate(strata(query.body), 1):
        own = [fixpoint_of(table) for table in stratum]
        premises = max(len(way.premises) for each in own for way in clauses(each.body, own))
        how = "linear: reachability" if premises < 2 else "non-linear: cycles are eliminated"
        how = "certain" if all(table.certain for table in stratum) else how
        rows.append((f"{number}. {', '.join(table.name for table in stratum)}", how))
    ending = "sampled." if method == "approx" else "counted exactly."
    return Way(
        "dldd" if method == "auto" else method,
        f"This query is recursive: the facts that it can derive are listed, then {ending}",
        "Exact is fast on chains, trees and narrow grids. On a dense network, pass margin.",
        "depends",
        sections=[Section("Strata", rows)],
    )


def _grounded(method: str, verdict: Verdict) -> Way:
    if verdict.safe:
        cost = 'That may be slow, and need not be: method="auto" runs its safe plan, which is fast.'
    elif method == "approx":
        cost = "It is fast unless those are very many: the time follows their number and the error."
    else:
        cost = "It is fast on sparse data. Dense data can take exponential time: pass epsilon then."
    return Way(method, _GROUNDED + _COUNTING[method], cost, "depends")
