"""A query: a formula, and the variables whose values are its answers."""

from dataclasses import dataclass

from .formula import Formula, Var, atoms_of
from .schema import Table


@dataclass(frozen=True)
class Query:
    """The free variables of `body` are exactly `head`, unless the body is FALSE.

    `head` has no repeats, and is empty for a Boolean query.
    """

    head: tuple[Var, ...]
    types: tuple[str, ...]  # of the head, as DuckDB spells them; answers are cast to these
    body: Formula

    @property
    def tables(self) -> tuple[Table, ...]:
        return tuple(dict.fromkeys(atom.table for atom in atoms_of(self.body)))
