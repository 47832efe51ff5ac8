"""Decides a query: runs the rules within a budget, and says what their outcome proves."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from ..logic import formula as logic
from ..logic.aggregation import aggregations
from ..logic.budget import Budget, OverBudget
from ..logic.formula import Atom, Equal, Formula, Not, atoms_of, is_null_test
from ..logic.program import derived_tables
from ..logic.query import Query
from ..logic.recursion import strata
from ..logic.unfolding import unfolded, unfolded_atoms
from ..logic.unions import layouts_of
from . import lattice, separators
from .events import ANY, Events
from .naming import SeparatorNames
from .overlap import keys_within
from .plan import Element, Verdict, Witness, nodes
from .rules import Inversion, Rules, Unsafe

# A step is five to ten microseconds of work.
PLANNING_STEPS = 2_000_000
# With SQL expressions or negation inside a rule, a long search ends in no plan or in a huge one.
_STEPS_BEYOND_UNIONS = 100_000
QUICK_STEPS = 120_000
_QUICK_ATOMS = 64
_TOO_LARGE = (
    "Its rules do not unfold into one formula that is small enough to plan, so it is unknown "
    "whether the query is safe."
)


def decide(query: Query, with_lattices: bool = False) -> Verdict:
    kept = _kept(query)
    if not (with_lattices in kept or True in kept):
        kept[with_lattices] = _decide(query, with_lattices, PLANNING_STEPS)
    return kept.get(with_lattices) or kept[True]


def try_deciding(query: Query) -> bool:
    """Whether `decide` has its verdict by now, after about a second of planning at most."""
    if kept := _kept(query):
        return True
    if derived_tables(query.body) and unfolded_atoms(query.body) > _QUICK_ATOMS:
        return False
    with suppress(_Drags):
        kept[False] = _decide(query, False, min(QUICK_STEPS, PLANNING_STEPS))
    return bool(kept)


@lru_cache(maxsize=256)
def _kept(query: Query) -> dict[bool, Verdict]:
    """A query's verdicts, by whether they have lattices."""
    return {}


class _Drags(Exception):
    """Planning was stopped short of its limit."""


def _decide(query: Query, with_lattices: bool, patience: int) -> Verdict:
    if strata(query.body):
        return Verdict(None, unplanned="Safe plans do not cover recursion.")
    if aggregations(query.body):
        return Verdict(None, unplanned="Safe plans do not cover this use of an aggregate.")
    try:
        query = replace(query, body=unfolded(query.body))
    except OverBudget:
        return Verdict(None, unplanned=_TOO_LARGE)
    verdict = _attempt(query, with_lattices, patience)
    if verdict.witness is None:
        return verdict
    # Rows with NULLs can defeat a containment that holds without them, so that only the query
    # without its guards has the textbook's verdict.
    unguarded = replace(query, body=_without_null_guards(query.body))
    atoms = set(atoms_of(query.body))
    if unguarded == query or max(Counter(a.table for a in atoms).values(), default=0) < 2:
        return verdict
    textbook = _attempt(unguarded, with_lattices, patience)
    if textbook.plan is None:
        return textbook if textbook.witness else verdict
    return replace(verdict, proved_hard=False, if_no_nulls=textbook)


def _attempt(query: Query, with_lattices: bool, patience: int) -> Verdict:
    tentative = _is_beyond_unions(query.body)
    limit = _STEPS_BEYOND_UNIONS if tentative else PLANNING_STEPS
    steps = min(limit, patience)
    events = Events(layouts_of(query.body), Budget(steps))
    try:
        event = events.of_formula(query.body)
        rules = Rules(events, SeparatorNames(list(events.queries.values()), query.head))
        try:
            plan = rules.plan(event)
            inversions = [rules.inversions[n] for n in nodes(plan) if n in rules.inversions]
            verdict = Verdict(plan)
        except Unsafe as unsafe:
            inversions = unsafe.inversions
            events.budget.left = steps
            verdict = Verdict(
                None, _witness(unsafe, rules), proved_hard=_dichotomy_applies(query.body)
            )
    except (OverBudget, RecursionError):
        if steps < limit:
            raise _Drags from None
        return Verdict(None, limit=steps, tentative=tentative)
    if not with_lattices:
        return verdict
    events.budget.left = steps
    return replace(verdict, lattices=tuple(_elements(each, rules) for each in inversions))


def _witness(unsafe: Unsafe, rules: Rules) -> Witness:
    reasons = separators.objections(unsafe.union, unsafe.facts, rules.overlaps)
    union = logic.disjunction(query.formula for query in unsafe.union)
    return Witness(union, tuple(dict.fromkeys(reasons)))


def _elements(inversion: Inversion, rules: Rules) -> tuple[Element, ...]:
    events, polynomial = rules.events, inversion.polynomial
    bottom = frozenset[int]().union(*polynomial)

    def element(union: lattice.Union) -> Element:
        mobius = polynomial.get(union, 0)
        formula = logic.disjunction(events.formula(number) for number in sorted(union))
        try:
            event = inversion.event if union == lattice.TOP else events.combine(ANY, sorted(union))
            formula = events.formula(event)
            rules.plan(event, inversion.facts)
        except (Unsafe, OverBudget) as stop:
            return Element(formula, union, mobius, False if isinstance(stop, Unsafe) else None)
        return Element(formula, union, mobius, True)

    return tuple(map(element, sorted({*polynomial, bottom}, key=lambda u: (len(u), sorted(u)))))


def _is_beyond_unions(formula: Formula) -> bool:
    if isinstance(formula, logic.Test | logic.Computed):
        return True
    if isinstance(formula, Not) and logic.free_variables(formula) and any(atoms_of(formula)):
        return True
    return any(map(_is_beyond_unions, logic.children(formula)))


def _dichotomy_applies(formula: Formula) -> bool:
    """Whether this is a plain UCQ over independent rows, or the negation of one."""

    def plain(part: Formula) -> bool:
        if isinstance(part, Atom):
            table = part.table
            binding = any(len(key.columns) < len(part.columns) for key in keys_within(part))
            return not table.certain and table.exclusive is None and not binding
        if isinstance(part, Not):
            return is_null_test(part.part)
        connective = isinstance(part, logic.And | logic.Or | logic.Exists)
        return isinstance(part, Equal) or (connective and all(map(plain, logic.children(part))))

    return plain(formula) or plain(logic.negation(formula))


def _without_null_guards(formula: Formula) -> Formula:
    """The formula for tables without NULLs. Unchanged if it can make a NULL of its own."""

    def makes_null(part: Formula) -> bool:
        if isinstance(part, Not) and is_null_test(part.part):
            return False
        if isinstance(part, Atom | logic.Condition):
            return isinstance(part, logic.Computed) or logic.NULL in part.terms
        return any(map(makes_null, logic.children(part)))

    def stripped(part: Formula) -> Formula:
        match part:
            case Not(inner):
                return logic.TRUE if is_null_test(inner) else logic.negation(stripped(inner))
            case logic.And(parts):
                return logic.conjunction(map(stripped, parts))
            case logic.Or(parts):
                return logic.disjunction(map(stripped, parts))
            case logic.Xor((left, right)):
                return logic.Xor((stripped(left), stripped(right)))
            case logic.Exists(variables, inner):
                return logic.Exists(variables, stripped(inner))
        return part

    return formula if makes_null(formula) else stripped(formula)
