"""From a query to its diagram, its `Circuit`, or its probabilities by way of those."""

from dataclasses import replace
from decimal import MIN_EMIN, Decimal, localcontext
from time import monotonic
from typing import Any, get_args

import numpy as np

from ..arithmetic import numbers
from ..arithmetic.algebra import Rationals
from ..common.answers import Row
from ..common.options import Options, Progress, require_choice
from ..errors import QueryError, impossible_evidence
from ..ground.blocks import Reencoding
from ..ground.grounding import Grounding, ground
from ..ground.lineage import Gate, Lineage
from ..ground.meter import Limits, Meter, limits_of
from ..logic.query import Query
from ..planner.family import recognise
from ..storage.engine import Engine
from .circuit import Circuit
from .constructions.dichotomy import family_fbdd
from .diagram import Diagram
from .evaluation import Chances, evaluate, probabilities
from .recording import Kind, compile_lineage
from .variables import Variables, float_weights

# Below this, a float may have lost digits to underflow.
_SMALLEST_FLOAT = 1e-290
# Clearing the quotients that exclusive rows bring multiplies out, to as many as 2**rows terms.
_MOST_ROWS_TO_CLEAR = 10


def compile_query(
    engine: Engine, query: Query, kind: Kind, answer: Row | None, options: Options
) -> Circuit:
    require_choice("kind", kind, get_args(Kind))
    refuse_alternatives(query, "compile")
    limits = limits_of(engine, options)
    with engine.snapshot():
        grounding = ground(engine, query, answer=checked_answer(query, answer))
        diagram = compile_grounding(query, grounding, kind, limits, options.progress)
        variables = Variables.read(engine, query, grounding)
    return Circuit(diagram, grounding.lineage, variables, limits)


def all_answers_dldd(engine: Engine, query: Query, options: Options) -> Diagram:
    return compile_grounding(query, ground(engine, query), "dldd", limits_of(engine, options))


def compile_grounding(
    query: Query, grounding: Grounding, kind: Kind, limits: Limits, progress: Progress | None = None
) -> Diagram:
    """A root for each answer. Under evidence these include it, and a last root is the evidence.

    The variables are those of the lineage, or of its `Reencoding` if it has blocks.
    """
    lineage = grounding.lineage
    if kind == "fbdd" and lineage.evidence is None and (member := recognise(query)):
        diagram = family_fbdd(member, grounding.facts(), Meter(limits, "compiling the FBDD"))
        if diagram is not None:
            return diagram
    return compile_lineage(_with_evidence(_independent(lineage)), kind, limits, progress)


def probabilities_by_circuit(
    query: Query, grounding: Grounding, options: Options, limits: Limits
) -> tuple[list[Any], dict[str, int]]:
    """For each answer, given the evidence and in the numbers asked for; and what that took."""
    started = monotonic()
    kind: Kind = "fbdd" if options.method == "fbdd" else "dldd"
    diagram = compile_grounding(query, grounding, kind, limits, options.progress)
    seconds = limits.seconds and limits.seconds - (monotonic() - started)
    meter = Meter(replace(limits, seconds=seconds), "evaluating the circuit")
    if options.numbers == "float":
        values = _floats(diagram, grounding, meter)
    else:
        values = _exact(diagram, grounding, options.numbers == "symbolic", meter)
    return values, diagram.counts | {"circuit nodes": len(diagram.ops)}


def checked_answer(query: Query, answer: Row | None) -> Row | None:
    """For what is about one event: a Boolean query, or one answer of another."""
    if answer is None and query.head:
        raise QueryError(
            "This query has many answers. Choose one with answer=(...), a tuple of its "
            f"{len(query.head)} value(s), or ask a Boolean query."
        )
    return answer


def refuse_alternatives(query: Query, feature: str) -> None:
    for table in query.tables:
        if table.exclusive is not None:
            raise QueryError(
                f"{feature} does not support exclusive tables, such as {table.name}: "
                "it needs rows that are independent."
            )


def _independent(lineage: Lineage) -> Lineage:
    return lineage if lineage.blocks is None else Reencoding(lineage).lineage


def _with_evidence(lineage: Lineage) -> Lineage:
    if lineage.evidence is None:
        return lineage
    count, first = len(lineage.roots), len(lineage.probabilities) + len(lineage.gates)
    pairs = np.column_stack([lineage.roots, np.full(count, lineage.evidence)])
    return replace(
        lineage,
        gates=np.append(lineage.gates, np.full(count, Gate.AND, np.uint8)),
        offsets=np.append(lineage.offsets, lineage.offsets[-1] + 2 * np.arange(1, count + 1)),
        children=np.append(lineage.children, pairs).astype(np.int32),
        roots=np.append(first + np.arange(count), lineage.evidence).astype(np.int32),
        evidence=None,
    )


def _floats(diagram: Diagram, grounding: Grounding, meter: Meter) -> list[float]:
    lineage = _independent(float_weights(grounding))
    weights = Chances(lineage.probabilities.tolist(), lineage.complements.tolist())
    values = probabilities(diagram, weights, meter)
    if lineage.evidence is None:
        return values
    with localcontext(prec=20, Emin=MIN_EMIN):
        if min(values) < _SMALLEST_FLOAT:
            unbounded = Chances(*([Decimal(weight) for weight in side] for side in weights))
            values = [Decimal(value) for value in probabilities(diagram, unbounded, meter)]
        return [min(float(value), 1.0) for value in _conditioned(values)]


def _exact(diagram: Diagram, grounding: Grounding, symbolic: bool, meter: Meter) -> list[Any]:
    lineage = grounding.lineage
    number = numbers.symbolic if symbolic else numbers.rational
    weights = [number(fact.stored) for fact in grounding.facts()]
    if lineage.blocks is not None:
        weights = Reencoding(lineage).probabilities(weights)
    if symbolic:
        from .symbolic import expressions

        values = expressions(diagram, weights, meter)
        if lineage.blocks is not None and len(weights) <= _MOST_ROWS_TO_CLEAR:
            values = [value.factor() for value in values]
    else:
        values = evaluate(diagram, weights, Rationals(), meter)
    return values if lineage.evidence is None else _conditioned(values)


def _conditioned(values: list[Any]) -> list[Any]:
    *joint, evidence = values
    if evidence == 0:
        raise impossible_evidence()
    return [value / evidence for value in joint]
