"""Narrows recursive relations to the rows that a query asks for.

A call such as `path(1, y)` gets a copy of the stratum in which every rule is guarded by the
values in demand: magic sets (Bancilhon, Maier, Sagiv and Ullman, PODS 1986). The guards are
certain, since they only need to cover what any world could ask for. A closure is first turned so
that the values in demand pass through its rules unchanged, which magic sets alone would not do
(Naughton, Ramakrishnan, Sagiv and Ullman, SIGMOD 1989).
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

from .conjunctive import fresh
from .formula import (
    FALSE,
    And,
    Atom,
    Const,
    Equal,
    Exists,
    Formula,
    Not,
    Or,
    Term,
    Var,
    Xor,
    atoms_of,
    children,
    conjunction,
    disjunction,
    free_variables,
    map_atoms,
    not_null,
    substitute,
    variables_in,
)
from .program import Definition, derived_table
from .recursion import Clause, Fixpoint, clauses, fixpoint_of, stratum_of
from .schema import Column, Table
from .scoping import canonical, conditions_on, is_self_contained, projected, relaxed
from .simplify import instantiate, simplified

T = TypeVar("T")
Places = tuple[int, ...]  # of columns


def on_demand(
    formula: Formula, stratum: Collection[Definition] = (), beside: Sequence[Formula] = ()
) -> Formula:
    """`formula` stands in a rule of `stratum`, whose own atoms stay, in a conjunction `beside`."""
    match formula:
        case Atom(table) if isinstance(table.definition, Fixpoint):
            return formula if table.definition in stratum else _call(formula, beside)
        case Exists(variables, part):
            visible = [other for other in beside if free_variables(other).isdisjoint(variables)]
            return Exists(variables, on_demand(part, stratum, visible))
        case Not(part):
            return Not(on_demand(part, stratum, beside))
        case _ if not any(isinstance(a.table.definition, Fixpoint) for a in atoms_of(formula)):
            return formula
        case And(parts):
            beside = [*parts, *beside]
    changed: Any = tuple(on_demand(part, stratum, beside) for part in children(formula))
    assert isinstance(formula, And | Or | Xor)
    return replace(formula, parts=changed)


def _call(atom: Atom, beside: Sequence[Formula]) -> Formula:
    table, given = atom.table, dict(zip(atom.columns, atom.terms, strict=True))
    terms = [given.get(column) or fresh("_") for column in table.columns]
    places = tuple(place for place, term in enumerate(terms) if isinstance(term, Const))
    source: list[Formula] = []
    if not places:
        places, source = _joined_places(terms, beside)
    if turned := _turned(table, places):
        values = dict(zip(fixpoint_of(table).head, terms, strict=True))
        call = on_demand(instantiate(turned, values), (), source)
        return projected(call, variables_in(atom.terms))
    places = tuple(place for place in _unchanged(table) if place in places) or places
    if not places:
        return atom
    asked = _asked(len(places))
    equations = (
        Equal(variable, terms[place]) for variable, place in zip(asked, places, strict=True)
    )
    seed = simplified(projected(conjunction([*source, *equations]), asked))
    return replace(atom, table=_guarded(table, places, seed))


def _asked(count: int) -> tuple[Var, ...]:
    return tuple(Var(f"asked {n}") for n in range(count))


def _joined_places(
    terms: Sequence[Term], beside: Sequence[Formula]
) -> tuple[Places, list[Formula]]:
    """The places that a stored table beside the call narrows, and a certain formula for it."""
    for other in beside:
        if isinstance(other, Atom) and not other.table.definition:
            places = tuple(place for place, term in enumerate(terms) if term in other.terms)
            if 0 < len(places) < len(terms):
                filters = conditions_on(free_variables(other), beside)
                return places, [relaxed(other, frozenset()), *filters]
    return (), []


@lru_cache(maxsize=256)
def _clauses(table: Table) -> dict[Table, list[Clause]]:
    """Of the table's whole stratum."""
    stratum = stratum_of(table)
    own = [member.definition for member in stratum]
    return {member: clauses(fixpoint_of(member).body, own) for member in stratum}


def _terms(atom: Atom) -> list[Term | None]:
    return list(map(dict(zip(atom.columns, atom.terms, strict=True)).get, atom.table.columns))


def _unchanged(table: Table) -> Places:
    """The places at which every premise in the stratum repeats the head."""
    pairs = [
        (fixpoint_of(member).head, _terms(premise))
        for member, ways in _clauses(table).items()
        for clause in ways
        for premise in clause.premises
    ]
    width = min(len(member.columns) for member in _clauses(table))
    return tuple(n for n in range(width) if all(head[n] == terms[n] for head, terms in pairs))


@lru_cache(maxsize=256)
def _guarded(table: Table, places: Places, seed: Formula) -> Table:
    """The table's copy in a stratum that holds what `seed` asks for, and what that needs."""
    if set(places) <= set(_unchanged(table)):
        demands = {(member, places): seed for member in _clauses(table)}
    elif not (demands := _magic_sets(table, places, seed)):
        return table
    copies = {
        member.definition: derived_table(
            member.name, member.columns, Fixpoint(fixpoint_of(member).head, FALSE), member.certain
        )
        for member in _clauses(table)
    }

    def moved(atom: Atom) -> Atom:
        return replace(atom, table=copies.get(atom.table.definition, atom.table))

    for member in _clauses(table):
        original, guards = fixpoint_of(member), []
        for (other, its_places), demand in demands.items():
            if other == member:
                asked = _asked(len(its_places))
                guards.append(substitute(demand, _renaming(asked, _at(original.head, its_places))))
        body = conjunction([disjunction(guards), map_atoms(original.body, moved)])
        fixpoint_of(copies[original]).body = body
    return copies[table.definition]


def _magic_sets(table: Table, places: Places, seed: Formula) -> dict[tuple[Table, Places], Formula]:
    """For each way in which a relation is called, the values. Nothing if some call has none."""
    demands: dict[tuple[Table, Places], Atom] = {}

    def add(member: Table, its_places: Places, way: Formula) -> None:
        if (member, its_places) not in demands:
            asked, columns = _asked(len(its_places)), _at(member.columns, its_places)
            values = derived_table(
                f"demand for {member.name}", columns, Fixpoint(asked, FALSE), True
            )
            demands[member, its_places] = Atom(values, columns, asked)
            waiting.append((member, its_places))
        definition = fixpoint_of(demands[member, its_places].table)
        definition.body = disjunction([definition.body, way])

    waiting: list[tuple[Table, Places]] = []
    add(table, places, seed)
    while waiting:
        member, places = call = waiting.pop()
        known = replace(demands[call], terms=_at(fixpoint_of(member).head, places))
        for clause in _clauses(table)[member]:
            sources = _reached([known], clause.rest)
            bound = free_variables(conjunction(sources))
            for premise in clause.premises:
                passed = {
                    place: term
                    for place, term in enumerate(_terms(premise))
                    if term is not None and (term in bound or isinstance(term, Const))
                }
                if not passed:
                    return {}
                asked = _asked(len(passed))
                way = conjunction([*sources, *map(Equal, asked, passed.values())])
                add(premise.table, tuple(passed), simplified(projected(way, asked)))
    return dict(demands)


def _reached(sources: list[Formula], parts: Sequence[Formula]) -> list[Formula]:
    """With the atoms among `parts` that their variables lead to, each taken as certain."""
    atoms = [relaxed(part, frozenset()) for part in parts if isinstance(part, Atom)]
    for source in sources:
        variables = free_variables(source)
        sources += [a for a in atoms if a not in sources and variables & free_variables(a)]
    return sources


@lru_cache(maxsize=256)
def _turned(table: Table, places: Places) -> Formula | None:
    """A formula over the head, by way of a linear closure that keeps `places`, if that helps."""
    (_, ways), *others = _clauses(table).items()
    head = fixpoint_of(table).head
    exits = disjunction(projected(conjunction(way.rest), head) for way in ways if not way.premises)
    steps = [way for way in ways if way.premises]
    if others or exits == FALSE or not steps:
        return None
    if any(len(step.premises) > 1 for step in steps):
        return _from_transitivity(table, exits, steps, backwards=places == (1,))
    kept = _unchanged(table)
    moving = tuple(place for place in range(len(head)) if place not in kept)
    if not kept or not moving or places != moving:
        return None
    start, end = _at(head, moving), tuple(fresh("next") for _ in moving)
    links, guards = [], set()
    for (premise,), rest in steps:
        terms = _at(_terms(premise), moving)
        if None in terms or not free_variables(conjunction(rest)).isdisjoint(_at(head, kept)):
            return None
        pairs = list(zip(end, filter(None, terms), strict=True))
        tests = {not_null(term): not_null(new) for new, term in pairs if not_null(term) in rest}
        guards.add(conjunction(tests.values()))
        parts = [*(part for part in rest if part not in tests), *(Equal(*pair) for pair in pairs)]
        links.append(simplified(projected(conjunction(parts), (*start, *end))))
    link, guard = disjunction(links), guards.pop()
    if guards or not is_self_contained(link) or free_variables(link) != {*start, *end}:
        return None
    closure = _closure(table, _at(table.columns, moving), start, end, link, guard)
    ends = _at(head, kept)
    types = [[column.type for column in _at(table.columns, each)] for each in (kept, moving)]
    if types[0] == types[1]:
        renaming = _renaming(end, ends)
        if canonical(substitute(link, renaming)) == canonical(exits):
            return substitute(closure, renaming)
    onward = conjunction([closure, guard, substitute(exits, _renaming(start, end))])
    return disjunction([exits, Exists(end, onward)])


def _from_transitivity(
    table: Table, exits: Formula, steps: Sequence[Clause], backwards: bool
) -> Formula | None:
    """`p(x, z) :- p(x, y), p(y, z)`, perhaps with `p(x, y) :- p(y, x)`, as one step at a time."""
    if len(table.columns) != 2 or table.columns[0].type != table.columns[1].type:
        return None
    (x, z), guards = fixpoint_of(table).head, set()
    for premises, rest in steps:
        pairs = {tuple(_terms(premise)) for premise in premises}
        middles = free_variables(conjunction(premises)) - {x, z}
        if pairs == {(z, x)} and not rest:
            exits = disjunction([exits, substitute(exits, {x: z, z: x})])
        elif len(middles) == 1 and pairs == {(x, y := middles.pop()), (y, z)}:
            if set(rest) - {not_null(y)}:
                return None
            guards.add(bool(rest))
        else:
            return None
    start, end = (z, x) if backwards else (x, z)
    guard = conjunction([not_null(end)] * all(guards))
    return _closure(table, table.columns[:1], (start,), (end,), exits, guard)


def _closure(
    table: Table,
    columns: tuple[Column, ...],
    start: tuple[Var, ...],
    end: tuple[Var, ...],
    link: Formula,
    guard: Formula,
) -> Atom:
    """One link or more lead from `start` to `end`. A path goes on only where `guard` holds."""
    both = tuple(Column(f"{side} {c.name}", c.type) for side in ("from", "to") for c in columns)
    definition = Fixpoint((*start, *end), FALSE)
    closure = derived_table(table.name, both, definition, table.certain)
    middle = tuple(fresh("via") for _ in end)
    so_far = substitute(And((Atom(closure, both, (*start, *end)), guard)), _renaming(end, middle))
    onward = conjunction([so_far, substitute(link, _renaming(start, middle))])
    definition.body = disjunction([link, Exists(middle, onward)])
    return Atom(closure, both, (*start, *end))


def _renaming(old: Sequence[Var], new: Sequence[Term]) -> dict[Var, Term]:
    return dict(zip(old, new, strict=True))


def _at(items: Sequence[T], places: Places) -> tuple[T, ...]:
    return tuple(items[place] for place in places)
