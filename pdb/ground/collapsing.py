"""Lets the engine merge rows that nothing else mentions into one variable per node.

"Some row with this key is present" is then a single independent event, and only one row per key
has to be fetched. The sums are of h = -ln(1 - p) / 2, as in lifted plans, which keeps both the
probability and its complement to full relative precision.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from sqlglot import exp

from ..logic.formula import Atom, free_variables
from ..logic.schema import ROW_ID, Table
from ..sql import trees
from ..sql.trees import Tree
from .lineage import Gate
from .relations import Aggregated, Recursive, Relation, Wire, in_order, wired_from

# Smaller tables are fetched about as fast as they are summed.
_WORTH_COLLAPSING = 2**16
_HALF_LOG = """sum(CASE WHEN $1 < 0.5 THEN atanh($1 / (2 - $1))
    WHEN $2 > 0 THEN -0.5e0 * ln($2) ELSE 1e3 END)"""


def mark_collapsible(roots: Sequence[Relation], rows: Mapping[str, float]) -> None:
    """`roots` are the query and any evidence; `rows` has the size of each table, by its source."""
    relations = in_order(roots)
    uses = Counter(a.table for each in relations for join in each.members for a in join.atoms)
    # A merged complement can underflow, which would make unlikely evidence impossible.
    evidence = in_order(roots[1:])
    for relation in relations:
        if isinstance(relation, Aggregated) and relation not in evidence:
            relation.collapsed = _stands_apart(relation, roots)
        is_free = relation not in evidence and not isinstance(relation, Recursive)
        for join in relation.members if is_free else ():
            if len(join.atoms) == 1 and _has_one_term_per_row(join, join.atoms[0]):
                table = join.atoms[0].table
                independent = uses[table] == 1 and table.exclusive is None and not table.symbolic
                join.collapsed = independent and rows[table.source] >= _WORTH_COLLAPSING


def _stands_apart(relation: Aggregated, roots: Sequence[Relation]) -> bool:
    below, beside = wired_from([relation]), wired_from(roots, but=relation)
    own, others = (
        {
            item.table
            for each in side
            for join in each.members
            for item in join.inputs
            if isinstance(item, Atom)
        }
        for side in (below, beside)
    )
    return own.isdisjoint(others) and not any(isinstance(each, Recursive) for each in below)


def _has_one_term_per_row(relation: Relation, atom: Atom) -> bool:
    joined = (variable for use in relation.required for variable in use.variables)
    within_row = free_variables(atom).issuperset([*relation.keys, *joined])
    return within_row and relation.wire == Wire(Gate.AND, (atom,))


def merged(table: Table, alias: str, role: str) -> Tree:
    """The aggregate that gives a merged variable's id, or its chance to be present or absent."""
    if role == "id":
        return exp.Min(this=trees.column(table, ROW_ID, alias))
    union = f"2 * tanh({_HALF_LOG}) / (1 + tanh({_HALF_LOG}))"
    chances = [trees.probability(table, alias, present) for present in (True, False)]
    return trees.instantiated(union if role == "present" else f"exp(-2 * {_HALF_LOG})", chances)
