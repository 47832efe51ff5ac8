"""Conjunctive queries with conditions and negated subqueries.

Every formula is a union of these. Their free variables are called parameters: answer
variables and separators, which stand for one fixed but unknown value each.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import TypeVar

from .constraints import Constraints, polarity
from .formula import (
    Atom,
    Const,
    Equal,
    Formula,
    Not,
    Term,
    Var,
    conjunction,
    exists,
    free_variables,
    negation,
    substitute,
)

T = TypeVar("T")

# Sets a variable's name apart from the number that makes it unique. No user's name holds it.
_MARK = "\0"
_serial = count()


def fresh(name: str) -> Var:
    return Var(f"{name.partition(_MARK)[0]}{_MARK}{next(_serial)}")


def given_name(variable: Var) -> str:
    return variable.name.partition(_MARK)[0]


@dataclass(frozen=True)
class Conjunctive:
    """There are `variables` for which the atoms and conditions hold, and none of `negated`."""

    variables: tuple[Var, ...] = ()
    atoms: tuple[Atom, ...] = ()
    conditions: tuple[Formula, ...] = ()
    negated: tuple["Conjunctive", ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.variables, self.atoms, self.conditions, self.negated))

    @cached_property
    def formula(self) -> Formula:
        negated = (negation(part.formula) for part in self.negated)
        return exists(self.variables, conjunction([*self.atoms, *self.conditions, *negated]))

    @cached_property
    def parameters(self) -> frozenset[Var]:
        inside = [*map(free_variables, self.atoms + self.conditions)]
        nested = (part.parameters for part in self.negated)
        return frozenset[Var]().union(*inside, *nested).difference(self.variables)

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.conditions)

    @cached_property
    def all_atoms(self) -> tuple[Atom, ...]:
        return self.atoms + tuple(atom for part in self.negated for atom in part.all_atoms)

    @cached_property
    def size(self) -> int:
        """Roughly the steps that one pass over the query takes."""
        return len(self.atoms) + len(self.conditions) + sum(2 + part.size for part in self.negated)

    @cached_property
    def all_variables(self) -> tuple[Var, ...]:
        return self.variables + tuple(v for part in self.negated for v in part.all_variables)

    @cached_property
    def certain(self) -> bool:
        """Whether it holds in every world or in none."""
        return all(atom.table.certain for atom in self.all_atoms)

    @cached_property
    def twin(self) -> "Conjunctive":
        """The same query, with quantified variables that no other query has."""
        return self.renamed({variable: fresh(variable.name) for variable in self.all_variables})

    def renamed(self, names: Mapping[Var, Var]) -> "Conjunctive":
        inside = self.bind(names, keep=True)
        return replace(
            inside,
            variables=tuple(names.get(variable, variable) for variable in self.variables),
            negated=tuple(part.renamed(names) for part in self.negated),
        )

    def bind(self, values: Mapping[Var, Term], keep: bool = False) -> "Conjunctive":
        """Put terms for variables, which are then no longer quantified unless `keep`."""
        return Conjunctive(
            tuple(v for v in self.variables if keep or v not in values),
            tuple(
                Atom(a.table, a.columns, tuple(values.get(t, t) for t in a.terms))  # type: ignore[arg-type]
                for a in self.atoms
            ),
            tuple(substitute(condition, values) for condition in self.conditions),
            tuple(part.bind(values, keep) for part in self.negated),
        )

    def where(self, condition: Formula) -> "Conjunctive":
        return replace(self, conditions=(*self.conditions, condition))


def simplify(query: Conjunctive, outer: tuple[Formula, ...] = ()) -> Conjunctive | None:
    """Solve equations and drop what is trivial, given `outer` conditions. None if it is false."""
    while solved := _solved_variable(query):
        query = query.bind(solved)
    given = Constraints(outer)
    conditions = [_oriented(c) for c in query.conditions if given.decide(c) is not True]
    within = (*outer, *conditions)
    if conditions and not Constraints(within).satisfiable:
        return None
    negated = []
    for part in filter(None, (simplify(part, within) for part in query.negated)):
        if part.atoms or part.negated or part.variables or len(part.conditions) > 1:
            negated.append(part)
        elif not part.conditions:
            return None
        else:
            rest = tuple(other for other in query.negated if simplify(other, within) != part)
            return simplify(replace(query, negated=rest).where(negation(part.formula)), outer)
    body = Conjunctive((), _unique(query.atoms), _unique(conditions), _unique(negated))
    return replace(body, variables=tuple(v for v in query.variables if v in body.parameters))


def _solved_variable(query: Conjunctive) -> dict[Var, Term] | None:
    for condition in query.conditions:
        if isinstance(condition, Equal) and condition.left != condition.right:
            for variable, value in (condition.terms[::-1], condition.terms):
                if isinstance(variable, Var) and variable in query.variables:
                    return {variable: value}
    return None


def _oriented(condition: Formula) -> Formula:
    """One spelling for `a = b` and `b = a`."""
    core, holds = polarity(condition)
    if isinstance(core, Equal):
        left, right = core.terms
        if isinstance(right, Var) and (isinstance(left, Const) or right.name < left.name):
            return Equal(right, left) if holds else Not(Equal(right, left))
    return condition


def _unique(items: Iterable[T]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(items))


def components(query: Conjunctive) -> Iterator[Conjunctive]:
    """The parts that share no quantified variable. The query is their conjunction."""
    quantified = set(query.variables)

    def variables(piece: Formula | Conjunctive) -> set[Var]:
        free = piece.parameters if isinstance(piece, Conjunctive) else free_variables(piece)
        return quantified & free

    pieces: list[Formula | Conjunctive] = [*query.atoms, *query.conditions, *query.negated]
    for group in linked(pieces, variables):
        used = set[Var]().union(*map(variables, group))
        yield Conjunctive(
            tuple(variable for variable in query.variables if variable in used),
            tuple(piece for piece in group if isinstance(piece, Atom)),
            tuple(piece for piece in group if not isinstance(piece, Atom | Conjunctive)),
            tuple(piece for piece in group if isinstance(piece, Conjunctive)),
        )


def linked(items: Sequence[T], links: Callable[[T], Iterable[Hashable]]) -> list[list[T]]:
    """The items in groups, two being together when a chain of shared links joins them.

    >>> linked(["ab", "cd", "be"], set)
    [['ab', 'be'], ['cd']]
    """
    parent = list(range(len(items)))

    def root(index: int) -> int:
        while parent[index] != index:
            parent[index] = parent[parent[index]]
            index = parent[index]
        return index

    holder: dict[Hashable, int] = {}
    for index, item in enumerate(items):
        for link in links(item):
            parent[root(index)] = root(holder.setdefault(link, index))
    groups: dict[int, list[T]] = {}
    for index, item in enumerate(items):
        groups.setdefault(root(index), []).append(item)
    return list(groups.values())
