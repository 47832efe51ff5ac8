"""Plans a statement, runs it if asked, and gathers what there is to say."""

from dataclasses import replace

from ..common.options import Options
from ..errors import LimitError
from ..execution import pipeline, routing
from ..execution.task import Task
from ..lifted.route import Planned, plan_sql
from ..logic.printing import show, show_term
from ..logic.query import Query
from ..parse.statement import Statement
from ..planner.family import separation
from ..planner.reasons import reason_for
from ..storage.engine import Engine
from .explanation import Explanation
from .lattices import lattice_of
from .report import Report
from .steps import steps_of
from .ways import way_of

_SECONDS_FOR_SIZE = 5


def explain(task: Task, analyze: bool) -> Explanation:
    engine, statement, options = task.engine, task.statement, task.options
    report = _planned(task)
    if analyze:
        if any(table.symbolic for table in task.tables) and not options.accepts_error:
            options = replace(options, numbers="symbolic")
        answers = pipeline.answer(replace(task, options=options))
        report = replace(
            report,
            warnings=report.warnings + list(filter(None, [answers.limit_reached])),
            seconds=answers.seconds,
            counts=_worth_showing(answers.counts) | {"answers": answers.count},
        )
        if "counting" in answers.seconds and answers.method == "dldd" and not answers.limit_reached:
            report = _with_circuit_size(engine, statement, options, report)
    return Explanation(report)


def _worth_showing(counts: dict[str, int]) -> dict[str, int]:
    """The kernel's "nodes" are steps of its search, and would be taken for a circuit's."""
    return {name: n for name, n in counts.items() if name != "nodes" and (n or name != "samples")}


def _with_circuit_size(
    engine: Engine, statement: Statement, options: Options, report: Report
) -> Report:
    """Counting builds no circuit, so one is built here just to be measured."""
    from ..circuits.compiling import all_answers_dldd

    brief = replace(options, timeout=_SECONDS_FOR_SIZE)
    try:
        diagrams = [all_answers_dldd(engine, q, brief) for q in dict.fromkeys(statement.queries)]
    except LimitError:
        note = (
            "The answers were counted without building a circuit. Its size is unknown, since "
            f"building it takes over {_SECONDS_FOR_SIZE} seconds or too much memory."
        )
        return replace(report, warnings=[*report.warnings, note])
    # Counting finds no width where it can enumerate, and has no use for the cache there.
    counts = {
        "width": report.counts.get("width") or max(each.counts["width"] for each in diagrams),
        "cache hits": report.counts.get("cache hits", 0)
        + sum(each.counts["cache hits"] for each in diagrams),
        "circuit nodes": sum(len(each.ops) for each in diagrams),
    }
    return replace(report, counts=report.counts | counts)


def _planned(task: Task) -> Report:
    engine, statement = task.engine, task.statement
    queries = dict.fromkeys(statement.queries)
    each = [Planned(q, routing.verdict_for(engine, q, with_lattices=True)) for q in queries]
    # Of several queries, one without a plan speaks for the statement.
    query, verdict = min(each, key=lambda one: [False, None, True].index(one.verdict.safe))
    way, circuits = way_of(task, query, verdict), separation(query)
    warnings = []
    if verdict.safe and way.method in ("dldd", "fbdd") and circuits and circuits.exponential:
        warnings.append(
            f'method="{way.method}" forces grounding, which takes exponential time on this query. '
            'With method="auto" its safe plan takes polynomial time.'
        )
    lifted = way.method == "lifted" and verdict.safe
    return Report(
        query="; ".join(_rule(one.query) for one in each),
        safe=verdict.safe,
        way=way,
        reason=way.reason or reason_for(verdict),
        objections=list(verdict.witness.objections) if verdict.witness and not way.reason else [],
        circuits=circuits.summary if circuits else None,
        warnings=warnings,
        plans=[steps_of(one.verdict.plan) for one in each if one.verdict.plan],
        lattices=[lattice_of(lattice) for one in each for lattice in one.verdict.lattices],
        write_sql=engine.deferred(lambda: _sql(engine, statement, each) if lifted else None),
    )


def _sql(engine: Engine, statement: Statement, each: list[Planned]) -> str:
    """The plans alone, under a comment that names what `finishing` would do to their rows."""
    later = {
        "the sums for expected()": statement.moments,
        "HAVING": statement.having,
        "ORDER BY": statement.order and not statement.most_probable_first,
        "LIMIT": statement.limit is not None or statement.offset,
        "the final SELECT list": statement.outputs is not None,
    }
    left = ", ".join(step for step, needed in later.items() if needed)
    names = statement.columns if statement.outputs is None and not statement.moments else None
    comment = f"-- This gives the probabilities. Still to be applied: {left}.\n" if left else ""
    return comment + ";\n".join(plan_sql(engine, one, names) for one in each)


def _rule(query: Query) -> str:
    head = f"Q({', '.join(map(show_term, query.head))}) :- " if query.head else ""
    return head + show(query.body)
