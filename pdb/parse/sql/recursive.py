"""WITH RECURSIVE over uncertain rows.

SQL applies the recursive part to the rows of the last step alone. That is the least fixed point
wherever the part takes those rows one at a time, and anything else is refused.
"""

from dataclasses import replace

from sqlglot import exp

from ...logic.formula import FALSE, Formula, conjunction, free_variables
from ...logic.program import derived_table
from ...logic.recursion import Fixpoint, clauses, negated_atoms, stratum_of
from ...logic.schema import Column, Table
from ...logic.simplify import either
from ..faults import Fault
from ..limits import measure
from ..names import fold
from ..values import Variable, answer_type, assign
from .scope import Relation, Scope
from .syntax import Unsupported, accept, offset


def recursive_table(cte: exp.CTE, scope: Scope, counted: bool) -> Table:
    context, union = scope.context, cte.this.unnest()
    accept(cte, "this", "alias", "materialized")
    accept(union, "this", "expression", "distinct")
    if counted and not union.args.get("distinct"):
        raise Unsupported("Counting the rows of a recursive UNION ALL", cte)
    start = context.mark()
    first = context.translate(union.this, scope, False)
    names = [
        *cte.alias_column_names,
        *(f.name for f in first.fields[len(cte.alias_column_names) :]),
    ]
    if len(set(map(fold, names))) < len(names):
        raise Fault(f"Two columns of {cte.alias} have the same name.", offset(cte))
    pairs = zip(names, first.fields, strict=False)
    columns = [Column(name, answer_type(field.value.type)) for name, field in pairs]
    head = [context.fresh(column.name, column.type) for column in columns]
    definition = Fixpoint(tuple(variable.var for variable in head), FALSE)
    table = derived_table(cte.alias, columns, definition, certain=False)
    inner = replace(scope, ctes={**scope.ctes, fold(cte.alias): table})
    later = context.translate(union.expression, inner, False)
    if len(later.fields) != len(head):
        counts = f"{len(head)} and {len(later.fields)}"
        raise Fault(f"The two sides of a set operation have {counts} columns.", offset(cte))
    definition.body = either(context.close(_as(head, rows), start, head) for rows in (first, later))
    measure(definition.body)
    if not free_variables(definition.body) <= set(definition.head):
        raise Unsupported("A recursive CTE that reads a column of an outer query", cte)
    if not _takes_one_row_at_a_time(table, definition):
        raise Unsupported("A recursive CTE that reads its own rows other than by one join", cte)
    return table


def _as(head: list[Variable], rows: Relation) -> Formula:
    return conjunction([rows.formula, *map(assign, head, (field.value for field in rows.fields))])


def _takes_one_row_at_a_time(table: Table, definition: Fixpoint) -> bool:
    if stratum_of(table) != [table] or any(
        a.table == table for a in negated_atoms(definition.body)
    ):
        return False
    return all(len(clause.premises) < 2 for clause in clauses(definition.body, [definition]))
