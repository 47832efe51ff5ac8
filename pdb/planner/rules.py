"""The rules of lifted inference (Dalvi and Suciu, JACM 2012), and the order they are tried in.

Each rule takes an event and what is known about its parameters, and gives a plan, or None if it
does not apply. A rule that applies loses nothing: if a part that it needs is hard, so is the
whole. Hence there is no backtracking, and the first dead end is the witness. Only
`_extreme_value` may be taken back.

In the examples, `plan` prints the plan of a query over R(x), T(x) and S(x, y), which are
tuple-independent, and A(x, y), whose rows with one x are alternatives.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import combinations

from ..common.caching import cached_method
from ..logic.budget import OverBudget
from ..logic.conjunctive import Conjunctive, linked
from ..logic.constraints import Constraints, polarity
from ..logic.formula import (
    Const,
    Equal,
    Formula,
    Less,
    Not,
    Var,
    disjunction,
    free_variables,
    is_null_test,
    negation,
)
from . import fragments, lattice, separators
from .events import ALL, ALWAYS, ANY, NEVER, ODD, Combination, Event, Events, is_monotone, split
from .extreme_values import by_extreme_value
from .naming import SeparatorNames
from .overlap import Facts, Overlaps
from .plan import (
    Case,
    Complement,
    Conditioning,
    Constant,
    IndependentJoin,
    IndependentUnion,
    Lookup,
    Mobius,
    Plan,
    Project,
)
from .separators import Separator

# Keeps the planner, and all that walks a plan, well within Python's stack.
MAX_DEPTH = 150


@dataclass(frozen=True)
class Inversion:
    """One use of Möbius inversion, kept for explanations."""

    event: Event
    facts: Facts
    polynomial: lattice.Polynomial


@dataclass
class Unsafe(Exception):
    union: list[Conjunctive]
    facts: Facts
    inversions: list[Inversion] = field(default_factory=list)  # on the way there


class Rules:
    def __init__(self, events: Events, names: SeparatorNames) -> None:
        self.events = events
        self.overlaps = Overlaps(events.budget)
        self.inversions: dict[Plan, Inversion] = {}
        self._names = names
        self._plans: dict[tuple[Event, Facts], Plan] = {}
        self._nodes: dict[object, Plan] = {}
        self._depth = 0
        self._about = cache(_about)
        self._rules: list[Callable[[Event, Facts], Plan | None]] = [
            self._settled,
            self._ground_atom,
            self._filter,
            self._independent_parts,
            self._case,
            self._conditioning,
            self._complement,
            self._independent_project,
            self._disjoint_project,
            self._extreme_value,
            self._shattering,
            self._mobius_inversion,
            self._ranking,
        ]

    def plan(self, event: Event, facts: Facts = frozenset()) -> Plan:
        """Raises `Unsafe` if there is none."""
        facts = self._about(self.events.parameters(event), facts)
        if (event, facts) in self._plans:
            return self._plans[event, facts]
        self.events.budget.spend(20 + len(self.events.members(event)) ** 2 // 4)
        if self._depth > MAX_DEPTH:
            raise OverBudget
        self._depth += 1
        try:
            for rule in self._rules:
                if plan := rule(event, facts):
                    self._plans[event, facts] = plan
                    return plan
        finally:
            self._depth -= 1
        raise Unsafe(self._queries(event), facts)

    def _settled(self, event: Event, facts: Facts) -> Plan | None:
        if event in (ALWAYS, NEVER):
            return self._node(Constant, event, event == ALWAYS)
        known = self.overlaps.known(facts)
        outcomes = {n: known.decide(condition) for n, condition in self._conditions(event).items()}
        settled = {
            n: ALWAYS if holds else NEVER for n, holds in outcomes.items() if holds is not None
        }
        return self.plan(self.events.replace(event, settled), facts) if settled else None

    def _ground_atom(self, event: Event, facts: Facts) -> Plan | None:
        """One atom's rows, whichever of them match.

        >>> plan("S(1, y)")
        lookup: S(1, y)
        """
        if not isinstance(event, int) or event < 0:
            return None
        query = self.events.queries[event]
        if query.negated or not (query.atoms or query.variables):
            return None
        single = len(query.atoms) == 1 and separators.block_is_fixed(query.atoms[0], query)
        return self._node(Lookup, event, query) if single or query.certain else None

    def _filter(self, event: Event, facts: Facts) -> Plan | None:
        """A condition without which the event fails, so that all the rest may assume it.

        >>> plan("Q(x, y) :- S(x, y), x < y.")
        filter x < y: S(x, y), x < y
        └─ lookup: S(x, y)
        """
        conditions = self._conditions(event)
        for part in self.events.ordered(split(ALL, event)):
            if isinstance(part, int) and abs(part) in conditions:
                return self._by_cases(event, facts, conditions[abs(part)])
        return None

    def _independent_parts(self, event: Event, facts: Facts) -> Plan | None:
        """Independent join and independent union.

        >>> plan("R(1) | T(2)")
        independent union: R(1) | T(2)
        ├─ lookup: R(1)
        └─ lookup: T(2)
        """
        if isinstance(event, int):
            return None
        neighbours = self._neighbours(self.events.members(event), facts)
        groups = linked(
            self.events.ordered(event.parts),
            lambda part: [other for n in self.events.members(part) for other in neighbours[n]],
        )
        if len(groups) == 1:
            return None
        if event.operator == ODD:
            (one,), (other,) = groups
            return self._branch(event, facts, one, self.events.negation(other), other)
        parts = [self.events.combine(event.operator, group) for group in groups]
        try:
            plans = tuple([self.plan(part, facts) for part in parts])
        except Unsafe:
            # A hard part is harmless beside one that decides the whole.
            deciding = parts if event.operator == ALL else map(self.events.negation, parts)
            if all(map(self.events.possible, deciding)):
                raise
            return self.plan(NEVER if event.operator == ALL else ALWAYS)
        kind = IndependentJoin if event.operator == ALL else IndependentUnion
        return self._node(kind, event, plans)

    def _case(self, event: Event, facts: Facts) -> Plan | None:
        """A condition on the parameters, on which the rest of the event depends.

        >>> plan("Q(x) :- R(x), (x < 3 | T(x)) | S(x, x), T(x).")
        cases of x < 3: R(x), (x < 3 | T(x)) | T(x), S(x, x)
        ├─...
        """
        conditions = self._conditions(event)
        if not conditions:
            return None
        return self._by_cases(event, facts, conditions[_most_used(event, list(conditions))])

    def _conditioning(self, event: Event, facts: Facts) -> Plan | None:
        """On a ground atom, or any other connected query that is independent of the rest.

        >>> plan("R(1), T(1) | not R(1), S(1, 1)")
        conditioning: R(1), T(1) | not R(1), S(1, 1)
        ├─ if lookup: R(1)
        ├─ then lookup: T(1)
        └─ else lookup: S(1, 1)
        """
        if isinstance(event, int):
            return None
        alone = [
            n
            for n, near in self._neighbours(self.events.members(event), facts).items()
            if near <= {n}
        ]
        if not alone:
            return None
        number = _most_used(event, alone)
        then, otherwise = (self.events.replace(event, {number: v}) for v in (ALWAYS, NEVER))
        return self._branch(event, facts, number, then, otherwise)

    def _complement(self, event: Event, facts: Facts) -> Plan | None:
        """The negation of a union.

        >>> plan("not exists x. R(x)")
        complement: not (exists x. R(x))
        └─ lookup: R(x)
        """
        if not all(isinstance(part, int) and part < 0 for part in split(ALL, event)):
            return None
        return self._node(Complement, event, self.plan(self.events.negation(event), facts))

    def _independent_project(self, event: Event, facts: Facts) -> Plan | None:
        """Over a separator, whose values touch different rows.

        >>> plan("R(x), T(x)")
        independent project on x: R(x), T(x)
        └─ independent join: R(x), T(x)
           ├─ lookup: R(x)
           └─ lookup: T(x)
        """
        union = self._union(event)
        separator = separators.find_separator(union, facts, self.overlaps) if union else None
        return self._project(event, facts, union, separator, disjoint=False) if separator else None

    def _disjoint_project(self, event: Event, facts: Facts) -> Plan | None:
        """Over the alternatives of one block.

        >>> plan("A(1, y), R(y)")
        disjoint project on y: A(1, y), R(y)
        └─ independent join: A(1, y), R(y)
           ├─ lookup: A(1, y)
           └─ lookup: R(y)
        """
        union = self._union(event)
        separator = separators.find_alternative(union) if union else None
        return self._project(event, facts, union, separator, disjoint=True) if separator else None

    def _extreme_value(self, event: Event, facts: Facts) -> Plan | None:
        """Over the least or greatest value on one side of a comparison.

        >>> plan("R(x), T(y), x < y")
        disjoint project on x: R(x), T(y), x < y
        └─ independent join: ...
        """
        union = self._union(event)
        if len(union) != 1 or not (found := by_extreme_value(union[0])):
            return None
        query, variable = found
        with suppress(Unsafe):  # the later rules give a plainer witness
            return self._project(event, facts, [query], Separator((variable,)), disjoint=True)
        return None

    def _shattering(self, event: Event, facts: Facts) -> Plan | None:
        """Split a table on a constant that only some of its atoms have.

        >>> plan("S(1, x), R(x) | S(y, z), T(y)")
        independent union: S(1, x), R(x) | S(1, z), T(1) | S(y, z), T(y), y != 1
        ├─...
        """
        queries = self._queries(event)
        found = fragments.find_shattering(queries, facts, self.overlaps)
        if found is None or not any(map(_has_filter, queries)):
            self._require_roots(event, facts)
        if isinstance(found, Equal):
            return self._by_cases(event, facts, found)
        return self.plan(self.events.rewrite(event, found.apply), facts) if found else None

    def _mobius_inversion(self, event: Event, facts: Facts) -> Plan | None:
        """Inclusion and exclusion, less the terms that cancel.

        >>> plan("R(x), S(x, y), T(u), S(u, v)")
        Möbius inversion: (R(x), S(x, y)), (T(u), S(u, v))
        ├─ +1 independent project on x: T(u), S(u, v)
        ...
        ├─ +1 independent project on x: R(x), S(x, y)
        ...
        └─ −1 independent project on x: R(x), S(x, y) | T(u), S(u, v)
        ...
        """
        if self._union(event):
            return None
        inversion = Inversion(event, facts, lattice.expand(event, self.events))
        weights = {union: weight for union, weight in inversion.polynomial.items() if weight}
        try:
            # The widest union first: it is the likeliest to be hard.
            terms = [
                (-weights[union], self.plan(self.events.combine(ANY, sorted(union)), facts))
                for union in sorted(weights.keys() - {lattice.TOP}, key=_widest_first)
            ]
        except Unsafe as unsafe:
            unsafe.inversions.insert(0, inversion)
            raise
        constant = sum(weights.values())
        if not terms:
            return self.plan(ALWAYS if constant else NEVER)
        plan = self._node(Mobius, event, constant, tuple(reversed(terms)), is_monotone(event))
        self.inversions[plan] = inversion
        return plan

    def _ranking(self, event: Event, facts: Facts) -> Plan | None:
        """Split on order and on overlapping filters, as far as that goes.

        >>> plan("S(x, y), S(y, x)")
        independent union: S(x, y), S(y, x), x < y | S(x, x)
        ├─...
        """
        refined = event
        while union := self._union(refined):
            before, domains = refined, fragments.domains_of(union)
            rank = partial(fragments.rank, domains=domains, overlaps=self.overlaps)
            align = partial(
                fragments.align_filters, union=union, facts=facts, overlaps=self.overlaps
            )
            if (refined := self.events.rewrite(before, rank)) == before:
                refined = self.events.rewrite(before, align)
            if refined == before:
                break
        if refined == event:
            return None
        try:
            return self.plan(refined, facts)
        except Unsafe as unsafe:
            # The unranked union says the same in fewer words.
            raise Unsafe(self._queries(event), facts) from unsafe

    def _require_roots(self, event: Event, facts: Facts) -> None:
        """Stop early at a query that is not hierarchical, before its cases multiply."""
        for number in sorted(self.events.members(event)):
            query = self.events.queries[number]
            if separators.has_root(query, facts, self.overlaps):
                continue
            narrower = [
                n for n in self.events.members(event) - {number} if self.events.implies(n, number)
            ]
            without = self.events.replace(event, {number: self.events.combine(ANY, narrower)})
            if self._differ(event, without):
                raise Unsafe([query], facts)

    def _by_cases(self, event: Event, facts: Facts, condition: Formula) -> Plan:
        fixed = event
        if isinstance(condition, Equal):
            variable, value = sorted(condition.terms, key=lambda term: isinstance(term, Const))
            assert isinstance(variable, Var)
            fixed = self.events.bind(event, variable, value)
        then = self.plan(fixed, facts | {condition})
        otherwise = self.plan(event, facts | {negation(condition)})
        return then if then is otherwise else self._node(Case, event, condition, then, otherwise)

    def _branch(self, event: Event, facts: Facts, on: Event, then: Event, otherwise: Event) -> Plan:
        low, high = self.plan(otherwise, facts), self.plan(then, facts)
        if low is high:
            return low
        try:
            monotone = self.events.implies(otherwise, then)
            return self._node(Conditioning, event, self.plan(on, facts), high, low, monotone)
        except Unsafe:
            if self._differ(then, otherwise):
                raise
            return low

    def _project(
        self,
        event: Event,
        facts: Facts,
        union: list[Conjunctive],
        separator: Separator,
        disjoint: bool,
    ) -> Plan:
        name = self._names.choose(union[0], separator.variables[0], self.events.parameters(event))
        pairs = zip(union, separator.variables, strict=True)
        instances = [query.bind({variable: name}) for query, variable in pairs]
        body = self.plan(self.events.union(instances), facts)
        if isinstance(body, Constant):
            return body
        instance = disjunction(query.formula for query in instances)
        return self._node(Project, event, name, instance, body, disjoint, separator.keys)

    def _node(self, kind: Callable[..., Plan], event: Event, *fields: object) -> Plan:
        """Equal nodes are one node, whatever was known when each was planned."""
        key = (kind, event, *fields)
        if key not in self._nodes:
            self._nodes[key] = kind(self.events.formula(event), *fields)
        return self._nodes[key]

    def _differ(self, one: Event, other: Event) -> bool:
        return self.events.possible(self.events.combine(ODD, (one, other)))

    def _queries(self, event: Event) -> list[Conjunctive]:
        return [self.events.queries[number] for number in sorted(self.events.members(event))]

    def _union(self, event: Event) -> list[Conjunctive]:
        """The disjuncts, if the event is a union of connected queries; else nothing."""
        is_union = all(isinstance(part, int) and part > 0 for part in split(ANY, event))
        return self._queries(event) if is_union else []

    def _conditions(self, event: Event) -> dict[int, Formula]:
        """The members that are conditions on the parameters alone."""
        queries = ((n, self.events.queries[n]) for n in sorted(self.events.members(event)))
        return {n: q.conditions[0] for n, q in queries if not q.atoms and not q.variables}

    @cached_method
    def _neighbours(self, members: frozenset[int], facts: Facts) -> dict[int, set[int]]:
        """For each member, the members that it is not independent of."""
        queries = {n: self.events.queries[n] for n in sorted(members)}
        near = {n: set() if query.certain else {n} for n, query in queries.items()}
        for (n, one), (m, other) in combinations(queries.items(), 2):
            if self.overlaps.dependent(one, other, facts):
                near[n].add(m)
                near[m].add(n)
        return near


def _about(parameters: frozenset[Var], facts: Facts) -> Facts:
    """What the facts say of these parameters. Forgetting the rest lets plans be shared."""
    kept = {fact for fact in facts if free_variables(fact) <= parameters}
    if len(kept) < len(facts):
        known, direct = Constraints(facts), Constraints(kept)
        for x, y in combinations(sorted(parameters, key=lambda v: v.name), 2):
            for fact in (Less(x, y), Less(y, x), Not(Equal(x, y))):
                if known.decide(fact) and not direct.decide(fact):
                    kept.add(fact)
    return frozenset(kept)


def _most_used(event: Event, numbers: list[int]) -> int:
    def literals(part: Event) -> Iterator[int]:
        if isinstance(part, Combination):
            for inner in part.parts:
                yield from literals(inner)
        else:
            yield abs(part)

    return max(numbers, key=Counter(literals(event)).__getitem__)


def _has_filter(query: Conjunctive) -> bool:
    return not all(is_null_test(polarity(c)[0]) for c in query.conditions)


def _widest_first(union: lattice.Union) -> tuple[int, list[int]]:
    return -len(union), sorted(union, reverse=True)
