"""Rewrites a formula as a union of conjunctive queries."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

from .budget import Budget
from .conjunctive import Conjunctive, fresh, simplify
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
    negation,
    substitute,
)
from .schema import ROW_ID, Column, Table
from .scoping import is_condition
from .unfolding import unfolded

Layouts = Mapping[Table, tuple[Column, ...]]

_STEPS_PER_DISJUNCT = 20


def layouts_of(formula: Formula) -> Layouts:
    """For each table, the columns that matter: those mentioned, and those that name a block."""
    used: dict[Table, set[Column]] = {}
    for atom in atoms_of(unfolded(formula)):
        used.setdefault(atom.table, set(atom.table.exclusive or ())).update(atom.columns)
    return {
        table: tuple(c for c in (ROW_ID, *table.columns, *table.spelling_columns) if c in columns)
        for table, columns in used.items()
    }


def union_of(formula: Formula, layouts: Layouts, budget: Budget) -> list[Conjunctive]:
    """The disjuncts, in which all atoms of a table in `layouts` list the same columns."""
    disjuncts = _disjuncts(formula, layouts, budget)
    budget.spend(sum(query.size * (2 + len(query.negated)) for query in disjuncts))
    return list(filter(None, map(simplify, disjuncts)))


def _disjuncts(formula: Formula, layouts: Layouts, budget: Budget) -> list[Conjunctive]:
    def of(part: Formula) -> list[Conjunctive]:
        return _disjuncts(part, layouts, budget)

    budget.spend()
    match formula:
        case Atom():
            return [_widened(formula, layouts.get(formula.table, formula.columns))]
        case Exists(variables, part):
            names = {variable: fresh(variable.name) for variable in variables}
            inside = of(substitute(part, names))
            return [replace(q, variables=(*names.values(), *q.variables)) for q in inside]
        case And(parts):
            choices, size = [of(part) for part in parts], _STEPS_PER_DISJUNCT
            for choice in choices:
                size *= len(choice)
            budget.spend(size)
            return [_conjoined(chosen) for chosen in product(*choices)]
        case Not(Not(part)):
            return of(part)
        case Not(Or(parts)):
            return of(And(tuple(map(negation, parts))))
        case Not(part) if not is_condition(part):
            return [Conjunctive(negated=tuple(of(part)))]
        case Or(()):
            return []
        case _ if is_condition(formula) and not _may_bind(formula, True):
            # Kept whole, since spelling out each filter's cases would multiply the disjuncts.
            return [Conjunctive(conditions=(formula,))]
        case Or(parts):
            return [disjunct for part in parts for disjunct in of(part)]
        case Not(And(parts)):
            return of(Or(tuple(map(negation, parts))))
        case Xor((left, right)):
            return of(Or((And((left, negation(right))), And((negation(left), right)))))
        case Not(Xor((left, right))):
            return of(Xor((negation(left), right)))
    return [Conjunctive(conditions=(formula,))]


def _widened(atom: Atom, columns: tuple[Column, ...]) -> Conjunctive:
    terms = dict(zip(atom.columns, atom.terms, strict=True))
    repeats = tuple(
        Equal(terms[column], term)
        for column, term in zip(atom.columns, atom.terms, strict=True)
        if terms[column] != term
    )
    unnamed = {column: fresh("_") for column in columns if column not in terms}
    listed = tuple((terms | unnamed)[column] for column in columns)
    return Conjunctive(tuple(unnamed.values()), (Atom(atom.table, columns, listed),), repeats)


def _conjoined(parts: tuple[Conjunctive, ...]) -> Conjunctive:
    return Conjunctive(
        tuple(variable for part in parts for variable in part.variables),
        tuple(atom for part in parts for atom in part.atoms),
        tuple(condition for part in parts for condition in part.conditions),
        tuple(negated for part in parts for negated in part.negated),
    )


def _may_bind(condition: Formula, positive: bool) -> bool:
    """Whether an equation in the condition could give a variable its value."""
    if isinstance(condition, Equal | Computed):
        return positive
    signs = (
        (True, False) if isinstance(condition, Xor) else (positive != isinstance(condition, Not),)
    )
    return any(_may_bind(part, sign) for part in children(condition) for sign in signs)
