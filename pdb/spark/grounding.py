"""Grounds a query in Spark, and has the executors count its answers in batches.

The joins are those of `ground.selects`. Each answer falls into a batch by a hash, and the terms
that it reaches follow it there, so a term that many answers share is sent to several batches.
"""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from typing import Any

from pyspark.sql import functions as F
from sqlglot import exp

from ..common.answers import Answers, Bounds
from ..common.options import Options
from ..errors import LimitError, QueryError
from ..ground.counting import State
from ..ground.fixed_points import FixedPoint
from ..ground.grounding import plan_joins, table_sizes
from ..ground.meter import limits_of
from ..ground.relations import Aggregated, AnyRelation, Recursive, Relation, Use
from ..ground.selects import MISSING, NODE, Selects, has_table, is_constant, key_fields, slots
from ..ground.sizes import Sizes, bytes_per_term
from ..logic.formula import TRUE, Formula, conjunction
from ..logic.program import stored_atoms
from ..logic.query import Query
from .batches import PART, SCHEMA, Counter, parts_of
from .engine import Frame, SparkEngine, unique_name
from .types import spark_name

BATCH = "batch"
# Batches are kept this far under the memory limit, since their sizes vary and terms repeat.
_HEADROOM = 16
_NO_PART = -2


def answer_on_executors(
    engine: SparkEngine, query: Query, options: Options, given: Formula | None
) -> Answers:
    """As `ground.route.answer_by_lineage`. Only the answers come to the driver."""
    with engine.snapshot():
        counted = engine.collect(counted_answers(engine, query, options, given))
    *values, probabilities, lows, highs, states, reasons = counted
    approximated = options.method == "approx" or State.APPROXIMATE in states
    unfinished = (
        why for why, state in zip(reasons, states, strict=True) if state == State.UNFINISHED
    )
    return Answers(
        values,
        probabilities,
        "approx" if approximated else "dldd",
        None if set(states) <= {State.EXACT} else Bounds(lows, highs),
        next(unfinished, None),
    )


def counted_answers(
    engine: SparkEngine, query: Query, options: Options, given: Formula | None
) -> Frame:
    """The head's values, then the columns of `batches.SCHEMA` after the first."""
    if options.method == "fbdd":
        raise QueryError('method="fbdd" is not supported on Spark. Use "dldd".')
    if options.progress:
        options.progress("grounding", None)
    sizes = table_sizes(engine, query, given)
    planned = plan_joins(query, given, True, sizes)
    selects = Selects(planned.roots, skip_impossible=True, prefix=unique_name())
    in_use = _columns_in_use(engine, conjunction([query.body, given or TRUE]))
    with engine.numbering(in_use), ExitStack() as stored:
        checked = None if query.head else Sizes(engine, selects, sizes)
        _run_joins(engine, selects, sizes, checked, stored)
        terms = _batched_terms(engine, selects, engine.memory_limit())
    limits = limits_of(engine, options)
    counter = Counter(selects.wired, selects.roots, replace(options, progress=None), limits)
    # A lambda, since Spark inspects the signature and takes annotations for a hint.
    counted = terms.groupBy(BATCH).applyInArrow(lambda batch: counter.count(batch), SCHEMA)
    root, numbers = selects.roots[0], counted.columns[1:]
    if not root.keys:  # with a head, that is a query which cannot hold
        nulls = (F.lit(None).cast(spark_name(type_name)) for type_name in query.types)
        return counted.select(*nulls, *numbers)
    nodes = engine.session.table(selects.name(root))
    return counted.join(nodes, NODE).select(*key_fields(root.keys).values(), *numbers)


def _columns_in_use(engine: SparkEngine, formula: Formula) -> dict[str, list[str]]:
    """For each uncertain table that the formula reads, by its name in Spark."""
    found = {}
    for name, table in engine.tables.items():
        atoms = [atom for atom in stored_atoms(formula) if atom.table == table]
        if atoms and table.has_rowid and not table.certain:
            used = {table.probability, *(table.exclusive or ())}.union(*(a.columns for a in atoms))
            found[name] = [column.name for column in table.columns if column in used]
    return found


def _run_joins(
    engine: SparkEngine,
    selects: Selects,
    rows: Mapping[str, int],
    sizes: Sizes | None,
    stored: ExitStack,
) -> None:
    """Store each relation. Numbering nodes in order, as DuckDB does, would take one partition."""
    facts: dict[Recursive, exp.Query] = {}
    for relation in selects.relations:
        if isinstance(relation, Aggregated):
            engine.require("An aggregate inside a larger query, or over correlated rows,")
        if isinstance(relation, Recursive) and relation not in facts:
            fixed_point = FixedPoint(selects, relation.stratum)
            table = fixed_point.find(engine, max(rows.values(), default=0), stored)
            facts |= {each: fixed_point.facts_of(each, table) for each in relation.stratum}
        if sizes:
            sizes.check(relation)
            sizes.nodes[relation] = 1
        if has_table(relation):
            keys = facts[relation] if isinstance(relation, Recursive) else selects.keys(relation)
            frame = engine.session.sql(engine.render(keys)).distinct()
            name = engine.keep(
                frame.withColumn(NODE, F.monotonically_increasing_id()), selects.name(relation)
            )
            if sizes:
                sizes.nodes[relation] = engine.session.table(name).count()


def _batched_terms(engine: SparkEngine, selects: Selects, memory: int) -> Frame:
    session, root = engine.session, selects.roots[0]
    fetched = [
        (n, *part) for n, part in enumerate(parts_of(selects.wired)) if not is_constant(part[1])
    ]
    terms = {member: _terms(engine, selects, relation, member) for _, relation, member in fetched}
    batches = 1
    if root.keys:
        size = _union([terms[r].select(F.lit(bytes_per_term(r)).alias("bytes")) for r in terms])
        total = size.agg(F.sum("bytes")).first()[0] or 0
        cores = session.range(2**20).select(F.spark_partition_id()).distinct().count()
        batches = max(cores, math.ceil(total * _HEADROOM / memory))
        if any(isinstance(relation, Recursive) for relation in selects.wired):
            batches = 1  # any answer may reach all of a cycle
    every = session.range(batches).select(F.col("id").alias(BATCH))
    # For each relation, frames of the nodes that each batch needs.
    wanted: dict[object, list[Frame]] = {relation: [] for relation in selects.wired}
    parts = [every.withColumn(PART, F.lit(_NO_PART))]  # so that even an empty batch is counted
    for part, relation, member in reversed(fetched):
        rows = terms[member]
        if batches == 1 or not relation.keys:
            rows = rows.crossJoin(F.broadcast(every))
        elif relation is root:
            rows = rows.withColumn(BATCH, F.pmod(F.xxhash64(NODE), F.lit(batches)))
        else:
            rows = rows.join(_union(wanted[relation]).distinct(), NODE)
        uses = {name: s.input for s, name in slots(member).items() if isinstance(s.input, Use)}
        for name, use in uses.items():
            reached = rows.where(F.col(name) != MISSING).select(BATCH, F.col(name).alias(NODE))
            wanted[use.relation].append(reached)
        parts.append(rows.withColumn(PART, F.lit(part)))
    names = {NODE, *(name for relation in terms for name in slots(relation).values())}
    batched = _union(parts)
    batched = batched.select(BATCH, PART, *(_or_zero(batched, name) for name in sorted(names)))
    if root.keys and total > memory:
        batched = session.table(engine.keep(batched))
        _refuse_large_batches(batched, max(map(bytes_per_term, terms)), memory)
    return batched


def _terms(engine: SparkEngine, selects: Selects, relation: AnyRelation, member: Relation) -> Frame:
    select = selects.numbered_terms(relation, member)
    return engine.session.table(engine.keep(engine.session.sql(engine.render(select))))


def _or_zero(frame: Frame, name: str) -> Any:
    value = F.coalesce(name, F.lit(0)) if name in frame.columns else F.lit(0)
    return value.cast("DOUBLE" if name.startswith("f") else "BIGINT").alias(name)


def _refuse_large_batches(batched: Frame, term_bytes: int, memory: int) -> None:
    most = batched.groupBy(BATCH).count().agg(F.max("count")).first()[0]
    if most * term_bytes > memory:
        raise LimitError(
            f"The lineage is too large: a batch of answers has {most:,} terms, and must fit the "
            f"memory limit of {memory / 2**20:,.0f} MiB on one executor. Narrow the query, or "
            "raise the limit, as in SET memory_limit = '8GB'."
        )


def _union(frames: list[Frame]) -> Frame:
    return reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames)
