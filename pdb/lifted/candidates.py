"""The values of some variables for which a formula could hold, found by ordinary joins.

A plan node does not always confine its own parameters: `not S(x)` holds for endlessly many x.
Such a node is evaluated for its candidates, never for a product of active domains. Having a
candidate too many does no harm, so whatever would make the joins dear is left out.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from ..logic import formula as logic
from ..logic.budget import Budget
from ..logic.conjunctive import Conjunctive, linked
from ..logic.formula import Computed, Equal, Formula, Var, free_variables, variables_in
from ..logic.unfolding import unfolded
from ..logic.unions import union_of
from ..planner.verdicts import PLANNING_STEPS


@dataclass(frozen=True, eq=False)
class Candidates:
    formula: Formula
    keys: tuple[Var, ...]
    # The enclosing candidates, and the keys that may be taken from them.
    outer: "Candidates | None" = None
    inherited: tuple[Var, ...] = ()

    @cached_property
    def joins(self) -> list[Conjunctive]:
        relaxed = _relaxed(unfolded(self.formula), frozenset(self.keys))
        union = union_of(relaxed, {}, Budget(PLANNING_STEPS))
        return _without_narrower([_without_ears(query, self.keys) for query in union])

    def needs_outer(self, join: Conjunctive) -> bool:
        """Whether on its own the join would leave a key open, or multiply keys out."""
        return bool(self.inherited) and not (
            binds(join, self.keys) and len(linked(join.atoms, lambda a: variables_in(a.terms))) < 2
        )

    @property
    def leans_on_outer(self) -> bool:
        return any(map(self.needs_outer, self.joins))


def binds(query: Conjunctive, keys: Collection[Var]) -> bool:
    bound = logic.bound_variables(logic.And((*query.atoms, *query.conditions)))
    return bound.issuperset((*keys, *query.variables))


def _relaxed(formula: Formula, keys: frozenset[Var]) -> Formula:
    """A weaker formula without negated atoms that still binds the keys."""
    match formula:
        case _ if keys.isdisjoint(free_variables(formula)):
            return logic.FALSE if formula == logic.FALSE else logic.TRUE
        case logic.Or(parts) | logic.Xor(parts):
            return logic.disjunction(_relaxed(part, keys) for part in parts)
        case logic.Exists(variables, part):
            return logic.exists(variables, _relaxed(part, keys.union(variables)))
        case logic.Not(part) if not isinstance(part, logic.Condition):
            return logic.TRUE
        case logic.And(parts):
            relaxed = [_relaxed(part, keys) for part in parts]
            # Each union multiplies the joins, so only those that bind something new are kept.
            for part in reversed([part for part in relaxed if _branches(part)]):
                others = [other for other in relaxed if other is not part]
                if free_variables(part) <= logic.bound_variables(logic.And(tuple(others))):
                    relaxed = others
            return logic.conjunction(relaxed)
    return formula


def _branches(formula: Formula) -> bool:
    return isinstance(formula, logic.Or) or any(map(_branches, logic.children(formula)))


def _without_narrower(joins: list[Conjunctive]) -> list[Conjunctive]:
    """Drops each join that is another with more atoms or conditions."""
    parts = {frozenset((*join.atoms, *join.conditions)): join for join in joins}
    return [join for own, join in parts.items() if not any(other < own for other in parts)]


def _without_ears(query: Conjunctive, keys: Collection[Var]) -> Conjunctive:
    """Drops atoms that could only repeat the candidates, or thin them out."""
    equations = [c for c in query.conditions if isinstance(c, Equal | Computed)]
    needed = set(keys).union(*map(free_variables, equations))
    for atom in query.atoms:
        rest = tuple(other for other in query.atoms if other is not atom)
        others = [variables_in(other.terms) for other in rest]
        own = variables_in(atom.terms)
        shared = own & needed.union(*others)
        if shared != own and any(shared <= variables for variables in [*others, set()]):
            lost = own - shared
            variables = tuple(variable for variable in query.variables if variable not in lost)
            kept = tuple(c for c in query.conditions if lost.isdisjoint(free_variables(c)))
            return _without_ears(
                replace(query, variables=variables, atoms=rest, conditions=kept), keys
            )
    return query
