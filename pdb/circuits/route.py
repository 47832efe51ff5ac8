"""Answers a query through its circuit, which exact numbers and method="fbdd" need."""

from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any

from ..arithmetic import numbers
from ..arithmetic.algebra import Rationals
from ..common.answers import Answers
from ..common.options import Options
from ..ground.grounding import Grounding
from ..ground.meter import Limits, Meter
from ..ground.route import grounded_then
from ..logic.formula import Formula
from ..logic.query import Query
from ..storage.engine import Engine
from .compiling import compile_grounding
from .evaluation import evaluate
from .function import Chances, Function, conditioned
from .recording import Kind
from .variables import stored_chances

# Clearing the quotients that exclusive rows bring multiplies out, to as many as 2**rows terms.
_MOST_ROWS_TO_CLEAR = 10


def answer_by_circuit(
    engine: Engine, query: Query, options: Options, given: Formula | None = None
) -> Answers:
    """The possible answers, most probable first unless the numbers are symbolic."""
    solve = partial(_by_circuit, query)
    return grounded_then("compiling", solve, engine, query, options, given, simplify=False)


def _by_circuit(query: Query, grounding: Grounding, options: Options, limits: Limits) -> Answers:
    started, method = monotonic(), "fbdd" if options.method == "fbdd" else "dldd"
    kind: Kind = "fbdd" if method == "fbdd" else "arithmetic"
    function = compile_grounding(query, grounding, kind, limits, options.progress)
    seconds = limits.seconds and max(limits.seconds - (monotonic() - started), 1e-6)
    function = replace(function, limits=replace(limits, seconds=seconds))
    if options.numbers == "float":
        batch = Chances(*(side[None] for side in stored_chances(grounding)))
        values = function.probabilities(batch)[0].tolist()
    else:
        values = _exact(function, grounding, options.numbers == "symbolic")
    order = [root for root, value in enumerate(values) if value != 0]
    if options.numbers != "symbolic":
        order.sort(key=values.__getitem__, reverse=True)
    counts = function.diagram.counts | {"circuit nodes": len(function.diagram.ops)}
    return Answers(grounding.values, values, method, counts=counts).take(order)


def _exact(function: Function, grounding: Grounding, symbolic: bool) -> list[Any]:
    number = numbers.symbolic if symbolic else numbers.rational
    weights = [number(fact.stored) for fact in grounding.facts()]
    meter = Meter(function.limits, "evaluating the circuit")
    if function.tosses:
        weights = function.tosses.exactly(weights)
    if symbolic:
        from .symbolic import expressions

        values = expressions(function.diagram, weights, meter)
        if function.tosses and len(weights) <= _MOST_ROWS_TO_CLEAR:
            values = [value.factor() for value in values]
    else:
        values = evaluate(function.diagram, weights, Rationals(), meter)
    return conditioned(values) if function.has_evidence else values
