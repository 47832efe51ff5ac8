"""Formula -> relations of gates. Knows nothing of SQL text, arrays or the engine.

A `Relation` stands for a subformula. It is one join, each row of which is a *term*: a small
circuit (its `wire`) over table rows and over the nodes of other relations. The terms that agree
on the subformula's free variables are the children of one OR gate, a *node*.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import cast

from ..logic.formula import (
    FALSE,
    TRUE,
    And,
    Atom,
    Condition,
    Const,
    Exists,
    Formula,
    Not,
    Or,
    Var,
    Xor,
    atoms_of,
    bound_variables,
    children,
    conjunction,
    disjunction,
    free_variables,
    negation,
    not_null,
)
from ..logic.program import Definition, Rule, derived_table, derived_tables
from ..logic.schema import Column, Table
from ..logic.simplify import without_constants
from ..logic.unfolding import specialised
from . import scoping
from .lineage import Gate

# A subformula with fewer terms is grounded whole: narrowing it would cost more than it saves.
_WORTH_NARROWING = 2**16
# What a constant is taken to divide a table by, and what a semi-join must to be worth it.
_SELECTIVE = 16


@dataclass(frozen=True)
class Use:
    """The node of a relation whose keys have the values of these variables."""

    relation: "Relation | Domain"
    variables: tuple[Var, ...]


@dataclass(frozen=True)
class Truth:
    """A condition, as a constant input of a term."""

    condition: Formula


Input = Atom | Use | Truth


@dataclass(frozen=True)
class Wire:
    gate: Gate
    parts: tuple["Wire | Input", ...]

    def inputs(self) -> Iterator[Input]:
        for part in self.parts:
            yield from part.inputs() if isinstance(part, Wire) else (part,)


@dataclass(eq=False)
class Relation:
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
    def sources(self) -> list[Atom | Use]:
        """What the inner join is over."""
        return [*self.atoms, *self.required]

    @property
    def uses(self) -> list[Use]:
        wired = (item for item in self.inputs if isinstance(item, Use))
        return list(dict.fromkeys([*self.required, *self.optional, *wired]))


@dataclass(eq=False)
class Domain:
    """The values that occur as the keys of any of some relations."""

    keys: tuple[Var, ...]
    uses: list[Use]
    wire: None = None


def in_order(roots: Sequence[Relation | Domain]) -> list[Relation | Domain]:
    """The roots and all that they use, each after what it uses."""
    done: dict[Relation | Domain, None] = {}
    stack = list(reversed(roots))
    while stack:
        if waiting := [use.relation for use in stack[-1].uses if use.relation not in done]:
            stack += reversed(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


class Relations:
    """Makes the relations of formulas, one for all subformulas that differ only in names."""

    def __init__(self, rows: Mapping[str, float]) -> None:
        self.rows = dict(rows)  # roughly, by the table's source
        self._rules: dict[Definition | None, Use] = {}
        self._made: dict[Formula, Relation] = {}

    def root(self, body: Formula, head: Sequence[Var] = (), types: Sequence[str] = ()) -> Relation:
        """The relation of a whole query. That of FALSE has no keys, whatever the head."""
        body = without_constants(specialised(body))
        for table in derived_tables(body):
            self._define(table)
        renamed, names = scoping.canonical(body)
        if renamed == FALSE:
            head = types = ()
        relation = _Builder(self, renamed, tuple(names[variable] for variable in head)).build()
        relation.wire = relation.wire or Wire(Gate.AND, ())
        relation.types = tuple(types)
        return relation

    def use(self, formula: Formula) -> Use:
        """The formula must be self-contained."""
        if isinstance(formula, Atom) and formula.table.definition:
            use = self.of_rule(formula)
            if not (formula.table.certain and use.relation.wire):  # as it is once relaxed
                return use
        renamed, names = scoping.canonical(formula)
        if renamed not in self._made:
            self._made[renamed] = _Builder(self, renamed, tuple(names.values())).build()
        return Use(self._made[renamed], tuple(names))

    def of_rule(self, atom: Atom) -> Use:
        """The one relation of the rule that a specialised atom names."""
        rule = atom.table.definition
        assert isinstance(rule, Rule)
        use, terms = self._rules[rule], dict(zip(rule.head, atom.terms, strict=True))
        return Use(use.relation, cast(tuple[Var, ...], tuple(terms[v] for v in use.variables)))

    def named(self, domain: Use, part: Formula) -> Atom:
        """A certain atom for the values that a part may give to its variables."""
        columns = tuple(Column(variable.name, "ANY") for variable in domain.variables)
        table = derived_table("values", columns, Rule(domain.variables, part), certain=True)
        self._define(table, domain)
        return Atom(table, columns, domain.variables)

    def _define(self, table: Table, use: Use | None = None) -> None:
        rule = table.definition
        assert isinstance(rule, Rule), "other definitions have routes of their own"
        self._rules[rule] = use or self.use(rule.body)
        sizes = (self.rows[atom.table.source] for atom in atoms_of(rule.body))
        self.rows[table.source] = max(sizes, default=1)


@dataclass(frozen=True)
class _Signal:
    """A subformula within one term: its circuit, and conditions that bracket it."""

    wire: Wire | Input
    possible: Formula
    sure: Formula


class _Builder:
    """Lays out the join of one relation."""

    def __init__(self, relations: Relations, formula: Formula, keys: tuple[Var, ...]) -> None:
        self._relations = relations
        self._parts = scoping.factored(formula, keys)
        self._relation = Relation(keys)
        self._binders: list[Formula] = []  # the parts that have given values to variables
        self._uses: dict[Formula, Use] = {}

    def build(self) -> Relation:
        relation = self._relation
        wires: list[Wire | Input] = []
        unjoined = []
        for part in self._parts:
            if isinstance(part, Atom) and not part.table.definition:
                relation.atoms.append(part)
                wires += [] if part.table.certain else [part]
            elif isinstance(part, Atom) and part.terms:
                relation.required.append(use := self._relations.of_rule(part))
                wires += [use] if use.relation.wire and not part.table.certain else []
            elif isinstance(part, Exists) and _is_joinable(part):
                relation.required.append(use := self._narrowed(part))
                wires += [use] if use.relation.wire else []
            else:
                unjoined.append(part)
                continue
            self._binders.append(part)
        self._bind_remaining(unjoined)
        for part in unjoined:
            signal = self._signal(part)
            relation.conditions += [] if signal.possible == TRUE else [signal.possible]
            wires += [] if isinstance(signal.wire, Truth) else [signal.wire]
        relation.wire = Wire(Gate.AND, tuple(wires)) if wires else None
        return relation

    def _bind_remaining(self, parts: Sequence[Formula]) -> None:
        """Join a domain for each variable that neither an atom nor an equation has bound."""
        self._binders += [part for part in parts if isinstance(part, Condition)]
        while True:
            known = bound_variables(And(tuple(self._binders)))
            binder = next((part for part in parts if bound_variables(part, known) != known), None)
            if binder is None:
                return
            self._relation.required.append(domain := self._domain(binder, known))
            # As an atom, since a context that held the part itself would ask for a context in turn.
            self._binders.append(self._relations.named(domain, binder))

    def _domain(self, part: Formula, known: frozenset[Var]) -> Use:
        variables = scoping.ordered(bound_variables(part, known) & free_variables(part), part)
        members = []
        for option in _options(part):
            if free_variables(option) == set(variables) and scoping.is_self_contained(option):
                members.append(self._narrowed(option))
            else:
                context = scoping.candidates(self._binders, known.intersection(variables))
                possible = conjunction([context, scoping.relaxed(option, known)])
                members.append(self._relations.use(scoping.projected(possible, variables)))
        return Use(Domain(variables, members), variables)

    def _signal(self, part: Formula) -> _Signal:
        if scoping.is_condition(part):
            return _Signal(Truth(part), part, part)
        if _is_leaf(part):
            return self._leaf(part)
        signals = [self._signal(child) for child in children(part)]
        possible, sure = [s.possible for s in signals], [s.sure for s in signals]
        if isinstance(part, Not):
            gate, bracket = Gate.NOT, (negation(sure[0]), negation(possible[0]))
        elif isinstance(part, And):
            gate, bracket = Gate.AND, (conjunction(possible), conjunction(sure))
        elif isinstance(part, Or):
            gate, bracket = Gate.OR, (disjunction(possible), disjunction(sure))
        elif scoping.is_certain(part):
            gate, bracket = Gate.XOR, (Xor((sure[0], sure[1])), Xor((sure[0], sure[1])))
        else:
            gate, bracket = Gate.XOR, (disjunction(possible), FALSE)
        if scoping.is_certain(part):
            return _Signal(Truth(bracket[0]), *bracket)
        return _Signal(Wire(gate, tuple(signal.wire for signal in signals)), *bracket)

    def _leaf(self, part: Formula) -> _Signal:
        use = self._uses.get(part)
        if use is None:
            if scoping.is_self_contained(part):
                context = self._semijoins(part)
            else:
                context = [scoping.candidates(self._binders, free_variables(part))]
            use = self._relations.use(conjunction([part, *context]))
        if use.relation.wire and not use.variables:
            return _Signal(use, TRUE, FALSE)  # the one node needs no join to be found
        optional = self._relation.optional
        found = not_null(optional.setdefault(use, Var(f"found{len(optional)}")))
        if use.relation.wire:
            return _Signal(use, found, FALSE)
        return _Signal(Truth(found), found, found)

    def _narrowed(self, part: Formula) -> Use:
        """The relation of a self-contained part, less the nodes that this join would drop."""
        conditions = scoping.conditions_on(free_variables(part), self._parts)
        if scoping.is_certain(part):
            conditions = []
        use = self._relations.use(conjunction([part, *conditions, *self._semijoins(part)]))
        self._uses[part] = use
        return use

    def _semijoins(self, part: Formula) -> list[Formula]:
        """For a large part, the values allowed by each neighbour that is filtered or smaller."""
        size = self._size(part)
        if size < _WORTH_NARROWING or scoping.is_certain(part):
            return []
        result = []
        for other in self._parts:
            shared = free_variables(part) & free_variables(other)
            atoms = list(atoms_of(other))
            if other == part or not shared or len(atoms) != 1 or not _is_joinable(other):
                continue
            group = [other, *scoping.conditions_on(free_variables(other), self._parts)]
            if self._size(other) * _SELECTIVE <= size or any(map(_selects, group)):
                result.append(scoping.candidates(group, shared))
        return result

    def _size(self, part: Formula) -> float:
        """A guess at the most terms that a part has."""
        return prod(
            self._relations.rows[atom.table.source] / (_SELECTIVE if _selects(atom) else 1)
            for atom in atoms_of(part)
        )


def _is_joinable(part: Formula) -> bool:
    return bool(free_variables(part)) and scoping.is_self_contained(part)


def _is_leaf(part: Formula) -> bool:
    """Whether a part gets a relation of its own, rather than gates in each term."""
    if isinstance(part, And):
        return scoping.is_self_contained(part)
    return isinstance(part, Atom | Exists)


def _options(part: Formula) -> Iterator[Formula]:
    """Formulas of which one must hold if the part does."""
    if isinstance(part, Or | Xor):
        for child in part.parts:
            yield from _options(child)
    else:
        yield part


def _selects(part: Formula) -> bool:
    """Whether a part picks rows by their values, NULL tests aside."""
    if isinstance(part, Atom):
        return any(isinstance(term, Const) for term in part.terms)
    return isinstance(part, Condition) or (
        not isinstance(part, Not) and any(map(_selects, children(part)))
    )
