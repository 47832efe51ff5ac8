"""Puts the bodies of rules in place of the atoms that name them.

Safety is a property of a whole query, so the planner needs every rule `unfolded`. That can double
the size with each rule, and so has a limit. Grounding keeps the rules, and needs them only
`specialised` to the constants that their atoms pass, which takes linear time. Both are the
unfold/fold transformations of Burstall and Darlington (JACM 1977).
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

from .budget import Budget, OverBudget
from .conjunctive import fresh
from .formula import (
    FALSE,
    MAX_DEPTH,
    TRUE,
    And,
    Atom,
    Equal,
    Formula,
    Term,
    Var,
    atoms_of,
    exists,
    levels,
    map_atoms,
    substitute,
    variables_in,
)
from .program import Definition, Rule, derived_tables, program_formulas, rule_table
from .schema import Table
from .scoping import is_certain, relaxed
from .simplify import instantiate, quantify, simplified, without_constants

_MOST_NODES = 50_000
# A rule with more sets of constants than this is evaluated once in full, and then filtered.
_MOST_SPECIALISATIONS = 8
# So few rules, each named once, have no work to share, and one join can use all their filters.
_FEW_RULES = 3
_SMALL_ATOMS, _SMALL_NODES = 3, 200


def written_out(atom: Atom, bodies: Mapping[Definition | None, Formula] | None = None) -> Formula:
    """The body of the atom's rule, or the one in `bodies`, with the atom's terms for its head."""
    rule = atom.table.definition
    assert isinstance(rule, Rule)
    variables = dict(zip(atom.table.columns, rule.head, strict=True))
    values = {variables.pop(c): term for c, term in zip(atom.columns, atom.terms, strict=True)}
    body = bodies[rule] if bodies else rule.body
    if atom.table.certain and not is_certain(body):  # the atom has been relaxed
        body = relaxed(body, frozenset())
    return instantiate(quantify(variables.values(), body, prune=True), values)


def is_small(table: Table) -> bool:
    """Whether this is a rule that costs less to write out at each use than to share."""
    if not isinstance(rule := table.definition, Rule):
        return False
    atoms = list(atoms_of(rule.body))
    if len(atoms) > _SMALL_ATOMS or any(atom.table.definition for atom in atoms):
        return False
    return sum(levels(rule.body)) <= _SMALL_NODES


@lru_cache(maxsize=64)
def unfolded(formula: Formula) -> Formula:
    """The formula over stored tables alone. Raises `OverBudget` if there is none of a fair size."""
    budget, bodies = Budget(_MOST_NODES), dict[Definition | None, Formula]()

    def unfold(atom: Atom) -> Formula:
        if not atom.table.definition:
            return atom
        budget.spend(sum(levels(bodies[atom.table.definition])))
        return written_out(atom, bodies)

    def whole(part: Formula) -> Formula:
        result = simplified(map_atoms(part, unfold))
        if len(levels(result)) > MAX_DEPTH:
            raise OverBudget
        return result

    for table in derived_tables(formula):
        if not isinstance(table.definition, Rule):
            raise OverBudget
        bodies[table.definition] = whole(table.definition.body)
    return whole(formula) if bodies else formula


def unfolded_atoms(formula: Formula) -> int:
    """The most atoms that unfolding can give, found without unfolding."""
    sizes: dict[Table, int] = {}

    def size(*parts: Formula) -> int:
        return sum(sizes.get(atom.table, 1) for part in parts for atom in atoms_of(part))

    for table in derived_tables(formula):
        sizes[table] = size(*table.definition.formulas) if table.definition else 1
    return size(formula)


def specialised(formula: Formula) -> Formula:
    """The same, with each atom over a rule giving each column a variable of its own.

    Constants, repeated variables and unused columns have moved into copies of the rules. So
    `hops(1, y)` never computes the hops from any other node.
    """
    tables = derived_tables(formula, through=lambda definition: isinstance(definition, Rule))
    if not tables or _shares_nothing(formula, tables):
        with suppress(OverBudget):
            return unfolded(formula)
    calls: dict[Definition | None, dict[Atom, None]] = defaultdict(dict)
    bodies: dict[Atom, Formula] = {}
    copies: dict[Atom, Formula] = {}

    def call(atom: Atom) -> Formula:
        if not isinstance(atom.table.definition, Rule):
            return atom
        known = calls[atom.table.definition]
        has_room = _pattern(atom) in known or len(known) < _MOST_SPECIALISATIONS
        called, result = (atom, atom) if has_room else _filtered(atom)
        known[_pattern(called)] = None
        return result

    def link(atom: Atom) -> Formula:
        if not isinstance(atom.table.definition, Rule):
            return atom
        pattern = _pattern(atom)
        pairs = zip(pattern.terms, atom.terms, strict=True)
        return substitute(copies[pattern], {v: term for v, term in pairs if isinstance(v, Var)})

    formula = map_atoms(formula, call)
    for pattern in (pattern for table in reversed(tables) for pattern in calls[table.definition]):
        bodies[pattern] = map_atoms(written_out(pattern), call)
    for pattern, body in reversed(bodies.items()):
        copies[pattern] = _copy(pattern, without_constants(map_atoms(body, link)))
    return without_constants(map_atoms(formula, link))


def with_plain_atoms(formula: Formula) -> Formula:
    """The same, with each atom over a derived relation giving each column a variable of its own."""

    def plain(atom: Atom) -> Formula:
        is_plain = len(variables_in(atom.terms)) == len(atom.terms) == len(atom.table.columns)
        in_order = is_plain and atom.columns == atom.table.columns
        return atom if in_order or not atom.table.definition else _filtered(atom)[1]

    return map_atoms(formula, plain)


def _shares_nothing(formula: Formula, tables: list[Table]) -> bool:
    uses = Counter(atom.table for part in program_formulas(formula) for atom in atoms_of(part))
    return len(tables) <= _FEW_RULES and all(uses[table] == 1 for table in tables)


def _pattern(atom: Atom) -> Atom:
    """The atom with its variables named as in the rule's head."""
    assert isinstance(atom.table.definition, Rule)
    head = dict(zip(atom.table.columns, atom.table.definition.head, strict=True))
    names: dict[Term, Term] = {}
    for column, term in zip(atom.columns, atom.terms, strict=True):
        names.setdefault(term, head[column] if isinstance(term, Var) else term)
    return Atom(atom.table, atom.columns, tuple(names[term] for term in atom.terms))


def _filtered(atom: Atom) -> tuple[Atom, Formula]:
    """An atom for all rows of the table, and a formula over it that means the given one."""
    cells = {column: fresh(column.name) for column in atom.table.columns}
    whole = Atom(atom.table, tuple(cells), tuple(cells.values()))
    equations = map(Equal, map(cells.__getitem__, atom.columns), atom.terms)
    return whole, exists(cells.values(), And((whole, *equations)))


def _copy(pattern: Atom, body: Formula) -> Formula:
    """An atom over a new rule with this body, whose head is the pattern's variables."""
    if body in (TRUE, FALSE):
        return body
    places = zip(pattern.terms, pattern.columns, strict=True)
    columns = {term: column for term, column in places if isinstance(term, Var)}
    table = rule_table(pattern.table.name, tuple(columns.values()), tuple(columns), body)
    return Atom(table, table.columns, tuple(columns))
