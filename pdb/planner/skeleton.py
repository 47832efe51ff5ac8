"""Reads a formula as a Boolean function of connected joins, each with no table twice."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import count, islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..logic.formula import (
    NULL,
    And,
    Atom,
    Equal,
    Exists,
    Formula,
    Not,
    Or,
    Term,
    Var,
    Xor,
    children,
    free_variables,
    negation,
    substitute,
)
from ..logic.schema import Column, Table

_MOST_PARTS = 20
_MOST_CASES = 256

# Columns that must hold one value, which is not NULL.
Join = frozenset[tuple[Table, Column]]


@dataclass(frozen=True)
class Part:
    """Each of the tables has a row, and these rows satisfy the joins."""

    tables: frozenset[Table]
    joins: frozenset[Join]


# A part by its number, or a NumPy logical function and its operands.
_Tree = int | tuple[np.ufunc, list["_Tree"]]


@dataclass(frozen=True)
class Skeleton:
    parts: tuple[Part, ...]
    tree: _Tree

    def truth_table(self) -> NDArray[np.bool_]:
        """With an axis for each part."""
        shape = (2,) * len(self.parts)
        inputs = [axis.astype(np.bool_) for axis in np.indices(shape, sparse=True)]

        def value(tree: _Tree) -> Any:
            if isinstance(tree, int):
                return inputs[tree]
            operation, operands = tree
            return reduce(operation, map(value, operands), np.bool_(operation.identity))

        return np.broadcast_to(value(self.tree), shape)


def skeleton_of(sentence: Formula) -> Skeleton | None:
    """None if the sentence has constants, filters, true self-joins or negation inside a join."""
    reader = _Reader()
    try:
        tree = reader.read(sentence)
    except _Unreadable:
        return None
    return Skeleton(tuple(reader.parts), tree)


class _Unreadable(Exception):
    """The sentence has no skeleton, or too large a one."""


class _Reader:
    def __init__(self) -> None:
        self.parts: dict[Part, int] = {}
        self._fresh = (Var(f"part variable {number}") for number in count())

    def read(self, sentence: Formula) -> _Tree:
        match sentence:
            case Not(part):
                return np.logical_xor, [(np.logical_and, []), self.read(part)]
            case And() | Or() | Xor():
                operation = {And: np.logical_and, Or: np.logical_or, Xor: np.logical_xor}
                return operation[type(sentence)], [self.read(part) for part in sentence.parts]
            case Exists():
                return np.logical_or, [self._case(case) for case in self._opened(sentence)]
            case Atom(terms=()):
                return self._case([sentence])
        raise _Unreadable

    def _opened(self, formula: Exists) -> list[list[Formula]]:
        renamed = {variable: next(self._fresh) for variable in formula.variables}
        return self._cases(substitute(formula.part, renamed))

    def _cases(self, formula: Formula) -> list[list[Formula]]:
        """Disjunctive normal form, in which whole sentences count as literals."""
        if not free_variables(formula):
            return [[formula]]
        match formula:
            case Exists():
                return self._opened(formula)
            case Not(Not(part)):
                return self._cases(part)
            case Not(And(parts)):
                return self._cases(Or(tuple(map(negation, parts))))
            case Not(Or(parts)):
                return self._cases(And(tuple(map(negation, parts))))
            case Or(parts):
                return _few(case for part in parts for case in self._cases(part))
            case And():
                choices = product(*map(self._cases, children(formula)))
                return _few([each for case in choice for each in case] for choice in choices)
        return [[formula]]

    def _case(self, literals: list[Formula]) -> _Tree:
        atoms: list[Atom] = []
        guarded: set[Term] = set()
        operands: list[_Tree] = []
        for literal in _unified(literals):
            match literal:
                case Atom(terms=terms) if all(isinstance(term, Var) for term in terms):
                    atoms.append(literal)
                case Not(Equal(Var() as variable, other)) if other == NULL:
                    guarded.add(variable)
                case _ if not free_variables(literal):
                    operands.append(self.read(literal))
                case _:
                    raise _Unreadable
        for component in _components(atoms):
            operands.append(self.parts.setdefault(_part(component, guarded), len(self.parts)))
        if len(self.parts) > _MOST_PARTS:
            raise _Unreadable
        return np.logical_and, operands


def _few(cases: Iterable[list[Formula]]) -> list[list[Formula]]:
    listed = list(islice(cases, _MOST_CASES + 1))
    if len(listed) > _MOST_CASES:
        raise _Unreadable
    return listed


def _unified(literals: list[Formula]) -> list[Formula]:
    """With one variable in place of those that are equal."""
    while equal := next((each for each in literals if _equates_variables(each)), None):
        assert isinstance(equal, Equal) and isinstance(equal.left, Var)
        same = {equal.left: equal.right}
        literals = [substitute(each, same) for each in literals if each != equal]
    return literals


def _equates_variables(literal: Formula) -> bool:
    return isinstance(literal, Equal) and all(isinstance(term, Var) for term in literal.terms)


def _components(atoms: Sequence[Atom]) -> list[list[Atom]]:
    components: list[list[Atom]] = []
    for atom in atoms:
        terms = set(atom.terms)
        met = [group for group in components if any(terms & set(each.terms) for each in group)]
        components = [group for group in components if group not in met]
        components.append([*(each for group in met for each in group), atom])
    return components


def _part(atoms: Sequence[Atom], guarded: set[Term]) -> Part:
    """The component as a part, if one atom of each table implies all the rest."""
    by_table: dict[Table, list[Atom]] = defaultdict(list)
    for atom in atoms:
        by_table[atom.table].append(atom)
    for core in islice(product(*by_table.values()), _MOST_CASES):
        places: dict[Term, list[tuple[Table, Column]]] = defaultdict(list)
        for atom in core:
            for column, term in zip(atom.columns, atom.terms, strict=True):
                places[term].append((atom.table, column))
        if _folds_onto(atoms, core, guarded):
            joins = (_join(found, term in guarded) for term, found in places.items())
            return Part(frozenset(by_table), frozenset(filter(None, joins)))
    raise _Unreadable


def _folds_onto(atoms: Sequence[Atom], core: Sequence[Atom], guarded: set[Term]) -> bool:
    targets = {atom.table: dict(zip(atom.columns, atom.terms, strict=True)) for atom in core}
    images: dict[Term, object] = {}
    for atom in atoms:
        for column, term in zip(atom.columns, atom.terms, strict=True):
            # A column that the core leaves out holds a value of its own.
            image = targets[atom.table].get(column, (atom.table, column))
            if images.setdefault(term, image) != image:
                return False
            if term in guarded and image not in guarded and column.nullable:
                return False
    return True


def _join(places: Sequence[tuple[Table, Column]], guarded: bool) -> Join | None:
    """For the places of one variable. None if they constrain nothing."""
    nullable = all(column.nullable for _, column in places)
    if len(places) == 1 and not (guarded and nullable):
        return None
    tables = {table for table, _ in places}
    if len(tables) < max(len(places), 2) or (nullable and not guarded):
        raise _Unreadable
    return frozenset(places)
