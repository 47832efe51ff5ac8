"""Makes a join by order, such as `R(x), T(y), x < y`, a sum over one variable.

If any x in R will do, the least one does, and only one x is the least. So the events "x is the
least in R, and T has a greater y" exclude each other (Olteanu and Huang, SIGMOD 2009).
The greatest y serves likewise.
"""

from dataclasses import replace

from ..logic.conjunctive import Conjunctive, components
from ..logic.formula import Less, Not, Var, free_variables


def by_extreme_value(query: Conjunctive) -> tuple[Conjunctive, Var] | None:
    """An equivalent query that holds for at most one value of the variable.

    None unless one comparison alone joins two sides, on each of which it ranges over independent
    rows. Running sums then serve the plan, which would otherwise visit every pair.
    """
    match [part for part in query.conditions if len(free_variables(part)) > 1]:
        case [Less(Var() as low, Var() as high) | Not(Less(Var() as high, Var() as low)) as link]:
            pass
        case _:
            return None
    rest = replace(query, conditions=tuple(part for part in query.conditions if part != link))
    sides = {variable: side for side in components(rest) for variable in side.variables}
    if not all(end in sides and _splits(sides[end], end) for end in (low, high)):
        return None
    if sides[low] == sides[high]:
        return None
    # The sum has a term for each value and each answer, unless the value's side has the answers.
    end = high if sides[high].parameters > sides[low].parameters else low
    other = sides[end].twin
    rival = other.variables[sides[end].variables.index(end)]
    beaten = other.where(Less(rival, end) if end == low else Less(end, rival))
    return replace(query, negated=(*query.negated, beaten)), end


def _splits(side: Conjunctive, variable: Var) -> bool:
    uncertain = (atom for atom in side.all_atoms if not atom.table.certain)
    return all(variable in atom.terms and atom.table.exclusive is None for atom in uncertain)
