"""Finds the variable that a union of connected queries can be projected on.

A separator is one variable of each disjunct such that, given two different values, the union's
two instances share no row. Dalvi and Suciu (JACM 2012) ask for it in the same position of every
atom. Asking what that is meant to ensure also covers certain tables, keys and ranked atoms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..logic.conjunctive import Conjunctive, given_name
from ..logic.formula import Atom, Var
from ..logic.printing import show
from .fragments import domains_of
from .overlap import Facts, Overlaps, Site, UsedKeys


@dataclass(frozen=True)
class Separator:
    variables: tuple[Var, ...]  # one per disjunct
    keys: UsedKeys = frozenset()


@dataclass(frozen=True)
class _Clash:
    """Two sites that can match one row although the chosen variables differ."""

    left: Site
    right: Site


def find_separator(
    union: Sequence[Conjunctive], facts: Facts, overlaps: Overlaps
) -> Separator | None:
    """A separator, by choice one that needs no key."""
    candidates = [list(_own_separators(query, facts, overlaps)) for query in union]
    order, domains = _connected_order(union, facts, overlaps), domains_of(union)

    def kinds(index: int, variable: Var) -> set[int | str]:
        """Two must share one. Disjuncts that meet only at a constant may offer unlike types."""
        return {
            kind
            for atom in union[index].all_atoms
            for position, (column, term) in enumerate(zip(atom.columns, atom.terms, strict=True))
            if term == variable
            for kind in (domains[atom.table.source, position], column.type)
        }

    stack: list[tuple[dict[int, Var], UsedKeys]] = [({}, frozenset())]
    while stack:
        chosen, keys = stack.pop()
        if len(chosen) == len(union):
            return Separator(tuple(chosen[i] for i in range(len(union))), keys)
        index = order[len(chosen)]
        for variable, own_keys in sorted(candidates[index], key=lambda c: len(c[1]))[::-1]:
            used = keys | own_keys
            for other, theirs in chosen.items():
                outcome = _check(union[index], variable, union[other], theirs, facts, overlaps)
                if isinstance(outcome, _Clash) or not kinds(index, variable) & kinds(other, theirs):
                    break
                used |= outcome
            else:
                stack.append((chosen | {index: variable}, used))
    return None


def _connected_order(union: Sequence[Conjunctive], facts: Facts, overlaps: Overlaps) -> list[int]:
    """Each disjunct after one that it overlaps, so that one choice forces the next."""
    order, rest = [0], list(range(1, len(union)))
    for reached in order:
        near = [i for i in rest if overlaps.dependent(union[i], union[reached], facts)]
        order += near
        rest = [i for i in rest if i not in near]
    return order + rest


def _own_separators(
    query: Conjunctive, facts: Facts, overlaps: Overlaps
) -> Iterator[tuple[Var, UsedKeys]]:
    for variable in query.variables:
        outcome = _check(query, variable, query, variable, facts, overlaps)
        if not isinstance(outcome, _Clash):
            yield variable, outcome


def _check(
    one: Conjunctive, mine: Var, other: Conjunctive, theirs: Var, facts: Facts, overlaps: Overlaps
) -> UsedKeys | _Clash:
    twin = other.twin.variables[other.variables.index(theirs)]
    used: UsedKeys = frozenset()
    for left, right in overlaps.pairs(one, other, facts):
        keys = overlaps.keeps_apart(left, right, (mine, twin), facts)
        if keys is None:
            return _Clash(left, right)
        used |= keys
    return used


def has_root(query: Conjunctive, facts: Facts, overlaps: Overlaps) -> bool:
    """Whether some variable is in every uncertain atom, or is determined by each.

    Without one there is no separator, however the tables are split.
    """
    if not query.variables or any(atom.table.exclusive is not None for atom in query.all_atoms):
        return True
    copies = list(zip(overlaps.sites(query), overlaps.sites(query.twin), strict=True))
    return any(
        all(overlaps.keeps_apart(*pair, variables, facts) is not None for pair in copies)
        for variables in zip(query.variables, query.twin.variables, strict=True)
    )


def find_alternative(union: Sequence[Conjunctive]) -> Separator | None:
    """Variables that, in every disjunct, choose among the rows of one and the same block."""

    def choices(query: Conjunctive) -> dict[object, Var]:
        found: dict[object, Var] = {}
        for atom in query.atoms:
            if atom.table.exclusive is not None and block_is_fixed(atom, query):
                block = tuple(atom.terms[atom.columns.index(c)] for c in atom.table.exclusive)
                for position, term in enumerate(atom.terms):
                    if isinstance(term, Var) and term in query.variables:
                        found[atom.table, block, position] = term
        return found

    each = [choices(query) for query in union]
    for place in each[0]:
        if all(place in found for found in each):
            return Separator(tuple(found[place] for found in each))
    return None


def block_is_fixed(atom: Atom, query: Conjunctive) -> bool:
    block = atom.table.exclusive or ()
    return all(atom.terms[atom.columns.index(column)] not in query.variables for column in block)


def objections(union: Sequence[Conjunctive], facts: Facts, overlaps: Overlaps) -> Iterator[str]:
    """In words, why no variable is a separator."""
    candidates = [dict(_own_separators(query, facts, overlaps)) for query in union]
    for query, own in zip(union, candidates, strict=True):
        place = f"in {show(query.formula)}: " if len(union) > 1 else ""
        for variable in query.variables:
            name = given_name(variable)
            if variable in own:
                yield place + _union_objection(query, variable, union, candidates, facts, overlaps)
            elif lacking := [s for s in overlaps.sites(query) if variable not in s.atom.terms]:
                if name != "_":
                    yield f"{place}{name} does not occur in {show(lacking[0].atom)}"
            else:
                clash = _check(query, variable, query, variable, facts, overlaps)
                assert isinstance(clash, _Clash)
                yield f"{place}{_describe(clash)} for two values of {name}"


def _union_objection(
    query: Conjunctive,
    variable: Var,
    union: Sequence[Conjunctive],
    candidates: list[dict[Var, UsedKeys]],
    facts: Facts,
    overlaps: Overlaps,
) -> str:
    name = given_name(variable)
    for other, own in zip(union, candidates, strict=True):
        clashes = [_check(query, variable, other, theirs, facts, overlaps) for theirs in own]
        if clashes and all(isinstance(clash, _Clash) for clash in clashes):
            assert isinstance(clashes[0], _Clash)
            table, theirs = clashes[0].left.atom.table.name, " or ".join(map(given_name, own))
            return (
                f"{name} is not in the column of {table} where {show(other.formula)} has {theirs}"
            )
    return f"{name} forces choices in the other disjuncts that contradict each other"


def _describe(clash: _Clash) -> str:
    left, right = show(clash.left.atom), show(clash.right.atom)
    if clash.left.atom.table.exclusive is not None:
        return f"{left} can match rows of one block"
    return f"{left} and {right} can match the same row"
