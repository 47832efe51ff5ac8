"""Formula -> relations of gates: decides which joins ground a query."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import cast

from ..errors import QueryError
from ..logic import scoping
from ..logic.aggregation import Aggregation
from ..logic.demand import on_demand
from ..logic.formula import (
    FALSE,
    NULL,
    TRUE,
    And,
    Atom,
    Condition,
    Equal,
    Exists,
    Formula,
    Not,
    Or,
    Test,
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
from ..logic.recursion import Clause, clauses, fixpoint_of, stratum_of
from ..logic.schema import Column, Table
from ..logic.simplify import conjuncts, without_constants
from ..logic.unfolding import specialised, with_plain_atoms
from .lineage import Gate
from .observed_keys import ObservedKey
from .relations import (
    Aggregated,
    AnyRelation,
    Domain,
    Input,
    Recursive,
    Relation,
    Truth,
    Union,
    Use,
    Wire,
)

# A subformula with fewer terms is grounded whole: narrowing it would cost more than it saves.
_WORTH_NARROWING = 2**16
# What a constant is taken to divide a table by, and what a semi-join must to be worth it.
_SELECTIVE = 16
_ALWAYS = Wire(Gate.AND, ())


class RelationBuilder:
    """Makes the relations of formulas, one for all subformulas that differ only in names."""

    def __init__(self, rows: Mapping[str, float], observed: Collection[ObservedKey] = ()) -> None:
        self._observed = observed
        self._rows = dict(rows)  # roughly, by the table's source
        # For a derived table: its relation, and the column that each key of that is.
        self._derived: dict[Definition | None, tuple[AnyRelation, Sequence[int]]] = {}
        self._made: dict[Formula, AnyRelation] = {}

    def root(self, body: Formula, head: Sequence[Var] = (), types: Sequence[str] = ()) -> Relation:
        """The relation of a whole query. That of FALSE has no keys, whatever the head."""
        renamed, names = scoping.canonical(self._prepared(specialised(body)))
        if renamed == FALSE:
            head = types = ()
        relation = self._join(renamed, tuple(names[variable] for variable in head))
        relation.wire = relation.wire or _ALWAYS
        relation.types = tuple(types)
        return relation

    def use(self, formula: Formula) -> Use:
        """The formula must be self-contained."""
        if isinstance(formula, Atom) and formula.table.definition:
            use = self.of_derived(formula)
            if not (formula.table.certain and use.relation.wire):  # as it is once relaxed
                return use
        renamed, names = scoping.canonical(formula)
        if renamed not in self._made:
            self._made[renamed] = self._relation(renamed, tuple(names.values()))
        return Use(self._made[renamed], tuple(names))

    def of_derived(self, atom: Atom) -> Use:
        """The one relation of the table that a plain atom names."""
        definition = atom.table.definition
        if isinstance(definition, Aggregation) and definition not in self._derived:
            self._derived[definition] = self._aggregated(definition), range(len(atom.terms))
        elif definition not in self._derived:
            self._define_stratum(stratum_of(atom.table))
        relation, places = self._derived[definition]
        return Use(relation, cast(tuple[Var, ...], tuple(atom.terms[place] for place in places)))

    def named(self, domain: Use, part: Formula) -> Atom:
        """A certain atom for the values that a part may give to its variables."""
        columns = tuple(Column(variable.name, "ANY") for variable in domain.variables)
        table = derived_table("values", columns, Rule(domain.variables, part), certain=True)
        self._derived[table.definition] = domain.relation, range(len(columns))
        return Atom(table, columns, domain.variables)

    def rows(self, table: Table) -> float:
        """A derived table is taken to be as large as the largest that it reads."""
        if table.source not in self._rows and table.definition:
            self._rows[table.source] = 1  # for a cycle
            atoms = (atom for part in table.definition.formulas for atom in atoms_of(part))
            self._rows[table.source] = max((self.rows(atom.table) for atom in atoms), default=1)
        return self._rows[table.source]

    def _prepared(self, formula: Formula, stratum: Sequence[Definition] = ()) -> Formula:
        """With plain atoms, and with its rules made from the bottom up, since chains are long."""
        formula = without_constants(with_plain_atoms(on_demand(formula, stratum)))
        for table in derived_tables(
            formula, through=lambda each: isinstance(each, Rule) and each not in self._derived
        ):
            rule = cast(Rule, table.definition)
            use = self.use(self._prepared(rule.body))
            self._derived[rule] = use.relation, list(map(rule.head.index, use.variables))
            self.rows(table)
        return formula

    def _relation(self, formula: Formula, keys: tuple[Var, ...]) -> AnyRelation:
        """A disjunction is a union, whose options each take the filters that stand beside it."""
        first, *filters = conjuncts(formula) or (TRUE,)
        is_union = isinstance(first, Or) and _is_joinable(first) and not scoping.is_condition(first)
        if not (
            is_union
            and free_variables(first) == set(keys)
            and scoping.is_certain(And(tuple(filters)))
        ):
            return self._join(formula, keys)
        joins = [self._join(conjunction([option, *filters]), keys) for option in children(first)]
        for join in joins if any(join.wire for join in joins) else ():
            join.wire = join.wire or _ALWAYS
        return Union(keys, joins)

    def _join(self, formula: Formula, keys: tuple[Var, ...]) -> Relation:
        parts = [each for part in scoping.factored(formula, keys) for each in self._opened(part)]
        if self._fans_out(parts):
            parts = scoping.along_paths(parts, keys)
        return _Builder(self, parts, keys).build()

    def _opened(self, part: Formula) -> Sequence[Formula]:
        """Without its quantifier, if that is over one atom which cannot multiply the join."""
        if not (self._observed and isinstance(part, Exists)):
            return [part]
        inner, known = conjuncts(part.part), free_variables(part)
        match [each for each in inner if not scoping.is_condition(each)]:
            case [Atom() as atom] if any(key.fixes(atom, known) for key in self._observed):
                return inner
        return [part]

    def _fans_out(self, parts: Sequence[Formula]) -> bool:
        """Whether they join large tables of like size, many rows to many, and select none."""
        links = [part for part in parts if not scoping.is_condition(part)]
        atoms = [atom for part in links for atom in atoms_of(part)]
        sizes = [self.rows(atom.table) for atom in atoms]
        filters = (part for part in parts if part in links or len(free_variables(part)) < 2)
        if (
            len(links) < 3
            or any(map(scoping.picks_rows, filters))
            or any(a.table.keys for a in atoms)
        ):
            return False
        return min(sizes) ** 2 >= _WORTH_NARROWING and max(sizes) < _SELECTIVE * min(sizes)

    def _aggregated(self, aggregation: Aggregation) -> Aggregated:
        inputs, context = aggregation.inputs, scoping.relaxed(aggregation.context, frozenset())
        # Even an outer variable that the body binds needs it: an inner column may be wider.
        body = conjunction([aggregation.body, context])
        rows = self.root(body, list(inputs), list(inputs.values()))
        if not rows.keys:  # there are none, but their table needs its columns
            never = conjunction(
                [*(Equal(variable, NULL) for variable in inputs), Test("false", ())]
            )
            rows = self.root(never, list(inputs), list(inputs.values()))
        groups = None
        if aggregation.is_total and aggregation.head:
            types = [inputs[variable] for variable in aggregation.head]
            groups = Use(self.root(context, aggregation.head, types), aggregation.head)
        width = len(aggregation.head) + len(aggregation.aggregates)
        keys = tuple(Var(f"column {place}") for place in range(width))
        return Aggregated(keys, aggregation, rows, groups, _ALWAYS)

    def _define_stratum(self, tables: Sequence[Table]) -> None:
        own = [fixpoint_of(table) for table in tables]
        ways = [clauses(self._prepared(specialised(each.body), own), own) for each in own]
        atoms = (atom for each in own for atom in atoms_of(each.body))
        wire = None if all(atom.table.certain for atom in atoms) else _ALWAYS
        if not wire and any(_step(way) != way for each in ways for way in each):
            raise QueryError(
                f"The recursion of {tables[0].name} is over certain tables, and negates a subquery "
                "that compares with its own rows. That is supported only in SQL."
            )
        stratum: list[Recursive] = []
        for table, definition in zip(tables, own, strict=True):
            types = tuple(column.type for column in table.columns)
            stratum.append(Recursive(table.name, definition.head, types, stratum, wire))
            self._derived[definition] = stratum[-1], range(len(types))
        for relation, its_ways in zip(stratum, ways, strict=True):
            for way in its_ways:
                member = step = self._clause(way, relation)
                if _step(way) != way:
                    step = self._clause(_step(way), relation)
                relation.steps.append(step)
                relation.members += [member] if wire else []

    def _clause(self, clause: Clause, head: Recursive) -> Relation:
        renamed, names = scoping.canonical(And((*clause.premises, *clause.rest)))
        keys = tuple(names[variable] for variable in head.keys)
        relation = _Builder(self, list(children(renamed)), keys, narrows=False).build()
        relation.wire, relation.types = relation.wire or _ALWAYS, head.types
        return relation


def _step(clause: Clause) -> Clause:
    """Less the negations that would need the stratum's own rows for their context."""

    def needs_context(part: Formula) -> bool:
        if isinstance(part, Exists):
            return not scoping.is_self_contained(part)
        return any(map(needs_context, children(part)))

    return clause._replace(rest=tuple(part for part in clause.rest if not needs_context(part)))


@dataclass(frozen=True)
class _Signal:
    """A subformula within one term: its circuit, and conditions that bracket it."""

    wire: Wire | Input
    possible: Formula
    sure: Formula


class _Builder:
    """Lays out the join of one relation."""

    def __init__(
        self,
        relations: RelationBuilder,
        parts: list[Formula],
        keys: tuple[Var, ...],
        narrows: bool = True,
    ) -> None:
        self._relations = relations
        self._parts = parts
        self._narrows = narrows  # whether one part may be cut down to what another allows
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
                relation.required.append(use := self._relations.of_derived(part))
                wires += [use] if use.relation.wire and not part.table.certain else []
            elif isinstance(part, Exists | Or) and _is_joinable(part) and any(atoms_of(part)):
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
        if size < _WORTH_NARROWING or scoping.is_certain(part) or not self._narrows:
            return []
        result = []
        for other in self._parts:
            shared = free_variables(part) & free_variables(other)
            atoms = list(atoms_of(other))
            if other == part or not shared or len(atoms) != 1 or not _is_joinable(other):
                continue
            group = [other, *scoping.conditions_on(free_variables(other), self._parts)]
            if self._size(other) * _SELECTIVE <= size or any(map(scoping.picks_rows, group)):
                result.append(scoping.candidates(group, shared))
        return result

    def _size(self, part: Formula) -> float:
        """A guess at the most terms that a part has."""
        if isinstance(part, Atom):
            return self._relations.rows(part.table) / (
                _SELECTIVE if scoping.picks_rows(part) else 1
            )
        return (sum if isinstance(part, Or) else prod)(map(self._size, children(part)))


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
