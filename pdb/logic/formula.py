"""First-order formulas: the one language that both front ends are read into.

The logic is classical. NULL is an ordinary constant, equal to itself and greater than every
other value, and a variable that occurs twice has the same value in both places, NULL or not.
The front ends spell out SQL's rules with `not_null`, so that nothing later has to know them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple, Self, TypeAlias

from .schema import Column, Table

Value: TypeAlias = bool | int | float | Decimal | str | date | datetime | None


# Terms are tuples because the planner spends its time hashing and comparing them.
class Var(NamedTuple):
    name: str


class _Spelled(NamedTuple):
    value: Value
    spelling: str  # Python holds 1, 1.0 and True equal, but as answers they differ


class Const(_Spelled):
    """A value that Python compares exactly as the engine would, in the place where it stands.

    The planner relies on that to tell which rows two atoms share. A comparison with any other
    constant is a `Test`.
    """

    __slots__ = ()

    def __new__(cls, value: Value, spelling: str | None = None) -> Self:
        return super().__new__(cls, value, spelling or repr(value))


Term: TypeAlias = Var | Const
NULL = Const(None)


@dataclass(frozen=True)
class Atom:
    """Some present row has these values in these columns. Other columns hold anything."""

    table: Table
    columns: tuple[Column, ...]
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Equal:
    left: Term
    right: Term

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.left, self.right


@dataclass(frozen=True)
class Less:
    left: Term
    right: Term

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.left, self.right


@dataclass(frozen=True)
class Test:
    """A deterministic DuckDB expression is TRUE. `$1`, `$2`, ... stand for the terms."""

    __test__ = False  # for pytest, which would collect it by its name

    sql: str
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Computed:
    """`result` is the value of an expression, written as for `Test`, NULL included."""

    result: Term
    sql: str
    arguments: tuple[Term, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.result, *self.arguments


@dataclass(frozen=True)
class Not:
    part: "Formula"


@dataclass(frozen=True)
class And:
    parts: tuple["Formula", ...]


@dataclass(frozen=True)
class Or:
    parts: tuple["Formula", ...]


@dataclass(frozen=True)
class Xor:
    parts: tuple["Formula", "Formula"]


@dataclass(frozen=True)
class Exists:
    variables: tuple[Var, ...]
    part: "Formula"


Condition: TypeAlias = Equal | Less | Test | Computed
Formula: TypeAlias = Atom | Condition | Not | And | Or | Xor | Exists
_WithTerms: TypeAlias = Atom | Condition
_WithPart: TypeAlias = Not | Exists
_WithParts: TypeAlias = And | Or | Xor

# Formulas are walked by recursion, so none may be deeper.
MAX_DEPTH = 100

TRUE = And(())
FALSE = Or(())


def conjunction(parts: Iterable[Formula]) -> Formula:
    flat = _flatten(And, parts)
    return FALSE if FALSE in flat else flat[0] if len(flat) == 1 else And(flat)


def disjunction(parts: Iterable[Formula]) -> Formula:
    flat = _flatten(Or, parts)
    return TRUE if TRUE in flat else flat[0] if len(flat) == 1 else Or(flat)


def _flatten(kind: type[And | Or], parts: Iterable[Formula]) -> tuple[Formula, ...]:
    nested = (part.parts if isinstance(part, kind) else (part,) for part in parts)
    return tuple(dict.fromkeys(part for group in nested for part in group))


def negation(part: Formula) -> Formula:
    if isinstance(part, Not):
        return part.part
    return FALSE if part == TRUE else TRUE if part == FALSE else Not(part)


def exists(variables: Iterable[Var], part: Formula) -> Formula:
    free = free_variables(part)
    used = tuple(variable for variable in dict.fromkeys(variables) if variable in free)
    return Exists(used, part) if used else part


def not_null(term: Term) -> Formula:
    if isinstance(term, Const):
        return FALSE if term == NULL else TRUE
    return Not(Equal(term, NULL))


def is_null_test(formula: Formula) -> bool:
    return isinstance(formula, Equal) and NULL in formula.terms


def children(formula: Formula) -> tuple[Formula, ...]:
    if isinstance(formula, _WithPart):
        return (formula.part,)
    return formula.parts if isinstance(formula, _WithParts) else ()


def levels(formula: Formula) -> list[int]:
    """The number of nodes at each depth."""
    counts, level = [], [formula]
    while level:
        counts.append(len(level))
        level = [child for node in level for child in children(node)]
    return counts


def atoms_of(formula: Formula) -> Iterator[Atom]:
    if isinstance(formula, Atom):
        yield formula
    for child in children(formula):
        yield from atoms_of(child)


def leaves_of(formula: Formula) -> Iterator[Atom | Condition]:
    if isinstance(formula, Atom | Condition):
        yield formula
    for child in children(formula):
        yield from leaves_of(child)


def terms_of(formula: Formula) -> Iterator[Term]:
    """Each occurrence, in order."""
    return (term for leaf in leaves_of(formula) for term in leaf.terms)


def map_atoms(formula: Formula, change: Callable[[Atom], Formula]) -> Formula:
    """The formula with another in place of each atom."""
    if isinstance(formula, Atom):
        return change(formula)
    parts: Any = tuple(map_atoms(child, change) for child in children(formula))
    if isinstance(formula, _WithPart):
        return replace(formula, part=parts[0])
    return replace(formula, parts=parts) if isinstance(formula, _WithParts) else formula


def variables_in(terms: Iterable[Term]) -> set[Var]:
    return {term for term in terms if isinstance(term, Var)}


def free_variables(formula: Formula) -> set[Var]:
    if isinstance(formula, _WithTerms):
        return variables_in(formula.terms)
    if isinstance(formula, Not):
        return free_variables(formula.part)
    free = set[Var]().union(*map(free_variables, children(formula)))
    return free.difference(formula.variables) if isinstance(formula, Exists) else free


def bound_variables(formula: Formula, known: frozenset[Var] = frozenset()) -> frozenset[Var]:
    """`known`, and the variables that the formula confines to finitely many values, given those.

    Every query is range-restricted: its body binds its head, and the part under a quantifier
    binds the quantified variables, given all the others.
    """
    match formula:
        case Atom():
            return known | variables_in(formula.terms)
        case Equal(left, right) if any(isinstance(t, Const) or t in known for t in (left, right)):
            return known | variables_in(formula.terms)
        case Computed(_, _, arguments) if variables_in(arguments) <= known:
            return known | variables_in(formula.terms)
        case And(parts):
            before = None
            while known != before:
                before = known
                for part in parts:
                    known = bound_variables(part, known)
            return known
        case Or(parts) | Xor(parts) if parts:
            return frozenset.intersection(*(bound_variables(part, known) for part in parts))
        case Exists(variables, part):
            return known | bound_variables(part, known.difference(variables)).difference(variables)
    return known


def substitute(formula: Formula, values: Mapping[Var, Term]) -> Formula:
    """Replace free variables, renaming quantified ones where they would capture a new term."""

    def new(term: Term) -> Term:
        return values.get(term, term) if isinstance(term, Var) else term

    if isinstance(formula, Not):
        return Not(substitute(formula.part, values))
    if isinstance(formula, (Equal, Less)):
        return type(formula)(new(formula.left), new(formula.right))
    match formula:
        case Atom(table, columns, terms):
            return Atom(table, columns, tuple(map(new, terms)))
        case Test(sql, terms):
            return Test(sql, tuple(map(new, terms)))
        case Computed(result, sql, arguments):
            return Computed(new(result), sql, tuple(map(new, arguments)))
        case And(parts) | Or(parts):
            return type(formula)(tuple(substitute(part, values) for part in parts))
        case Xor((left_part, right_part)):
            return Xor((substitute(left_part, values), substitute(right_part, values)))
    assert isinstance(formula, Exists)
    inner = {old: term for old, term in values.items() if old not in formula.variables}
    incoming = variables_in(inner.values())
    taken = incoming | free_variables(formula.part) | set(formula.variables) if incoming else set()
    renamed = []
    for variable in formula.variables:
        fresh = variable
        while variable in incoming and fresh in taken:
            fresh = Var(fresh.name + "'")
        taken.add(fresh)
        renamed.append(fresh)
        inner[variable] = fresh
    return Exists(tuple(renamed), substitute(formula.part, inner))
