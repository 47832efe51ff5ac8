"""Recursive rules, whose rows in each world are their least fixed point.

Relations that name each other form a *stratum*. None is negated within its own stratum, so its
rules are monotone and the fixed point exists (Apt, Blair and Walker, 1988).
"""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from ..errors import LimitError
from .budget import OverBudget
from .conjunctive import fresh
from .formula import (
    And,
    Atom,
    Computed,
    Equal,
    Exists,
    Formula,
    Not,
    Or,
    Xor,
    atoms_of,
    children,
    free_variables,
    negation,
    substitute,
)
from .program import Comprehension, Definition, derived_tables
from .schema import Table
from .scoping import is_condition, is_self_contained

_FEW_CLAUSES, _MOST_CLAUSES = 16, 1000


class Fixpoint(Comprehension):
    """Its body leads back to it. The body is set once the stratum's tables exist."""


class Clause(NamedTuple):
    """One way to derive a row. Variables that are not the head's are existential."""

    premises: tuple[Atom, ...]  # over the relation's own stratum
    rest: tuple[Formula, ...]


def fixpoint_of(table: Table) -> Fixpoint:
    assert isinstance(table.definition, Fixpoint)
    return table.definition


def stratum_of(table: Table) -> list[Table]:
    """The table, and those that it both reaches and is reached from."""

    def reached(start: Table) -> list[Table]:
        return derived_tables(*start.definition.formulas) if start.definition else []

    def leads_back(other: Table) -> bool:
        return any(each.definition is table.definition for each in reached(other))

    others = (other for other in reached(table) if other.definition is not table.definition)
    return [table, *filter(leads_back, others)]


def strata(formula: Formula) -> list[list[Table]]:
    """Those of a program's recursive relations, each after the ones that it reads."""
    found: list[list[Table]] = []
    for table in reversed(derived_tables(formula)):
        if isinstance(table.definition, Fixpoint) and not any(table in each for each in found):
            found.append(stratum_of(table))
    return found[::-1]


def negated_atoms(formula: Formula) -> Iterator[Atom]:
    if isinstance(formula, Not | Xor):
        yield from atoms_of(formula)
    else:
        for child in children(formula):
            yield from negated_atoms(child)


def clauses(body: Formula, stratum: Collection[Definition | None]) -> list[Clause]:
    """A body multiplied out, so that each atom over its stratum is a conjunct of a clause."""
    try:
        with suppress(OverBudget):
            return _Expansion(stratum, _FEW_CLAUSES).clauses(body)
        return _Expansion(stratum, _MOST_CLAUSES).clauses(body)
    except OverBudget:
        raise LimitError(
            f"A recursive rule has more than {_MOST_CLAUSES:,} alternatives once it is multiplied "
            "out. Give its disjunctions rules of their own."
        ) from None


class _Expansion(NamedTuple):
    stratum: Collection[Definition | None]
    most: int

    def clauses(self, body: Formula) -> list[Clause]:
        found = []
        for way in self._ways(body):
            own = [p for p in way if isinstance(p, Atom) and p.table.definition in self.stratum]
            found.append(Clause(tuple(own), tuple(part for part in way if part not in own)))
        return found

    def _ways(self, part: Formula) -> list[tuple[Formula, ...]]:
        match part:
            case And(parts):
                choices = list(map(self._ways, parts))
                if math.prod(map(len, choices)) > self.most:
                    raise OverBudget
                return [tuple(dict.fromkeys(sum(chosen, ()))) for chosen in product(*choices)]
            case Exists() | Or() | Xor() if self._stays_whole(part):
                return [(part,)]
            case Exists(variables, inner):
                return self._ways(substitute(inner, {v: fresh(v.name) for v in variables}))
            case Or(parts):
                return [way for option in parts for way in self._ways(option)]
            case Xor((first, second)):
                return self._ways(
                    Or((And((first, negation(second))), And((negation(first), second))))
                )
        return [(part,)]

    def _stays_whole(self, part: Formula) -> bool:
        """A part that stays whole is grounded in full, so a link is better followed on demand."""
        if is_condition(part):
            return not _has_equation(part)
        is_recursive = any(atom.table.definition in self.stratum for atom in atoms_of(part))
        is_followed = len(free_variables(part)) > 1 and self.most == _FEW_CLAUSES
        return is_self_contained(part) and not is_recursive and not is_followed


def _has_equation(condition: Formula) -> bool:
    if isinstance(condition, Not):
        return False
    return isinstance(condition, Equal | Computed) or any(map(_has_equation, children(condition)))
