"""The shape of a grounding: relations of gates. Knows nothing of SQL, arrays or the engine.

A relation stands for a subformula. Each value of its keys, the subformula's free variables, is a
*node*: an OR gate over *terms*. A term is a row of a join, and a small circuit (its `wire`) over
table rows and over the nodes of other relations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ..logic.aggregation import Aggregation
from ..logic.formula import Atom, Formula, Var, free_variables
from .lineage import Gate


@dataclass(frozen=True)
class Use:
    """The node of a relation whose keys have the values of these variables."""

    relation: "AnyRelation"
    variables: tuple[Var, ...]


@dataclass(frozen=True)
class Truth:
    """A condition, as a constant input of a term."""

    condition: Formula


Input = Atom | Use | Truth
Source = Atom | Use  # of an inner join


def variables_of(source: Source) -> set[Var]:
    return set(source.variables) if isinstance(source, Use) else free_variables(source)


@dataclass(frozen=True)
class Wire:
    gate: Gate
    parts: tuple["Wire | Input", ...]

    def inputs(self) -> Iterator[Input]:
        for part in self.parts:
            yield from part.inputs() if isinstance(part, Wire) else (part,)


@dataclass(eq=False)
class Relation:
    """One join."""

    keys: tuple[Var, ...]
    atoms: list[Atom] = field(default_factory=list)
    required: list[Use] = field(default_factory=list)
    # Outer joins, each with a variable that is NULL where the join finds nothing.
    optional: dict[Use, Var] = field(default_factory=dict)
    conditions: list[Formula] = field(default_factory=list)
    wire: Wire | None = None  # None if certain: then only the keys matter
    types: tuple[str, ...] = ()  # to cast a root's keys to
    collapsed: bool = False  # whether the terms of each node are merged into one variable

    @cached_property
    def inputs(self) -> list[Input]:
        return list(dict.fromkeys(self.wire.inputs())) if self.wire else []

    @property
    def members(self) -> list["Relation"]:
        return [self] if self.wire else []

    @property
    def sources(self) -> list[Source]:
        return [*self.atoms, *self.required]

    @property
    def uses(self) -> list[Use]:
        wired = (item for item in self.inputs if isinstance(item, Use))
        return list(dict.fromkeys([*self.required, *self.optional, *wired]))


@dataclass(eq=False)
class Union:
    """The terms of several joins with the same keys. If any of them has a wire, all do."""

    keys: tuple[Var, ...]
    joins: list[Relation]

    @property
    def wire(self) -> Wire | None:
        return self.joins[0].wire if self.joins else None

    @property
    def members(self) -> list[Relation]:
        return self.joins if self.wire else []

    @property
    def uses(self) -> list[Use]:
        return [use for join in self.joins for use in join.uses]


@dataclass(eq=False)
class Domain:
    """The values that occur as the keys of any of some relations."""

    keys: tuple[Var, ...]
    uses: list[Use]
    wire: None = None
    members: tuple[()] = ()


@dataclass(eq=False)
class Recursive:
    """A relation of a stratum. Its nodes are found first, so that its terms may then use them."""

    name: str
    keys: tuple[Var, ...]
    types: tuple[str, ...]
    stratum: list["Recursive"]
    wire: Wire | None
    # The joins that give possible keys. Each requires the stratum's relations directly, if at all.
    steps: list[Relation] = field(default_factory=list)
    members: list[Relation] = field(default_factory=list)

    @property
    def uses(self) -> list[Use]:
        steps = (step for relation in self.stratum for step in relation.steps)
        return [use for step in steps for use in step.uses if use.relation not in self.stratum]


@dataclass(eq=False)
class Aggregated:
    """An aggregation. Its nodes and their gates are made outside the engine, from its `rows`."""

    keys: tuple[Var, ...]
    aggregation: Aggregation
    rows: Relation
    groups: Use | None  # those that have a node even when they are empty
    wire: Wire
    members: tuple[()] = ()
    collapsed: bool = False  # whether nothing else in the lineage rests on the same tables

    @property
    def uses(self) -> list[Use]:
        return [Use(self.rows, self.rows.keys), *filter(None, [self.groups])]


# Each has `keys`, the relations that it `uses` to find its nodes, and `members` that give terms.
AnyRelation = Relation | Union | Domain | Recursive | Aggregated


def wired_from(roots: Sequence[AnyRelation], but: AnyRelation | None = None) -> set[AnyRelation]:
    """The relations whose gates those of the roots rest on, other than by way of `but`."""
    needed, waiting = set[AnyRelation](), list(roots)
    while waiting:
        if (relation := waiting.pop()) not in needed and relation is not but:
            needed.add(relation)
            inputs = (item for member in relation.members for item in member.inputs)
            waiting += [item.relation for item in inputs if isinstance(item, Use)]
            waiting += [relation.rows] if isinstance(relation, Aggregated) else []
    return needed


def in_order(roots: Sequence[AnyRelation]) -> list[AnyRelation]:
    """The roots and all that their nodes and terms need, each after what its nodes need."""
    done: dict[AnyRelation, None] = {}
    stack = list(reversed(roots))
    while stack:
        if waiting := [use.relation for use in stack[-1].uses if use.relation not in done]:
            stack += reversed(waiting)
        elif (relation := stack.pop()) not in done:
            done[relation] = None
            if isinstance(relation, Recursive):
                later = (use.relation for member in relation.members for use in member.uses)
                stack[:0] = [*later, *relation.stratum]
    return list(done)
