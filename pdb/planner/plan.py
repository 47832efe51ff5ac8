"""What planning yields: a safe plan, or a witness that the rules do not reach one.

A plan is a DAG. Each node gives the probability of its `query` for any values of that query's
free variables. Nodes compare by identity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from ..logic.conjunctive import Conjunctive
from ..logic.formula import Formula, Var, free_variables
from ..logic.schema import Key, Table


@dataclass(frozen=True, eq=False)
class Plan:
    query: Formula

    @cached_property
    def parameters(self) -> frozenset[Var]:
        return frozenset(free_variables(self.query))

    @property
    def parts(self) -> tuple["Plan", ...]:
        return ()


@dataclass(frozen=True, eq=False)
class Constant(Plan):
    value: bool


@dataclass(frozen=True, eq=False)
class Lookup(Plan):
    """Some row that matches is present: a ground atom, in the widest sense.

    `match` has one uncertain atom and nothing else but conditions, or only certain atoms.
    The rows of an exclusive table that match are all in one block.
    """

    match: Conjunctive


@dataclass(frozen=True, eq=False)
class Complement(Plan):
    part: Plan

    @property
    def parts(self) -> tuple[Plan, ...]:
        return (self.part,)


@dataclass(frozen=True, eq=False)
class IndependentJoin(Plan):
    factors: tuple[Plan, ...]

    @property
    def parts(self) -> tuple[Plan, ...]:
        return self.factors


@dataclass(frozen=True, eq=False)
class IndependentUnion(Plan):
    options: tuple[Plan, ...]

    @property
    def parts(self) -> tuple[Plan, ...]:
        return self.options


@dataclass(frozen=True, eq=False)
class Case(Plan):
    """Which plan applies depends on the parameters' values alone."""

    condition: Formula
    then: Plan
    otherwise: Plan

    @property
    def parts(self) -> tuple[Plan, ...]:
        return self.then, self.otherwise


@dataclass(frozen=True, eq=False)
class Conditioning(Plan):
    """P(event) P(then) + (1 - P(event)) P(otherwise); both are independent of the event."""

    event: Plan
    then: Plan
    otherwise: Plan
    monotone: bool  # `otherwise` implies `then`

    @property
    def parts(self) -> tuple[Plan, ...]:
        return self.event, self.then, self.otherwise


@dataclass(frozen=True, eq=False)
class Project(Plan):
    """The body holds for some value of the separator.

    For two values the body's events are independent or, if `disjoint`, exclude each other.
    """

    separator: Var
    instance: Formula  # the query with the separator left free, as it was before simplifying
    body: Plan
    disjoint: bool
    keys: frozenset[tuple[Table, Key]]  # without which the events would not be independent

    @property
    def parts(self) -> tuple[Plan, ...]:
        return (self.body,)


@dataclass(frozen=True, eq=False)
class Mobius(Plan):
    """`constant` plus the weighted sum of the terms' probabilities."""

    constant: int
    terms: tuple[tuple[int, Plan], ...]
    monotone: bool  # in the connected queries; the query then implies every term

    @property
    def parts(self) -> tuple[Plan, ...]:
        return tuple(plan for _, plan in self.terms)


def nodes(root: Plan) -> Iterator[Plan]:
    """Every node once, parents before the children that they are first to reach."""
    seen, stack = set[Plan](), [root]
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            yield node
            stack.extend(reversed(node.parts))


@dataclass(frozen=True)
class Witness:
    """A subquery to which no rule applies, and why each of its variables is no separator."""

    query: Formula
    objections: tuple[str, ...]


@dataclass(frozen=True)
class Element:
    """A union of connected queries. The top element stands for the whole query."""

    query: Formula
    members: frozenset[int]  # the connected queries that imply it; fewer means higher
    mobius: int
    safe: bool | None


@dataclass(frozen=True, eq=False)
class Verdict:
    plan: Plan | None
    witness: Witness | None = None
    limit: int | None = None  # the steps after which planning stopped, with neither of those
    # Whether that was a short search, for a query that the rules are not complete for anyway.
    tentative: bool = False
    unplanned: str | None = None  # why the rules were never tried
    proved_hard: bool = False
    # A verdict with a plan, for as long as the columns that the query reads hold no NULL.
    if_no_nulls: "Verdict | None" = None
    # Only when asked for. Each runs from its top to its bottom.
    lattices: tuple[tuple[Element, ...], ...] = ()

    @property
    def safe(self) -> bool | None:
        return True if self.plan else False if self.witness or self.tentative else None

    @cached_property
    def keys(self) -> frozenset[tuple[Table, Key]]:
        """The keys on which the plan relies."""
        projects = [n for n in nodes(self.plan) if isinstance(n, Project)] if self.plan else []
        return frozenset(key for project in projects for key in project.keys)
