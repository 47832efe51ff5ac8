"""Reads a sentence as a Boolean function of plain joins."""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..logic.budget import Budget, OverBudget
from ..logic.conjunctive import Conjunctive
from ..logic.formula import NULL, Equal, Formula, Not, Term, Var
from ..logic.schema import Column, Table
from ..logic.unfolding import unfolded
from ..logic.unions import layouts_of
from .events import ALL, ALWAYS, ANY, ODD, Event, Events

_MOST_PARTS = 20
_MOST_STEPS = 50_000
_OPERATIONS = {ALL: np.logical_and, ANY: np.logical_or, ODD: np.logical_xor}

# Columns that must hold one value, which is not NULL.
Join = frozenset[tuple[Table, Column]]


@dataclass(frozen=True)
class Part:
    """Each of the tables has a row, and these rows satisfy the joins."""

    tables: frozenset[Table]
    joins: frozenset[Join]


@dataclass(frozen=True)
class Skeleton:
    parts: tuple[Part, ...]
    truth_table: NDArray[np.bool_]  # with an axis for each part


def skeleton_of(sentence: Formula) -> Skeleton | None:
    """None if, once simplified, it has constants, filters, self-joins or negation in a join."""
    try:
        events = Events(layouts_of(sentence), Budget(_MOST_STEPS))
        event = events.of_formula(unfolded(sentence))
    except OverBudget:
        return None
    parts = {}
    for number in sorted(events.members(event)):
        if (part := _part(events.queries[number])) is None:
            return None
        parts[number] = part
    axes = {part: axis for axis, part in enumerate(dict.fromkeys(parts.values()))}
    if len(axes) > _MOST_PARTS:
        return None
    grid = np.indices((2,) * len(axes), sparse=True)
    inputs = {number: grid[axes[part]] == 1 for number, part in parts.items()}
    return Skeleton(tuple(axes), _truth_table(event, inputs | {ALWAYS: np.array(True)}))


def _truth_table(event: Event, inputs: dict[int, NDArray[np.bool_]]) -> NDArray[np.bool_]:
    if isinstance(event, int):
        return inputs[event] if event > 0 else ~inputs[-event]
    return reduce(_OPERATIONS[event.operator], (_truth_table(part, inputs) for part in event.parts))


def _part(query: Conjunctive) -> Part | None:
    tables = frozenset(atom.table for atom in query.atoms)
    places: dict[Term, list[tuple[Table, Column]]] = defaultdict(list)
    for atom in query.atoms:
        for column, term in zip(atom.columns, atom.terms, strict=True):
            places[term].append((atom.table, column))
    guards = {term: Not(Equal(term, NULL)) for term in places}
    if query.negated or not tables or len(tables) < len(query.atoms):
        return None
    if not set(query.conditions) <= set(guards.values()):
        return None
    for term, found in places.items():
        if not _is_plain(term, found, guarded=guards[term] in query.conditions):
            return None
    return Part(tables, frozenset(frozenset(found) for found in places.values() if len(found) > 1))


def _is_plain(term: Term, places: list[tuple[Table, Column]], guarded: bool) -> bool:
    """Whether a term joins different tables as SQL's `=` does, or else constrains nothing."""
    if not isinstance(term, Var) or len({table for table, _ in places}) < len(places):
        return False
    nullable = all(column.nullable for _, column in places)
    return not nullable or guarded == (len(places) > 1)
