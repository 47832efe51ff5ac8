"""Programs: formulas whose atoms may name derived relations, as in Datalog.

A derived relation is a `Table` with a `definition` in place of stored rows. An atom names it as
it would any table, so a formula stays as small as its text, however often its rules are used.
The program of a formula is the set of definitions that it reaches. A pass over a program visits
each of them once, in the order of `derived_tables`.

A rule, a CTE or a view is a `Rule`. The other kinds of `Definition` are in `recursion.py` and
`aggregation.py`.

>>> from probdb.logic.formula import And
>>> x, a = Var("x"), Column("a", "INTEGER")
>>> table = Table("R", "R", (a,))
>>> for level in range(100):
...     twice = And((Atom(table, (a,), (x,)),) * 2)
...     table = rule_table(f"r{level}", (a,), (x,), twice)
>>> body = Atom(table, (a,), (x,))
>>> len(derived_tables(body)), len(list(stored_atoms(body)))
(100, 2)
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count

from .formula import Atom, Formula, Var, atoms_of, map_atoms
from .schema import Column, Table

# Marks a derived relation as uncertain. Nothing can read it.
_PROBABILITY = Column("probdb derived probability", "DOUBLE", nullable=False)
_serial = count(1)


class Definition(ABC):
    """What the rows of a derived relation are, in each world. Compared by identity."""

    @property
    @abstractmethod
    def formulas(self) -> Sequence[Formula]:
        """All that it is defined from. They may name the relation itself."""

    @abstractmethod
    def rewrite(self, change: Callable[[Formula], Formula]) -> None:
        """Replace each of `formulas`. This is done only to a shallow copy, to complete it."""


@dataclass(eq=False)
class Comprehension(Definition):
    """The rows are the values of `head`, one variable to a column, for which `body` holds."""

    head: tuple[Var, ...]
    body: Formula

    @property
    def formulas(self) -> Sequence[Formula]:
        return (self.body,)

    def rewrite(self, change: Callable[[Formula], Formula]) -> None:
        self.body = change(self.body)


class Rule(Comprehension):
    """Its body does not lead back to it, and so can be written out in its place."""


def derived_table(
    name: str, columns: Sequence[Column], definition: Definition, certain: bool
) -> Table:
    """A new derived relation. Its rows are distinct, and not independent of each other."""
    probability = None if certain else _PROBABILITY
    source = f"derived relation {next(_serial)}"  # unique, as a stored table's is, but not SQL
    return Table(name, source, tuple(columns), probability, definition=definition)


@lru_cache(maxsize=4096)
def rule_table(
    name: str, columns: tuple[Column, ...], head: tuple[Var, ...], body: Formula
) -> Table:
    """Equal rules give one relation, so that a query and its evidence, or two runs, share work."""
    certain = all(atom.table.certain for atom in atoms_of(body))
    return derived_table(name, columns, Rule(head, body), certain)


def derived_tables(
    *formulas: Formula, through: Callable[[Definition], bool] = lambda _: True
) -> list[Table]:
    """The derived relations that the formulas reach, each after those it names, cycles aside."""
    order: list[Table] = []
    seen: set[Definition] = set()
    # Programs can be deeper than Python's stack.
    stack: list[tuple[Table | None, Iterator[Atom]]] = [(None, _atoms(formulas))]
    while stack:
        for atom in stack[-1][1]:
            if (
                (definition := atom.table.definition)
                and definition not in seen
                and through(definition)
            ):
                seen.add(definition)
                stack.append((atom.table, _atoms(definition.formulas)))
                break
        else:
            order += filter(None, [stack.pop()[0]])
    return order


def program_formulas(formula: Formula) -> list[Formula]:
    """The formulas of all the definitions that a formula reaches, and last the formula itself."""
    definitions = (table.definition for table in derived_tables(formula))
    return [*(part for each in definitions if each for part in each.formulas), formula]


def stored_atoms(formula: Formula) -> Iterator[Atom]:
    """The atoms over stored tables in the whole program."""
    return (atom for atom in _atoms(program_formulas(formula)) if not atom.table.definition)


def with_tables(formula: Formula, new: Mapping[Table, Table]) -> Formula:
    """The whole program over other tables, which have the same columns."""
    tables, copies = dict(new), []
    for table in derived_tables(formula) if new else ():
        if table.definition and table not in new:
            copies.append(copy(table.definition))
            tables[table] = derived_table(table.name, table.columns, copies[-1], table.certain)

    def moved(part: Formula) -> Formula:
        return map_atoms(part, lambda atom: replace(atom, table=tables.get(atom.table, atom.table)))

    for definition in copies:
        definition.rewrite(moved)
    return moved(formula)


def _atoms(formulas: Sequence[Formula]) -> Iterator[Atom]:
    return (atom for formula in formulas for atom in atoms_of(formula))
