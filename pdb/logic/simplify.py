"""Builds formulas in their plainest form, so that both languages arrive at the same one."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from .formula import (
    FALSE,
    NULL,
    TRUE,
    And,
    Atom,
    Computed,
    Const,
    Equal,
    Exists,
    Formula,
    Less,
    Not,
    Or,
    Term,
    Var,
    Xor,
    children,
    conjunction,
    disjunction,
    exists,
    free_variables,
    negation,
    substitute,
)


def quantify(variables: Iterable[Var], body: Formula, prune: bool = False) -> Formula:
    """`exists variables. body`, less the variables that an equation defines.

    With `prune`, variables whose values nothing uses go too, along with their columns.
    """
    free = free_variables(body)
    own = [variable for variable in dict.fromkeys(variables) if variable in free]
    if not own:
        return body
    if isinstance(body, Or):
        return either(quantify(own, part, prune) for part in body.parts)
    if isinstance(body, Exists):
        return quantify([*own, *body.variables], body.part, prune)
    if defined := _solve(own, body):
        return quantify(own, instantiate(body, defined, prune), prune)
    if prune and (pruned := _prune(own, body)) != body:
        return quantify(own, pruned, prune)
    guards = [part for part in conjuncts(body) if _guards_another(part, own)]
    return conjunction([exists(own, without(guards, body)), *guards])


def instantiate(formula: Formula, values: Mapping[Var, Term], prune: bool = False) -> Formula:
    """Substitute, and settle the comparisons that this decides."""
    changes = {variable: term for variable, term in values.items() if variable != term}
    return _settle(substitute(formula, changes), prune) if changes else formula


def simplified(formula: Formula) -> Formula:
    """The formula rebuilt in its plainest form, after its parts have been replaced."""
    return _settle(formula, prune=False)


def without_constants(formula: Formula) -> Formula:
    """The formula with FALSE only at the top, so that no later rewrite loses a variable to it."""
    parts = [without_constants(child) for child in children(formula)]
    match formula:
        case And():
            return conjunction(parts)
        case Or():
            return disjunction(parts)
        case Xor():
            return disjunction(parts) if FALSE in parts else Xor((parts[0], parts[1]))
        case Not():
            return negation(*parts)
        case Exists(variables):
            return exists(variables, *parts)
    return formula


def either(parts: Iterable[Formula]) -> Formula:
    """A disjunction, with the NULL guards that all its parts share moved in front of it."""
    whole = disjunction(parts)
    if not isinstance(whole, Or):
        return whole
    if _has_opposites(whole.parts):
        return TRUE
    guards = [part for part in shared_conjuncts(whole.parts) if _guards_another(part, ())]
    if not guards:
        return whole
    return conjunction([disjunction(without(guards, part) for part in whole.parts), *guards])


def exactly_one(first: Formula, second: Formula) -> Formula:
    for one, other in ((first, second), (second, first)):
        if one in (TRUE, FALSE):
            return negation(other) if one == TRUE else other
    guards = [part for part in shared_conjuncts([first, second]) if _guards_another(part, ())]
    if guards:
        return conjunction([exactly_one(without(guards, first), without(guards, second)), *guards])
    return Xor((first, second))


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, And) else (formula,)


def shared_conjuncts(formulas: Iterable[Formula]) -> list[Formula]:
    first, *others = [conjuncts(formula) for formula in formulas] or [()]
    return [part for part in first if all(part in other for other in others)]


def without(unwanted: list[Formula], formula: Formula) -> Formula:
    if not unwanted:
        return formula
    return conjunction(part for part in conjuncts(formula) if part not in unwanted)


def _has_opposites(parts: Collection[Formula]) -> bool:
    negated = {part.part for part in parts if isinstance(part, Not)}
    return bool(negated) and not negated.isdisjoint(parts)


def _guards_another(part: Formula, own: Collection[Term]) -> bool:
    """Whether this is `not_null` of a variable that is not among `own`."""
    match part:
        case Not(Equal(term, other)):
            return other == NULL and term not in own
    return False


def _solve(own: list[Var], body: Formula) -> dict[Var, Term]:
    """Values for quantified variables, from the body's equations. Earlier names survive."""
    rank: dict[Term, int] = {variable: position for position, variable in enumerate(own)}
    values: dict[Var, Term] = {}

    def final(term: Term) -> Term:
        while isinstance(term, Var) and term in values:
            term = values[term]
        return term

    for part in conjuncts(body):
        if isinstance(part, Equal):
            kept, dropped = sorted(map(final, part.terms), key=lambda term: rank.get(term, -1))
            if isinstance(dropped, Var) and dropped in rank and dropped != kept:
                values[dropped] = kept
    return {variable: final(variable) for variable in values}


def _prune(own: list[Var], body: Formula) -> Formula:
    parts = [(part, free_variables(part)) for part in conjuncts(body)]
    uses = Counter(variable for _, free in parts for variable in free)
    lonely = [variable for variable in own if uses[variable] == 1]
    return conjunction(_forget([v for v in lonely if v in free], part) for part, free in parts)


def _forget(lonely: list[Var], part: Formula) -> Formula:
    """Quantify, within this part, variables that occur nowhere else."""
    match part:
        case Atom(table, columns, terms) if lonely:
            unused = set(lonely) - {term for term, count in Counter(terms).items() if count > 1}
            kept = [place for place, term in enumerate(terms) if term not in unused]
            return Atom(table, tuple(columns[i] for i in kept), tuple(terms[i] for i in kept))
        case Computed(result, _, arguments) if result in lonely and result not in arguments:
            return TRUE
        case Or() | Exists():
            return quantify(lonely, part, prune=True)
    return part


def _settle(formula: Formula, prune: bool) -> Formula:
    match formula:
        case Equal(left, right) | Less(left, right) if left == right:
            return TRUE if isinstance(formula, Equal) else FALSE
        case Equal(Const(first), Const(second)):
            return TRUE if first == second else FALSE
        case Less(Const(first), Const(second)):
            return TRUE if _precedes(first, second) else FALSE
        case Not(part):
            return negation(_settle(part, prune))
        case And(parts):
            whole = conjunction(_settle(part, prune) for part in parts)
            return FALSE if _has_opposites(conjuncts(whole)) else whole
        case Or(parts):
            return either(_settle(part, prune) for part in parts)
        case Xor(parts):
            return exactly_one(*(_settle(part, prune) for part in parts))
        case Exists(variables, part):
            return quantify(variables, _settle(part, prune), prune)
    return formula


def _precedes(first: Any, second: Any) -> bool:
    return first is not None and (second is None or first < second)
