"""Boolean combinations of connected queries, kept small by what implies what.

Each connected query is minimised and numbered from 2, equivalent ones alike. An event is such
a number, its negative for the negation, or a `Combination` of events.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeAlias

from ..common.caching import cached_method
from ..logic import containment
from ..logic import formula as logic
from ..logic.budget import Budget
from ..logic.conjunctive import Conjunctive, components, simplify
from ..logic.constraints import polarity
from ..logic.formula import Formula, Term, Var
from ..logic.unions import Layouts, union_of

ALWAYS, NEVER = 1, -1
ALL, ANY, ODD = range(3)


class Combination(NamedTuple):
    operator: int
    parts: frozenset["Event"]


Event: TypeAlias = int | Combination


class Events:
    """The events of one planning run."""

    def __init__(self, layouts: Layouts, budget: Budget) -> None:
        self.budget = budget
        self.queries: dict[int, Conjunctive] = {}
        self._layouts = layouts
        self._alike: dict[object, list[int]] = {}

    @cached_method
    def of_formula(self, formula: Formula) -> Event:
        match formula:
            case logic.Not(part):
                return self.negation(self.of_formula(part))
            case logic.And(parts) | logic.Or(parts):
                operator = ALL if isinstance(formula, logic.And) else ANY
                return self.combine(operator, map(self.of_formula, parts))
            case logic.Xor(parts):
                return self.combine(ODD, map(self.of_formula, parts))
            case logic.Exists(variables, logic.And(parts)):
                inside = [p for p in parts if not logic.free_variables(p).isdisjoint(variables)]
                if len(inside) < len(parts):
                    outside = [part for part in parts if part not in inside]
                    narrowed = logic.exists(variables, logic.conjunction(inside))
                    return self.of_formula(logic.And((narrowed, *outside)))
        return self.union(union_of(formula, self._layouts, self.budget))

    def union(self, queries: Iterable[Conjunctive]) -> Event:
        return self.combine(ANY, map(self.of_query, queries))

    @cached_method
    def of_query(self, query: Conjunctive) -> Event:
        self.budget.spend(10 + query.size * (6 + len(query.negated)))
        simple = simplify(query)
        if simple is None:
            return NEVER
        return self.combine(ALL, map(self._of_component, components(simple)))

    def _of_component(self, query: Conjunctive) -> Event:
        if not query.variables and query.negated:
            return self.negation(self.of_query(query.negated[0]))
        if not query.variables and query.conditions:
            core, holds = polarity(query.conditions[0])
            return self._number(Conjunctive(conditions=(core,))) * (1 if holds else -1)
        for negated in query.negated:
            for piece in components(negated):
                if piece.parameters.isdisjoint(query.variables):
                    return self._pulled_out(query, negated, piece)
        core_query = containment.minimise(query, self.budget)
        return self._number(query) if core_query == query else self.of_query(core_query)

    def _pulled_out(self, query: Conjunctive, negated: Conjunctive, piece: Conjunctive) -> Event:
        """`A(x), not (B(x), C)` is `A(x), not C` or `A(x), not B(x)`, where C has no x."""
        others = tuple(part for part in query.negated if part != negated)
        rest = Conjunctive(
            tuple(variable for variable in negated.variables if variable not in piece.variables),
            tuple(atom for atom in negated.atoms if atom not in piece.atoms),
            tuple(part for part in negated.conditions if part not in piece.conditions),
            tuple(part for part in negated.negated if part not in piece.negated),
        )
        return self.union(replace(query, negated=(*others, part)) for part in (piece, rest))

    @cached_method
    def _number(self, query: Conjunctive) -> int:
        quantified = set(query.all_variables)
        shape = frozenset(
            (atom.table.source, tuple(None if t in quantified else t for t in atom.terms))
            for atom in query.all_atoms
        )
        alike = self._alike.setdefault((shape, len(query.atoms), query.parameters), [])
        for number in alike:
            pair = query, self.queries[number]
            if all(containment.implies(a, b, self.budget) for a, b in (pair, pair[::-1])):
                return number
        alike.append(len(self.queries) + 2)
        self.queries[alike[-1]] = query
        return alike[-1]

    def combine(self, operator: int, parts: Iterable[Event]) -> Event:
        if operator == ODD:
            return self._odd(*parts)
        neutral = ALWAYS if operator == ALL else NEVER
        kept: list[Event] = []

        def absorbs(keeper: Event, other: Event) -> bool:
            return self.implies(keeper, other) if operator == ALL else self.implies(other, keeper)

        for part in (inner for outer in parts for inner in split(operator, outer)):
            self.budget.spend(1 + len(kept) // 4)
            if part == neutral or any(absorbs(other, part) for other in kept):
                continue
            if part == -neutral or (
                isinstance(part, int) and any(absorbs(other, -part) for other in kept)
            ):
                return -neutral
            kept = [other for other in kept if not absorbs(part, other)] + [part]
        if len(kept) < 2:
            return kept[0] if kept else neutral
        return Combination(operator, frozenset(kept))

    def _odd(self, left: Event, right: Event) -> Event:
        for one, other in ((left, right), (right, left)):
            if one in (ALWAYS, NEVER):
                return other if one == NEVER else self.negation(other)
        if left in (right, self.negation(right)):
            return NEVER if left == right else ALWAYS
        return Combination(ODD, frozenset((left, right)))

    @cached_method
    def negation(self, event: Event) -> Event:
        if isinstance(event, int):
            return -event
        if event.operator == ODD:
            first, second = self.ordered(event.parts)
            return Combination(ODD, frozenset((self.negation(first), second)))
        dual = ALL if event.operator == ANY else ANY
        return Combination(dual, frozenset(map(self.negation, event.parts)))

    @cached_method
    def implies(self, narrow: Event, wide: Event) -> bool:
        """Sound, and complete for monotone formulas in normal form."""
        if narrow in (wide, NEVER) or wide == ALWAYS:
            return True
        if self._tables(narrow).isdisjoint(self._tables(wide)):
            return False
        self.budget.spend()
        if isinstance(narrow, int) and isinstance(wide, int):
            if narrow < 0 and wide < 0:
                return self.implies(-wide, -narrow)
            if narrow < 0 or wide < 0:
                return False
            return containment.implies(self.queries[narrow], self.queries[wide], self.budget)
        if len(options := split(ANY, narrow)) > 1:
            return all(self.implies(option, wide) for option in options)
        if len(factors := split(ALL, wide)) > 1:
            return all(self.implies(narrow, factor) for factor in factors)
        return any(self.implies(part, wide) for part in split(ALL, narrow) - {narrow}) or any(
            self.implies(narrow, part) for part in split(ANY, wide) - {wide}
        )

    @cached_method
    def _tables(self, event: Event) -> set[object]:
        """What an event is about: its tables, and for a bare condition its own number."""
        subjects = set[object]()
        for number in self.members(event):
            atoms = self.queries[number].all_atoms
            subjects.update([atom.table.source for atom in atoms] if atoms else [number])
        return subjects

    @cached_method
    def members(self, event: Event) -> frozenset[int]:
        """The connected queries in the event."""
        if isinstance(event, int):
            return frozenset({abs(event)} - {ALWAYS})
        return frozenset[int]().union(*map(self.members, event.parts))

    @cached_method
    def parameters(self, event: Event) -> frozenset[Var]:
        return frozenset[Var]().union(*(self.queries[n].parameters for n in self.members(event)))

    def ordered(self, events: Iterable[Event]) -> list[Event]:
        """As they were written, as far as the numbers tell."""
        return sorted(events, key=lambda event: (sorted(self.members(event)), hash(event)))

    @cached_method
    def formula(self, event: Event) -> Formula:
        if isinstance(event, int):
            positive = logic.TRUE if abs(event) == ALWAYS else self.queries[abs(event)].formula
            return positive if event > 0 else logic.negation(positive)
        parts = tuple(map(self.formula, self.ordered(event.parts)))
        if event.operator == ODD:
            return logic.Xor((parts[0], parts[1]))
        return logic.And(parts) if event.operator == ALL else logic.Or(parts)

    def replace(self, event: Event, new: Mapping[int, Event]) -> Event:
        """Put other events for some connected queries."""

        @cache
        def rebuilt(part: Event) -> Event:
            if self.members(part).isdisjoint(new):
                return part
            if isinstance(part, int):
                return new[part] if part > 0 else self.negation(new[-part])
            return self.combine(part.operator, map(rebuilt, self.ordered(part.parts)))

        return rebuilt(event)

    def rewrite(self, event: Event, change: Callable[[Conjunctive], list[Conjunctive]]) -> Event:
        """Put a union for each connected query."""
        numbers = sorted(self.members(event))
        changed = {n: new for n in numbers if (new := change(self.queries[n])) != [self.queries[n]]}
        return self.replace(event, {n: self.union(new) for n, new in changed.items()})

    def bind(self, event: Event, variable: Var, value: Term) -> Event:
        return self.rewrite(
            event, lambda q: [q.bind({variable: value}) if variable in q.parameters else q]
        )

    def assume(self, event: Event, number: int, holds: bool) -> Event:
        """The event, given that a connected query holds or fails, with all that this implies."""
        known = number if holds else -number
        value = ALWAYS if holds else NEVER
        follows = [n for n in self.members(event) if self.implies(known, n * value)]
        return self.replace(event, dict.fromkeys(follows, value))

    def possible(self, event: Event) -> bool:
        """False only if no world satisfies the event."""
        stack, seen = [event], set[Event]({NEVER})
        while stack:
            if (top := stack.pop()) == ALWAYS:
                return True
            if top not in seen:
                seen.add(top)
                number = min(self.members(top))
                stack += [self.assume(top, number, holds) for holds in (True, False)]
        return False


def split(operator: int, event: Event) -> frozenset[Event]:
    """The event as parts joined by ALL or ANY: itself alone, if it has another form."""
    if isinstance(event, Combination) and event.operator == operator:
        return event.parts
    return frozenset((event,))


def is_monotone(event: Event) -> bool:
    if isinstance(event, int):
        return event > 0
    return event.operator != ODD and all(map(is_monotone, event.parts))
