"""A query's answers as a Spark DataFrame, which never pass through the driver."""

from dataclasses import replace
from decimal import Decimal

from pyspark.sql import functions as F

from ..arithmetic import decimals
from ..common.formatting import distinct_names
from ..common.options import Options
from ..errors import LimitError, QueryError
from ..ground.counting import State
from ..lifted.route import Planned, likelihood_of, sure_and_refined, underflow_floor
from ..logic.query import Query
from ..parse.statement import Statement
from ..storage.engine import Engine
from .engine import Frame, SparkEngine
from .grounding import counted_answers


def plain_query(statement: Statement) -> Query:
    """The statement's one query, which must be all that there is to it."""
    plain = Statement(
        statement.queries, statement.columns, warnings=statement.warnings, rules=statement.rules
    )
    if replace(statement, outputs=None) != plain or any(
        isinstance(cell, str) for cell in statement.outputs or ()
    ):
        raise QueryError(
            "spark_frame does not take HAVING, ORDER BY, LIMIT, expected() or an expression of "
            "conf(). Apply them to the DataFrame."
        )
    return statement.queries[0]


def answers_frame(
    engine: Engine,
    statement: Statement,
    plans: list[Planned],
    options: Options,
    given: Query | None,
) -> Frame:
    """The result's columns and, where an error is accepted, the bounds `low` and `high`."""
    assert isinstance(engine, SparkEngine)
    (query,) = statement.queries
    frame = _lifted(engine, *plans) if plans else _grounded(engine, query, options, given)
    count = len(query.head)
    frame = frame.toDF(*(f"c{n}" for n in range(count + 3)))
    if not query.head:
        frame = frame.select(
            *(F.coalesce(F.max(name), F.lit(0.0)).alias(name) for name in frame.columns)
        )
    places = [*(statement.outputs or range(count + 1)), count + 1, count + 2]
    names = distinct_names(statement.columns) + ["low", "high"] * options.accepts_error
    # Stored, since the views that it is made from end with the snapshot.
    return engine.checkpointed(frame.select(*(f"c{n}" for n in places[: len(names)])).toDF(*names))


def _lifted(engine: SparkEngine, joint: Planned, evidence: Planned | None = None) -> Frame:
    likelihood = 1.0 if evidence is None else likelihood_of(engine, evidence)
    with sure_and_refined(engine, joint, underflow_floor(likelihood)) as (sure, refined):
        frame = engine.session.sql(sure)
    *values, joint_chance = frame.columns
    # No answer is sure where the evidence is too unlikely for a float.
    chance = F.least(F.try_divide(joint_chance, F.lit(float(likelihood))), F.lit(1.0))
    frame = frame.select(*values, chance.alias("prob"))
    with decimals.long_arithmetic():
        rest = [(*answer, min(1.0, float(p / Decimal(likelihood)))) for answer, p in refined]
    if rest:
        frame = frame.union(engine.session.createDataFrame(rest, frame.schema))
    return frame.where("prob > 0").select("*", "prob", "prob")


def _grounded(engine: SparkEngine, query: Query, options: Options, given: Query | None) -> Frame:
    with engine.snapshot():
        counted = counted_answers(engine, query, options, given.body if given else None)
    counted = engine.checkpointed(counted)
    if unfinished := counted.where(F.col("state") == int(State.UNFINISHED)).first():
        raise LimitError(unfinished["stopped"])
    return counted.drop("state", "stopped")
