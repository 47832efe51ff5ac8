"""Plans that bound an unsafe query (Gatterbauer and Suciu, "Oblivious bounds", TODS 2014).

Projecting on a variable that is no separator treats each row of a table that lacks the variable
as several independent copies. For a monotone query without self-joins the plan then gives an
upper bound, and a lower one if the d copies of a row share its probability: 1 - (1 - p)^(1/d).
"""

from collections import Counter
from dataclasses import dataclass

from ..logic.budget import Budget, OverBudget
from ..logic.conjunctive import Conjunctive
from ..logic.formula import Atom, Var, variables_in
from ..logic.query import Query
from ..logic.schema import Column, Table
from ..logic.unfolding import unfolded, unfolded_atoms
from ..logic.unions import layouts_of
from .events import Event, Events, is_monotone
from .naming import SeparatorNames
from .overlap import Facts
from .plan import Lookup, Plan, Project, Verdict, nodes
from .rules import Rules, Unsafe
from .separators import Separator

_MOST_STEPS = 100_000
_MOST_ATOMS = 100


@dataclass(frozen=True)
class Copying:
    """A row of `table` has a copy for each value of `column` in the rows of `other` it joins."""

    table: Table
    other: Table
    column: Column
    joins: tuple[tuple[Column, Column], ...]  # of `table`, and of `other`


def dissociate(query: Query) -> tuple[Verdict, list[Copying]] | None:
    """None unless the theorem applies, and the plan takes time linear in the tables."""
    if any(table.exclusive is not None or table.symbolic for table in query.tables):
        return None
    if unfolded_atoms(query.body) > _MOST_ATOMS:
        return None
    try:
        events = Events(layouts_of(query.body), Budget(_MOST_STEPS))
        event = events.of_formula(unfolded(query.body))
        members = [events.queries[number] for number in events.members(event)]
        uses = Counter(a.table for each in members for a in each.atoms if not a.table.certain)
        negates = any(each.negated for each in members) or not is_monotone(event)
        if negates or max(uses.values(), default=0) > 1:
            return None
        rules = _Dissociating(events, SeparatorNames(members, query.head))
        plan = rules.plan(event)
    except (Unsafe, OverBudget, RecursionError):
        return None
    return (Verdict(plan), list(rules.copyings)) if _is_linear(plan) else None


class _Dissociating(Rules):
    def __init__(self, events: Events, names: SeparatorNames) -> None:
        super().__init__(events, names)
        self.copyings: dict[Copying, None] = {}

    def plan(self, event: Event, facts: Facts = frozenset()) -> Plan:
        try:
            return super().plan(event, facts)
        except Unsafe:
            query = self.events.queries.get(event) if isinstance(event, int) else None
            variable = _best_variable(query) if query else None
            if query is None or variable is None:
                raise
        for atom in query.atoms:
            if variable not in atom.terms and not atom.table.certain:
                self.copyings[_copying(atom, variable, query)] = None
        return self._project(event, facts, [query], Separator((variable,)), disjoint=False)

    def _extreme_value(self, event: Event, facts: Facts) -> None:
        """It brings in a negation, under which a bound would point the other way."""


def _best_variable(query: Conjunctive) -> Var | None:
    """One that stands beside the parameters, so that keys stay few, and copies fewest tables."""

    def merit(variable: Var) -> tuple[bool, int]:
        atoms = [atom for atom in query.atoms if variable in atom.terms]
        return any(query.parameters <= set(atom.terms) for atom in atoms), len(atoms)

    listed = variables_in(term for atom in query.atoms for term in atom.terms)
    return max((v for v in query.variables if v in listed), key=merit, default=None)


def _copying(atom: Atom, variable: Var, query: Conjunctive) -> Copying:
    own = variables_in(atom.terms)
    holders = (other for other in query.atoms if variable in other.terms)
    other = max(holders, key=lambda other: len(own.intersection(other.terms)))
    columns = dict(zip(other.terms, other.columns, strict=True))
    pairs = zip(atom.columns, atom.terms, strict=True)
    joins = tuple((column, columns[term]) for column, term in pairs if term in own & columns.keys())
    return Copying(atom.table, other.table, columns[variable], joins)


def _is_linear(plan: Plan) -> bool:
    """Whether one table at a time has all the keys of each projection."""
    listed = [node.parameters for node in nodes(plan) if isinstance(node, Lookup)]
    bodies = (node.body for node in nodes(plan) if isinstance(node, Project))
    return all(any(body.parameters <= keys for keys in listed) for body in bodies)
