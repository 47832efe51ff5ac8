"""From a query to its diagram, and from there to a `Circuit` or a `Function`."""

from dataclasses import replace

import numpy as np

from ..common.columns import Row
from ..common.options import Options, Progress, require_choice
from ..errors import QueryError
from ..ground.blocks import Tosses, to_independent
from ..ground.grounding import Grounding, ground
from ..ground.lineage import Gate, Lineage
from ..ground.meter import Limits, Meter, limits_of
from ..logic.query import Query
from ..planner.family import recognise
from ..storage.engine import Engine
from .circuit import Circuit
from .constructions.dichotomy import family_fbdd
from .diagram import Diagram
from .function import Function
from .recording import Kind, compile_lineage
from .variables import Variables


def compile_query(
    engine: Engine, query: Query, kind: Kind, answer: Row | None, options: Options
) -> Circuit:
    require_choice("kind", kind, ("dldd", "fbdd"))
    limits = limits_of(engine, options)
    with engine.snapshot():
        grounding = ground(engine, query, answer=checked_answer(query, answer))
        function = compile_grounding(query, grounding, kind, limits, options.progress)
        variables = Variables.read(engine, query, grounding)
    return Circuit(function, grounding.lineage, variables)


def all_answers_dldd(engine: Engine, query: Query, options: Options) -> Diagram:
    limits = limits_of(engine, options)
    return compile_grounding(query, ground(engine, query), "dldd", limits).diagram


def compile_grounding(
    query: Query,
    grounding: Grounding,
    kind: Kind,
    limits: Limits,
    progress: Progress | None = None,
    compact: bool = True,
) -> Function:
    lineage, diagram = grounding.lineage, None
    is_plain = lineage.evidence is None and lineage.blocks is None and not lineage.is_recursive
    if kind == "fbdd" and is_plain and (member := recognise(query)):
        diagram = family_fbdd(member, grounding.facts(), Meter(limits, "compiling the FBDD"))
    if diagram is None:
        formulas = _with_evidence(to_independent(lineage))
        diagram = compile_lineage(formulas, kind, limits, progress, compact)
    tosses = None if lineage.blocks is None else Tosses(lineage.blocks)
    return Function(diagram, limits, lineage.evidence is not None, tosses)


def checked_answer(query: Query, answer: Row | None) -> Row | None:
    """For what is about one event: a Boolean query, or one answer of another."""
    if answer is None and query.head:
        raise QueryError(
            "This query has many answers. Choose one with answer=(...), a tuple of its "
            f"{len(query.head)} value(s), or ask a Boolean query."
        )
    return answer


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
