"""An aggregation inside a larger query, as a relation with a node for each possible row.

If its groups are independent of each other and of the rest, each is a choice among the values of
its distribution. Otherwise the recurrence is unrolled into gates, which keeps every correlation.
"""

from contextlib import ExitStack

import numpy as np
from sqlglot import exp

from ...sql import trees
from ...storage.engine import Engine
from .. import _kernel
from ..assembly import Assembler
from ..blocks import to_independent
from ..lineage import Gate
from ..meter import Limits
from ..relations import Aggregated
from ..selects import NODE, Selects
from .inputs import Array, Inputs
from .outcomes import Semiring, convolved, fits_kernel, row_by_row
from .states import States

OUTCOME = "outcome"
_MOST_UNROLLED = 1_000_000


def possible_rows(
    engine: Engine,
    selects: Selects,
    relation: Aggregated,
    assembler: Assembler,
    limits: Limits,
    stored: ExitStack,
) -> tuple[exp.Select, Array]:
    """Keys, not all distinct, each with its OUTCOME: a place in the array of lineage nodes."""
    groups = None
    if relation.groups:
        groups = selects.renamed(relation.groups, relation.aggregation.head)
    rows = trees.select_from(selects.name(relation.rows), [exp.Star()])
    inputs = Inputs(engine, relation, rows, [NODE], stored, groups)
    states, present = States(inputs), assembler.nodes_of(relation.rows)[inputs.columns[NODE]]
    outcomes = None
    if relation.collapsed and fits_kernel(states.fields):
        lineage = to_independent(assembler.lineage_of(present))
        if _kernel.are_independent(lineage, inputs.groups):
            outcomes = convolved(inputs, states.fields, lineage, limits)[0]
            outcomes = outcomes._replace(
                chances=assembler.choices(outcomes.groups, outcomes.chances)
            )
    if outcomes is None:
        gate = assembler.gate
        gates = Semiring(
            lambda a, b: gate(Gate.AND, (a, b)), lambda a, b: gate(Gate.OR, (a, b)), _MOST_UNROLLED
        )
        chances = [(node, gate(Gate.NOT, (node,))) for node in present.tolist()]
        outcomes = row_by_row(inputs, states.fields, chances, gates, limits)
    outcomes = outcomes.where(outcomes.has_rows | relation.aggregation.is_total)
    numbered = states.rows(outcomes, **{OUTCOME: np.arange(len(outcomes.groups))})
    return numbered, outcomes.chances.astype(np.int32)
