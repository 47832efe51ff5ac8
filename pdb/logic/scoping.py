"""Moves quantifiers, and so decides which parts of a conjunction are grounded on their own."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from .formula import (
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
    exists,
    free_variables,
    substitute,
    terms_of,
)
from .schema import ROW_ID
from .simplify import conjuncts


def factored(formula: Formula, keys: Collection[Var]) -> list[Formula]:
    """The conjuncts of one join that yields the formula, with variables other than `keys` implied.

    Whatever would multiply the join's rows for nothing is wrapped in a quantifier of its own.
    Quantified variables must have distinct names, as `canonical` leaves them.
    """
    parts = list(dict.fromkeys(_unquantified(formula)))
    return _hide_private_variables(_split_components(parts, set(keys)), set(keys))


def along_paths(parts: list[Formula], keys: Collection[Var]) -> list[Formula]:
    """The conjuncts with each end of a path quantified apart, where the rest would multiply it.

    This is Yannakakis's algorithm (VLDB 1981): three hops are one hop after two, so the lineage
    has a gate for each pair that two hops join, and not a term for each path.
    """
    while True:
        links = [part for part in parts if not is_condition(part)]
        variables = set[Var]().union(*map(free_variables, links))
        for variable in ordered(variables.difference(keys), And(tuple(parts))):
            inner = [part for part in parts if variable in free_variables(part)]
            reach = set[Var]().union(*map(free_variables, inner))
            whole = Exists((variable,), conjunction(inner))
            is_end = len(reach.difference(keys)) == 2 and len(reach) <= 3 and reach < variables
            if is_end and sum(part in links for part in inner) > 1 and is_self_contained(whole):
                parts = [whole, *(part for part in parts if part not in inner)]
                break
        else:
            return parts


def canonical(formula: Formula) -> tuple[Formula, dict[Var, Var]]:
    """The formula with variables numbered as they appear, and the new names of the free ones."""
    free: dict[Var, Var] = {}
    count = 0

    def fresh() -> Var:
        nonlocal count
        count += 1
        return Var(f"v{count}")

    def rename(part: Formula, bound: Mapping[Var, Var]) -> Formula:
        if isinstance(part, Atom | Condition):
            for term in part.terms:
                if isinstance(term, Var) and term not in bound and term not in free:
                    free[term] = fresh()
            return substitute(part, {**free, **bound})
        if isinstance(part, Exists):
            inner = {variable: fresh() for variable in ordered(part.variables, part.part)}
            return Exists(tuple(inner.values()), rename(part.part, {**bound, **inner}))
        parts = tuple(rename(child, bound) for child in children(part))
        if isinstance(part, Not):
            return Not(*parts)
        return Xor((parts[0], parts[1])) if isinstance(part, Xor) else type(part)(parts)

    return rename(formula, {}), free


def ordered(variables: Collection[Var], formula: Formula) -> tuple[Var, ...]:
    """Those of the variables that occur in the formula, in order of appearance."""
    found = (term for term in terms_of(formula) if isinstance(term, Var) and term in variables)
    return tuple(dict.fromkeys(found))


def projected(formula: Formula, kept: Collection[Var]) -> Formula:
    """The formula with every other variable quantified."""
    return exists(ordered(free_variables(formula).difference(kept), formula), formula)


def is_condition(formula: Formula) -> bool:
    return not isinstance(formula, Atom | Exists) and all(map(is_condition, children(formula)))


def picks_rows(part: Formula) -> bool:
    """Whether a part picks rows by their values, NULL tests aside."""
    if isinstance(part, Atom):
        return any(isinstance(term, Const) for term in part.terms)
    return isinstance(part, Condition) or (
        not isinstance(part, Not) and any(map(picks_rows, children(part)))
    )


def is_certain(formula: Formula) -> bool:
    return all(atom.table.certain for atom in atoms_of(formula))


def is_self_contained(formula: Formula) -> bool:
    """Whether it can be grounded with no values from outside."""
    return free_variables(formula) <= bound_variables(formula)


def conditions_on(variables: Collection[Var], parts: Iterable[Formula]) -> list[Formula]:
    """The conditions among `parts` that speak of these variables and no others."""
    return [
        part
        for part in parts
        if is_condition(part) and (free := free_variables(part)) and free.issubset(variables)
    ]


def candidates(parts: Sequence[Formula], variables: Collection[Var]) -> Formula:
    """A certain, self-contained formula for the values that `parts` may give to `variables`."""
    possible = conjuncts(relaxed(And(tuple(parts)), frozenset()))
    groups = (conjunction(group) for group in _components(possible, set()))
    return conjunction(
        projected(group, variables)
        for group in groups
        if not free_variables(group).isdisjoint(variables)
    )


def relaxed(formula: Formula, known: frozenset[Var]) -> Formula:
    """A certain formula that holds wherever `formula` holds in any world.

    It binds the same variables, given the `known` ones, and mentions no others.
    """
    bound = bound_variables(formula, known)
    if is_condition(formula) and free_variables(formula) <= bound and _is_simple(formula, known):
        return formula
    match formula:
        case Atom(table, _, terms) if terms or not table.definition:
            return replace(formula, table=replace(table, probability=None, exclusive=None))
        case Or(parts) | Xor(parts):
            return disjunction(projected(relaxed(part, known), bound) for part in parts)
        case Exists(variables, part):
            return exists(variables, relaxed(part, known.difference(variables)))
        case And(parts):
            return conjunction(_relaxed_in_order(parts, known))
    return TRUE


def _is_simple(condition: Formula, known: frozenset[Var]) -> bool:
    return isinstance(condition, Condition) or free_variables(condition) <= known


def _relaxed_in_order(parts: Sequence[Formula], known: frozenset[Var]) -> Iterator[Formula]:
    """Each part relies only on those before it, even where the originals rely on each other."""
    unused = dict.fromkeys(parts)
    while binder := next((part for part in parts if bound_variables(part, known) != known), None):
        yield relaxed(binder, known)
        known = bound_variables(binder, known)
        unused.pop(binder, None)
    yield from (relaxed(part, known) for part in unused)


def _unquantified(formula: Formula) -> Iterator[Formula]:
    match formula:
        case And(parts):
            for part in parts:
                yield from _unquantified(part)
        case Exists(_, part):
            yield from _unquantified(part)
        case _:
            yield formula


def _components(parts: Iterable[Formula], fixed: set[Var]) -> list[list[Formula]]:
    """The parts, grouped by the variables that they share beyond the `fixed` ones."""
    groups: dict[int, tuple[set[Var], list[Formula]]] = {}
    owners: dict[Var, int] = {}
    for number, part in enumerate(parts):
        variables = free_variables(part) - fixed
        touched = [groups.pop(n) for n in sorted({owners[v] for v in variables if v in owners})]
        members = [member for group in touched for member in group[1]]
        groups[number] = variables.union(*(group[0] for group in touched)), [*members, part]
        owners |= dict.fromkeys(groups[number][0], number)
    return [members for _, members in groups.values()]


def _split_components(parts: list[Formula], fixed: set[Var]) -> list[Formula]:
    """Wrap the parts that fall apart once the keys, and any variables common to all, are fixed."""
    groups = [conjunction(group) for group in _components(parts, fixed)]
    ranging = [group for group in groups if free_variables(group) - fixed]
    uncertain = [group for group in ranging if not is_certain(group)]
    apart = list(uncertain) if len(uncertain) > 1 else []
    if sum(not is_condition(group) for group in groups) > 1:
        apart += [group for group in ranging if _is_small_filter(group, fixed)]
    result: list[Formula] = []
    for group in groups:
        members = list(conjuncts(group))
        if group in apart:
            result.append(projected(group, fixed))
        elif group in uncertain and (common := _common_variables(members, fixed)):
            result += _split_components(members, fixed | common)
        else:
            result += members
    return result


def _is_small_filter(group: Formula, fixed: set[Var]) -> bool:
    """Whether a group is certain, and has no more values than one of its tables has rows."""
    shared = free_variables(group) & fixed
    within_one_atom = any(shared <= free_variables(atom) for atom in atoms_of(group))
    return within_one_atom and is_certain(group) and is_self_contained(group)


def _common_variables(parts: Sequence[Formula], fixed: set[Var]) -> set[Var]:
    """Those in every uncertain part or, failing that, in every part that links variables."""
    uncertain = [free_variables(part) - fixed for part in parts if not is_certain(part)]
    links = [free for part in parts if len(free := free_variables(part) - fixed) > 1]
    return set.intersection(*uncertain) or set.intersection(*links)


def _hide_private_variables(parts: list[Formula], keys: set[Var]) -> list[Formula]:
    """Quantify each atom or union over the variables that only it and its conditions mention."""
    waiting = [part for part in parts if isinstance(part, Atom | Or) and not is_condition(part)]
    waiting.sort(key=lambda part: len(free_variables(part) - keys))
    for part in waiting:
        local = conditions_on(free_variables(part), parts)
        others = [other for other in parts if other != part and other not in local]
        shared = keys.union(*map(free_variables, others))
        private = [condition for condition in local if not free_variables(condition) <= shared]
        if isinstance(part, Or):
            wrapped: Formula = Or(
                tuple(projected(conjunction([option, *private]), shared) for option in part.parts)
            )
        elif part is waiting[-1] and _is_hub(part, keys, others):
            continue
        elif _multiplies(part, shared, others):
            whole = conjunction([part, *private])
            wrapped = Exists(ordered(free_variables(part) - shared, whole), whole)
        else:
            continue
        parts = [wrapped if other == part else other for other in parts if other not in private]
    return parts


def _is_hub(atom: Atom, keys: set[Var], others: Sequence[Formula]) -> bool:
    """Whether each of the atom's rows is in one term per node, so that grouping them is futile."""
    own = free_variables(atom)
    elsewhere = set[Var]().union(*map(free_variables, others))
    # Rows that link two variables seldom repeat, so other keys will not multiply many of them.
    allowed = own | keys if len(own & elsewhere - keys) > 1 else own
    return not atom.table.certain and elsewhere <= allowed


def _multiplies(atom: Atom, shared: set[Var], others: Sequence[Formula]) -> bool:
    """Whether many rows may match the atom where the rest of the join cannot tell them apart."""
    if all(map(is_condition if atom.table.certain else is_certain, others)):
        return False
    places = zip(atom.columns, atom.terms, strict=True)
    fixed = {column for column, term in places if not isinstance(term, Var) or term in shared}
    identifying = [(ROW_ID,), atom.table.value_columns, *(key.columns for key in atom.table.keys)]
    return not any(fixed.issuperset(columns) for columns in identifying)
