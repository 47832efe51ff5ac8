"""Answers a query through its circuit, which exact numbers and method="fbdd" need."""

from functools import partial

from ..common.answers import Answers
from ..common.options import Options
from ..ground.grounding import Grounding
from ..ground.meter import Limits
from ..ground.route import grounded_then
from ..logic.formula import Formula
from ..logic.query import Query
from ..storage.engine import Engine
from .compiling import probabilities_by_circuit


def answer_by_circuit(
    engine: Engine, query: Query, options: Options, given: Formula | None = None
) -> Answers:
    """The possible answers, most probable first unless the numbers are symbolic."""
    solve = partial(_by_circuit, query)
    return grounded_then("compiling", solve, engine, query, options, given, simplify=False)


def _by_circuit(query: Query, grounding: Grounding, options: Options, limits: Limits) -> Answers:
    values, counts = probabilities_by_circuit(query, grounding, options, limits)
    order = [root for root, value in enumerate(values) if value != 0]
    if options.numbers != "symbolic":
        order.sort(key=values.__getitem__, reverse=True)
    method = "fbdd" if options.method == "fbdd" else "dldd"
    return Answers(grounding.values, values, method, counts=counts).take(order)
